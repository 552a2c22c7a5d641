"""Pairs of rows, in bands of distance that double in width.

Only the places choose the pairs, so leaving some out biases no statistic of the responses.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._linalg.arrays import Array
from .._linalg.patterns import Sparse
from .._meshes.chart import core_box
from .._model.description import Rows

# Up to this many rows, every pair is used. Beyond, about as many pairs as those rows have.
_ALL_PAIRS_ROWS = 700
# Each row is paired with at least so many of the nearest in its group, at every scale.
_FEWEST_NEAREST = 4
# Pairs farther apart than this share of the map's diagonal lie mostly along its edges.
_FARTHEST = 1 / 3
# A sum of fewer products is too far from normal.
FEWEST_PAIRS = 30


@dataclass(frozen=True)
class Band:
    """The pairs that are more than ``low`` apart, and at most ``high``."""

    low: float
    high: float
    pairs: Sparse  # a 1 for each, above the diagonal


def _nearest_in(points: Array, rows: Rows, count: int) -> Rows:
    count = min(count + 1, len(rows))
    others = rows[KDTree(points[rows]).query(points[rows], range(1, count + 1))[1]]
    return np.vstack([np.repeat(rows, count), others.ravel()])


def _pairs(points: Array, groups: Rows, generator: np.random.Generator) -> Rows:
    """Two rows of row numbers. A pair's rows are in the same group.

    A row's nearest in a random quarter of the rows are twice as far away as its nearest of all.
    So ever smaller parts give every row pairs at every distance.
    """
    n, found = len(points), []
    scales = 1 if n <= _ALL_PAIRS_ROWS else int(np.log(n / _FEWEST_NEAREST) / np.log(4)) + 1
    count = max(_ALL_PAIRS_ROWS**2 // (n * scales), _FEWEST_NEAREST)
    order = generator.permutation(n)
    order = order[np.argsort(groups[order], kind="stable")]
    for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        for parts in 4 ** np.arange(scales):
            for rows in np.array_split(members, parts) if 2 * parts <= len(members) else ():
                found.append(_nearest_in(points, rows, count))
    first, second = np.sort(np.hstack([np.empty((2, 0), np.intp), *found]), axis=0)
    return np.array(np.divmod(np.unique((first * n + second)[first < second]), n))


def bands_of(points: Array, groups: Rows, generator: np.random.Generator) -> list[Band]:
    """The first ends at the median distance to the nearest other place. Thin ones are merged."""
    places = np.unique(points, axis=0)
    if len(places) < 2:
        return []
    spacing = float(np.median(KDTree(places).query(places, 2)[0][:, 1]))
    low, high = core_box(places)
    doublings = int(np.log2(max(_FARTHEST * float(np.linalg.norm(high - low)) / spacing, 1)))
    first, second = _pairs(points, groups, generator)
    # On a regular grid, rounding would otherwise split equal distances between two bands.
    distance = np.linalg.norm(points[first] - points[second], axis=1) * (1 - 1e-6)
    bands: list[Band] = []
    for end in spacing * 2.0 ** np.arange(doublings + 1):
        inside = (distance <= end) & (distance > (bands[-1].high if bands else -1))
        if inside.sum() >= FEWEST_PAIRS:
            entries = np.ones(inside.sum()), (first[inside], second[inside])
            pairs = sparse.csr_array(entries, shape=(len(points),) * 2)
            bands.append(Band(bands[-1].high if bands else 0.0, end, pairs))
    return bands
