"""The ordered probit: y is the number of cuts that lie below eta + noise.

The first cut is a coefficient, which the predictor has had taken from it. So here it is zero,
and the parameters are the gaps between the cuts.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any, Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from .._linalg.arrays import Array
from .._model.hyperparameters import Derived, Range, Reported, Values
from .._model.likelihoods import Categorical, Scales, Sites
from .._model.likelihoods.probit import normal_density
from .._storage.kinds import stored

# The sd of the noise and a field of variance 1 together.
_SPREAD = np.sqrt(2.0)
# Stands for an infinite cut, in sds.
_FAR = 1e6


def _interval(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """log P(low < z < high); and in a shift of z, its derivative and minus its second."""
    sign = np.where(low + high > 0, -1.0, 1.0)  # mirrored into the lower tail, which is precise
    a, b = np.minimum(sign * low, sign * high), np.maximum(sign * low, sign * high)
    top = log_ndtr(b)
    log_mass = top + np.log(-np.expm1(np.minimum(log_ndtr(a) - top, -1e-300)))
    at_a, at_b = (np.exp(-0.5 * z**2 - log_mass) / np.sqrt(2 * np.pi) for z in (a, b))
    slope = at_a - at_b
    return log_mass, sign * slope, np.clip(slope**2 + b * at_b - a * at_a, 0.0, 1.0)


@stored("ordered")
@dataclass(frozen=True)
class OrderedLikelihood(Categorical):
    anchor = "cut_1"

    @property
    def n_labels(self) -> int:
        return len(self.parameters) + 2

    def suited_to(self, y: Array) -> Self:
        counts = np.bincount(y[~np.isnan(y)].astype(np.intp))
        gaps = np.diff(_SPREAD * ndtri(np.cumsum(counts)[:-1] / counts.sum()))
        # Log-normal, around the gap that would spread the cuts over four sds.
        unit, median = 5.0, 4 * _SPREAD / len(counts)
        parameters = tuple(
            Range(
                f"cut_{k + 2} - cut_{k + 1}", unit, np.log(median / unit), 1.5, np.log(gap / unit)
            )
            for k, gap in enumerate(gaps.tolist())
        )
        return replace(self, parameters=parameters)

    def _cuts(self, values: Values) -> list[Any]:
        return list(accumulate((values[p.name] for p in self.parameters), initial=0.0))

    def _cut(self, k: int, values: Values) -> Any:
        return self._cuts(values)[k]

    @property
    def reported(self) -> tuple[Reported, ...]:
        cuts = range(self.n_labels - 1)
        return tuple(Derived(f"cut_{k + 1}", partial(self._cut, k), self.anchor) for k in cuts)

    def _ends(self, y: Array) -> tuple[Array, Array]:
        """The cuts on either side of each label."""
        low, high = np.array(-_FAR), np.array(_FAR)
        for k, cut in enumerate(self._cuts(self.values)):
            low, high = np.where(y == k + 1, cut, low), np.where(y == k, cut, high)
        return low, high

    def _given(self, y: Array, mean: Array, total: Any) -> tuple[Array, Array, Array]:
        low, high = self._ends(y)
        return _interval((low - mean) / np.sqrt(total), (high - mean) / np.sqrt(total))

    def log_density(self, y: Array, eta: Array) -> Array:
        return self._given(y, eta, 1.0)[0]

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        return self._given(y, eta, 1.0)[1:]

    def tilted(self, y: Array, power: Array, mean: Array, variance: Array) -> tuple[Array, Sites]:
        if np.any(power != 1):
            return super().tilted(y, power, mean, variance)
        total = variance + 1
        log_mass, slope, bend = self._given(y, mean, total)
        left = total - variance * bend
        return log_mass, Sites(bend / left, (slope * np.sqrt(total) + mean * bend) / left)

    def open_side(self, y: Array) -> Array:
        return 1.0 * (y == self.n_labels - 1) - (y == 0)

    def guess(self, y: Array) -> Array:
        low, high = self._ends(y)
        return np.where(y == 0, high - 0.5, np.where(high == _FAR, low + 0.5, (low + high) / 2))

    def scales(self, y: Array) -> Scales:
        return Scales(0.0, _SPREAD, 2.5 * _SPREAD)

    def _scores(self, mean: Array, variance: Array) -> Iterator[Array]:
        """How far each cut lies below the mean, in sds."""
        return ((mean - cut) / np.sqrt(variance + 1) for cut in self._cuts(self.values))

    def probability(self, label: int, mean: Array, variance: Array) -> Array:
        return np.exp(self._given(np.array(label), mean, variance + 1)[0])

    def probability_slope(self, label: int, mean: Array, variance: Array) -> Array:
        sd = np.sqrt(variance + 1)
        low, high = ((end - mean) / sd for end in self._ends(np.array(label)))
        return (normal_density(low) - normal_density(high)) / sd

    def response_mean(self, mean: Array, variance: Array) -> Array:
        return np.asarray(sum(map(ndtr, self._scores(mean, variance))))

    def response_slope(self, mean: Array, variance: Array) -> Array:
        return sum(map(normal_density, self._scores(mean, variance))) / np.sqrt(variance + 1)

    def response_variance(self, mean: Array, variance: Array) -> Array:
        square = sum((2 * k + 1) * ndtr(z) for k, z in enumerate(self._scores(mean, variance)))
        return np.maximum(square - self.response_mean(mean, variance) ** 2, 0.0)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        return (y >= 0) * ndtr((self._ends(np.floor(y))[1] - mean) / np.sqrt(variance + 1))

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        latent = eta + generator.standard_normal(eta.shape)
        return np.asarray(sum(1.0 * (latent > cut) for cut in self._cuts(self.values)))
