"""Quadrature rules for the posterior of the hyperparameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..._linalg.arrays import Array


@dataclass(frozen=True)
class Rule(ABC):
    points: Array  # on the internal scales
    weights: Array  # sum to 1
    log_integral: float

    @abstractmethod
    def shared_axes(self, n_axes: int) -> int:
        """How many leading axes to take together, where ``n_axes`` are wanted.

        That many if points share their values on them; else all.
        """

    @abstractmethod
    def leading(self, n_axes: int) -> tuple["Rule", NDArray[np.intp]]:
        """The rule summed over the axes after ``shared_axes``, and each old point's new one."""

    @property
    @abstractmethod
    def blur(self) -> Array:
        """A root of the covariance of a kernel that fills the gaps between the points."""

    @property
    def mean(self) -> Array:
        return self.weights @ self.points

    @property
    def covariance(self) -> Array:
        centred = self.points - self.mean
        return (centred.T * self.weights) @ centred


@dataclass(frozen=True)
class Lattice(Rule):
    steps: Array  # in columns; lower triangular
    index: NDArray[np.int64]  # each point's place

    def shared_axes(self, n_axes: int) -> int:
        return n_axes

    def leading(self, n_axes: int) -> tuple["Lattice", NDArray[np.intp]]:
        first, node = unique_rows(self.index[:, :n_axes])
        rule = Lattice(
            self.points[first, :n_axes],
            np.bincount(node, self.weights),
            self.log_integral,
            self.steps[:n_axes, :n_axes],
            self.index[first, :n_axes],
        )
        return rule, node

    @property
    def blur(self) -> Array:
        return 0.4 * self.steps


@dataclass(frozen=True)
class Scatter(Rule):
    def shared_axes(self, n_axes: int) -> int:
        return self.points.shape[1]

    def leading(self, n_axes: int) -> tuple["Scatter", NDArray[np.intp]]:
        return self, np.arange(len(self.points))

    def reduced(self, count: int, importance: Array) -> tuple["Scatter", NDArray[np.intp]]:
        """To about ``count`` points, and their positions here.

        The heavy ones stay, with a fair share of the rest; a point is as heavy as its weight times
        its ``importance``. Then each axis is moved by rank, back onto this rule's marginal.
        """
        if len(self.weights) <= count:
            return self, np.arange(len(self.weights))
        weights = np.maximum(self.weights, 1 / (count * importance))
        kept = np.flatnonzero(np.diff(np.floor(np.cumsum(self.weights / weights) + 0.5), prepend=0))
        points, weights = self.points[kept], weights[kept] / weights[kept].sum()
        for axis, whole in zip(points.T, self.points.T, strict=True):
            (order, ranks), (by, known) = ranked(axis, weights), ranked(whole, self.weights)
            axis[order] = np.interp(ranks, known, whole[by])
        return Scatter(points, weights, self.log_integral), kept

    @property
    def blur(self) -> Array:
        return 0.2 * np.linalg.cholesky(self.covariance + 1e-12 * np.eye(self.points.shape[1]))


@dataclass(frozen=True)
class Draws(Scatter):
    """So many points that they show a marginal's shape themselves, however heavy its tails."""

    @staticmethod
    def scores_for(count: int) -> Array:
        """A normal score for each point. Steps of the golden ratio spread any run evenly."""
        return ndtri((np.arange(1, count + 1) * (np.sqrt(5) - 1) / 2) % 1)


def ranked(values: Array, weights: Array) -> tuple[NDArray[np.intp], Array]:
    """The order of the values, and the weight below the middle of each; for each row of weights."""
    order = np.argsort(values)
    return order, np.cumsum(weights[..., order], axis=-1) - weights[..., order] / 2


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


def nearest_first(distance: Array) -> Array:
    """A lattice is full of equal distances, which rounding errors must not put in order."""
    return np.argsort(np.round(1e6 * distance / (distance.max() + 1e-300)), kind="stable")
