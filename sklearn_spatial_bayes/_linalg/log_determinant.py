"""log|I - rho W| and its derivative, for non-negative weights.

The function is smooth in t, the atanh of rho's place in its interval. It is interpolated
on a fixed lattice in t whose nodes are factorised only when first needed, so a value never
depends on what was asked before, and a narrow posterior costs six or seven factorisations.
On a large graph, a series of traces takes its place where that is cheaper and as good.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import SuperLU, splu

from .arrays import Array
from .cholesky import analyse, needs_kernels
from .factor import Analysis
from .patterns import Pencil, Sparse, identity, on_pattern
from .series import Tracer, TraceSeries
from .sharing import shared
from .threads import thread_map

# Up to this size SuperLU, at a tenth of the kernels' speed, ends a fit before Numba has loaded.
SMALL = 1000
# A shorter wait than this, in seconds, is not worth an approximation.
_BRIEF = 0.04
# Rough seconds, for an entry of a factor and for a flop of its factorisation.
_PER_ENTRY, _PER_FLOP = 2e-8, 6e-11
_OFFSETS = np.arange(-2, 4)
_TO_POWERS = np.linalg.inv(np.vander(_OFFSETS, increasing=True))


def _super_lu(matrix: Sparse, order: str) -> SuperLU:
    options = {"SymmetricMode": True}
    return splu(matrix.T, order, diag_pivot_thresh=0.0, panel_size=1, relax=1, options=options)


class Interpolant:
    """A function of rho in (low, high), by quintics through the nearest nodes."""

    def __init__(
        self, function: Callable[[float], float], low: float, high: float, spacing: float
    ) -> None:
        self.function, self.spacing = function, spacing
        self.centre, self.radius = (low + high) / 2, (high - low) / 2
        self.known: dict[int, float] = {}

    def _local(self, rho: Array, n_threads: int) -> tuple[Array, Array]:
        """Each point's polynomial, and its place in its cell."""
        place = np.arctanh((rho - self.centre) / self.radius) / self.spacing
        cells, cell = np.unique(np.floor(place).astype(int), return_inverse=True)
        nodes: NDArray[np.int64] = cells[:, None] + _OFFSETS
        missing = sorted(set(nodes.ravel().tolist()) - self.known.keys())
        at = [self.centre + self.radius * float(np.tanh(k * self.spacing)) for k in missing]
        self.known.update(zip(missing, thread_map(self.function, at, n_threads), strict=True))
        values = np.array([[self.known[k] for k in row] for row in nodes.tolist()])
        return (values @ _TO_POWERS.T)[cell], place - cells[cell]

    def __call__(self, rho: Array, n_threads: int = 1) -> Array:
        powers, u = self._local(rho, n_threads)
        return np.polynomial.polynomial.polyval(u, powers.T, tensor=False)

    def derivative(self, rho: Array) -> Array:
        powers, u = self._local(rho, 1)
        slope = np.polynomial.polynomial.polyval(
            u, (powers[:, 1:] * np.arange(1, 6)).T, tensor=False
        )
        return slope * self.radius / (self.spacing * (self.radius**2 - (rho - self.centre) ** 2))


class LogDeterminant:
    """log|I - rho W|, on an interval (low, bound) in which that matrix is invertible.

    If W consists of copies of one block, ``repeat`` holds the rows of one of them.
    """

    def __init__(
        self,
        weights: Sparse,
        bound: float = 1.0,
        low: float | None = None,
        repeat: NDArray[np.intp] | None = None,
    ) -> None:
        self.weights, self.bound, self.low = weights, bound, -bound if low is None else low
        self.block = weights if repeat is None else weights[repeat][:, repeat]
        self.n = self.block.shape[0]
        self._copies = weights.shape[0] // self.n
        # The sixth derivative is of order 16 n; this keeps the error near 3e-4.
        spacing = min(0.2, (3e-4 / (0.08 * weights.shape[0])) ** (1 / 6))
        self.interpolated = Interpolant(self._factorised, self.low, bound, spacing)
        self.interpolated.known = shared(
            f"log-determinant {self.low!r} {bound!r}", weights.indptr, weights.indices, weights.data
        )
        self._exact: dict[float, float] = {}
        self.has_kernels = False  # whether a fit loads them anyway, so that ``exact`` may use them
        self.series: TraceSeries | None = None  # if set, it stands in for the interpolant
        self._tracer: Tracer | None = None

    @cached_property
    def _pencil(self) -> Pencil:
        return Pencil([identity(self.n), self.block])

    @cached_property
    def _analysis(self) -> Analysis:
        return analyse(self._pencil.pattern)

    @cached_property
    def factor_seconds(self) -> float:
        """Roughly, for a posterior's seven nodes. Infinite if a factor cannot fit in memory."""
        if self.n <= SMALL:
            return 0.0
        try:
            return 7 * (_PER_ENTRY * self._analysis.size + _PER_FLOP * self._analysis.flops)
        except MemoryError:
            return np.inf

    def exact(self, rho: float) -> float:
        if rho not in self._exact:
            self._exact[rho] = self._factorised(rho, self.has_kernels)
        return self._exact[rho]

    @cached_property
    def _reordered(self) -> Sparse:
        """The numbers of the pencil's entries, from 1, in an order with little fill."""
        pattern = self._pencil.pattern
        order = np.argsort(_super_lu(self._pencil.at([1.0, 0.0]), "MMD_AT_PLUS_A").perm_c)
        numbers = on_pattern(pattern, np.arange(1, pattern.nnz + 1))[order][:, order]
        return numbers.sorted_indices()

    def _factorised(self, rho: float, has_kernels: bool = False) -> float:
        values = self._pencil.values([1.0, -rho])
        if has_kernels or self.n > SMALL or not needs_kernels(self.n):
            return self._copies * self._analysis.log_determinant(values)
        matrix = on_pattern(self._reordered, values[self._reordered.data - 1])
        return self._copies * float(np.log(np.abs(_super_lu(matrix, "NATURAL").U.diagonal())).sum())

    def _traces(self, n_threads: int) -> Tracer:
        self._tracer = self._tracer or Tracer(self.block, self.bound, n_threads)
        return self._tracer

    @property
    def _can_estimate(self) -> bool:
        # The series diverges below -bound.
        return self.n > SMALL and self.low >= -self.bound

    @property
    def _planar_seconds(self) -> float:
        """What ``factor_seconds`` would be on a map, known without an ordering."""
        return 1e-6 * self.block.nnz * (self.n / 1e5) ** 0.3

    @property
    def invites_series(self) -> bool:
        """Whether a series may save a noticeable wait."""
        return self._can_estimate and self._planar_seconds > _BRIEF

    def roughen(self, n_threads: int) -> None:
        """Take a series that is only good enough to tell where better values are needed."""
        if self._can_estimate:
            self.series = TraceSeries(self._traces(n_threads).rough, 0.0, np.inf, np.inf)

    def slope_error(self) -> float:
        """The sd of the error of the derivative."""
        return self._copies * self.series.slope_error / self.bound if self.series else 0.0

    def choose_method(self, reach: float, tolerance: float, n_threads: int) -> None:
        """Take a series if it gives the slope within ``tolerance``, up to |rho| = ``reach``.

        That is, if it should be the cheaper. Where no factor can fit, it is taken in any case.
        """
        self.series = None
        if not self._can_estimate:
            return
        tracer = self._traces(n_threads)
        goal = min(reach / self.bound, 1 - 1e-4), tolerance * self.bound / self._copies
        planar = self._planar_seconds
        if self.invites_series and tracer.seconds(*goal) < 0.6 * planar:
            self.series = tracer.estimate(*goal, 0.6 * planar)
            if self.series.slope_error <= goal[1]:
                return
        self.series, seconds = None, self.factor_seconds
        if np.isinf(seconds):
            self.series = tracer.estimate(*goal, max(planar, 10.0))
        elif seconds > 3 * max(planar, _BRIEF) and tracer.seconds(*goal) < seconds:
            series = tracer.estimate(*goal, seconds)
            self.series = series if series.slope_error <= goal[1] else None

    def forget_traces(self) -> None:
        """Free the copies of the graph that estimating them took."""
        self._tracer = None

    def derivative(self, rho: Array) -> Array:
        if (series := self.series) is not None:
            # Impacts need the trace for each region, which is far less precision than a fit.
            covered = np.abs(rho).max() <= (0.8 * series.reach + 0.2) * self.bound
            if covered or np.isinf(self.factor_seconds):
                return self._copies * series.derivative(rho / self.bound) / self.bound
        return self.interpolated.derivative(rho)

    def series_error(self, rho: float) -> tuple[float, float]:
        """What the series lacks at one value, and the sd of what it lacks after that."""
        if self.series is None:
            return 0.0, 0.0
        error = self._copies * self.series.error
        if error < 0.01 or np.isinf(self.factor_seconds):
            return 0.0, error
        return self.exact(rho) - float(self(np.array([rho]), "interpolated")[0]), 0.0

    def __call__(self, rho: Array, method: str, n_threads: int = 1) -> Array:
        """By the ``"exact"`` or the ``"interpolated"`` method."""
        if method == "exact":
            return np.array([self.exact(value) for value in rho.tolist()])
        if self.series is not None:
            return self._copies * self.series(rho / self.bound)
        return self.interpolated(rho, n_threads)
