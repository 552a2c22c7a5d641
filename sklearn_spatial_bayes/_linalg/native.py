"""The plain install's back end: Numba kernels over SciPy's BLAS."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from . import supernodal
from .arrays import Array
from .factor import Factor
from .ordering import best_tree
from .patterns import Sparse
from .subtrees import Runs, schedule
from .symbolic import Layout, lay_out
from .threads import thread_map


class NativeAnalysis:
    def __init__(self, pattern: Sparse) -> None:
        self.indptr = pattern.indptr.astype(np.int64)
        self.indices = pattern.indices.astype(np.int32, copy=False)
        tree = best_tree(self.indptr, self.indices)
        self.order = tree[0]
        self.rank = np.empty_like(self.order)
        self.rank[self.order] = np.arange(len(self.order))
        self.layout, self.position = lay_out(self.indptr, self.indices, *tree)
        self.size = int(self.layout.value_start[-1])
        width, height = np.diff(self.layout.column_start), np.diff(self.layout.row_start)
        self.most_below = int((height - width).max())
        self.flops = float(width @ height.astype(float) ** 2)
        self._schedule = schedule(self.layout)

    @cached_property
    def _unsymmetric_position(self) -> NDArray[np.int64]:
        is_upper = np.repeat(self.rank, np.diff(self.indptr)) < self.rank[self.indices]
        return self.position + self.size * is_upper

    def factor(self, values: Array, n_threads: int = 1) -> Factor:
        panels, plan = np.zeros(self._schedule.size), self._schedule
        panels[self.position] = values

        def along(task: tuple[Layout, Runs]) -> float:
            work, total = np.empty(self.most_below**2), 0.0
            for run in task[1]:
                total += supernodal.cholesky(task[0], *run, panels, work)
                if not np.isfinite(total):
                    raise np.linalg.LinAlgError("The precision is not positive definite.")
            return total

        sides = zip((self.layout, plan.diverted), plan.sides, strict=True)
        total = sum(thread_map(along, [side for side in sides if side[1]], n_threads))
        for panel, copy in plan.copies:
            panels[panel] += panels[copy]
        return NativeFactor(self, panels, total + along((self.layout, plan.trunk)), n_threads)

    def log_determinant(self, values: Array) -> float:
        panels = np.zeros(2 * self.size)
        panels[self._unsymmetric_position] = values
        lower, upper = panels[: self.size], panels[self.size :]
        work, plan = np.empty(self.most_below**2), self._schedule
        runs = sorted([*plan.sides[0], *plan.sides[1], *plan.trunk])
        return sum(supernodal.lu(self.layout, *run, lower, upper, work) for run in runs)

    def invert(self, panels: Array, n_threads: int) -> Array:
        inverse = np.zeros(self.size)

        def along(runs: Runs) -> None:
            work = np.empty(self.most_below**2)
            for run in reversed(runs):
                supernodal.invert(self.layout, *run, panels, inverse, work)

        along(self._schedule.trunk)
        thread_map(along, [runs for runs in self._schedule.sides if runs], n_threads)
        return inverse.take(self.position)


class NativeFactor:
    def __init__(
        self, analysis: NativeAnalysis, panels: Array, log_determinant: float, n_threads: int
    ) -> None:
        self._analysis, self._panels, self._n_threads = analysis, panels, n_threads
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
        return self._analysis.invert(self._panels, self._n_threads)
