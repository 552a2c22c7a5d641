"""Values that persist over periods: v_t = phi v_(t-1) + an innovation.

The innovation is one number, or a conditional autoregression over groups. The values lie
period by period, and their precision is the Kronecker product of the series' and R.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._linalg.arrays import Array
from ..._linalg.cholesky import analyse
from ..._linalg.patterns import Pencil, Sparse, diagonal, identity, on_pattern, scaled, selector
from ..description import Features, Query, Rows
from ..hyperparameters import Correlation, Hyperparameter, Values
from .base import Fresh
from .structured import Structured
from .structures import CONDITIONAL, Independent, Structure


class _Innovation:
    """That of one period, for sigma2 = 1."""

    def __init__(self, structure: Structure, correlation: float) -> None:
        pencil, size = Pencil(structure.pieces), structure.size
        self._factor = analyse(pencil.pattern).factor(pencil.values(structure.factors(correlation)))
        rows = structure.constraints
        self._rows = np.zeros((0, size)) if rows is None else rows.toarray()
        reach = self._factor.solve(self._rows.T.copy()) if len(self._rows) else self._rows.T
        self._gain = reach @ np.linalg.inv(self._rows @ reach)
        free = on_pattern(pencil.pattern, self._factor.selected_inverse()).diagonal()
        self.sd = np.sqrt(free - (self._gain * reach).sum(axis=1))

    def _constrained(self, columns: Array) -> Array:
        return columns - self._gain @ (self._rows @ columns)

    def correlate(self, noise: Array) -> Array:
        return self._constrained(self._factor.correlate(noise))

    def covariance_times(self, columns: Array) -> Array:
        return self._constrained(self._factor.solve(columns))


@dataclass(frozen=True)
class _Onward(Fresh):
    """The innovations after the last period on the map."""

    # Each new period's loading, scaled so that together they give every row a variance of 1.
    loadings: list[Sparse] = field(kw_only=True)
    innovation: _Innovation = field(kw_only=True)

    def spread(self, draw: Callable[[int], Array]) -> Array:
        parts = (rows @ self.innovation.correlate(draw(rows.shape[1])) for rows in self.loadings)
        return self.sd[:, None] * sum(parts)

    def covariance_times(self, columns: Array) -> Array:
        weighted, times = self.sd[:, None] * columns, self.innovation.covariance_times
        return self.sd[:, None] * sum(rows @ times(rows.T @ weighted) for rows in self.loadings)


@dataclass(frozen=True, kw_only=True, eq=False)
class Series(Structured):
    phi: Correlation
    time: int  # the column of Features.groups that numbers the periods
    # Else the value before the first period is zero.
    stationary: bool
    grouping: int | None = None  # None: there is one value in each period
    n_levels: int = 1
    graph: Sparse | None = None

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        return (self.phi, *super().parameters)

    @property
    def _shaping(self) -> list[str]:
        return [self.phi.name, *super()._shaping]

    @cached_property
    def _matrix(self) -> Structure:
        if self.graph is None:
            return Independent(np.ones(self.n_levels))
        return CONDITIONAL[self.structure](np.ones(self.n_levels), self.graph)

    @cached_property
    def n_periods(self) -> int:
        return int(self.regions.features.groups[:, self.time].max()) + 1

    @property
    def size(self) -> int:
        return self.n_periods * self.n_levels

    @cached_property
    def constraints(self) -> Sparse | None:
        own = self._matrix.constraints
        return None if own is None else Sparse(sparse.kron(identity(self.n_periods), own, "csr"))

    @cached_property
    def pieces(self) -> list[Sparse]:
        count = self.n_periods
        inner, step = np.ones(count), selector(np.arange(count) - 1, count)
        inner[-1] -= 1
        inner[0] -= self.stationary
        return [
            Sparse(sparse.kron(series, piece, "csr"))
            for series in (identity(count), diagonal(inner), step + step.T)
            for piece in self._matrix.pieces
        ]

    def factors(self, values: Values) -> list[Any]:
        phi, own = values[self.phi.name], super().factors(values)
        return [a * b for a in (1.0, phi**2, -phi) for b in own]

    def log_determinants(self, values: Values, method: str, n_threads: int = 1) -> Array:
        own = self._matrix.log_determinant(np.atleast_1d(self._lambda(values)), method, n_threads)
        start = (
            self.stationary * self.rank / self.n_periods * np.log1p(-(values[self.phi.name] ** 2))
        )
        return self.n_periods * own + start - self.rank * np.log(self._sigma2(values))

    def _places(self, features: Features) -> tuple[Rows, Rows]:
        """Each row's level, and how many periods it lies after the last one on the map."""
        periods = features.groups[:, self.time]
        levels = 0 * periods if self.grouping is None else features.groups[:, self.grouping]
        return levels, np.maximum(periods - self.n_periods + 1, 0)

    def loading(self, query: Query) -> Sparse:
        levels, ahead = self._places(query.features)
        periods = query.features.groups[:, self.time] - ahead
        return selector(periods * self.n_levels + levels, self.size)

    def loading_at(self, values: Values, query: Query) -> Sparse:
        ahead = self._places(query.features)[1]
        return scaled(values[self.phi.name] ** ahead, self.loading(query))

    def fresh(self, values: Values, query: Query) -> Fresh | None:
        levels, ahead = self._places(query.features)
        if not ahead.any():
            return None
        innovation = _Innovation(self._matrix, self._lambda(values))
        ages = ahead - 1 - np.arange(ahead.max())[:, None]
        paths = (ages >= 0) * values[self.phi.name] ** np.maximum(ages, 0)
        sd = np.linalg.norm(paths, axis=0) * innovation.sd[levels]
        picks = selector(levels, self.n_levels)
        loadings = [scaled(path / np.where(sd > 0, sd, 1.0), picks) for path in paths]
        return _Onward(sd * np.sqrt(self._sigma2(values)), loadings=loadings, innovation=innovation)
