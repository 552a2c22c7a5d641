"""How well each value of an uncertain covariate is known."""

from dataclasses import dataclass

import numpy as np

from .._linalg.arrays import Array
from .._model.terms.uncertain import UNKNOWN
from .._storage.kinds import stored
from .table import Table


@stored("standard_errors")
@dataclass(frozen=True)
class StandardErrors:
    covariate: int  # its position in the table
    column: int | None  # None: ``sd`` holds for every row
    sd: float
    # A smaller one counts as 0. It changes nothing, and would cost the factorisation its digits.
    least: float

    def read(self, table: Table) -> Array:
        """A column, which is ``UNKNOWN`` where the value is missing."""
        missing = np.isnan(table.numbers([self.covariate], gaps=True))
        if self.column is None:
            return np.where(missing, UNKNOWN, self.sd * (self.sd > self.least))
        sds, name = table.numbers([self.column], gaps=True), table.names[self.column]
        for fault, bad in (("negative", sds < 0), ("NaN", np.isnan(sds))):
            if (bad := bad & ~missing).any():
                raise ValueError(
                    f"The standard errors in column {name!r} are {fault} in {table.where(bad)}. "
                    "Surveys write codes so: give 0 where the value is exact, and set "
                    f"{table.names[self.covariate]!r} to NaN where it is unknown."
                )
        return np.where(missing, UNKNOWN, sds * (sds > self.least))
