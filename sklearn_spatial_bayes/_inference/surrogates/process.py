"""A Gaussian process over the hyperparameters, fitted to values and gradients at the probes.

So each probe counts d + 1 times. The process is a sum of smooth kernels, which return to zero far
from every probe, and of some known *shapes* with standard normal weights.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._linalg.arrays import Array
from ..._model.latent import Model

# With more, probes lie too far apart for a kernel on all the axes to learn how they interact.
FEW_AXES = 8
# The functions that are drawn to show what the probes leave open, and the waves in each kernel.
_DRAWS, _WAVES = 12, 32
# What the bands miss along an axis grows with the posterior's sd there, up to about this one.
# So kernels are longer along narrower axes, by at most the second number.
_WIDE, _MOST_STRETCH = 0.5, 3.0
# The share of the kernels' variance that is left where bands explain the rest.
_LEFT_BY_BANDS = 1 / 3


class Places(NamedTuple):
    """Points, as a process sees them."""

    coordinates: Array
    shapes: Array


@dataclass(frozen=True)
class _Kernel:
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
        heights = generator.standard_normal((_WAVES, _DRAWS)) * np.sqrt(2 * self.variance / _WAVES)
        angles = known[:, self.axes] @ waves.T + phases
        data = np.zeros((len(known), known.shape[1] + 1, _DRAWS))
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


def whitening(covariance: Array) -> Array:
    sd = np.sqrt(covariance.diagonal())
    unit = covariance / np.outer(sd, sd) + 1e-9 * np.eye(len(sd))
    return np.linalg.inv(np.linalg.cholesky(unit)) / sd


def _stretched(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    sds = np.sqrt(np.maximum(values, 1e-14 * values[-1]))
    added = sds**2 * (np.clip(min(sds[-1], _WIDE) / sds, 1.0, _MOST_STRETCH**2) - 1)
    return covariance + vectors * added @ vectors.T


def _kernels(model: Model, covariance: Array) -> tuple[list[_Kernel], list[_Kernel]]:
    """Broad ones and fine ones: on all the axes, and on those of each term."""
    d = len(covariance)
    everything, whiten = np.arange(d), whitening(covariance)
    scale, many = model.row_term.scale if model.row_term else None, d > FEW_AXES
    broad = [_Kernel(everything, whiten / (3.0 + 0.7 * np.sqrt(d)), 75.0 / d if many else 25.0)]
    fine = [_Kernel(everything, whiten / (0.8 + 0.7 * np.sqrt(d)), 0.03)]
    for axes in model.term_axes:
        if len(axes) < d:
            of_term = whitening(covariance[np.ix_(axes, axes)])
            broad.append(_Kernel(axes, of_term / 3.5, 9.0))
            fine.append(_Kernel(axes, of_term / 1.2, 0.02))
        if many and scale and model.axis_of[scale.name] not in axes:
            # The noise blurs every term, so its variance interacts with all the others.
            axes = np.append(axes, model.axis_of[scale.name])
            broad.append(_Kernel(axes, whitening(covariance[np.ix_(axes, axes)]) / 3.5, 2.0))
    return broad, fine


def _regression(broad: Array, fine: Array, noise: Array, misses: Array) -> tuple[Array, Array]:
    """The Cholesky factor of the probes' covariance; and what multiplies ``fine`` and ``noise``.

    A smooth process that is forced through a rough density swings wildly between the probes.
    So the fine part and the noise are raised for as long as that makes the probes likelier.
    """

    def fitted(roughness: float, blur: float) -> tuple[float, float, Array]:
        gram = broad + roughness * fine
        gram[np.diag_indices(len(gram))] += blur * noise
        root = linalg.cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)
        white = linalg.solve_triangular(root, misses, lower=True, check_finite=False)
        return -0.5 * white @ white - np.log(root.diagonal()).sum(), white @ white, root

    levels = np.ones(2)
    best = fitted(*levels)
    for _ in range(8):
        # Probes that are no more surprising than they should be need nothing raised.
        if best[1] < 1.5 * len(misses):
            break
        options = [(fitted(*pair), pair) for pair in levels * np.array([[8, 1], [1, 8], [8, 8]])]
        found, raised = max(options, key=lambda option: option[0][0])
        if found[0] <= best[0]:
            break
        best, levels = found, raised
    return best[2], levels


class Process:
    """Data have the axes (probe, value or derivative, function)."""

    def __init__(
        self,
        model: Model,
        known: Places,
        slopes: Array,
        covariance: Array,
        noise: Array,
        misses: Array | None = None,
        looseness: Array | None = None,
    ) -> None:
        """``covariance`` is that of the posterior, and sets the lengths; ``noise`` is an sd.

        Gradients are observed on scales against which the coordinates have these ``slopes``.
        ``known.shapes`` has the axes of data, and its gradients are on those scales.
        The process is made as rough as one function's ``misses`` call for. Each derivative may be
        off by a smooth function, whose size beside it is its ``looseness``.
        """
        self._points, self._shapes = points, shapes = known
        (m, d), is_banded = points.shape, bool(shapes.size) and misses is not None
        broad, fine = _kernels(model, _stretched(covariance) if is_banded else covariance)
        if is_banded:
            broad = [replace(k, variance=_LEFT_BY_BANDS * k.variance) for k in broad]
        grams = np.zeros((2, m, d + 1, m, d + 1))
        for gram, kernels in zip(grams, (broad, fine), strict=True):
            for kernel in kernels:
                kernel.add_to(gram, points)
        # Gradients are put in posterior sds.
        sd = 1 / np.linalg.norm(whitening(covariance), axis=0)
        units = np.column_stack([np.ones(m), sd / slopes]).ravel()
        self._slopes = np.column_stack([np.ones(m), slopes])[:, :, None]
        chain = units * self._slopes.ravel()
        grams = grams.reshape(2, units.size, -1)
        grams *= np.outer(chain, chain)
        shapes = shapes.reshape(units.size, shapes.shape[2]) * units[:, None]
        grams[0] += shapes @ shapes.T
        variances = np.outer(noise**2, [1.0] + [9.0] * d).ravel()
        if looseness is not None and looseness.any():
            shares = np.tile([0.0, *looseness], m)
            grams *= 1 + np.outer(*[np.minimum(shares, 1.0)] * 2)
            variances += grams[0].diagonal() * (0.1 * shares) ** 2
        scaled = np.zeros(units.size) if misses is None else misses.ravel() * units
        self._root, levels = _regression(grams[0], grams[1], variances, scaled)
        self._kernels = broad + [replace(k, variance=levels[0] * k.variance) for k in fine]
        self._units, self._noise = units[:, None], np.sqrt(levels[1] * variances) / units

    def weights(self, data: Array) -> Array:
        """Of the probes, in the shape of the data."""
        sides = data.reshape(len(self._root), -1) * self._units
        solved = linalg.cho_solve((self._root, True), sides, check_finite=False)
        return (solved * self._units).reshape(data.shape) * self._slopes

    def sizes(self, data: Array) -> Array:
        """Of each function, over what the process expects, by leaving each probe out."""
        weights = self.weights(data) / self._slopes / self._units.reshape(self._slopes.shape)
        surprises = (weights * np.linalg.solve(self._left_out, weights)).mean(axis=1)
        return np.sqrt(np.maximum(surprises, 0.0).mean(axis=0))

    @cached_property
    def _left_out(self) -> Array:
        """The precision of each probe's data, given all the others'."""
        inverse = linalg.lapack.dtrtri(self._root, lower=True)[0]
        columns = inverse.T.reshape(len(self._points), -1, len(inverse))
        return columns @ columns.transpose(0, 2, 1)

    def errors(self, places: Places) -> Array:
        """Columns of what it gets wrong of functions that are drawn from the process itself."""
        generator, (m, d) = np.random.default_rng(0), self._points.shape
        data = self._noise.reshape(m, d + 1, 1) * generator.standard_normal((m, d + 1, _DRAWS))
        heights = generator.standard_normal((self._shapes.shape[2], _DRAWS))
        values, data = places.shapes @ heights, data + self._shapes @ heights
        for kernel in self._kernels:
            at_points, at_probes = kernel.drawn(places.coordinates, self._points, generator)
            values += at_points
            data += at_probes * self._slopes
        return values - self(places, self.weights(data))

    def __call__(self, places: Places, weights: Array) -> Array:
        """A column for each function. It works in runs, which stay in the processor's cache."""
        (m, d), points, is_single = self._points.shape, places.coordinates, weights.shape[2] == 1
        found = places.shapes @ np.tensordot(self._shapes, weights / self._slopes, ((0, 1), (0, 1)))
        size = 1 + (100_000 if is_single else 500_000 // d) // m
        for start in range(0, len(points), size):
            run = slice(start, start + size)
            if is_single:
                for kernel in self._kernels:
                    found[run, 0] += kernel.predict(points[run], self._points, weights[:, :, 0])
                continue
            cross = np.zeros((d + 1, len(found[run]), m))
            for kernel in self._kernels:
                kernel.add_to_cross(cross, points[run], self._points)
            found[run] += sum(map(np.matmul, cross, weights.transpose(1, 0, 2)))
        return found
