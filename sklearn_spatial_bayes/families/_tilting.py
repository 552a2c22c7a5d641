"""Quadrature over a normal cavity times a likelihood, from the likelihood's values alone.

Most rows take a few Gauss-Hermite nodes about their mode. A row whose product is far from normal
takes Gauss-Legendre rules between breaks that follow the cavity, the likelihood and that mode.
So the product may be skewed, have a kink, or have two peaks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._model.description import Rows
from .._model.likelihoods import Likelihood, Sites

_HERMITE = np.polynomial.hermite_e.hermegauss(12)
_LEGENDRE = np.polynomial.legendre.leggauss(6)
# Breaks, in sds of a normal; and in widths of a likelihood, whose tails may be heavy.
_OF_NORMAL = np.array([-7.0, -4.0, -1.5, 1.5, 4.0, 7.0])
_OF_LIKELIHOOD = np.array([-20.0, -7.0, -2.5, 0.0, 2.5, 7.0, 20.0])
# Up to this skewness, and this excess of kurtosis, the Hermite rule's error is below 1e-5.
_NEAR_NORMAL = 0.35
_MOST_STEPS = 40
# In sds from the mode: as far as the Hermite nodes see well.
_REACH = 4.5

# The log-likelihood of some rows, at linear predictors with a column for each of them.
LogLikelihood = Callable[[Rows, Array], Array]


def curvature(log_likelihood: Array, step: Array | float) -> tuple[Array, Array]:
    """From values one step below, at and above: the slope, and minus the second derivative."""
    below, at, above = log_likelihood
    return (above - below) / (2 * step), (2 * at - below - above) / step**2


def about(centre: Array, step: Array | float) -> Array:
    return np.stack(np.broadcast_arrays(centre - step, centre, centre + step))


def between_breaks(
    normals: list[tuple[Array, Array]], peak: Array, width: Array
) -> tuple[Array, Array]:
    """Nodes and weights along a first axis, for some (mean, sd) and a likelihood's peak."""
    breaks = np.stack(np.broadcast_arrays(*(m + k * sd for m, sd in normals for k in _OF_NORMAL)))
    at = np.stack(np.broadcast_arrays(*(peak + k * width for k in _OF_LIKELIHOOD), breaks[0])[:-1])
    breaks = np.sort(np.vstack([breaks, np.clip(at, breaks.min(axis=0), breaks.max(axis=0))]), 0)
    halves = np.diff(breaks, axis=0) / 2
    nodes = np.vstack([breaks[:-1] + (1 + x) * halves for x in _LEGENDRE[0]])
    return nodes, np.vstack([w * halves for w in _LEGENDRE[1]])


class Tilted(NamedTuple):
    """Nodes in columns, for a normalised distribution."""

    log_normaliser: Array
    nodes: Array
    weights: Array
    log_likelihood: Array

    def moments(self) -> tuple[Array, Array, Array]:
        """The mean and the variance; and the larger of the skewness and the excess kurtosis."""
        mean = np.einsum("ij,ij->j", self.weights, self.nodes)
        offsets = self.nodes - mean
        squares = offsets**2
        weighted = self.weights * squares
        variance = np.maximum(weighted.sum(axis=0), 1e-300)
        third, fourth = (np.einsum("ij,ij->j", weighted, part) for part in (offsets, squares))
        with np.errstate(all="ignore"):
            shape = np.maximum(abs(third) / variance**1.5, abs(fourth / variance**2 - 3))
        return mean, variance, shape


class Tilt:
    """``peak`` is near the top of each row's likelihood, and ``step`` short beside its width."""

    def __init__(
        self, function: LogLikelihood, peak: Array, step: float, mean: Array, variance: Array
    ) -> None:
        self._function, self._peak, self._mean, self._variance = function, peak, mean, variance
        self.rows = np.arange(len(mean))
        slope, bend = curvature(function(self.rows, about(peak, step)), step)
        self._width = np.maximum(bend, (0.01 / step) ** 2) ** -0.5
        self._mode, self._sd = self._climbed(slope, bend)

    def _climbed(self, slope: Array, bend: Array) -> tuple[Array, Array]:
        """Newton's method from the peak, falling back on bisection. Also the sd at the mode."""
        mode, sd, rows = self._peak.copy(), np.empty(len(slope)), self.rows
        low, high, previous = np.full((3, len(mode)), [[-np.inf], [np.inf], [np.inf]])
        for _ in range(_MOST_STEPS):
            eta, variance = mode[rows], self._variance[rows]
            gradient, precision = slope - (eta - self._mean[rows]) / variance, 1 / variance
            precision += np.maximum(bend, 0.0)
            step = gradient / precision
            low[rows[step > 0]], high[rows[step < 0]] = eta[step > 0], eta[step < 0]
            # The cavity's curvature alone bounds the distance to the mode.
            far = np.clip(eta + gradient * variance, low[rows], high[rows])
            trusted = (abs(step) <= abs(far - eta)) & (abs(step) < 0.7 * previous[rows])
            going = step * gradient > 0.1
            step = np.where(trusted | ~going, step, (far - eta) / 2)
            mode[rows], sd[rows], previous[rows] = eta + step, precision**-0.5, abs(step)
            if not len(rows := rows[going]):
                break
            near = 0.3 * np.minimum(sd[rows], self._width[rows])
            slope, bend = curvature(self._function(rows, about(mode[rows], near)), near)
        return mode, sd

    def _logs(self, rows: Rows, nodes: Array) -> tuple[Array, Array]:
        """Of the product, but for a constant; and of the likelihood."""
        logs = self._function(rows, nodes)
        return logs - 0.5 * (nodes - self._mean[rows]) ** 2 / self._variance[rows], logs

    def _on(self, rows: Rows, nodes: Array, weights: Array) -> Tilted:
        (logs, log_likelihood), variance = self._logs(rows, nodes), self._variance[rows]
        weights = weights * np.exp(logs - (top := logs.max(axis=0)))
        total = weights.sum(axis=0)
        log_normaliser = top + np.log(total) - 0.5 * np.log(2 * np.pi * variance)
        return Tilted(log_normaliser, nodes, weights / total, log_likelihood)

    def thorough(self, rows: Rows) -> Tilted:
        normals = [
            (self._mean[rows], np.sqrt(self._variance[rows])),
            (self._mode[rows], self._sd[rows]),
        ]
        return self._on(rows, *between_breaks(normals, self._peak[rows], self._width[rows]))

    def _has_one_peak(self) -> Array:
        """Whether no mass lies between the reach of the Hermite nodes and the cavity's mean."""
        apart, result = self._mean - self._mode, np.ones(len(self.rows), dtype=bool)
        if len(rows := np.flatnonzero(np.abs(apart) > _REACH * self._sd)):
            edge = np.sign(apart[rows]) * _REACH * self._sd[rows]
            offsets = np.stack([0 * edge, apart[rows], (apart[rows] + edge) / 2])
            logs = self._logs(rows, self._mode[rows] + offsets)[0]
            result[rows] = (logs[1:] < logs[0] - 0.45 * _REACH**2).all(axis=0)
        return result

    def moments(self, log_concave: bool) -> tuple[Array, Array, Array]:
        """The log normaliser, the mean and the variance."""
        found, (x, w) = np.empty((3, len(self.rows))), (part[:, None] for part in _HERMITE)
        quick = self._on(self.rows, self._mode + x * self._sd, w * np.exp(x**2 / 2) * self._sd)
        found[0], (found[1], found[2], shape) = quick.log_normaliser, quick.moments()
        fits = (shape < _NEAR_NORMAL) & (abs(np.log(found[2] / self._sd**2)) < 0.5)
        rest = self.rows[~(fits if log_concave else fits & self._has_one_peak())]
        # In runs, since each row takes about a hundred nodes.
        for rows in np.array_split(rest, 1 + len(rest) // 5000) if len(rest) else ():
            tilted = self.thorough(rows)
            found[:, rows] = tilted.log_normaliser, *tilted.moments()[:2]
        return found[0], found[1], found[2]


def site_for(
    log_normaliser: Array, centre: Array, spread: Array, mean: Array, variance: Array
) -> tuple[Array, Sites]:
    """As ``Likelihood.tilted``, from the tilted mean and variance."""
    precision = 1 / spread - 1 / variance
    return log_normaliser, Sites(precision, precision * centre + (centre - mean) / variance)


class ByValues(Likelihood):
    """Its quadratures need only ``log_density``, which need not be concave."""

    @property
    def _step(self) -> float:
        return 0.01 * self.bend_width

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        slope, bend = curvature(self.log_density(y, about(eta, self._step)), self._step)
        return slope, np.maximum(bend, 0.0)

    def log_kernel(self, y: Array, eta: Array) -> Array:
        """``log_density`` less ``log_constant``."""
        return self.log_density(y, eta) - self.log_constant(y)

    def _tilt(self, y: Array, power: Array, mean: Array, variance: Array) -> Tilt:
        def log_likelihood(rows: Rows, eta: Array) -> Array:
            return power[rows] * self.take(rows).log_kernel(y[rows], eta)

        return Tilt(log_likelihood, self.guess(y), self._step, mean, variance)

    def tilted(self, y: Array, power: Array, mean: Array, variance: Array) -> tuple[Array, Sites]:
        log_mass, centre, spread = self._tilt(y, power, mean, variance).moments(self.log_concave)
        spread = np.minimum(spread, variance) if self.log_concave else spread
        return site_for(log_mass + power * self.log_constant(y), centre, spread, mean, variance)

    def quadrature(
        self, y: Array, power: Array, mean: Array, variance: Array
    ) -> tuple[Array, Array, Array, Array]:
        tilt, constant = self._tilt(y, power, mean, variance), power * self.log_constant(y)
        tilted = tilt.thorough(tilt.rows)
        # A node with no weight must not count, however impossible it is.
        logs = np.where(tilted.weights > 0, tilted.log_likelihood, tilted.log_normaliser)
        return tilted.log_normaliser + constant, tilted.nodes, tilted.weights, logs + constant
