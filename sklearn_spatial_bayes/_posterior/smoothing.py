"""From the nodes of a rule to smooth marginals.

A coarse rule gives exact moments, but a mixture over its nodes is bumpy wherever a
quantity moves further between nodes than its sd at one. On a lattice the cure is to
interpolate along the axis of the largest move; on scattered points, a kernel.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from .._inference.integration.lattice import neighbours
from .._inference.integration.rule import Draws, Lattice, Rule, normalised, unique_rows
from .._linalg.arrays import Array
from .marginal import Marginal, NormalMixture, PointMass, mixture_moments

# Normals this many of their spacings wide add up to a smooth curve.
OVERLAP = 0.6
# In normal scores: a kernel that leaves the corner between a core and a plateau in its place.
_NARROW = 0.04
# Beyond so many normals, merging close ones costs less than evaluating them all.
_MOST_UNMERGED = 500


@dataclass(frozen=True)
class Refinement:
    """A rule's nodes, as fine as they can be made along one axis. Scattered ones stay."""

    weights: Array

    def __call__(self, values: Array) -> Array:
        """Values at the nodes, carried to the refined ones."""
        return values

    def marginal(self, means: Array, variances: Array, central: Array) -> Marginal:
        """From refined values. The mean and the variance are under the weights ``central``."""
        return kernel_mixture(self.weights, means, variances, central)


@dataclass(frozen=True)
class _Splits(Refinement):
    """Each node of a lattice split along one axis, by quartics through its neighbours."""

    stencil: NDArray[np.intp]  # (nodes, 5)
    lagrange: Array  # (nodes, 5, splits)

    def __call__(self, values: Array) -> Array:
        return np.einsum("jk,jkf->jf", values[self.stencil], self.lagrange).ravel()

    def least_variance(self, fine: Array) -> Array:
        """What joins refined values up, given how far they move from one to the next."""
        return (OVERLAP * np.ravel(np.gradient(fine.reshape(len(self.stencil), -1), axis=1))) ** 2

    def marginal(self, means: Array, variances: Array, central: Array) -> Marginal:
        moments = mixture_moments(central, means, variances)
        return mixture(
            self.weights, means, np.maximum(variances, self.least_variance(means)), moments
        )


def _refine(rule: Lattice, axis: int) -> _Splits:
    n, splits = len(rule.index), 16 if len(rule.index) < 1000 else 8
    line = np.column_stack([neighbours(rule.index, axis, k) for k in range(-4, 5)])
    behind = np.cumprod(line[:, 3::-1] >= 0, axis=1).sum(axis=1)
    ahead = np.cumprod(line[:, 5:] >= 0, axis=1).sum(axis=1)
    count = np.minimum(behind + ahead + 1, 5)
    back = np.minimum(behind, np.maximum(2, 4 - ahead))
    at = (np.arange(splits) + 0.5) / splits - 0.5
    lagrange = np.zeros((n, 5, splits))
    for size, first in set(zip(count.tolist(), back.tolist(), strict=True)):
        inverse = np.linalg.inv(np.vander(np.arange(size) - first, increasing=True))
        lagrange[(count == size) & (back == first), :size] = (np.vander(at, size, True) @ inverse).T
    offsets = np.minimum(np.arange(5), count[:, None] - 1) - back[:, None]
    stencil = np.take_along_axis(line, offsets + 4, axis=1)
    log_weights = np.log(rule.weights)
    fine = np.einsum("jk,jkf->jf", log_weights[stencil], lagrange)
    # Beside a cliff a quartic overshoots.
    near = np.where(line[:, 3:6] >= 0, log_weights[line[:, 3:6]], -np.inf).max(axis=1)
    fine = np.minimum(fine, near[:, None] + 0.5)
    return _Splits(normalised(fine.ravel())[0], stencil, lagrange)


def mixture(
    weights: Array, means: Array, variances: Array, moments: tuple[float, float]
) -> Marginal:
    """A mixture of normals, with those that nearly coincide merged."""
    if not np.sqrt(moments[1]) > 1e-14 * abs(moments[0]):
        return PointMass(moments[0])
    kept = weights > 1e-14 * weights.max()
    weights, means = weights[kept], means[kept]
    variances = np.maximum(variances[kept], 1e-12 * (weights @ variances[kept]) + 1e-300)
    if len(weights) > _MOST_UNMERGED:
        width = np.round(3 * np.log(variances))
        place = np.round(2 * (means - means[np.argmax(weights)]) / np.exp(width / 6))
        _, cell = unique_rows(np.column_stack([width, place]))
        mass = np.bincount(cell, weights)
        centre = np.bincount(cell, weights * means) / mass
        variances = np.bincount(cell, weights * (variances + (means - centre[cell]) ** 2)) / mass
        weights, means = mass, centre
    return NormalMixture(weights, means, variances, moments)


def _bandwidth(weights: Array) -> float:
    """As a share of the sd."""
    return min(OVERLAP, 0.9 * float(weights @ weights / weights.sum() ** 2) ** 0.2)


def kernel_mixture(
    weights: Array, means: Array, variances: Array, central: Array | None = None
) -> Marginal:
    """Widen the components as far as needed, and draw them in to keep the variance.

    The mean and variance are under the weights ``central``.
    """
    central = weights if central is None else central
    moments = mixture_moments(central, means, variances)
    between = mixture_moments(central, means, 0.0)[1]
    added = _bandwidth(central) ** 2 * between - (moments[1] - between)
    if added > 0:
        means = moments[0] + np.sqrt(1 - added / between) * (means - moments[0])
        variances = variances + added
    return mixture(weights, means, variances, moments)


def sample_mixture(weights: Array, values: Array, moments: tuple[float, float]) -> Marginal:
    """A kernel density of draws, scaled by their quartiles, since their sd can be vast."""
    order = np.argsort(values)
    ranks = np.cumsum(weights[order]) / weights.sum()
    low, median, high = values[order[np.searchsorted(ranks, [0.25, 0.5, 0.75])]]
    width = _bandwidth(weights)
    variances = np.full(len(values), (width * (high - low) / 1.349) ** 2)
    return mixture(weights, median + np.sqrt(1 - width**2) * (values - median), variances, moments)


def ranked_mixture(
    weights: Array, values: Array, moments: tuple[float, float] | None = None, width: float = 1.0
) -> Marginal:
    """A kernel density on the scale of normal scores, so that a steep side stays steep.

    The kernel is at most ``width`` wide.
    """
    order = np.argsort(values)
    ranks = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    scores, width = ndtri(np.clip(ranks, 1e-9, 1 - 1e-9)), min(_bandwidth(weights), width)
    edges = np.linspace(scores[0], scores[-1], 241)
    centres = np.sqrt(1 - width**2) * (edges[1:] + edges[:-1]) / 2
    low, high = (np.clip(centres + h, scores[0], scores[-1]) for h in (-2 * width, 2 * width))
    below, means, above = np.interp([low, centres, high], scores, values[order])
    variances = (width * (above - below) / (high - low)) ** 2
    moments = moments or mixture_moments(weights, values, 0.0)
    return mixture(np.diff(ndtr(edges)), means, variances, moments)


class _OfDraws(Refinement):
    def marginal(self, means: Array, variances: Array, central: Array) -> Marginal:
        moments = mixture_moments(central, means, variances)
        if central @ np.sqrt(variances) > _NARROW * central @ np.abs(means - moments[0]):
            return mixture(self.weights, means, variances, moments)
        values = means + np.sqrt(variances) * Draws.scores_for(len(means))
        return ranked_mixture(self.weights, values, moments, _NARROW)


class Smoother:
    """Marginals of quantities that are normal at each node of one rule."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule

    def refinement(self, axis: int) -> Refinement:
        return (_OfDraws if isinstance(self.rule, Draws) else Refinement)(self.rule.weights)

    def marginal(self, means: Array, variances: Array) -> Marginal:
        return self.refinement(0).marginal(means, variances, self.rule.weights)


class _LatticeSmoother(Smoother):
    def __init__(self, rule: Lattice) -> None:
        self.rule = self._lattice = rule
        self._refinements: dict[int, _Splits] = {}
        ahead = [neighbours(rule.index, axis, 1) for axis in range(rule.index.shape[1])]
        self._ahead = [np.where(nodes >= 0, nodes, np.arange(len(nodes))) for nodes in ahead]

    def refinement(self, axis: int) -> _Splits:
        if axis not in self._refinements:
            self._refinements[axis] = _refine(self._lattice, axis)
        return self._refinements[axis]

    def marginal(self, means: Array, variances: Array) -> Marginal:
        weights = self.rule.weights
        moments = mixture_moments(weights, means, variances)
        moves = [weights @ (means[nodes] - means) ** 2 for nodes in self._ahead]
        if max(moves) * OVERLAP**2 <= 0.25 * (weights @ variances):
            return mixture(weights, means, variances, moments)
        refine = self.refinement(int(np.argmax(moves)))
        fine = refine(means)
        least = refine.least_variance(fine) + 1e-5 * moments[1]
        return mixture(refine.weights, fine, np.maximum(refine(variances), least), moments)


def smoother_for(rule: Rule) -> Smoother:
    return _LatticeSmoother(rule) if isinstance(rule, Lattice) else Smoother(rule)
