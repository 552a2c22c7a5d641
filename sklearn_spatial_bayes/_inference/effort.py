"""How to integrate a model, and how finely. The effort falls as a point's cost rises.

Costs are ``Engine.cost``'s estimates, so one problem always gets one plan.
"""

from dataclasses import dataclass, replace

import numpy as np

from .engine import Engine

# Above this many regions, posteriors are close to normal and passes over the map are slow.
LARGE = 5000
# A lattice has too many nodes in more dimensions.
MOST_AXES = 3


@dataclass(frozen=True, kw_only=True)
class Effort:
    """Of a rule."""

    step: float  # of a lattice, in posterior sds
    depth: float  # the fall in log density at which a lattice ends
    aliasing: float  # the share of the integral that its spacing may miss
    kept_depth: float | None = None  # beyond which nodes are dropped; by default far beyond depth
    most_nodes: int = 100_000
    effective_size: int = 600  # of scattered points
    wasteful: bool = False  # whether spare evaluations cost less than another round of calls


@dataclass(frozen=True, kw_only=True)
class Budget:
    """Of a surrogate."""

    tolerance: float  # on its error in the log density, at points that it has not seen
    most_probes: int  # after the mode
    most_nodes: int  # for the work over the whole map
    can_go_exact: bool  # whether the rule could be laid on the density itself, if need be


@dataclass(frozen=True, kw_only=True)
class Plan:
    effort: Effort
    budget: Budget | None  # None: no surrogate
    large: bool
    keeps_all_nodes: bool


# One left-out response of so few can move the posterior far into its tails.
_FEW_RESPONSES = Effort(step=1.0, depth=24.0, aliasing=1e-5)
# Where points are free, a rule is as fine as six digits need, or in three dimensions four.
_FREE = Effort(step=0.8, depth=16.0, aliasing=1e-6, wasteful=True)
_FREE_AND_WIDE = Effort(
    step=1.1, depth=12.0, aliasing=1e-4, most_nodes=300_000, effective_size=2000, wasteful=True
)
# A near-normal posterior needs few nodes, and no far tails.
_NEAR_NORMAL = Effort(step=1.5, depth=6.0, aliasing=6e-4, effective_size=100)
# EP's own error is of the order of a hundredth of an sd.
_APPROXIMATE = Effort(step=1.35, depth=7.5, aliasing=2e-3)
# Exact evidence deserves a finer rule, as far as its factorisations allow.
_ONE_COSTLY = Effort(step=1.1, depth=12.0, aliasing=5e-5)
_SEVERAL_COSTLY = Effort(step=1.3, depth=9.0, aliasing=4e-4)
# A surrogate's points are nearly free, but its far tails are a guess.
ON_SURROGATE = Effort(
    step=1.1,
    depth=10.0,
    kept_depth=13.0,
    aliasing=2e-4,
    most_nodes=30_000,
    effective_size=4000,
    wasteful=True,
)


def _effort(engine: Engine, few: bool) -> Effort:
    model, d = engine.model, len(engine.model.hyperparameters)
    if few:
        return replace(_FEW_RESPONSES, wasteful=engine.is_free)
    if engine.is_free:
        return _FREE if d < 3 else _FREE_AND_WIDE
    if model.n > LARGE:
        effort = replace(_NEAR_NORMAL, depth=_NEAR_NORMAL.depth + 0.5 * d)
    elif len(model.site_rows):
        effort = _APPROXIMATE
    else:
        effort = _ONE_COSTLY if engine.n_costly < 2 else _SEVERAL_COSTLY
    return replace(effort, most_nodes=2500) if engine.n_costly == d else effort


def _budget(engine: Engine) -> Budget | None:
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
    return Budget(
        tolerance=float(np.clip(0.5 * np.sqrt(cost), 0.03, 0.2)),
        # The surrogate itself solves a dense system of d + 1 rows for each probe.
        most_probes=int(np.clip(seconds / cost, 4, min(30 * d, 2000 // (d + 1)))),
        most_nodes=int(np.clip(min(seconds / 2, 1.0) / cost, 1, 130)),
        can_go_exact=d <= 8 and 2500 * cost < 8,
    )


def plan_for(engine: Engine) -> Plan:
    model = engine.model
    d, small = len(model.hyperparameters), model.observed.sum() <= 30 and model.n < 200
    few = bool(small and engine.n_costly < d < 3 and not model.effects)
    return Plan(
        effort=_effort(engine, few),
        budget=_budget(engine),
        large=model.n > LARGE,
        keeps_all_nodes=few,
    )
