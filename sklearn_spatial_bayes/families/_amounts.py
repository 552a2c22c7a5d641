"""Amounts with the mean mu = exposure * exp(eta) and a variance that is a power of it."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .._model.likelihoods import Likelihood, Scales
from ._counts import capped_exp

# The intercept is the log of an amount in y's units. Its prior covers any units alike.
_REACH = 10.0


class Amounts(Likelihood):
    """A subclass gives ``log_shape``, ``log_constant`` and the distribution."""

    discrete = False
    exponential = True

    @property
    @abstractmethod
    def _power(self) -> Any: ...

    @property
    @abstractmethod
    def _dispersion(self) -> Any: ...

    @cached_property
    def _offset(self) -> Array:
        return np.log(np.maximum(self.exposure, 1e-100))

    def log_density(self, y: Array, eta: Array) -> Array:
        return self.log_shape(y, eta)[0] + self.log_constant(y)

    def scales(self, y: Array) -> Scales:
        return Scales(float(np.log(y.sum() / np.sum(self.exposure))), 1.0, 2.5, _REACH)

    def response_mean(self, mean: Array, variance: Array) -> Array:
        return capped_exp(mean + self._offset + variance / 2) * (self.exposure > 0)

    def response_slope(self, mean: Array, variance: Array) -> Array:
        return self.response_mean(mean, variance)

    def predictor_for(self, value: Array, variance: Array, low: Array, high: Array) -> Array:
        return np.log(np.maximum(value, 1e-300)) - self._offset - variance / 2 + 0 * low

    def response_variance(self, mean: Array, variance: Array) -> Array:
        power, between = self._power, np.expm1(np.minimum(variance, 170.0))
        within = self._dispersion * capped_exp(power * (mean + self._offset + power * variance / 2))
        return within + self.response_mean(mean, variance) ** 2 * between
