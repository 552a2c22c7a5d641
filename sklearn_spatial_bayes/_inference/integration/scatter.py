"""Integration over many hyperparameters, where a lattice would be too large.

This is importance sampling on a fixed Sobol' sequence, so it is deterministic. Each round
fits a proposal to the weighted points around each mode and places new points by it. The
points are weighted against the mixture of the rounds (Cornuet and others 2012).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri
from scipy.stats import qmc

from ..._linalg.arrays import Array
from ..evidence.prior import LOG_2PI
from .modes import LogDensity
from .rule import Scatter, normalised, ranked

_MOST_ROUNDS = 16
# A sample falls into this many blocks, whose differences show its error.
_BLOCKS = 8
# The normal scores at which a proposal's marginals are pinned.
_SCORES = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])


def normal_points(sequence: qmc.Sobol, count: int) -> Array:
    """Mirrored points with exactly the first three moments of a standard normal."""
    half = ndtri(np.clip(sequence.random(count // 2), 1e-9, 1 - 1e-9))
    if len(half) >= 2 * sequence.d:
        half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.vstack([half, -half])


def _broken_lines(x: Array, knots: Array, values: Array) -> tuple[Array, Array]:
    """For each row: linear between its knots, and onwards. Also the sum of the log slopes."""
    slopes = np.diff(values) / np.diff(knots)
    found = values[:, 1:2] + slopes[:, :1] * (x - knots[:, 1:2])
    total = np.full(x.shape[1], np.log(slopes[:, 0]).sum())
    bends = zip(knots.T[1:], np.diff(slopes).T, np.diff(np.log(slopes)).T, strict=False)
    for knot, bend, log_bend in bends:
        beyond = np.maximum(x - knot[:, None], 0.0)
        total += log_bend @ (beyond > 0)
        beyond *= bend[:, None]
        found += beyond
    return found, total


@dataclass(frozen=True)
class Proposal:
    """Correlated normal scores, each bent onto the quantiles of its axis, which may be skewed."""

    quantiles: Array  # a row for each axis, at _SCORES
    root: Array  # of the covariance of the scores

    @classmethod
    def normal(cls, mean: Array, covariance: Array) -> "Proposal":
        sd = np.sqrt(covariance.diagonal())
        unit = covariance / np.outer(sd, sd) + 1e-10 * np.eye(len(sd))
        return cls(mean[:, None] + sd[:, None] * _SCORES, np.linalg.cholesky(unit))

    def widened(self, factor: float) -> "Proposal":
        return Proposal(self.quantiles, factor * self.root)

    def place(self, noise: Array) -> Array:
        return _broken_lines(self.root @ noise.T, _SCORES[None], self.quantiles)[0].T.copy()

    def _scores(self, points: Array) -> tuple[Array, Array]:
        return _broken_lines(points.T.copy(), self.quantiles, _SCORES[None])

    def log_density(self, points: Array) -> Array:
        scores, log_slope = self._scores(points)
        noise = np.linalg.inv(self.root) @ scores
        constant = np.log(self.root.diagonal()).sum() + 0.5 * len(noise) * LOG_2PI
        return log_slope - 0.5 * (noise**2).sum(axis=0) - constant

    def refitted(self, points: Array, weights: Array) -> "Proposal":
        """Matched to weighted points, with the old proposal counting as a few more."""
        weights, d = weights / weights.sum(), points.shape[1]
        trust = 1 / (1 + (10 + 2 * d) * (weights @ weights))
        quantiles = (1 - trust) * self.quantiles
        for k, values in enumerate(points.T):
            order, ranks = ranked(values, weights)
            quantiles[k] += trust * np.interp(ndtr(_SCORES), ranks, values[order])
        scores = Proposal(quantiles, self.root)._scores(points)[0]
        covariance = trust * (scores * weights) @ scores.T + (1 - trust) * self.root @ self.root.T
        return Proposal(quantiles, np.linalg.cholesky(covariance))


def tempered(log_weights: Array, least_size: float) -> Array:
    """Weights that are flattened until enough points count."""
    for power in 0.7 ** np.arange(12):
        weights = normalised(power * log_weights)[0]
        if least_size * (weights @ weights) < 1:
            break
    return weights


@dataclass(frozen=True)
class Sample:
    rule: Scatter
    blocks: Array  # of its points; each is a balanced part of every round
    resolved: bool
    proposals: list[Proposal]  # as they have learnt


def integrate_scattered(
    log_density: LogDensity, proposals: list[Proposal], effective_size: int
) -> Sample:
    d = len(proposals[0].root)
    sequence = qmc.Sobol(d, rng=0)
    count = 1 << int(np.log2(effective_size / 2) + 1)
    used: list[Proposal] = []
    points, values, log_mixture = np.zeros((0, d)), np.zeros(0), np.zeros(0)
    for turn in range(_MOST_ROUNDS):
        # Wider than the posterior, and now and then much wider, to bound the weights.
        width = 1 + (0.9 if turn % 4 == 1 else 0.25) / np.sqrt(d + 1)
        for proposal in proposals:
            used.append(proposal.widened(width))
            new = used[-1].place(normal_points(sequence, count))
            log_mixture = np.append(
                np.logaddexp(log_mixture, used[-1].log_density(points)),
                logsumexp([earlier.log_density(new) for earlier in used], axis=0),
            )
            points, values = np.vstack([points, new]), np.append(values, log_density(new))
        log_weights = values - log_mixture - np.log(count)
        weights, log_integral = normalised(log_weights)
        flattened, nearest = tempered(log_weights, 10 + 4 * d), np.zeros(len(points))
        if len(proposals) > 1:
            nearest = np.argmax([proposal.log_density(points) for proposal in proposals], axis=0)
        proposals = [
            proposal.refitted(points[nearest == k], flattened[nearest == k])
            for k, proposal in enumerate(proposals)
            if flattened[nearest == k].sum() > 1e-3
        ]
        size = 1 / (weights @ weights)
        if turn and size >= effective_size:
            break
    kept = weights > 1e-5 / len(weights)
    rule = Scatter(points[kept], weights[kept] / weights[kept].sum(), log_integral)
    blocks = np.flatnonzero(kept) % (count // 2) * _BLOCKS // (count // 2)
    return Sample(rule, blocks, bool(size >= min(100, effective_size / 2)), proposals)
