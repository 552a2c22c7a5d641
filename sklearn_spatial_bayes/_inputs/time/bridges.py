"""The periods that are missing between some, so that a series can run through them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._linalg.arrays import Array
from .clocks import by_month, first_gap, packed_dates

# A longer list of periods is never built, since a mistyped one could fill the memory.
_MOST = 1_000_000
# Fractions such as decimal years may miss a step by this share of it, from rounding.
_SLACK = 0.02


def _all_steps(ticks: Array) -> Array:
    """From the first tick to the last, at the longest step that meets them all; else empty."""
    ticks = ticks - ticks[0]
    step = np.gcd.reduce(ticks)
    return np.arange(0, ticks[-1] + 1, step) if ticks[-1] < _MOST * float(step) else ticks[:0]


def _of_dates(levels: pd.DatetimeIndex) -> Iterator[pd.Index]:
    wall = levels.tz_localize(None)
    if by_month(wall):
        months = _all_steps(np.asarray(12 * wall.year + wall.month))
        dates = pd.DatetimeIndex([levels[0] + pd.DateOffset(months=int(k)) for k in months])
        yield dates + pd.offsets.MonthEnd(0) if wall.is_month_end.all() else dates
        return
    # Days by the wall clock, and else any length of time.
    if (wall - wall.normalize() == wall[0] - wall[0].normalize()).all():
        days = pd.to_timedelta(_all_steps(np.asarray((wall - wall[0]).days)), "D")
        yield (wall[0] + days).tz_localize(levels.tz, ambiguous=False, nonexistent="shift_forward")
    yield levels[0] + pd.to_timedelta(_all_steps(levels.asi8), levels.unit)


def _candidates(levels: pd.Index) -> Iterator[pd.Index]:
    if isinstance(levels, pd.DatetimeIndex):
        yield from _of_dates(levels)
    elif isinstance(levels, pd.PeriodIndex):
        yield pd.PeriodIndex.from_ordinals(
            levels.asi8[0] + _all_steps(levels.asi8), freq=levels.freq
        )
    elif isinstance(levels, pd.TimedeltaIndex):
        yield levels[0] + pd.to_timedelta(_all_steps(levels.asi8), levels.unit)
    elif np.all(levels % 1 == 0) and np.abs(levels).max() < 2**53:
        whole = levels.astype(np.int64)
        # 202112 and 202203 may be months or plain numbers, so their gap has no known length.
        if packed_dates(whole) is None:
            yield pd.Index(whole[0] + _all_steps(whole.to_numpy()))
    else:
        values = levels.to_numpy(float)
        gaps = np.diff(values) / np.diff(values).min()
        if np.abs(gaps - np.round(gaps)).max() < _SLACK and gaps.sum() < _MOST:
            yield pd.Index(np.linspace(values[0], values[-1], int(np.round(gaps).sum()) + 1))


def bridged(levels: pd.Index) -> pd.Index | None:
    """Ascending periods with their gaps filled. None if they have none, or no step fits them."""
    if isinstance(levels, pd.CategoricalIndex):
        codes = np.arange(int(levels.codes[0]), int(levels.codes[-1]) + 1)
        return pd.CategoricalIndex(pd.Categorical.from_codes(codes, dtype=levels.dtype))
    if first_gap(levels) is None:
        return None
    is_time = levels.dtype.kind not in "iuf"
    for filled in _candidates(levels):
        if len(filled) and first_gap(filled) is None and (not is_time or levels.isin(filled).all()):
            return filled
    return None
