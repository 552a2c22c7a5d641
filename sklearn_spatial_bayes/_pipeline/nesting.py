"""Reaching our estimator through the pipelines and searches around it."""

from typing import Any

from sklearn.pipeline import Pipeline

from .._inputs.table import Column, Table
from .._inputs.totals import group_labels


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


def last_step(estimator: Any, X: Any = None) -> tuple[Any, Any]:
    """The estimator inside pipelines and fitted searches, and X as it reaches that."""
    while isinstance(estimator, Pipeline) or hasattr(estimator, "best_estimator_"):
        if not isinstance(estimator, Pipeline):
            estimator = estimator.best_estimator_
            continue
        if X is not None and len(estimator) > 1:
            X = estimator[:-1].transform(X)
        estimator = estimator[-1]
    return estimator, X


def on_last_step(estimator: Any, name: str, X: Any, *args: Any, **params: Any) -> Any:
    """Call a method that takes rows on the estimator inside pipelines and searches."""
    if name == "predict_benchmarked":
        # The steps may change or drop the column that holds the groups.
        groups, *rest = args or (params.pop("groups"),)
        args = (group_labels(Table(X), groups), *rest)
    final, X = last_step(estimator, X)
    return getattr(final, name)(X, *args, **params)
