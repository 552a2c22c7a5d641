"""Coordinates in which the log-likelihood of the hyperparameters is nearly quadratic.

The data see a variance added to one that blurs it. In their sum s, a normal log-likelihood is a
multiple of log s + 1 / s, so it is quadratic in the signed root of that, in the far tails too.

Of a Matérn field they see the spectrum, sigma2 k^p / (k^2 + f^2)^2, up to the frequency f where
noise takes over. So its variance counts by the height there, which is constant along the ridge
between range and variance. Its range counts by w = k^2 / (k^2 + f^2), which levels off at both
ends. The slope of that ridge at the centre, p - 4 w, reveals f.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..._linalg.arrays import Array
from ..._model.hyperparameters import Hyperparameter, Variance
from ..._model.latent import Model
from ..integration.density import Probe

# Beyond these values of w, the ridge's slope at the centre is too rough a guide to it.
_SHAPES = 0.002, 0.8
# The share of ``blended`` that is on the internal scales.
# With less, a surrogate is too sure of a variance's lower tail; with more, it learns slowly.
_BLEND, _BLEND_OF_FIELD = 0.15, 0.5


class _Ridge(NamedTuple):
    range: int
    variance: int
    power: int
    shape: float  # w at the centre


def _log_slope(parameter: Hyperparameter, t: Array) -> Array:
    """Of the log of its value."""
    return parameter.slope(t) / np.maximum(parameter.natural(t), 1e-300)


def _signed_root(total: Array) -> tuple[Array, Array]:
    """Of 2 (log s + 1 / s - 1), and its derivative in log s."""
    w = np.log(total)
    near = np.abs(w) < 1e-4
    root = np.where(near, w - w**2 / 6, np.sign(w) * np.sqrt(2 * np.abs(w + np.expm1(-w))))
    return root, np.where(near, 1 - w / 3, -np.expm1(-w) / np.where(near, 1.0, root))


class Straightening:
    """About a probe, where each coordinate is zero and has a slope of 1 in its own axis."""

    def __init__(self, model: Model, centre: Probe) -> None:
        assert centre.curvature is not None
        self._parameters, self._centre = model.hyperparameters, centre.point
        self._share, self._ridges = centre.curvature.share, []
        for field in filter(None, (term.spectrum for term in model.effects)):
            length, variance, power = field.range, field.variance, 4 - len(field.columns)
            r, v = model.axis_of[length.name], model.axis_of[variance.name]
            row, point = centre.curvature.information[v], centre.point
            in_logs = _log_slope(variance, point[v]) / max(_log_slope(length, point[r]), 1e-9)
            slope = -row[r] / row[v] * in_logs if row[v] > 0 else 0.0
            self._ridges.append(_Ridge(r, v, power, np.clip((power - slope) / 4, *_SHAPES)))
        self._origin, self._stretch = np.zeros_like(centre.point), np.ones_like(centre.point)
        (self._origin,), (self._stretch,) = self(centre.point[None])

    def _shape(self, ridge: _Ridge, points: Array) -> Array:
        length, t = self._parameters[ridge.range], points[:, ridge.range]
        ratio = length.usable(t) / length.usable(self._centre[ridge.range])
        return expit(np.clip(logit(ridge.shape) - 2 * np.log(ratio), -30.0, 30.0))

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The coordinates, and the slope of each in its own axis."""
        places, slopes, heights = points.copy(), np.ones_like(points), np.ones_like(points)
        for ridge in self._ridges:
            r, v, power, at_centre = ridge
            w, rate = self._shape(ridge, points), _log_slope(self._parameters[r], points[:, r])
            places[:, r], slopes[:, r] = -w, 2 * w * (1 - w) * np.maximum(rate, 1e-9)
            low, high = w / at_centre, (1 - w) / (1 - at_centre)
            heights[:, v] = low ** (power / 2) * high ** (2 - power / 2)
        for k, parameter in enumerate(self._parameters):
            if isinstance(parameter, Variance):
                value, floor = float(parameter.usable(self._centre[k])), parameter.floor**2
                blur = min(value * (1 / self._share[k] - 1), 25 * max(parameter.scale**2, value))
                total = parameter.natural(points[:, k]) * heights[:, k] + floor + blur
                places[:, k], rate = _signed_root(total / (value + blur))
                slopes[:, k] = rate * parameter.slope(points[:, k]) * heights[:, k] / total
        return (places - self._origin) / self._stretch, np.maximum(slopes / self._stretch, 1e-150)

    def blended(
        self, points: Array, straight: tuple[Array, Array] | None = None
    ) -> tuple[Array, Array]:
        """Those results, part of the way back to the internal scales.

        Straightening squeezes a variance near zero, or the far end of a ridge, into one place.
        What the quadratic misses still changes there, and so do the coefficients.
        """
        places, slopes = straight or self(points)
        on_ridge = np.isin(np.arange(points.shape[1]), [ridge[:2] for ridge in self._ridges])
        share = np.where(on_ridge, _BLEND_OF_FIELD, _BLEND)
        return places + share * (points - self._centre - places), slopes + share * (1 - slopes)

    def blended_shear(self, points: Array) -> Array:
        """As ``shear``, but along the blended coordinates, and for a value above its gradient."""
        straight, unit = self(points), np.eye(points.shape[1])
        share = (1 - _BLEND_OF_FIELD) * straight[1] / self.blended(points, straight)[1]
        change = np.pad((self.shear(points) - unit) * share[:, None], [(0, 0), (1, 0), (1, 0)])
        return change + np.eye(len(unit) + 1)

    def shear(self, points: Array) -> Array:
        """For each point, the matrix that turns a gradient into one along the ridges."""
        result = np.tile(np.eye(points.shape[1]), (len(points), 1, 1))
        for ridge in self._ridges:
            r, v = ridge.range, ridge.variance
            of_range, of_variance = (_log_slope(self._parameters[k], points[:, k]) for k in (r, v))
            in_logs = (ridge.power - 4 * self._shape(ridge, points)) * of_range
            result[:, r, v] = in_logs / np.maximum(of_variance, 1e-9)
        return result
