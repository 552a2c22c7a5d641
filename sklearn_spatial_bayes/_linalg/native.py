"""The plain install's back end: Numba kernels over SciPy's BLAS."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from . import supernodal
from .arrays import Array
from .factor import Factor
from .memory import memory_limit, require_memory
from .ordering import minimum_degree
from .patterns import Sparse
from .symbolic import elimination_tree, lay_out

# Two sets of panels (factor and inverse, or L and U), padding and the update block.
BYTES_PER_ENTRY = 36
# About a tenth of a second of work between two returns to Python.
_FLOPS_PER_CALL = 2e9


class NativeAnalysis:
    def __init__(self, pattern: Sparse) -> None:
        self.indptr = pattern.indptr.astype(np.int64)
        self.indices = pattern.indices.astype(np.int32, copy=False)
        tree = np.empty((3, pattern.shape[0]), np.int32)
        elimination_tree(self.indptr, self.indices, self._order(), tree)
        self.order = tree[0]
        self.rank = np.empty_like(self.order)
        self.rank[self.order] = np.arange(len(self.order))
        self.layout, self.position = lay_out(self.indptr, self.indices, *tree)
        self.size = int(self.layout.value_start[-1])
        width, height = np.diff(self.layout.column_start), np.diff(self.layout.row_start)
        self.most_below = int((height - width).max())
        flops = np.cumsum(width * height.astype(float) ** 2)
        self.flops, calls = float(flops[-1]), flops // _FLOPS_PER_CALL
        cuts = np.flatnonzero(np.diff(calls)) + 1
        self.ranges = list(pairwise([0, *cuts.tolist(), len(width)]))

    def _order(self) -> NDArray[np.int32]:
        n = len(self.indptr) - 1
        most = memory_limit() / BYTES_PER_ENTRY if n > 2000 else np.inf
        order = np.empty(n, np.int32)
        entries = minimum_degree(self.indptr, self.indices, most, order)
        require_memory(entries * BYTES_PER_ENTRY, n)
        return order

    @cached_property
    def _unsymmetric_position(self) -> NDArray[np.int64]:
        is_upper = np.repeat(self.rank, np.diff(self.indptr)) < self.rank[self.indices]
        return self.position + self.size * is_upper

    def factor(self, values: Array) -> Factor:
        panels = np.zeros(self.size)
        panels[self.position] = values
        work = np.empty(self.most_below**2)
        total = 0.0
        for first, last in self.ranges:
            total += supernodal.cholesky(self.layout, first, last, panels, work)
            if not np.isfinite(total):
                raise np.linalg.LinAlgError("The precision is not positive definite.")
        return NativeFactor(self, panels, total)

    def log_determinant(self, values: Array) -> float:
        panels = np.zeros(2 * self.size)
        panels[self._unsymmetric_position] = values
        lower, upper = panels[: self.size], panels[self.size :]
        work = np.empty(self.most_below**2)
        return sum(
            supernodal.lu(self.layout, first, last, lower, upper, work)
            for first, last in self.ranges
        )

    def invert(self, panels: Array) -> Array:
        inverse = np.zeros(self.size)
        work = np.empty(self.most_below**2)
        for first, last in reversed(self.ranges):
            supernodal.invert(self.layout, first, last, panels, inverse, work)
        return inverse.take(self.position)


class NativeFactor:
    def __init__(self, analysis: NativeAnalysis, panels: Array, log_determinant: float):
        self._analysis = analysis
        self._panels = panels
        self.log_determinant = log_determinant

    @property
    def nbytes(self) -> int:
        return self._panels.nbytes

    def _substitute(self, sides: Array, *directions: bool) -> Array:
        analysis = self._analysis
        permuted = np.ascontiguousarray(sides.take(analysis.order, axis=0), dtype=float)
        work = np.empty(analysis.most_below * sides.shape[1])
        for backward in directions if sides.size else ():
            supernodal.substitute(analysis.layout, self._panels, permuted, work, backward)
        return permuted.take(analysis.rank, axis=0)

    def solve(self, sides: Array) -> Array:
        return self._substitute(sides, False, True)

    def correlate(self, noise: Array) -> Array:
        return self._substitute(noise, True)

    def selected_inverse(self) -> Array:
        return self._analysis.invert(self._panels)
