"""The closed form for a balanced Gaussian panel with fixed effects.

In each period e = G (y - effects) - ..., with G = (I - lambda W)(I - rho W). Integrating out
the effects projects e away from what they can reach, so that only cross-products of demeaned
columns are needed, and the log-determinant of one period. This is the likelihood of Lee and
Yu (2010). Each set of effects sums to zero, which leaves one direction to the intercept.
The effects' prior is taken as flat, at its height at zero.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.patterns import Sparse
from ..._model.hyperparameters import Values
from ..._model.latent import Model
from ..._model.terms.autoregression import Autoregression
from ..._model.terms.fixed import FixedLevels
from .closed_form import ClosedForm, factor_table
from .form import Evidence

# Of the series for 1' G^-1, which only the intercept needs. The last stands for all the rest.
_POWERS = 96


def fixed_roles(model: Model) -> dict[str, FixedLevels]:
    """The effects as those of the ``"unit"`` and the ``"period"``; empty if this form fails."""
    term, data, panel = model.row_term, model.data, model.data.panel
    if not (isinstance(term, Autoregression) and term.structure in ("iid", "sar")):
        return {}
    if panel is None or not panel.balanced or data.error_graph is not None:
        return {}
    # The series diverges for a prior that reaches beyond the usual interval.
    wide = any(p.lowest < -p.bound for p in model.correlations)
    if wide or (data.weight != 1).any():
        return {}
    roles = {
        role: effect
        for effect in model.effects
        if isinstance(effect, FixedLevels) and effect.summed is not None
        if (role := panel.role_of(data.features.groups[:, effect.grouping]))
    }
    return roles if len(roles) == len(model.effects) else {}


def _outer(columns: Array) -> Array:
    return columns[:, :, None] * columns[:, None]


def _series(first: Array, second: Array) -> Array:
    """The coefficients of 1 / ((1 - first w)(1 - second w)), with their tail in the last."""
    result, power = np.ones((_POWERS, len(first))), np.ones(len(first))
    for k in range(1, _POWERS - 1):
        power = power * first
        result[k] = second * result[k - 1] + power
    result[-1] = 1 / ((1 - first) * (1 - second)) - result[:-1].sum(axis=0)
    return result.T


class Within(ClosedForm):
    def __init__(self, model: Model, n_threads: int, roles: dict[str, FixedLevels]) -> None:
        super().__init__(model, n_threads)
        self._roles = roles

    @cached_property
    def _term(self) -> Autoregression:
        assert isinstance(self.model.row_term, Autoregression)
        return self.model.row_term

    @cached_property
    def _weights(self) -> Sparse:
        """Of one period, in the order of the units."""
        return self._term.jacobian.block

    @cached_property
    def _bound(self) -> float:
        """Scales the weights to a spectral radius of 1."""
        parameter = self._term.rho or self._term.correlation
        return parameter.bound if parameter else 0.0

    @property
    def jacobian_power(self) -> float:  # type: ignore[override]
        assert self.model.data.panel is not None
        return 1 - ("unit" in self._roles) / len(self.model.data.panel.cells)

    def _reduce(self, columns: Array, picks: Array) -> None:
        """Take the units' means from the columns, and keep the sums that the effects need."""
        panel, weights = self.model.data.panel, self._weights
        assert panel is not None
        (self._n_periods, size), cells = panel.cells.shape, panel.cells
        lines = self._period_lines(weights) if "period" in self._roles else np.zeros((0, size))
        means, sums = np.zeros((size, columns.shape[1])), []
        for rows in cells:
            period = columns.take(rows, axis=0)
            means += period / len(cells)
            sums.append(lines @ period)
        self._period_sums = (sums - np.mean(sums, axis=0)) @ picks[:, None]
        if "unit" in self._roles:
            powers, step = np.ones((_POWERS, size)), Sparse(weights.T) * self._bound
            for k in range(1, _POWERS):
                powers[k] = step @ powers[k - 1]
            self._powers, self._unit_sums = powers @ powers.T, powers @ means @ picks
            columns -= means.take(panel.unit, axis=0)

    def _period_lines(self, weights: Sparse) -> Array:
        """1, W 1 and W W 1, of which G 1 is a sum; then W' times each."""
        ones = np.ones(weights.shape[0])
        reach = np.array([ones, weights @ ones, weights @ (weights @ ones)])
        self._reach = reach @ reach.T
        return np.vstack([reach, (weights.T @ reach.T).T])

    def _correlations(self, values: Values, count: int) -> Array:
        """Rows of rho and lambda."""
        pair = self._term.rho, self._term.correlation
        return factor_table([values[p.name] if p else 0.0 for p in pair], count).T

    def _units(self, values: Values, factors: Array) -> tuple[Array, Array]:
        """What the units' effects add to the gram, and the log of the volume that they sweep."""
        rho, spatial = self._correlations(values, len(factors)) / (self._bound or 1.0)
        both, size = _series(rho, spatial), self._weights.shape[0]
        square = np.einsum("jk,jk->j", both @ self._powers, both)
        left = np.einsum("ja,ajw->jw", factors, _series(rho, 0 * rho) @ self._unit_sums)
        volume = self._term.log_jacobian(values, "interpolated", self.n_threads) / self._n_periods
        volume = volume + 0.5 * np.log(square / size)
        gram = self._n_periods * _outer(left) / square[:, None, None]
        return gram, volume + 0.5 * (size - 1) * np.log(self._n_periods)

    def _periods(self, values: Values, factors: Array) -> tuple[Array, Array]:
        """Likewise for the periods' effects, each of which moves e along G 1."""
        rho, spatial = self._correlations(values, len(factors))
        along = np.column_stack([np.ones_like(rho), -rho - spatial, rho * spatial])
        square = np.einsum("jk,jk->j", along @ self._reach, along)
        tests = np.hstack([along, -spatial[:, None] * along])
        mixed = (factors[:, :, None] * tests[:, None]).reshape(len(rho), -1)
        stacked = self._period_sums.transpose(0, 2, 1, 3)
        sums = np.tensordot(mixed, stacked.reshape(-1, *stacked.shape[2:]), 1)
        gram = -(sums.transpose(0, 2, 1) @ sums) / square[:, None, None]
        return gram, 0.5 * (self._n_periods - 1) * np.log(square)

    def at_costly(self, points: Array) -> Evidence:
        evidence, values = super().at_costly(points), self.model.values(points)
        factors = factor_table(self._term.map_factors(values), len(points))
        variance = values[self._term.parameters[-1].name]
        gram, constant = evidence.gram, evidence.constant
        for role, effect in self._roles.items():
            part_of = self._units if role == "unit" else self._periods
            added, volume = part_of(values, factors)
            gram = gram + added / variance[:, None, None]
            constant = constant - volume + effect.rank * np.log(np.sqrt(variance) / effect.sd)
        return replace(evidence, gram=gram, constant=constant)
