"""How to integrate a model: on what, how finely at first, and when the work may stop.

Costs are ``Engine.cost``'s estimates, never a clock's, so one problem always gets one plan.
"""

from dataclasses import dataclass

import numpy as np

from .._linalg.arrays import Array
from .._model.latent import Model
from .evidence.engine import Engine
from .integration.accuracy import headline_rows

# Above this many regions, posteriors are close to normal and passes over the map are slow.
LARGE = 5000
# A lattice has too many nodes in more dimensions.
MOST_AXES = 3
# With no ``tol``: the error that is aimed at, and the most that a spent budget may leave in
# the coefficients, rho and lambda.
AIM, MOST_LEFT = 0.05, 0.15
# An error beyond this many sds changes what a reader concludes from a row.
LARGE_ERROR = 0.5
# On a large map the intercept's tails follow those of a field's longest range, and take twice the
# probes that any slope does. So a spent budget may leave this much in it.
_LEFT_IN_INTERCEPT = 0.3
# With a ``tol``, no route is taken that should need more seconds than this.
_PATIENCE = 600.0
# With no ``tol``, probes stop after this many seconds even if ``MOST_LEFT`` is not met. Fields of
# many varying slopes would otherwise take ten times as long, unasked.
_LONGEST_WAIT = 6.0


@dataclass(frozen=True, kw_only=True)
class Budget:
    """Of a surrogate."""

    probes: int  # after the mode
    enough: float  # an error that is not worth more probes, though it is above the aim
    most_probes: int  # even if the error stays too large
    nodes: int  # for the work over the whole map
    can_drop_surrogate: bool  # whether the rule could be laid on the evidence itself, if need be


@dataclass(frozen=True, kw_only=True)
class Plan:
    tol: float | None
    depth: float  # the fall in log density at which the first lattice ends
    size: int  # the effective size of the first scattered rule on the evidence
    most_points: int  # of a rule on the evidence
    budget: Budget | None  # None: no surrogate
    large: bool
    keeps_all_nodes: bool

    @property
    def aim(self) -> float:
        return self.tol or AIM

    def most_left(self, model: Model) -> Array:
        """The error that a spent budget may leave in each row."""
        allowed = np.where(headline_rows(model), MOST_LEFT, np.inf)
        if self.large and model.specification.basis.intercept:
            allowed[0] = _LEFT_IN_INTERCEPT
        return allowed


def _depth(engine: Engine, few: bool) -> float:
    """The cheaper a point, and the further the posterior from normal, the deeper the lattice."""
    if few:
        return 24.0  # one response left out can move the posterior far into its tails
    if engine.is_free:
        return 16.0 if len(engine.model.hyperparameters) < 3 else 12.0
    if engine.model.n > LARGE:
        return 6.5
    if len(engine.model.site_rows):
        return 8.0  # EP's own error is of the order of a hundredth of an sd
    return 12.0 if engine.n_costly < 2 else 9.0


def _budget(engine: Engine, tol: float | None) -> Budget | None:
    d = len(engine.model.hyperparameters)
    if d <= MOST_AXES and (engine.is_free or engine.n_costly < 2):
        return None
    # Only the wide matrices of dense terms make a free engine's points add up.
    if engine.is_free and not engine.model.dense_terms:
        return None
    cost = engine.cost
    # A lattice has about a hundred nodes on two costly axes, and a thousand on more.
    if d <= MOST_AXES and engine.n_costly == 2 and 100 * cost < 0.5:
        return None
    # Nobody expects to wait for a small table, unless it has very many hyperparameters.
    seconds = float(np.clip(max(engine.model.n / 500, d / 25), 1.0, 5.0))
    # The surrogate itself solves a dense system of d + 1 rows for each probe.
    most = max(4, min(30 * d, 2000 // (d + 1)) if tol is None else min(60 * d, 5000 // (d + 1)))
    nodes = np.clip(min(seconds / 2, 1.0) / cost, 1, 130)
    probes = int(np.clip(seconds / cost, 4, most)) if tol is None else most
    return Budget(
        probes=probes,
        enough=float(np.clip(1.5 * np.sqrt(cost), AIM, 0.45)) if tol is None else tol,
        most_probes=int(np.clip(_LONGEST_WAIT / cost, probes, most)),
        # A mean over a sample of nodes has an error of about a third of an sd over its root.
        nodes=int(nodes if tol is None else max(nodes, min(0.1 / tol**2, 250))),
        can_drop_surrogate=d <= 8 and 2500 * cost < (8 if tol is None else _PATIENCE),
    )


def plan_for(engine: Engine, tol: float | None = None) -> Plan:
    model = engine.model
    d, small = len(model.hyperparameters), model.observed.sum() <= 30 and model.n < 200
    few = bool(small and engine.n_costly < d < 3 and not model.effects)
    most = 300_000 if engine.is_free else 2500 if engine.n_costly >= min(d, 4) else 100_000
    if tol is not None:
        most = 1_000_000 if engine.is_free else max(most, int(min(_PATIENCE / engine.cost, 3e5)))
    return Plan(
        tol=tol,
        depth=_depth(engine, few),
        size=2000 if engine.is_free else 100 if model.n > LARGE else 600,
        most_points=most,
        budget=_budget(engine, tol),
        large=model.n > LARGE,
        keeps_all_nodes=few,
    )
