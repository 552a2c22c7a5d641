"""A pipeline step that leaves each row's place alone."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, _safe_indexing, get_tags
from sklearn.utils.metadata_routing import get_routing_for_object

from .._inputs.response import as_vector
from .._inputs.table import Column, Table, listed


def _is_supervised(step: Any) -> bool:
    parts = [step, *getattr(step, "get_params", dict)().values()]
    return any(
        isinstance(part, BaseEstimator) and get_tags(part).target_tags.required for part in parts
    )


class Bypass(BaseEstimator):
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
        return Pipeline([("step", self.step)]).__sklearn_is_fitted__()

    def __sklearn_tags__(self) -> Tags:
        return (
            get_tags(self.step)
            if isinstance(self.step, BaseEstimator)
            else super().__sklearn_tags__()
        )
