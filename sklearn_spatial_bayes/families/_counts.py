"""Counts with mean mu = exposure * exp(eta) and variance mu + dispersion * mu^2.

A count at or below ``left`` is suppressed. Its likelihood is

    P(Y <= left) = p(left) (1 + odds),    odds = P(Y < left) / p(left)

where p is the probability of one count. In that form it has no underflow, however far
the mean lies above ``left``. Moments, ``cdf`` and draws are of the true counts.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from .._inputs.table import Column, Table
from .._linalg.arrays import Array
from .._model.likelihoods import Likelihood, Scales, Sites
from ._family import Family, refuse_negative, warn_of_fractions

# Up to this ``left``, adding up the probabilities is faster than a special function.
_MOST_TERMS = 100
# Beyond these odds, P(Y <= left) is 1 in floating point.
_CERTAIN = 1e200
# Even the fourth power of exp of this is finite.
_LOG_CAP = 170.0


def capped_exp(eta: Array) -> Array:
    return np.exp(np.minimum(eta, _LOG_CAP))


@dataclass(frozen=True)
class Counts(Likelihood):
    """A subclass gives log p, as a function of the log of mu, and the distribution function."""

    left: int = 0  # a count of at most 0 is 0, so this suppresses nothing

    exponential = True

    @property
    @abstractmethod
    def _dispersion(self) -> Any: ...

    @abstractmethod
    def _mass_constant(self, y: Array) -> Array:
        """As ``log_constant``, with nothing suppressed."""

    @abstractmethod
    def _mass_shape(self, y: Array, log_mean: Array) -> tuple[Array, Array]:
        """As ``log_shape``, with nothing suppressed."""

    @abstractmethod
    def _mass_derivatives(self, y: Array, log_mean: Array) -> tuple[Array, Array]:
        """As ``derivatives``, with nothing suppressed."""

    @abstractmethod
    def _at_most(self, y: Array, log_mean: Array) -> Array:
        """P(Y <= y)."""

    def _multiplier_quantile(self, q: Array) -> Array | float:
        """Given a multiplier of mu, with mean 1 and variance ``dispersion``, Y is Poisson."""
        return 1.0

    def _multiplier_draw(self, shape: tuple[int, ...], generator: np.random.Generator) -> Any:
        return 1.0

    @cached_property
    def _offset(self) -> Array:
        # An exposure of 0 is one so small that no count but 0 has any chance.
        return np.log(np.maximum(self.exposure, 1e-100))

    @cached_property
    def _left_constant(self) -> Array:
        return self._mass_constant(np.array(float(self.left)))

    @property
    def bend_width(self) -> float:
        return float(np.sqrt(min(1 / (self.left + 1) + np.min(self._dispersion), 1.0)))

    def suppressed(self, y: Array) -> NDArray[np.bool_]:
        return (y <= self.left) & (self.left > 0)

    def extent(self, y: Array) -> tuple[Array, Array]:
        suppressed = self.suppressed(y)
        return np.where(suppressed, -1.0, super().extent(y)[0]), np.where(suppressed, self.left, y)

    def _odds(self, log_mean: Array, inverse: Array, log_mass: Array) -> Array:
        """``inverse`` is 1 / mu + dispersion, and ``log_mass`` is log p(left)."""

        def ratio(k: int) -> Array:
            """p(k - 1) / p(k)."""
            return k / (1 + (k - 1) * self._dispersion) * inverse

        def summed(first: int, odds: Array) -> Array:
            """From the odds of the count ``first`` to those of ``left``."""
            for k in range(first + 1, self.left + 1):
                odds += 1
                odds *= ratio(k)
            return odds

        with np.errstate(all="ignore"):
            if self.left <= _MOST_TERMS:
                return np.minimum(summed(1, ratio(1)), _CERTAIN)
            below = self._at_most(np.array(self.left - 1.0), log_mean)
            odds = np.exp(np.log(below) - log_mass)
            if (underflow := below < 1e-250).any():
                # There the probabilities fall off fast, and the last of them as a geometric series.
                first = self.left - _MOST_TERMS
                rest = np.where(ratio(first) < 1, ratio(first) / (1 - ratio(first)), first)
                odds = np.where(underflow, summed(first, rest), odds)
        return np.minimum(odds, _CERTAIN)

    def _suppressed_terms(self, log_mean: Array) -> tuple[Array, Array, Array, Array]:
        """log P(Y <= left) and minus its derivative; the odds, and 1 / mu + dispersion."""
        log_mass = self._mass_shape(np.array(float(self.left)), log_mean)[0] + self._left_constant
        inverse = capped_exp(-np.minimum(log_mean, _LOG_CAP)) + self._dispersion
        odds = self._odds(log_mean, inverse, log_mass)
        total = 1 + odds
        # Where the mean is so small that a cap has acted, the sum is meaningless.
        uncertain = (odds < _CERTAIN) & (log_mean > -_LOG_CAP)
        hazard = (1 + self.left * self._dispersion) / inverse / total
        return (log_mass + np.log(total)) * uncertain, hazard, odds, inverse

    def log_constant(self, y: Array) -> Array:
        # Many rows share a few small counts, which are then looked up.
        if len(y) > 200 and y.min() >= 0 and y.max() < len(y) / 2 and (y == np.floor(y)).all():
            constant = self._mass_constant(np.arange(y.max() + 1))[..., y.astype(np.intp)]
        else:
            constant = self._mass_constant(y)
        return np.where(self.suppressed(y), 0.0, constant)

    def log_shape(self, y: Array, eta: Array) -> tuple[Array, Array]:
        log_mean = eta + self._offset
        if self.left and self.suppressed(y).all():
            value, hazard, _, _ = self._suppressed_terms(log_mean)
            return value, -hazard
        value, score = self._mass_shape(y, log_mean)
        if self.left and len(rows := np.flatnonzero(self.suppressed(y))):
            log_below, hazard, _, _ = self._suppressed_terms(log_mean.take(rows, axis=-1))
            value[..., rows], score[..., rows] = log_below, -hazard
        return value, score

    def log_density(self, y: Array, eta: Array) -> Array:
        return self.log_shape(y, eta)[0] + self.log_constant(y)

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        log_mean = eta + self._offset
        score, bend = self._mass_derivatives(y, log_mean)
        if self.left and len(rows := np.flatnonzero(self.suppressed(y))):
            _, hazard, odds, inverse = self._suppressed_terms(log_mean.take(rows, axis=-1))
            growth = self.left + 1 - self._dispersion / inverse - hazard * odds
            score[..., rows], bend[..., rows] = -hazard, hazard * np.maximum(growth, 0.0)
        return score, bend

    def tilted(self, y: Array, power: Array, mean: Array, variance: Array) -> tuple[Array, Sites]:
        """Among many rows the suppressed ones are taken apart, since they need more nodes."""
        suppressed = self.suppressed(y)
        if len(y) < 1000 or suppressed.all() or not suppressed.any():
            return super().tilted(y, power, mean, variance)
        results = np.empty((3, len(y)))
        columns = np.array(np.broadcast_arrays(self.exposure, y, power, mean, variance))
        for left, chosen in ((0, ~suppressed), (self.left, suppressed)):
            exposure, *arguments = columns.compress(chosen, axis=1)
            log_normaliser, sites = replace(self, left=left, exposure=exposure).tilted(*arguments)
            results[:, chosen] = log_normaliser, *sites
        return results[0], Sites(results[1], results[2])

    def cdf_given(self, y: Array, eta: Array) -> Array:
        return (y >= 0) * self._at_most(np.maximum(np.floor(y), 0.0), eta + self._offset)

    def open_side(self, y: Array) -> Array:
        return -1.0 * (y <= self.left)

    def guess(self, y: Array) -> Array:
        return np.log(np.maximum(y, self.left) + 0.5) - self._offset

    def scales(self, y: Array) -> Scales:
        total = np.where(self.suppressed(y), self.left / 2, y).sum()
        return Scales(float(np.log((total + 0.5) / np.sum(self.exposure))), 1.0, 2.5)

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        rate = self.expected(eta) * self._multiplier_draw(eta.shape, generator)
        # NumPy refuses rates near the largest integer, where a count is its rate anyway.
        return np.where(rate > 1e15, np.round(rate), generator.poisson(np.minimum(rate, 1e15)))

    def response_mean(self, mean: Array, variance: Array) -> Array:
        return capped_exp(mean + self._offset + variance / 2) * (self.exposure > 0)

    def predictor_for(self, value: Array, variance: Array, low: Array, high: Array) -> Array:
        return np.log(np.maximum(value, 1e-300)) - self._offset - variance / 2

    def response_slope(self, mean: Array, variance: Array) -> Array:
        return self.response_mean(mean, variance)

    def response_variance(self, mean: Array, variance: Array) -> Array:
        rate, growth = self.response_mean(mean, variance), capped_exp(variance)
        return rate + rate**2 * (growth - 1 + growth * self._dispersion)

    def bracket(self, q: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        # Each tail is split evenly between mu, its multiplier, and the count given both.
        levels = q / 3, 1 - (1 - q) / 3
        below, above = ndtri(q / 3), -ndtri((1 - q) / 3)
        low, high = (
            capped_exp(mean + self._offset + z * np.sqrt(variance)) * self._multiplier_quantile(p)
            for z, p in zip((below, above), levels, strict=True)
        )
        return (
            np.maximum(np.floor(low + below * np.sqrt(low)) - 1, 0),
            np.ceil(high + above * np.sqrt(high) + above**2),
        )


@dataclass(repr=False, eq=False)
class CountFamily(Family):
    exposure: Column | None = None
    left: int | None = None

    is_positive = True

    @property
    def size_column(self) -> Column | None:
        return self.exposure

    def _left(self) -> int:
        left: Any = 0 if self.left is None else self.left
        if isinstance(left, bool) or not isinstance(left, Real) or left < 0 or left % 1 != 0:
            raise ValueError(
                "left must be None or a whole number of 0 or more: the largest count that is "
                f"suppressed. Got {self.left!r}."
            )
        return int(float(left))

    def read(self, y: Any, table: Table) -> tuple[Array, dict[str, Any]]:
        response = super().read(y, table)[0]
        if left := self._left():
            # Whichever number stands for a suppressed count, the data are the same.
            suppressed = (response >= 0) & (response <= left)
            response[suppressed] = left
            if self.exposure is not None:
                exposure = table.numbers([table.position(self.exposure, "exposure")])[:, 0]
                response[suppressed & (exposure == 0)] = np.nan
        return response, {}

    def check(self, response: Array, weight: Array, table: Table) -> None:
        left = self._left()
        advice = f" Write a suppressed count as {left}." if left else ""
        refuse_negative(response, table, advice)
        if not np.nanmax(response) > left:
            raise ValueError(
                f"Every known count is at or below left={left}, so all are suppressed and there "
                "is no rate to model. Check left."
                if left
                else "y is constant: every known count is 0, so there is no rate to model."
            )
        warn_of_fractions(response, table, "if they are rates, give the counts and pass exposure=")
