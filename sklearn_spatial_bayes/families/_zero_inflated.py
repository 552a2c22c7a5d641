"""y is 0 with the probability p, and else a count. The log odds of p are a side predictor."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import expit, log_expit
from sklearn.base import clone

from .._inputs.sides import Sides
from .._inputs.table import Column, Table
from .._linalg.arrays import Array
from .._model import priors
from .._model.hyperparameters import Derived, Hyperparameter, Reported, Unbounded, Values
from .._model.likelihoods import Likelihood, Sites
from .._storage.kinds import stored
from ._family import Family, family_of
from ._tilting import site_for
from ._wrapped import Wrapped

INTERCEPT, _CENTRED = "zero_intercept", "zero log odds at the means"
# The prior sd of the log odds at the covariates' means, and of the effect of one sd of each.
_WIDTH = 2.5


@stored("zero_inflated")
@dataclass(frozen=True)
class ZeroInflatedLikelihood(Wrapped):
    level: Hyperparameter | None = None  # the log odds where the side's columns are zero

    @property
    def reported(self) -> tuple[Reported, ...]:
        if self.side is None or self.level is None or self.level.name == INTERCEPT:
            return self.parameters
        return (
            *self.inner.reported,
            Derived(INTERCEPT, self._intercept, is_headline=False),
            *self.side.parameters,
        )

    def _intercept(self, values: Values) -> Any:
        assert self.side is not None
        return values[_CENTRED] - self.side.value(values, self.side.centre)

    @cached_property
    def _log_odds(self) -> Any:
        assert self.level is not None
        if self.side is None or self.columns is None:
            return self.values[self.level.name]
        return self.values[self.level.name] + self.side.value(self.values, self.columns)

    @cached_property
    def _kept(self) -> Any:
        return expit(-self._log_odds)

    def _logs(self, y: Array, of_count: Array) -> tuple[Array, Array]:
        """log P(y), and log P(y and no extra zero)."""
        counted = log_expit(-self._log_odds) + of_count
        extra = np.where((y == 0) | self.suppressed(y), log_expit(self._log_odds), -np.inf)
        return np.logaddexp(extra, counted), counted

    def log_density(self, y: Array, eta: Array) -> Array:
        return self._logs(y, self._counts.log_density(y, eta))[0]

    def tilted(self, y: Array, power: Array, mean: Array, variance: Array) -> tuple[Array, Sites]:
        """A mixture of the cavity and of the count's own tilted distribution."""
        if np.any(power != 1):
            return super().tilted(y, power, mean, variance)
        of_count, (precision, shift) = self._counts.tilted(y, power, mean, variance)
        total, counted = self._logs(y, of_count)
        share, narrowed = np.exp(counted - total), 1 / (precision + 1 / variance)
        move = narrowed * (shift - precision * mean)
        spread = share * narrowed + (1 - share) * (variance + share * move**2)
        return site_for(total, mean + share * move, spread, mean, variance)

    def response_mean(self, mean: Array, variance: Array) -> Array:
        return self._kept * self._counts.response_mean(mean, variance)

    def response_slope(self, mean: Array, variance: Array) -> Array:
        return self._kept * self._counts.response_slope(mean, variance)

    def side_slopes(self, mean: Array, variance: Array) -> dict[int, Array]:
        if self.side is None:
            return {}
        slope = np.maximum(self.response_slope(mean, variance), 1e-300)
        fall = (self._kept - 1) * self.response_mean(mean, variance) / slope
        pairs = zip(self.side.covariates.tolist(), self.side.parameters, strict=True)
        return {k: fall * self.values[parameter.name] for k, parameter in pairs}

    def predictor_for(self, value: Array, variance: Array, low: Array, high: Array) -> Array:
        return self._counts.predictor_for(value / self._kept, variance, low, high)

    def response_variance(self, mean: Array, variance: Array) -> Array:
        between = (1 - self._kept) * self._counts.response_mean(mean, variance) ** 2
        return self._kept * (self._counts.response_variance(mean, variance) + between)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        return (y >= 0) * (1 - self._kept) + self._kept * self._counts.cdf(y, mean, variance)

    def bracket(self, q: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        return 0 * mean, self._counts.bracket(q, mean, variance)[1]

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        return self._counts.draw(eta, generator) * (generator.random(eta.shape) < self._kept)


@stored("zero_inflated_family")
@dataclass(repr=False, eq=False)
class ZeroInflated(Family, name="zero_inflated"):
    """Counts with extra zeros: rows at which nothing could have been counted.

    Predictions and impacts are of y, so they take in a covariate's effect on the extra zeros.

    Parameters
    ----------
    family : str or family, default="poisson"
        Of the counts, such as ``"negative_binomial"`` or ``Poisson(exposure="area")``.
    columns : list of str or int, optional
        The covariates in which the log odds of an extra zero are linear, with the rows
        ``zero_<column>``. They stay covariates of the counts.
    zero_intercept_prior : frozen scipy.stats distribution, optional
        On the row ``zero_intercept``. By default the log odds at the columns' means are normal
        with sd 2.5.
    zero_slope_prior : frozen scipy.stats distribution, optional
        On each row ``zero_<column>``. By default the effect of one sd is normal with sd 2.5.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialINLA, families
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(1000, 1))
    >>> y = rng.poisson(np.exp(1 + X[:, 0] / 2)) * (rng.random(1000) < 0.5)
    >>> model = SpatialINLA(model="effects", family=families.ZeroInflated("poisson", columns=[0]))
    >>> list(model.fit(X, y).summary().index)
    ['intercept', 'x0', 'zero_intercept', 'zero_x0']
    """

    family: Any = "poisson"
    columns: Any = None
    zero_intercept_prior: Any = None
    zero_slope_prior: Any = None

    is_positive = True

    def set_params(self, **params: Any) -> Self:
        if any(name.startswith("family__") for name in params):
            params["family"] = clone(family_of(params.get("family", self.family)))
        return super().set_params(**params)

    @property
    def size_column(self) -> Column | None:
        return family_of(self.family).size_column

    def likelihood(self) -> ZeroInflatedLikelihood:
        inner = family_of(self.family).likelihood()
        if not inner.discrete or isinstance(inner, Wrapped):
            raise ValueError(
                "ZeroInflated takes a family of counts, such as 'poisson' or 'negative_binomial'; "
                f"got {self.family!r}. For amounts with zeros use Tweedie, or HurdleRegressor."
            )
        return ZeroInflatedLikelihood(inner)

    def with_side(self, likelihood: Likelihood, sides: Sides) -> Likelihood:
        side = sides.of(self.columns, "columns", "zero", _WIDTH)
        level: Hyperparameter = Unbounded(_CENTRED if side else INTERCEPT, _WIDTH, -0.4)
        if self.zero_intercept_prior is not None:
            level = priors.given(INTERCEPT, self.zero_intercept_prior, "zero_intercept_prior")
            side = side and replace(side, centre=0 * side.centre)
        if (prior := self.zero_slope_prior) is not None:
            if side is None:
                raise ValueError("zero_slope_prior needs columns, the covariates of the zeros.")
            slopes = (priors.given(p.name, prior, "zero_slope_prior") for p in side.parameters)
            side = replace(side, parameters=tuple(slopes))
        assert isinstance(likelihood, ZeroInflatedLikelihood)
        parameters = *likelihood.parameters, level, *(side.parameters if side else ())
        return replace(likelihood, parameters=parameters, side=side, level=level)

    def read(self, y: Any, table: Table) -> tuple[Array, dict[str, Any]]:
        return family_of(self.family).read(y, table)

    def check(self, response: Array, weight: Array, table: Table) -> None:
        family_of(self.family).check(response, weight, table)

    def check_sizes(self, table: Table, position: int) -> None:
        family_of(self.family).check_sizes(table, position)
