"""The reader of keys: the ids of regions, groups and periods, in tables and in graphs.

A key in another type always matches. A key in another spelling is refused where a graph lists
the ids (``require``), and matched with a warning where new keys may occur (``recognise``).
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import infer_dtype

from ..._model.description import Rows
from ..._warnings import warn
from ..table import Table, listed, without_arrow
from .spelling import bare_forms, calendar_of, dates_in, value_of, values_of

# What holds the ids: a column's position, an index level's name, or else the index.
Region = int | str | None

_SEVERAL = -2  # in the place of a position: more than one id matches

ONE_ROW = (
    "If the rows are the same regions in several periods, name the periods' column with time=. "
    "Otherwise each region must have one row: aggregate or drop the repeats."
)
_ONE_WAY = (
    "Write them one way everywhere, for example by reading the column with dtype=str, or with "
    ".str.strip, .str.zfill or .str.replace."
)
_DIFFERENCES = "the type, leading zeros, case, spaces or underscores"


def _in_one_type(values: NDArray[Any]) -> NDArray[Any]:
    """Give a value that occurs in several types just one of them, preferring any to text."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    keys = [value_of(label) for label in distinct]
    chosen = {k: v for k, v in zip(keys, distinct, strict=True) if not isinstance(v, str)}
    merged = (chosen.get(k, v) for k, v in zip(keys, distinct, strict=True))
    return np.fromiter(merged, object, len(keys))[codes]


def canonical(labels: pd.Index) -> pd.Index:
    """Whole numbers as int64, and everything else but floats as plain objects."""
    if isinstance(labels, pd.MultiIndex):
        return labels.to_flat_index()
    if labels.dtype == np.int64:
        return labels.rename(None)
    values = without_arrow(labels).to_numpy()
    if values.dtype == object and infer_dtype(values, skipna=False) != "string":
        if len(set(map(type, values))) > 1:
            values = _in_one_type(values)
        values = pd.Series(values, dtype=object).infer_objects().to_numpy()
    kind = values.dtype.kind
    if (kind in "iu" and values.max(initial=0) <= np.iinfo(np.int64).max) or (
        kind == "f" and np.all(np.abs(values) <= np.float64(2**53)) and np.all(values % 1 == 0)
    ):
        return pd.Index(values.astype(np.int64))
    return pd.Index(values, dtype=float if kind == "f" else object, tupleize_cols=False)


def distinct_labels(labels: pd.Index) -> tuple[Rows, pd.Index]:
    """Each label's position among the distinct labels, and those labels in canonical form."""
    rows, distinct = labels.factorize()
    merged, distinct = canonical(distinct).factorize()
    return merged[rows], canonical(distinct)


def is_range(labels: pd.Index, start: int = 0) -> bool:
    return labels.dtype == np.int64 and np.array_equal(
        labels, np.arange(start, start + len(labels))
    )


def ascending(labels: pd.Index) -> Rows:
    """The order that sorts the labels; numbers saved as text sort as numbers."""
    values = labels.to_numpy()
    if values.dtype == object:
        try:
            values = values.astype(float)
        except (TypeError, ValueError):
            if labels.inferred_type in ("string", "mixed-integer"):
                values = values.astype(str)
    try:
        return np.argsort(values, kind="stable")
    except TypeError:  # labels of mixed types have no order
        return np.arange(len(labels))


def as_row_numbers(ids: pd.Index) -> Rows | None:
    """If the ids are 0..n-1 or 1..n in any order, the position of each number in turn."""
    try:
        numbers = ids.to_numpy().astype(float)
    except (TypeError, ValueError):
        return None
    order = np.argsort(numbers, kind="stable")
    counts = numbers[order[0]] in (0, 1) and (np.diff(numbers[order]) == 1).all()
    return order if counts else None


def _positions(known: pd.Index, asked: pd.Index) -> Rows:
    """-1 where a label is absent, and ``_SEVERAL`` where it is there more than once."""
    if known.is_unique:
        return known.get_indexer(asked)
    first = np.flatnonzero(~known.duplicated())
    places = np.where(known.duplicated(keep=False)[first], _SEVERAL, first)
    return np.append(places, -1)[known[first].get_indexer(asked)]


def _are_whole(ids: pd.Index, labels: pd.Index) -> bool:
    """Whether both are whole numbers, which have only one spelling."""
    return bool(ids.dtype == labels.dtype == np.int64)


def find(ids: pd.Index, labels: pd.Index) -> Rows:
    """Each label's position among the ``ids``, whatever their types; -1 where it is absent.

    Different labels never get the same position.
    """
    dtypes = ids.dtype, labels.dtype
    if np.int64 in dtypes and object in dtypes:  # the quick way for a file's ids, which are text
        positions = _positions(ids.astype(str), labels.astype(str))
    else:
        positions = _positions(ids, labels)
    if (absent := positions < 0).any() and not _are_whole(ids, labels):
        rows, others = labels[absent].factorize(use_na_sentinel=False)
        found = _positions(values_of(ids), values_of(others))
        found[np.isin(found, positions) | pd.Index(found).duplicated()] = -1
        positions[absent] = found[rows]
    return np.maximum(positions, -1)


def _twins(ids: pd.Index, absent: pd.Index) -> Rows:
    """For each absent label, the id that it is another spelling of, as ``_positions`` has it."""
    if _are_whole(ids, absent) or not len(absent):
        return np.full(len(absent), -1)
    numeric = ids.dtype.kind in "if" or absent.dtype.kind in "if"
    return _positions(bare_forms(ids, numeric), bare_forms(absent, numeric))


def find_loosely(ids: pd.Index, labels: pd.Index) -> Rows:
    """``find``, in any spelling. It is silent, so something else must confirm the match."""
    positions = find(ids, labels)
    positions[positions < 0] = np.maximum(_twins(ids, labels[positions < 0]), -1)
    return positions


def near_miss(ids: pd.Index, absent: pd.Index) -> str | None:
    """The fix, if any of the absent labels is one of the ids written another way."""
    twins = _twins(ids, absent)
    if not len(near := np.flatnonzero(twins != -1)[:1]):
        return None
    twin = "ids" if twins[near[0]] == _SEVERAL else listed(ids[twins[near]])
    return f"{listed(absent[near])} looks like its {twin}, but for {_DIFFERENCES}. {_ONE_WAY}"


def _warn_of_calendars(known: pd.Index, new: pd.Index, source: str) -> None:
    """Dates may come back in a form that cannot be matched: 03/01/21, or without their zone."""
    calendars = {calendar_of(dates_in(side[:1])) for side in (known, new)}
    if len(calendars) > 1 and all(any(map(str.isdigit, str(side[0]))) for side in (known, new)):
        warn(
            f"{source} has labels such as {listed(new[:1])}, of another type or time zone than "
            f"the known ones, such as {listed(known[:1])}. They are taken for new ones. If they "
            "are not, give them the same type."
        )


def recognise(known: pd.Index, labels: pd.Index, source: str) -> Rows:
    """``find`` where labels may be new. Another spelling of a known one is no new one."""
    positions = find(known, labels)
    if known.inferred_type == "string" and labels.dtype != object:
        # As a number, 1.1 may have been "1.1" or "1.10".
        positions[_twins(known, labels) == _SEVERAL] = -1
    if not (absent := positions < 0).any() or _are_whole(known, labels):
        return positions
    rows, others = labels[absent].factorize()
    twins = _twins(known, others)
    if (respelt := twins >= 0).any():
        warn(
            f"{source} has {listed(others[respelt], 3)}, which look(s) like the known "
            f"{listed(known[twins[respelt]], 3)} but for {_DIFFERENCES}. They are taken for the "
            f"same. {_ONE_WAY} If they are new, give them names that differ more."
        )
    if (unsure := twins == _SEVERAL).any():
        warn(
            f"{source} has {listed(others[unsure], 3)}, which look(s) like several known labels "
            f"but for {_DIFFERENCES}. They are taken for new ones. {_ONE_WAY}"
        )
    if (twins == -1).any():
        _warn_of_calendars(known, others[twins == -1], source)
    positions[absent] = np.maximum(twins, -1)[rows]
    return positions


def warn_of_spellings(distinct: pd.Index, source: str) -> None:
    """Warn if different labels in one column seem to be the same key."""
    if distinct.dtype != object or len(distinct) < 2:
        return
    if not (forms := bare_forms(distinct)).is_unique:
        alike = distinct[forms == forms[forms.duplicated()][0]]
        warn(
            f"{source} has labels that differ only in {_DIFFERENCES}, such as {listed(alike, 3)}. "
            f"They are kept apart, though they look like one label in several spellings. {_ONE_WAY}"
        )
    elif distinct.inferred_type in ("datetime", "date", "mixed"):
        dated = [label for label in distinct if hasattr(label, "toordinal")]
        if len({getattr(label, "tzinfo", None) is None for label in dated}) > 1:
            warn(
                f"{source} mixes dates with a time zone and without, which are never the same "
                "label. Give them all one type."
            )


def numbered(known: pd.Index, distinct: pd.Index, source: str) -> Rows:
    """``recognise``, with the new labels numbered after the known ones."""
    codes = recognise(known, distinct, source)
    warn_of_spellings(distinct[~pd.Index(codes).duplicated() | (codes < 0)], source)
    codes[codes < 0] = len(known) + np.arange((codes < 0).sum())
    return codes


def require(ids: pd.Index, labels: pd.Index, source: str, graph: str, fix: str = "") -> Rows:
    """``find``, with an error for the labels that are absent."""
    positions = find(ids, labels)
    if (positions >= 0).all():
        return positions
    absent = labels[positions < 0].unique()
    fix = near_miss(ids, absent) or fix
    raise ValueError(
        f"{source} has {len(absent)} id(s) that {graph} lacks: {listed(absent)}. Its ids "
        f"are {listed(ids[:3])}, and so on. {fix}".strip()
    )


def require_unique(labels: pd.Index, source: str) -> None:
    if not labels.is_unique:
        raise ValueError(
            f"{source} has duplicate ids: {listed(labels[labels.duplicated()].unique())}. {ONE_ROW}"
        )


def _is_level(table: Table, name: Any) -> bool:
    levels = () if table.index is None else table.index.names
    return isinstance(name, str) and name not in table.names and name in levels


def region_of(table: Table, region: Any, argument: str = "region") -> Region:
    if region is None or _is_level(table, region):
        return region
    return table.position(region, argument)


def reserved_positions(table: Table, columns: Iterable[Any], argument: str) -> set[int]:
    """The positions of the named columns. Names of index levels are skipped."""
    return {table.position(name, argument) for name in columns if not _is_level(table, name)}


def source_of(table: Table, region: Region) -> str:
    if isinstance(region, str):
        return f"Index level {region!r} of X"
    return "The index of X" if region is None else f"Column {table.names[region]!r} of X"


def name_of(table: Table, region: Region) -> str:
    return table.names[region] if isinstance(region, int) else str(region)


def raw_labels(table: Table, region: Region) -> pd.Index:
    """The labels in a column or an index level, in the type that they came in."""
    labels = table.labels(region) if isinstance(region, int) else _level(table, region)
    labels = without_arrow(labels)
    if labels.dtype.kind == "f":
        values = labels.to_numpy()
        if (np.spacing(np.abs(values[np.isfinite(values)])) > 1).any():
            warn(
                f"{source_of(table, region)} holds ids as {values.dtype}, which is too short for "
                f"all their digits, as in {np.abs(values).max():.0f}. Different ids may have "
                "become one. Read them as integers or text."
            )
    return labels


def _level(table: Table, region: Region) -> pd.Index:
    if table.index is None or region not in table.index.names:
        raise ValueError(
            f"The model was fitted with the ids in the index level {region!r}, which X lacks. "
            f"Use X.set_index({region!r})."
        )
    labels = table.index.get_level_values(region)
    if labels.hasnans:
        raise ValueError(
            f"X has NaN in the index level {region!r} ({table.where(labels.isna())}), which "
            "holds ids. Fill them in, or drop those rows."
        )
    return labels


def labels_of(table: Table, region: Region) -> pd.Index | None:
    if region is None:
        return None if table.index is None else canonical(table.index)
    return canonical(raw_labels(table, region))


def unique_labels(table: Table, region: Region) -> pd.Index | None:
    """The rows' labels; None if they repeat, since they then identify no row."""
    labels = labels_of(table, region)
    return labels if labels is not None and labels.is_unique else None


def distinct_in_order(labels: pd.Index) -> pd.Index:
    try:
        return labels.unique().sort_values()
    except TypeError:  # labels of mixed types have no order
        return labels.unique()
