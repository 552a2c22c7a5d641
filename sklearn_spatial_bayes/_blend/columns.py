"""The columns of X as the learner gets them: numbers, and the mean response of each level."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._inputs.factors import holds_levels, level_codes, levels_in
from .._inputs.keys.ids import reserved_positions
from .._inputs.table import Table, as_columns
from .._linalg.arrays import Array
from .._model.description import Rows
from .._pipeline.nesting import models_in, reserved_columns
from .._storage.kinds import stored
from .raw import numbers_with_gaps

# A level's mean is shrunk as if it had this many more rows at the overall mean. That is the best
# guess where levels vary a fifth as much as the rows within them.
_PRIOR_ROWS = 5.0


def _numbers(table: Table, position: int) -> Array:
    """Codes of groups may come back as text, which the estimators accept."""
    if holds_levels(table, position):
        return pd.to_numeric(table.series(position).astype(object), errors="coerce").to_numpy(float)
    return numbers_with_gaps(table, position)


@stored("blend_columns")
@dataclass(frozen=True, eq=False)
class LearnerColumns:
    """By their positions in X."""

    medians: dict[int, float]
    indicated: list[int]
    levels: dict[int, pd.Index]

    @classmethod
    def of(cls, table: Table, estimator: Any) -> Self:
        """A column of groups or periods gives levels, and its numbers too if it has any."""
        models = models_in(estimator)

        def positions(columns: list[Any]) -> set[int]:
            return reserved_positions(table, columns, "The estimator")

        places = positions([k for model in models for k in as_columns(model.coords)])
        ids = positions([k for model in models for k in as_columns(model.region)])
        reserved, medians, indicated, levels = positions(reserved_columns(estimator)), {}, [], {}
        for k in sorted(set(range(table.width)) - places - set(table.geometries)):
            is_label = holds_levels(table, k) or k in ids
            if (is_label or k in reserved) and 1 < len(found := levels_in(table, k)) < table.n:
                levels[k] = found
            if not is_label and (known := np.isfinite(values := _numbers(table, k))).any():
                medians[k] = float(np.median(values[known]))
                indicated += [] if known.all() else [k]
        return cls(medians, indicated, levels)

    def numbers(self, table: Table) -> Array:
        """Gaps are filled and marked, since most learners take no NaN."""
        columns = [np.empty((table.n, 0))]
        for k, median in self.medians.items():
            gaps = ~np.isfinite(values := _numbers(table, k))
            columns += [np.where(gaps, median, values), *[gaps] * (k in self.indicated)]
        return np.column_stack(columns)

    def codes(self, table: Table) -> Rows:
        """-1 for a level that the fit has not seen."""
        columns = [level_codes(table, k, levels) for k, levels in self.levels.items()]
        return np.column_stack([np.empty((table.n, 0), dtype=np.intp), *columns])


def level_means(codes: Rows, y: Array, weight: Array) -> list[Array]:
    """For each column, its levels' departures from the mean; the last entry is for new levels."""
    total = weight.sum()
    departures = weight * (y - weight @ y / total) if total else weight
    return [
        np.bincount(column, departures, column.max() + 2)
        / (np.bincount(column, weight, column.max() + 2) + _PRIOR_ROWS)
        for column in codes.T
    ]


def encoded(codes: Rows, means: list[Array]) -> Array:
    columns = [
        by_level[np.minimum(k, len(by_level) - 1)]
        for k, by_level in zip(codes.T, means, strict=True)
    ]
    return np.column_stack([np.empty((len(codes), 0)), *columns])
