"""Fixed effects: a level for each group, under a prior so wide that nothing is shrunk.

Some groups' responses do not bound their level: they are all zero, all of one label or all
censored, or there is only one. Such a group says nothing of the slopes, and under the wide
prior its predictions would explode. So its prior is on its mean linear predictor instead. The
level then takes up whatever the other terms do, and the group still says nothing of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.patterns import Sparse, diagonal, product, row_standardised, selector
from ..description import ModelData, Rows
from ..likelihoods import Likelihood, Scales
from .base import Filter
from .groups import Groups
from .structures import Independent, Structure

# Up to this many levels, a dense block of their precision costs little.
_FEW = 100
# A mean linear predictor links all its rows in the precision, so it is taken over this many.
_MOST_ROWS = 16
# In spreads of the predictor: how far beyond its responses a one-sided group is put, and the sd
# there. A group of zeros then expects about 0.004 events, which is also its pull on the slopes.
_BEYOND, _HELD_SD = 6.0, 1.5


@dataclass(frozen=True, eq=False)
class Held:
    """The levels whose prior is on the mean linear predictor of some of their rows."""

    rows: Rows
    levels: Rows  # of those rows
    centres: Array  # of every level's prior
    sds: Array  # likewise; NaN where the wide prior stays


class _Wide(Independent):
    def __init__(self, term: "FixedLevels") -> None:
        sds = np.full(term.n_levels, term.sd)
        if term.held is not None:
            sds = np.where(np.isnan(term.held.sds), sds, term.held.sds)
        super().__init__(sds**-2.0)
        self._term = term
        if term.summed is not None:
            self.constraints = Sparse(term.summed[None] / np.sqrt(term.summed.sum()))

    @cached_property
    def pieces(self) -> list[Sparse]:
        (plain,) = super().pieces
        if self.constraints is None or self.size > _FEW:
            return [plain]
        # The constraint makes this penalty void. Without it, two sets of levels could trade
        # a constant so freely that the precision would be singular in floating point.
        return [plain + product(self.constraints.T, self.constraints) / self._term.spread**2]

    def log_determinant(self, correlation: Array, method: str, n_threads: int = 1) -> Array:
        lost = 2 * np.log(self._term.sd) * (self.constraints is not None)
        return np.full(len(correlation), self._log_weights + lost)


@dataclass(frozen=True, kw_only=True, eq=False)
class FixedLevels(Groups):
    structure: str = "iid"
    sd: float
    spread: float  # the rough sd of the linear predictor
    summed: Array | None  # 1 for the levels that sum to zero, which leaves room for an intercept
    held: Held | None = None

    @cached_property
    def _matrix(self) -> Structure:
        return _Wide(self)

    @property
    def prior_on_predictor(self) -> tuple[Sparse, Filter] | None:
        if (held := self.held) is None:
            return None
        # A row that is given another group at predict no longer holds its level.
        stays = self.data.features.groups[held.rows, self.grouping] == held.levels
        members = selector(held.levels[stays], self.n_levels).T
        means = row_standardised(Sparse(members @ selector(held.rows[stays], len(self.data))))
        is_held = np.diff(means.indptr) > 0
        return diagonal(1.0 * ~is_held), Filter(means, "predictor", -held.centres * is_held)


def _one_sided(groupings: list[Rows], side: Array) -> list[Rows]:
    """For each grouping, the rows that make a group one-sided. ``side`` is NaN where unknown.

    Once one group is set aside, the rest of a group that crosses it can be one-sided too.
    """
    left, found = ~np.isnan(side), [np.zeros(len(side), dtype=bool) for _ in groupings]
    while True:
        before = left.sum()
        for groups, rows in zip(groupings, found, strict=True):
            sums, counts = (np.bincount(groups, np.where(left, v, 0.0)) for v in (side, 1.0))
            rows |= left & (np.abs(sums) == counts)[groups]
            left &= ~rows
        if left.sum() == before:
            return [np.flatnonzero(rows) for rows in found]


def _spaced(rows: Rows, groups: Rows) -> Rows:
    """At most ``_MOST_ROWS`` of each group's, evenly spaced."""
    rows = rows[np.argsort(groups[rows], kind="stable")]
    sorted_groups = groups[rows]
    place = np.arange(len(rows)) - np.searchsorted(sorted_groups, sorted_groups)
    return rows[place % -(-np.bincount(sorted_groups)[sorted_groups] // _MOST_ROWS) == 0]


def held_levels(
    groupings: list[Rows], data: ModelData, likelihood: Likelihood, scales: Scales
) -> list[Held | None]:
    """For the groups of each fixed effect of a model. ``likelihood`` is bound to all the rows."""
    observed = ~np.isnan(data.response)
    y = np.where(observed, data.response, np.nanmax(data.response))
    side, guess = np.where(observed, likelihood.open_side(y), np.nan), likelihood.guess(y)
    taken, result = np.zeros(len(y), dtype=bool), list[Held | None]()
    for groups, one_sided in zip(groupings, _one_sided(groupings, side), strict=True):
        counts = np.bincount(groups, observed)
        # A lone response must not choose its own prior, so that one is the same for all.
        lone = observed & (counts[groups] == 1) & ~likelihood.reveals(y) & ~taken
        rows = _spaced(one_sided[(counts[groups[one_sided]] > 1) & ~taken[one_sided]], groups)
        beyond = scales.spread * (_BEYOND + np.log(counts[groups[rows]]))
        totals = np.bincount(groups[rows], guess[rows] + side[rows] * beyond, len(counts))
        sizes = np.bincount(groups[rows], minlength=len(counts))
        centres = np.where(sizes > 0, totals / np.maximum(sizes, 1), scales.location)
        # Nothing is left to bound a level whose rows all lie in groups that are held.
        bounded = np.bincount(groups, observed & ~lone & ~taken) > 0
        sds = np.select([sizes > 0, ~bounded], [_HELD_SD * scales.spread, scales.slope_sd], np.nan)
        rows = np.append(rows, np.flatnonzero(lone))
        taken[rows] = True
        result.append(None if np.isnan(sds).all() else Held(rows, groups[rows], centres, sds))
    return result
