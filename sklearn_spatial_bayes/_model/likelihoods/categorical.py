"""What the likelihoods of labels have in common."""

from abc import abstractmethod

import numpy as np

from ..._linalg.arrays import Array
from .base import Likelihood, Scales


class Categorical(Likelihood):
    """The response is the number of a label: 0, 1, and so on."""

    free_variance = False

    @property
    def shows_dispersion(self) -> bool:
        return False

    @property
    @abstractmethod
    def n_labels(self) -> int: ...

    @abstractmethod
    def probability(self, label: int, mean: Array, variance: Array) -> Array: ...

    @abstractmethod
    def probability_slope(self, label: int, mean: Array, variance: Array) -> Array:
        """The derivative of ``probability`` in ``mean``."""

    def bracket(self, q: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        return np.zeros_like(mean), np.full_like(mean, self.n_labels - 1)


class Binary(Categorical):
    """A response of 0 or 1, symmetric under a change of sign of the predictor."""

    @property
    def n_labels(self) -> int:
        return 2

    def probability(self, label: int, mean: Array, variance: Array) -> Array:
        return self.response_mean((2 * label - 1) * mean, variance)

    def probability_slope(self, label: int, mean: Array, variance: Array) -> Array:
        return (2 * label - 1) * self.response_slope(mean, variance)

    @property
    @abstractmethod
    def noise_variance(self) -> float: ...

    @abstractmethod
    def link(self, probability: Array) -> Array: ...

    def open_side(self, y: Array) -> Array:
        return 2 * y - 1

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        return 1.0 * (generator.random(eta.shape) < self.expected(eta))

    def guess(self, y: Array) -> Array:
        return (y - 0.5) * self.bend_width

    def scales(self, y: Array) -> Scales:
        spread = float(np.sqrt(1 + self.noise_variance))
        return Scales(0.0, spread, 2.5 * spread)

    def response_variance(self, mean: Array, variance: Array) -> Array:
        probability = self.response_mean(mean, variance)
        return probability * (1 - probability)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        return np.where(y >= 1, 1.0, (y >= 0) * self.response_mean(-mean, variance))
