"""The ways to count the steps between periods.

A *clock* turns periods into numbers, in its unit; NaN for a period that it cannot count. Periods
are evenly spaced if they are so by any clock, since a day may have 23 hours and a month 28 days.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._linalg.arrays import Array
from ..keys.ids import canonical
from ..keys.spelling import calendar_of

BUSINESS_DAYS = "business days"
_HOUR, _DAY = 3600, 86400
# How far a period may lie from a step, in steps: by itself, and at most with rounding.
_SLACK, _MOST_SLACK = 1e-3, 0.1
# Whole numbers such as 202103 and 20210331 are dates if their years lie between these.
_YEARS = (1800, 2200)


@dataclass(frozen=True)
class Count:
    unit: str
    step: float  # in that unit
    steps: Array  # of each label from the first level; NaN where it falls on no step


def _months(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Summer time can move the start of a month into the last hour of the one before."""
    return dates + np.timedelta64(1, "h") if (dates.day == 1).any() else dates


def by_month(dates: pd.DatetimeIndex) -> bool:
    """Whether they fall on one day of their months, or near one, as last business days do."""
    days = np.diff(dates.to_numpy().astype("datetime64[D]")).astype(int)
    if days.min() < 25:
        return False
    if (dates.day == dates.day[0]).all() or dates.is_month_end.all():
        return True
    return bool((12 * dates.year + dates.month).is_unique and (days % days.min()).any())


def _date_clocks(dates: pd.DatetimeIndex, n: int) -> Iterator[tuple[str, Array]]:
    wall = dates.tz_localize(None)
    if by_month(_months(wall[:n])):
        months = _months(wall)
        yield "months", np.asarray(12 * months.year + months.month, dtype=float)
        return
    seconds = np.asarray((dates - dates[0]).total_seconds())
    yield "seconds", seconds
    # An hourly series would hide a missing hour in the one that the wall clock repeats.
    if dates.tz is not None and np.diff(seconds[:n]).min() > _HOUR:
        yield "seconds on the wall", np.asarray((wall - wall[0]).total_seconds())
    # Midnights of one time zone are an hour off in another, for part of the year.
    whole = np.round(seconds / _DAY)
    yield "days", np.where(np.abs(seconds - whole * _DAY) <= _HOUR, whole, np.nan)
    days = wall.to_numpy().astype("datetime64[D]")
    worked = np.where(np.is_busday(days), np.busday_count(days[0], days), np.nan)
    if np.diff(worked[:n]).min() == 1:
        yield BUSINESS_DAYS, worked


def packed_dates(numbers: pd.Index) -> pd.DatetimeIndex | None:
    for scale, form in ((100, "%Y%m"), (10_000, "%Y%m%d")):
        if _YEARS[0] * scale < numbers.min() and numbers.max() < _YEARS[1] * scale:
            dates = pd.to_datetime(numbers.astype(str), format=form, errors="coerce")
            return None if dates.hasnans else dates
    return None


def _clocks(levels: pd.Index, labels: pd.Index) -> Iterator[tuple[str, Array, float]]:
    """Each clock's unit, its count of the levels and then the labels, and their rounding."""
    if levels.dtype.kind in "iuf":
        # In int64 or float64, since a narrow or unsigned type would wrap.
        both = canonical(pd.Index(levels.tolist() + labels.tolist(), dtype=object))
        if both.dtype == np.int64 and (dates := packed_dates(both)) is not None:
            yield from _clocks(dates[: len(levels)], dates[len(levels) :])
        # Decimal years may have been held as float32.
        rounding = np.finfo(np.float32).eps * abs(float(both[0])) * (both.dtype == float)
        yield "numbers", np.asarray(both - both[0], dtype=float), float(rounding)
        return
    if levels.dtype.kind == "M":  # nanoseconds end in 2262, which a mistyped year may pass
        levels, labels = levels.as_unit("us"), labels.as_unit("us")
    zone = getattr(levels, "tz", None)
    both = levels.append(labels if zone is None else labels.tz_convert(zone))
    if isinstance(both, pd.DatetimeIndex):
        yield from ((unit, ticks, 0.0) for unit, ticks in _date_clocks(both, len(levels)))
    elif isinstance(both, pd.TimedeltaIndex):
        yield "durations", np.asarray(both.total_seconds()), 0.0
    else:
        yield str(calendar_of(levels)), both.asi8.astype(float), 0.0


def counts(levels: pd.Index, labels: pd.Index) -> list[Count]:
    """Count the labels by each clock that spaces the sorted ``levels`` evenly; best first."""
    n, found = len(levels), []
    for unit, ticks, rounding in _clocks(levels, labels):
        if not (step := (ticks[n - 1] - ticks[0]) / (n - 1)) > 0:
            continue
        steps = (ticks - ticks[0]) / step
        slack = np.minimum(_SLACK + rounding / step * (1 + np.abs(steps) / (n - 1)), _MOST_SLACK)
        with np.errstate(invalid="ignore"):  # an infinite period
            steps = np.where(np.abs(steps - np.round(steps)) < slack, np.round(steps), np.nan)
        if np.array_equal(steps[:n], np.arange(n)):
            found.append(Count(unit, float(step), steps[n:]))
    return found


def first_gap(levels: pd.Index) -> int | None:
    """The position of the level that a gap follows; None if they are evenly spaced."""
    if len(levels) < 3 or counts(levels, levels[:0]):
        return None
    gaps = []
    for _, ticks, _ in _clocks(levels, levels[:0]):
        if not np.isnan(steps := np.diff(ticks)).any():
            wide = steps > 1.5 * steps.min()
            gaps.append(np.flatnonzero(wide) if wide.any() else np.argmax(steps, keepdims=True))
    return int(min(gaps, key=len)[0])
