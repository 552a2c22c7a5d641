"""Integration over four or more hyperparameters, where a lattice would be too large.

This is importance sampling on a fixed Sobol' sequence, so it is deterministic. Each round
fits a normal to the weighted points around each mode and places new points by it; all
points are weighted against the mixture of all rounds (Cornuet and others 2012).
"""

import numpy as np
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from .._linalg.arrays import Array
from .modes import LogDensity, Mode
from .rule import Effort, Rule, normalised

# Wider than the posterior, every other round much wider, to bound the weights.
_WIDTHS = (1.15, 1.5, 1.1, 1.1)
_MOST_ROUNDS = 16


def normal_points(sequence: qmc.Sobol, count: int) -> Array:
    """Mirrored points with exactly the first three moments of a standard normal."""
    half = ndtri(np.clip(sequence.random(count // 2), 1e-9, 1 - 1e-9))
    if len(half) >= 2 * sequence.d:
        half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.vstack([half, -half])


def _refitted(mode: Mode, points: Array, weights: Array) -> Mode:
    """Matched to weighted points, with the old normal counting as a few more."""
    weights = weights / weights.sum()
    trust = 1 / (1 + 2 * points.shape[1] * (weights @ weights))
    mean = trust * weights @ points + (1 - trust) * mode.point
    covariance = trust * (points - mean).T * weights @ (points - mean)
    covariance += (1 - trust) * mode.frame @ mode.frame.T
    return Mode(mean, np.linalg.cholesky(covariance), 0.0)


def integrate_scattered(
    log_density: LogDensity, modes: list[Mode], effort: Effort
) -> tuple[Rule, bool]:
    """The rule, and whether it resolves the density."""
    d = len(modes[0].point)
    sequence = qmc.Sobol(d, seed=0)
    count = 1 << int(np.log2(effort.effective_size / 2) + 1)
    normals = [Mode(mode.point, mode.frame / effort.step, 0.0) for mode in modes]
    used: list[Mode] = []
    points, values = np.zeros((0, d)), np.zeros(0)
    for turn in range(_MOST_ROUNDS):
        for normal in normals:
            used.append(Mode(normal.point, normal.frame * _WIDTHS[turn % len(_WIDTHS)], 0.0))
            new = normal.point + normal_points(sequence, count) @ used[-1].frame.T
            points, values = np.vstack([points, new]), np.append(values, log_density(new))
        proposals = [-0.5 * p.distance(points) ** 2 - p.log_mass for p in used]
        log_proposal = logsumexp(proposals, axis=0) + np.log(count) - 0.5 * d * np.log(2 * np.pi)
        weights, log_integral = normalised(values - log_proposal)
        nearest = np.argmin([normal.distance(points) for normal in normals], axis=0)
        normals = [
            _refitted(normal, points[nearest == k], weights[nearest == k])
            for k, normal in enumerate(normals)
            if weights[nearest == k].sum() > 1e-3
        ]
        size = 1 / (weights @ weights)
        if size >= effort.effective_size:
            break
    kept = weights > 1e-12
    rule = Rule(points[kept], weights[kept], log_integral, normals[0].frame, None)
    return rule, bool(size >= min(100, effort.effective_size / 2))
