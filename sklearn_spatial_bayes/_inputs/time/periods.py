"""The periods of a panel, and their numbers.

Where their order matters, periods must be evenly spaced, and a period's number is the count
of steps from the first. Elsewhere any labels will do.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._linalg.arrays import Array
from ..._model.description import Rows
from ..._warnings import warn
from ..keys.categories import moments_of, times_of, warn_of_alphabet
from ..keys.ids import (
    Region,
    canonical,
    distinct_in_order,
    distinct_labels,
    find,
    find_loosely,
    numbered,
    raw_labels,
    recognise,
    source_of,
)
from ..keys.spelling import as_times, calendar_of
from ..table import Table, listed
from .bridges import bridged
from .clocks import BUSINESS_DAYS, counts, first_gap

# A forecast that skips this many periods, and ten times as many as were fitted, looks mistyped.
_FAR, _FAR_PER_FITTED = 100, 10
# No forecast is so many steps ahead, but a date such as 20050101 among years is.
_MOST_STEPS = 10_000_000
# Periods are near if they span at most this share of the time between two rows of a region.
# A day in a week is; a year in a panel that lacks half of its rows is not.
NEAR = 1 / 4

ONE_LABEL = (
    "If they are meant to be one period, give them one label, for example with "
    ".dt.to_period('M') or .dt.floor('D')."
)


def _read(table: Table, column: Region) -> tuple[Rows, pd.Index]:
    """Each row's position among the distinct labels, and those labels."""
    labels = raw_labels(table, column)
    if getattr(labels, "ordered", False) or labels.dtype.kind in "iufmM":
        return labels.factorize()
    rows, labels = distinct_labels(labels)
    if labels.inferred_type == "decimal":
        labels = canonical(labels.astype(float))
    return rows, as_times(labels)


def _shown(labels: pd.Index) -> str:
    return listed(labels if labels.dtype.kind in "iuf" else labels.astype(str))


def _gap(levels: pd.Index, position: int) -> str:
    before, after = (_shown(levels[[k]]) for k in (position, position + 1))
    return f"a gap between the periods {before} and {after}"


def _warn_of_hidden_gap(categories: pd.Index, source: str, known: int = 0) -> None:
    """The first ``known`` categories have been looked at before."""
    if (times := times_of(categories)) is None or not times.is_unique:
        return
    if times.is_monotonic_decreasing and times.dtype.kind in "iuf":
        times = -times.astype(float)
    gap = first_gap(times) if times.is_monotonic_increasing else None
    if gap is not None and first_gap(times[:known]) is None:
        warn(
            f"{source} has {_gap(categories, gap)}, but categories count as one step apart. Add "
            "rows for the missing periods, with NaN in y. If the steps are meant to be equal, "
            "number the periods 1, 2, 3, ..."
        )


@dataclass(frozen=True)
class Periods:
    column: Region
    levels: pd.Index  # those of the fit; in order, if they have one
    unit: str | None = None  # of the likeliest clock; None: their order does not matter
    step: float = 1.0

    def _require_same_type(self, labels: pd.Index, source: str) -> None:
        levels, labels = (as_times(canonical(side)) for side in (self.levels, labels))
        counted = self.unit is not None and levels.dtype.kind in "iuf"
        text = counted and labels.dtype.kind not in "iuf"
        if text or calendar_of(labels) != calendar_of(levels):
            raise ValueError(
                f"{source} holds periods such as {_shown(labels[:1])} ({labels.dtype}), but the "
                f"model was fitted on ones such as {_shown(levels[:1])} ({levels.dtype}). Give "
                "them the same type."
            )

    def _category_steps(self, labels: pd.Index, source: str) -> Array:
        """The table's own categories may go on from the fitted ones, if they keep their order."""
        order, levels = canonical(self.levels.categories), canonical(self.levels)
        start = int(self.levels.codes[0])
        if isinstance(labels, pd.CategoricalIndex):
            declared = canonical(labels.categories)
            places = find_loosely(declared, levels)
            if places[0] >= 0 and (np.diff(places) == 1).all():
                order, start = declared, int(places[0])
        places = recognise(order, canonical(labels), source)
        if places.max() >= start + len(levels):
            _warn_of_hidden_gap(order[start : places.max() + 1], source, len(levels))
        return np.where(places < 0, np.nan, places - start)

    def _steps(self, labels: pd.Index, source: str) -> Array:
        """From the first level; NaN for a label that falls on no step."""
        if self.unit == "categories":
            return self._category_steps(labels, source)
        if isinstance(labels, pd.CategoricalIndex):
            labels = as_times(canonical(labels))
        self._require_same_type(labels, source)
        found = sorted(counts(self.levels, labels), key=lambda count: np.isnan(count.steps).sum())
        if not found:
            return np.full(len(labels), np.nan)
        steps = found[0].steps
        worked = next((count.steps for count in found if count.unit == BUSINESS_DAYS), steps)
        if np.isnan(worked).any() or np.array_equal(worked, steps) or (worked < 0).any():
            return steps
        # No weekend was fitted or skipped, and none is asked for.
        unbroken = self._skipped(worked).max() == 0
        warn(
            f"{source} has days beyond a weekend, and the fitted ones do not show whether "
            f"weekends count. They are {'skipped' if unbroken else 'counted as steps'}. To "
            "decide it yourself, number the periods 1, 2, 3, ..."
        )
        return worked if unbroken else steps

    def _skipped(self, steps: Array) -> Array:
        """For each of some steps, how many just before it are neither fitted nor among them."""
        known = np.union1d(steps, np.arange(len(self.levels)))
        return np.asarray(np.diff(known, prepend=-1)[np.searchsorted(known, steps)] - 1)

    def _check_reach(self, steps: Array, labels: pd.Index, source: str) -> None:
        far = self._skipped(steps) > max(_FAR, _FAR_PER_FITTED * len(self.levels))
        if far.any():
            ahead = steps[far].max() - len(self.levels) + 1
            message = (
                f"{source} has periods up to {ahead:,.0f} steps after the last fitted one, "
                f"{_shown(self.levels[-1:])}: {_shown(labels[far])}. Correct them if they are "
                "mistyped."
            )
            if ahead > _MOST_STEPS:
                raise ValueError(f"{message} A forecast reaches at most {_MOST_STEPS:,} steps.")
            warn(message)

    def _warn_of_near(self, both: pd.Index, source: str) -> None:
        """``both``: the levels, then new periods."""
        if len(self.levels) < 2 or (times := moments_of(both)) is None:
            return
        order, least = np.argsort(times), np.diff(np.sort(times[: len(self.levels)])).min()
        if len(near := np.flatnonzero(np.diff(times[order]) < NEAR * least)):
            warn(
                f"{source} has a new period that is close to another: "
                f"{_shown(both[order[near[0] : near[0] + 2]])}. Only rows of the same period are "
                f"neighbours. {ONE_LABEL}"
            )

    def codes(self, table: Table) -> Rows:
        """Unseen periods are numbered after the fitted ones."""
        (rows, labels), source = _read(table, self.column), source_of(table, self.column)
        if self.unit is None:
            levels, asked = canonical(self.levels), canonical(labels)
            if (find(levels, asked) < 0).any():
                self._require_same_type(labels, source)
            codes = numbered(levels, asked, source)
            if (new := codes >= len(levels)).any():
                self._warn_of_near(levels.append(asked[new]), source)
            return codes[rows]
        steps = self._steps(labels, source)
        if (bad := ~(steps >= 0)).any():
            raise ValueError(
                f"{source} has periods that do not follow on from the fitted ones, which run "
                f"from {_shown(self.levels[:1])} to {_shown(self.levels[-1:])}: "
                f"{_shown(labels[bad])}. Only those and later ones, at the same spacing, can be "
                "predicted."
            )
        self._check_reach(steps, labels, source)
        return steps.astype(np.intp)[rows]

    def name(self, code: int) -> str:
        """What a message calls a period."""
        if code < len(self.levels):
            return f"period {_shown(self.levels[[code]])}"
        ahead = code - len(self.levels) + 1
        if self.unit == "numbers":
            return f"period {self.levels[-1] + ahead * self.step:.10g}"
        return f"the period {ahead} step{'s' * int(ahead > 1)} after {_shown(self.levels[-1:])}"


def read_periods(
    table: Table, column: Region, ordered_for: str | None = None, bridge: bool = False
) -> Periods:
    """``ordered_for`` names what needs their order, if anything does. ``bridge``: fill gaps."""
    labels, source = _read(table, column)[1], source_of(table, column)
    if ordered_for is None:
        return Periods(column, distinct_in_order(labels))
    categorical = isinstance(labels, pd.CategoricalIndex)
    if not (categorical or labels.dtype.kind in "iuf" or calendar_of(labels)):
        raise ValueError(
            f"{source} holds text or mixed labels, such as {listed(labels[:1])}, and "
            f"{ordered_for} needs the order of the periods. Convert it to numbers, dates "
            "(pd.to_datetime), pandas periods or an ordered Categorical."
        )
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise ValueError(
            f"{source} holds infinity, which is no period. Correct or drop those rows."
        )
    levels = labels.sort_values()
    if len(levels) < 2:
        raise ValueError(
            f"{source} has a single period, {_shown(levels)}, and {ordered_for} needs several."
        )
    if bridge and (filled := bridged(levels)) is not None:
        if len(filled) > max(_FAR, _FAR_PER_FITTED * len(levels)):
            raise ValueError(
                f"{source} has {len(levels)} periods, spread over {len(filled):,} steps from "
                f"{_shown(levels[:1])} to {_shown(levels[-1:])}. {ordered_for} does not bridge so "
                "many. Correct a mistyped period, or use longer periods."
            )
        levels = filled
    if categorical:
        warn_of_alphabet(levels.categories, source)
        gap = next(iter(np.flatnonzero(np.diff(levels.codes.astype(int)) > 1).tolist()), None)
    else:
        gap = first_gap(levels)
    if gap is not None:
        raise ValueError(
            f"{source} has {_gap(levels, gap)}, and {ordered_for} needs them evenly spaced. Add "
            "rows for the missing periods, with NaN in y, or number the periods 1, 2, 3, ..."
        )
    if categorical:
        _warn_of_hidden_gap(levels, source)
        return Periods(column, levels, "categories")
    count = counts(levels, levels[:0])[0]
    return Periods(column, levels, count.unit, count.step)
