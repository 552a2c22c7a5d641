"""pandas' extension arrays, which hold the columns and labels that have no NumPy dtype."""

from collections.abc import Callable
from contextlib import suppress
from datetime import timezone
from typing import Any

import numpy as np
import pandas as pd
from pandas import arrays

from .kinds import Described

_NULLABLE = {
    "b": arrays.BooleanArray,
    "f": arrays.FloatingArray,
    "i": arrays.IntegerArray,
    "u": arrays.IntegerArray,
}


def described(value: Any) -> Described:
    """The kind and parts of one of pandas' own extension arrays; None for anything else."""
    if not isinstance(value, pd.api.extensions.ExtensionArray):
        return None
    cls, dtype = type(value), value.dtype
    if type(dtype) is pd.StringDtype:
        return "column.string", {
            "values": value.to_numpy(dtype=object, na_value=None),
            "arrow": dtype.storage != "python",
            "nan": dtype.na_value is not pd.NA,
        }
    if type(dtype) is pd.ArrowDtype:
        return "column.arrow", _arrow_parts(value)
    if cls in _NULLABLE.values():
        return "column.nullable", {"values": _filled(value), "missing": value.isna()}
    if cls is pd.Categorical:
        parts = {"codes": value.codes, "categories": value.categories, "ordered": value.ordered}
        return "column.categorical", parts
    if cls is arrays.DatetimeArray:
        utc = value if value.tz is None else value.tz_convert(None)
        return "column.time", {"utc": utc.to_numpy(), "zone": zone_of(value.tz)}
    if cls is arrays.PeriodArray:
        return "column.period", {"ordinals": value.asi8, "dtype": dtype.name}
    if cls is arrays.IntervalArray:
        return "column.interval", {"left": value.left, "right": value.right, "closed": value.closed}
    if cls is arrays.SparseArray:
        parts = {"values": value.to_dense(), "fill_value": value.fill_value, "kind": value.kind}
        return "column.sparse", parts
    return None


def zone_of(tz: Any) -> Any:
    """A time zone that opens without pytz, which pandas 3 does not install."""
    if type(tz).__module__.startswith("pytz"):
        return tz.zone or timezone(tz.utcoffset(None))
    return tz


def _filled(column: Any) -> np.ndarray:
    dtype = column.dtype.numpy_dtype
    return column.to_numpy(dtype=dtype, na_value=dtype.type(0))


def _arrow_parts(column: Any) -> dict[str, Any]:
    """The column in Arrow's stable stream format, and a fallback that needs no pyarrow."""
    import pyarrow as pa

    table, sink = pa.table({"values": pa.array(column)}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    values, kind = table["values"], column.dtype.numpy_dtype.kind
    if kind in "biu" and values.null_count:
        fallback = _nullable(_filled(column), column.isna())
    elif kind in "biufmM":
        series = values.to_pandas()
        fallback = series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array
    else:
        fallback = np.fromiter(values.to_pylist(), object, len(values))
    return {"stream": sink.getvalue().to_pybytes(), "fallback": fallback}


def _arrow(stream: bytes, fallback: Any) -> Any:
    with suppress(ImportError):
        import pyarrow as pa

        return arrays.ArrowExtensionArray(pa.ipc.open_stream(stream).read_all()["values"])
    return fallback


def _string(values: np.ndarray, arrow: bool, nan: bool) -> Any:
    options = {"na_value": np.nan} if nan else {}
    for storage in ("pyarrow", "python") if arrow else ("python",):
        with suppress(ImportError, TypeError):
            return pd.array(values, dtype=pd.StringDtype(storage, **options))
    # Before pandas 2.3, strings that are NaN where missing were objects.
    return np.where(pd.isna(values), np.nan, values)


def _nullable(values: np.ndarray, missing: np.ndarray) -> Any:
    return _NULLABLE[values.dtype.kind](values, missing)


def in_zone(utc: Any, zone: Any) -> Any:
    return utc if zone is None else utc.tz_localize("UTC").tz_convert(zone)


def _sparse(values: np.ndarray, fill_value: Any, kind: str) -> Any:
    return arrays.SparseArray(values, kind=kind, dtype=pd.SparseDtype(values.dtype, fill_value))


BUILDERS: dict[str, Callable[..., Any]] = {
    "column.arrow": _arrow,
    "column.categorical": pd.Categorical.from_codes,
    "column.interval": arrays.IntervalArray.from_arrays,
    "column.nullable": _nullable,
    "column.period": lambda ordinals, dtype: arrays.PeriodArray(ordinals, dtype=dtype),
    "column.sparse": _sparse,
    "column.string": _string,
    "column.time": lambda utc, zone: in_zone(pd.array(utc), zone),
}
