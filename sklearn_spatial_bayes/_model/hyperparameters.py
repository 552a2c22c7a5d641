"""Hyperparameters, their priors, and the unbounded scales they are integrated on.

Each scale gives the posterior thin tails, even where it leans against a bound, so that
a lattice covers it with few nodes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import lambertw, ndtr, ndtri

from .._linalg.arrays import Array

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)

# Nearer to a bound than this, precisions are singular in floating point. There the
# likelihood is held constant, and the prior alone goes on.
_EDGE = 1e-6
# In a range's units. Beyond these no mesh tells ranges apart, and precisions become singular.
_SHORTEST_RANGE, LONGEST_RANGE = 1e-7, 20
# A variance has no prior mass outside these values of t, so that its powers stay finite.
_LOWEST_T, _HIGHEST_T = -5.0, 150.0


def _from_probit(low: float, high: float, t: Array) -> Array:
    return low + (high - low) * np.clip(ndtr(t), 1e-14, 1 - 1e-14)


def _log_stretch(low: float, high: float, t: Array) -> Array:
    return np.log(high - low) - 0.5 * t**2 - _LOG_ROOT_2PI


def _to_probit(low: float, high: float, x: Array) -> Array:
    return ndtri(np.clip((x - low) / (high - low), 0.0, 1.0))


class Hyperparameter(ABC):
    """A named value, as a function of an internal one that is called t."""

    name: str
    start: float  # the t at which the search begins
    prior: Any  # a SciPy distribution, or None for the default

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @abstractmethod
    def natural(self, t: Array) -> Array: ...

    @abstractmethod
    def internal(self, value: Array) -> Array: ...

    @abstractmethod
    def log_jacobian(self, t: Array) -> Array: ...

    @abstractmethod
    def log_prior(self, t: Array) -> Array:
        """The log density of t."""

    @abstractmethod
    def prior_cdf(self, value: float) -> float: ...

    def usable(self, t: Array) -> Array:
        """The value that the model is given: the natural one, kept clear of singularities."""
        return self.natural(t)

    def compared(self, t: Array) -> Array:
        """The value on the scale that errors are measured on: its log, if it has no upper end."""
        return self.natural(t)

    def slope(self, t: Array) -> Array:
        """The derivative of ``usable``, which is zero where that is clipped."""
        return np.exp(self.log_jacobian(t)) * (self.usable(t) == self.natural(t))


@dataclass(frozen=True)
class Correlation(Hyperparameter):
    """A correlation, low + (high - low) Phi(t). It is uniform unless there is a prior."""

    name: str
    low: float
    high: float
    bound: float  # the model exists from ``lowest`` up to this
    start: float
    prior: Any = None
    prior_mass: float = 1.0  # what the prior puts between low and high

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def natural(self, t: Array) -> Array:
        return _from_probit(self.low, self.high, t)

    def internal(self, value: Array) -> Array:
        return _to_probit(self.low, self.high, value)

    def log_jacobian(self, t: Array) -> Array:
        return _log_stretch(self.low, self.high, t)

    @property
    def lowest(self) -> float:
        return min(self.low, -self.bound)

    def usable(self, t: Array) -> Array:
        return np.clip(self.natural(t), self.lowest * (1 - _EDGE), self.bound * (1 - _EDGE))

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
class Variance(Hyperparameter):
    """A variance sigma^2, with log(sigma / knee) = t - exp(-t).

    Above the knee that is a log scale; below, it shortens the long tail of a variance
    that may be zero. A prior with bounds takes a probit scale between them instead.
    Without a prior, sigma is exponential with mean ``scale``.
    """

    name: str
    scale: float
    floor: float  # an sd that the likelihood adds, so that a perfect fit stays finite
    start: float
    prior: Any = None
    power: float = 1.0  # the prior is on sigma to this power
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
            return _from_probit(*self.log_bounds, t)
        return self._log_knee + np.clip(t - np.exp(-np.maximum(t, _LOWEST_T)), None, _HIGHEST_T)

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
            return _to_probit(*self.log_bounds, log_sigma)
        target = log_sigma - self._log_knee
        return target + lambertw(np.exp(-target)).real

    def log_jacobian(self, t: Array) -> Array:
        return np.log(2.0) + 2 * self._log_sigma(t) + self._log_slope(t)

    def usable(self, t: Array) -> Array:
        return self.natural(t) + self.floor**2

    def slope(self, t: Array) -> Array:
        return np.exp(self.log_jacobian(t))

    def compared(self, t: Array) -> Array:
        return 2 * self._log_sigma(t)

    def log_prior(self, t: Array) -> Array:
        log_sigma = self._log_sigma(t)
        if self.prior is None:
            ratio = log_sigma - np.log(self.scale)
            density = ratio - np.exp(ratio)
        else:
            log_value = self.power * log_sigma
            density = self.prior.logpdf(np.exp(log_value)) + log_value
            density += np.log(abs(self.power))
        in_range = self.log_bounds is not None or (t > _LOWEST_T) & (t < _HIGHEST_T)
        return np.where(in_range, density + self._log_slope(t), -np.inf)

    def prior_cdf(self, value: float) -> float:
        if self.prior is None:
            return float(-np.expm1(-np.sqrt(value) / self.scale))
        below = float(self.prior.cdf(value ** (self.power / 2)))
        return below if self.power > 0 else 1 - below


@dataclass(frozen=True)
class Range(Hyperparameter):
    """A length, ``unit * exp(t)``. A prior with bounds takes a probit scale between them.

    Without a prior, t is normal.
    """

    name: str
    unit: float  # the size of the map
    log_median: float
    log_sd: float
    start: float
    prior: Any = None
    log_bounds: tuple[float, float] | None = None

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.unit * np.exp(self.log_bounds or (-np.inf, np.inf))
        return float(low), float(high)

    def natural(self, t: Array) -> Array:
        return self.unit * np.exp(_from_probit(*self.log_bounds, t) if self.log_bounds else t)

    def internal(self, value: Array) -> Array:
        t = np.log(np.clip(value / self.unit, 1e-300, 1e300))
        return _to_probit(*self.log_bounds, t) if self.log_bounds else t

    def log_jacobian(self, t: Array) -> Array:
        stretch = _log_stretch(*self.log_bounds, t) if self.log_bounds else 0
        return np.log(self.natural(t)) + stretch

    def compared(self, t: Array) -> Array:
        return np.log(self.natural(t))

    def usable(self, t: Array) -> Array:
        return np.clip(self.natural(t), _SHORTEST_RANGE * self.unit, LONGEST_RANGE * self.unit)

    def log_prior(self, t: Array) -> Array:
        if self.prior is None:
            z = (t - self.log_median) / self.log_sd
            return -0.5 * z**2 - _LOG_ROOT_2PI - np.log(self.log_sd)
        return self.prior.logpdf(self.natural(t)) + self.log_jacobian(t)

    def prior_cdf(self, value: float) -> float:
        if self.prior is None:
            return float(ndtr((np.log(value / self.unit) - self.log_median) / self.log_sd))
        return float(self.prior.cdf(value))


@dataclass(frozen=True)
class Unbounded(Hyperparameter):
    """Any number, ``unit * t``, where t has a standard normal prior."""

    name: str
    unit: float
    start: float = 0.0
    prior: Any = None

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def natural(self, t: Array) -> Array:
        return self.unit * t

    def internal(self, value: Array) -> Array:
        return value / self.unit

    def log_jacobian(self, t: Array) -> Array:
        return np.full_like(t, np.log(self.unit))

    def log_prior(self, t: Array) -> Array:
        return -0.5 * t**2 - _LOG_ROOT_2PI

    def prior_cdf(self, value: float) -> float:
        return float(ndtr(value / self.unit))


@dataclass(frozen=True)
class Given(Hyperparameter):
    """A parameter that is known only by its prior, whose support sets the scale.

    That is a probit scale between two ends, the log of the distance from one end, and else
    ``centre + unit * t``.
    """

    name: str
    prior: Any
    low: float
    high: float
    centre: float
    unit: float
    start: float = 0.0

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def _ends(self) -> list[float]:
        return [end for end in self.support if np.isfinite(end)]

    @property
    def _side(self) -> float:
        """Of a single end, so that the value rises with t."""
        return 1.0 if np.isfinite(self.low) else -1.0

    def natural(self, t: Array) -> Array:
        if len(ends := self._ends) == 2:
            return _from_probit(*self.support, t)
        if not ends:
            return self.centre + self.unit * t
        return ends[0] + (self.centre - ends[0]) * np.exp(np.clip(self._side * t, -200.0, 200.0))

    def internal(self, value: Array) -> Array:
        if len(ends := self._ends) == 2:
            return _to_probit(*self.support, value)
        if not ends:
            return (value - self.centre) / self.unit
        return self._side * np.log(np.maximum((value - ends[0]) / (self.centre - ends[0]), 1e-300))

    def log_jacobian(self, t: Array) -> Array:
        if len(ends := self._ends) == 2:
            return _log_stretch(*self.support, t)
        if not ends:
            return np.full_like(t, np.log(self.unit))
        return self._side * t + np.log(abs(self.centre - ends[0]))

    def usable(self, t: Array) -> Array:
        if len(self._ends) < 2:
            return self.natural(t)
        margin = _EDGE * (self.high - self.low)
        return np.clip(self.natural(t), self.low + margin, self.high - margin)

    def compared(self, t: Array) -> Array:
        return t if len(self._ends) == 1 else self.natural(t)

    def log_prior(self, t: Array) -> Array:
        return self.prior.logpdf(self.natural(t)) + self.log_jacobian(t)

    def prior_cdf(self, value: float) -> float:
        return float(self.prior.cdf(value))


# Hyperparameters by name: numbers, or arrays of one shape.
Values = Mapping[str, Any]


@dataclass(frozen=True)
class Derived:
    """A row of the summary that is a function of the hyperparameters."""

    name: str
    function: Callable[[Values], Any]
    anchor: str | None = None  # the label of a dense term, whose one value is added
    is_headline: bool = True  # it is integrated as closely as a coefficient
    period: float | None = None  # of an angle

    def unwrapped(self, values: Values, weights: Array) -> "Derived":
        """The angle, kept within half a turn of its mean. That mean is put in the first turn."""
        if (period := self.period) is None:
            return self
        mean = np.angle(weights @ np.exp(2j * np.pi * self.function(values) / period))
        low = (mean / (2 * np.pi) % 1 - 0.5) * period
        return replace(self, function=lambda at: low + (self.function(at) - low) % period)


Reported = Hyperparameter | Derived
