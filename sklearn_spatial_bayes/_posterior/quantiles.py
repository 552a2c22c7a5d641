"""Inversion of many distribution functions at once.

Each ``cdf(values, which)`` evaluates the problems ``which`` at one value each.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from .._linalg.arrays import Array

Cdf = Callable[[Array, NDArray[np.intp]], Array]

# In normal scores. A guided quantile's error is about a tenth of its last correction.
_SETTLED = 0.005


def _halfway(a: Array, b: Array) -> Array:
    """In the order of all floats, so that 64 bisections close a bracket of any width."""
    ranks = [np.abs(x).view(np.int64) // 2 * np.sign(x).astype(np.int64) for x in (a, b)]
    middle = ranks[0] + ranks[1]
    return np.copysign(np.abs(middle).view(np.float64), middle)


def continuous_quantile(cdf: Cdf, q: Array, low: Array, high: Array) -> Array:
    """By the Illinois method on the probit scale, where a normal is a straight line."""

    def excess(values: Array, which: NDArray[np.intp]) -> Array:
        return ndtri(np.clip(cdf(values, which), 1e-300, 1 - 1e-16)) - ndtri(q[which])

    which = np.arange(len(q))
    a, b = low, high
    at_a, at_b = excess(a, which), excess(b, which)
    result = np.where(at_a >= 0, a, b)
    going = (at_a < 0) & (at_b > 0)
    for turn in range(200):
        which, a, b, at_a, at_b = (array[going] for array in (which, a, b, at_a, at_b))
        if not len(which):
            break
        # Bisection now and then finds the jumps that censoring leaves.
        share = 0.5 if turn > 6 and turn % 2 else at_b / (at_b - at_a)
        c = b + share * (a - b) if turn < 120 else _halfway(a, b)
        # Amounts span orders of magnitude, and are closer to normal in their logs.
        if (wide := (np.minimum(a, b) > 0) & (np.abs(a - b) > np.minimum(a, b))).any():
            power = np.broadcast_to(share, a.shape)[wide]
            c[wide] = b[wide] ** (1 - power) * a[wide] ** power
        result[which] = c
        at_c = excess(c, which)
        crossed = at_c * at_b < 0
        a, at_a = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2)
        b, at_b = c, at_c
        going = (np.abs(at_c) > 1e-9) & (np.abs(b - a) > 1e-15 * np.abs(b))
    return result


def guided_quantile(cdf: Cdf, guide: Cdf, invert_guide: Cdf, invert: Cdf, q: Array) -> Array:
    """From the quantiles of a cheap ``guide`` that is close to ``cdf``, at corrected levels.

    Those that do not settle in a few rounds are left to ``invert``, the inverse of ``cdf``.
    """

    def scores(probabilities: Array) -> Array:
        return ndtri(np.clip(probabilities, 1e-15, 1 - 1e-15))

    which = np.arange(len(q))
    result, gaps = invert_guide(q, which), np.zeros(len(q))
    for _ in range(4):
        gap = scores(guide(result[which], which)) - scores(cdf(result[which], which))
        result[which] = invert_guide(ndtr(np.clip(ndtri(q[which]) + gap, -8.0, 8.0)), which)
        is_moving, gaps[which] = np.abs(gap - gaps[which]) > _SETTLED, gap
        if not len(which := which[is_moving]):
            return result
    result[which] = invert(q[which], which)
    return result


def integer_quantile(cdf: Cdf, q: Array, low: Array, high: Array) -> Array:
    """The least integer from ``low`` to ``high`` whose cdf reaches q."""
    low, high = np.floor(np.maximum(low, -(2.0**52))), np.ceil(np.minimum(high, 2.0**52))
    origin = np.minimum(low, 0.0) - 1
    while len(which := np.flatnonzero(low < high)):
        # The geometric middle, since the upper end can be astronomically loose.
        middle = np.floor(np.sqrt(((low - origin) * (high - origin))[which])) + origin[which]
        middle = np.clip(middle, low[which], high[which] - 1)
        reached = cdf(middle, which) >= q[which]
        high[which[reached]] = middle[reached]
        low[which[~reached]] = middle[~reached] + 1
    return high
