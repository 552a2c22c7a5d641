"""Covariates along which the likelihood rises without end, so that only the prior bounds them."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from .._inference.integration.rule import unique_rows
from .._linalg.arrays import Array


def _alone(columns: Array, side: Array) -> NDArray[np.bool_]:
    """For each column, whether a threshold parts the rows of ``side`` 1 from those of -1."""
    ups, downs = columns[side >= 0], columns[side <= 0]
    varies = np.ptp(columns, axis=0) > 0
    rising = ups.min(axis=0, initial=np.inf) >= downs.max(axis=0, initial=-np.inf)
    falling = ups.max(axis=0, initial=-np.inf) <= downs.min(axis=0, initial=np.inf)
    return varies & (rising | falling)


def _together(dummies: NDArray[np.bool_], side: Array) -> NDArray[np.bool_]:
    """The dummies of a combination that separates, as when their reference category does."""
    first, cell = unique_rows(dummies)
    mean_side = np.bincount(cell, side) / np.bincount(cell)
    pure, design = np.abs(mean_side) == 1, np.column_stack([np.ones(len(first)), dummies[first]])
    if not pure.any() or np.linalg.matrix_rank(design[~pure]) == np.linalg.matrix_rank(design):
        return np.zeros(dummies.shape[1], dtype=bool)
    signed, fixed = mean_side[pure, None] * design[pure], design[~pure]
    result = linprog(
        -signed.sum(axis=0), -signed, np.zeros(len(signed)), fixed, np.zeros(len(fixed)), (-1, 1)
    )
    return (np.abs(result.x[1:]) > 1e-6) & (result.fun < -1e-6)


def separating(columns: Array, side: Array) -> NDArray[np.bool_]:
    """``side`` is the likelihood's ``open_side`` for each row."""
    found = _alone(columns, side)
    low, high = columns.min(axis=0), columns.max(axis=0)
    dummy = (low < high) & ((columns == low) | (columns == high)).all(axis=0)
    if dummy.sum() > 1 and not found.any():
        found[dummy] = _together(columns[:, dummy] == high[dummy], side)
    return found
