"""The CHOLMOD back end: its numeric factorisation and solves.

CHOLMOD has neither a selected inverse nor an LU, and reports no size before it
allocates. For those this back end keeps the native analysis, and hands CHOLMOD the
matrix already in that order.
"""

import threading
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from . import supernodal
from .arrays import Array
from .factor import Factor
from .native import NativeAnalysis
from .patterns import Sparse
from .threads import find_libraries

try:
    from sksparse import cholmod
except ImportError as error:
    raise ImportError(
        "The CHOLMOD back end needs scikit-sparse, from the extra [cholmod]. Install "
        "SuiteSparse's headers (Debian: libsuitesparse-dev), then in the project's folder "
        "run: pip install '.[cholmod]'"
    ) from error

# CHOLMOD has just loaded a BLAS of its own.
find_libraries.cache_clear()

# Copies of a factor share one CHOLMOD workspace.
_lock = threading.RLock()


class CholmodAnalysis(NativeAnalysis):
    @cached_property
    def _symbolic(self) -> tuple[Any, sparse.csc_matrix]:
        """CHOLMOD's analysis, and the permuted lower triangle of entry numbers."""
        numbers = np.arange(1.0, len(self.indices) + 1)
        matrix = Sparse((numbers, self.indices, self.indptr))[self.order][:, self.order]
        lower = sparse.csc_matrix(sparse.tril(matrix))
        lower.indices = lower.indices.astype(np.int64)
        lower.indptr = lower.indptr.astype(np.int64)
        symbolic = cholmod.analyze(
            lower, mode="supernodal", ordering_method="natural", use_long=True
        )
        lower.data = lower.data.astype(np.intp) - 1
        return symbolic, lower

    def factor(self, values: Array, n_threads: int = 1) -> Factor:
        with _lock:
            symbolic, lower = self._symbolic
            matrix = sparse.csc_matrix(lower.shape)
            matrix.data = values[lower.data]
            matrix.indices, matrix.indptr = lower.indices, lower.indptr
            try:
                return CholmodFactor(self, symbolic.cholesky(matrix))
            except cholmod.CholmodNotPositiveDefiniteError as error:
                raise np.linalg.LinAlgError(str(error)) from error


class CholmodFactor:
    def __init__(self, analysis: CholmodAnalysis, factor: Any) -> None:
        self._analysis = analysis
        self._factor = factor
        self.log_determinant = float(factor.logdet())

    @property
    def nbytes(self) -> int:
        return 12 * self._analysis.size

    def solve(self, sides: Array) -> Array:
        with _lock:
            solution = self._factor.solve_A(sides[self._analysis.order])
        return np.ascontiguousarray(solution[self._analysis.rank])

    def correlate(self, noise: Array) -> Array:
        with _lock:
            draws = self._factor.solve_Lt(noise[self._analysis.order], use_LDLt_decomposition=False)
        return draws[self._analysis.rank]

    def selected_inverse(self) -> Array:
        with _lock:
            columns = self._factor.copy().L()
        panels = np.zeros(self._analysis.size)
        supernodal.load_columns(
            self._analysis.layout, columns.indptr, columns.indices, columns.data, panels
        )
        return self._analysis.invert(panels, 1)
