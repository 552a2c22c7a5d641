"""y ~ Poisson(exp(eta)); the log of the exposure is part of eta."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaincc, gammaln, ndtr, ndtri, polygamma

from ..._linalg.arrays import Array
from .base import Likelihood, Scales

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def _exp(eta: Array) -> Array:
    """Capped, so that even its fourth power is finite."""
    return np.exp(np.minimum(eta, 170.0))


@dataclass(frozen=True)
class Poisson(Likelihood):
    exponential = True

    def log_density(self, y: Array, eta: Array) -> Array:
        return y * eta - _exp(eta) - gammaln(y + 1)

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        rate = _exp(eta)
        return y - rate, rate

    def guess(self, y: Array) -> Array:
        return np.log(y + 0.5)

    def scales(self, y: Array, offset: Array) -> Scales:
        return Scales(float(np.log((y.sum() + 0.5) / np.exp(offset).sum())), 1.0, 2.5)

    def response_mean(self, mean: Array, variance: Array) -> Array:
        return _exp(mean + variance / 2)

    def response_slope(self, mean: Array, variance: Array) -> Array:
        return self.response_mean(mean, variance)

    def response_variance(self, mean: Array, variance: Array) -> Array:
        rate = self.response_mean(mean, variance)
        return rate + rate**2 * (_exp(variance) - 1)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        """P(Y <= y) = P(log G > eta), G ~ Gamma(y + 1), summed over the narrower one."""
        shape, mean, sd = np.broadcast_arrays(np.floor(y) + 1, mean, np.sqrt(variance))
        result = np.zeros(mean.shape)
        over_eta = (shape > 0) & (shape * sd**2 < 1.5)
        a, m, s = shape[over_eta], mean[over_eta], sd[over_eta]
        result[over_eta] = sum(
            w * gammaincc(a, _exp(m + s * z)) for z, w in zip(_NODES, _WEIGHTS, strict=True)
        )
        over_gamma = (shape > 0) & ~over_eta
        a, m, s = shape[over_gamma], mean[over_gamma], sd[over_gamma]
        centre, width = digamma(a), np.sqrt(polygamma(1, a))
        total, mass = np.zeros_like(a), np.zeros_like(a)
        for z in np.arange(-9.0, 5.0, 0.45):
            weight = np.exp(a * width * z - np.exp(centre) * np.expm1(width * z))
            total += weight * ndtr((centre + width * z - m) / s)
            mass += weight
        result[over_gamma] = total / mass
        return result

    def bracket(self, q: float, mean: Array, variance: Array) -> tuple[Array, Array]:
        # Each tail is split evenly between the rate and the count given the rate.
        below, above = ndtri(q / 2), -ndtri((1 - q) / 2)
        low, high = (_exp(mean + z * np.sqrt(variance)) for z in (below, above))
        return (
            np.maximum(np.floor(low + below * np.sqrt(low)) - 1, 0),
            np.ceil(high + above * np.sqrt(high) + above**2),
        )
