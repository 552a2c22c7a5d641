"""Independent joint draws of the coefficients and the hyperparameters.

A draw starts at a node. Its hyperparameters are jittered, then mapped by rank onto their
smooth marginals. Its coefficients follow them along their regression line, which keeps
correlations such as that of the intercept with rho.
"""

import numpy as np
from scipy.special import ndtr

from .._inference.rule import Rule
from .._linalg.arrays import Array
from .posterior import Posterior
from .smoothing import mixture

_RANKS = ndtr(np.linspace(-5, 5, 201))


def square_root(covariance: Array) -> Array:
    """Of covariances of [z, 1], whose last row is zero."""
    free = covariance[..., :-1, :-1]
    sd = np.sqrt(np.diagonal(free, axis1=-2, axis2=-1))[..., None]
    values, vectors = np.linalg.eigh(free / sd / np.swapaxes(sd, -1, -2))
    root = np.zeros(covariance.shape)[..., :-1]
    # The symmetric root does not depend on the signs that eigh picks.
    scaled = vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
    root[..., :-1, :] = sd * scaled @ np.swapaxes(vectors, -1, -2)
    return root


def _natural(posterior: Posterior, points: Array) -> Array:
    values = np.empty_like(points)
    for k, parameter in enumerate(posterior.model.hyperparameters):
        values[:, k] = parameter.natural(points[:, k])
    return values


def _jitter(rule: Rule) -> Array:
    return rule.frame * (0.2 if rule.index is None else 0.4)


def _continuous(posterior: Posterior, points: Array, generator: np.random.Generator) -> Array:
    rule, frame = posterior.rule, _jitter(posterior.rule)
    jittered = points + generator.standard_normal(points.shape) @ frame.T
    for k in range(points.shape[1]):
        variance = np.full(len(rule.weights), frame[k] @ frame[k])
        centre = float(rule.weights @ rule.points[:, k])
        ranks = mixture(rule.weights, rule.points[:, k], variance, (centre, variance[0]))
        target = posterior.hyperparameter(k).ppf(_RANKS)
        jittered[:, k] = np.interp(jittered[:, k], ranks.ppf(_RANKS), target)
    return jittered


def sample(posterior: Posterior, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """Rows of the user's coefficients, and rows of the hyperparameters."""
    rule = posterior.rule
    node = generator.choice(len(rule.weights), count, p=rule.weights)
    noise = generator.standard_normal((count, posterior.model.n_coefficients))
    used, number = np.unique(node, return_inverse=True)
    members = np.split(np.argsort(number), np.cumsum(np.bincount(number))[:-1])
    z = np.empty((count, noise.shape[1] + 1))
    for batch in posterior.density.batches(len(used)):
        normals = posterior.normals(rule.points[used[batch]])
        for rows, mean, root in zip(
            members[batch], normals.mean, square_root(normals.covariance), strict=True
        ):
            z[rows] = mean + noise[rows] @ root.T

    values = _continuous(posterior, rule.points[node], generator)
    # Only the correlations move z much, and their scale is bounded.
    k, nodes = len(posterior.model.correlations), posterior.nodes
    at_nodes = _natural(posterior, nodes.points)[:, :k]
    root = np.sqrt(nodes.weights)[:, None]
    centred = root * (at_nodes - nodes.weights @ at_nodes)
    slopes = np.linalg.lstsq(
        centred, root * (posterior.node_normals.mean - posterior.mean), rcond=None
    )[0]
    z += (values - _natural(posterior, rule.points[node]))[:, :k] @ slopes
    return z @ posterior.to_raw.T, values
