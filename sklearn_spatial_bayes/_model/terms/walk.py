"""Random walks over a covariate, on irregular knots (Lindgren and Rue 2008).

The curve is linear between knots and sums to zero over them. It is written in terms of
its independent increments, which join the coefficients; a second-order walk adds its
slope as one more.
"""

from dataclasses import dataclass

import numpy as np

from ..._linalg.arrays import Array
from ..description import Features, Query
from ..hyperparameters import Hyperparameter, Values, Variance
from .base import DenseTerm, Fresh

_MOST_VALUES = 100
_BINNED_KNOTS = 64
# Closer knots, as a share of the range, would make the increments ill-conditioned.
_LEAST_GAP = 1e-3


@dataclass(frozen=True, kw_only=True, eq=False)
class Walk(DenseTerm):
    column: int  # of Features.numbers
    variance: Variance
    order: int
    knots: Array
    curves: Array  # the value at each knot of each coefficient
    slope_precision: float
    roughness: float  # the variance of the walk over the whole range, for sigma2 = 1
    binned: bool  # whether the data also lie between the knots

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        return (self.variance,)

    @property
    def size(self) -> int:
        return self.curves.shape[1]

    def precision(self, values: Values) -> Array:
        increments = 1 / np.asarray(values[self.variance.name])[..., None]
        return np.where(np.arange(self.size) < self.order - 1, self.slope_precision, increments)

    def _cells(self, values: Array) -> tuple[Array, Array, Array]:
        """Each value's cell, its place in that, and the cell's share of the range."""
        cell = np.clip(np.searchsorted(self.knots, values) - 1, 0, len(self.knots) - 2)
        width = np.diff(self.knots)[cell]
        return cell, (values - self.knots[cell]) / width, width / np.ptp(self.knots)

    def design(self, features: Features) -> Array:
        cell, place, _ = self._cells(features.numbers[:, self.column])
        place = (np.clip(place, 0, 1) if self.order == 1 else place)[:, None]
        return (1 - place) * self.curves[cell] + place * self.curves[cell + 1]

    def table(self) -> tuple[Array, Array]:
        return self.knots, self.curves

    def fresh(self, values: Values, query: Query) -> Fresh | None:
        places = query.features.numbers[:, self.column]
        if not (unit := self._added_variance(places)).any():
            return None
        sd = np.sqrt(unit * values[self.variance.name])
        return Fresh(sd, np.unique(places, return_inverse=True)[1])

    def _added_variance(self, values: Array) -> Array:
        """Of the walk between and beyond the knots, for sigma2 = 1."""
        _, place, width = self._cells(values)
        beyond = width * np.maximum(np.maximum(-place, place - 1), 0)
        between = 0.0 if self.binned else np.maximum(place * (1 - place), 0)
        if self.order == 1:
            return self.roughness * (beyond + width * between)
        return self.roughness * (beyond**2 * (beyond + width) + width**3 * between**2) / 3


def _knots(distinct: Array) -> Array:
    candidates = distinct
    if len(distinct) > _MOST_VALUES:
        # Even in a blend of rank and value, so that neither crowds nor tails go short.
        rank = np.linspace(0, 1, len(distinct))
        blend = (rank + (distinct - distinct[0]) / np.ptp(distinct)) / 2
        candidates = np.interp(np.linspace(0, 1, _BINNED_KNOTS), blend, distinct)
    gap, knots = _LEAST_GAP * np.ptp(distinct), [distinct[0]]
    for value in candidates[1:-1]:
        if min(value - knots[-1], distinct[-1] - value) >= gap:
            knots.append(value)
    return np.array([*knots, distinct[-1]])


def make_walk(
    label: str, order: int, column: int, values: Array, variance: Variance, slope_sd: float
) -> Walk:
    """Scaled so that the geometric mean of its variances at the knots is sigma2."""
    distinct = np.unique(values)
    knots = _knots(distinct) if len(distinct) > 1 else distinct
    if len(knots) <= order:
        raise ValueError(
            f"A RandomWalk of order {order} needs at least {order + 1} well separated "
            f"values, and column {label!r} has {len(knots)}. Use it as a linear covariate."
        )
    width = np.diff(knots) / np.ptp(knots)
    steps = np.diff(np.eye(len(knots)), axis=0)
    if order == 1:
        increments = steps / np.sqrt(width)[:, None]
    else:
        bends = np.diff(steps / width[:, None], axis=0)
        increments = bends / np.sqrt((width[1:] + width[:-1]) / 2)[:, None]
    curves = np.linalg.pinv(increments)
    roughness = float(np.exp(-np.log((curves**2).sum(axis=1)).mean()))
    curves *= np.sqrt(roughness)
    if order == 2:
        curves = np.column_stack([(knots - knots.mean()) / values.std(), curves])
    binned = not np.array_equal(knots, distinct)
    return Walk(
        label=label,
        column=column,
        variance=variance,
        order=order,
        knots=knots,
        curves=curves,
        slope_precision=slope_sd**-2.0,
        roughness=roughness,
        binned=binned,
    )
