"""What connects a model to the user's tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._inputs.columns import Columns
from .._inputs.location import Location
from .._inputs.table import listed
from .._linalg.arrays import Array


@dataclass(frozen=True)
class Labels:
    columns: Columns
    location: Location
    column_names: tuple[str, ...]
    coefficients: tuple[str, ...]  # the intercept, the covariates, then their lags
    positions: tuple[str, ...]  # the columns that positions refer to, before any pipeline
    rows: pd.Index  # of the model
    kept: NDArray[np.bool_] | None = None  # which rows of X those are, if not all

    def on_all_rows(self, values: Array) -> Array:
        """Values for the model's rows, with NaN for the first period of a dynamic one."""
        if self.kept is None:
            return values
        result = np.full(len(self.kept), np.nan)
        result[self.kept] = values
        return result

    @property
    def covariates(self) -> list[str]:
        return self.columns.covariates.names(self.column_names)

    @property
    def causes(self) -> list[str]:
        """The covariates that have impacts: all but the regimes' departures from a slope."""
        return self.covariates[: self.columns.covariates.n_plain]


def combination_row(terms: Any, names: Sequence[str], table: Sequence[str], argument: str) -> Array:
    """{coefficient: factor} as a vector; a position is that of a column in ``table``."""
    if not isinstance(terms, Mapping) or not terms:
        raise ValueError(f"{argument} needs a dict such as {{'a': 1, 'b': -1}}; got {terms!r}.")
    row = np.zeros(len(names))
    for key, factor in terms.items():
        is_position = isinstance(key, int | np.integer) and -len(table) <= key < len(table)
        name = table[key] if is_position else key
        if name not in names:
            raise ValueError(
                f"{argument} refers to {key!r}, which is not a coefficient. The "
                f"coefficients are {listed(names, 30)}."
            )
        row[names.index(name)] += float(factor)
    if not np.isfinite(row).all():
        raise ValueError(f"{argument} has a factor that is NaN or infinite.")
    return row
