"""The Anderson-Rubin criterion from its definition, and two-stage least squares."""

import numpy as np


def _without(columns, X):
    return columns - X @ np.linalg.lstsq(X, columns)[0]


def near(W):
    """B: each row marks the regions within two links, and has length 1."""
    step = np.eye(len(W)) + (W != 0)
    marks = 1.0 * (step @ step > 0)
    return marks / np.sqrt(marks.sum(axis=1))[:, None]


def statistic(theta, y, D, X, Z, covariance, B=None):
    """For each row of theta, the slopes on the columns of D."""
    errors, Z = _without(y, X)[:, None] - _without(D, X) @ theta.T, _without(Z, X)
    if covariance == "classical":
        V = np.multiply.outer(np.mean(errors**2, axis=0), Z.T @ Z)
    else:
        M = errors.T[:, :, None] * Z
        M = B.T @ M if covariance == "spatial" else M
        V = M.transpose(0, 2, 1) @ M
    g = errors.T @ Z
    return (g * np.linalg.solve(V, g[:, :, None])[:, :, 0]).sum(axis=1)


def two_stage(y, D, X, Z):
    """The slopes on X and then D, with their classical standard errors."""
    design = np.column_stack([X, D])
    fitted = design - _without(design, np.column_stack([X, Z]))
    slopes = np.linalg.lstsq(fitted, y)[0]
    variance = np.mean((y - design @ slopes) ** 2) * np.linalg.inv(fitted.T @ fitted)
    return slopes, np.sqrt(variance.diagonal())
