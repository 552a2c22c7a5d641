"""The distinct places of the rows, which are all that a mesh knows of the data.

Points are moved to a very fine lattice. What follows depends on those integers alone, so
the order of the rows, their repeats and the rounding of their coordinates do not matter.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from .._linalg.arrays import Array
from .morton import DEPTH, decode, distinct, encode

# A fraction that no regular grid shares. It keeps such a grid off the borders of cells.
OFFSET = (5**0.5 - 1) / 2
# A point beyond this many extents stays outside: a tree that reached it would have too few
# levels left for the map.
REACH = 1e5
_FINEST_STEP = OFFSET * 2.0**-23
_SAMPLE_SIZE = 10_000
_NEIGHBOURS = 20


@dataclass(frozen=True, eq=False)
class Places:
    # In Morton order.
    points: Array
    # The side of the square that a place has to itself, at the median place.
    spacing: float

    @classmethod
    def of(cls, chart_points: Array) -> "Places":
        points = chart_points[(np.abs(chart_points) < REACH).all(axis=1)]
        levels_short = np.ceil(np.log2(np.abs(points).max() / _FINEST_STEP)) - (DEPTH - 2)
        step = _FINEST_STEP * 2 ** max(0.0, levels_short)
        middle = 2 ** (DEPTH - 1)
        codes = distinct(encode(np.floor(points / step + OFFSET).astype(np.int64) + middle))
        steps = decode(codes, points.shape[1]) - middle
        return cls(step * steps, step * _median_spacing(steps))


def _median_spacing(steps: Array) -> float:
    stride = -(-len(steps) // _SAMPLE_SIZE)
    sample = steps[::stride]
    k = min(_NEIGHBOURS, len(sample) - 1)
    radius = np.median(KDTree(sample).query(sample, [k + 1])[0])
    dimension = steps.shape[1]
    volume = 2 * radius if dimension == 1 else np.pi * radius**2
    return float((volume / (k * stride)) ** (1 / dimension))
