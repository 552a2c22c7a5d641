"""A Gaussian process over the hyperparameters, fitted to values and gradients at the probes.

So each probe counts d + 1 times. The process is a sum of smooth kernels, which return to zero far
from every probe, and of some known *shapes* with standard normal weights.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._linalg.arrays import Array
from .kernels import DRAWS, Kernels, whitening


class Places(NamedTuple):
    """Points, as a process sees them."""

    coordinates: Array
    shapes: Array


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
        kernels: Kernels,
        known: Places,
        slopes: Array,
        covariance: Array,
        noise: Array,
        misses: Array | None = None,
        looseness: Array | None = None,
    ) -> None:
        """``covariance`` is that of the posterior, and ``noise`` is an sd.

        Gradients are observed on scales against which the coordinates have these ``slopes``.
        ``known.shapes`` has the axes of data, and its gradients are on those scales.
        The process is made as rough as one function's ``misses`` call for. Each derivative may be
        off by a smooth function, whose size beside it is its ``looseness``.
        """
        self._points, self._shapes = points, shapes = known
        m, d = points.shape
        grams = np.zeros((2, m, d + 1, m, d + 1))
        for gram, group in zip(grams, kernels, strict=True):
            for kernel in group:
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
        fine = [replace(k, variance=levels[0] * k.variance) for k in kernels.fine]
        self._kernels = kernels.broad + fine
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
        data = self._noise.reshape(m, d + 1, 1) * generator.standard_normal((m, d + 1, DRAWS))
        heights = generator.standard_normal((self._shapes.shape[2], DRAWS))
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
