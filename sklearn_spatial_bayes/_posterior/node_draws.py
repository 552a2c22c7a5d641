"""The impacts of a change, for each draw at one node. The notation is that of ``impacts.py``."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._linalg.arrays import Array
from .changes import Change

# The mean response, given what is added to the linear predictor and to some covariates.
Response = Callable[[Array, Change, Array], Array]


def kinds(direct: Array, total: Array) -> Array:
    """Stacked with the indirect impact between them."""
    return np.stack([direct, total - direct, total])


@dataclass(frozen=True)
class NodeDraws:
    """Arrays have a row for each draw of z, or one."""

    node: int
    z: Array  # [z, 1], then the normals of ``ImpactParts._directions``
    beta: Array
    spill: Array  # rho beta + gamma
    slopes: Array  # of the response, in each region
    diagonal: Array  # of B
    sums: Array  # of B's rows
    spread: Callable[[Array], Array]  # B times some columns
    # By covariate: its varying slope's loading on z.
    local: dict[int, Array]
    # By covariate: what the response's derivative in it has beyond ``slopes`` times those.
    beside: dict[int, Array]
    # By covariate: its slope in a side predictor of the likelihood, as one in the linear predictor.
    sides: dict[int, Array]
    response: Response | None = None  # None if it is linear
    # The last start, and the ``_responses`` there. The levels of a factor share theirs.
    _started: list[tuple[Array, Array, Array]] = field(default_factory=list)

    def times(self, factors: Array) -> "NodeDraws":
        """For the response times constant ``factors``, which have a row for each draw."""
        beside = {k: extra * factors.mean(axis=0) for k, extra in self.beside.items()}
        return replace(self, slopes=self.slopes * factors, beside=beside)

    def _reach(self, step: Array) -> Array:
        return self.sums[:, None] * step if len(step) == 1 else self.spread(step)

    def _responses(self, change: Change, moved: Array, reach: Array) -> Array:
        """Each region's mean response if only its covariates are ``moved``, and if all are."""
        assert self.response is not None
        beta, spill = self.beta[:, change.covariates], self.spill[:, change.covariates]
        direct = beta @ moved.T
        for k, j in change.among(self.local):
            direct = direct + self.z @ self.local[k].T * moved[:, j]
        spilt = spill @ moved.T * self.diagonal, spill @ reach.T
        return np.stack([self.response(direct + part, change, moved) for part in spilt])

    def ends(self, change: Change) -> tuple[Array, Array]:
        """Of a finite change: the ``_responses`` before it and after it."""
        start = np.zeros_like(change.step) if change.start is None else change.start
        if not self._started or self._started[0][0] is not start:
            reach = self._reach(start)
            self._started[:] = [(start, reach, self._responses(change, start, reach))]
        _, reach, before = self._started[0]
        if not change.step.size:
            return before, before
        after = self._responses(change, start + change.step, reach + self._reach(change.step))
        return before, after

    def _difference(self, change: Change) -> Array | None:
        """What a finite change adds to the ``_responses``; None if a derivative gives the same."""
        if change.start is None or self.response is None:
            return None
        before, after = self.ends(change)
        return after - before

    def averages(self, change: Change) -> Array:
        """The direct, indirect and total impacts, with a column for each draw."""
        if (difference := self._difference(change)) is not None:
            return kinds(*difference.mean(axis=2))
        n, changed = len(self.sums), change.covariates
        step = np.broadcast_to(change.step, (n, len(changed)))
        columns = step, self.diagonal[:, None] * step, self._reach(change.step)
        plain, near, far = np.split(self.slopes @ np.hstack(columns) / n, 3, axis=1)
        first = (plain * self.beta[:, changed]).sum(axis=1)
        for k, j in change.among(self.local):
            first += (self.slopes @ (step[:, [j]] * self.local[k]) * self.z).sum(axis=1) / n
        for k, j in change.among(self.sides):
            first += self.slopes @ (step[:, j] * self.sides[k]) / n
        for k, j in change.among(self.beside):
            first += step[:, j] @ self.beside[k] / n
        return kinds(*(first + (part * self.spill[:, changed]).sum(axis=1) for part in (near, far)))

    def per_region(self, change: Change) -> Array:
        """The draws' means, with a column for each region."""
        if (difference := self._difference(change)) is not None:
            return kinds(*difference.mean(axis=1))
        step = change.step

        def weighted(part: Array) -> Array:
            # Without a slope for each draw, only the draws' mean matters.
            part = part if len(self.slopes) > 1 else part.mean(axis=0)[None]
            return self.slopes.T @ part / len(self.slopes)

        beta, spill = (weighted(part[:, change.covariates]) for part in (self.beta, self.spill))
        first = (beta * step).sum(axis=1)
        for k, j in change.among(self.local):
            first += (weighted(self.z) * self.local[k]).sum(axis=1) * step[:, j]
        for k, j in change.among(self.sides):
            first += self.slopes.mean(axis=0) * self.sides[k] * step[:, j]
        for k, j in change.among(self.beside):
            first += self.beside[k] * step[:, j]
        near, far = self.diagonal[:, None] * step, self._reach(step)
        return kinds(*(first + (spill * part).sum(axis=1) for part in (near, far)))
