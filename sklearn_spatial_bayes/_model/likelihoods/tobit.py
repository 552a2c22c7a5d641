"""The linear predictor, censored: y = min(max(eta, left), right)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ..._linalg.arrays import Array
from .base import Sites
from .gaussian import Gaussian
from .probit import normal_density, tilted_step


@dataclass(frozen=True)
class Tobit(Gaussian):
    left: float
    right: float

    linear = False

    def exact(self, y: Array) -> NDArray[np.bool_]:
        return (y > self.left) & (y < self.right)

    def open_side(self, y: Array) -> Array:
        return 1.0 * (y >= self.right) - (y <= self.left)

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        return np.clip(eta, self.left, self.right)

    def threshold(self, y: Array) -> tuple[Array, Array]:
        return np.where(y <= self.left, -1.0, 1.0), np.clip(y, self.left, self.right)

    def tilted(self, y: Array, power: Array, mean: Array, variance: Array) -> tuple[Array, Sites]:
        return tilted_step(*self.threshold(y), 0.0, mean, variance)

    def log_predictive(self, y: Array, power: Array, mean: Array, variance: Array) -> Array:
        density = super().log_predictive(y, power, mean, variance)
        return np.where(self.exact(y), density, self.tilted(y, power, mean, variance)[0])

    def _clipped_moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The first two moments of (y - mean) / sd."""
        a, b = ((bound - mean) / np.sqrt(variance) for bound in (self.left, self.right))
        a, b = np.maximum(a, -1e6), np.minimum(b, 1e6)
        below, above, at_a, at_b = ndtr(a), ndtr(-b), normal_density(a), normal_density(b)
        first = a * below + b * above + at_a - at_b
        inside = 1 - below - above + a * at_a - b * at_b
        return first, a**2 * below + b**2 * above + inside

    def response_mean(self, mean: Array, variance: Array) -> Array:
        value = mean + np.sqrt(variance) * self._clipped_moments(mean, variance)[0]
        return np.clip(value, self.left, self.right)

    def response_slope(self, mean: Array, variance: Array) -> Array:
        sd = np.sqrt(variance)
        return ndtr((self.right - mean) / sd) - ndtr((self.left - mean) / sd)

    def response_variance(self, mean: Array, variance: Array) -> Array:
        first, second = self._clipped_moments(mean, variance)
        return variance * np.maximum(second - first**2, 0.0)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        return np.where(y >= self.right, 1.0, (y >= self.left) * super().cdf(y, mean, variance))

    def bracket(self, q: float, mean: Array, variance: Array) -> tuple[Array, Array]:
        quantile = np.clip(super().bracket(q, mean, variance)[0], self.left, self.right)
        return quantile, quantile
