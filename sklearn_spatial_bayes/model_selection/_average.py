"""Bayesian model averaging: the mixture of the candidates' whole posteriors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax
from sklearn.base import is_classifier
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import SpatialEstimator, replace_fitted
from .._estimators.classifiers import Classifier
from .._estimators.fit import Fit
from .._estimators.input_changes import Inputs
from .._estimators.integration import Integration
from .._estimators.labels import combination_row
from .._estimators.parameters import public
from .._estimators.predictions import linked
from .._estimators.results import Results
from .._inputs.table import Table
from .._linalg.arrays import Array
from .._model.description import Rows
from .._model.likelihoods import Gaussian
from .._model.terms.autoregression import HEADLINE, NAMES
from .._pipeline.forwarding import forwarding
from .._pipeline.nesting import inputs_at_last_step, last_step
from .._posterior.criteria import Criteria, mixed_criteria
from .._posterior.forecast import Components, Forecast, reweighted
from .._posterior.marginal import Averaged, Marginal, PointMass
from ._candidates import MODULE, Comparison, data_attributes, final_of

# A model this much less probable than the best, in logs, changes no digit that matters.
_NEGLIGIBLE = 20.0


@public(MODULE)
@forwarding()
@dataclass(repr=False, eq=False)
class ModelAverage(Results, Comparison):
    """Mix the posteriors of several models by their posterior probabilities.

    Summaries, draws, impacts and predictions include the variance between the models. A
    term that a model lacks is zero in it. ``dic_`` is the weighted mean of the models'.

    Predictions weigh the models by all the responses, a fitted row's own too. ``loo_``,
    ``cpo_`` and ``pit_`` also leave each response out of those weights.

    Parameters
    ----------
    estimator : estimator, pipeline that ends in one, or list of them
        Each is tried with every point of the grid.
    param_grid : dict or list of dicts, optional
        As in ``GridSearchCV``.
    model_prior : callable, optional
        Maps a dict of parameters to a prior weight; by default all are equal.
    n_jobs : int, optional
        Candidates that joblib fits at once.
    verbose : int, default=0
        Whether to show a progress bar.
    error_score : float or "raise", default=nan
        The score of a candidate that fails. It has probability 0.

    Attributes
    ----------
    results_ : DataFrame
        As in :class:`GridSearchIC`.
    estimators_ : dict
        The fitted candidates by their row in ``results_``, but for negligible ones.
    coef_, lag_coef_ : ndarray
        Posterior means, where every candidate's final step has the columns of X.
    intercept_, rho_, lambda_, tau_, eta_, sigma2_ : float
        Posterior means, where any candidate has them.
    log_marginal_likelihood_ : float
        Of the mixture.

    Examples
    --------
    >>> from sklearn_spatial_bayes import ModelAverage, SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> X = boston.data.join(boston.frame[["LON", "LAT"]])
    >>> model = SpatialLagINLA(coords=["LON", "LAT"], metric="haversine")
    >>> average = ModelAverage(model, {"n_neighbors": [4, 5, 6]}).fit(X, boston.target)
    >>> average.marginal("rho").cdf(0) < 1e-6
    np.True_
    """

    estimator: Any
    param_grid: Any = None
    model_prior: Any = None
    n_jobs: int | None = None
    verbose: int = 0
    error_score: Any = np.nan

    if TYPE_CHECKING:
        results_: ClassVar[pd.DataFrame]
        estimators_: ClassVar[dict[int, Any]]
        _names: ClassVar[list[str]]
        _covariates: ClassVar[list[str]]

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit every candidate, and weigh them.

        Parameters
        ----------
        X, y, sample_weight : array-like
            As in the estimator's ``fit``.

        Returns
        -------
        self
            Fitted.
        """
        for _, candidate in self._candidates():
            final_of(candidate)  # it refuses a hurdle, which a search would take
        instead = (
            "Choose the Fixed effects first, by GridSearchIC with criterion='loo', or average "
            "over IID effects in their place."
        )
        results, kept, terms = self._compare(
            (X, y, sample_weight), "marginal_likelihood", _NEGLIGIBLE, instead
        )
        finals = [final_of(fitted) for fitted in kept.values()]
        scored = results[results["error"].isna()]
        priors = scored["prior_probability"] / scored["prior_probability"].sum()
        attributes = {
            "results_": results,
            "estimators_": kept,
            "log_marginal_likelihood_": float(logsumexp(scored["marginal_likelihood"], b=priors)),
            "_names": terms.ordered(),
            "_covariates": [name for name in terms.covariates if name not in terms.nonlinear],
        }
        means = [f"{name}_" for name in HEADLINE if name in terms.hyperparameters]
        means += ["intercept_"] * ("intercept" in terms.others)
        columns = tuple(Table(X).names)
        if all(final._fitted.labels.column_names == columns for final in finals):
            means += ["coef_", "lag_coef_"]
        weights = results["probability"][list(kept)].to_numpy()
        attributes["intercept_"] = 0.0
        for name in means:
            values = [getattr(final, name, 0.0) for final in finals]
            attributes[name] = np.average(values, axis=0, weights=weights)
        replace_fitted(self, attributes | data_attributes(next(iter(kept.values()))))
        return self

    def _forward(self, name: str, /, *args: Any, **params: Any) -> Any:
        check_is_fitted(self)
        raise ValueError(
            f"{name} describes one model, and an average holds several. Call it on one of the "
            "values of estimators_; the first is the most probable."
        )

    @property
    def _weights(self) -> Array:
        check_is_fitted(self)
        weights = self.results_["probability"][list(self.estimators_)].to_numpy()
        return weights / weights.sum()

    @property
    def _finals(self) -> list[SpatialEstimator]:
        check_is_fitted(self)
        return [final_of(fitted) for fitted in self.estimators_.values()]

    @property
    def _fits(self) -> list[Fit]:
        return self._finals[0]._fits

    def _on_rows(self, X: Any) -> list[tuple[SpatialEstimator, Any]]:
        check_is_fitted(self)
        return [last_step(fitted, X) for fitted in self.estimators_.values()]

    def _mixed(self, part: Callable[[SpatialEstimator], Marginal | None]) -> Marginal:
        return Averaged([part(final) or PointMass(0.0) for final in self._finals], self._weights)

    @property
    def integration_(self) -> Integration:
        """The candidates' integrations, with each error weighted by its model's probability."""
        parts = [final.integration_ for final in self._finals]
        errors = [part.error.reindex(self._names, fill_value=0.0) for part in parts]
        return Integration(
            "; ".join(dict.fromkeys(part.method for part in parts)),
            sum(part.n_evaluations for part in parts),
            pd.Series(self._weights @ np.array(errors), self._names, name="error"),
        )

    def _criteria(self) -> Criteria:
        return mixed_criteria([final._criteria() for final in self._finals], self._weights)

    def _pit(self) -> Array:
        log_cpo = np.array([final._criteria().log_cpo for final in self._finals])
        weights = reweighted(self._weights, np.nan_to_num(log_cpo))
        return (weights * [final._pit() for final in self._finals]).sum(axis=0)

    def _parameter_names(self) -> list[str]:
        check_is_fitted(self)
        return self._names

    def _marginal(self, name: str) -> Marginal:
        return self._mixed(
            lambda final: final._marginal(name) if name in final._parameter_names() else None
        )

    def _combination(self, terms: Mapping[Any, float]) -> Marginal:
        varying = {name for final in self._finals for name in final._fitted.hyperparameters}
        names = [name for name in self._names if name not in varying.union(NAMES)]
        row = combination_row(
            terms, names, self._finals[0]._fitted.labels.positions, "linear_combination"
        )
        factors = dict(zip(names, row, strict=True))

        def part(final: SpatialEstimator) -> Marginal | None:
            present = {name: factors[name] for name in final._fitted.labels.coefficients}
            return final._combination(present) if present else None

        return self._mixed(part)

    def _impact_labels(self) -> Any:
        first, *others = (final._impact_labels() for final in self._finals)
        if any(labels != first for labels in others):
            raise ValueError(
                "An ordered probit has impacts on each label and the other models do not, so "
                "they have no average. Use one class of estimator for all the candidates."
            )
        return first

    def _on_inputs(self, inputs: Inputs | None) -> list[tuple[SpatialEstimator, Inputs | None]]:
        check_is_fitted(self)
        candidates = self.estimators_.values()
        return [(final_of(fitted), inputs_at_last_step(fitted, inputs)) for fitted in candidates]

    def _index_of(self, parts: list[Any], inputs: Inputs | None) -> pd.MultiIndex:
        """The index of the average's impacts. ``parts`` hold the keys of each model's."""
        names = list(dict.fromkeys(key[1] for part in parts for key in part))
        return self._impact_index(self._covariates if inputs is None else names)

    def _impact_marginals(
        self, lasting: bool = False, inputs: Inputs | None = None
    ) -> dict[tuple[Any, ...], Marginal]:
        parts = [
            final._impact_marginals(lasting, inner) for final, inner in self._on_inputs(inputs)
        ]
        return {
            key: Averaged([part.get(key, PointMass(0.0)) for part in parts], self._weights)
            for key in self._index_of(parts, inputs)
        }

    def _region_impacts(self, lasting: bool, inputs: Inputs | None) -> pd.DataFrame:
        tables = [final._region_impacts(lasting, inner) for final, inner in self._on_inputs(inputs)]
        columns = self._index_of(tables, inputs)
        values = [table.reindex(columns=columns, fill_value=0.0) for table in tables]
        return pd.DataFrame(
            np.average(values, axis=0, weights=self._weights), tables[0].index, columns
        )

    def _generator(self, random_state: Any) -> np.random.Generator:
        return self._finals[0]._generator(random_state)

    def _draws(self, count: int, generator: np.random.Generator) -> pd.DataFrame:
        counts = generator.multinomial(count, self._weights)
        parts = [
            final._draws(size, generator).reindex(columns=self._names, fill_value=0.0)
            for final, size in zip(self._finals, counts, strict=True)
            if size
        ]
        return pd.concat(parts).iloc[generator.permutation(count)].reset_index(drop=True)

    def _forecast(self, X: Any, kind: str, spread: bool = True, of: str = "response") -> Forecast:
        parts = [
            final._forecast(rows, kind, spread, of).parts[0] for final, rows in self._on_rows(X)
        ]
        return Forecast(parts, list(self._weights))

    def _simulate(
        self, X: Any, count: int, kind: str, of: str, generator: np.random.Generator
    ) -> Array:
        counts = generator.multinomial(count, self._weights)
        parts = [
            final._simulate(rows, size, kind, of, generator)
            for (final, rows), size in zip(self._on_rows(X), counts, strict=True)
            if size
        ]
        return generator.permutation(np.vstack(parts))

    def _slope_names(self) -> dict[str, bool]:
        found = [final._slope_names() for final in self._finals]
        return {name: any(varies.get(name) for varies in found) for name in self._covariates}

    def _slope(self, name: str) -> Marginal:
        return self._mixed(
            lambda final: final._slope(name) if name in final._slope_names() else None
        )

    def _local_slopes(self, X: Any, names: list[str]) -> list[Forecast]:
        ones, found = np.ones((1, Table(X).n)), []
        absent = Components(Gaussian(), ones, ones, 0 * ones, 1e-300 * ones)
        for final, rows in self._on_rows(X):
            present = [name for name in names if name in final._slope_names()]
            parts = (forecast.parts[0] for forecast in final._local_slopes(rows, present))
            found.append(dict(zip(present, parts, strict=True)))
        return [
            Forecast([slopes.get(name, absent) for slopes in found], list(self._weights))
            for name in names
        ]

    def _benchmarked(self, X: Any, groups: Rows, totals: Array) -> tuple[Array, float]:
        parts = [final._benchmarked(rows, groups, totals) for final, rows in self._on_rows(X)]
        log_weights = np.log(self._weights) + [density for _, density in parts]
        predictions = [prediction for prediction, _ in parts]
        return softmax(log_weights) @ predictions, logsumexp(log_weights)

    predict_proba = available_if(is_classifier)(Classifier.predict_proba)

    @available_if(lambda self: hasattr(self._receiver("decision_function"), "decision_function"))
    def decision_function(self, X: Any, kind: str = "conditional") -> Array:
        """Give the second label's probability, on the scale of the most probable model's link."""
        return linked(self._finals[0]._fitted.model.likelihood, self._probabilities(X, kind))
