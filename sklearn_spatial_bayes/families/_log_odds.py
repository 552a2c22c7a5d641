"""What the binomial and the negative binomial share: p^a (1 - p)^b, in z = log(p / (1 - p)).

Nothing here subtracts large terms, so a or b may be huge.
"""

import numpy as np
from scipy.special import betainc, betaincc, expit, gammaln, ndtr

from .._linalg.arrays import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
# Pairs of a node and a weight, for a mean over the standard normal.
HERMITE = list(zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True))
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def log_powers(a: Array, b: Array, z: Array) -> tuple[Array, Array]:
    """a log p + b log(1 - p), and its derivative."""
    below = np.minimum(z, 0.0)
    above = below - z
    # In proportion to p and 1 - p; the larger is 1.
    hit, miss = np.exp(below), np.exp(above)
    value = a * below + b * above - (a + b) * np.log1p(hit * miss)
    return value, (a * miss - b * hit) / (hit + miss)


def power_derivatives(a: Array, b: Array, z: Array) -> tuple[Array, Array]:
    """The first derivative of ``log_powers``, and minus the second."""
    below = np.minimum(z, 0.0)
    hit, miss = np.exp(below), np.exp(below - z)
    total = hit + miss
    return (a * miss - b * hit) / total, (a + b) * hit * miss / total**2


def stirling_error(x: Array) -> Array:
    """log Gamma(x), less Stirling's formula."""
    small, inverse = np.minimum(x, 30.0), 1 / np.maximum(x, 30.0)
    direct = gammaln(small) - (small - 0.5) * np.log(small) + small - _LOG_ROOT_2PI
    square = inverse**2
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    return np.where(x < 30, direct, series)


def log_beta(a: Array, b: Array) -> Array:
    """SciPy's ``betaln`` subtracts log gammas, which loses digits when a or b is large."""
    leading = (a - 0.5) * np.log1p(b / a) + (b - 0.5) * np.log1p(a / b) + 0.5 * np.log(a + b)
    errors = stirling_error(a) + stirling_error(b) - stirling_error(a + b)
    return _LOG_ROOT_2PI - leading + errors


def beta_above(a: Array, b: Array, z: Array, small_tail: bool = False) -> Array:
    """P(logit B > z), for B ~ Beta(a, b). ``small_tail``: slower, but with relative accuracy."""
    a, b, z = np.broadcast_arrays(a, b, z)
    # Of p and 1 - p, only the smaller has all its digits.
    smaller, low, result = expit(-np.abs(z)), z < 0, np.empty(z.shape)
    arguments = a[low], b[low], smaller[low]
    result[low] = betaincc(*arguments) if small_tail else 1 - betainc(*arguments)
    result[~low] = betainc(b[~low], a[~low], smaller[~low])
    return result


def _over_narrow_normal(a: Array, b: Array, mean: Array, sd: Array) -> Array:
    return np.asarray(sum(w * beta_above(a, b, mean + sd * z) for z, w in HERMITE))


def _over_wide_normal(a: Array, b: Array, mean: Array, sd: Array) -> Array:
    """By the trapezoid rule, with steps that resolve a bend of width 1."""
    nodes = np.linspace(-6, 6, int(np.clip(15 * sd.max(), 25, 400)))
    weights = np.exp(-0.5 * nodes**2)
    total = sum(w * beta_above(a, b, mean + sd * z) for z, w in zip(nodes, weights, strict=True))
    return total / weights.sum()


def _over_beta(a: Array, b: Array, mean: Array, sd: Array) -> Array:
    """By the trapezoid rule around the mode of logit B."""
    mode, width = np.log(a / b), np.sqrt(1 / a + 1 / b)
    top, total, mass = log_powers(a, b, mode)[0], np.zeros_like(a), np.zeros_like(a)
    for step in np.arange(-12.0, 12.1, 0.6):
        z = mode + width * step
        weight = np.exp(log_powers(a, b, z)[0] - top)
        total += weight * ndtr((z - mean) / sd)
        mass += weight
    return total / mass


def beta_above_normal(a: Array, b: Array, mean: Array, variance: Array) -> Array:
    """``beta_above`` for a normal z, summed over the narrower of the two. It needs a >= 1."""
    a, b, mean, sd = np.broadcast_arrays(a, b, mean, np.sqrt(variance))
    narrow = sd**2 * np.maximum(a * b / (a + b), 1.0) < 1.5
    result = np.empty(mean.shape)
    # With b < 1, logit B has a tail too long to sum over.
    for method, cells in (
        (_over_narrow_normal, narrow),
        (_over_wide_normal, ~narrow & (b < 1)),
        (_over_beta, ~narrow & (b >= 1)),
    ):
        if cells.any():
            result[cells] = method(a[cells], b[cells], mean[cells], sd[cells])
    return result
