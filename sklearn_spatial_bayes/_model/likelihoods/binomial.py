"""y ~ Binomial(trials, p), with p = 1 / (1 + exp(-eta)). The trials are the ``exposure``."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtri

from ..._linalg.arrays import Array
from .base import Likelihood, Scales
from .log_odds import HERMITE, beta_above_normal, log_beta, log_powers, power_derivatives
from .logit import Logit

Moment = Callable[[Array, Array], Array]


def _by_width(narrow: Moment, wide: Moment, mean: Array, variance: Array) -> Array:
    """``Logit``'s moments have five digits. Many trials need more, and make eta narrow."""
    is_wide = np.asarray(variance > 1)
    if not is_wide.any():
        return narrow(mean, variance)
    mean, variance, is_wide = np.broadcast_arrays(mean, variance, is_wide)
    result = np.empty(mean.shape)
    for moment, cells in ((narrow, ~is_wide), (wide, is_wide)):
        result[cells] = moment(mean[cells], variance[cells])
    return result


def _averaged(function: Callable[[Array], Array], mean: Array, variance: Array) -> Array:
    sd = np.sqrt(variance)
    if np.all(sd < 1e-100):
        return function(mean + sd)
    return np.asarray(sum(w * function(mean + sd * z) for z, w in HERMITE))


def _narrow_mean(mean: Array, variance: Array) -> Array:
    return _averaged(expit, mean, variance)


def _narrow_slope(mean: Array, variance: Array) -> Array:
    def slope(eta: Array) -> Array:
        odds = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2

    return _averaged(slope, mean, variance)


def _narrow_variance(mean: Array, variance: Array) -> Array:
    centre = _narrow_mean(mean, variance)
    return _averaged(lambda eta: (expit(eta) - centre) ** 2, mean, variance)


def _wide_variance(mean: Array, variance: Array) -> Array:
    """E[p^2] is E[p] - E[p (1 - p)]. For a rare event that cancels, but E[e^eta p (1 - p)] not."""
    centre, slope = Logit().response_mean(mean, variance), Logit().response_slope
    rare = np.exp(np.minimum(mean + variance / 2, 0.0)) * slope(mean + variance, variance)
    return np.where(mean + variance < 0, rare, centre - slope(mean, variance)) - centre**2


@dataclass(frozen=True)
class Binomial(Likelihood):
    def _failures(self, y: Array) -> Array:
        return np.maximum(self.exposure - y, 0.0)

    def log_constant(self, y: Array) -> Array:
        ways = -log_beta(y + 1, self._failures(y) + 1) - np.log1p(self.exposure)
        return np.where(y > self.exposure, -np.inf, ways)

    def log_shape(self, y: Array, eta: Array) -> tuple[Array, Array]:
        return log_powers(y, self._failures(y), eta)

    def log_density(self, y: Array, eta: Array) -> Array:
        return self.log_shape(y, eta)[0] + self.log_constant(y)

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        return power_derivatives(y, self._failures(y), eta)

    def open_side(self, y: Array) -> Array:
        return 1.0 * (y == self.exposure) - (y == 0)

    def guess(self, y: Array) -> Array:
        return np.log((y + 0.5) / (self._failures(y) + 0.5))

    def scales(self, y: Array) -> Scales:
        return Scales(float(np.log((y.sum() + 0.5) / (self._failures(y).sum() + 0.5))), 1.0, 2.5)

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        return 1.0 * generator.binomial(np.asarray(self.exposure, dtype=np.int64), expit(eta))

    def response_mean(self, mean: Array, variance: Array) -> Array:
        share = _by_width(_narrow_mean, Logit().response_mean, mean, variance)
        return self.exposure * np.minimum(share, 1.0)

    def predictor_for(self, value: Array, variance: Array, low: Array, high: Array) -> Array:
        if np.any(variance > 1e-200):
            return super().predictor_for(value, variance, low, high)
        return np.clip(logit(np.minimum(value / np.maximum(self.exposure, 1.0), 1.0)), low, high)

    def response_slope(self, mean: Array, variance: Array) -> Array:
        return self.exposure * _by_width(_narrow_slope, Logit().response_slope, mean, variance)

    def response_variance(self, mean: Array, variance: Array) -> Array:
        # p varies as much as 1 - p, and the smaller has more digits.
        of_share = _by_width(_narrow_variance, _wide_variance, -np.abs(mean), variance)
        return self.response_slope(mean, variance) + self.exposure**2 * np.maximum(of_share, 0.0)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        """P(Y <= y) = P(B > p), for B ~ Beta(y + 1, trials - y)."""
        count = np.maximum(np.floor(y), 0)
        inside = beta_above_normal(count + 1, np.maximum(self.exposure - count, 1), mean, variance)
        return np.where(y >= self.exposure, 1.0, (y >= 0) * inside)

    def bracket(self, q: float, mean: Array, variance: Array) -> tuple[Array, Array]:
        # Each tail is split evenly between p and the count given p.
        ends = []
        for z in (ndtri(q / 2), -ndtri((1 - q) / 2)):
            eta = mean + z * np.sqrt(variance)
            centre = self.exposure * expit(eta)
            end = centre + z * np.sqrt(centre * expit(-eta)) + np.sign(z) * (z**2 + 1)
            ends.append(np.clip(np.round(end), 0, self.exposure))
        return ends[0], ends[1]
