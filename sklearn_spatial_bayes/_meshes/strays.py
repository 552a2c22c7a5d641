"""The few points that an empty ring parts from all the rest."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from .._linalg.arrays import Array

# More points than this share are a part of the data, however far away they lie.
_MOST_STRAYS = 0.05
# Fewer points than this have no bulk to stray from.
LEAST_POINTS = 10
# The ring's outer radius over its inner one. Skewed data seldom leave so wide a gap: the
# largest of 400 log-normal values with a log sd of 2 is ten times the next in 3% of samples.
_RING = 10.0
# Enough points to find the median.
_SAMPLE = 2000


def strays(points: Array) -> NDArray[np.bool_]:
    """Which rows lie beyond the innermost such ring about the median."""
    n = len(points)
    if n < LEAST_POINTS:
        return np.zeros(n, bool)
    centre = np.median(points[:: 1 + n // _SAMPLE], axis=0)
    # Column by column, which is several times quicker.
    distances = reduce(np.maximum, (np.abs(x - at) for x, at in zip(points.T, centre, strict=True)))
    bulk = n - max(1, int(_MOST_STRAYS * n))
    outer = np.sort(np.partition(distances, bulk - 1)[bulk - 1 :])
    inner_radii = outer[:-1][(outer[1:] / _RING > outer[:-1]) & (outer[:-1] > 0)]
    return distances > (inner_radii[0] if len(inner_radii) else np.inf)
