"""A column of text or categories, as a dummy for each level after the first."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._linalg.arrays import Array
from .._model.description import Rows
from .._storage.kinds import stored
from .._warnings import warn
from .keys.ids import (
    Region,
    canonical,
    distinct_labels,
    name_of,
    numbered,
    raw_labels,
    recognise,
    source_of,
)
from .keys.spelling import value_of
from .table import Table, listed, without_arrow
from .text import dates_as_text, mostly_numbers, numbers_with_a_unit

MISSING = "missing"
# More levels are groups, which IID and Fixed hold sparsely.
MOST_LEVELS = 100
# With fewer rows in a level on average, most levels are the id of one row.
_FEWEST_ROWS = 2


def most_levels(table: Table) -> float:
    """How many levels a column may have, if each gets a coefficient."""
    return min(MOST_LEVELS, max(table.n / _FEWEST_ROWS, 2))


def _labels_in(table: Table, column: Region) -> pd.Index:
    """As ``raw_labels``, but a column may have gaps."""
    if not isinstance(column, int):
        return raw_labels(table, column)
    return without_arrow(pd.Index(table.series(column), tupleize_cols=False))


def holds_levels(table: Table, position: int) -> bool:
    if table.frame is None and table.array.dtype.kind in "biuf":
        return False
    if table.series(position).dtype.kind in "biufcmM":
        return False
    labels = _labels_in(table, position)
    is_text = (isinstance(label, str | bytes) for label in labels)
    return isinstance(labels, pd.CategoricalIndex) or any(is_text)


def _distinct(labels: pd.Index) -> tuple[Rows, pd.Index]:
    """As ``distinct_labels``, with gaps and blank text as one more label."""
    known = np.asarray(labels.notna())
    rows, distinct = distinct_labels(labels[known])
    blank = np.array([not value_of(name).strip() or name == MISSING for name in distinct], bool)
    kept = distinct[~blank]
    codes = np.full(len(labels), len(kept))
    codes[known] = np.where(blank, len(kept), np.cumsum(~blank) - 1)[rows]
    if (codes == len(kept)).any():
        kept = pd.Index([*kept, MISSING], dtype=object, tupleize_cols=False)
    return codes, kept


def _levels_and_counts(table: Table, column: Region) -> tuple[pd.Index, Rows]:
    """In the order of the categories, or else sorted. ``MISSING`` comes last."""
    codes, distinct = _distinct(labels := _labels_in(table, column))
    keys = list(distinct)
    if isinstance(labels, pd.CategoricalIndex):
        keys = list(labels.codes[np.unique(codes, return_index=True)[1]])
    elif len({type(key) for key in keys if key != MISSING}) > 1:
        keys = list(map(value_of, keys))
    present = [k for k, name in enumerate(distinct) if name != MISSING]
    order = sorted(present, key=keys.__getitem__) + list(range(len(present), len(keys)))
    return canonical(distinct[order]), np.bincount(codes)[order]


def levels_in(table: Table, position: int) -> pd.Index:
    """The levels that a ``Factor`` would have, however many they are."""
    return _levels_and_counts(table, position)[0]


def refuse_many_levels(table: Table, column: Region, levels: pd.Index) -> None:
    if len(levels) > most_levels(table):
        name = name_of(table, column)
        raise ValueError(
            f"{source_of(table, column)} has {len(levels):,} different labels in "
            f"{table.n:,} rows, such as {listed(levels[:3])}: too many for a coefficient "
            f"each. If they are the region ids, pass region={name!r}. If they are groups, use "
            f"effects=[IID({name!r})] or [Fixed({name!r})]. Else drop the column."
        )


def level_codes(table: Table, position: int, levels: pd.Index) -> Rows:
    """Each row's place among the levels, in any spelling; -1 for a level that is not there."""
    rows, distinct = _distinct(_labels_in(table, position))
    return recognise(levels, distinct, source_of(table, position))[rows]


def refuse_other_text(table: Table, position: int) -> None:
    """Refuse numbers and dates that were saved as text, which would pass for levels."""
    name, labels = table.names[position], _labels_in(table, position).dropna()
    if fault := table.text_fault(position):
        raise ValueError(fault)
    counts, declared = labels.value_counts(), isinstance(labels, pd.CategoricalIndex)
    counts = {value_of(label).strip(): count for label, count in counts.items() if count}
    if example := dates_as_text(counts, whole_only=declared):
        raise ValueError(
            f"Column {name!r} of X holds dates or times as text, such as {example!r}. Convert it "
            "with pd.to_datetime, and then to a number such as days since a start. For a level in "
            f"each period use effects=[Fixed({name!r})], and for a panel time={name!r}."
        )
    if not declared and (cause := mostly_numbers(counts) or numbers_with_a_unit(counts)):
        raise ValueError(
            f"Column {name!r} of X holds numbers saved as text. {cause} If they are categories, "
            "give the column the dtype 'category'."
        )


@stored("factor")
@dataclass(frozen=True, eq=False)
class Factor:
    column: Region
    levels: pd.Index
    shares: Array  # of the fitted rows

    @classmethod
    def of(cls, table: Table, column: Region) -> "Factor":
        levels, counts = _levels_and_counts(table, column)
        refuse_many_levels(table, column, levels)
        if len(levels) == 1:
            warn(
                f"{source_of(table, column)} has the single level {listed(levels)}, so it gets "
                "no coefficient. Drop it."
            )
        return cls(column, levels, counts / table.n)

    def names(self, name: str) -> list[str]:
        return [f"{name}[{_shown(level)}]" for level in self.levels[1:]]

    def codes(self, table: Table) -> Rows:
        """Unseen levels are numbered after the known ones."""
        rows, labels = _distinct(_labels_in(table, self.column))
        codes = numbered(self.levels, labels, source := source_of(table, self.column))
        if (new := codes >= len(self.levels)).any():
            warn(
                f"{source} has levels that the fit has not seen: {listed(labels[new])} "
                f"({table.where(new[rows])}). They get the fitted rows' average level, and wider "
                "intervals."
            )
        return codes[rows]

    def dummies(self, codes: Rows) -> Array:
        count = len(self.levels)
        return np.vstack([np.eye(count), self.shares])[:, 1:][np.minimum(codes, count)]


def _shown(level: object) -> str:
    return str(level) if isinstance(level, str | bool | np.bool_) else value_of(level)
