"""Fitting a list of candidates once each, and tabulating their criteria."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import ParameterGrid
from sklearn.utils import Tags, get_tags

from .._estimators.base import SpatialEstimator
from .._estimators.fit import Fit
from .._estimators.results import Results
from .._estimators.stored.storage import Stored
from .._hurdle import HurdleRegressor
from .._inputs.table import Column
from .._linalg.arrays import Array
from .._linalg.sharing import Store, sharing
from .._model.terms.autoregression import HEADLINE
from .._pipeline.nesting import last_step, reserved_columns
from .._pipeline.routing import fitted_clone, inheriting
from .._progress import progress
from .._usage import Usage, pooled, warn_of_ignored
from .._warnings import warn
from ._fixed_effects import DEPEND_ON_WIDTH, FixedEffects
from ._parallel import in_parallel

MODULE = "sklearn_spatial_bayes.model_selection"
# Each criterion's attribute, and the sign that makes higher better.
CRITERIA = {
    "marginal_likelihood": ("log_marginal_likelihood_", 1),
    "dic": ("dic_", -1),
    "waic": ("waic_", -1),
    "loo": ("loo_", 1),
}


def final_of(estimator: Any) -> SpatialEstimator:
    final = last_step(estimator)[0]
    if isinstance(final, HurdleRegressor):
        raise ValueError(
            "This needs a single model, and a HurdleRegressor has two. They are independent, so "
            "use it on each part, such as presence_ or amount_."
        )
    if not isinstance(final, SpatialEstimator):
        raise ValueError(
            "This needs one of the package's estimators, alone or at the end of a pipeline; "
            f"got {type(final).__name__}. Criteria compare only on one response, so transform y "
            "beforehand. Of an average, take one of its estimators_."
        )
    return final


def _scored(estimator: Any) -> Results:
    """The model inside a candidate. A hurdle has criteria too."""
    final = last_step(estimator)[0]
    return final if isinstance(final, HurdleRegressor) else final_of(estimator)


@dataclass(frozen=True)
class Outcome:
    estimator: Any = None
    criteria: dict[str, float] | None = None
    error: str | None = None
    usages: tuple[Usage, ...] = ()


@dataclass
class Names:
    """The names that any candidate has, however improbable it is."""

    covariates: list[str] = field(default_factory=list)
    nonlinear: list[str] = field(default_factory=list)  # have no impact to average
    others: list[str] = field(default_factory=list)
    hyperparameters: list[str] = field(default_factory=list)

    def add(self, fit: Fit) -> None:
        columns = fit.labels.columns
        sources = [*columns.numbers, *(grouping.column for grouping in columns.groupings)]
        effects = [int(k) for k in sources if isinstance(k, int | np.integer)]
        for known, names in (
            (self.nonlinear, [fit.labels.column_names[k] for k in effects]),
            (self.nonlinear, fit.labels.covariates[len(fit.labels.causes) :]),
            (self.covariates, fit.labels.covariates),
            (self.others, fit.labels.coefficients),
            (self.hyperparameters, fit.hyperparameters),
        ):
            known.extend([name for name in names if name not in known])

    def ordered(self) -> list[str]:
        first = ["intercept", *self.covariates, *self.others]
        last = [*HEADLINE, *self.hyperparameters]
        names = [name for name in first if name in self.others]
        return list(dict.fromkeys(names + [name for name in last if name in self.hyperparameters]))


def _try(candidate: Any, data: tuple[Any, Any, Any], store: Store, reraise: bool) -> Outcome:
    try:
        with sharing(store), pooled() as usages:
            fitted = fitted_clone(candidate, *data)
            final = _scored(fitted)
            criteria = {
                name: getattr(final, attribute) for name, (attribute, _) in CRITERIA.items()
            }
    except Exception as error:
        if reraise:
            raise
        return Outcome(error=f"{type(error).__name__}: {error}")
    return Outcome(fitted, criteria, usages=tuple(usages))


def require_same_data(first: str, second: str) -> None:
    if first != second:
        raise ValueError(
            "The models were fitted to different responses or rows (or weights, censoring, or "
            "a density beside a probability), so their criteria do not compare. Fit them "
            "all to the same y, or compare them by cross-validation."
        )


class Comparison(Stored, BaseEstimator):
    """What a search and an average share: the candidates, and one fit of each."""

    estimator: Any
    param_grid: Any
    model_prior: Callable[[dict[str, Any]], float] | None
    n_jobs: int | None
    verbose: int
    error_score: Any

    @property
    def _templates(self) -> list[Any]:
        return (
            list(self.estimator) if isinstance(self.estimator, list | tuple) else [self.estimator]
        )

    def _receiver(self, name: str) -> Any:
        return last_step(getattr(self, "best_estimator_", self._templates[0]))[0]

    def _candidates(self) -> list[tuple[dict[str, Any], Any]]:
        found = []
        for template in self._templates:
            for params in ParameterGrid(self.param_grid or {}):
                cloned = {
                    k: clone(v) if isinstance(v, BaseEstimator) else v for k, v in params.items()
                }
                listed = {} if template is self.estimator else {"estimator": template}
                found.append(({**listed, **params}, clone(template).set_params(**cloned)))
        if not found:
            raise ValueError("estimator is an empty list, so there is nothing to compare.")
        return found

    def _reserved_columns(self) -> list[Column]:
        return [
            column for _, candidate in self._candidates() for column in reserved_columns(candidate)
        ]

    def _priors(self, params: list[dict[str, Any]]) -> Array:
        if self.model_prior is not None and not callable(self.model_prior):
            raise ValueError(
                "model_prior must be a function from a dict of parameters to a weight."
            )
        weights = np.array(
            [1.0 if self.model_prior is None else self.model_prior(p) for p in params], dtype=float
        )
        if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
            raise ValueError(
                f"model_prior must give finite, non-negative weights, not all 0; got {weights}."
            )
        return weights / weights.sum()

    def _outcomes(
        self, candidates: list[Any], data: tuple[Any, Any, Any]
    ) -> Generator[tuple[int, Outcome], None, None]:
        """The candidate with the most neighbours goes first, and the rest share its work."""
        reraise = isinstance(self.error_score, str) and self.error_score == "raise"
        if not reraise and not isinstance(self.error_score, Real):
            raise ValueError(f"error_score must be 'raise' or a number; got {self.error_score!r}.")
        counts = [getattr(_scored(candidate), "n_neighbors", 0) for candidate in candidates]
        first = int(np.argmax([float(k) if isinstance(k, Real) else 0 for k in counts]))
        rest = [k for k in range(len(candidates)) if k != first]
        store: Store = {}
        with progress(self.verbose, type(self).__name__, "models", len(candidates)) as advance:
            yield first, _try(candidates[first], data, store, reraise)
            advance(1)
            tasks = ((candidates[k], data, store, reraise) for k in rest)
            with in_parallel(_try, tasks, self.n_jobs) as outcomes:
                for k, outcome in zip(rest, outcomes, strict=True):
                    yield k, outcome
                    advance(1)

    def _compare(
        self, data: tuple[Any, Any, Any], criterion: str, margin: float, instead: str
    ) -> tuple[pd.DataFrame, dict[int, Any], Names]:
        """The results, and the fitted candidates within ``margin`` of the best, best first.

        ``instead`` is the advice for a criterion that does not compare the candidates.
        """
        params, candidates = (list(part) for part in zip(*self._candidates(), strict=True))
        priors = self._priors(params)
        with np.errstate(divide="ignore"):
            log_priors = np.log(priors)
        rows: list[dict[str, Any]] = [{} for _ in params]
        kept: dict[int, Any] = {}
        terms, fixed = Names(), FixedEffects()
        usages: list[Usage] = []
        merits, fingerprint = np.full(len(params), -np.inf), None
        with closing(self._outcomes(candidates, data)) as outcomes:
            for k, outcome in outcomes:
                rows[k] = {
                    **(outcome.criteria or dict.fromkeys(CRITERIA, self.error_score)),
                    "error": outcome.error,
                }
                if outcome.criteria is None:
                    continue
                final = _scored(outcome.estimator)
                terms.add(final._fits[0])
                usages += outcome.usages
                if priors[k] > 0:
                    fixed.add(final)
                fingerprint = fingerprint or final._fingerprint
                require_same_data(fingerprint, final._fingerprint)
                merits[k] = CRITERIA[criterion][1] * outcome.criteria[criterion]
                if criterion == "marginal_likelihood" or priors[k] == 0:
                    merits[k] += log_priors[k]
                kept[k] = outcome.estimator
                kept = {j: kept[j] for j in kept if merits[j] >= merits.max() - margin}

        failures = [
            f"{p}: {row['error']}" for p, row in zip(params, rows, strict=True) if row["error"]
        ]
        report = "\n".join(failures[:5])
        if merits.max() == -np.inf:
            raise ValueError(f"All the candidates with a prior weight failed:\n{report}")
        warn_of_ignored(usages)
        if failures:
            warn(
                f"{len(failures)} of {len(params)} candidates failed, and are scored "
                f"{self.error_score}; results_['error'] has the causes.\n{report}",
                FitFailedWarning,
            )
        fixed.warn_of([criterion], instead)
        table = pd.DataFrame({"params": params})
        for name in dict.fromkeys(name for p in params for name in p):
            table[f"param_{name}"] = _column([p.get(name) for p in params])
        scores = pd.DataFrame(rows)
        evidence = np.where(scores["error"].isna(), scores["marginal_likelihood"], -np.inf)
        scores.insert(len(CRITERIA), "prior_probability", priors)
        scores.insert(len(CRITERIA) + 1, "probability", softmax(evidence + log_priors))
        if fixed.differ and criterion not in DEPEND_ON_WIDTH:
            scores["probability"] = np.nan  # it would mislead, and no warning has said so
        best_first = sorted(kept, key=lambda k: (-merits[k], k))
        return table.join(scores), {k: kept[k] for k in best_first}, terms

    def get_metadata_routing(self) -> Any:
        """Give this object's requests, and for those that are unset, its estimator's."""
        return inheriting(super().get_metadata_routing(), self._templates)

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self._templates[0])
        tags.estimator_type = inner.estimator_type
        tags.classifier_tags, tags.regressor_tags = inner.classifier_tags, inner.regressor_tags
        tags.target_tags, tags.input_tags = inner.target_tags, inner.input_tags
        return tags


def _column(values: list[Any]) -> pd.Series:
    """One cell for each value, even where a value is itself a sequence or a matrix."""
    cells = np.empty(len(values), dtype=object)
    for k, value in enumerate(values):
        cells[k] = value
    return pd.Series(cells, dtype=object).infer_objects()


def data_attributes(fitted: Any) -> dict[str, Any]:
    """What a fitted candidate says of X and y."""
    names = ("n_features_in_", "feature_names_in_", "classes_")
    return {name: getattr(fitted, name) for name in names if hasattr(fitted, name)}
