"""Fixed effects: a level for each group, under a prior so wide that nothing is shrunk."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.patterns import Sparse, product
from .groups import Groups
from .structures import Independent, Structure

# Up to this many levels, a dense block of their precision costs little.
_FEW = 100


class _Wide(Independent):
    def __init__(self, term: "FixedLevels") -> None:
        super().__init__(np.full(term.n_levels, term.sd**-2.0))
        self._term = term
        if term.summed is not None:
            self.constraints = Sparse(term.summed[None] / np.sqrt(term.summed.sum()))

    @cached_property
    def pieces(self) -> list[Sparse]:
        (plain,) = super().pieces
        if self.constraints is None or self.size > _FEW:
            return [plain]
        # The constraint makes this penalty void. Without it, two sets of levels could trade
        # a constant so freely that the precision would be singular in floating point.
        return [plain + product(self.constraints.T, self.constraints) / self._term.spread**2]

    def log_determinant(self, correlation: Array, method: str, n_threads: int = 1) -> Array:
        rank = self.size - (self.constraints is not None)
        return np.full(len(correlation), -2 * rank * np.log(self._term.sd))


@dataclass(frozen=True, kw_only=True, eq=False)
class FixedLevels(Groups):
    structure: str = "iid"
    sd: float
    spread: float  # the rough sd of the linear predictor
    summed: Array | None  # 1 for the levels that sum to zero, which leaves room for an intercept

    @cached_property
    def _matrix(self) -> Structure:
        return _Wide(self)
