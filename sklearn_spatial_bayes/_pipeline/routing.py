"""scikit-learn's metadata routing, for the classes that fit a model many times."""

from typing import Any

from sklearn import get_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from .nesting import last_step

_METHODS = ("fit", "predict", "predict_proba", "decision_function", "score")


def _requests(estimator: Any, method: str) -> dict[str, Any]:
    routing = get_routing_for_object(last_step(estimator)[0])
    return getattr(routing, method).requests if hasattr(routing, method) else {}


def inheriting(routing: Any, estimators: list[Any]) -> Any:
    """Fill the requests that ``routing`` leaves unset with those of the models inside."""
    for method in _METHODS:
        request = getattr(routing, method)
        for estimator in estimators:
            for param, alias in _requests(estimator, method).items():
                if request.requests.get(param, False) is None:
                    request.add_request(param=param, alias=alias)
    return routing


def _weight_keyword(estimator: Any) -> str:
    """The argument of ``fit`` by which weights reach the model."""
    if not isinstance(estimator, Pipeline):
        return "sample_weight"
    if get_config()["enable_metadata_routing"]:
        alias = _requests(estimator, "fit").get("sample_weight")
        return alias if isinstance(alias, str) else "sample_weight"
    name, step = estimator.steps[-1]
    return f"{name}__{_weight_keyword(step)}"


def fitted_clone(estimator: Any, X: Any, y: Any, sample_weight: Any) -> Any:
    weights = {} if sample_weight is None else {_weight_keyword(estimator): sample_weight}
    return clone(estimator).fit(X, y, **weights)
