"""A few nodes that stand in for a whole rule, where each node costs a pass over the map.

As far as the budget allows, they are a subset of the rule's nodes, with positive weights
that reproduce its polynomial moments (Carathéodory's theorem, by non-negative least
squares). With many hyperparameters they are a small sample with the right mean and
covariance. Where even that costs too much, they lie only along the hyperparameters that
act on a prediction directly, and the others' spread is left to a linear approximation.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from ..._linalg.arrays import Array
from ..._model.hyperparameters import Correlation, Variance
from ..._model.latent import Model
from ..evidence.engine import Engine
from ..plan import MOST_AXES, Plan
from .accuracy import Integral
from .density import Density
from .modes import LogDensity
from .rule import Rule, normalised, unique_rows

# The mass left out of means and sds that pass through 1 / (1 - rho).
_TAIL = 1e-4
# With more rows, predictions are so nearly linear in the hyperparameters that cubics will do.
_NEAR_NORMAL = 2000


@dataclass(frozen=True)
class Nodes:
    points: Array
    weights: Array
    central: Array  # the weights for means and sds
    # Columns whose outer products add up to the covariance that the nodes leave out.
    left_out: Array | None = None


def central_share(values: Array, weights: Array) -> Array:
    """The share of each node's weight that lies within the central mass of ``values``."""
    _, number = unique_rows(values[:, None])
    mass = np.maximum(np.bincount(number, weights), 1e-300)
    below, above = np.cumsum(mass), np.cumsum(mass[::-1])[::-1]
    inside = np.clip((np.minimum(below, above) - _TAIL / 2) / mass, 0.0, 1.0)
    return inside[number]


def _multiplier(parameter: Correlation, t: Array) -> Array:
    return 1 / (1 - parameter.usable(t) / parameter.bound)


def heavy_tails(model: Model, rule: Rule) -> dict[str, Array]:
    """``central_share`` of each correlation whose tail would dominate a variance."""
    shares = {}
    for parameter, t in zip(model.correlations, rule.points.T, strict=False):
        share, multiplier = central_share(t, rule.weights), _multiplier(parameter, t)
        whole, cut = (np.cov(multiplier, aweights=rule.weights * s, ddof=0) for s in (1.0, share))
        if whole > 1.1 * cut:
            shares[parameter.name] = share
    return shares


def _matched(
    points: Array, weights: Array, degree: int, extra: Array
) -> tuple[NDArray[np.intp], Array]:
    """Nodes with the same moments up to ``degree``, and the same means of ``extra``."""
    n, d = points.shape
    if n <= comb(d + degree, d) + extra.shape[1]:
        return np.arange(n), weights
    total, root = weights.sum(), np.sqrt(weights / weights.sum())
    centred = points - root**2 @ points
    scaled = centred / np.maximum(np.sqrt(root**2 @ centred**2), 1e-12)
    powers = combinations_with_replacement(range(d + 1), degree)
    factors = np.column_stack([np.ones(n), scaled])
    features = np.column_stack([*(factors[:, p].prod(axis=1) for p in powers), extra])
    features *= root[:, None]
    features /= np.maximum(np.linalg.norm(features, axis=0), 1e-300)
    basis, strength, _ = np.linalg.svd(features, full_matrices=False)
    # The extra factor of `root` leads the greedy solver to the heavy nodes first.
    basis = basis[:, strength > 1e-7 * strength[0]] * root[:, None]
    multiples = nnls(basis.T, basis.sum(axis=0), maxiter=50 * n)[0]
    chosen = np.flatnonzero(multiples * weights > 1e-14 * total)
    new = multiples[chosen] * weights[chosen]
    return chosen, new * total / new.sum()


def _degree(d: int, large: bool) -> int:
    by_dimension = (4, 4, 3) if large else (12, 7, 5, 4)
    return by_dimension[d - 1] if 0 < d <= len(by_dimension) else 2 if large or d > 6 else 3


def _sampled(rule: Rule, count: int) -> Nodes:
    """A systematic sample along the rule's sequence, moved to its mean and covariance."""
    picks = np.searchsorted(np.cumsum(rule.weights), (np.arange(count) + 0.5) / count)
    centred = rule.points[picks] - rule.points[picks].mean(axis=0)
    whiten = np.linalg.inv(np.linalg.cholesky(rule.covariance))
    left, _, right = np.linalg.svd(centred @ whiten.T, full_matrices=False)
    points = rule.mean + np.sqrt(count) * left @ right @ np.linalg.inv(whiten).T
    return Nodes(points, np.full(count, 1 / count), np.full(count, 1 / count))


def _centre(model: Model, rule: Rule) -> Array:
    """The mean, with a variance averaged as itself, since that is how it enters a prediction.

    Two variances that can stand in for each other would both be too small at their mean logs.
    """
    centre, sds = rule.mean, np.sqrt(rule.covariance.diagonal())
    fields = filter(None, (term.spectrum for term in model.effects))
    range_of = {field.variance.name: model.axis_of[field.range.name] for field in fields}
    for k, parameter in enumerate(model.hyperparameters):
        # A curve stands in for nothing else, and its shape follows the log of its variance.
        if isinstance(parameter, Variance) and model.owner_of(parameter) not in model.dense_terms:
            weights, t = rule.weights, rule.points[:, k]
            if (r := range_of.get(parameter.name)) is not None:
                # The ridge is bent, so a field takes the variance that goes with its range.
                apart = (rule.points[:, r] - centre[r]) / (0.25 * sds[r])
                weights = normalised(np.log(weights) - 0.5 * apart**2)[0]
            mean, sd = weights @ t, np.sqrt(weights @ (t - weights @ t) ** 2)
            average = parameter.internal(weights @ parameter.natural(t))
            centre[k] = np.clip(average, mean - sd, mean + sd)  # a far tail must not decide it
    return centre


def _star(model: Model, rule: Rule) -> Nodes:
    """The centre, and a pair of nodes for each correlation and each parameter of the likelihood."""
    direct = [model.axis_of[p.name] for p in (*model.correlations, *model.likelihood.parameters)]
    order = np.array(direct + [k for k in range(len(rule.mean)) if k not in direct])
    root = np.linalg.cholesky(rule.covariance[np.ix_(order, order)])[np.argsort(order)]
    reach = max(3.0, len(direct) + 1.0)  # 3 matches a normal's fourth moment
    arms = np.sqrt(reach) * root[:, : len(direct)].T
    points = _centre(model, rule) + np.vstack([0 * rule.mean, arms, -arms])
    weights = np.append(1 - len(direct) / reach, np.full(2 * len(direct), 0.5 / reach))
    return Nodes(points, weights, weights, root[:, len(direct) :])


def thin(model: Model, integral: Integral, plan: Plan, n_costly: int) -> Nodes:
    rule, d = integral.rule, len(model.hyperparameters)
    split = rule.shared_axes(n_costly)
    degree = _degree(split, plan.large)
    if len(model.site_rows):
        degree = min(degree, 5)  # EP's own error outweighs what a higher one would gain
    if integral.surrogate is not None and plan.budget is not None:
        is_plain = plan.tol is None and model.n > _NEAR_NORMAL
        degree = min(degree, 3) if is_plain else max(degree, 4)
        while degree > 1 and comb(split + degree, degree) > plan.budget.nodes:
            degree -= 1
        # Matched to a low degree, a few heavy nodes misplace a coefficient's outer quantiles.
        if degree < 4 and plan.budget.nodes >= 60 and split > MOST_AXES and not is_plain:
            degree = 0
        if degree < 2:
            enough = plan.budget.nodes >= 4 * d
            return _sampled(rule, plan.budget.nodes) if enough else _star(model, rule)
    return _with_moments(model, rule, plan, split, degree)


def _verified(nodes: Nodes, engine: Engine, surrogate: LogDensity) -> Nodes:
    """Solve at a surrogate's nodes, and take weight from those that it clearly overrated.

    Such a node predicts the responses badly, so it would take over their leave-one-out weights.
    """
    points = engine.solvable(nodes.points)
    errors = Density(engine.model, engine.evidence)(points) - surrogate(points)
    errors = np.nan_to_num(errors, nan=-1e3, posinf=0.0, neginf=-1e3)
    typical = errors[np.argmax(nodes.weights * np.exp(np.clip(errors, -50, 0)))]
    shares = np.exp(np.clip(errors - min(typical, 0.0) + 1.0, -600.0, 0.0))
    weights, central = (w * shares / (w @ shares) for w in (nodes.weights, nodes.central))
    return replace(nodes, points=points, weights=weights, central=central)


def _with_moments(model: Model, rule: Rule, plan: Plan, split: int, degree: int) -> Nodes:
    """Thin the first ``split`` hyperparameters, then the others at each value that is kept."""
    share = np.ones(len(rule.weights))
    for cut in heavy_tails(model, rule).values():
        share *= cut
    if plan.keeps_all_nodes:
        return Nodes(rule.points, rule.weights, rule.weights * share / (rule.weights @ share))
    inside = np.flatnonzero(rule.weights * share > 1e-10)
    points, weights = rule.points[inside], (rule.weights * share)[inside]
    first, group = unique_rows(points[:, :split])
    extra = np.zeros((len(first), 0))
    if not plan.large:
        for parameter, t in zip(model.correlations, points[first].T, strict=False):
            extra = np.column_stack([extra, _multiplier(parameter, t)[:, None] ** [1, 2]])
    # Far from the data a field adds its whole variance, whose mean lies far out in a tail.
    for field in filter(None, (term.spectrum for term in model.effects)):
        t = points[first, model.axis_of[field.variance.name]]
        extra = np.column_stack([extra, field.variance.natural(t)])
    mass = np.bincount(group, weights)
    chosen, new_mass = _matched(points[first, :split], mass, degree, extra)

    n_cheap = points.shape[1] - split
    degree = 2 if plan.large else 8 if split < 2 and n_cheap < 2 else 4
    rows: list[np.intp] = []
    central: list[float] = []
    for g, target in zip(chosen, new_mass, strict=True):
        members = np.flatnonzero(group == g)
        none = np.zeros((len(members), 0))
        kept, matched = _matched(points[members, split:], weights[members], degree, none)
        rows.extend(inside[members[kept]])
        central.extend(matched * target / mass[g])
    full = list(central)
    # The cut tails keep one node each, so that quantiles still see all the mass.
    tails = rule.weights * (1 - share)
    upper = (rule.points[:, :2] > rule.weights @ rule.points[:, :2]).any(axis=1)
    for side in (tails * upper, tails * ~upper):
        if side.sum() > 0:
            rows.append(np.argmax(side))
            full.append(side.sum())
            central.append(0.0)
    return Nodes(rule.points[rows], np.array(full) / sum(full), np.array(central) / sum(central))


def with_nodes(integral: Integral, engine: Engine, plan: Plan) -> Integral:
    """Choose the nodes and solve at them, unless that costs so little that it can wait."""
    if engine.is_free and integral.surrogate is None:
        return integral
    nodes, table = thin(engine.model, integral, plan, engine.n_costly), integral.coefficients
    if integral.surrogate is not None and table is not None:
        nodes = _verified(nodes, engine, integral.surrogate)
        z = Density(engine.model, engine.evidence).coefficients(nodes.points)
        table = table.with_correlation(z.covariance, nodes.weights)
    else:
        nodes = replace(nodes, points=engine.solvable(nodes.points))
    engine.retain(nodes.points)
    return replace(integral, nodes=nodes, coefficients=table, surrogate=None)
