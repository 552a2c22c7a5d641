"""The linear coefficients: their prior, constraints and working basis.

Inference works with free coefficients z on centred, scaled columns. The user's
coefficients are an affine function of z, so constraints hold by construction.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._linalg.arrays import Array


@dataclass(frozen=True)
class Basis:
    """Columns are the intercept (if any), the covariates, then their lags."""

    intercept: bool
    centre: Array
    scale: Array
    free: Array  # scaled coefficients = free @ [z, 1]
    precision: Array  # of z, whose prior mean is zero

    def standardised(self, columns: Array) -> Array:
        """The scaled design, given the columns without the intercept."""
        design = np.ones((len(columns), len(self.scale)), order="F")
        rest = design[:, self.intercept :]
        np.subtract(columns, self.centre[self.intercept :], out=rest)
        rest /= self.scale[self.intercept :]
        return design

    @property
    def to_raw(self) -> Array:
        """The user's coefficients = to_raw @ [z, 1]."""
        return _unscaling(self.intercept, self.centre, self.scale) @ self.free


def _unscaling(intercept: bool, centre: Array, scale: Array) -> Array:
    matrix = np.diag(1 / scale)
    if intercept:
        matrix[0] -= centre / scale
    return matrix


def _spread(covariates: Array, located: bool) -> Array:
    """Each column's sd; its root mean square where that is what sets its effect."""
    mean, sd = covariates.mean(axis=0), covariates.std(axis=0)
    size = np.hypot(mean, sd)
    spread = np.where(located & (sd > 1e-13 * size), sd, size)
    return np.where(spread > 0, spread, 1.0)


def _given_precision(value: object, size: int) -> Array:
    try:
        matrix = np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError("coef_precision must be a number or a matrix.") from error
    if matrix.shape in ((), (size,)):
        matrix = np.diag(np.broadcast_to(matrix, size))
    if matrix.shape != (size, size):
        raise ValueError(
            f"coef_precision has shape {matrix.shape}, but the model has {size} "
            "coefficients: the intercept, the covariates, then the lagged covariates."
        )
    proper = np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()
    if proper and size:
        unit = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
        proper = np.allclose(unit, unit.T) and np.linalg.eigvalsh(unit)[0] > 0
    if not proper:
        raise ValueError(
            "coef_precision must be positive (a matrix: symmetric positive definite), or "
            "the marginal likelihood is undefined. For a nearly flat prior use 1e-12."
        )
    return matrix


def _constrain(precision: Array, rows: Array, targets: Array) -> Array:
    """[N, s]: a basis of the null space, and the prior mean given the constraints."""
    norms = np.linalg.norm(rows, axis=1)
    norms[norms == 0] = 1.0
    rows, targets = rows / norms[:, None], targets / norms
    particular = np.linalg.lstsq(rows, targets, rcond=1e-12)[0]
    if np.abs(rows @ particular - targets).max() > 1e-10 * np.abs(targets).max():
        raise ValueError(
            "coef_constraints contradict each other: no coefficients satisfy them all. "
            "Remove or correct one."
        )
    null = linalg.null_space(rows, rcond=1e-12)
    pull = np.linalg.solve(null.T @ precision @ null, null.T @ precision @ particular)
    return np.column_stack([null, particular - null @ pull])


def make_basis(
    covariates: Array,
    lags: Array,
    lagged: Array,
    *,
    intercept: bool,
    located: bool,
    centred: bool,
    default_sds: tuple[float, float],
    coef_precision: object,
    constraints: tuple[Array, Array] | None,
) -> Basis:
    """``default_sds`` are those of the intercept and of a slope, on the scaled columns.

    ``located`` says that an intercept, or another term, takes up the covariates' means.
    Columns may be ``centred`` only then.
    A lag is scaled like its covariate, so that its prior does not depend on the graph.
    """
    spread = _spread(covariates, located)
    lead = np.ones(int(intercept))
    scale = np.concatenate([lead, spread, spread[lagged]])
    centre = centred * np.concatenate([0 * lead, covariates.mean(axis=0), lags.mean(axis=0)])
    unscaling = _unscaling(intercept, centre, scale)
    if coef_precision is None:
        sds = np.full(len(scale), default_sds[1])
        sds[: int(intercept)] = default_sds[0]
        precision = np.diag(sds**-2.0)
    else:
        precision = unscaling.T @ _given_precision(coef_precision, len(scale)) @ unscaling
    if constraints is None:
        free = np.eye(len(scale), len(scale) + 1)
    else:
        free = _constrain(precision, constraints[0] @ unscaling, constraints[1])
        precision = free[:, :-1].T @ precision @ free[:, :-1]
    return Basis(intercept, centre, scale, free, precision)
