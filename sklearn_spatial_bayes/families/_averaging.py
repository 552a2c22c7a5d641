"""Means over a normal linear predictor, of a function of it."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from .._linalg.arrays import Array
from .._model.likelihoods import Likelihood
from ._log_odds import HERMITE
from ._tilting import between_breaks

# Up to each ratio of the normal's sd to a step's width, so many Hermite nodes give five digits.
_COUNTS = {0.3: 5, 0.8: 10, 1.6: 24}
# Bounds the memory of a quadrature.
_CELLS = 4000


def averaged(function: Callable[[Array], Array], mean: Array, variance: Array) -> Array:
    """The mean of a function that is smooth on the scale of the normal's sd."""
    if np.all(variance < 1e-200):
        return function(mean + 0 * variance)
    with np.errstate(all="ignore"):
        return np.asarray(sum(w * function(mean + np.sqrt(variance) * z) for z, w in HERMITE))


def bracket_of(
    quantile: Callable[[Array, Array], Array], q: Array, mean: Array, variance: Array
) -> tuple[Array, Array]:
    """From ``quantile(level, eta)``, by splitting each tail evenly between eta and y given it."""
    low, high = (quantile(p, mean + ndtri(p) * np.sqrt(variance)) for p in (q / 2, (1 + q) / 2))
    return low, high


def averaged_cdf(
    likelihood: Likelihood,
    y: Array,
    mean: Array,
    variance: Array,
    peak: Array,
    width: Array | float,
) -> Array:
    """The mean of ``cdf_given``, which falls from 1 to 0 over a ``width`` about ``peak``."""
    y, mean, sd, peak, width = np.broadcast_arrays(y, mean, np.sqrt(variance), peak, width)
    result, kinds = np.empty(mean.shape), np.digitize(sd / width, list(_COUNTS))
    parts = kinds + (len(_COUNTS) + 1) * (np.arange(mean.size).reshape(mean.shape) // _CELLS)
    for part in np.unique(parts):
        cells, kind = parts == part, part % (len(_COUNTS) + 1)
        m, s = mean[cells], sd[cells]
        if kind < len(_COUNTS):
            rule = np.polynomial.hermite_e.hermegauss(list(_COUNTS.values())[kind])
            nodes, weights = (part[:, None] for part in rule)
        else:
            normal = [(np.zeros(len(m)), np.ones(()))]
            nodes, weights = between_breaks(normal, (peak[cells] - m) / s, width[cells] / s)
            weights *= np.exp(-0.5 * nodes**2)
        values = likelihood.cells(cells).cdf_given(y[cells], m + s * nodes)
        result[cells] = np.nansum(weights * values, axis=0) / weights.sum(axis=0)
    return result + 0 * mean
