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
    """Of a column that gets a coefficient for each."""
    return min(MOST_LEVELS, max(table.n / _FEWEST_ROWS, 2))


def labels_in(table: Table, column: Region) -> pd.Index:
    """In their own type, with any gaps."""
    if not isinstance(column, int):
        return raw_labels(table, column)
    return without_arrow(pd.Index(table.series(column), tupleize_cols=False))


def holds_levels(table: Table, position: int) -> bool:
    if table.frame is None and table.array.dtype.kind in "biuf":
        return False
    if table.series(position).dtype.kind in "biufcmM":
        return False
    labels = labels_in(table, position)
    is_text = (isinstance(label, str | bytes) for label in labels)
    return isinstance(labels, pd.CategoricalIndex) or any(is_text)


def _distinct(labels: pd.Index) -> tuple[Rows, pd.Index]:
    """As ``distinct_labels``, with gaps and blank text as one more label."""
    known = np.asarray(labels.notna())
    rows, distinct = distinct_labels(labels[known])
    blank = np.array([not value_of(own).strip() or own == MISSING for own in distinct], dtype=bool)
    kept = distinct[~blank]
    codes = np.full(len(labels), len(kept))
    codes[known] = np.where(blank, len(kept), np.cumsum(~blank) - 1)[rows]
    if (codes == len(kept)).any():
        kept = pd.Index([*kept, MISSING], dtype=object, tupleize_cols=False)
    return codes, kept


def _order(labels: pd.Index, codes: Rows, distinct: pd.Index) -> list[int]:
    """The categories' own, or else sorted. ``MISSING`` comes last."""
    keys = list(distinct)
    if isinstance(labels, pd.CategoricalIndex):
        keys = list(labels.codes[np.unique(codes, return_index=True)[1]])
    elif len({type(own) for own in keys if own != MISSING}) > 1:
        keys = list(map(value_of, keys))
    present = [k for k, own in enumerate(distinct) if own != MISSING]
    return sorted(present, key=keys.__getitem__) + list(range(len(present), len(keys)))


def levels_in(table: Table, position: int) -> pd.Index:
    """Those of a ``Factor``, however many they are."""
    codes, distinct = _distinct(labels := labels_in(table, position))
    return canonical(distinct[_order(labels, codes, distinct)])


def level_codes(table: Table, position: int, levels: pd.Index) -> Rows:
    """Each row's place among the levels, in any spelling; -1 for a level that is not there."""
    rows, distinct = _distinct(labels_in(table, position))
    return recognise(levels, distinct, source_of(table, position))[rows]


def refuse_other_text(table: Table, position: int) -> None:
    """Text that is no set of levels, though it would give dummies as readily."""
    name, labels = table.names[position], labels_in(table, position).dropna()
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
        labels, name = labels_in(table, column), name_of(table, column)
        codes, distinct = _distinct(labels)
        if len(distinct) > most_levels(table):
            raise ValueError(
                f"{source_of(table, column)} has {len(distinct):,} different labels in "
                f"{table.n:,} rows, such as {listed(distinct[:3])}: too many for a coefficient "
                f"each. If they are the region ids, pass region={name!r}. If they are groups, use "
                f"effects=[IID({name!r})] or [Fixed({name!r})]. Else drop the column."
            )
        if len(distinct) == 1:
            warn(
                f"{source_of(table, column)} has the single level {listed(distinct)}, so it gets "
                "no coefficient. Drop it."
            )
        order = _order(labels, codes, distinct)
        return cls(column, canonical(distinct[order]), np.bincount(codes)[order] / table.n)

    def names(self, name: str) -> list[str]:
        return [f"{name}[{_shown(level)}]" for level in self.levels[1:]]

    def codes(self, table: Table) -> Rows:
        """Unseen levels are numbered after the known ones."""
        rows, labels = _distinct(labels_in(table, self.column))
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
