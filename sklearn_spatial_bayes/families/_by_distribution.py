"""A whole likelihood from one method: the response's SciPy distribution, given eta.

Everything else is found by differences and quadrature. A family overrides what it knows a faster
way to, starting with ``log_density``.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .._model.likelihoods import Scales
from ._averaging import averaged, averaged_cdf, bracket_of
from ._counts import capped_exp
from ._log_odds import HERMITE
from ._tilting import ByValues

# Stands for the log of a density that has underflowed, so that differences of it stay finite.
_IMPOSSIBLE = -1e100
# Where the mean is tabulated, if it has neither of the two usual links.
_ETAS = np.sinh(np.linspace(-4.0, 4.0, 401))


@dataclass(frozen=True, kw_only=True)
class ByDistribution(ByValues):
    discrete: bool = False
    log_concave: bool = True
    # "log": the mean is a multiple of exp(eta); "identity": it is eta plus a constant; or None.
    link: str | None = None
    spread: float = 1.0  # the rough sd of eta

    @abstractmethod
    def distribution(self, eta: Array, **parameters: Any) -> Any:
        """Frozen. Its mean must rise with eta."""

    @property
    def exponential(self) -> bool:  # type: ignore[override]
        return self.link == "log"

    @property
    def has_fixed_variance(self) -> bool:
        return self.discrete and not self.parameters

    def _given(self, eta: Any) -> Any:
        """Until it is bound to values, its parameters are those at which the search starts."""
        known = self.values
        parameters = {
            p.name: known[p.name] if p.name in known else p.natural(np.array(p.start))
            for p in self.parameters
        }
        with np.errstate(all="ignore"):
            return self.distribution(eta, **parameters)

    def log_density(self, y: Array, eta: Array) -> Array:
        given = self._given(eta)
        with np.errstate(all="ignore"):
            return np.fmax(given.logpmf(y) if self.discrete else given.logpdf(y), _IMPOSSIBLE)

    @cached_property
    def bend_width(self) -> float:
        if self.link != "identity":
            return self.spread
        low, high = self._at_zero.ppf(0.16), self._at_zero.ppf(0.84)
        return float(np.min(high - low)) / 2

    @cached_property
    def _at_zero(self) -> Any:
        return self._given(np.zeros(()))

    @cached_property
    def _mean_at_zero(self) -> Array:
        return self._at_zero.mean()

    def expected(self, eta: Array) -> Array:
        if self.link is None:
            with np.errstate(all="ignore"):
                return self._given(np.clip(eta, _ETAS[0], _ETAS[-1])).mean()
        zero = self._mean_at_zero
        return zero * capped_exp(eta) if self.link == "log" else zero + eta

    @cached_property
    def _support(self) -> tuple[float, float]:
        low, high = self._at_zero.support()
        return float(np.min(low)), float(np.max(high))

    def _inverse(self, mean: Array) -> Array:
        if self.link == "identity":
            return mean - self._mean_at_zero
        if self.link == "log":
            return np.log(np.maximum(mean / self._mean_at_zero, 1e-300))
        table = replace(self, values={}).expected(_ETAS)
        return np.interp(mean, table[np.isfinite(table)], _ETAS[np.isfinite(table)])

    def guess(self, y: Array) -> Array:
        """The eta whose mean is y, or just inside the support."""
        margin = 0.25 * self.discrete
        return self._inverse(np.clip(y, self._support[0] + margin, self._support[1] - margin))

    def open_side(self, y: Array) -> Array:
        return self.discrete * (1.0 * (y >= self._support[1]) - (y <= self._support[0]))

    def scales(self, y: Array) -> Scales:
        location = float(self._inverse(np.array(y.mean())))
        return Scales(location, self.spread, (10 if self.link == "identity" else 2.5) * self.spread)

    def response_mean(self, mean: Array, variance: Array) -> Array:
        if self.link is None:
            return averaged(self.expected, mean, variance)
        return self.expected(mean + variance / 2 * self.exponential)

    def response_slope(self, mean: Array, variance: Array) -> Array:
        if self.link is not None:
            return self.response_mean(mean, variance) if self.exponential else np.ones_like(mean)
        # Stein's identity, on a normal that is a little wider than a point.
        sd = np.sqrt(np.maximum(variance, (1e-4 * self.spread) ** 2))
        return np.asarray(sum(w * z * self.expected(mean + sd * z) for z, w in HERMITE)) / sd

    def predictor_for(self, value: Array, variance: Array, low: Array, high: Array) -> Array:
        if self.link is None:
            return super().predictor_for(value, variance, low, high)
        return self._inverse(value) - variance / 2 * self.exponential + 0 * low

    def response_variance(self, mean: Array, variance: Array) -> Array:
        centre = self.response_mean(mean, variance)

        def square(eta: Array) -> Array:
            return self._given(eta).var() + (self.expected(eta) - centre) ** 2

        return averaged(square, mean, variance)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        with np.errstate(all="ignore"):
            peak = self.guess(y) + 0 * mean
            bend = self.derivatives(np.floor(y) if self.discrete else y, peak)[1]
            width = np.fmax(bend, self.bend_width**-2) ** -0.5
            return averaged_cdf(self, y, mean, variance, peak, width)

    def cdf_given(self, y: Array, eta: Array) -> Array:
        return self._given(eta).cdf(y)

    def bracket(self, q: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            low, high = bracket_of(lambda p, eta: self._given(eta).ppf(p), q, mean, variance)
        high = np.where(np.isnan(mean), high, np.fmin(high, 1e300))
        return np.fmax(low, self._support[0] + 0 * mean), high

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        return 1.0 * self._given(eta).rvs(size=eta.shape, random_state=generator)
