"""The search for a mode, by Newton's method on gradients and the average information.

Each step maximises the exact prior plus a ``Quadratic`` model of the log-likelihood. That
model starts from the average information, and learns from the gradients at other probes.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..._linalg.arrays import Array
from ..._model.latent import Model
from ..integration.density import Probe, non_negative
from ..integration.modes import Mode
from ..plan import LARGE
from .bands import Bands
from .straightening import Straightening

# No step moves a hyperparameter further than this, on its internal scale.
_LONGEST_STEP = 1.5
_MOST_STEPS = 80
# From this far below a mode, in log density, one more step lands within an sd or two of it.
_ROUGHLY_NEAR = 15.0


def _prior_derivatives(model: Model, point: Array) -> tuple[Array, Array]:
    """The gradient of the log prior, and its curvature, which is kept positive."""
    step = 1e-3
    with np.errstate(all="ignore"):
        pairs, moves = zip(model.hyperparameters, point, strict=True), step * np.arange(-1, 2)
        below, at, above = np.transpose([p.log_prior(t + moves) for p, t in pairs])
        slope, bend = (above - below) / (2 * step), (2 * at - above - below) / step**2
    return np.nan_to_num(slope, posinf=0, neginf=0), np.clip(np.nan_to_num(bend), 0.05, 1e12)


class Quadratic:
    """The log-likelihood near a probe, as a quadratic in the straightened hyperparameters."""

    def __init__(self, model: Model, centre: Probe, others: Sequence[Probe]) -> None:
        assert centre.curvature is not None
        self.model, self.centre, self.straightened = model, centre, Straightening(model, centre)
        (shear,) = self.straightened.shear(centre.point[None])
        self._gradient = shear @ centre.gradient
        self._average = information = shear @ centre.curvature.information @ shear.T
        # Whitened by this root, the posterior is roughly a standard normal.
        metric = shear * _prior_derivatives(model, centre.point)[1] @ shear.T
        unit = np.sqrt(metric.diagonal() + np.abs(information.diagonal()))
        scale = np.outer(unit, unit)
        root = np.linalg.cholesky(non_negative(information / scale) * scale + metric)
        self._root, self._whiten = root, np.linalg.inv(root)
        self._others = [other for other in others if other is not centre]
        self._points = np.reshape([other.point for other in self._others], (-1, len(root)))
        self._gradients = np.reshape([other.gradient for other in self._others], self._points.shape)
        self.information = self._corrected()

    def less(self, bands: Bands) -> "Quadratic":
        """The quadratic for what the bands leave."""
        if not len(bands.mean):
            return self
        rest, (shear,) = copy.copy(self), self.straightened.shear(self.centre.point[None])
        points = np.vstack([self.centre.point, self._points])
        slopes = bands.with_gradients(points)[:, 1:] @ bands.mean
        rest._gradient = self._gradient - shear @ slopes[0]
        rest._gradients = self._gradients - slopes[1:]
        rest._average = self._average - shear @ bands.information @ shear.T
        rest.information = rest._corrected()
        return rest

    def _corrected(self) -> Array:
        white = self._whiten @ self._average @ self._whiten.T
        if self._others:
            white += self._correction()
        return self._root @ non_negative(white) @ self._root.T

    def _correction(self) -> Array:
        """The least symmetric change that explains the gradients of the other probes."""
        others, root, whiten, points = self._others, self._root, self._whiten, self._points
        gradients = (self.straightened.shear(points) @ self._gradients[:, :, None])[:, :, 0]
        places, slopes = self.straightened(points)
        misses = (self._gradient - gradients / slopes - places @ self._average) @ whiten.T
        steps = places @ root
        # The curvature itself changes along a step, by about half of itself for each unit.
        parts = places**2 * (root**2).sum(axis=1)
        reach = (parts * (points - self.centre.point) ** 2).sum(axis=1)
        reach /= parts.sum(axis=1) + 1e-300
        slack = np.array([other.slack for other in others]) + self.centre.slack
        noise = (0.05 + slack) ** 2 + 0.25 * reach * (steps**2).sum(axis=1)
        # Nor is a gradient of use where straightening has flattened an axis away.
        noise += 1e-6 / slopes.min(axis=1) ** 2
        # Nor one that misses by more than the whole curvature could explain, as in a funnel.
        noise += np.maximum((misses**2).sum(axis=1) - 4 * (steps**2).sum(axis=1), 0.0)
        weighted = steps / noise[:, None]
        values, vectors = np.linalg.eigh(weighted.T @ steps)
        cross = vectors.T @ (misses.T @ weighted) @ vectors
        # Each entry of the change has a prior sd of about 0.5, or less where there are many.
        ridge = max(8.0, 2.0 * len(values))
        return vectors @ ((cross + cross.T) / (values + values[:, None] + ridge)) @ vectors.T

    def at(self, places: Array) -> tuple[Array, Array]:
        """Its values and gradients, in the straightened coordinates."""
        gradients = self._gradient - places @ self.information
        rise = 0.5 * np.einsum("ij,ij->i", places, gradients + self._gradient)
        return self.centre.log_likelihood + rise, gradients

    def tangents_at(self, points: Array) -> tuple[Array, Array]:
        """The straightened coordinates, and the matrices that bring gradients back from them."""
        places, slopes = self.straightened(points)
        # A shear's inverse is the opposite shear.
        back = 2 * np.eye(points.shape[1]) - self.straightened.shear(points)
        return places, back * slopes[:, None]

    def log_density(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.at(self.straightened(points)[0])[0] + self.model.log_prior(points)

    def local(self, point: Array) -> tuple[Array, Array]:
        """The gradient of the log density at a point, and a positive curvature."""
        places, slopes = self.straightened(np.array([point, point + 1e-4]))
        gradient, (pull, bend) = self.at(places[:1])[1][0], _prior_derivatives(self.model, point)
        warp = np.maximum(-gradient * (slopes[1] - slopes[0]) / 1e-4, 0.0)
        hessian = self.information * np.outer(slopes[0], slopes[0]) + np.diag(warp)
        back = 2 * np.eye(len(point)) - self.straightened.shear(point[None])[0]  # its inverse
        return back @ (gradient * slopes[0]) + pull, back @ hessian @ back.T + np.diag(bend)

    def summit(self, reach: float) -> tuple[Array, float]:
        """The highest point within ``reach`` of the centre on every axis, and the gain there."""
        point, height = self.centre.point, self.centre.log_density
        low, high = point - reach, point + reach
        for _ in range(20):
            gradient, hessian = self.local(point)
            free = ~(((point <= low) & (gradient < 0)) | ((point >= high) & (gradient > 0)))
            step = np.zeros_like(point)
            step[free] = np.linalg.solve(hessian[np.ix_(free, free)], gradient[free])
            # Should the box spoil Newton's direction, a scaled gradient still climbs.
            directions = np.array([step, gradient / hessian.diagonal()])
            tried = np.clip(point + np.vstack([directions * 0.5**k for k in range(8)]), low, high)
            heights = np.nan_to_num(self.log_density(tried), nan=-np.inf)
            gain = heights.max() - height
            if gain > 0:
                point, height = tried[np.argmax(heights)], heights.max()
            if not gain > 1e-3:
                break
        return point, height - self.centre.log_density


@dataclass(frozen=True, kw_only=True)
class Climb(Mode):
    quadratic: Quadratic  # at a probe within an sd or two of the mode
    probes: list[Probe]  # all those on the way


def climb(
    model: Model,
    probe: Callable[[Array, float], list[Probe]],
    start: Array,
    stage: Literal["whole", "first", "last"] = "whole",
) -> Climb | None:
    """Find a mode.

    ``probe`` takes a point and a slack. None if the start has no density. A ``"first"`` stage
    may end on rough sites; a ``"last"`` one starts near the mode.
    """
    # Far from the mode, rough sites point the way well enough.
    most_slack = min(3.0, 0.02 * np.sqrt(len(model.site_rows)))
    if not (probes := probe(start, most_slack * (stage != "last"))):
        return None
    centre, reach = probes[0], _LONGEST_STEP
    # On a large map the quadratic holds further from its centre.
    enough = 0.5 * np.sqrt(len(start)) if model.n > LARGE else 0.25 + 0.04 * len(start)
    for turn in range(_MOST_STEPS):
        quadratic = Quadratic(model, centre, probes)
        point, gain = quadratic.summit(reach)
        near = gain < enough or turn == _MOST_STEPS - 2
        if (near and not centre.slack) or (stage == "first" and gain < _ROUGHLY_NEAR):
            break
        slack = 0.0 if near or gain < 30 else min(most_slack, 0.05 * np.sqrt(gain))
        found = probe(point, slack)
        probes += found
        length = float(np.abs(point - centre.point).max())
        rise = found[0].log_density - centre.log_density if found else -np.inf
        if rise > -((slack + centre.slack) ** 2) or (found and near):
            centre = found[0]
        if rise < 0.1 * gain:
            reach = max(length / 2.5, 1e-6)
        elif rise > 0.5 * gain:
            reach = min(2 * reach, _LONGEST_STEP)
    quadratic = Quadratic(model, centre, probes)
    point, gain = quadratic.summit(1.0)
    root = np.linalg.cholesky(np.linalg.inv(quadratic.local(point)[1]))
    return Climb(point, root, centre.log_density + gain, quadratic=quadratic, probes=probes)
