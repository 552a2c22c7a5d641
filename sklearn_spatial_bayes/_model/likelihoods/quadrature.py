"""Quadrature over a tilted distribution: a normal cavity times a log-concave likelihood's power."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._linalg.arrays import Array

if TYPE_CHECKING:
    from .base import Likelihood

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)
_NODES, _LOG_WEIGHTS = (_NODES[:, None] + 1) / 2, np.log(_WEIGHTS[:, None] / 2)
# The rules reach to where the log of the integrand has fallen by about this much.
_DEPTH = 18.0
# Nodes are taken in batches of about this many values, which stay in the processor's cache.
_BATCH = 12_000
# A cavity is narrow if its variance is below this, in units of the squared ``bend_width``.
_NARROW = 0.9


@cache
def _hermite(count: int) -> tuple[Array, Array]:
    """Columns of nodes and of log weights, for an integrand that is nearly exp(-z^2 / 2)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes[:, None], (np.log(weights) + nodes**2 / 2)[:, None]


class _Tilt(NamedTuple):
    """Cavity times likelihood, about its mode."""

    y: Array
    power: Array
    variance: Array  # of the cavity
    mode: Array
    curvature: Array
    peak: Array  # power * log_shape at the mode
    pull: Array  # minus the slope of the log cavity there

    def fall(self, offset: Array, log_shape: Array) -> Array:
        """Of its log, from the mode."""
        of_cavity = (0.5 / self.variance * offset + self.pull) * offset
        return of_cavity + self.peak - self.power * log_shape


class _Batch(NamedTuple):
    """Some of the quadrature's nodes. Each response has a column."""

    offset: Array  # of the linear predictor from the tilted mode
    weights: Array  # not normalised
    log_shape: Array
    score: Array


def tilted_site(
    likelihood: "Likelihood", y: Array, power: Array, mean: Array, variance: Array
) -> tuple[Array, Array, Array]:
    """The log normaliser, and the precision and shift of the site with the tilted moments.

    By Stein's identity the site's precision is -Cov(eta, score) / Var(eta), which
    loses no digits whichever of the cavity and the likelihood is the narrower.
    """
    log_scale, mode, batches = _rule(likelihood, y, power, mean, variance, few=True)
    sums = np.zeros((5, len(mode)))
    for offset, weights, _, score in batches:
        moment = weights * offset
        sums[0] += weights.sum(axis=0)
        sums[1] += moment.sum(axis=0)
        sums[2] += np.einsum("ij,ij->j", moment, offset)
        sums[3] += np.einsum("ij,ij->j", weights, score)
        sums[4] += np.einsum("ij,ij->j", moment, score)
    centre, square, score, cross = sums[1:] / sums[0]
    precision = np.maximum(power * (centre * score - cross) / (square - centre**2), 0.0)
    shift = precision * (mode + centre) + power * score
    return log_scale + np.log(sums[0]), precision, shift


def tilted_nodes(
    likelihood: "Likelihood", y: Array, power: Array, mean: Array, variance: Array
) -> tuple[Array, Array, Array, Array]:
    """The log normaliser; nodes, weights and log likelihoods, with a column for each row."""
    log_scale, mode, batches = _rule(likelihood, y, power, mean, variance, few=False)
    offset, weights, log_shape, _ = map(np.vstack, zip(*batches, strict=True))
    total, log_likelihood = weights.sum(axis=0), power * (log_shape + likelihood.log_constant(y))
    return log_scale + np.log(total), mode + offset, weights / total, log_likelihood


def _rule(
    likelihood: "Likelihood", y: Array, power: Array, mean: Array, variance: Array, few: bool
) -> tuple[Array, Array, Iterator[_Batch]]:
    """The log of a factor that the weights leave out, the tilted mode, and the nodes.

    ``few``: only low moments are wanted, which take few nodes if all the cavities are narrow.
    """
    mode, curvature = _mode(likelihood, y, power, mean, variance)
    peak = power * likelihood.log_shape(y, mode)[0]
    tilt = _Tilt(y, power, variance, mode, curvature, peak, (mode - mean) / variance)
    if few and (narrowness := np.max(variance) / likelihood.bend_width**2) < _NARROW:
        # So many Gauss-Hermite nodes have an error below 1e-6.
        nodes, log_weights = _hermite(int(9 + 14 * narrowness))
        pieces = [(0.0, curvature**-0.5)]
    else:
        nodes, log_weights, breaks = _NODES, _LOG_WEIGHTS, _breaks(likelihood, tilt)
        pieces = list(zip(breaks[:-1], np.diff(breaks, axis=0), strict=True))

    def batches() -> Iterator[_Batch]:
        count = max(1, _BATCH // len(mode))
        for (start, width), k in product(pieces, range(0, len(nodes), count)):
            offset = start + nodes[k : k + count] * width
            log_shape, score = likelihood.log_shape(y, mode + offset)
            weights = np.exp(log_weights[k : k + count] - tilt.fall(offset, log_shape))
            yield _Batch(offset, weights * width, log_shape, score)

    log_cavity = -0.5 * (tilt.pull * (mode - mean) + np.log(2 * np.pi * variance))
    return peak + power * likelihood.log_constant(y) + log_cavity, mode, batches()


def _breaks(likelihood: "Likelihood", tilt: _Tilt) -> Array:
    """The ends of the Gauss-Legendre rules, as offsets from the mode.

    Each side of the mode has its own rule, since one can be a cliff. Under a wide cavity,
    so has the stretch where the likelihood bends.
    """
    side = np.array([[-1.0], [1.0]])
    reach = np.sqrt(2 * _DEPTH / tilt.curvature) + 0 * side
    near, far = 0 * reach, np.sqrt(2 * _DEPTH * tilt.variance) + 0 * side
    for turn in range(60):
        edge = side * reach
        log_shape, score = likelihood.log_shape(tilt.y, tilt.mode + edge)
        drop = np.maximum(tilt.fall(edge, log_shape), 1e-12)
        settled = (drop > 0.8 * _DEPTH) & (drop < 1.6 * _DEPTH)
        if settled.all():
            break
        # Newton's method on the logs, with bisection to keep it from cycling.
        near, far = np.where(drop < _DEPTH, reach, near), np.where(drop < _DEPTH, far, reach)
        slope = tilt.power * score - tilt.pull - edge / tilt.variance
        new = reach * (_DEPTH / drop) ** (1 / np.maximum(reach * np.abs(slope) / drop, 1.0))
        trusted = (new >= near) & (new <= far) & (drop < 1e30) & (turn < 2 or turn % 2 == 1)
        reach = np.where(settled, reach, np.where(trusted, new, (near + far) / 2))

    breaks = np.array([edge[0], 0 * tilt.mode, edge[1]])
    if reach.max() > 15 * likelihood.bend_width:
        bend = likelihood.guess(tilt.y) - tilt.mode + 8 * likelihood.bend_width * side
        breaks = np.sort(np.vstack([breaks, np.clip(bend, *edge)]), axis=0)
    return breaks


def _mode(
    likelihood: "Likelihood", y: Array, power: Array, mean: Array, variance: Array
) -> tuple[Array, Array]:
    """Newton's method, falling back on bisection; also the curvature there."""
    eta = likelihood.guess(y) + 0 * mean
    score, bend = likelihood.derivatives(y, eta)
    gradient = power * score - (eta - mean) / variance
    # The curvature is at least the cavity's, which bounds the distance to the mode.
    furthest = eta + variance * gradient
    low, high = np.minimum(eta, furthest), np.maximum(eta, furthest)
    previous = np.full_like(eta, np.inf)
    for _ in range(200):
        curvature = power * bend + 1 / variance
        step = gradient / curvature
        done = step * gradient < 1e-4
        if done.all():
            break
        inside = (eta + step >= low) & (eta + step <= high)
        trusted = done | (inside & (np.abs(step) < 0.7 * previous))
        if not trusted.all():
            step = np.where(trusted, step, (low + high) / 2 - eta)
        eta, previous = eta + step, np.abs(step)
        score, bend = likelihood.derivatives(y, eta)
        gradient = power * score - (eta - mean) / variance
        low, high = np.where(gradient > 0, eta, low), np.where(gradient > 0, high, eta)
    return eta, curvature
