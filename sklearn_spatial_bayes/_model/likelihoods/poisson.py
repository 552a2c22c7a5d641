"""y ~ Poisson(exposure * exp(eta))."""

from dataclasses import dataclass
from functools import cached_property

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

    @cached_property
    def _offset(self) -> Array:
        # An exposure of 0 is one so small that no count but 0 has any chance.
        return np.log(np.maximum(self.exposure, 1e-100))

    def log_density(self, y: Array, eta: Array) -> Array:
        eta = eta + self._offset
        return y * eta - _exp(eta) - gammaln(y + 1)

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        rate = _exp(eta + self._offset)
        return y - rate, rate

    def open_side(self, y: Array) -> Array:
        return -1.0 * (y == 0)

    def guess(self, y: Array) -> Array:
        return np.log(y + 0.5) - self._offset

    def scales(self, y: Array) -> Scales:
        return Scales(float(np.log((y.sum() + 0.5) / np.sum(self.exposure))), 1.0, 2.5)

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        rate = self.expected(eta)
        # NumPy refuses rates near the largest integer, where a count is its rate anyway.
        return np.where(rate > 1e15, np.round(rate), generator.poisson(np.minimum(rate, 1e15)))

    def response_mean(self, mean: Array, variance: Array) -> Array:
        return _exp(mean + self._offset + variance / 2) * (self.exposure > 0)

    def predictor_for(self, value: Array, variance: Array, low: Array, high: Array) -> Array:
        return np.log(np.maximum(value, 1e-300)) - self._offset - variance / 2

    def response_slope(self, mean: Array, variance: Array) -> Array:
        return self.response_mean(mean, variance)

    def response_variance(self, mean: Array, variance: Array) -> Array:
        rate = self.response_mean(mean, variance)
        return rate + rate**2 * (_exp(variance) - 1)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        """P(Y <= y) = P(log G > eta), G ~ Gamma(y + 1), summed over the narrower one."""
        shape, mean, sd = np.broadcast_arrays(
            np.floor(y) + 1, mean + self._offset, np.sqrt(variance)
        )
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
        low, high = (_exp(mean + self._offset + z * np.sqrt(variance)) for z in (below, above))
        return (
            np.maximum(np.floor(low + below * np.sqrt(low)) - 1, 0),
            np.ceil(high + above * np.sqrt(high) + above**2),
        )
