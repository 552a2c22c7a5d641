"""y = 1 where eta + sqrt(nugget) * noise > 0. With no nugget the likelihood is a step."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri

from ..._linalg.arrays import Array
from ..._storage.kinds import stored
from .base import Sites
from .categorical import Binary


def normal_density(z: Array) -> Array:
    return np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)


def _hazard(z: Array) -> tuple[Array, Array]:
    """The first derivative of log Phi(z), and minus the second."""
    ratio = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))
    # Far out, z + ratio cancels; the series takes over.
    return ratio, np.where(z < -100, 1 - 1 / (z**2 + 6), ratio * (z + ratio))


def tilted_step(
    sign: Array, bound: Array, nugget: float, mean: Array, variance: Array
) -> tuple[Array, Sites]:
    """``Likelihood.tilted`` in closed form, for Phi(sign (eta - bound) / sqrt(nugget))."""
    total = variance + nugget
    z = sign * (mean - bound) / np.sqrt(total)
    ratio, bend = _hazard(z)
    left = np.maximum(total - variance * bend, 1e-12 * total)
    shift = (sign * ratio * np.sqrt(total) + mean * bend) / left
    return log_ndtr(z), Sites(bend / left, shift)


@stored("probit")
@dataclass(frozen=True)
class Probit(Binary):
    nugget: float

    @property
    def noiseless(self) -> bool:
        return self.nugget == 0

    @property
    def noise_variance(self) -> float:
        return self.nugget

    @property
    def bend_width(self) -> float:
        return self.nugget**0.5 or 1.0

    def link(self, probability: Array) -> Array:
        return ndtri(probability)

    def threshold(self, y: Array) -> tuple[Array, Array]:
        return 2 * y - 1, np.zeros_like(y)

    def log_density(self, y: Array, eta: Array) -> Array:
        return log_ndtr((2 * y - 1) * eta / np.sqrt(self.nugget))

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        scale = (2 * y - 1) / np.sqrt(self.nugget)
        ratio, bend = _hazard(scale * eta)
        return scale * ratio, bend / self.nugget

    def tilted(self, y: Array, power: Array, mean: Array, variance: Array) -> tuple[Array, Sites]:
        if np.any(power != 1):
            return super().tilted(y, power, mean, variance)
        return tilted_step(*self.threshold(y), self.nugget, mean, variance)

    def response_mean(self, mean: Array, variance: Array) -> Array:
        return ndtr(mean / np.sqrt(variance + self.nugget))

    def predictor_for(self, value: Array, variance: Array, low: Array, high: Array) -> Array:
        return ndtri(value) * np.sqrt(variance + self.nugget)

    def response_slope(self, mean: Array, variance: Array) -> Array:
        sd = np.sqrt(variance + self.nugget)
        return normal_density(mean / sd) / sd
