"""The smooth covariances, over the hyperparameters, that a ``Process`` is a sum of."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from ..._model.latent import Model

# With more, probes lie too far apart for a kernel on all the axes to learn how they interact.
FEW_AXES = 8
# The functions that are drawn to show what the probes leave open, and the waves in each kernel.
DRAWS, _WAVES = 12, 32
# What the bands miss along an axis grows with the posterior's sd there, up to about this one.
# So kernels are longer along narrower axes, by at most the second number.
_WIDE, _MOST_STRETCH = 0.5, 3.0
# The share of the kernels' variance that is left where bands explain the rest.
_LEFT_BY_BANDS = 1 / 3


@dataclass(frozen=True)
class Kernel:
    """A squared-exponential covariance on some of the axes."""

    axes: Array
    whiten: Array  # to units of its length
    variance: float

    def _apart(self, first: Array, second: Array) -> tuple[Array, Array, Array]:
        a, b = first[:, self.axes] @ self.whiten.T, second[:, self.axes] @ self.whiten.T
        # One product gives the whole exponent.
        halves = -0.5 * (a**2).sum(axis=1), np.log(self.variance) - 0.5 * (b**2).sum(axis=1)
        left = np.column_stack([a, halves[0], np.ones(len(a))])
        exponent = left @ np.vstack([b.T, np.ones(len(b)), halves[1]])
        return a, b, np.exp(exponent, out=exponent)

    def add_to(self, gram: Array, points: Array) -> None:
        """``gram`` has the axes (probe, value or derivative) twice."""
        a, _, k = self._apart(points, points)
        pull = (a[:, None] - a) @ self.whiten
        rows, every = 1 + self.axes, np.arange(len(points))
        gram[:, 0, :, 0] += k
        gram[:, 0][:, :, rows] += k[:, :, None] * pull
        gram[:, :, :, 0][:, rows] -= (k[:, :, None] * pull).transpose(0, 2, 1)
        second = self.whiten.T @ self.whiten - pull[:, :, :, None] * pull[:, :, None]
        gram[np.ix_(every, rows, every, rows)] += (k[:, :, None, None] * second).swapaxes(1, 2)

    def predict(self, points: Array, known: Array, weights: Array) -> Array:
        a, b, k = self._apart(points, known)
        slopes = weights[:, 1 + self.axes] @ self.whiten.T
        sums = k @ np.column_stack([weights[:, 0] - (b * slopes).sum(axis=1), slopes])
        return sums[:, 0] + np.einsum("ij,ij->i", sums[:, 1:], a)

    def drawn(
        self, points: Array, known: Array, generator: np.random.Generator
    ) -> tuple[Array, Array]:
        """Sums of waves with this covariance: at ``points``, and as data at ``known``."""
        waves = generator.standard_normal((_WAVES, len(self.axes))) @ self.whiten
        phases = generator.uniform(0, 2 * np.pi, _WAVES)
        heights = generator.standard_normal((_WAVES, DRAWS)) * np.sqrt(2 * self.variance / _WAVES)
        angles = known[:, self.axes] @ waves.T + phases
        data = np.zeros((len(known), known.shape[1] + 1, DRAWS))
        data[:, 0] = np.cos(angles) @ heights
        data[:, 1 + self.axes] = -(np.sin(angles)[:, None] * waves.T) @ heights
        # Cosines take a tenth of the time in single precision.
        angles = (points[:, self.axes] @ waves.T + phases).astype(np.float32)
        return np.cos(angles) @ heights, data

    def add_to_cross(self, cross: Array, points: Array, known: Array) -> None:
        """``cross`` has the axes (value or derivative, place, probe)."""
        a, b, k = self._apart(points, known)
        cross[0] += k
        a, b = a @ self.whiten, b @ self.whiten
        for axis, near, far in zip(self.axes, a.T, b.T, strict=True):
            cross[1 + axis] += k * (near[:, None] - far)


class Kernels(NamedTuple):
    broad: list[Kernel]
    fine: list[Kernel]  # a process may raise their variances


def whitening(covariance: Array) -> Array:
    sd = np.sqrt(covariance.diagonal())
    unit = covariance / np.outer(sd, sd) + 1e-9 * np.eye(len(sd))
    return np.linalg.inv(np.linalg.cholesky(unit)) / sd


def _stretched(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    sds = np.sqrt(np.maximum(values, 1e-14 * values[-1]))
    added = sds**2 * (np.clip(min(sds[-1], _WIDE) / sds, 1.0, _MOST_STRETCH**2) - 1)
    return covariance + vectors * added @ vectors.T


def kernels_for(model: Model, covariance: Array) -> Kernels:
    """On all the axes, and on those of each term. The posterior's ``covariance`` sets lengths."""
    d = len(covariance)
    everything, whiten = np.arange(d), whitening(covariance)
    scale, many = model.row_term.scale if model.row_term else None, d > FEW_AXES
    broad = [Kernel(everything, whiten / (3.0 + 0.7 * np.sqrt(d)), 75.0 / d if many else 25.0)]
    fine = [Kernel(everything, whiten / (0.8 + 0.7 * np.sqrt(d)), 0.03)]
    for axes in model.term_axes:
        if len(axes) < d:
            of_term = whitening(covariance[np.ix_(axes, axes)])
            broad.append(Kernel(axes, of_term / 3.5, 9.0))
            fine.append(Kernel(axes, of_term / 1.2, 0.02))
        if many and scale and model.axis_of[scale.name] not in axes:
            # The noise blurs every term, so its variance interacts with all the others.
            axes = np.append(axes, model.axis_of[scale.name])
            broad.append(Kernel(axes, whitening(covariance[np.ix_(axes, axes)]) / 3.5, 2.0))
    return Kernels(broad, fine)


def kernels_beside_bands(model: Model, covariance: Array) -> Kernels:
    """For what the fields' bands miss, which is less and smoother."""
    broad, fine = kernels_for(model, _stretched(covariance))
    return Kernels([replace(k, variance=_LEFT_BY_BANDS * k.variance) for k in broad], fine)
