"""From a raw table to one that the estimator accepts."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype
from sklearn.pipeline import Pipeline

from .._inputs.factors import (
    MOST_LEVELS,
    holds_levels,
    level_codes,
    levels_in,
    most_levels,
    refuse_other_text,
)
from .._inputs.keys.ids import reserved_positions
from .._inputs.origin import with_origin
from .._inputs.table import Table, listed
from .._inputs.text import numbers_as_text
from .._linalg.arrays import Array
from .._pipeline.nesting import reserved_columns
from .._storage.kinds import stored
from .._warnings import warn

# A level needs this many rows to keep a coefficient, whose standard error is then a third of the
# noise. Rarer ones give wild predictions, since the prior is weak.
_LEAST_ROWS = 10
# In a small table, this share of the rows is enough.
_RARE = 0.01
_SECONDS_A_DAY = 86_400


def _holds_times(series: pd.Series) -> bool:
    return series.dtype.kind in "mM" or infer_dtype(series) in ("date", "datetime", "period")


def numbers_with_gaps(table: Table, position: int) -> Array:
    """NaN where a value is missing. Dates are days since 1970, and durations are days."""
    series = table.series(position)
    if not _holds_times(series):
        return table._numbers(position)
    if infer_dtype(series) == "period":
        series = pd.Series(pd.PeriodIndex(series).to_timestamp())
    if series.dtype.kind != "m":
        series = pd.to_datetime(series, utc=True) - pd.Timestamp(0, tz="UTC")
    return series.dt.total_seconds().to_numpy(float, na_value=np.nan) / _SECONDS_A_DAY


def _has_steps(estimator: Any) -> bool:
    parts = [estimator, *estimator.get_params().values()]
    return any(isinstance(part, Pipeline) for part in parts)


@stored("blend_pool")
@dataclass(frozen=True, eq=False)
class Pool:
    """The levels of a column that keep a coefficient, and where the rest go."""

    levels: pd.Index
    rest: int  # a level's place; after the last one, they are a level of their own

    @classmethod
    def of(cls, table: Table, position: int) -> Self | None:
        """None if the column can go as it is."""
        levels = levels_in(table, position)
        counts = np.bincount(level_codes(table, position, levels), minlength=len(levels))
        too_many = len(levels) > most_levels(table)
        least = _LEAST_ROWS if too_many else min(_LEAST_ROWS, _RARE * table.n)
        if not too_many and counts.min() >= least:
            return None
        refuse_other_text(table, position)
        largest = np.argsort(-counts, kind="stable")[: MOST_LEVELS - 1]
        kept = np.sort(largest[counts[largest] >= least])
        stands_alone = table.n - counts[kept].sum() >= least or not len(kept)
        return cls(levels[kept], len(kept) if stands_alone else int(np.argmax(counts[kept])))

    @property
    def size(self) -> int:
        return max(len(self.levels), self.rest + 1)

    def applied(self, table: Table, position: int) -> pd.Categorical:
        labels = [str(level) for level in self.levels]
        if numbers_as_text(labels):  # beside "other", codes would look like faulty numbers
            labels = [f"#{label}" for label in labels]
        labels.append(_unused("other", labels))
        codes = level_codes(table, position, self.levels)
        return pd.Categorical.from_codes(np.where(codes < 0, self.rest, codes), labels)


def _unused(name: str, taken: Any) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


@stored("blend_repairs")
@dataclass(frozen=True, eq=False)
class Repairs:
    """What is done to each column, by its position. Those that the model reserves are left."""

    names: list[str]
    medians: dict[int, float]
    indicated: list[int]  # the columns whose gaps get an indicator
    pools: dict[int, Pool]
    dropped: list[int]

    @classmethod
    def of(cls, table: Table, estimator: Any) -> Self:
        """Text and dates are left to a pipeline, whose steps may want them as they are."""
        aside = reserved_positions(table, reserved_columns(estimator), "The estimator")
        free = [k for k in range(table.width) if k not in aside.union(table.geometries)]
        text, has_steps = [k for k in free if holds_levels(table, k)], _has_steps(estimator)
        # A second indicator of the same rows would be collinear.
        patterns = {table.series(k).isna().to_numpy().tobytes() for k in text}
        medians, indicated, empty = {}, [], []
        for k in free:
            if k in text or (has_steps and _holds_times(table.series(k))):
                continue
            values = numbers_with_gaps(table, k)
            if (gaps := np.isnan(values)).all():
                empty.append(k)
                continue
            medians[k] = float(np.median(values[~gaps]))
            if gaps.any() and gaps.tobytes() not in patterns:
                indicated.append(k)
                patterns.add(gaps.tobytes())
        if has_steps:
            return cls(table.names, medians | dict.fromkeys(empty, 0.0), indicated, {}, [])
        pools = {k: pool for k in text if (pool := Pool.of(table, k)) is not None}
        if useless := sorted(empty + [k for k, pool in pools.items() if not len(pool.levels)]):
            warn(
                f"The estimator is fitted without {listed(table.names[k] for k in useless)}: such "
                f"a column is empty, or has many levels and none with {_LEAST_ROWS} rows, as ids "
                "have. Drop it from X, or name it in an IID effect if it holds small groups."
            )
        dropped = empty + [k for k, pool in pools.items() if pool.size < 2]
        pools = {k: pool for k, pool in pools.items() if k not in dropped}
        return cls(table.names, medians, indicated, pools, dropped)

    def applied(self, table: Table) -> Any:
        """A new table, in which positions still count as they do in the user's."""
        frame = table.to_frame().set_axis(self.names, axis=1)
        names, added = self.names, {}
        for k, median in self.medians.items():
            values = numbers_with_gaps(table, k)
            if (gaps := np.isnan(values)).any() or table.series(k).dtype.kind not in "biuf":
                frame[names[k]] = np.where(gaps, median, values)
            if k in self.indicated:
                added[_unused(f"{names[k]}[missing]", names)] = gaps.astype(float)
        for k, pool in self.pools.items():
            frame[names[k]] = pool.applied(table, k)
        dropped = [names[k] for k in self.dropped]
        origin = replace(table.origin, deselected=(*table.origin.deselected, *dropped))
        frame = with_origin(frame.drop(columns=dropped).assign(**added), origin)
        is_array = table.frame is None and not (added or dropped or self.pools or self._was_named)
        return frame.to_numpy() if is_array else frame

    @property
    def _was_named(self) -> bool:
        return self.names != [f"x{k}" for k in range(len(self.names))]
