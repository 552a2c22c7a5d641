"""A quadrature rule for the posterior of the hyperparameters."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._linalg.arrays import Array


@dataclass(frozen=True)
class Rule:
    points: Array  # on the internal scales
    weights: Array  # sum to 1
    log_integral: float
    frame: Array  # a lattice's steps; for scattered points, the Cholesky factor
    index: NDArray[np.int64] | None  # each point's place on the lattice

    def leading(self, n_axes: int) -> tuple["Rule", NDArray[np.intp]]:
        """A lattice summed over its later axes, and the new node of each old one."""
        assert self.index is not None
        first, node = unique_rows(self.index[:, :n_axes])
        rule = Rule(
            self.points[first, :n_axes],
            np.bincount(node, self.weights),
            self.log_integral,
            self.frame[:n_axes, :n_axes],
            self.index[first, :n_axes],
        )
        return rule, node


@dataclass(frozen=True)
class Effort:
    """How finely to integrate; it falls as an evaluation's cost rises."""

    step: float  # of a lattice, in posterior sds
    depth: float  # the fall in log density at which a lattice ends
    aliasing: float  # the share of the integral that its spacing may miss
    most_nodes: int
    effective_size: int  # of scattered points
    wasteful: bool  # whether spare evaluations cost less than another round of calls


def unique_rows(rows: NDArray[np.generic]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first of each distinct row, in sorted order, and each row's number among them."""
    if not rows.shape[1]:
        return np.zeros(1, dtype=np.intp), np.zeros(len(rows), dtype=np.intp)
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    number = np.empty(len(rows), dtype=np.intp)
    number[order] = np.cumsum(is_new) - 1
    return order[is_new], number


def normalised(log_weights: Array) -> tuple[Array, float]:
    """Weights that sum to 1, and the log of what they summed to."""
    top = log_weights.max()
    weights = np.exp(log_weights - top)
    return weights / weights.sum(), float(top + np.log(weights.sum()))
