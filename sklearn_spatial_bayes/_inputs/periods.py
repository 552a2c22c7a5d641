"""The periods of a panel, and their numbers.

Where their order matters, periods must be evenly spaced, and a period's number is the count
of steps from the first. Elsewhere any labels will do.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._linalg.arrays import Array
from .._model.description import Rows
from .ids import Region, canonical, distinct_in_order, find, raw_labels, source_of
from .table import Table, listed


def _read(table: Table, column: Region) -> tuple[Rows, pd.Index]:
    """The distinct labels, and each row's place among them."""
    codes, labels = raw_labels(table, column).factorize()
    if isinstance(labels, pd.CategoricalIndex):
        if labels.ordered:
            return codes, labels
        labels = pd.Index(labels.to_numpy())
    if labels.inferred_type in ("date", "datetime"):
        labels = pd.to_datetime(labels)
    return codes, labels.infer_objects()


def _shown(labels: pd.Index) -> str:
    return listed(labels if labels.dtype.kind in "iuf" else labels.astype(str))


def _by_month(dates: pd.DatetimeIndex) -> bool:
    """Whether they fall on one day of their months, or near one, as last business days do."""
    days = np.diff(np.sort(dates.tz_localize(None).to_numpy().astype("datetime64[D]"))).astype(int)
    if not len(days) or days.min() < 25:
        return not len(days)
    if (dates.day == dates.day[0]).all() or dates.is_month_end.all():
        return True
    return bool((12 * dates.year + dates.month).is_unique and (days % days.min()).any())


def _calendar_of(labels: pd.Index) -> str | None:
    """Labels can be compared only if this is the same."""
    if isinstance(labels, pd.DatetimeIndex):
        return "dates" if labels.tz is None else "dates with a time zone"
    if isinstance(labels, pd.PeriodIndex):
        return f"periods of frequency {labels.freqstr}"
    return "durations" if isinstance(labels, pd.TimedeltaIndex) else None


def _unit_of(labels: pd.Index) -> str | None:
    """What the periods count; None if they have no order."""
    if isinstance(labels, pd.CategoricalIndex):
        return "categories"
    if isinstance(labels, pd.DatetimeIndex):
        if _by_month(labels):
            return "months"
        weekdays = set(labels.day_of_week) == set(range(5))
        return "business days" if weekdays and labels.normalize().is_unique else "seconds"
    return "numbers" if labels.dtype.kind in "iuf" else _calendar_of(labels)


@dataclass(frozen=True)
class Periods:
    column: Region
    levels: pd.Index  # those of the fit; in order, if they have one
    unit: str | None = None  # None: their order does not matter
    step: float = 1.0

    def _require_same_type(self, labels: pd.Index, source: str) -> None:
        text = self.unit == "numbers" and _unit_of(labels) != self.unit
        if text or _calendar_of(labels) != _calendar_of(self.levels):
            raise ValueError(
                f"{source} holds periods such as {_shown(labels[:1])} ({labels.dtype}), but the "
                f"model was fitted on ones such as {_shown(self.levels[:1])} "
                f"({self.levels.dtype}). Give them the same type."
            )

    def _ticks(self, labels: pd.Index, source: str) -> Array:
        """In ``unit``, from the first level."""
        levels = self.levels
        if self.unit == "categories":
            order = getattr(labels, "categories", levels.categories)
            order = order if levels.isin(order).all() else levels.categories
            places = order.get_indexer(labels.astype(object)).astype(float)
            return np.where(places < 0, np.nan, places) - order.get_loc(levels[0])
        self._require_same_type(labels, source)
        zone = getattr(levels, "tz", None)
        both = levels[:1].append(labels if zone is None else labels.tz_convert(zone))
        if self.unit == "months":
            ticks = 12 * both.year + both.month
        elif self.unit == "business days":
            days = both.tz_localize(None).to_numpy().astype("datetime64[D]")
            ticks = np.where(np.is_busday(days), np.busday_count(days[0], days), np.nan)
        elif self.unit in ("seconds", "durations"):
            # By the clock on the wall, a day is as long as any other when summer time begins.
            local = both.tz_localize(None) if zone is not None and self.step >= 86400 else both
            ticks = (local - local[0]).total_seconds()
        else:
            ticks = both if self.unit == "numbers" else both.asi8
        return np.asarray(ticks[1:] - ticks[0], dtype=float)

    def codes(self, table: Table) -> Rows:
        """Unseen periods are numbered after the fitted ones."""
        (rows, labels), source = _read(table, self.column), source_of(table, self.column)
        if self.unit is None:
            codes = find(canonical(self.levels), canonical(labels))
            if (codes < 0).any():
                self._require_same_type(labels, source)
            codes[codes < 0] = len(self.levels) + np.arange((codes < 0).sum())
            return codes[rows]
        steps = self._ticks(labels, source) / self.step
        if (bad := ~(np.abs(steps - np.round(steps)) < 1e-3) | (steps < -0.5)).any():
            raise ValueError(
                f"{source} has periods that do not follow on from the fitted ones, which run "
                f"from {_shown(self.levels[:1])} to {_shown(self.levels[-1:])}: "
                f"{_shown(labels[bad])}. Only those and later ones, at the same spacing, can be "
                "predicted."
            )
        return np.round(steps).astype(np.intp)[rows]

    def name(self, code: int) -> str:
        """Of a period, for a message."""
        if code < len(self.levels):
            return f"period {_shown(self.levels[[code]])}"
        ahead = code - len(self.levels) + 1
        if self.unit == "numbers":
            return f"period {self.levels[-1] + ahead * self.step:.10g}"
        return f"the period {ahead} step{'s' * int(ahead > 1)} after {_shown(self.levels[-1:])}"


def read_periods(table: Table, column: Region, ordered_for: str | None = None) -> Periods:
    """``ordered_for`` names what needs their order, if anything does."""
    labels, source = _read(table, column)[1], source_of(table, column)
    unit = _unit_of(labels)
    if ordered_for is None:
        return Periods(column, distinct_in_order(labels))
    if unit is None:
        raise ValueError(
            f"{source} holds text or mixed labels, such as {listed(labels[:1])}, and "
            f"{ordered_for} needs the order of the periods. Convert it to numbers, dates "
            "(pd.to_datetime), pandas periods or an ordered Categorical."
        )
    levels = labels.sort_values()
    if len(levels) < 2:
        raise ValueError(
            f"{source} has a single period, {_shown(levels)}, and {ordered_for} needs several."
        )
    periods = Periods(column, levels, unit)
    if unit == "seconds":  # a rough step decides how its dates are counted
        periods = replace(periods, step=1.05 * (levels[1:] - levels[:-1]).min().total_seconds())
    steps = np.diff(periods._ticks(levels, source))
    step = 1.0 if unit == "categories" else float(steps.min())
    if (gaps := np.flatnonzero(steps > step * (1 + 1e-4))).size:
        raise ValueError(
            f"{source} has a gap between the periods {_shown(levels[gaps[:1]])} and "
            f"{_shown(levels[gaps[:1] + 1])}, and {ordered_for} needs them evenly spaced. Add "
            "rows for the missing periods, with NaN in y, or number the periods 1, 2, 3, ..."
        )
    return replace(periods, step=step)
