"""Matérn fields by their dense covariance."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import k1


def matern(first, second, reach):
    """The correlation on a plane (smoothness 1), or on a line (smoothness 3/2)."""
    if first.shape[1] == 1:
        scaled = np.sqrt(12) * cdist(first, second) / reach
        return (1 + scaled) * np.exp(-scaled)
    scaled = np.maximum(np.sqrt(8) * cdist(first, second) / reach, 1e-12)
    return scaled * k1(scaled)


def draw(points, reach, rng):
    root = np.linalg.cholesky(matern(points, points, reach) + 1e-9 * np.eye(len(points)))
    return root @ rng.normal(size=len(points))


def krige(points, y, new, reach, noise):
    """The mean and the sd of a new response, for a field of variance 1 and mean 0."""
    cross = matern(new, points, reach)
    gain = np.linalg.solve(matern(points, points, reach) + noise**2 * np.eye(len(y)), cross.T).T
    return gain @ y, np.sqrt(1 + noise**2 - (gain * cross).sum(axis=1))
