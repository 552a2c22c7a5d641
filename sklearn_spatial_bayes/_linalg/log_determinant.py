"""log|I - rho W| and its derivative, for non-negative weights.

The function is smooth in t, the atanh of rho's place in its interval. It is interpolated
on a fixed lattice in t whose nodes are factorised only when first needed, so a value never
depends on what was asked before, and a narrow posterior costs six or seven factorisations.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from .arrays import Array
from .cholesky import analyse
from .patterns import Pencil, Sparse, identity
from .sharing import shared
from .threads import thread_map

# Up to this size SuperLU finishes a whole fit before Numba has been imported.
_SMALL = 1000
_OFFSETS = np.arange(-2, 4)
_TO_POWERS = np.linalg.inv(np.vander(_OFFSETS, increasing=True))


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
        self.interpolated = Interpolant(self._for_lattice, self.low, bound, spacing)
        self.interpolated.known = shared(
            f"log-determinant {self.low!r} {bound!r}", weights.indptr, weights.indices, weights.data
        )
        self._exact: dict[float, float] = {}

    @cached_property
    def _pencil(self) -> Pencil:
        return Pencil([identity(self.n), self.block])

    @cached_property
    def _factorise(self) -> Callable[[Array], float]:
        return analyse(self._pencil.pattern).log_determinant

    def exact(self, rho: float) -> float:
        if rho not in self._exact:
            self._exact[rho] = self._copies * self._factorise(self._pencil.values([1.0, -rho]))
        return self._exact[rho]

    def _for_lattice(self, rho: float) -> float:
        if self.n > _SMALL:
            return self.exact(rho)
        factor = splu(
            self._pencil.at([1.0, -rho]).T,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
        return self._copies * float(np.log(np.abs(factor.U.diagonal())).sum())

    @cached_property
    def _traces(self) -> Array:
        """tr((bound W)^k) for k from 1 to 200, from a sample of rows."""
        rows = identity(self.n)[:: max(1, self.n // 2000)]
        traces: list[float] = []
        power = rows
        degrees = np.diff(self.block.indptr)
        while len(traces) < 6 and (not traces or degrees[power.indices].sum() < 2e6):
            power = (power @ self.block) * self.bound
            traces.append(power.multiply(rows).sum() * self.weights.shape[0] / rows.shape[0])
        # On a plane, a random walk is back home after k steps with chance about 1 / k.
        last = len(traces)
        tail = np.mean(traces[-2:]) * (last - 0.5) / np.arange(last + 1, 201)
        return np.concatenate([traces, tail])

    def rough(self, rho: Array) -> Array:
        """A trace series, good enough to tell where the exact values are needed."""
        k = np.arange(1, len(self._traces) + 1)
        return -((rho[:, None] / self.bound) ** k) @ (self._traces / k)

    def __call__(self, rho: Array, method: str, n_threads: int = 1) -> Array:
        """By the ``"exact"``, ``"interpolated"`` or ``"rough"`` method."""
        if method == "exact":
            return np.array([self.exact(value) for value in rho.tolist()])
        # The series diverges below -bound.
        if method == "rough" and self.low >= -self.bound:
            return self.rough(rho)
        return self.interpolated(rho, n_threads)
