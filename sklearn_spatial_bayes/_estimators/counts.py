"""The models of counts: of events, or of successes out of trials."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from .._inputs.table import Column, Table, as_columns
from .._linalg.arrays import Array
from .._model.likelihoods import Binomial, Likelihood, NegativeBinomial, Poisson
from .._warnings import warn
from .base import SpatialEstimator
from .forms import Choices
from .generalised import _Generalised
from .parameters import public


def _refuse_negative(response: Array, table: Table, advice: str = "") -> None:
    if (bad := response < 0).any():
        raise ValueError(
            f"y has negative counts ({table.where(bad)}). If they are codes for missing "
            f"values, replace them by NaN.{advice}"
        )


def _warn_of_fractions(response: Array, table: Table, advice: str) -> None:
    if (fractional := response % 1 > 0).any():
        warn(
            f"y has fractional counts ({table.where(fractional)}). They are fitted as "
            f"they are; {advice}."
        )


def _read_trials(table: Table, position: int) -> Array:
    trials = table.numbers([position])[:, 0]
    for fault, bad in (("negative", trials < 0), ("fractional", trials % 1 > 0)):
        if bad.any():
            raise ValueError(
                f"The trials, column {table.names[position]!r}, must be whole numbers of 0 or "
                f"more, but are {fault} in {table.where(bad)}. Give the number of trials itself, "
                "not scaled or logged; make_spatial_pipeline passes it around the other steps."
            )
    return trials


class _Counted(RegressorMixin, _Generalised):
    score = SpatialEstimator.score

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


@dataclass(kw_only=True, repr=False, eq=False)
class _Events(_Counted):
    exposure: Column | None = None
    left: int | None = None

    def _left(self) -> int:
        left: Any = 0 if self.left is None else self.left
        if isinstance(left, bool) or not isinstance(left, Real) or left < 0 or left % 1 != 0:
            raise ValueError(
                "left must be None or a whole number of 0 or more: the largest count that is "
                f"suppressed. Got {self.left!r}."
            )
        return int(float(left))

    def _read_response(self, y: Any, table: Table) -> tuple[Array, dict[str, Any]]:
        response = super()._read_response(y, table)[0]
        if left := self._left():
            # Whichever number stands for a suppressed count, the data are the same.
            suppressed = (response >= 0) & (response <= left)
            response[suppressed] = left
            if self.exposure is not None:
                exposure = table.numbers([table.position(self.exposure, "exposure")])[:, 0]
                response[suppressed & (exposure == 0)] = np.nan
        return response, {}

    def _check_observed(self, response: Array, weight: Array, table: Table) -> None:
        left = self._left()
        advice = f" Write a suppressed count as {left}." if left else ""
        _refuse_negative(response, table, advice)
        if not np.nanmax(response) > left:
            raise ValueError(
                f"Every known count is at or below left={left}, so all are suppressed and there "
                "is no rate to model. Check left."
                if left
                else "y is constant: every known count is 0, so there is no rate to model."
            )
        _warn_of_fractions(response, table, "if they are rates, give the counts and pass exposure=")


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialPoissonINLA(_Events):
    """Spatial counts: ``y ~ Poisson(exposure * exp(x))``, where ``x`` is the latent field.

    With ``model="bym"`` this is the standard disease map.

    Parameters
    ----------
    exposure : str or int, optional
        The column of X that holds the population at risk, or the expected count.
    left : int, optional
        A count at or below it is known only to be so, as when small counts are suppressed.
        Predictions are of the true counts.
    {likelihood}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialPoissonINLA
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(0.5, 3, size=(200, 3))  # two coordinates and an exposure
    >>> y = rng.poisson(X[:, 2] * np.exp(1 + np.sin(3 * X[:, 0])))
    >>> model = SpatialPoissonINLA(coords=[0, 1], exposure=2, model="leroux").fit(X, y)
    >>> model.lambda_ > 0.8
    True
    """

    def _likelihood(self) -> Likelihood:
        return Poisson(self._left())


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialNegativeBinomialINLA(_Events):
    """Overdispersed counts, with mean ``mu = exposure * exp(x)`` for a latent field ``x``.

    Given the field, their variance is ``mu + dispersion * mu**2``. The summary has a row
    ``dispersion``. Its square root has an exponential prior with mean 1, which shrinks the
    model towards the Poisson.

    Parameters
    ----------
    exposure : str or int, optional
        The column of X that holds the population at risk, or the expected count.
    left : int, optional
        A count at or below it is known only to be so, as when small counts are suppressed.
        Predictions are of the true counts.
    {likelihood}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialNegativeBinomialINLA
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(1000, 1))
    >>> y = rng.poisson(np.exp(2 + 0.5 * X[:, 0]) * rng.gamma(2, 0.5, 1000))
    >>> model = SpatialNegativeBinomialINLA(model="effects").fit(X, y)
    >>> round(model.marginal("dispersion").mean(), 1)
    0.5
    """

    def _likelihood(self) -> Likelihood:
        return NegativeBinomial(self._left())


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialBinomialINLA(_Counted):
    """Successes out of trials: ``y ~ Binomial(trials, 1 / (1 + exp(-x)))``.

    ``x`` is the latent field. Predictions and impacts are of the expected successes; to predict
    probabilities, set the trials to 1.

    Parameters
    ----------
    trials : str or int
        The column of X that holds each row's number of trials. A row with none has an
        unknown response.
    {likelihood}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialBinomialINLA
    >>> rng = np.random.default_rng(0)
    >>> X = np.column_stack([rng.uniform(0, 3, size=(200, 2)), rng.integers(5, 30, 200)])
    >>> y = rng.binomial(X[:, 2].astype(int), 0.5 + 0.3 * np.sin(3 * X[:, 0]))
    >>> model = SpatialBinomialINLA(coords=[0, 1], trials=2, model="leroux").fit(X, y)
    >>> model.score(X, y) > 0.7
    True
    """

    trials: Column | None = None

    def _likelihood(self) -> Likelihood:
        return Binomial()

    def _choices(self) -> Choices:
        if self.trials is None:
            raise ValueError(
                "trials must name the column of X that holds each row's number of trials. For "
                "one trial in each row, use SpatialLogitINLA."
            )
        return replace(super()._choices(), exposure=self.trials)

    def _reserved_columns(self) -> list[Column]:
        return super()._reserved_columns() + as_columns(self.trials)

    def _check_observed(self, response: Array, weight: Array, table: Table) -> None:
        trials = _read_trials(table, table.position(self.trials, "trials"))
        _refuse_negative(response, table)
        if (fractional := response % 1 > 0).any() and np.nanmax(response) <= 1:
            raise ValueError(
                f"y holds shares between 0 and 1 ({table.where(fractional)}), but must count "
                "successes. Multiply it by the trials, and round."
            )
        if (bad := response > trials).any():
            raise ValueError(
                f"y has more successes than trials ({table.where(bad)}). The trials must count "
                "successes and failures together, and y must not be a percentage."
            )
        if not np.any(response > 0) or not np.any(response < trials):
            outcome = "succeeded" if np.any(response > 0) else "failed"
            raise ValueError(
                f"y is constant: all the known trials {outcome}, so there is no probability "
                "to model."
            )
        _warn_of_fractions(response, table, "if they are percentages, give the successes instead")

    def _table(self, X: Any) -> Table:
        table, position = super()._table(X), self._fitted.labels.columns.exposure
        assert position is not None
        _read_trials(table, position)
        return table
