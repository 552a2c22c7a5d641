"""What impacts need of the spatial multiplier: the diagonal and row sums of A^-1 W.

With A = I - rho W, A^-1 = I + rho A^-1 W and A^-1 W = (A'A)^-1 A'W, whose diagonal
needs (A'A)^-1 only on the pattern of A'A.
"""

from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from .arrays import Array
from .cholesky import Analysis, Factor, analyse
from .log_determinant import Interpolant, LogDeterminant
from .patterns import Pencil, Sparse, identity, on_pattern, product


def spectral_radius(weights: Sparse) -> float:
    """The Perron root of non-negative weights; their largest row sum if it is zero."""
    sums = weights.sum(axis=1)
    largest, n = float(sums.max()), len(sums)
    if largest == 0:
        return 1.0
    acyclic = connected_components(weights, connection="strong")[0] == n
    if acyclic or np.ptp(sums) <= 1e-12 * largest:
        return largest
    if n <= 200:
        return float(np.abs(np.linalg.eigvals(weights.toarray())).max())
    options = {"k": 1, "v0": np.ones(n), "tol": 1e-10}
    try:
        root = eigs(weights, which="LR", maxiter=30, **options)[0]
    except ArpackNoConvergence:
        # The top is crowded. The Perron root is the nearest to any real number above it.
        analyse(Pencil([weights]).pattern)  # refuses a graph that cannot be factorised
        root = eigs(weights.tocsc(), sigma=largest * (1 + 1e-6), **options)[0]
    return float(np.abs(root[0]))


class Multiplier:
    def __init__(self, log_determinant: LogDeterminant) -> None:
        self._log_determinant = log_determinant
        self._weights = log_determinant.weights
        self._sums = self._weights.sum(axis=1)
        self._bound = log_determinant.bound
        # Then A^-1 W 1 has a closed form: all rows have one sum, but for islands
        # that are nobody's neighbour.
        self._regular = np.allclose(
            self._weights @ self._sums, self._sums.max() * self._sums, rtol=1e-12, atol=0
        )
        self._tamed_total = Interpolant(self._tame_total, self._bound, 0.15)

    @cached_property
    def _normal(self) -> tuple[Pencil, Analysis]:
        w = self._weights
        pencil = Pencil([identity(w.shape[0]), w, Sparse(w.T), product(w.T, w)])
        return pencil, analyse(pencil.pattern)

    def _factor(self, rho: float) -> Factor:
        pencil, analysis = self._normal
        return analysis.factor(pencil.values([1.0, -rho, -rho, rho**2]))

    def _row_sums(self, rho: float, factor: Factor | None = None) -> Array:
        if self._regular:
            return self._sums / (1 - rho * self._sums.max())
        factor = factor or self._factor(rho)
        solution = np.zeros_like(self._sums)
        # The second pass wins back the digits that forming A'A loses.
        for _ in range(2):
            residual = self._sums - solution + rho * (self._weights @ solution)
            side = residual - rho * (self._weights.T @ residual)
            solution += factor.solve(side[:, None])[:, 0]
        return solution

    def _tame_total(self, rho: float) -> float:
        rho = float(np.clip(rho, -self._bound * (1 - 1e-6), self._bound * (1 - 1e-6)))
        return float(self._row_sums(rho).mean() * (1 - rho / self._bound))

    def per_region(self, rho: float) -> tuple[Array, Array]:
        """The diagonal and the row sums of A^-1 W."""
        if rho == 0:
            return np.zeros_like(self._sums), self._sums
        pencil, factor = self._normal[0], self._factor(rho)
        products = factor.selected_inverse() * pencil.values([0.0, 0.0, 1.0, -rho])
        return on_pattern(pencil.pattern, products).sum(axis=1), self._row_sums(rho, factor)

    def averages(self, rho: Array) -> tuple[Array, Array]:
        """The means over regions of ``per_region``, for many rho at once."""
        if not rho.any():
            return np.zeros_like(rho), np.full_like(rho, self._sums.mean())
        trace = -self._log_determinant.interpolated.derivative(rho)
        if self._regular:
            total = self._sums.mean() / (1 - rho * self._sums.max())
        else:
            total = self._tamed_total(rho) / (1 - rho / self._bound)
        return trace / len(self._sums), total
