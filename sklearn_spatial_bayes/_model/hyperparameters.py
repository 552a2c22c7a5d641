"""Hyperparameters, their priors, and the unbounded scales they are integrated on.

Each scale gives the posterior thin tails, even where it leans against a bound, so that
a lattice covers it with few nodes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import lambertw, ndtr, ndtri

from .._linalg.arrays import Array

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)

# Nearer to a bound than this, precisions are singular in floating point. There the
# likelihood is held constant, and the prior alone goes on.
_EDGE = 1e-6


def _inside(low: float, high: float, t: Array) -> Array:
    return low + (high - low) * np.clip(ndtr(t), 1e-14, 1 - 1e-14)


def _log_stretch(low: float, high: float, t: Array) -> Array:
    return np.log(high - low) - 0.5 * t**2 - _LOG_ROOT_2PI


def _outside(low: float, high: float, x: Array) -> Array:
    return ndtri(np.clip((x - low) / (high - low), 0.0, 1.0))


@dataclass(frozen=True)
class Correlation:
    """rho or lambda = low + (high - low) Phi(t), uniform unless there is a prior."""

    name: str
    low: float
    high: float
    bound: float  # the model exists for values smaller than this in size
    start: float
    prior: Any = None
    prior_mass: float = 1.0  # what the prior puts between low and high

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def natural(self, t: Array) -> Array:
        return _inside(self.low, self.high, t)

    def internal(self, value: Array) -> Array:
        return _outside(self.low, self.high, value)

    def log_jacobian(self, t: Array) -> Array:
        return _log_stretch(self.low, self.high, t)

    def usable(self, t: Array) -> Array:
        limit = self.bound * (1 - _EDGE)
        return np.clip(self.natural(t), -limit, limit)

    def log_prior(self, t: Array) -> Array:
        if self.prior is None:
            return -0.5 * t**2 - _LOG_ROOT_2PI
        density = self.prior.logpdf(self.natural(t)) - np.log(self.prior_mass)
        return density + self.log_jacobian(t)

    def prior_cdf(self, value: float) -> float:
        if self.prior is None:
            return (value - self.low) / (self.high - self.low)
        return float(self.prior.cdf(value) - self.prior.cdf(self.low)) / self.prior_mass


@dataclass(frozen=True)
class Variance:
    """A variance sigma2, with log(sigma / knee) = t - exp(-t).

    Above the knee that is a log scale; below, it shortens the long tail of a variance
    that may be zero. A prior with bounds takes a probit scale between them instead.
    Without a prior, sigma is exponential with mean ``scale``.
    """

    name: str
    scale: float
    floor: float  # an sd that the likelihood adds, so that a perfect fit stays finite
    start: float
    prior: Any = None
    power: float = 1.0  # the prior is on sigma to this power: 1 or -2
    log_bounds: tuple[float, float] | None = None  # of sigma

    @property
    def support(self) -> tuple[float, float]:
        low, high = np.exp(2 * np.array(self.log_bounds or (-np.inf, np.inf)))
        return float(low), float(high)

    @property
    def _log_knee(self) -> float:
        return float(np.log(0.03 * self.scale))

    def _log_sigma(self, t: Array) -> Array:
        if self.log_bounds:
            return _inside(*self.log_bounds, t)
        return self._log_knee + np.clip(t - np.exp(-np.maximum(t, -5.0)), None, 150.0)

    def _log_slope(self, t: Array) -> Array:
        """Of log sigma against t."""
        if self.log_bounds:
            return _log_stretch(*self.log_bounds, t)
        return np.logaddexp(0.0, -t)

    def natural(self, t: Array) -> Array:
        return np.exp(2 * self._log_sigma(t))

    def internal(self, value: Array) -> Array:
        log_sigma = 0.5 * np.log(np.clip(value, 1e-300, 1e300))
        if self.log_bounds:
            return _outside(*self.log_bounds, log_sigma)
        target = log_sigma - self._log_knee
        return target + lambertw(np.exp(-target)).real

    def log_jacobian(self, t: Array) -> Array:
        return np.log(2.0) + 2 * self._log_sigma(t) + self._log_slope(t)

    def usable(self, t: Array) -> Array:
        return self.natural(t) + self.floor**2

    def log_prior(self, t: Array) -> Array:
        log_sigma = self._log_sigma(t)
        if self.prior is None:
            ratio = log_sigma - np.log(self.scale)
            density = ratio - np.exp(ratio)
        else:
            log_value = self.power * log_sigma
            density = self.prior.logpdf(np.exp(log_value)) + log_value
            density += np.log(abs(self.power))
        in_range = self.log_bounds is not None or (t > -5.0) & (t < 150.0)
        return np.where(in_range, density + self._log_slope(t), -np.inf)

    def prior_cdf(self, value: float) -> float:
        if self.prior is None:
            return float(-np.expm1(-np.sqrt(value) / self.scale))
        below = float(self.prior.cdf(value ** (self.power / 2)))
        return below if self.power > 0 else 1 - below


Hyperparameter = Correlation | Variance
