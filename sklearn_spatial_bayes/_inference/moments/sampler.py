"""Importance sampling of a density that may have a narrow core, curved ridges and a wide plateau.

That is what weak instruments give. The proposal is a mixture of normals, fitted by weighted EM
(Cappé and others 2008), which always keeps wider copies and the prior. Points are scrambled Sobol'
ones with fixed seeds, so the result is deterministic.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from ..._linalg.arrays import Array
from ..._model.description import Rows
from ..integration.accuracy import LEVELS
from ..integration.modes import LogDensity
from ..integration.rule import Draws, normalised
from ..integration.scatter import tempered

Normal = tuple[Array, Array]

# A sample has this many independent blocks, whose differences show its error.
_BLOCKS, _FIRST_BLOCK = 8, 2048
# The proposal is good enough once this share of its points count, or after so many rounds.
_GOOD_SHARE, _MOST_ROUNDS = 0.6, 10
# The normals that are added at weighted points if the first proposal is not good enough.
_ADDED = 10
# The weights of the wide copies and of the prior, and how much wider those copies are.
_WIDE, _PRIOR, _WIDER = 0.15, 0.05, 2.2


@dataclass(frozen=True)
class Mixture:
    weights: Array
    means: Array
    covariances: Array

    def guarded(self, prior: Normal) -> "Mixture":
        return Mixture(
            np.concatenate([(1 - _WIDE - _PRIOR) * self.weights, _WIDE * self.weights, [_PRIOR]]),
            np.vstack([self.means, self.means, prior[0]]),
            np.vstack([self.covariances, _WIDER**2 * self.covariances, 1.5 * prior[1][None]]),
        )

    def shares(self, points: Array) -> tuple[Array, Array]:
        """Each normal's share of the density at some points, and its log, but for a constant."""
        inverses, logs = np.linalg.inv(np.linalg.cholesky(self.covariances)), []
        for weight, mean, inverse in zip(self.weights, self.means, inverses, strict=True):
            scores = inverse @ (points - mean).T
            logs.append(np.log(weight * inverse.diagonal().prod()) - 0.5 * (scores**2).sum(axis=0))
        shares = np.exp(logs - (top := np.max(logs, axis=0)))
        return shares / shares.sum(axis=0), top + np.log(shares.sum(axis=0))

    def place(self, uniform: Array) -> Array:
        """The first column picks the normal."""
        part = np.searchsorted(np.cumsum(self.weights)[:-1], uniform[:, 0])
        points = ndtri(np.clip(uniform[:, 1:], 1e-12, 1 - 1e-12))
        for k, root in enumerate(np.linalg.cholesky(self.covariances)):
            points[part == k] = self.means[k] + points[part == k] @ root.T
        return points

    def refitted(self, points: Array, weights: Array) -> "Mixture":
        """One step of EM, in which each old normal counts as a few more points."""
        shares, d = self.shares(points)[0] * weights, points.shape[1]
        mass, means, covariances = shares.sum(axis=1), self.means.copy(), self.covariances.copy()
        for k in np.flatnonzero(kept := mass > 1e-4):
            share = shares[k] / mass[k]
            trust, centred = 1 / (1 + (2 + d) * (share @ share)), points - share @ points
            means[k] += trust * (share @ points - means[k])
            covariances[k] += trust * (centred.T * share @ centred - covariances[k])
        return Mixture(mass[kept] / mass[kept].sum(), means[kept], covariances[kept])

    def with_more(self, points: Array, weights: Array) -> "Mixture":
        picks = np.searchsorted(np.cumsum(weights), (np.arange(_ADDED) + 0.5) / _ADDED)
        spread = np.cov(points.T, aweights=weights).reshape(self.covariances.shape[1:])
        spread = 0.3 * spread + self.covariances[0]
        return Mixture(
            np.append(self.weights / 2, np.full(_ADDED, 0.5 / _ADDED)),
            np.vstack([self.means, points[picks]]),
            np.vstack([self.covariances, [spread] * _ADDED]),
        )


@dataclass(frozen=True)
class Sample:
    points: Array
    weights: Array
    blocks: Rows
    error: Array  # of each axis
    n_evaluations: int


def quantile_error(means: Array, sds: Array | None, weights: Array, blocks: Rows) -> float:
    """The largest standard error of a summary's quantiles, in sds. A point may be a normal."""
    values = means if sds is None else means + sds * Draws.scores_for(len(means))
    order = np.argsort(values)
    ranks, ordered = np.cumsum(weights[order]), values[order]
    gaps = np.interp(LEVELS, ranks, ordered)[:, None] - means
    below = gaps > 0 if sds is None else ndtr(gaps / sds)
    shares = np.array([np.bincount(blocks, weights * row) for row in below])
    # Without each block in turn: the jackknife.
    shares = (shares.sum(axis=1)[:, None] - shares) / (1 - np.bincount(blocks, weights))
    spread = np.sqrt(_BLOCKS - 1) * shares.std(axis=1)
    low, high = (np.interp(LEVELS + side * spread, ranks, ordered) for side in (-1, 1))
    sd = np.sqrt(weights @ (values - weights @ values) ** 2)
    return float((high - low).max() / 2 / max(sd, 1e-300))


def _proposal(log_density: LogDensity, guess: Normal, prior: Normal) -> tuple[Mixture, int]:
    """With the number of evaluations that it took."""
    (mean, covariance), d, used = guess, len(guess[0]), 0
    fitted = Mixture(np.array([0.9, 0.1]), np.array([mean] * 2), covariance * [[[1.1]], [[9.0]]])
    for turn in range(_MOST_ROUNDS):
        proposal = fitted.guarded(prior)
        count = _FIRST_BLOCK * (1 if not turn else 4 if d < 4 else 8)
        points, used = proposal.place(qmc.Sobol(d + 1, rng=turn).random(count)), used + count
        log_weights = log_density(points) - proposal.shares(points)[1]
        weights = normalised(log_weights)[0]
        if 1 / (weights @ weights) > _GOOD_SHARE * count:
            break
        weights = tempered(log_weights, 30 * (d + 2))
        fitted = fitted.with_more(points, weights) if turn == 1 else fitted
        for _ in range(4):
            fitted = fitted.refitted(points, weights)
    return fitted.guarded(prior), used


def sample(
    log_density: LogDensity, guess: Normal, prior: Normal, is_enough: Callable[[float, int], bool]
) -> Sample:
    """The points double until ``is_enough(error, count)``."""
    (proposal, used), d = _proposal(log_density, guess, prior), len(guess[0])
    sequences = [qmc.Sobol(d + 1, rng=_MOST_ROUNDS + block) for block in range(_BLOCKS)]
    points, log_weights, blocks = np.zeros((0, d)), np.zeros(0), np.zeros(0, dtype=np.intp)
    while True:
        count = max(_FIRST_BLOCK, len(points) // _BLOCKS)
        new = [proposal.place(sequence.random(count)) for sequence in sequences]
        logs = [log_density(batch) - proposal.shares(batch)[1] for batch in new]
        points, log_weights = np.vstack([points, *new]), np.concatenate([log_weights, *logs])
        blocks = np.append(blocks, np.repeat(np.arange(_BLOCKS), count))
        weights = normalised(log_weights)[0]
        kept = weights > 1e-9 / len(weights)
        found = points[kept], weights[kept] / weights[kept].sum(), blocks[kept]
        error = np.array([quantile_error(axis, None, *found[1:]) for axis in found[0].T])
        if is_enough(error.max(), len(points)):
            return Sample(*found, error, used + len(points))
