"""From an argument that names covariates to a side predictor in them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .._model.hyperparameters import Unbounded
from .._model.side import Side
from .table import Table, as_columns, listed


@dataclass(frozen=True)
class Sides:
    table: Table
    covariates: tuple[int, ...]  # their positions in the table
    values: Array

    def of(self, given: Any, argument: str, prefix: str, width: float = 1.0) -> Side | None:
        """``True`` takes all that vary. One sd of a covariate has an effect of about ``width``."""
        if given is False or given is None:
            return None
        table, sds = self.table, self.values.std(axis=0)
        varies = sds > 1e-13 * np.abs(self.values[0])
        if isinstance(given, bool | np.bool_):
            chosen = np.flatnonzero(varies & given)
        else:
            names = {table.name(column, argument) for column in as_columns(given)}
            positions = {table.position(name, argument) for name in names - set(table.deselected)}
            if others := positions.difference(np.array(self.covariates)[varies].tolist()):
                raise ValueError(
                    f"{argument} refers to {listed(table.names[k] for k in sorted(others))}, which "
                    "is constant, or is a location or effect column. Name covariates that vary."
                )
            chosen = np.flatnonzero(np.isin(self.covariates, list(positions)))
        if not len(chosen):
            return None
        parameters = tuple(
            Unbounded(f"{prefix}_{table.names[self.covariates[k]]}", width / sds[k]) for k in chosen
        )
        return Side(
            parameters=parameters, covariates=chosen, centre=self.values[:, chosen].mean(axis=0)
        )
