"""What can still be done where no factor fits in memory: solves, by conjugate gradients.

Such graphs link distant regions, which is also what makes those converge in few steps.
Whatever else is asked raises the error with which the factorisation was refused.
"""

from typing import NoReturn

import numpy as np
from scipy.sparse.linalg import cg

from .arrays import Array
from .patterns import Sparse, diagonal, on_pattern


class Unanalysed:
    def __init__(self, pattern: Sparse, refusal: str) -> None:
        self._pattern, self._refusal = pattern, refusal

    def refuse(self, *arguments: object) -> NoReturn:
        raise MemoryError(self._refusal)

    size = flops = property(refuse)
    log_determinant = refuse

    def factor(self, values: Array, n_threads: int = 1) -> "Unfactorised":
        return Unfactorised(on_pattern(self._pattern, values), self)


class Unfactorised:
    def __init__(self, matrix: Sparse, analysis: Unanalysed) -> None:
        self._matrix, self._analysis, self.nbytes = matrix, analysis, matrix.data.nbytes

    def _refuse(self, *arguments: object) -> NoReturn:
        self._analysis.refuse()

    log_determinant = property(_refuse)
    correlate = selected_inverse = _refuse

    def solve(self, sides: Array) -> Array:
        solution, scaling = np.empty(sides.shape), diagonal(1 / self._matrix.diagonal())
        for k, side in enumerate(sides.T):
            solution[:, k], failed = cg(self._matrix, side, rtol=1e-10, maxiter=1000, M=scaling)
            if failed:
                self._refuse()
        return solution
