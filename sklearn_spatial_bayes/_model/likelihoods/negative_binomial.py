"""y ~ Poisson(g * exposure * exp(eta)), where g is gamma with mean 1 and variance ``dispersion``.

With mu = exposure * exp(eta), p(y) is proportional to p^y (1 - p)^(1 / dispersion), and the
odds of p are dispersion * mu.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import gammaincinv

from ..._linalg.arrays import Array
from .. import priors
from .base import Scales
from .counts import Counts
from .log_odds import beta_above, beta_above_normal, log_beta, log_powers, power_derivatives

DISPERSION = "dispersion"


@dataclass(frozen=True)
class NegativeBinomial(Counts):
    def scaled_to(self, scales: Scales, unexplained: float) -> Self:
        """The sd of g is exponential, as an effect's is. So the prior is densest at the Poisson."""
        parameter = priors.variance(DISPERSION, scales.spread, 1e-5, 0.3 * unexplained)
        return replace(self, parameters=(parameter,))

    @property
    def _dispersion(self) -> Any:
        return self.values[DISPERSION]

    @property
    def _size(self) -> Any:
        return 1 / self._dispersion

    def _log_odds(self, log_mean: Array) -> Array:
        return log_mean + np.log(self._dispersion)

    def _mass_constant(self, y: Array) -> Array:
        return -log_beta(y + 1, self._size) - np.log(y + self._size)

    def _mass_shape(self, y: Array, log_mean: Array) -> tuple[Array, Array]:
        return log_powers(y, self._size, self._log_odds(log_mean))

    def _mass_derivatives(self, y: Array, log_mean: Array) -> tuple[Array, Array]:
        return power_derivatives(y, self._size, self._log_odds(log_mean))

    def _at_most(self, y: Array, log_mean: Array) -> Array:
        return beta_above(y + 1, self._size, self._log_odds(log_mean), small_tail=True)

    def _multiplier_quantile(self, q: float) -> Array:
        return gammaincinv(self._size, q) * self._dispersion

    def _multiplier_draw(self, shape: tuple[int, ...], generator: np.random.Generator) -> Array:
        return generator.gamma(self._size, self._dispersion, shape)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        first, centre = np.maximum(np.floor(y), 0) + 1, self._log_odds(mean + self._offset)
        return (y >= 0) * beta_above_normal(first, self._size, centre, variance)
