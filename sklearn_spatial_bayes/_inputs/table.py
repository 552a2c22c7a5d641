"""X in every form, as columns that can be read as numbers or as labels."""

import copy
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import check_array

from .._linalg.arrays import Array
from .._warnings import warn
from .origin import Origin, origin_of, with_origin
from .text import numbers_as_text

PIPELINE_HINT = (
    "If an earlier pipeline step dropped the column names or the index, build the "
    "pipeline with make_spatial_pipeline in place of make_pipeline."
)

Column = str | int
Mask = NDArray[np.bool_]


def listed(values: Iterable[Any], most: int = 5) -> str:
    items = [value.item() if isinstance(value, np.generic) else value for value in values]
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(repr, items[:most])) + more


def as_columns(columns: Any) -> list[Column]:
    """A parameter that names no column, one or several."""
    if columns is None:
        return []
    return list(columns) if np.iterable(columns) and not isinstance(columns, str) else [columns]


def without_arrow(labels: pd.Index) -> pd.Index:
    """Convert labels of an Arrow type to pandas' type, keeping their time zone or order."""
    if not isinstance(labels.dtype, pd.ArrowDtype):
        return labels
    values = labels.array.__arrow_array__()
    if hasattr(values.type, "index_type"):  # pandas takes no unsigned codes, which polars writes
        import pyarrow as pa

        values = values.cast(pa.dictionary(pa.int64(), values.type.value_type, values.type.ordered))
    return pd.Index(values.to_pandas(), name=labels.name, tupleize_cols=False)


def order_of(values: Any) -> pd.CategoricalDtype | None:
    """The type of a column, if it holds ordered categories: of pandas, polars or Arrow."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    dtype: Any = getattr(values, "dtype", None)
    if type(dtype).__name__ == "Enum" and hasattr(dtype, "categories"):
        return pd.CategoricalDtype(list(dtype.categories), ordered=True)
    if getattr(getattr(values, "type", None), "ordered", False):
        return order_of(pd.arrays.ArrowExtensionArray(values))
    if isinstance(dtype, pd.ArrowDtype):
        dtype = without_arrow(pd.Index(values)).dtype
    return dtype if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered else None


def _from_polars(column: Any) -> Any:
    """NumPy has neither time zones nor ordered categories."""
    values = column.to_numpy()
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(zone)
    order = order_of(column)
    return values if order is None else pd.Categorical(values, dtype=order)


def _from_other_frame(X: Any) -> pd.DataFrame | None:
    """A polars frame or an Arrow table, neither of which has an index."""
    library = type(X).__module__.partition(".")[0]
    if library == "polars" and hasattr(X, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in X.get_columns()})
    return X.to_pandas() if library == "pyarrow" and hasattr(X, "column_names") else None


def _as_array(X: Any) -> Any:
    if isinstance(X, pd.Series | Mapping) and not sparse.issparse(X):
        fix = "X.to_frame()" if isinstance(X, pd.Series) else "pd.DataFrame(X)"
        raise ValueError(f"X is a {type(X).__name__}, not a table of columns. Pass {fix}.")
    if type(X).__name__ == "LazyFrame":
        raise ValueError("X is a LazyFrame, which holds no data yet. Pass X.collect().")
    if sparse.issparse(X):
        X = X.toarray()
    elif isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    elif isinstance(X, list) and np.asarray(X).dtype.kind == "U":
        X = np.array(X, dtype=object)
    return check_array(X, dtype=None, ensure_all_finite=False, ensure_min_features=0)


class Table:
    def __init__(self, X: Any) -> None:
        self.index: pd.Index | None = None
        origin = origin_of(X)
        self.frame: pd.DataFrame | None = _from_other_frame(X)
        if isinstance(X, pd.DataFrame):
            self.frame, self.index = X, X.index if origin is None or origin.indexed else None
        if self.frame is None:
            self.array = _as_array(X)
        self.n, self.width = (self.array if self.frame is None else self.frame).shape
        if not self.n:
            raise ValueError("X has no rows.")
        labels = [] if self.frame is None else list(self.frame.columns)
        self.named = self.frame is not None and all(isinstance(label, str) for label in labels)
        numbered = bool(labels) and all(isinstance(label, Integral) for label in labels)
        self._numbers_as_labels = labels if numbered else list(range(self.width))
        self.names = labels if self.named else [f"x{k}" for k in self._numbers_as_labels]
        self.origin = origin or Origin(tuple(self.names), self.index is not None)
        self.positions, self.deselected = self.origin.positions, self.origin.deselected
        if len(set(self.names)) < self.width:
            repeated = pd.Index(self.names)[pd.Index(self.names).duplicated()].unique()
            raise ValueError(f"X has more than one column named {listed(repeated)}. Rename them.")

    def take(self, rows: Any) -> "Table":
        """The rows at some positions."""
        part = copy.copy(self)
        part.n, part.index = len(rows), None if self.index is None else self.index[rows]
        if self.frame is None:
            part.array = self.array[rows]
        else:
            part.frame = self.frame.iloc[rows]
        return part

    def require_columns(self) -> None:
        """For a model with no given graph. scikit-learn's checks expect the words in brackets."""
        if not self.width:
            raise ValueError(
                f"X has no columns (0 feature(s) (shape=({self.n}, 0)) while a minimum of 1 is "
                "required), so nothing says where its rows are. Keep the coordinates or the "
                "geometry in X, or give a graph as weights=, which needs no column."
            )

    @property
    def geometries(self) -> list[int]:
        dtypes = [] if self.frame is None else self.frame.dtypes
        return [k for k, dtype in enumerate(dtypes) if dtype.name == "geometry"]

    def name(self, column: Any, argument: str) -> str:
        """The name of a column that is given by name, or by its position in the user's table."""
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
        near = [name for name in self.names if name.strip().lower() == column.strip().lower()]
        fix = f"Did you mean {near[0]!r}?" if near else PIPELINE_HINT
        raise ValueError(
            f"{argument} refers to column {column!r}, which X lacks; it has "
            f"{listed(self.names, 12)}. {fix}"
        )

    def warn_of_headless(self, covariates: Sequence[int]) -> None:
        names = (self.names[k] for k in covariates)
        if headless := [name for name in names if re.search(r"(^|__)Unnamed: \d+$", name)]:
            warn(
                f"X has the covariate {listed(headless)}. That is what read_csv calls a column "
                "with no header, such as saved row numbers. Drop or rename it, or read the file "
                "with index_col=0."
            )

    def series(self, position: int) -> pd.Series:
        if self.frame is None:
            return pd.Series(self.array[:, position])
        return self.frame.iloc[:, position]

    def where(self, bad: Any) -> str:
        """For a message: how many rows a mask marks, and the first of them."""
        rows = np.flatnonzero(bad)
        first = rows[:1] if self.index is None else self.index[rows[:1]]
        return f"{len(rows)} row{'s' * (len(rows) > 1)}, first: {listed(first)}"

    def text_fault(self, position: int) -> str | None:
        """The message for a column of numbers that were saved as text."""
        series, name = self.series(position), self.names[position]
        if series.dtype.kind not in "OSUT" or not (cause := numbers_as_text(series)):
            return None
        message = f"Column {name!r} of X holds {cause}"
        if not all(str(value).isdigit() for value in series.dropna()):
            return message
        if isinstance(series.dtype, pd.CategoricalDtype):
            return None
        return (
            f"{message} If they are the region ids, pass region={name!r}; if they are codes of "
            "groups, give the column the dtype 'category'."
        )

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
        if cause := self.text_fault(position):
            raise ValueError(cause)
        if isinstance(series.dtype, pd.CategoricalDtype) or (
            kind not in "biuf" and any(isinstance(value, str | bytes) for value in series)
        ):
            raise ValueError(
                f"Column {name!r} of X holds text or categories, such as "
                f"{listed(series.dropna()[:1])}, where the model needs numbers. Convert it to "
                "numbers, or name another column."
            )
        try:
            return series.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise type(error)(
                f"Column {name!r} of X holds objects that are not numbers ({error}). Convert it "
                "to one number for each row, or drop it."
            ) from error

    def numbers(
        self, positions: Sequence[int], order: Literal["C", "F"] = "C", gaps: bool = False
    ) -> Array:
        """A finite copy of some columns. With ``gaps``, they may have NaN."""
        values = np.empty((self.n, len(positions)), order=order)
        if self.frame is None and self.array.dtype.kind in "biuf":
            values[:] = self.array[:, list(positions)]
        else:
            for k, position in enumerate(positions):
                values[:, k] = self._numbers(position)
        if not (fine := ~np.isinf(values) if gaps else np.isfinite(values)).all():
            k = int(np.argmin(fine.all(axis=0)))
            missing = np.isnan(values[:, k]) & ~fine[:, k]
            what, bad = ("NaN", missing) if missing.any() else ("infinity", np.isinf(values[:, k]))
            fix = "Impute or drop them."
            if missing.any():
                name = self.names[positions[k]]
                fix += f" If it is a covariate, effects=[Uncertain({name!r})] models its gaps."
            if missing.all():
                fix = "The column is empty: drop it."
            elif len(positions) > 1 and np.isnan(values[bad]).all():
                fix = f"Other columns have it too, as in a spreadsheet's empty rows. {fix}"
            raise ValueError(
                f"X has {what} in column {self.names[positions[k]]!r} ({self.where(bad)}). {fix}"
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
        """A frame with this table's names. It carries the origin, so it is not for the user."""
        frame = pd.DataFrame(self.array) if self.frame is None else self.frame
        frame = with_origin(frame, self.origin)
        frame.columns = self.names
        return frame
