"""pandas' frames, series, indexes and scalars as the parts that their constructors take."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from . import columns
from .kinds import Described

_INDEXES = (
    pd.Index,
    pd.CategoricalIndex,
    pd.DatetimeIndex,
    pd.IntervalIndex,
    pd.PeriodIndex,
    pd.TimedeltaIndex,
)


def described(value: Any) -> Described:
    """The kind and parts of a pandas object; None for a subclass or anything else."""
    cls = type(value)
    if cls is pd.DataFrame:
        labels = {"index": value.index, "names": value.columns, "attrs": value.attrs}
        dtypes = set(value.dtypes)
        if len(dtypes) == 1 and isinstance(dtypes.pop(), np.dtype):
            return "table.block", {"values": value.to_numpy(), **labels}
        return "table.frame", {"values": [_values(each) for _, each in value.items()], **labels}
    if cls is pd.Series:
        labels = {"index": value.index, "name": value.name, "attrs": value.attrs}
        return "table.series", {"values": _values(value), **labels}
    if cls is pd.RangeIndex:
        return "index.range", _attributes(value, "start", "stop", "step", "name")
    if cls is pd.MultiIndex:
        return "index.multi", {
            name: list(getattr(value, name)) for name in ("levels", "codes", "names")
        }
    if cls in _INDEXES:
        return "index.flat", {"values": _values(value), "name": value.name, "freq": _freq(value)}
    if value is pd.NA or value is pd.NaT:
        return "scalar.missing", {"time": value is pd.NaT}
    if cls is pd.Timestamp:
        return "scalar.time", {"utc": value.to_datetime64(), "zone": columns.zone_of(value.tz)}
    if cls is pd.Timedelta:
        return "scalar.duration", {"value": value.to_timedelta64()}
    if cls is pd.Period:
        return "scalar.period", {"ordinal": value.ordinal, "freq": value.freqstr}
    if cls is pd.Interval:
        return "scalar.interval", _attributes(value, "left", "right", "closed")
    return columns.described(value)


def _attributes(value: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(value, name) for name in names}


def _values(labelled: pd.Series | pd.Index) -> Any:
    return labelled.to_numpy() if isinstance(labelled.dtype, np.dtype) else labelled.array


def _freq(index: pd.Index) -> str | None:
    """The name of the frequency, if that defines it. A list of holidays has no name."""
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq is not None:
        with suppress(ValueError):
            return index.freqstr if to_offset(index.freqstr) == index.freq else None
    return None


# The builders state each dtype, because pandas would infer strings and dates from objects.


def _index(values: Any, name: Any, freq: str | None) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, copy=False, tupleize_cols=False)
    if freq is not None:
        with suppress(ValueError):  # the labels still stand if pandas renames a frequency
            index = type(index)(index, freq=freq)
    return index


def _series(values: Any, index: pd.Index, name: Any, attrs: dict) -> pd.Series:
    series = pd.Series(values, dtype=values.dtype, name=name, copy=False)
    series.index, series.attrs = index, attrs
    return series


def _block(values: np.ndarray, index: pd.Index, names: pd.Index, attrs: dict) -> pd.DataFrame:
    frame = pd.DataFrame(values, dtype=values.dtype, copy=False)
    frame.index, frame.columns, frame.attrs = index, names, attrs
    return frame


def _frame(values: list, index: pd.Index, names: pd.Index, attrs: dict) -> pd.DataFrame:
    series = {k: pd.Series(each, dtype=each.dtype, copy=False) for k, each in enumerate(values)}
    frame = pd.DataFrame(series, index=pd.RangeIndex(len(index)), copy=False)
    frame.index, frame.columns, frame.attrs = index, names, attrs
    return frame


BUILDERS: dict[str, Callable[..., Any]] = {
    "index.flat": _index,
    "index.multi": pd.MultiIndex,
    "index.range": pd.RangeIndex,
    "scalar.duration": pd.Timedelta,
    "scalar.interval": pd.Interval,
    "scalar.missing": lambda time: pd.NaT if time else pd.NA,
    "scalar.period": pd.Period,
    "scalar.time": lambda utc, zone: columns.in_zone(pd.Timestamp(utc), zone),
    "table.block": _block,
    "table.frame": _frame,
    "table.series": _series,
    **columns.BUILDERS,
}
