"""The way from a model to its posterior.

Choose an engine for the evidence, find the modes of the hyperparameters, lay a rule over them,
estimate its error, and refine it until that is small enough.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._linalg.arrays import Array
from .._model.latent import Model
from .determinants import refine, roughen, share_kernels, starts_rough
from .evidence.choice import choose_engine
from .evidence.engine import Engine
from .integration.accuracy import Integral
from .integration.density import Density, Probe, probe
from .integration.modes import Mode, distinct, find_mode, first_steps, other_starts, start_of
from .integration.routes import OnSurrogate, Route, on_evidence
from .integration.thinning import with_nodes
from .noise_floor import floored_noise, with_lower_floors
from .plan import Plan, plan_for
from .surrogates.newton import Climb, climb

# A surrogate describes one mode. Another is let go if its log mass is this much lower.
_NEGLIGIBLE = 7.0
_NO_DENSITY = (
    "The posterior is zero, or singular in floating point, wherever it was tried. "
    "Check that the priors allow values on the scale of the data."
)


def integrate(
    model: Model, tol: float | None, n_threads: int, on_progress: Callable[[int], object]
) -> tuple[Engine, Integral]:
    engine = choose_engine(model, n_threads)
    plan = plan_for(engine, tol)
    share_kernels(engine)
    with engine.fitting(on_progress):
        modes, integral = _modes(engine, plan), None
        if plan.budget and len(distinct(modes, _NEGLIGIBLE)) == 1:
            integral = _refined(OnSurrogate(engine, plan, modes), engine, plan)
        if integral is None or _has_failed(integral, model, plan):
            direct = _refined(on_evidence(engine, plan, modes), engine, plan)
            candidates = filter(None, (direct, integral))
            integral = min(candidates, key=lambda found: found.error.max(initial=0))
        integral = with_nodes(integral, engine, plan)
    integral = replace(integral, n_evaluations=engine.n_evaluations)
    if (lower := with_lower_floors(engine, integral)) is not None:
        other, refit = integrate(lower, tol, n_threads, on_progress)
        count = integral.n_evaluations + refit.n_evaluations
        # If the noise falls with its floor, the fit is perfect, and lower floors only cost digits.
        if floored_noise(other.model, refit) is None:
            engine, integral = other, refit
        integral = replace(integral, n_evaluations=count)
    return engine, integral


def _modes(engine: Engine, plan: Plan) -> list[Mode]:
    """Found with rough log-determinants where that pays, then again with good enough ones."""
    model, density = engine.model, Density(engine.model, engine.evidence)

    def at(point: Array, slack: float) -> list[Probe]:
        return probe(engine, point[None], True, slack)

    def by_gradients(start: Array) -> Climb | None:
        return climb(model, at, start, "first" if rough and plan.large else "whole")

    def by_differences(start: Array) -> Mode:
        return find_mode(density, start, first_steps(model, plan.depth), plan.depth)

    def again(mode: Mode) -> Mode | None:
        if plan.budget:
            return climb(model, at, mode.point, "last")
        return find_mode(density, mode.point, mode.steps(plan.depth), plan.depth)

    if not model.hyperparameters:
        return []
    if rough := starts_rough(engine, plan):
        roughen(engine)
    search = by_gradients if plan.budget or (plan.large and not engine.is_free) else by_differences
    if (first := search(start_of(model))) is None:
        raise ValueError(_NO_DENSITY)
    others = other_starts(model, first.point, engine.is_free or not plan.large)
    modes = [first, *filter(None, map(search, others))]
    for final in (False, True) if rough else ():
        # A rough series can be wrong by a share of n between modes.
        modes = distinct(modes, plan.depth if final else 0.02 * model.n)
        if refine(engine, modes, final):
            modes = list(filter(None, map(again, modes)))
    if not any(np.isfinite(mode.log_density) for mode in modes):
        raise ValueError(_NO_DENSITY)
    return modes


def _refined(route: Route, engine: Engine, plan: Plan) -> Integral:
    """With no ``tol``, a spent budget ends the work once the headline rows are good enough."""
    allowed = plan.most_left(engine.model)
    while (error := route.error()).max(initial=0.0) > plan.aim:
        if route.is_spent and not (error > allowed).any():
            break
        if not route.refine():
            break
    return route.integral()


def _has_failed(integral: Integral, model: Model, plan: Plan) -> bool:
    """Whether a surrogate's integral should be made again, on the evidence itself."""
    assert plan.budget is not None
    misses = bool((integral.error > (plan.tol or plan.most_left(model))).any())
    return plan.budget.can_drop_surrogate and (misses or not integral.resolved)
