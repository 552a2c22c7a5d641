"""Independent joint draws of the coefficients and the hyperparameters.

A draw starts at a node. Its hyperparameters are jittered, then mapped by rank onto their
smooth marginals. Its coefficients follow them along their regression line, which keeps
correlations such as that of the intercept with rho.
"""

import numpy as np
from scipy.special import ndtr, softmax

from .._inference.integration.rule import unique_rows
from .._linalg.arrays import Array
from .._model.hyperparameters import Derived, Values
from .posterior import Posterior
from .smoothing import mixture

_RANKS = ndtr(np.linspace(-5, 5, 201))


def square_root(covariance: Array) -> Array:
    """R with R R' = covariance, for one or many covariances of [z, 1]. Its last row is zero."""
    free = covariance[..., :-1, :-1]
    sd = np.sqrt(np.diagonal(free, axis1=-2, axis2=-1))[..., None]
    values, vectors = np.linalg.eigh(free / sd / np.swapaxes(sd, -1, -2))
    root = np.zeros(covariance.shape)[..., :-1]
    # The symmetric root does not depend on the signs that eigh picks.
    scaled = vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
    root[..., :-1, :] = sd * scaled @ np.swapaxes(vectors, -1, -2)
    return root


def draws_at(posterior: Posterior, node: int, count: int, generator: np.random.Generator) -> Array:
    """Columns of [z, 1] at one node."""
    z = posterior.node_normals
    noise = generator.standard_normal((posterior.model.n_coefficients, count))
    return z.mean[node][:, None] + square_root(z.covariance[node]) @ noise


def _natural(posterior: Posterior, points: Array) -> Array:
    values = np.empty_like(points)
    for k, parameter in enumerate(posterior.model.hyperparameters):
        values[:, k] = parameter.natural(points[:, k])
    return values


def _continuous(posterior: Posterior, points: Array, generator: np.random.Generator) -> Array:
    """Natural values of the hyperparameters near some points of the rule, free of its grid."""
    rule, blur = posterior.rule, posterior.rule.blur
    jittered = points + generator.standard_normal(points.shape) @ blur.T
    for k in range(points.shape[1]):
        variance = np.full(len(rule.weights), blur[k] @ blur[k])
        centre = float(rule.weights @ rule.points[:, k])
        ranks = mixture(rule.weights, rule.points[:, k], variance, (centre, variance[0]))
        target = posterior.hyperparameter(k).ppf(_RANKS)
        jittered[:, k] = np.interp(jittered[:, k], ranks.ppf(_RANKS), target)
    return jittered


def _stand_ins(posterior: Posterior, points: Array, generator: np.random.Generator) -> Array:
    """For each point, one near it at which the evidence is known.

    Under a surrogate those are the nodes. Each must be chosen as often as it weighs, which
    Sinkhorn's scaling of the affinities sees to.
    """
    if posterior.integral.has_evidence:
        return points
    nodes, rule = posterior.nodes, posterior.rule
    whiten = np.linalg.inv(np.linalg.cholesky(rule.covariance)).T
    ours, theirs = (points - rule.mean) @ whiten, (nodes.points - rule.mean) @ whiten
    chances = softmax(
        3 * (ours @ theirs.T - 0.5 * (theirs**2).sum(axis=1)) / len(whiten) ** 0.5, axis=1
    )
    for _ in range(30):
        chances *= nodes.weights / (chances.mean(axis=0) + 1e-300)
        chances /= chances.sum(axis=1, keepdims=True)
    chosen = (np.cumsum(chances, axis=1) < generator.random((len(points), 1))).sum(axis=1)
    return nodes.points[np.minimum(chosen, len(nodes.weights) - 1)]


def _regression(posterior: Posterior) -> tuple[list[int], Array]:
    """The axes that move [z, 1] much, and its slopes on their natural values.

    They are the correlations and the likelihood's own, such as the gaps between cuts.
    """
    model, nodes = posterior.model, posterior.nodes
    of_family = (model.axis_of[parameter.name] for parameter in model.likelihood.parameters)
    axes = [*range(len(model.correlations)), *of_family]
    at_nodes, root = _natural(posterior, nodes.points), np.sqrt(nodes.weights)[:, None]
    moves = root * (at_nodes - nodes.weights @ at_nodes)
    shifts = root * (posterior.node_normals.mean - posterior.mean)
    if nodes.left_out is not None:
        pairs = zip(model.hyperparameters, posterior.rule.mean, strict=True)
        moves = np.vstack([moves, nodes.left_out.T * [p.slope(t) for p, t in pairs]])
        shifts = np.vstack([shifts, np.tensordot(nodes.weights, posterior.node_drifts, 1).T])
    return axes, np.linalg.lstsq(moves[:, axes], shifts, rcond=None)[0]


def sample(
    posterior: Posterior, count: int, generator: np.random.Generator
) -> tuple[Array, Values]:
    """Rows of [z, 1], in which the curves' values may be left at zero; and the hyperparameters."""
    rule, nodes = posterior.rule, posterior.nodes
    chosen = generator.choice(len(rule.weights), count, p=rule.weights)
    points = rule.points[chosen]
    if (table := posterior.integral.coefficients) is not None:
        z, values = table.draw(chosen, generator), _continuous(posterior, points, generator)
        return z, dict(zip(posterior.model.axis_of, values.T, strict=True))
    noise = generator.standard_normal((count, posterior.model.n_coefficients))
    known = _stand_ins(posterior, points, generator)
    used, number = unique_rows(known)
    members = np.split(np.argsort(number), np.cumsum(np.bincount(number))[:-1])
    z = np.empty((count, noise.shape[1] + 1))
    for batch in posterior.density.batches(len(used)):
        normals = posterior.normals(known[used[batch]])
        for rows, mean, root in zip(
            members[batch], normals.mean, square_root(normals.covariance), strict=True
        ):
            z[rows] = mean + noise[rows] @ root.T

    values = _continuous(posterior, points, generator)
    if nodes.left_out is not None:
        along = (points - rule.mean) @ np.linalg.solve(rule.covariance, nodes.left_out)
        z += along @ np.tensordot(nodes.weights, posterior.node_drifts, 1).T
        known = known + along @ nodes.left_out.T
    axes, slopes = _regression(posterior)
    z += (values - _natural(posterior, known))[:, axes] @ slopes
    return z, dict(zip(posterior.model.axis_of, values.T, strict=True))


def reported_draws(posterior: Posterior, count: int, generator: np.random.Generator) -> Array:
    """Rows of the user's coefficients, and then of the model's ``reported`` quantities."""
    z, values = sample(posterior, count, generator)
    rest = (
        posterior.unwrapped(quantity).function(values)
        + (z * posterior.model.anchor_of(quantity, values)).sum(axis=1)
        if isinstance(quantity, Derived)
        else values[name]
        for name, quantity in posterior.model.reported.items()
    )
    return np.column_stack([z @ posterior.to_raw.T, *rest])
