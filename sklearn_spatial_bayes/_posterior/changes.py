"""The change in some covariates, at every row, whose impact is asked for."""

from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from .._linalg.arrays import Array
from .._model.description import Rows


@dataclass(frozen=True, eq=False)
class Change:
    """Without a ``start``, ``step`` is the covariates' derivative in some input.

    With one, the change is finite: from their values plus ``start``, onwards by ``step``.
    """

    covariates: Rows
    step: Array  # a row for each row of the map, or one for all
    start: Array | None = None

    @property
    def is_uniform(self) -> bool:
        return len(self.step) == 1

    def along(self, rows: Array) -> Array:
        """Given a row for each covariate: their sums, weighted by each row of the ``step``."""
        return self.step @ rows[self.covariates]

    def among(self, covariates: Container[int]) -> list[tuple[int, int]]:
        """Those of the given ones that it moves, each with its column in ``step``."""
        return [(k, j) for j, k in enumerate(self.covariates.tolist()) if k in covariates]


NO_CHANGE = Change(np.zeros(0, dtype=np.intp), np.zeros((1, 0)))
