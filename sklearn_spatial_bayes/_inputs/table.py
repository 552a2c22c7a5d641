"""X in every form, as columns that can be read as numbers or as labels."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from .._linalg.arrays import Array

# What a frame inside a pipeline remembers of the user's table, in its ``attrs``: the names
# that positions refer to, whether it had an index, and the columns that selectors dropped.
REMEMBERED = POSITIONS, UNINDEXED, DESELECTED = tuple(
    f"sklearn_spatial_bayes.{name}" for name in ("positions", "unindexed", "deselected")
)

PIPELINE_HINT = (
    "If an earlier pipeline step dropped the column names or the index, build the "
    "pipeline with make_spatial_pipeline in place of make_pipeline."
)

Column = str | int


def listed(values: Iterable[Any], most: int = 5) -> str:
    items = [value.item() if isinstance(value, np.generic) else value for value in values]
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(repr, items[:most])) + more


def as_columns(columns: Any) -> list[Column]:
    """A parameter that names no column, one or several."""
    if columns is None:
        return []
    return list(columns) if np.iterable(columns) and not isinstance(columns, str) else [columns]


def _from_other_frame(X: Any) -> pd.DataFrame | None:
    """A polars frame or an Arrow table, neither of which has an index."""
    library = type(X).__module__.partition(".")[0]
    if library == "polars" and hasattr(X, "get_columns"):
        return pd.DataFrame({column.name: column.to_numpy() for column in X.get_columns()})
    return X.to_pandas() if library == "pyarrow" and hasattr(X, "column_names") else None


class Table:
    def __init__(self, X: Any) -> None:
        self.index: pd.Index | None = None
        attrs = X.attrs if isinstance(X, pd.DataFrame) else {}
        self.frame: pd.DataFrame | None = _from_other_frame(X)
        if isinstance(X, pd.DataFrame):
            self.frame, self.index = X, None if attrs.get(UNINDEXED) else X.index
        if self.frame is None:
            if sparse.issparse(X):
                X = X.toarray()
            elif isinstance(X, np.ma.MaskedArray):
                X = np.ma.filled(X.astype(float), np.nan)
            elif isinstance(X, list) and np.asarray(X).dtype.kind == "U":
                X = np.array(X, dtype=object)
            self.array = check_array(X, dtype=None, ensure_all_finite=False, ensure_min_features=0)
        self.n, self.width = (self.array if self.frame is None else self.frame).shape
        if not self.n:
            raise ValueError("X has no rows.")
        labels = [] if self.frame is None else list(self.frame.columns)
        self.named = self.frame is not None and all(isinstance(label, str) for label in labels)
        numbered = bool(labels) and all(isinstance(label, Integral) for label in labels)
        self._numbers_as_labels = labels if numbered else list(range(self.width))
        self.names = labels if self.named else [f"x{k}" for k in self._numbers_as_labels]
        self.positions: tuple[str, ...] = attrs.get(POSITIONS, tuple(self.names))
        self.deselected: tuple[str, ...] = attrs.get(DESELECTED, ())
        if len(set(self.names)) < self.width:
            repeated = pd.Index(self.names)[pd.Index(self.names).duplicated()].unique()
            raise ValueError(f"X has more than one column named {listed(repeated)}. Rename them.")

    @property
    def geometries(self) -> list[int]:
        dtypes = [] if self.frame is None else self.frame.dtypes
        return [k for k, dtype in enumerate(dtypes) if dtype.name == "geometry"]

    def name(self, column: Any, argument: str) -> str:
        """Of a column that is given by name, or by its position in the user's table."""
        if isinstance(column, Integral) and not isinstance(column, bool):
            k, width, labels = int(column), len(self.positions), self._numbers_as_labels
            if k in labels and labels.index(k) != k:
                raise ValueError(
                    f"{argument} refers to column {k}, which is ambiguous: in X that is the "
                    "label of one column and the position of another. Give the columns "
                    "text names."
                )
            if not -width <= k < width:
                raise ValueError(
                    f"{argument} refers to column {k}, but X has {width} "
                    f"feature(s) (n_features = {width}). {PIPELINE_HINT}"
                )
            return self.positions[k]
        if not isinstance(column, str):
            raise ValueError(f"{argument} must name a column or give its position; got {column!r}.")
        return column

    def position(self, column: Any, argument: str) -> int:
        column = self.name(column, argument)
        if column in self.names:
            return self.names.index(column)
        if not self.named:
            raise ValueError(
                f"{argument} refers to column {column!r}, but X has no column names. Pass a "
                f"DataFrame, or give the column's position. {PIPELINE_HINT}"
            )
        raise ValueError(
            f"{argument} refers to column {column!r}, which X lacks; it has "
            f"{listed(self.names, 12)}. {PIPELINE_HINT}"
        )

    def series(self, position: int) -> pd.Series:
        if self.frame is None:
            return pd.Series(self.array[:, position])
        return self.frame.iloc[:, position]

    def where(self, bad: Any) -> str:
        """Some rows, for a message."""
        rows = np.flatnonzero(bad)
        first = rows[:1] if self.index is None else self.index[rows[:1]]
        return f"{len(rows)} row{'s' * (len(rows) > 1)}, first: {listed(first)}"

    def _numbers(self, position: int) -> Array:
        series, name = self.series(position), self.names[position]
        kind = series.dtype.kind
        if kind == "c":
            raise ValueError(f"Complex data not supported: column {name!r} of X.")
        if kind in "mM":
            raise ValueError(
                f"Column {name!r} of X holds dates or durations. Convert it to a number, "
                "such as days since a start."
            )
        if isinstance(series.dtype, pd.CategoricalDtype) or (
            kind not in "biuf" and any(isinstance(value, str | bytes) for value in series)
        ):
            raise ValueError(
                f"Column {name!r} of X holds text or categories, such as "
                f"{listed(series.dropna()[:1])}. Encode it with OneHotEncoder inside "
                "make_spatial_pipeline, convert it to numbers, or drop it. If it holds "
                f"the region ids, pass region={name!r}."
            )
        return series.to_numpy(dtype=float, na_value=np.nan)

    def numbers(self, positions: Sequence[int]) -> Array:
        """A finite copy of some columns."""
        values = np.empty((self.n, len(positions)))
        if self.frame is None and self.array.dtype.kind in "biuf":
            values[:] = self.array[:, list(positions)]
        else:
            for k, position in enumerate(positions):
                values[:, k] = self._numbers(position)
        if not np.isfinite(values).all():
            k = int(np.argmin(np.isfinite(values).all(axis=0)))
            missing = np.isnan(values[:, k])
            what, bad = ("NaN", missing) if missing.any() else ("infinity", np.isinf(values[:, k]))
            raise ValueError(
                f"X has {what} in column {self.names[positions[k]]!r} ({self.where(bad)}). "
                "Impute or drop them; only y may be missing."
            )
        return values

    def labels(self, position: int) -> pd.Index:
        series = self.series(position)
        if (missing := series.isna().to_numpy()).any():
            raise ValueError(
                f"X has NaN in column {self.names[position]!r} ({self.where(missing)}), "
                "which holds ids. Fill them in, or drop those rows."
            )
        return pd.Index(series, tupleize_cols=False)

    def to_frame(self) -> pd.DataFrame:
        """With this table's names, and remembering its positions and its lack of an index."""
        frame = pd.DataFrame(self.array) if self.frame is None else self.frame.copy(deep=False)
        frame.columns = self.names
        remembered = self.positions, self.index is None, self.deselected
        frame.attrs = dict(zip(REMEMBERED, remembered, strict=True))
        return frame
