"""Cross-validation that keeps the graph whole, and a proper score for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import clone, is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRequest

from .._estimators.parameters import public
from .._estimators.predictions import known_rows
from .._estimators.results import Results
from .._inputs.keys.ids import region_of
from .._inputs.response import for_rows, read_sample_weight
from .._inputs.table import Table, order_of
from .._inputs.time.periods import read_periods
from .._linalg.arrays import Array
from .._linalg.threads import serial_blas
from .._model.description import Rows
from .._pipeline.nesting import last_step, models_in
from .._posterior.forecast import Forecast
from ._candidates import MODULE
from ._parallel import in_parallel


def _predict_fold(
    estimator: Any, X: Any, y: NDArray[Any], order: Any, train: Rows, test: Rows, method: str
) -> Any:
    has_labels = is_classifier(estimator) and y.dtype.kind != "f"
    hidden = np.full(len(y), np.nan, dtype=object if has_labels else float)
    train = np.asarray(train)[~pd.isna(y[train])]
    hidden[train] = y[train]
    fitted = clone(estimator).fit(
        X, hidden if order is None else pd.Categorical(hidden, dtype=order)
    )
    if not hasattr(fitted, method):
        fitted, X = last_step(fitted, X)
    values = getattr(fitted, method)(X)[test]
    if method != "predict_proba":
        return values
    # A rare label may be hidden altogether, and still needs its column.
    labels = pd.Categorical(y, dtype=order).remove_unused_categories().categories
    return pd.DataFrame(values, columns=fitted.classes_).reindex(columns=labels, fill_value=0.0)


def _given_rows(estimator: Any, table: Table) -> Rows:
    """Those of the first period, if the model is dynamic."""
    for model in models_in(estimator):
        if getattr(model, "dynamic", False) and model.time is not None:
            periods = read_periods(table, region_of(table, model.time, "time"), "dynamic=True")
            return np.flatnonzero(periods.codes(table) == 0)
    return np.zeros(0, dtype=np.intp)


def masked_cross_val_predict(
    estimator: Any,
    X: Any,
    y: Any,
    cv: Any = 5,
    method: str = "predict",
    *,
    groups: Any = None,
    n_jobs: int | None = None,
) -> NDArray[Any]:
    """Cross-validate by hiding responses, so that every fold keeps the whole graph.

    ``cross_val_predict`` drops the held-out rows, which changes their neighbours' weights.
    The first period of a dynamic model is never hidden, and its predictions are NaN.

    Parameters
    ----------
    estimator : estimator or pipeline
        It must take NaN in y, as ``TransformedTargetRegressor`` does not.
    X : DataFrame or array
        All the rows.
    y : array-like of shape (n_rows,)
        The responses.
    cv : int, splitter or iterable, default=5
        As in ``cross_val_predict``. Rows in neither part of a split are hidden too.
    method : str, default="predict"
        Or ``"predict_proba"``, ``"decision_function"`` or ``"predict_interval"``.
    groups : array-like of shape (n_rows,), optional
        For the splitter.
    n_jobs : int, optional
        Folds that joblib fits at once.

    Returns
    -------
    ndarray
        Each row's prediction from the fold that hid it, in the order of X.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.model_selection import masked_cross_val_predict
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagINLA(weights=boston.weights)
    >>> masked_cross_val_predict(model, boston.data, boston.target, cv=3).shape
    (506,)
    """
    table = Table(X)
    order, y = order_of(y) if is_classifier(estimator) else None, for_rows(y, table)
    # Unknown labels form a stratum of their own.
    strata = pd.factorize(y, use_na_sentinel=False)[0] if is_classifier(estimator) else y
    splits = list(
        check_cv(cv, strata, classifier=is_classifier(estimator)).split(X, strata, groups)
    )
    tested = np.concatenate([test for _, test in splits])
    if not np.array_equal(np.sort(tested), np.arange(table.n)):
        raise ValueError("cv must hold out every row exactly once, as KFold does.")
    given = _given_rows(estimator, table)
    tasks = ((estimator, X, y, order, np.union1d(a, given), b, method) for a, b in splits)
    with in_parallel(_predict_fold, tasks, n_jobs) as folds:
        return np.concatenate(list(folds))[np.argsort(tested)]


def scored_rows(forecast: Forecast, response: Array) -> Rows:
    """Those with a response and a prediction. A dynamic model does not predict its first period."""
    return known_rows(np.where(np.isnan(forecast.parts[0].mean[0]), np.nan, response))


@serial_blas()
def log_predictive_score(estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """Score the whole predictive distribution; pass this as ``scoring=``.

    Under metadata routing it requests ``sample_weight``. For a scorer that does otherwise,
    pass ``log_predictive_score.set_score_request(sample_weight=False)``, or give an alias.

    Parameters
    ----------
    estimator : fitted estimator, pipeline, search or average
        Of this package.
    X : DataFrame or array
        The rows to predict. On fitted rows the score is leave-one-out.
    y : array-like of shape (n_rows,)
        Their responses; unknown ones are skipped.
    sample_weight : array-like of shape (n_rows,), optional
        The weight of each row in the mean.

    Returns
    -------
    float
        The mean log density, or log probability, of the responses. Higher is better.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.model_selection import log_predictive_score
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> round(log_predictive_score(model, boston.data, boston.target), 1)
    0.6
    """
    final, rows = last_step(estimator, X)
    if not isinstance(final, Results):
        raise ValueError(
            "log_predictive_score needs the predictive distribution of one of this "
            f"package's models, and {type(final).__name__} has none. Transform y beforehand, "
            "or use another scorer."
        )
    forecast, table = final._forecast(rows, "conditional"), Table(X)
    response, weight = final._response(y, table), read_sample_weight(sample_weight, table)
    known = scored_rows(forecast, response)
    return float(np.average(forecast.log_density(response[known], known), weights=weight[known]))


@public(MODULE)
@dataclass(frozen=True)
class PredictiveScorer:
    """:func:`log_predictive_score` with a request for metadata."""

    sample_weight: bool | str | None = True

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        return log_predictive_score(estimator, X, y, sample_weight)

    def set_score_request(self, *, sample_weight: bool | str | None) -> "PredictiveScorer":
        """Give a new scorer, since everyone shares the function."""
        return PredictiveScorer(sample_weight)

    def get_metadata_routing(self) -> Any:
        request = MetadataRequest(owner="log_predictive_score")
        request.score.add_request(param="sample_weight", alias=self.sample_weight)
        return request

    def _accept_sample_weight(self) -> bool:
        """A search with several scorers asks each of them."""
        return True


# scikit-learn looks for these on whatever it is given as ``scoring``.
for _name in ("set_score_request", "get_metadata_routing", "_accept_sample_weight"):
    setattr(log_predictive_score, _name, getattr(PredictiveScorer(), _name))
