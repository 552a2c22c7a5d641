"""The response is the linear predictor itself; no observation noise is added."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ..._linalg.arrays import Array
from ..._storage.kinds import stored
from .base import Likelihood, Scales


def normal_log_density(y: Array, mean: Array, variance: Array) -> Array:
    return -0.5 * (np.log(2 * np.pi * variance) + (y - mean) ** 2 / variance)


@stored("gaussian")
@dataclass(frozen=True)
class Gaussian(Likelihood):
    weights_noise = True
    discrete = False
    linear = True

    @property
    def noiseless(self) -> bool:
        return True

    @property
    def reveals_all(self) -> bool:
        return True

    def reveals(self, y: Array) -> NDArray[np.bool_]:
        return ~np.isnan(y)

    def guess(self, y: Array) -> Array:
        return y

    def scales(self, y: Array) -> Scales:
        return Scales(float(y.mean()), float(y.std()), 10 * float(y.std()))

    def response_mean(self, mean: Array, variance: Array) -> Array:
        return mean

    def predictor_for(self, value: Array, variance: Array, low: Array, high: Array) -> Array:
        return value + 0 * low if self.linear else super().predictor_for(value, variance, low, high)

    def response_slope(self, mean: Array, variance: Array) -> Array:
        return np.ones_like(mean)

    def response_variance(self, mean: Array, variance: Array) -> Array:
        return variance

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        return ndtr((y - mean) / np.sqrt(variance))

    def bracket(self, q: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        quantile = mean + ndtri(q) * np.sqrt(variance)
        return quantile, quantile

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        return eta

    def log_predictive(self, y: Array, power: Array, mean: Array, variance: Array) -> Array:
        return normal_log_density(y, mean, variance)
