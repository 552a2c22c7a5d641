"""Choosing one model by an information criterion."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import replace_fitted
from .._estimators.parameters import public
from .._inputs.choices import check_choice
from .._pipeline.forwarding import forwarding, on_last_step
from ._candidates import CRITERIA, MODULE, Comparison, data_attributes


@public(MODULE)
@forwarding()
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
        By ``"loo"`` or ``"waic"`` across different ``Fixed`` effects, ``probability`` is NaN.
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
        instead = "Use criterion='loo' or criterion='waic'."
        results, kept, _ = self._compare((X, y, sample_weight), self.criterion, 0.0, instead)
        index, best = next(iter(kept.items()))
        attributes = {
            "results_": results,
            "best_index_": index,
            "best_estimator_": best,
            "best_params_": results["params"][index],
            "best_score_": float(results[self.criterion][index]),
        }
        replace_fitted(self, attributes | data_attributes(best))
        return self

    def _forward(self, name: str, /, *args: Any, **params: Any) -> Any:
        check_is_fitted(self)
        return on_last_step(self, name, *args, **params)
