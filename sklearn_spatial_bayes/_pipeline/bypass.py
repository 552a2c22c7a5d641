"""A pipeline step that leaves each row's place alone."""

from collections.abc import Callable
from typing import Any, Self, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, _safe_indexing, get_tags
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.metaestimators import available_if

from .._inputs.keys.ids import reserved_positions
from .._inputs.origin import with_origin
from .._inputs.response import as_vector
from .._inputs.table import Column, Table, listed, order_of
from .._warnings import warn


def _is_supervised(step: Any) -> bool:
    """The tags of ``SelectKBest`` and its kin do not ask for y, though their scores need it."""
    parts = [step, *getattr(step, "get_params", dict)().values()]
    return any(
        get_tags(part).target_tags.required or hasattr(part, "score_func")
        for part in parts
        if isinstance(part, BaseEstimator)
    )


class Route(TypedDict):
    """The names of the columns at one step, as they were at fit."""

    inputs: list[str]
    aside: list[str]
    outputs: list[str]


def _arranged(inputs: list[str], aside: list[str], produced: list[str]) -> list[str]:
    """The order of the output: that of the input if no name changed, else ``aside`` first."""
    return inputs if produced == [c for c in inputs if c not in aside] else aside + produced


def _apart_from(aside: list[str], names: Any) -> list[str]:
    return [f"{name}_" if name in aside else name for name in names]


def _explain(error: Exception, table: Table, aside: list[str]) -> None:
    if aside:
        error.add_note(
            f"In a spatial pipeline, {listed(aside)} go around the earlier steps by themselves, "
            "so a step must not refer to them, and its positions count the other columns only."
        )
    if "string" in str(error):
        for k, name in enumerate(table.names):
            if name not in aside and (cause := table.text_fault(k)):
                error.add_note(cause)


class Bypass(BaseEstimator):
    """One step, with the index and the reserved columns led around it.

    Its output carries the origin of the table, unless ``hands_on`` is false.
    """

    route: Route | None = None

    def __init__(self, step: Any, reserved: list[Column], hands_on: bool = True) -> None:
        self.step, self.reserved, self.hands_on = step, reserved, hands_on

    @property
    def _selects(self) -> bool:
        """Our selector fits spatial models itself, so it needs the reserved columns."""
        return hasattr(self.step, "_selected")

    def _aside(self, table: Table) -> list[str]:
        # Positions count in the user's table, which a slice that starts later never sees.
        known = self.route is not None and set(self.route["aside"]) <= set(table.names)
        columns = self.route["aside"] if self.route and known else self.reserved
        positions = reserved_positions(table, columns, "The final step")
        return [table.names[k] for k in sorted(positions.union(table.geometries))]

    def _around(self, table: Table, aside: list[str], apply: Callable[[Any], Any]) -> pd.DataFrame:
        frame = with_origin(table.to_frame(), None)
        given = pd.DataFrame(frame.drop(columns=aside))
        if not given.shape[1]:
            return table.to_frame()
        try:
            output = apply(given if table.named else given.infer_objects().to_numpy())
        except (ValueError, KeyError, IndexError) as error:
            _explain(error, table, aside)
            raise
        output = self._as_frame(output, given)
        if len(output) != table.n:
            raise ValueError(
                f"{type(self.step).__name__} changed the number of rows, so they lost their places."
            )
        produced = _apart_from(aside, output.columns)
        parts = frame[aside], output.set_axis(produced, axis=1)
        result = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        result = result[_arranged(table.names, aside, produced)]
        result.index = frame.index
        return with_origin(result, table.origin)

    def _as_frame(self, output: Any, given: pd.DataFrame) -> pd.DataFrame:
        table = Table(output)
        frame = with_origin(table.to_frame(), None)
        if not table.named:
            try:
                frame.columns = self._produced(given.columns)
            except (AttributeError, ValueError):
                prefix = type(self.step).__name__.lower()
                numbered = [f"{prefix}{k}" for k in range(table.width)]
                frame.columns = given.columns if table.width == given.shape[1] else numbered
        return frame

    def _produced(self, given: Any) -> list[str]:
        known = getattr(self.step, "feature_names_in_", given)
        return list(self.step.get_feature_names_out(np.asarray(known, dtype=object)))

    def _fit_transform(self, X: Any, y: Any, params: dict[str, Any]) -> Any:
        def fit_transform(X: Any, y: Any, params: dict[str, Any]) -> Any:
            if hasattr(self.step, "fit_transform"):
                return self.step.fit_transform(X, y, **params)
            return self.step.fit(X, y, **params).transform(X)

        reads_y = y is not None and _is_supervised(self.step)
        if not reads_y or not (unknown := pd.isna(as_vector(y))).any():
            return fit_transform(X, y, params)
        # Such a step learns from the rows with a response, and only transforms the others.
        known, unknown = np.flatnonzero(~unknown), np.flatnonzero(unknown)
        rows = {
            k: _safe_indexing(v, known) if np.shape(v)[:1] == (len(X),) else v
            for k, v in params.items()
        }
        labels = pd.Series(as_vector(y)[known]).infer_objects().to_numpy()
        if (order := order_of(y)) is not None:
            labels = pd.Categorical(labels, dtype=order)
        parts = [
            fit_transform(_safe_indexing(X, known), labels, rows),
            self.step.transform(_safe_indexing(X, unknown)),
        ]
        tables = [Table(part) for part in parts]
        if tables[0].frame is None:
            whole = np.vstack([table.array for table in tables])
        else:
            whole = pd.concat([table.frame for table in tables])
        return _safe_indexing(whole, np.argsort(np.concatenate([known, unknown])))

    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> pd.DataFrame:
        self.route, table = None, Table(X)
        aside = self._aside(table)
        if self._selects:
            result = self.step.fit(table.to_frame(), y, **params)._selected(table.to_frame(), aside)
        else:
            if aside == table.names:
                warn(
                    f"{type(self.step).__name__} is skipped, since no column reaches it. Columns "
                    "that the model reserves go around it: to transform one, copy it under another "
                    "name. Otherwise leave the step out."
                )
            result = self._around(table, aside, lambda given: self._fit_transform(given, y, params))
        self.route = Route(inputs=table.names, aside=aside, outputs=list(result.columns))
        return result if self.hands_on else with_origin(result, None)

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        self.fit_transform(X, y, **params)
        return self

    def transform(self, X: Any, **params: Any) -> pd.DataFrame:
        table = Table(X)
        aside = self._aside(table)
        if self._selects:
            result = self.step._selected(table.to_frame(), aside)
        else:
            result = self._around(table, aside, lambda given: self.step.transform(given, **params))
        return result if self.hands_on else with_origin(result, None)

    def _route_from(self, inputs: list[str]) -> Route:
        """Ask the step, for a pipeline that was stored without its routes."""
        aside = {c if isinstance(c, str) else inputs[c] for c in self.reserved}
        if self._selects:
            outputs = [c for c in inputs if c in aside or c in self._produced(inputs)]
            return Route(inputs=inputs, aside=[c for c in inputs if c in aside], outputs=outputs)
        given = list(getattr(self.step, "feature_names_in_", [c for c in inputs if c not in aside]))
        others = [name for name in inputs if name not in given]
        produced = _apart_from(others, self._produced(given)) if given else []
        return Route(inputs=inputs, aside=others, outputs=_arranged(inputs, others, produced))

    def get_feature_names_out(self, input_features: Any) -> NDArray[np.object_]:
        self.route = self.route or self._route_from(list(input_features))
        return np.array(self.route["outputs"], dtype=object)

    @available_if(lambda self: hasattr(self.step, "inverse_transform"))
    def inverse_transform(self, X: Any, **params: Any) -> pd.DataFrame:
        assert self.route is not None
        inputs, aside, outputs = (self.route["inputs"], self.route["aside"], self.route["outputs"])
        table = Table(X)
        if table.width != len(outputs) or (table.named and table.names != outputs):
            raise ValueError(
                f"inverse_transform needs the columns that transform gives, {listed(outputs, 12)}; "
                f"got {listed(table.names, 12)}."
            )
        frame = with_origin(table.to_frame(), None).set_axis(outputs, axis=1).infer_objects()
        if self._selects or inputs == aside:
            return frame.reindex(columns=inputs, fill_value=0)
        inner = pd.DataFrame(frame.drop(columns=aside))
        # Some steps check the columns that they get back against those of the fit.
        same = list(getattr(self.step, "feature_names_in_", ())) == list(inner.columns)
        restored = Table(self.step.inverse_transform(inner if same else inner.to_numpy(), **params))
        inner = with_origin(restored.to_frame(), None).infer_objects()
        inner.index, inner.columns = frame.index, [name for name in inputs if name not in aside]
        return pd.concat([frame[aside], inner], axis=1)[inputs]

    def get_metadata_routing(self) -> Any:
        return get_routing_for_object(self.step)

    def __sklearn_is_fitted__(self) -> bool:
        skipped = self.route is not None and self.route["inputs"] == self.route["aside"]
        return skipped or Pipeline([("step", self.step)]).__sklearn_is_fitted__()

    def __sklearn_tags__(self) -> Tags:
        has_tags = isinstance(self.step, BaseEstimator)
        return get_tags(self.step) if has_tags else super().__sklearn_tags__()
