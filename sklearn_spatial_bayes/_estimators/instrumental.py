"""Endogenous covariates, by the moments of their instruments."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._inference.evidence.choice import choose_engine
from .._inference.integration.accuracy import headline_rows
from .._inference.moments.criterion import COVARIANCES
from .._inputs.choices import check_choice
from .._inputs.covariates import Covariates
from .._inputs.table import Column, Table, as_columns, listed
from .._linalg.arrays import Array
from .._model.forms import FORMS
from .._posterior.of_moments import MomentPosterior
from .._storage.kinds import stored
from .._usage import unwatched
from .._warnings import warn
from ..effects import Fixed
from ..effects._effect import effects_in
from ..families import Gaussian
from ..families._family import Family
from .base import SpatialEstimator
from .fit import Fit
from .forms import Choices
from .general import Regressor
from .instruments import problem_of
from .integration import checked_tol, shortfalls
from .parameters import public

_MOST_ENDOGENOUS = 5
# Instruments are weak below Staiger and Stock's F of 10. Lags that explain nothing dilute an F, so
# a column is spared if (F - 1) times the instruments, about a squared t-ratio, reaches 100.
_WEAK_F, _STRONG = 10.0, 100.0
_REJECTED = 0.01  # a lower p-value of Hansen's test draws a warning
# An interval this many times the normal one reaches into the plateau of the criterion.
_FAR_WIDER = 4.0


class NoLikelihoodError(AttributeError, ValueError):
    """The attribute does not exist, and a call that needs it has a bad argument."""


@stored("overidentification")
@dataclass(frozen=True)
class Overidentification:
    """Hansen's test that all the instruments agree. With none to spare, the p-value is NaN."""

    statistic: float
    df: int
    pvalue: float


def _doubts(
    names: list[str], strength: Array, widening: Array, test: Overidentification
) -> Iterator[str]:
    if (weak := (strength < _WEAK_F) & ((strength - 1) * (test.df + 1) < _STRONG)).any():
        yield (
            f"The instruments are weak for {listed(np.array(names)[weak])}: given the other "
            f"endogenous terms, F is {strength[weak].min():.3g}. The intervals allow for that, "
            "but the means and sds depend on the prior. Report the intervals, or find stronger "
            "instruments."
        )
    elif (wide := widening > _FAR_WIDER).any():
        yield (
            f"The intervals of {listed(np.array(names)[wide])} are up to {widening.max():.0f} "
            "times as wide as the instruments' strength suggests: there are too few independent "
            "neighbourhoods for the criterion to rule out distant values. If the errors are not "
            "correlated between neighbours, covariance='robust' is far more precise."
        )
    if test.pvalue < _REJECTED:
        yield (
            f"The test of over-identification fails (p = {test.pvalue:.2g}): no values make all "
            "the instruments uncorrelated with the errors, so the estimates cannot be trusted. An "
            "instrument may act on y directly, or the neighbours' covariates may: try "
            "model='durbin'."
        )


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialIVINLA(Regressor, SpatialEstimator):
    """A lag, Durbin or SLX model with endogenous covariates, by instrumental variables.

    Its posterior is the prior times ``exp(-AR / 2)``, where AR is the Anderson-Rubin statistic. So
    its intervals hold under weak instruments too. It comes from moments and not from a
    likelihood, so there is no marginal likelihood, DIC, WAIC or LOO.

    The instruments are those that you name. With a spatial term, their first lags and the
    exogenous covariates' are added; with Durbin terms, the second lags too.

    Of the effects it takes ``Fixed``. ``coef_precision`` sets the prior of the endogenous slopes
    alone, whose sd is by default ``2.5 sd(y) / sd(d)``. ``coef_constraints`` and priors on
    ``sigma2`` are refused.

    Parameters
    ----------
    endogenous : list of str or int, optional
        Up to five covariates that may be correlated with the errors. ``W y`` always counts as one.
    instruments : list of str or int, optional
        At least as many other columns of X. They are not covariates, and ``predict`` ignores them.
    model : {"lag", "durbin", "slx"}, default="lag"
        ``"slx"`` with ``durbin=False`` has no spatial term.
    covariance : {"spatial", "robust", "classical"}, default="spatial"
        What the errors may have: unequal variances and correlation between near regions; only
        unequal variances; or neither.
    {parameters}

    Attributes
    ----------
    coef_, lag_coef_ : ndarray of shape (n_columns,)
        Posterior means of beta and gamma; 0 where a column has no such term.
    intercept_, rho_, sigma2_ : float
        Posterior means, where the model has them.
    first_stage_ : DataFrame
        A row for each endogenous column. ``F`` is the classical statistic of all the instruments,
        and ``conditional_F`` that of what the other endogenous terms leave of the column.
    overidentification_ : object
        The ``statistic``, ``df`` and ``pvalue`` of Hansen's test.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn_spatial_bayes import SpatialIVINLA
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(500, 3)), columns=["east", "north", "cost"])
    >>> shock = rng.normal(size=500)
    >>> X["price"] = X.cost + shock
    >>> model = SpatialIVINLA(endogenous=["price"], instruments=["cost"], coords=["east", "north"])
    >>> round(model.fit(X, shock - X.price).marginal("price").median(), 1)
    -1.0
    """

    endogenous: Any = None
    instruments: Any = None
    model: str = "lag"
    covariance: str = "spatial"
    durbin: Any = None

    _has_likelihood = MomentPosterior.has_likelihood

    if TYPE_CHECKING:
        first_stage_: ClassVar[pd.DataFrame]
        overidentification_: ClassVar[Overidentification]

    def _family(self) -> Family:
        return Gaussian()

    def _choices(self) -> Choices:
        check_choice(self.model, ("lag", "durbin", "slx"), "model")
        given = unwatched(self)
        is_plain = self.model == "slx" and self.durbin is False and self.covariance != "spatial"
        is_placed = given.weights is not None or given.coords is not None or given.time is not None
        return Choices(FORMS["effects" if is_plain and not is_placed else self.model])

    def _columns_set_aside(self) -> list[Column]:
        return super()._columns_set_aside() + as_columns(self.instruments)

    def _reserved_columns(self) -> list[Column]:
        return super()._reserved_columns() + as_columns(self.endogenous)

    def _check_parts(self) -> None:
        check_choice(self.covariance, COVARIANCES, "covariance")
        if others := [e for e in effects_in(self.effects) if not isinstance(e, Fixed)]:
            raise ValueError(
                "SpatialIVINLA takes only Fixed among its effects, since "
                f"{type(others[0]).__name__} needs a likelihood or more instruments. Use Fixed, or "
                "make columns by hand."
            )
        for name in ("coef_constraints", "precision_prior", "sigma_prior"):
            if getattr(self, name) is not None:
                raise ValueError(
                    f"SpatialIVINLA takes no {name}: its exogenous coefficients and sigma2 follow "
                    "from the endogenous ones by least squares. Leave it out."
                )
        if self._is_amount:
            raise ValueError("The amount of a hurdle needs a likelihood, so it has no instruments.")

    def _instruments(self, table: Table) -> Covariates:
        endogenous, given = (
            [table.position(column, name) for column in as_columns(getattr(self, name))]
            for name in ("endogenous", "instruments")
        )
        if both := [table.names[k] for k in endogenous if k in given]:
            raise ValueError(
                f"{listed(both)} is both endogenous and an instrument. An instrument must be "
                "uncorrelated with the errors, which an endogenous column is not. Choose another."
            )
        return Covariates.of(table, given)

    def _fitted_attributes(self, X: Any, y: Any, sample_weight: Any) -> dict[str, Any]:
        self._check_parts()
        tol, instruments = checked_tol(self.tol), self._instruments(table := Table(X))
        model, labels, attributes = self._assemble(X, y, sample_weight)
        chosen = labels.columns.covariates.named(table, self.endogenous, "endogenous")
        has_lag = bool(model.feedback)
        _check_numbers([labels.covariates[k] for k in chosen], len(instruments), has_lag)
        if not labels.covariates and not len(instruments):
            raise ValueError(
                "There are too few instruments: W y needs the lag of a covariate or of an "
                f"instrument, and the {table.width} feature(s) of X are neither. Add one."
            )
        given = instruments.read(table)[0], instruments.names(table.names)
        has_prior = self.coef_precision is not None
        problem = problem_of(model, chosen, *given, self.covariance, has_prior)
        drawn, engine = problem.sampled(tol), choose_engine(model, self._n_threads)
        fit = Fit(MomentPosterior(engine, problem.integral(drawn)), labels)
        for message in shortfalls(fit.integration().error, headline_rows(model), tol):
            warn(message, ConvergenceWarning)
        slopes = [labels.coefficients[k] for k in problem.endogenous]  # the columns, then lags
        names = ["W y"] * has_lag + slopes
        stages = np.column_stack(problem.moments.first_stage())
        df = max(len(problem.moments.products) - len(names), 0)
        statistic = problem.least_statistic(drawn) if df else 0.0
        test = Overidentification(statistic, df, float(stats.chi2.sf(statistic, df)))
        for message in _doubts(names, stages[:, 1], problem.widening(drawn), test):
            warn(message)
        first_stage = pd.DataFrame(stages, names, ["F", "conditional_F"]).loc[slopes[: len(chosen)]]
        found = {"first_stage_": first_stage, "overidentification_": test}
        return {**attributes, **fit.means(), **found, "_fit": fit}

    def _table(self, X: Any) -> Table:
        """A frame may lack the instruments."""
        if isinstance(X, pd.DataFrame) and hasattr(self, "feature_names_in_"):
            names, positions = list(self.feature_names_in_), self._fitted.labels.positions
            idle = {k if isinstance(k, str) else positions[k] for k in as_columns(self.instruments)}
            if list(X.columns) == [name for name in names if name not in idle]:
                X = X.reindex(columns=names)
        return super()._table(X)

    def _criteria(self) -> NoReturn:
        check_is_fitted(self)
        raise NoLikelihoodError(
            "SpatialIVINLA has no marginal likelihood, DIC, WAIC, LOO or PIT: its posterior comes "
            "from the instruments' moments, and not from a likelihood of y. Judge it by "
            "first_stage_ and overidentification_."
        )

    _pit = _criteria
    log_marginal_likelihood_ = property(_criteria, doc="There is none.")


def _check_numbers(endogenous: list[str], n_instruments: int, has_lag: bool) -> None:
    if len(endogenous) > _MOST_ENDOGENOUS:
        raise ValueError(
            f"SpatialIVINLA takes up to {_MOST_ENDOGENOUS} endogenous columns, since it integrates "
            f"over their slopes numerically; got {len(endogenous)}. Name fewer."
        )
    if not (endogenous or has_lag):
        raise ValueError(
            "Nothing in this model is endogenous. Name a column, or use SpatialLagXINLA."
        )
    if n_instruments < len(endogenous):
        raise ValueError(
            f"There are too few instruments: {n_instruments} for the {len(endogenous)} endogenous "
            f"column(s) {listed(endogenous)}. Name at least one for each in instruments=: a column "
            "of X that moves it, and has no other tie to y."
        )
