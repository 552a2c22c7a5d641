"""Random walks over a covariate, on irregular knots (Lindgren and Rue 2008).

The curve is linear between knots and sums to zero over them. It is written in terms of
its independent increments, which join the coefficients; a second-order walk adds its
slope as one more.

Where most values crowd into a small part of their range, a walk that is equally rough everywhere
would have to be flat among them. It then runs along an axis that spreads them out: mostly their
normal scores, which for a log-normal column are its log.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._inputs.choices import check_choice
from .._inputs.points.stray_checks import warn_of_stray_values
from .._linalg.arrays import Array
from .._model.description import Features, Query
from .._model.hyperparameters import Hyperparameter, Values, Variance
from .._model.terms import DenseTerm, Term, Unseen
from .._storage.kinds import stored
from ._builder import Builder
from ._effect import Effect

_MOST_VALUES = 100
_BINNED_KNOTS = 64
# Closer knots, as a share of the axis, would make the increments ill-conditioned.
_LEAST_GAP = 1e-3
# Values crowd if half of them fit in this share of their range. Exponential values need 0.07 to
# 0.1, and log-normal ones with a log sd of 1 about 0.04.
_CROWDED = 0.04
# The share of their axis that follows the values themselves, so that a wide gap stays a long step.
_BY_VALUE = 0.2


@stored("walk")
@dataclass(frozen=True, kw_only=True, eq=False)
class Walk(DenseTerm):
    column: int  # of Features.numbers
    variance: Variance
    order: int
    knots: Array
    curves: Array  # the value at each knot of each coefficient
    slope_precision: float
    # The variance of the walk over the whole range, for sigma2 = 1; or that rate in each cell.
    roughness: float | Array
    binned: bool  # whether the data also lie between the knots

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        return (self.variance,)

    @property
    def size(self) -> int:
        return self.curves.shape[1]

    def precision(self, values: Values) -> Array:
        increments = 1 / np.asarray(values[self.variance.name])[..., None]
        straight = self.size - (len(self.knots) - self.order)
        return np.where(np.arange(self.size) < straight, self.slope_precision, increments)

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

    def unseen(self, values: Values, query: Query) -> Unseen | None:
        places = query.features.numbers[:, self.column]
        if not (unit := self._added_variance(places)).any():
            return None
        sd = np.sqrt(unit * values[self.variance.name])
        return Unseen(sd, np.unique(places, return_inverse=True)[1])

    def _added_variance(self, values: Array) -> Array:
        """Of the walk between and beyond the knots, for sigma2 = 1."""
        cell, place, width = self._cells(values)
        roughness = np.broadcast_to(self.roughness, len(self.knots) - 1)[cell]
        beyond = width * np.maximum(np.maximum(-place, place - 1), 0)
        between = 0.0 if self.binned else np.maximum(place * (1 - place), 0)
        if self.order == 1:
            return roughness * (beyond + width * between)
        return roughness * (beyond**2 * (beyond + width) + width**3 * between**2) / 3


def _crowds(distinct: Array) -> bool:
    parts = min(len(distinct) - 1, 32)
    widths = np.sort(np.diff(np.quantile(distinct, np.linspace(0, 1, parts + 1))))
    return parts > 3 and bool(widths[: (parts + 1) // 2].sum() < _CROWDED * np.ptp(distinct))


def _shares(rising: Array) -> Array:
    return (rising - rising[0]) / np.ptp(rising)


def _apart(axis: Array) -> list[int]:
    """The ends, and those between that are not too close to another."""
    gap, kept = _LEAST_GAP * np.ptp(axis), [0]
    for k in range(1, len(axis) - 1):
        if min(axis[k] - axis[kept[-1]], axis[-1] - axis[k]) >= gap:
            kept.append(k)
    return [*kept, len(axis) - 1]


def _knots(distinct: Array) -> tuple[Array, Array]:
    """The knots, and where they lie on the walk's axis."""
    n, targets = len(distinct), np.linspace(0, 1, _BINNED_KNOTS)
    knots = axis = distinct
    if n < 2:
        return knots, axis
    if _crowds(distinct):
        scores = _shares(ndtri((np.arange(n) + 0.5) / n))
        axis = (1 - _BY_VALUE) * scores + _BY_VALUE * _shares(distinct)
        if n > _MOST_VALUES:
            # At values, so that a gap gets a knot on each side and none within.
            nearest = np.unique(np.rint(np.interp(targets, axis, np.arange(n))).astype(int))
            knots, axis = distinct[nearest], axis[nearest]
    elif n > _MOST_VALUES:
        # Even in a blend of rank and value, so that neither crowds nor tails go short.
        blend = (np.linspace(0, 1, n) + _shares(distinct)) / 2
        knots = axis = np.interp(targets, blend, distinct)
    kept = _apart(axis)
    return knots[kept], axis[kept]


def make_walk(
    label: str, order: int, column: int, values: Array, variance: Variance, slope_sd: float
) -> Walk:
    """Scaled so that the geometric mean of its variances at the knots is sigma2."""
    distinct = np.unique(values)
    knots, axis = _knots(distinct)
    if len(knots) <= order:
        raise ValueError(
            f"A RandomWalk of order {order} needs at least {order + 1} well separated "
            f"values, and column {label!r} has {len(knots)}. Use it as a linear covariate."
        )
    width = np.diff(axis) / np.ptp(axis)
    steps = np.diff(np.eye(len(knots)), axis=0)
    if order == 1:
        increments = steps / np.sqrt(width)[:, None]
    else:
        bends = np.diff(steps / width[:, None], axis=0)
        increments = bends / np.sqrt((width[1:] + width[:-1]) / 2)[:, None]
    curves = np.linalg.pinv(increments)
    roughness = np.exp(-np.log((curves**2).sum(axis=1)).mean())
    curves *= np.sqrt(roughness)
    lines = [(knots - knots.mean()) / values.std()]
    if not np.array_equal(knots, axis):
        roughness = roughness * (width * np.ptp(knots) / np.diff(knots)) ** (2 * order - 1)
        lines.append((axis - axis.mean()) / np.interp(values, knots, axis).std())
    if order == 2:
        curves = np.column_stack([*lines, curves])
    binned = not np.array_equal(knots, distinct)
    return Walk(
        label=label,
        column=column,
        variance=variance,
        order=order,
        knots=knots,
        curves=curves,
        slope_precision=slope_sd**-2.0,
        roughness=roughness if roughness.ndim else float(roughness),
        binned=binned,
    )


@stored("random_walk_effect")
@dataclass(frozen=True)
class RandomWalk(Effect):
    """A smooth function of one column.

    The knots are the column's distinct values, or up to 64 points where it has more than 100.
    The curve sums to zero over them.

    Parameters
    ----------
    column : str or int
        The column of X.
    order : {1, 2}, default=2
        Order 1 shrinks towards a constant, and order 2 towards a straight line.
    precision_prior : frozen scipy.stats distribution, optional
        On 1 / variance, where the variance is that of the curve at a typical knot.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialErrorINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.effects import RandomWalk
    >>> boston = load_boston_tracts()
    >>> model = SpatialErrorINLA(weights=boston.weights, effects=[RandomWalk("NOX")])
    >>> model.fit(boston.frame[["NOX", "RM"]], boston.target).effect("NOX").shape
    (81, 5)
    """

    column: str | int
    order: int = 2
    precision_prior: Any = None

    def terms(self, builder: Builder) -> Iterator[Term]:
        check_choice(self.order, (1, 2), "The order of a RandomWalk")
        column = builder.table.position(self.column, "The RandomWalk effect")
        label = builder.label(builder.table.names[column], f"rw{self.order}")
        variance = builder.variance(label, precision_prior=self.precision_prior)
        values = builder.table.numbers([column])[:, 0]
        warn_of_stray_values(values, column, builder.table)
        yield make_walk(
            label, self.order, builder.number(column)[0], values, variance, builder.scales.slope_sd
        )
