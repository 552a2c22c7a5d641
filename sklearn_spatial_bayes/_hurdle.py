"""Two independent models: of whether a response is positive, and of its amount if so."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone, is_classifier, is_regressor
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from ._estimators.base import SpatialEstimator, replace_fitted
from ._estimators.fit import Fit, fingerprint_of
from ._estimators.input_changes import Inputs
from ._estimators.integration import Integration
from ._estimators.parameters import public
from ._estimators.results import Results
from ._estimators.stored.storage import Stored
from ._inputs.response import read_numbers
from ._inputs.table import Column, Table
from ._linalg.arrays import Array
from ._model.description import Rows
from ._pipeline.nesting import inputs_at_last_step, last_step, models_in, reserved_columns
from ._pipeline.routing import fitted_clone
from ._posterior.changes import NO_CHANGE
from ._posterior.criteria import Criteria
from ._posterior.forecast import Forecast
from ._posterior.impacts import KINDS
from ._posterior.marginal import Marginal, PointMass
from ._posterior.products import HurdleForecast, product_impacts
from ._posterior.smoothing import ranked_mixture

PARTS = "presence", "amount"


def _split(y: Array, table: Table) -> tuple[Array, Array]:
    """The responses of the two parts."""
    if (bad := y < 0).any():
        raise ValueError(
            f"y is negative in {table.where(bad)}, and a hurdle takes zeros and positive amounts. "
            "If those are codes for missing values, replace them by NaN."
        )
    if not ((y == 0).any() and (y > 0).any()):
        raise ValueError(
            f"A hurdle needs zeros and positive responses, but y has {np.sum(y == 0)} and "
            f"{np.sum(y > 0)} of them in {table.n} sample(s). With no zeros, fit the amount alone."
        )
    return np.sign(y), np.where(y > 0, y, np.nan)


@public()
@dataclass(repr=False, eq=False)
class HurdleRegressor(RegressorMixin, Stored, Results, BaseEstimator):
    """A response with many zeros, as two models: whether it is positive, and how large if so.

    The rows of the summary start with ``presence:`` or ``amount:``. Predictions, impacts, draws and
    criteria are of y itself. Both parts are given all of X.

    Parameters
    ----------
    presence : classifier of this package, or a pipeline or search that ends in one
        The model of ``y > 0``.
    amount : regressor of this package, or a pipeline or search that ends in one
        The model of the positive responses. Rows with a zero stay on its map, as unknown
        responses. A family of counts is truncated at zero.

    Attributes
    ----------
    presence_, amount_ : estimator
        The fitted parts.
    log_marginal_likelihood_ : float
        The sum of theirs, which compares with that of a Tweedie or a zero-inflated model.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import HurdleRegressor, SpatialINLA, SpatialLogitINLA
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 1))
    >>> y = (rng.logistic(X[:, 0]) > 0) * rng.gamma(2, np.exp(X[:, 0] / 2))
    >>> amount = SpatialINLA(model="effects", family="gamma")
    >>> model = HurdleRegressor(SpatialLogitINLA(model="effects"), amount).fit(X, y)
    >>> list(model.summary().index)
    ['presence:intercept', 'presence:x0', 'amount:intercept', 'amount:x0', 'amount:dispersion']
    """

    presence: Any
    amount: Any

    if TYPE_CHECKING:
        presence_: ClassVar[Any]
        amount_: ClassVar[Any]

    score = Results.score

    def _reserved_columns(self) -> list[Column]:
        return reserved_columns(self.presence) + reserved_columns(self.amount)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit both parts.

        Parameters
        ----------
        X, y, sample_weight : array-like
            As in the parts' ``fit``. y is zero, positive or NaN.

        Returns
        -------
        self
            Fitted.
        """
        for name, suits in zip(PARTS, (is_classifier, is_regressor), strict=True):
            if not (models_in(part := getattr(self, name)) and suits(part)):
                raise ValueError(
                    f"{name} must be a {suits.__name__[3:]} of this package, such as "
                    f"{'SpatialLogitINLA' if name == 'presence' else 'SpatialINLA'}; got {part!r}."
                )
        table, amount = Table(X), clone(self.amount)
        # The mark passes to clones, so it reaches the fit inside any pipeline or search.
        for model in models_in(amount):
            model._is_amount = True
        pairs = zip((self.presence, amount), _split(read_numbers(y, table), table), strict=True)
        fitted = [fitted_clone(part, X, response, sample_weight) for part, response in pairs]
        finals = [last_step(part)[0] for part in fitted]
        if not all(
            isinstance(final, SpatialEstimator) and final._fitted.model.n == table.n
            for final in finals
        ):
            raise ValueError(
                "Each part of a hurdle must be one model of all the rows, so it can be neither an "
                "average nor a dynamic model. Choose among models by GridSearchIC."
            )
        if not finals[1]._is_amount:
            raise ValueError(
                "The amount's model came from a param_grid, where a hurdle cannot truncate it at "
                "zero. Give GridSearchIC the models as a list, in its first argument."
            )
        attributes = {"presence_": fitted[0], "amount_": fitted[1]}
        for name in ("n_features_in_", "feature_names_in_"):
            if hasattr(fitted[0], name):
                attributes[name] = getattr(fitted[0], name)
        replace_fitted(self, attributes)
        return self

    def _on_rows(self, X: Any = None) -> list[tuple[SpatialEstimator, Any]]:
        check_is_fitted(self)
        return [last_step(part, X) for part in (self.presence_, self.amount_)]

    @property
    def _parts(self) -> dict[str, SpatialEstimator]:
        return {name: final for name, (final, _) in zip(PARTS, self._on_rows(), strict=True)}

    def _part_of(self, name: Any) -> tuple[SpatialEstimator, str]:
        part, _, inner_name = str(name).partition(":")
        if part not in PARTS or not inner_name:
            raise ValueError(f"A hurdle's names start with 'presence:' or 'amount:'; got {name!r}.")
        return self._parts[part], inner_name

    @property
    def _fits(self) -> list[Fit]:
        return [final._fitted for final in self._parts.values()]

    @property
    def _fingerprint(self) -> str:
        presence, amount = (fit.model for fit in self._fits)
        y = np.where(amount.observed, amount.data.response, presence.data.response)
        is_density = amount.observed & amount.likelihood.is_density(y)
        return fingerprint_of(y, is_density, np.zeros(len(y)), presence.power)

    @property
    def log_marginal_likelihood_(self) -> float:
        """The sum of the two parts'."""
        return sum(final.log_marginal_likelihood_ for final in self._parts.values())

    @property
    def integration_(self) -> Integration:
        """The two parts' integrations, as one."""
        parts = [final.integration_ for final in self._parts.values()]
        errors = np.concatenate([part.error for part in parts])
        return Integration(
            "; ".join(dict.fromkeys(part.method for part in parts)),
            sum(part.n_evaluations for part in parts),
            pd.Series(errors, self._parameter_names(), name="error"),
        )

    def effect(self, column: str) -> pd.DataFrame:
        """Summarise an effect of one part.

        Parameters
        ----------
        column : str
            The part and the effect's name, such as ``"amount:site"``.

        Returns
        -------
        DataFrame
            As from that part's ``effect``.
        """
        final, name = self._part_of(column)
        return final.effect(name)

    def _parameter_names(self) -> list[str]:
        return [
            f"{k}:{name}" for k, final in self._parts.items() for name in final._parameter_names()
        ]

    def _marginal(self, name: str) -> Marginal:
        final, inner_name = self._part_of(name)
        return final._marginal(inner_name)

    def _combination(self, terms: Mapping[Any, float]) -> Marginal:
        found = [(*self._part_of(name), factor) for name, factor in terms.items()]
        if len({id(final) for final, _, _ in found}) != 1:
            raise ValueError(
                "A linear combination takes the coefficients of one part of a hurdle, since the "
                "two are on different scales. For any other function, use sample_posterior."
            )
        return found[0][0]._combination({name: factor for _, name, factor in found})

    def _draws(self, count: int, generator: np.random.Generator) -> pd.DataFrame:
        parts = self._parts.items()
        return pd.concat(
            [final._draws(count, generator).add_prefix(f"{k}:") for k, final in parts], axis=1
        )

    def _generator(self, random_state: Any) -> np.random.Generator:
        return self._parts["presence"]._generator(random_state)

    def _criteria(self) -> Criteria:
        first, second = (final._criteria() for final in self._parts.values())
        names = "log_cpo", "log_mean", "mean_log", "variance_log"
        sums = (getattr(first, name) + np.nan_to_num(getattr(second, name)) for name in names)
        return Criteria(first.dic + second.dic, *sums)

    def _pit(self) -> Array:
        presence, amount = self._parts.values()
        chance, within = presence.cpo_, amount._pit()
        return np.where(np.isnan(within), chance, 1 - chance * (1 - within))

    def _forecast(self, X: Any, kind: str, spread: bool = True, of: str = "response") -> Forecast:
        first, second = (
            final._forecast(rows, kind, spread, of) for final, rows in self._on_rows(X)
        )
        return HurdleForecast(second.parts, presence=first)

    def _simulate(
        self, X: Any, count: int, kind: str, of: str, generator: np.random.Generator
    ) -> Array:
        parts = self._on_rows(X)
        first, second = (final._simulate(rows, count, kind, of, generator) for final, rows in parts)
        return first * second

    def _impact_labels(self) -> None:
        return None

    def _impacts(self, inputs: Inputs | None) -> tuple[list[str], Array, Array]:
        """The covariates of either part, and the two results of ``product_impacts`` for them."""
        pairs = zip(self._parts.values(), (self.presence_, self.amount_), strict=True)
        first, second = (final._changes(inputs_at_last_step(part, inputs)) for final, part in pairs)
        names, fits = list(first | second), self._fits
        for fit in fits:
            fit.warn_of_tails()
        changes = [(first.get(name, NO_CHANGE), second.get(name, NO_CHANGE)) for name in names]
        return names, *product_impacts(fits[0].posterior, fits[1].posterior, changes)

    def _impact_marginals(
        self, lasting: bool = False, inputs: Inputs | None = None
    ) -> dict[tuple[Any, ...], Marginal]:
        names, draws, _ = self._impacts(inputs)
        weights = np.full(draws.shape[1], 1 / draws.shape[1])
        return {
            (kind, name): ranked_mixture(weights, values)
            if np.ptp(values)
            else PointMass(values[0])
            for kind, part in zip(KINDS, draws, strict=True)
            for name, values in zip(names, part.T, strict=True)
        }

    def _region_impacts(self, lasting: bool, inputs: Inputs | None) -> pd.DataFrame:
        names, _, means = self._impacts(inputs)
        rows = self._fits[0].labels.rows
        return pd.DataFrame(means.reshape(len(rows), -1), rows, self._impact_index(names))

    def _slope_names(self) -> dict[str, bool]:
        found = {k: final._slope_names() for k, final in self._parts.items()}
        return {f"{k}:{name}": varies[name] for k, varies in found.items() for name in varies}

    def _slope(self, name: str) -> Marginal:
        final, inner_name = self._part_of(name)
        return final._slope(inner_name)

    def _local_slopes(self, X: Any, names: list[str]) -> list[Forecast]:
        found = []
        for part, (final, rows) in zip(PARTS, self._on_rows(X), strict=True):
            of_part = [name.partition(":")[2] for name in names if name.startswith(f"{part}:")]
            found += final._local_slopes(rows, of_part)
        return found

    def _benchmarked(self, X: Any, groups: Rows, totals: Array) -> NoReturn:
        raise ValueError(
            "A total ties a hurdle's two independent parts together, so it cannot be benchmarked. "
            "Fit family='tweedie' or families.ZeroInflated, which can."
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        if hasattr(self.presence, "__sklearn_tags__"):
            tags.input_tags = get_tags(self.presence).input_tags
        return tags
