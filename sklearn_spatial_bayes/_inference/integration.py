"""The posterior of the hyperparameters: finding its modes, and covering its mass by a rule.

Where points are cheap, the rule is laid on the density itself. Elsewhere it is laid on a
surrogate, which is probed until it predicts new points well, or the budget is spent.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._linalg.arrays import Array
from .._model.latent import Model
from .density import Density, Probe, probe
from .determinants import refine, roughen
from .effort import MOST_AXES, ON_SURROGATE, Budget, Effort, Plan
from .engine import Engine
from .lattice import count_peaks, integrate_on_lattice
from .modes import LogDensity, Mode, distinct, find_mode
from .newton import Quadratic, climb
from .rule import Rule, Scatter
from .scatter import Proposal, integrate_scattered
from .surrogate import Surrogate, importance, next_points, spread_of

Climb = tuple[Quadratic, list[Probe]]

# The effective size of the rules that only say where to probe next.
_SCOUTING_SIZE = 500
_NO_DENSITY = (
    "The posterior is zero, or singular in floating point, wherever it was tried. "
    "Check that the priors allow values on the scale of the data."
)


@dataclass(frozen=True)
class Integral:
    rule: Rule
    resolved: bool
    n_modes: int  # of the row term's correlations
    exact: bool = True  # whether the evidence is known at the rule's points; else a surrogate's
    surrogate: LogDensity | None = None  # while the fit lasts


def _other_starts(model: Model, point: Array, thorough: bool) -> list[Array]:
    starts = []
    others = model.row_term.other_starts(model.values_at(point)) if model.row_term else []
    for values in others[: None if thorough else 1]:
        starts.append(point.copy())
        for name, value in values.items():
            k = model.axis_of[name]
            starts[-1][k] = np.clip(model.hyperparameters[k].internal(np.array(value)), -4, 4)
    return starts


def _start(model: Model) -> Array:
    return np.array([parameter.start for parameter in model.hyperparameters])


def find_modes(density: LogDensity, model: Model, effort: Effort, thorough: bool) -> list[Mode]:
    """By finite differences, whose points a lattice can use again."""
    information = model.exact.sum() / 4 + len(model.site_rows) / 16
    steps = np.eye(len(model.hyperparameters)) * effort.step * min(0.3, information**-0.5)
    first = find_mode(density, _start(model), steps, effort.step)
    others = _other_starts(model, first.point, thorough)
    return [first, *(find_mode(density, start, steps, effort.step) for start in others)]


def cover(density: LogDensity, model: Model, modes: list[Mode], effort: Effort) -> Integral:
    """Lay a rule on a density, given its modes."""
    modes = distinct(modes, effort.depth)
    if not np.isfinite(modes[0].log_density):
        raise ValueError(_NO_DENSITY)
    two = len(model.correlations) == 2
    if len(model.hyperparameters) > MOST_AXES:
        proposals = [Proposal.normal(m.point, m.steps @ m.steps.T / effort.step**2) for m in modes]
        scatter, resolved, _ = integrate_scattered(density, proposals, effort.effective_size)
        return Integral(scatter, resolved, len(distinct(modes, 5.0)) if two else 1)
    rule, resolved = integrate_on_lattice(density, modes, effort)
    if not two:
        return Integral(rule, resolved, 1)
    plane = rule.leading(2)[0]
    natural = np.log(plane.weights) - sum(
        p.log_jacobian(t) for p, t in zip(model.correlations, plane.points.T, strict=True)
    )
    return Integral(rule, resolved, count_peaks(plane, natural))


def _mode_of(quadratic: Quadratic, step: float) -> Mode:
    point, gain = quadratic.summit(1.0)
    root = np.linalg.cholesky(np.linalg.inv(quadratic.local(point)[1]))
    return Mode(point, step * root, quadratic.centre.log_density + gain)


def _explore(
    engine: Engine, quadratic: Quadratic, probes: list[Probe], budget: Budget
) -> tuple[Integral, float]:
    """The integral of a surrogate, and that surrogate's error at the last new points."""
    model, d = engine.model, len(quadratic.centre.point)
    mode = _mode_of(quadratic, 1.0)
    proposals = [Proposal.normal(mode.point, mode.steps @ mode.steps.T)]
    surrogate: LogDensity = quadratic.log_density
    rule, _, proposals = integrate_scattered(surrogate, proposals, _SCOUTING_SIZE)
    surrogate = Surrogate(quadratic, probes, spread_of(quadratic, rule))
    spent, error, typical = 0, np.inf, np.inf
    # A few probes can agree with the surrogate and still miss one arm of a ridge.
    least = min(12 * d, budget.most_probes) if budget.can_go_exact else 0
    while spent < least or (spent < budget.most_probes and error > budget.tolerance):
        rule, _, proposals = integrate_scattered(surrogate, proposals, _SCOUTING_SIZE)
        count = min(max(4, d, spent // 2), budget.most_probes - spent)
        heights = surrogate(rule.points)
        worth = heights + importance(model, rule, rule.points)
        points = next_points(quadratic, rule, worth, np.array([p.point for p in probes]), count)
        spent += count
        if not (found := probe(engine, points)):
            break
        probes = probes + found
        actual = np.array([p.log_density for p in found])
        points = np.array([p.point for p in found])
        expected = surrogate(points)
        # An error matters less where both say that there is little mass.
        worth = np.maximum(actual, expected) + importance(model, rule, points)
        weights = np.exp(0.5 * np.minimum(worth - rule.weights @ heights, 0))
        errors = np.abs(actual - expected) * weights / np.sqrt(max(1.0, d / 3))
        error, typical = float(np.sqrt(np.mean(errors**2))), float(np.median(errors))
        quadratic = Quadratic(model, quadratic.centre, probes)
        surrogate = Surrogate(quadratic, probes, spread_of(quadratic, rule))

    # Probes are sent where the surrogate is worst, and mend it there. So it has failed only
    # if most of the last ones were far off.
    learnt = typical < 2.0
    if d > MOST_AXES:
        # The worst of many variances' upper quantiles takes many points, if the probes merit them.
        size = max(ON_SURROGATE.effective_size, 800 * d * (spent >= 2 * d))
        final, resolved, _ = integrate_scattered(surrogate, proposals, size)
        final = final.reduced(3 * size // 2, np.exp(importance(model, final, final.points)))
        return Integral(final, resolved and learnt, 1, False, surrogate), error
    steps = ON_SURROGATE.step * np.linalg.cholesky(rule.covariance)
    top = find_mode(surrogate, rule.mean, steps, ON_SURROGATE.step)
    integral = cover(surrogate, model, [top], ON_SURROGATE)
    return replace(
        integral, resolved=integral.resolved and learnt, exact=False, surrogate=surrogate
    ), error


def _climb(engine: Engine, start: Array) -> Climb | None:
    return climb(engine.model, lambda point, slack: probe(engine, point[None], True, slack), start)


def _climbs(engine: Engine, plan: Plan) -> list[Climb]:
    if (first := _climb(engine, _start(engine.model))) is None:
        raise ValueError(_NO_DENSITY)
    others = _other_starts(engine.model, first[0].centre.point, not plan.large)
    return [first, *filter(None, (_climb(engine, start) for start in others))]


def _refined_climbs(engine: Engine, plan: Plan) -> list[Climb]:
    """First with rough log-determinants, and then again with ones that are good enough."""
    roughen(engine)
    modes = [_mode_of(quadratic, 1.0) for quadratic, _ in _climbs(engine, plan)]
    refine(engine, modes, 1.0, final=False)
    if not (climbs := list(filter(None, (_climb(engine, mode.point) for mode in modes)))):
        raise ValueError(_NO_DENSITY)
    return climbs


def _by_gradients(engine: Engine, plan: Plan, budget: Budget) -> Integral:
    model, density = engine.model, Density(engine.model, engine.evidence)
    estimates = any(own.invites_series for own in model.jacobians.values())
    climbs = (_refined_climbs if estimates else _climbs)(engine, plan)
    modes = [_mode_of(quadratic, plan.effort.step) for quadratic, _ in climbs]
    # A surrogate describes one mode. Another of less than a thousandth of the mass is let go.
    if len(distinct(modes, 7.0)) == 1:
        best = climbs[int(np.argmax([mode.log_mass for mode in modes]))][0]
        integral, error = _explore(engine, best, [p for _, own in climbs for p in own], budget)
        if error < 5 * budget.tolerance or not budget.can_go_exact:
            return integral
    if len(model.hyperparameters) <= MOST_AXES:
        step = plan.effort.step
        modes = [
            find_mode(density, m.point, m.steps, step) for m in distinct(modes, plan.effort.depth)
        ]
    return cover(density, model, modes, plan.effort)


def _refined_modes(engine: Engine, plan: Plan) -> list[Mode]:
    """Found with rough log-determinants, and then again with ones that are good enough there."""
    model, step, density = engine.model, plan.effort.step, Density(engine.model, engine.evidence)
    roughen(engine)
    if engine.is_free:
        modes = distinct(find_modes(density, model, plan.effort, True), 0.02 * model.n)
    else:
        # A little short of the step, so that ``find_mode`` accepts the stencil as it is.
        modes = [_mode_of(quadratic, 0.95 * step) for quadratic, _ in _climbs(engine, plan)]
    for final in (False, True):
        if refine(engine, distinct(modes, plan.effort.depth) if final else modes, step, final):
            modes = [find_mode(density, mode.point, mode.steps, step) for mode in modes]
    return modes


def integrate(engine: Engine, plan: Plan) -> Integral:
    model, effort, density = engine.model, plan.effort, Density(engine.model, engine.evidence)
    if not model.hyperparameters:
        points = np.zeros((1, 0))
        return Integral(Scatter(points, np.ones(1), float(density(points)[0])), True, 1)
    if plan.budget is not None:
        return _by_gradients(engine, plan, plan.budget)
    # A small graph can be slow to factorise too, if it links distant regions.
    slow = (own.factor_seconds > 0.3 for own in model.jacobians.values())
    if plan.large or (engine.is_free and any(slow)):
        modes = _refined_modes(engine, plan)
    else:
        modes = find_modes(density, model, effort, engine.is_free or not plan.large)
    return cover(density, model, modes, effort)
