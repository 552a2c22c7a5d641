"""Choosing one model by an information criterion."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import replace_fitted
from .._estimators.parameters import public
from .._estimators.terms import check_choice
from .._pipeline.nesting import last_step, on_last_step
from ._candidates import CRITERIA, MODULE, Comparison, described


def _delegated(name: str, takes_rows: bool = True) -> Any:
    def is_available(self: "GridSearchIC") -> bool:
        return hasattr(last_step(getattr(self, "best_estimator_", self._templates[0]))[0], name)

    def on_rows(self: "GridSearchIC", X: Any, *args: Any, **params: Any) -> Any:
        check_is_fitted(self)
        return on_last_step(self, name, X, *args, **params)

    def plain(self: "GridSearchIC", *args: Any, **params: Any) -> Any:
        check_is_fitted(self)
        return getattr(last_step(self)[0], name)(*args, **params)

    method: Any = on_rows if takes_rows else plain
    method.__name__, method.__doc__ = name, f"Call ``{name}`` on the best model."
    return available_if(is_available)(method)


@public(MODULE)
@dataclass(repr=False, eq=False)
class GridSearchIC(Comparison):
    """Search like ``GridSearchCV``, but fit each candidate once and score it by a criterion.

    Parameters
    ----------
    estimator : estimator, pipeline that ends in one, or list of them
        Each is tried with every point of the grid.
    param_grid : dict or list of dicts, optional
        As in ``GridSearchCV``.
    criterion : {"marginal_likelihood", "dic", "waic", "loo"}, default="marginal_likelihood"
        The first picks the model of highest posterior probability.
    model_prior : callable, optional
        Maps a dict of parameters to a prior weight; by default all are equal. For a list
        of estimators, the dict has the key ``"estimator"``.
    n_jobs : int, optional
        Candidates that joblib fits at once.
    verbose : int, default=0
        Whether to show a progress bar.
    error_score : float or "raise", default=nan
        The score of a candidate that fails. It is never the best.

    Attributes
    ----------
    results_ : DataFrame
        A row for each candidate: ``params``, ``param_<name>``, ``marginal_likelihood`` (its
        log), ``dic``, ``waic``, ``loo``, ``prior_probability``, ``probability`` and ``error``.
    best_estimator_ : estimator
        Fitted.
    best_params_ : dict
        Its parameters.
    best_score_ : float
        Its criterion, as in ``results_``.
    best_index_ : int
        Its row in ``results_``.

    Examples
    --------
    >>> from sklearn_spatial_bayes import GridSearchIC, SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> X = boston.data.join(boston.frame[["LON", "LAT"]])
    >>> model = SpatialLagINLA(coords=["LON", "LAT"], metric="haversine")
    >>> GridSearchIC(model, {"n_neighbors": [1, 5, 25]}).fit(X, boston.target).best_params_
    {'n_neighbors': 5}
    """

    estimator: Any
    param_grid: Any = None
    criterion: str = "marginal_likelihood"
    model_prior: Any = None
    n_jobs: int | None = None
    verbose: int = 0
    error_score: Any = np.nan

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit every candidate, and keep the best.

        Parameters
        ----------
        X, y, sample_weight : array-like
            As in the estimator's ``fit``.

        Returns
        -------
        self
            Fitted.
        """
        check_choice(self.criterion, CRITERIA, "criterion")
        results, kept, _ = self._compare((X, y, sample_weight), self.criterion, 0.0)
        index, best = next(iter(kept.items()))
        attributes = {
            "results_": results,
            "best_index_": index,
            "best_estimator_": best,
            "best_params_": results["params"][index],
            "best_score_": float(results[self.criterion][index]),
        }
        replace_fitted(self, attributes | described(best))
        return self

    predict = _delegated("predict")
    predict_proba = _delegated("predict_proba")
    predict_interval = _delegated("predict_interval")
    predict_benchmarked = _delegated("predict_benchmarked")
    decision_function = _delegated("decision_function")
    score = _delegated("score")
    summary = _delegated("summary", False)
    impacts = _delegated("impacts", False)
    marginal = _delegated("marginal", False)
    linear_combination = _delegated("linear_combination", False)
    sample_posterior = _delegated("sample_posterior", False)
    effect = _delegated("effect", False)
    to_arviz = _delegated("to_arviz", False)
