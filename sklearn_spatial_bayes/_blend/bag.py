"""A learner for each fold, fitted on the other folds' rows and on nothing else.

It gets a row's columns of X, its place, and the mean response in each ring around it. Those means
also come adjusted, as a valuer adjusts comparable sales: with a linear trend t of the columns,
ring r gives ``t_i + mean_r(y - t)``.

No response of a fold is a target or part of a column when that fold's learner is fitted. So its
prediction for a row of the fold does not depend on that row's response at all.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor

from .._linalg.arrays import Array
from .._model.description import Rows
from .._pipeline.routing import fitted_clone
from .._storage.kinds import stored
from .columns import encoded, level_means
from .surroundings import Mask, Spots, Surroundings

N_FOLDS = 5
# Each fold's learner needs a row with a neighbour, whichever fold is left out.
LEAST_ROWS = 3
# The trend's slopes are shrunk as if this many more rows had said that they are zero.
_RIDGE = 10.0
# Beyond this many, more trees cost more time than they gain accuracy.
_MOST_TREES = 500


def default_learner(n_rows: int) -> HistGradientBoostingRegressor:
    """More rows bear more trees. Stopping early would spend rows on a noisy choice."""
    return HistGradientBoostingRegressor(
        learning_rate=0.08,
        max_iter=min(int(2 * np.sqrt(n_rows)), _MOST_TREES),
        max_features=0.4,  # the rings say much the same, and would crowd out the other columns
        min_samples_leaf=int(np.clip(n_rows // 20, 2, 20)),
        early_stopping=False,
    )


def _seeded(learner: Any, seed: int) -> dict[str, int]:
    """The parameters that make a fit repeatable. A seed that the user gave stays."""
    params = learner.get_params().items()
    return {k: seed for k, value in params if k.split("__")[-1] == "random_state" and value is None}


@dataclass(frozen=True)
class Cases:
    """What a learner may know of some rows."""

    numbers: Array
    codes: Rows
    spots: Spots

    def take(self, rows: Rows) -> "Cases":
        return Cases(self.numbers[rows], self.codes[rows], self.spots.take(rows))


def _slopes(columns: Array, y: Array, weight: Array) -> Array:
    """A ridge regression of departures from the neighbours, in which the place cancels."""
    scale = np.sqrt(weight @ columns**2 / weight.sum())
    scale[scale <= 1e-9 * np.abs(columns).max(axis=0)] = np.inf
    scaled = columns / scale
    gram = scaled.T @ (weight[:, None] * scaled) + _RIDGE * np.eye(len(scale))
    return np.linalg.solve(gram, scaled.T @ (weight * y)) / scale


def _trend(columns: Array, slopes: Array) -> Array:
    """Not by BLAS, whose rounding depends on the other rows, and could send a row past a cut."""
    return (columns * slopes).sum(axis=1)


def _features(columns: Array, trend: Array, means: Array, trends: Array, places: Array) -> Array:
    """``means`` and ``trends`` have a column for each ring."""
    adjusted = trend[:, None] + means - trends
    return np.column_stack([columns, places, trend, means, adjusted, (means - trends)[:, 1:3]])


@stored("blend_member")
@dataclass(frozen=True, eq=False)
class Member:
    learner: Any
    levels: list[Array]  # the result of ``level_means``
    slopes: Array
    trend: Array  # of the fitted rows

    def predict(self, cases: Cases, means: Array, trends: Array, places: Array) -> Array:
        columns = np.hstack([cases.numbers, encoded(cases.codes, self.levels)])
        features = _features(columns, _trend(columns, self.slopes), means, trends, places)
        return np.ravel(self.learner.predict(features))


def _cross_fitted(codes: Rows, y: Array, weight: Array, folds: Rows) -> Array:
    """The level means that each row gets from the other folds."""
    result = np.zeros(codes.shape)
    for fold in np.unique(folds):
        means = level_means(codes, y, weight * (folds != fold))
        result[folds == fold] = encoded(codes[folds == fold], means)
    return result


def _member(
    learner: Any, around: Surroundings, cases: Cases, y: Array, weight: Array, folds: Rows
) -> Member:
    """Fitted on the rows that have a weight."""
    usable = weight > 0
    rows, y = np.flatnonzero(usable), np.where(usable, y, 0.0)
    columns = np.hstack([cases.numbers, _cross_fitted(cases.codes, y, weight, folds)])
    values = np.column_stack([y, columns])
    means, places = around.means(cases.spots.take(rows), usable, values)
    departures = values[rows] - means[:, around.middle]
    departures[:, np.ptp(values[rows], axis=0) == 0] = 0.0  # not the means' rounding errors
    slopes = _slopes(departures[:, 1:], departures[:, 0], weight[rows])
    trend = _trend(columns, slopes)
    features = _features(columns[rows], trend[rows], means[..., 0], means[..., 1:] @ slopes, places)
    weights = weight[rows] if np.ptp(weight[rows]) else None
    fitted = fitted_clone(learner, features, y[rows], weights)
    return Member(fitted, level_means(cases.codes, y, weight), slopes, trend)


@stored("blend_bag")
@dataclass(frozen=True, eq=False)
class Bag:
    members: list[Member]
    around: Surroundings
    y: Array  # 0 where it is not known
    folds: Rows  # -1 there

    @classmethod
    def of(cls, learner: Any, around: Surroundings, cases: Cases, y: Array, weight: Array) -> Self:
        """A row has no weight if its response is unknown."""
        known, members = weight > 0, []
        folds = np.full(len(y), -1)
        folds[known] = np.random.default_rng(0).permutation(known.sum()) % N_FOLDS
        for fold in range(folds.max() + 1):
            seeded = clone(learner).set_params(**_seeded(learner, fold))
            members.append(_member(seeded, around, cases, y, weight * (folds != fold), folds))
        return cls(members, around, np.where(known, y, 0.0), folds)

    @property
    def known(self) -> Mask:
        return self.folds >= 0

    def predict(self, cases: Cases) -> Array:
        """The members' mean; for a row with a fitted response, the one member that lacked it."""
        values = np.column_stack([self.y, *(member.trend for member in self.members)])
        means, places = self.around.means(cases.spots, self.known, values)
        folds = np.append(self.folds, -1)[cases.spots.fitted_row]
        total = np.zeros(len(folds))
        for k, member in enumerate(self.members):
            if len(rows := np.flatnonzero((folds == k) | (folds < 0))):
                rings = means[rows, :, 0], means[rows, :, k + 1]
                total[rows] += member.predict(cases.take(rows), *rings, places[rows])
        return total / np.where(folds < 0, len(self.members), 1)
