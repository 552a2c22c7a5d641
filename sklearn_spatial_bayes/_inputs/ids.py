"""Matching labels to ids, across the types that the same id arrives in."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._model.description import Rows
from .table import Table, listed

# What holds the ids: a column's position, an index level's name, or else the index.
Region = int | str | None


ONE_ROW = (
    "If the rows are the same regions in several periods, name the periods' column with time=. "
    "Otherwise each region must have one row: aggregate or drop the repeats."
)


def canonical(labels: pd.Index) -> pd.Index:
    """Whole numbers as int64, and everything else but floats as plain objects."""
    if isinstance(labels, pd.MultiIndex):
        return labels.to_flat_index()
    if labels.dtype == np.int64:
        return labels.rename(None)
    values = labels.to_numpy()
    if values.dtype == object:
        values = pd.Series(values, dtype=object).infer_objects().to_numpy()
    if values.dtype.kind in "iu" or (
        values.dtype.kind == "f" and np.all(np.abs(values) <= 2.0**53) and np.all(values % 1 == 0)
    ):
        return pd.Index(values.astype(np.int64))
    return pd.Index(
        values, dtype=float if values.dtype.kind == "f" else object, tupleize_cols=False
    )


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


def find(ids: pd.Index, labels: pd.Index) -> Rows:
    """Each label's position among the unique ``ids``; -1 where it is absent.

    17 and "17" are one id, since files of weights are read as text.
    """
    if (ids.dtype == np.int64) != (labels.dtype == np.int64) and object in (
        ids.dtype,
        labels.dtype,
    ):
        as_text = ids.astype(str)
        if as_text.is_unique:
            return as_text.get_indexer(labels.astype(str))
    return ids.get_indexer(labels)


def _bare(label: object) -> str:
    return re.sub(r"^0+(?=.)|\.0$", "", str(label).strip().lower())


def near_miss(ids: pd.Index, absent: pd.Index) -> str | None:
    """The fix, if the first absent label is one of the ids written another way."""
    twin = {_bare(known): known for known in ids}.get(_bare(absent[0]))
    if twin is None:
        return None
    return (
        f"{listed(absent[:1])} looks like its {listed([twin])}, but for the type, leading "
        "zeros, case or spaces. Write the ids one way in both, for example by reading "
        "the column with dtype=str or padding it with .str.zfill."
    )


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
    """Of the columns that parameters name. An index level is not among the columns."""
    return {table.position(name, argument) for name in columns if not _is_level(table, name)}


def source_of(table: Table, region: Region) -> str:
    if isinstance(region, str):
        return f"Index level {region!r} of X"
    return "The index of X" if region is None else f"Column {table.names[region]!r} of X"


def name_of(table: Table, region: Region) -> str:
    return table.names[region] if isinstance(region, int) else str(region)


def raw_labels(table: Table, region: Region) -> pd.Index:
    """Of a column or an index level, in their own type."""
    if isinstance(region, int):
        return table.labels(region)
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
    """None if they repeat, since they then identify no row."""
    labels = labels_of(table, region)
    return labels if labels is not None and labels.is_unique else None


def distinct_in_order(labels: pd.Index) -> pd.Index:
    try:
        return labels.unique().sort_values()
    except TypeError:  # labels of mixed types have no order
        return labels.unique()
