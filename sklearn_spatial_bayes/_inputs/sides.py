"""From an argument that names covariates to a side predictor in them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .._model.hyperparameters import Unbounded
from .._model.side import Side
from .covariates import Covariates
from .table import Table, listed


@dataclass(frozen=True)
class Sides:
    table: Table
    covariates: Covariates
    values: Array

    def of(self, given: Any, argument: str, prefix: str, width: float = 1.0) -> Side | None:
        """``True`` takes all that vary. One sd of a covariate has an effect of about ``width``."""
        if given is False or given is None:
            return None
        table, sds = self.table, self.values.std(axis=0)
        varies = sds > 1e-13 * np.abs(self.values[0])
        usable, names = varies & ~self.covariates.uncertain, self.covariates.names(table.names)
        if isinstance(given, bool | np.bool_):
            chosen = np.flatnonzero(usable & given)
        else:
            chosen = self.covariates.named(table, given, argument)
        chosen = chosen[chosen < self.covariates.n_plain]
        if others := [names[k] for k in chosen if not usable[k]]:
            raise ValueError(
                f"{argument} refers to {listed(others)}, which is constant or Uncertain. Name "
                "exact covariates that vary."
            )
        if not len(chosen):
            return None
        parameters = tuple(Unbounded(f"{prefix}_{names[k]}", width / sds[k]) for k in chosen)
        return Side(
            parameters=parameters, covariates=chosen, centre=self.values[:, chosen].mean(axis=0)
        )
