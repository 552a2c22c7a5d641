"""What a series adds in the periods after the last one that has values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.cholesky import analyse
from ..._linalg.patterns import Sparse, scaled
from ..description import Rows
from .base import Unseen


def power(phi: Any, steps: Any) -> Any:
    """Keeps the tiny imaginary part of a negative phi, which a complex power rounds away."""
    return (phi * phi) ** (steps // 2) * phi ** (steps % 2)


def gathered(phi: Any, steps: Any) -> Any:
    """The variance of so many innovations: 1 + phi^2 + ... + phi^(2 steps - 2)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        log_square = np.log(phi * phi)
        total = np.expm1(steps * log_square) / np.expm1(log_square)
    return np.where(log_square == 0, steps, np.where(np.real(phi) == 0, steps > 0, total))


class Innovation:
    """What one period adds: a normal vector with this precision, under the constraints."""

    def __init__(self, precision: Sparse, constraints: Sparse | None) -> None:
        self._precision, self.size = precision, precision.shape[0]
        self._factor = analyse(precision).factor(precision.data)
        self._rows = np.zeros((0, self.size)) if constraints is None else constraints.toarray()
        self._reach = self._factor.solve(self._rows.T.copy()) if len(self._rows) else self._rows.T
        self._gain = self._reach @ np.linalg.inv(self._rows @ self._reach)

    def variance(self, loading: Sparse) -> Array:
        from ..._linalg.quadratic_forms import QuadraticForms

        forms, factor = QuadraticForms(self._precision), self._factor
        free = forms(loading, factor, lambda: self._precision.data, factor.selected_inverse)
        removed = ((loading @ self._gain) * (loading @ self._reach)).sum(axis=1)
        return np.maximum(free - removed, 0.0)

    def _constrained(self, columns: Array) -> Array:
        return columns - self._gain @ (self._rows @ columns)

    def correlate(self, noise: Array) -> Array:
        return self._constrained(self._factor.correlate(noise))

    def covariance_times(self, columns: Array) -> Array:
        return self._constrained(self._factor.solve(columns))


@dataclass(frozen=True, kw_only=True)
class Onward(Unseen):
    """The sum u_h of the innovations in h periods, and noise in each row; scaled to ``sd``.

    Since u_(h + d) = phi^d u_h + a copy of u_d, only the periods that rows ask for are visited.
    """

    phi: float
    ahead: Rows
    innovation: Innovation
    # Each row's factors on u_h and on its own noise, for a variance of 1.
    loading: Sparse
    apart: Array

    @classmethod
    def of(
        cls, phi: float, ahead: Rows, innovation: Innovation, loading: Sparse, noise: Array
    ) -> "Onward":
        """``noise`` is an sd."""
        sd = np.sqrt(gathered(phi, ahead) * innovation.variance(loading) + noise**2)
        unit = 1 / np.where(sd > 0, sd, 1.0)
        loading, apart = scaled(unit, loading), unit * noise
        return cls(sd, phi=phi, ahead=ahead, innovation=innovation, loading=loading, apart=apart)

    @cached_property
    def _visits(self) -> list[tuple[int, Rows, Sparse]]:
        """Each such period's h, its rows, and their loading."""
        order = np.argsort(self.ahead, kind="stable")
        horizons, starts = np.unique(self.ahead[order], return_index=True)
        pairs = zip(horizons, np.split(order, starts[1:]), strict=True)
        return [(horizon, rows, self.loading[rows]) for horizon, rows in pairs if horizon]

    def spread(self, draw: Callable[[int], Array]) -> Array:
        unit, total, last = self.apart[:, None] * draw(len(self.sd)), np.zeros(1), 0
        for horizon, rows, loading in self._visits:
            new = self.innovation.correlate(draw(self.innovation.size))
            steps, last = horizon - last, horizon
            total = self.phi**steps * total + np.sqrt(gathered(self.phi, steps)) * new
            unit[rows] += loading @ total
        return self.sd[:, None] * unit

    def covariance_times(self, columns: Array) -> Array:
        """Cov(u_h, u_(h + d)) = phi^d Var(u_h): one sweep forwards in time, and one back."""
        weighted, times = self.sd[:, None] * columns, self.innovation.covariance_times
        result = self.apart[:, None] ** 2 * weighted
        earlier, last = np.zeros(1), 0
        for horizon, rows, loading in self._visits:
            new = gathered(self.phi, horizon) * times(loading.T @ weighted[rows])
            earlier, last = self.phi ** (horizon - last) * earlier + new, horizon
            result[rows] += loading @ earlier
        later = np.zeros(earlier.shape)
        for horizon, rows, loading in reversed(self._visits):
            later, last = self.phi ** (last - horizon) * later, horizon
            result[rows] += gathered(self.phi, horizon) * (loading @ later)
            later += times(loading.T @ weighted[rows])
        return self.sd[:, None] * result
