"""The back end of small matrices: LAPACK, which needs no kernel to be compiled."""

import numpy as np
from scipy.linalg import lapack

from .arrays import Array
from .factor import Factor
from .patterns import Sparse, entry_rows

# Up to this size a dense factor and its inverse take no longer than a sparse one's calls.
LARGEST = 100


class DenseAnalysis:
    def __init__(self, pattern: Sparse) -> None:
        self._n, rows = pattern.shape[0], entry_rows(pattern)
        self._cells = rows, pattern.indices
        self.lower = np.maximum(rows, pattern.indices), np.minimum(rows, pattern.indices)
        self.size, self.flops = self._n**2 // 2, self._n**3 / 3

    def _matrix(self, values: Array) -> Array:
        matrix = np.zeros((self._n, self._n), order="F")
        matrix[self._cells] = values
        return matrix

    def factor(self, values: Array, n_threads: int = 1) -> Factor:
        root, failed = lapack.dpotrf(self._matrix(values), lower=True, overwrite_a=True)
        if failed or not np.isfinite(root.diagonal()).all():
            raise np.linalg.LinAlgError("The precision is not positive definite.")
        return DenseFactor(self, root)

    def log_determinant(self, values: Array) -> float:
        return float(np.linalg.slogdet(self._matrix(values))[1])


class DenseFactor:
    def __init__(self, analysis: DenseAnalysis, root: Array) -> None:
        self._analysis, self._root, self.nbytes = analysis, root, root.nbytes
        self.log_determinant = 2 * float(np.log(root.diagonal()).sum())

    def solve(self, sides: Array) -> Array:
        if not sides.size:
            return np.zeros(sides.shape)
        return np.ascontiguousarray(lapack.dpotrs(self._root, sides, lower=True)[0])

    def correlate(self, noise: Array) -> Array:
        if not noise.size:
            return np.zeros(noise.shape)
        return np.ascontiguousarray(lapack.dtrtrs(self._root, noise, lower=True, trans=1)[0])

    def selected_inverse(self) -> Array:
        return lapack.dpotri(self._root, lower=True)[0][self._analysis.lower]
