"""Reaching our estimator through the pipelines and searches around it."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from .._estimators.input_changes import Inputs
from .._estimators.parameters import Parameters
from .._inputs.table import Column


def reserved_columns(estimator: Any) -> list[Column]:
    """The columns that our estimator reserves, however it is wrapped."""
    if hasattr(estimator, "_reserved_columns"):
        return estimator._reserved_columns()
    if isinstance(estimator, Pipeline):
        return reserved_columns(estimator.steps[-1][1])
    for name in ("regressor", "final_estimator", "estimator"):
        if (inner := getattr(estimator, name, None)) is not None:
            return reserved_columns(inner)
    return []


def models_in(estimator: Any) -> list[Parameters]:
    """Our estimators, at any depth among the parameters of this one."""
    if isinstance(estimator, Parameters):
        return [estimator]
    if isinstance(estimator, BaseEstimator):
        return models_in(list(estimator.get_params(deep=False).values()))
    parts = estimator if isinstance(estimator, list | tuple) else []
    return [model for part in parts for model in models_in(part)]


def inputs_at_last_step(estimator: Any, inputs: Inputs | None) -> Inputs | None:
    return inputs and inputs.then(lambda X: last_step(estimator, X)[1])


def last_step(estimator: Any, X: Any = None) -> tuple[Any, Any]:
    """The estimator inside pipelines and fitted searches, and X as it reaches that."""
    while isinstance(estimator, Pipeline) or hasattr(estimator, "best_estimator_"):
        if not isinstance(estimator, Pipeline):
            estimator = estimator.best_estimator_
            continue
        if X is not None and len(estimator) > 1:
            spatial = hasattr(estimator, "_bypassed")
            X = (estimator._bypassed() if spatial else estimator)[:-1].transform(X)
        estimator = estimator[-1]
    return estimator, X
