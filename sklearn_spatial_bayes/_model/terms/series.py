"""Values that persist over periods: v_t = phi v_(t-1) + an innovation.

The innovation is one number, or a conditional autoregression over groups. The values lie
period by period, and their precision is the Kronecker product of the series' and R.

Periods with no row on the map get no values. A leap of d periods is one step with the factor
phi^d and the variance of d innovations, so a far forecast costs no more than a near one.
"""

from collections.abc import Callable
from dataclasses import dataclass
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


def _power(phi: Any, steps: Any) -> Any:
    """Keeps the tiny imaginary part of a negative phi, which a complex power rounds away."""
    return (phi * phi) ** (steps // 2) * phi ** (steps % 2)


def _gathered(phi: Any, steps: Any) -> Any:
    """The variance of so many innovations: 1 + phi^2 + ... + phi^(2 steps - 2)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        log_square = np.log(phi * phi)
        total = np.expm1(steps * log_square) / np.expm1(log_square)
    return np.where(log_square == 0, steps, np.where(np.real(phi) == 0, steps > 0, total))


@dataclass(frozen=True, kw_only=True)
class _Onward(Fresh):
    """The sum u_h of the innovations in the h periods after the last one on the map.

    Since u_(h + d) = phi^d u_h + a copy of u_d, only the periods that rows ask for are visited.
    """

    phi: float
    levels: Rows
    ahead: Rows
    innovation: _Innovation

    @cached_property
    def _visits(self) -> list[tuple[int, Rows, Sparse]]:
        """Each such period's h, its rows, and their loading on u_h for a variance of 1."""
        order = np.argsort(self.ahead, kind="stable")
        horizons, starts = np.unique(self.ahead[order], return_index=True)
        visits = []
        for horizon, rows in zip(horizons, np.split(order, starts[1:]), strict=True):
            if horizon:
                levels = self.levels[rows]
                sd = np.sqrt(_gathered(self.phi, horizon)) * self.innovation.sd[levels]
                picks = selector(levels, len(self.innovation.sd))
                visits.append((horizon, rows, scaled(1 / np.where(sd > 0, sd, 1.0), picks)))
        return visits

    def spread(self, draw: Callable[[int], Array]) -> Array:
        total: Array = np.zeros(1)
        last, parts = 0, []
        for horizon, _, loading in self._visits:
            new = self.innovation.correlate(draw(loading.shape[1]))
            steps, last = horizon - last, horizon
            total = self.phi**steps * total + np.sqrt(_gathered(self.phi, steps)) * new
            parts.append(loading @ total)
        unit = np.zeros((len(self.sd), total.shape[1]))
        unit[np.concatenate([rows for _, rows, _ in self._visits])] = np.vstack(parts)
        return self.sd[:, None] * unit

    def covariance_times(self, columns: Array) -> Array:
        """Cov(u_h, u_(h + d)) = phi^d Var(u_h): one sweep forwards in time, and one back."""
        weighted, times = self.sd[:, None] * columns, self.innovation.covariance_times
        result = np.zeros(weighted.shape)
        earlier, last = np.zeros(1), 0
        for horizon, rows, loading in self._visits:
            own = _gathered(self.phi, horizon) * times(loading.T @ weighted[rows])
            earlier, last = self.phi ** (horizon - last) * earlier + own, horizon
            result[rows] = loading @ earlier
        later = np.zeros(earlier.shape)
        for horizon, rows, loading in reversed(self._visits):
            later, last = self.phi ** (last - horizon) * later, horizon
            result[rows] += _gathered(self.phi, horizon) * (loading @ later)
            later += times(loading.T @ weighted[rows])
        return self.sd[:, None] * result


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
    def _periods(self) -> Rows:
        """Those that have values: all up to the first row's, and then those with rows."""
        with_rows = np.unique(self.regions.features.groups[:, self.time])
        return np.concatenate([np.arange(with_rows[0]), with_rows])

    @property
    def n_periods(self) -> int:
        return len(self._periods)

    @cached_property
    def _steps(self) -> Rows:
        """From the period before, to each."""
        return np.diff(self._periods, prepend=-1)

    @cached_property
    def _leaps(self) -> Rows:
        return np.unique(self._steps[self._steps > 1])

    @property
    def size(self) -> int:
        return self.n_periods * self.n_levels

    @cached_property
    def constraints(self) -> Sparse | None:
        own = self._matrix.constraints
        return None if own is None else Sparse(sparse.kron(identity(self.n_periods), own, "csr"))

    @cached_property
    def pieces(self) -> list[Sparse]:
        """For each length of step: its ends, its starts, and the links between them."""
        back, series = selector(np.arange(self.n_periods) - 1, self.n_periods), []
        for length in (1, *self._leaps):
            ends = 1.0 * (self._steps == length)
            starts, links = np.append(ends[1:], 0.0), scaled(ends, back)
            starts[0] -= self.stationary and length == 1
            series += [diagonal(ends), diagonal(starts), links + links.T]
        return [Sparse(sparse.kron(a, b, "csr")) for a in series for b in self._matrix.pieces]

    def factors(self, values: Values) -> list[Any]:
        phi, own = values[self.phi.name], super().factors(values)
        series = [1.0, phi**2, -phi]
        for length in self._leaps:
            kept, variance = _power(phi, length), _gathered(phi, length)
            series += [1 / variance, kept**2 / variance, -kept / variance]
        return [a * b for a in series for b in own]

    def log_determinants(self, values: Values, method: str, n_threads: int = 1) -> Array:
        own = self._matrix.log_determinant(np.atleast_1d(self._lambda(values)), method, n_threads)
        phi = values[self.phi.name]
        leaps = sum(np.log(_gathered(phi, length)) for length in self._steps[self._steps > 1])
        series = self.rank / self.n_periods * (self.stationary * np.log1p(-(phi**2)) - leaps)
        return self.n_periods * own + series - self.rank * np.log(self._sigma2(values))

    def _places(self, features: Features) -> tuple[Rows, Rows, Rows]:
        """Each row's level, the last period on the map up to its own, and the steps from there."""
        periods = features.groups[:, self.time]
        levels = 0 * periods if self.grouping is None else features.groups[:, self.grouping]
        last = np.searchsorted(self._periods, periods, side="right") - 1
        return levels, last, periods - self._periods[last]

    def loading(self, query: Query) -> Sparse:
        levels, last, _ = self._places(query.features)
        return selector(last * self.n_levels + levels, self.size)

    def loading_at(self, values: Values, query: Query) -> Sparse:
        ahead = self._places(query.features)[2]
        return scaled(values[self.phi.name] ** ahead, self.loading(query))

    def fresh(self, values: Values, query: Query) -> Fresh | None:
        levels, _, ahead = self._places(query.features)
        if not ahead.any():
            return None
        innovation = _Innovation(self._matrix, self._lambda(values))
        phi = float(values[self.phi.name])
        sd = np.sqrt(_gathered(phi, ahead) * self._sigma2(values)) * innovation.sd[levels]
        return _Onward(sd, phi=phi, levels=levels, ahead=ahead, innovation=innovation)
