"""The fit routine that all estimators share, and their fitted results."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from .._inference.driver import integrate
from .._inference.integration.accuracy import headline_rows
from .._inputs.choices import check_choice
from .._inputs.graphs.graph_map import GraphMap, check_stripped
from .._inputs.response import read_sample_weight
from .._inputs.table import Column, Table, as_columns, listed
from .._linalg.arrays import Array
from .._linalg.patterns import Sparse
from .._linalg.threads import serial_blas
from .._model.description import Rows
from .._model.latent import Model
from .._posterior import cautions, prediction
from .._posterior.benchmarking import benchmarked
from .._posterior.changes import Change
from .._posterior.criteria import Criteria
from .._posterior.draws import reported_draws
from .._posterior.effect_levels import slope_components
from .._posterior.forecast import Forecast, components
from .._posterior.impacts import KINDS, Impacts
from .._posterior.marginal import Marginal
from .._posterior.posterior import Posterior
from .._posterior.simulation import simulate, simulate_totals
from .._progress import progress
from .._usage import Usage, warn_of_ignored, watched
from .._warnings import warn
from ..families._family import Family
from ..families._truncated import truncated
from .assembly import assemble
from .fit import Fit
from .forms import Choices, check_parts
from .input_changes import InputChanges, Inputs
from .integration import Integration, checked_tol, shortfalls
from .labels import Labels, combination_row
from .parameters import Parameters
from .predictions import known_rows
from .results import Results
from .stored.storage import Stored


@dataclass(kw_only=True, repr=False, eq=False)
class SpatialEstimator(Stored, Results, Parameters):
    _has_likelihood = Posterior.has_likelihood  # for those who ask before the fit

    @abstractmethod
    def _choices(self) -> Choices: ...

    @abstractmethod
    def _family(self) -> Family: ...

    def _columns_set_aside(self) -> list[Column]:
        return super()._columns_set_aside() + as_columns(self._family().size_column)

    def _assemble(self, X: Any, y: Any, sample_weight: Any) -> tuple[Model, Labels, dict[str, Any]]:
        family, choices, table = self._family(), self._choices(), Table(X)
        likelihood = truncated(family.likelihood()) if self._is_amount else family.likelihood()
        if table.n < 2:
            raise ValueError("X has 1 sample, and a spatial model needs at least 2.")
        if choices.form.structure is None and table.frame is None:
            check_array(table.array, dtype=None, ensure_all_finite=False)  # it needs a column
        elif choices.form.structure is not None and self.weights is None:
            table.require_columns()
        response, attributes = family.read(y, table)
        weight = read_sample_weight(sample_weight, table)
        labelled = response.copy()
        response[weight == 0], weight[weight == 0] = np.nan, 1.0
        known_rows(response)  # refuses a y with none
        family.check(response, weight, table)
        likelihood = likelihood.suited_to(labelled if "classes_" in attributes else response)
        check_parts(choices, likelihood, response)
        attributes["n_features_in_"] = table.width
        if table.width:
            validate_data(scratch := BaseEstimator(), X, skip_check_array=True)
            attributes |= vars(scratch)
        model, labels = assemble(self, choices, family, likelihood, table, response, weight)
        by_position = table.index is None and self.region is None
        if by_position and isinstance(labels.location, GraphMap) and isinstance(y, pd.Series):
            check_stripped(labels.location.graph, y.index)
        return model, labels, attributes

    @serial_blas()
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Compute the posterior.

        Parameters
        ----------
        X : DataFrame, GeoDataFrame or array of shape (n_rows, n_columns)
            The covariates, with the columns that say where each row is.
        y : array-like of shape (n_rows,)
            The responses. A region with NaN stays in the graph, and is integrated over.
        sample_weight : array-like of shape (n_rows,), optional
            Multiplies the precision of a row's error in Gaussian and Tobit models, and
            its log-likelihood in the others. 0 means an unknown response.

        Returns
        -------
        self
            Fitted. If this call fails, the estimator is as it was before.
        """
        usage = Usage()
        attributes = watched(self, usage)._fitted_attributes(X, y, sample_weight)
        warn_of_ignored([usage])
        replace_fitted(self, attributes)
        return self

    def _fitted_attributes(self, X: Any, y: Any, sample_weight: Any) -> dict[str, Any]:
        tol = checked_tol(self.tol)
        model, labels, attributes = self._assemble(X, y, sample_weight)
        with progress(self.verbose, type(self).__name__, "nodes") as advance:
            posterior = Posterior(*integrate(model, tol, self._n_threads, advance))
        fit = Fit(posterior, labels)
        missed = shortfalls(fit.integration().error, headline_rows(model), tol)
        for message in (*cautions.convergence(posterior), *missed):
            warn(message, ConvergenceWarning)
        for message in cautions.doubts(posterior, labels.coefficients):
            warn(message)
        return {**attributes, **fit.means(), "_fit": fit}

    @property
    def _n_threads(self) -> int:
        return 1 if self.n_jobs is None else effective_n_jobs(self.n_jobs)

    @property
    def _fitted(self) -> Fit:
        check_is_fitted(self)
        fit: Fit = self.__dict__["_fit"]
        # n_jobs may have been changed since the fit, or mean another number on this machine.
        fit.posterior.engine.n_threads = self._n_threads
        return fit

    @property
    def _fits(self) -> list[Fit]:
        return [self._fitted]

    @cached_property
    def log_marginal_likelihood_(self) -> float:
        """Fully normalised. On a large graph, the first use can take a factorisation."""
        return self._fitted.log_evidence()

    @property
    def weights_(self) -> Sparse:
        """The sparse weights as used, in the order of the fitted rows."""
        return self._fitted.weights()

    @property
    def integration_(self) -> Integration:
        """The ``method``, ``n_evaluations`` and ``error`` of the integration."""
        return self._fitted.integration()

    def _criteria(self) -> Criteria:
        return self._fitted.criteria

    def _pit(self) -> Array:
        return self._fitted.pit.copy()

    @serial_blas()
    def effect(self, column: Any = None) -> pd.DataFrame:
        """Summarise a fitted curve, or the levels of a group effect.

        Parameters
        ----------
        column : str or int, optional
            The effect's column; group effects on one column are added up. None is the
            effect of ``IID()``, ``"spatial"`` the structured part of a BYM model, and
            ``"<column>:<by>"`` what each group adds to a varying slope. An ``Uncertain`` column
            gives its true values.

        Returns
        -------
        DataFrame
            A row for each knot or level, with the columns of :meth:`summary`.
        """
        return self._fitted.effects.table(column)

    def _parameter_names(self) -> list[str]:
        return [*self._fitted.labels.coefficients, *self._fitted.hyperparameters]

    def _marginal(self, name: str) -> Marginal:
        if name in self._fitted.hyperparameters:
            marginal = self._fitted.posterior.reported(name)
            _warn_of_far_tails("", [name] if cautions.has_far_tail(marginal) else [])
            return marginal
        return self._combination({name: 1.0})

    def _combination(self, terms: Mapping[Any, float]) -> Marginal:
        labels = self._fitted.labels
        row = combination_row(terms, labels.coefficients, labels.positions, "linear_combination")
        return self._fitted.posterior.combination(row)

    def _impact_labels(self) -> Any:
        return None

    def _changes(self, inputs: Inputs | None) -> dict[str, Change]:
        fit = self._fitted
        if inputs is None:
            return fit.changes()
        found = InputChanges(inputs, fit.labels, fit.model.data.features.covariates, self._table)
        return found.of(self._reserved_columns())

    def _impacts(self, lasting: bool, inputs: Inputs | None) -> tuple[list[str], list[Impacts]]:
        fit, labels = self._fitted, self._impact_labels()
        changes = None if inputs is None else self._changes(inputs)
        each = [None] if labels is None else range(len(labels))
        names = fit.labels.causes if changes is None else list(changes)
        return names, [fit.impacts(lasting, label, changes) for label in each]

    def _averages(self, names: list[str], parts: list[Impacts]) -> dict[tuple[Any, ...], Marginal]:
        cells = np.ndindex(len(KINDS), len(names), len(parts))
        marginals = (parts[label].averages[kind][k] for kind, k, label in cells)
        found = dict(zip(self._impact_index(names), marginals, strict=True))
        far = [key[1] for key, marginal in found.items() if cautions.has_far_tail(marginal)]
        _warn_of_far_tails("the impacts of ", list(dict.fromkeys(far)))
        return found

    def _impact_marginals(
        self, lasting: bool = False, inputs: Inputs | None = None
    ) -> dict[tuple[Any, ...], Marginal]:
        names, parts = self._impacts(lasting, inputs)
        self._fitted.warn_of_tails()
        return self._averages(names, parts)

    def _region_impacts(self, lasting: bool, inputs: Inputs | None) -> pd.DataFrame:
        fit, (names, parts) = self._fitted, self._impacts(lasting, inputs)
        fit.warn_of_tails()
        if fit.model.likelihood.exponential or lasting:
            self._averages(names, parts)  # they show whether a far tail decides the means
        means = np.stack([part.per_region() for part in parts], axis=-1)
        return pd.DataFrame(
            means.reshape(fit.model.n, -1), fit.labels.rows, self._impact_index(names)
        )

    def _draws(self, count: int, generator: np.random.Generator) -> pd.DataFrame:
        draws = reported_draws(self._fitted.posterior, count, generator)
        return pd.DataFrame(draws, columns=self._parameter_names())

    def _table(self, X: Any) -> Table:
        fit, table = self._fitted, Table(X)
        if table.width or fit.labels.column_names:
            validate_data(self, X, reset=False, skip_check_array=True)
        if table.frame is not None and not table.named and not hasattr(self, "feature_names_in_"):
            fitted = list(fit.labels.column_names)
            if table.names != fitted and sorted(table.names) == sorted(fitted):
                raise ValueError("The columns of X must be in the same order as they were in fit.")
        if (position := fit.labels.columns.exposure) is not None:
            self._family().check_sizes(table, position)
        return table

    def _forecast(self, X: Any, kind: str, spread: bool = True, of: str = "response") -> Forecast:
        check_choice(kind, prediction.KINDS, "kind")
        fit, table = self._fitted, self._table(X)
        requests = fit.requests(table)
        if kind == "reduced_form":
            fit.warn_of_tails(spread)
        return Forecast([components(fit.posterior, requests, kind, spread, of, table.n)])

    def _simulate(
        self, X: Any, count: int, kind: str, of: str, generator: np.random.Generator
    ) -> Array:
        check_choice(kind, prediction.KINDS, "kind")
        fit, table = self._fitted, self._table(X)
        return simulate(fit.posterior, fit.requests(table), kind, of, (count, table.n), generator)

    def _totals(
        self, X: Any, sums: Sparse, count: int, kind: str, of: str, generator: np.random.Generator
    ) -> tuple[Array, Array]:
        check_choice(kind, prediction.KINDS, "kind")
        fit = self._fitted
        requests = fit.requests(fit.predictable(self._table(X)))
        return simulate_totals(fit.posterior, requests, kind, of, sums, count, generator)

    def _slope_names(self) -> dict[str, bool]:
        labels = self._fitted.labels
        varying = {*self._fitted.model.varying, *np.ravel(labels.columns.products)}
        return {name: k in varying for k, name in enumerate(labels.causes)}

    def _slope(self, name: str) -> Marginal:
        labels, start = self._fitted.labels, int(self._fitted.model.specification.basis.intercept)
        return self._marginal(labels.coefficients[start + labels.covariates.index(name)])

    def _local_slopes(self, X: Any, names: list[str]) -> list[Forecast]:
        fit = self._fitted
        if not names:
            self._table(X)
            return []
        query = fit.query(fit.predictable(self._table(X)))
        changes = fit.changes(query.features)
        parts = slope_components(fit.posterior, query, [changes[name] for name in names])
        return [Forecast([part]) for part in parts]

    def _benchmarked(self, X: Any, groups: Rows, totals: Array) -> tuple[Array, float]:
        fit = self._fitted
        requests = fit.requests(fit.predictable(self._table(X)))
        return benchmarked(fit.posterior, requests, groups, totals)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _warn_of_far_tails(what: str, names: list[str]) -> None:
    if names:
        warn(
            f"A far tail of the posterior decides the mean and the sd of {what}{listed(names)}. "
            "Report the median and the quantiles instead."
        )


def replace_fitted(estimator: BaseEstimator, attributes: dict[str, Any]) -> None:
    """Swap in a whole fit at once, dropping what only the previous one had."""
    for name in [name for name in vars(estimator) if name.endswith("_")]:
        delattr(estimator, name)
    vars(estimator).update(attributes)
