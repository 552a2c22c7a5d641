"""What impacts need of the spatial multiplier: the diagonal and row sums of A^-1 W.

With A = I - rho W, A^-1 = I + rho A^-1 W and A^-1 W = (A'A)^-1 A'W, whose diagonal
needs (A'A)^-1 only on the pattern of A'A.
"""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import lgmres

from .arrays import Array
from .cholesky import analyse
from .factor import Analysis, Factor
from .log_determinant import Interpolant, LogDeterminant
from .patterns import Pencil, Sparse, identity, on_pattern, product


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
        self._last: tuple[float, Factor] | None = None
        self._total = Interpolant(self._total_without_pole, log_determinant.low, self._bound, 0.15)

    @cached_property
    def _normal(self) -> tuple[Pencil, Analysis]:
        w = self._weights
        pencil = Pencil([identity(w.shape[0]), w, Sparse(w.T), product(w.T, w)])
        return pencil, analyse(pencil.pattern)

    def _factor(self, rho: float) -> Factor:
        if (last := self._last) is None or last[0] != rho:
            pencil, analysis = self._normal
            self._last = last = rho, analysis.factor(pencil.values([1.0, -rho, -rho, rho**2]))
        return last[1]

    def forget(self) -> None:
        """Free the last factorisation."""
        self._last = None

    def _row_sums(self, rho: float) -> Array:
        if self._regular:
            return self._sums / (1 - rho * self._sums.max())
        return self._solved(rho, self._sums[:, None])[:, 0]

    def _solved(self, rho: float, sides: Array) -> Array:
        factor, solution = self._factor(rho), np.zeros_like(sides)
        # The second pass wins back the digits that forming A'A loses.
        for _ in range(2):
            residual = sides - solution + rho * (self._weights @ solution)
            solution += factor.solve(residual - rho * (self._weights.T @ residual))
        return solution

    def times(self, rho: float, columns: Array) -> Array:
        """A^-1 W times some columns."""
        lagged = self._weights @ columns
        return self._solved(rho, lagged) if rho and lagged.size else lagged

    def _total_without_pole(self, rho: float) -> float:
        """The mean row sum, times what keeps it finite at the bound, so that it interpolates."""
        rho = float(np.clip(rho, *(1 - 1e-6) * np.array([self._log_determinant.low, self._bound])))
        if self._log_determinant.series is not None:
            # A graph that was not worth factorising for the fit is not for this.
            matrix = identity(len(self._sums)) - rho * self._weights
            sums, failed = lgmres(matrix, self._sums, rtol=1e-10, maxiter=100)
            if not failed:
                return float(sums.mean() * (1 - rho / self._bound))
        return float(self._row_sums(rho).mean() * (1 - rho / self._bound))

    def per_region(self, rho: float) -> tuple[Array, Array]:
        """The diagonal and the row sums of A^-1 W."""
        if rho == 0:
            return np.zeros_like(self._sums), self._sums
        pencil, factor = self._normal[0], self._factor(rho)
        products = factor.selected_inverse() * pencil.values([0.0, 0.0, 1.0, -rho])
        return on_pattern(pencil.pattern, products).sum(axis=1), self._row_sums(rho)

    def averages(self, rho: Array) -> tuple[Array, Array]:
        """The means over regions of ``per_region``, for many rho at once."""
        if not rho.any():
            return np.zeros_like(rho), np.full_like(rho, self._sums.mean())
        trace = -self._log_determinant.derivative(rho)
        if self._regular:
            total = self._sums.mean() / (1 - rho * self._sums.max())
        else:
            total = self._total(rho) / (1 - rho / self._bound)
        return trace / len(self._sums), total
