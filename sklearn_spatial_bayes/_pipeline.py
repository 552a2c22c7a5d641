"""A pipeline in which a row keeps its place."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import Tags, _safe_indexing, get_tags
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.metaestimators import available_if

from ._estimators.parameters import public
from ._estimators.storage import Stored
from ._inputs.response import as_vector
from ._inputs.table import Column, Table, listed
from ._inputs.totals import group_labels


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


def _is_supervised(step: Any) -> bool:
    parts = [step, *getattr(step, "get_params", dict)().values()]
    return any(
        isinstance(part, BaseEstimator) and get_tags(part).target_tags.required for part in parts
    )


class _Bypass(BaseEstimator):
    """One step, with the index and the reserved columns led around it."""

    def __init__(self, step: Any, reserved: list[Column]) -> None:
        self.step, self.reserved = step, reserved

    def _run(self, X: Any, apply: Callable[[Any], Any]) -> pd.DataFrame:
        table = Table(X)
        frame = table.to_frame()
        if hasattr(self.step, "_reserved_columns"):
            output = apply(frame)
            # A selector need not know of every column that the final step reserves.
            names = {*output.columns, *(table.name(c, "The final step") for c in self.reserved)}
            result = frame.loc[:, frame.columns.isin(names)]
            result.attrs = output.attrs
            return result
        reserved = {table.position(column, "The final step") for column in self.reserved}
        is_aside = np.isin(range(table.width), [*reserved, *table.geometries])
        aside, given = frame.loc[:, is_aside], pd.DataFrame(frame.loc[:, ~is_aside])
        if is_aside.all():
            return frame
        given.attrs = {}
        try:
            output = apply(given if table.named else given.infer_objects().to_numpy())
        except (ValueError, KeyError, IndexError) as error:
            if is_aside.any():
                error.add_note(
                    f"In a spatial pipeline, {listed(aside.columns)} go around the earlier "
                    "steps by themselves, so a step must not refer to them, and its "
                    "positions count the other columns only."
                )
            raise
        output = self._as_frame(output, given)
        if len(output) != table.n:
            raise ValueError(
                f"{type(self.step).__name__} changed the number of rows, so they lost their places."
            )
        output = output.rename(columns={name: f"{name}_" for name in aside.columns})
        result = pd.concat([part.reset_index(drop=True) for part in (aside, output)], axis=1)
        if list(output.columns) == list(given.columns):
            result = result[table.names]
        result.index, result.attrs = frame.index, frame.attrs
        return result

    def _as_frame(self, output: Any, given: pd.DataFrame) -> pd.DataFrame:
        table = Table(output)
        frame = table.to_frame()
        if not table.named:
            try:
                known = getattr(self.step, "feature_names_in_", given.columns)
                frame.columns = list(
                    self.step.get_feature_names_out(np.asarray(known, dtype=object))
                )
            except (AttributeError, ValueError):
                prefix = type(self.step).__name__.lower()
                same = table.width == given.shape[1]
                frame.columns = (
                    given.columns if same else [f"{prefix}{k}" for k in range(table.width)]
                )
        return frame

    def _fit_transform(self, X: Any, y: Any, params: dict[str, Any]) -> Any:
        def fit_transform(X: Any, y: Any, params: dict[str, Any]) -> Any:
            if hasattr(self.step, "fit_transform"):
                return self.step.fit_transform(X, y, **params)
            return self.step.fit(X, y, **params).transform(X)

        ours = hasattr(self.step, "_reserved_columns")
        if (
            y is None
            or ours
            or not _is_supervised(self.step)
            or not (unknown := pd.isna(as_vector(y))).any()
        ):
            return fit_transform(X, y, params)
        # Such a step learns from the rows with a response, and only transforms the others.
        known, unknown = np.flatnonzero(~unknown), np.flatnonzero(unknown)
        rows = {
            k: _safe_indexing(v, known) if np.shape(v)[:1] == (len(X),) else v
            for k, v in params.items()
        }
        labels = pd.Series(as_vector(y)[known]).infer_objects().to_numpy()
        parts = [
            fit_transform(_safe_indexing(X, known), labels, rows),
            self.step.transform(_safe_indexing(X, unknown)),
        ]
        parts = [part.toarray() if sparse.issparse(part) else part for part in parts]
        whole = pd.concat(parts) if isinstance(parts[0], pd.DataFrame) else np.vstack(parts)
        return _safe_indexing(whole, np.argsort(np.concatenate([known, unknown])))

    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> pd.DataFrame:
        return self._run(X, lambda given: self._fit_transform(given, y, params))

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        self.fit_transform(X, y, **params)
        return self

    def transform(self, X: Any, **params: Any) -> pd.DataFrame:
        return self._run(X, lambda given: self.step.transform(given, **params))

    def get_metadata_routing(self) -> Any:
        return get_routing_for_object(self.step)

    def __sklearn_is_fitted__(self) -> bool:
        return is_fitted(self.step)

    def __sklearn_tags__(self) -> Tags:
        return (
            get_tags(self.step)
            if isinstance(self.step, BaseEstimator)
            else super().__sklearn_tags__()
        )


def is_fitted(step: Any) -> bool:
    return Pipeline([("step", step)]).__sklearn_is_fitted__()


def _through_bypasses(name: str) -> Any:
    """``Pipeline``'s own method, run on the bypassed steps."""

    def is_available(self: "SpatialPipeline") -> bool:
        return hasattr(self._bypassed(), name)

    def method(self: "SpatialPipeline", X: Any, *args: Any, **params: Any) -> Any:
        inner = self._bypassed()
        result = getattr(inner, name)(X, *args, **params)
        if name.startswith("fit"):
            self.steps = [
                (key, step.step if isinstance(step, _Bypass) else step) for key, step in inner.steps
            ]
            table = Table(X)
            self._inputs = table.width, np.array(table.names, dtype=object) if table.named else None
        return self if result is inner else result

    method.__name__, method.__doc__ = name, f"As ``Pipeline.{name}``."
    return available_if(is_available)(method)


def on_last_step(estimator: Any, name: str, X: Any, *args: Any, **params: Any) -> Any:
    """Call a method that takes rows on the estimator inside pipelines and searches."""
    if name == "predict_benchmarked":
        # The steps may change or drop the column that holds the groups.
        groups, *rest = args or (params.pop("groups"),)
        args = (group_labels(Table(X), groups), *rest)
    final, X = last_step(estimator, X)
    return getattr(final, name)(X, *args, **params)


def _to_final_step(name: str) -> Any:
    def method(self: "SpatialPipeline", X: Any, *args: Any, **params: Any) -> Any:
        return on_last_step(self, name, X, *args, **params)

    method.__name__, method.__doc__ = name, f"Transform X, and call the final step's ``{name}``."
    return available_if(lambda self: hasattr(self.steps[-1][1], name))(method)


@public()
class SpatialPipeline(Stored, Pipeline):
    """The ``Pipeline`` that :func:`make_spatial_pipeline` returns; use it to name the steps.

    Parameters
    ----------
    steps : list of (str, estimator)
        As in ``Pipeline``.
    transform_input : list of str, optional
        As in ``Pipeline``.
    memory : str or joblib.Memory, optional
        As in ``Pipeline``.
    verbose : bool, default=False
        As in ``Pipeline``.

    Examples
    --------
    >>> from sklearn.preprocessing import StandardScaler
    >>> from sklearn_spatial_bayes import SpatialLagINLA, SpatialPipeline
    >>> steps = [("scale", StandardScaler()), ("lag", SpatialLagINLA(coords=["x", "y"]))]
    >>> SpatialPipeline(steps).get_params()["lag__n_neighbors"]
    8
    """

    # A slice that lacks the final step remembers what that step reserves.
    _inherited: list[Column] | None = None

    def _bypassed(self) -> Pipeline:
        whole = self._inherited is None
        reserved = (
            reserved_columns(self.steps[-1][1]) if self._inherited is None else self._inherited
        )
        steps = list(self.steps)
        for k, (name, step) in enumerate(steps[:-1] if whole else steps):
            if step is not None and not isinstance(step, str):
                steps[k] = name, _Bypass(step, reserved)
        return Pipeline(**{**self.get_params(deep=False), "steps": steps})

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(key)
        if (
            isinstance(key, slice)
            and item.steps
            and (self._inherited is not None or item.steps[-1][0] != self.steps[-1][0])
        ):
            item._inherited = (
                reserved_columns(self.steps[-1][1]) if self._inherited is None else self._inherited
            )
        return item

    def __sklearn_clone__(self) -> Self:
        clone = super().__sklearn_clone__()
        clone._inherited = self._inherited
        return clone

    @property
    def n_features_in_(self) -> int:
        """The number of columns at fit, the reserved ones included."""
        return self._inputs[0]

    @property
    def feature_names_in_(self) -> Any:
        """The names of the columns at fit, the reserved ones included."""
        if self._inputs[1] is None:
            raise AttributeError("X had no column names.")
        return self._inputs[1]

    fit = _through_bypasses("fit")
    fit_transform = _through_bypasses("fit_transform")
    transform = _through_bypasses("transform")
    predict = _through_bypasses("predict")
    predict_proba = _through_bypasses("predict_proba")
    predict_log_proba = _through_bypasses("predict_log_proba")
    decision_function = _through_bypasses("decision_function")
    score = _through_bypasses("score")
    predict_interval = _to_final_step("predict_interval")
    predict_benchmarked = _to_final_step("predict_benchmarked")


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


def make_spatial_pipeline(
    *steps: Any, memory: Any = None, verbose: bool = False
) -> SpatialPipeline:
    """Build a pipeline whose earlier steps leave each row's place alone.

    The index, the geometry and the columns that the final step reserves (``coords``,
    ``region``, ``exposure`` and those of ``effects``) go around the earlier steps, which
    see only the other columns. A step that needs y is fitted on the rows that have one.

    Parameters
    ----------
    *steps : estimators
        Transformers, then one of our estimators, alone or inside a meta-estimator.
    memory : str or joblib.Memory, optional
        As in ``make_pipeline``.
    verbose : bool, default=False
        As in ``make_pipeline``.

    Returns
    -------
    Pipeline
        With the step names that ``make_pipeline`` gives.

    Examples
    --------
    >>> from sklearn.decomposition import PCA
    >>> from sklearn_spatial_bayes import SpatialLagINLA, make_spatial_pipeline
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> X = boston.data.join(boston.frame[["LON", "LAT"]])
    >>> pipeline = make_spatial_pipeline(PCA(2), SpatialLagINLA(coords=["LON", "LAT"]))
    >>> list(pipeline.fit(X, boston.target)[-1].summary().index)
    ['intercept', 'pca0', 'pca1', 'rho', 'sigma2']
    """
    return SpatialPipeline(make_pipeline(*steps).steps, memory=memory, verbose=verbose)


make_spatial_pipeline.__module__ = "sklearn_spatial_bayes"
