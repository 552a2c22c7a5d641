"""The product of two independent responses: whether y is positive, and its amount if so."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from .._linalg.arrays import Array
from .changes import NO_CHANGE, Change
from .forecast import Forecast
from .impact_parts import ImpactParts
from .node_draws import NodeDraws, kinds
from .posterior import Posterior

# The normal scores at which each factor's quantiles are known. They are interpolated between.
_SCORES = np.linspace(-3.6, 3.6, 13)
# The draws of impacts: as many as fit in this many values, between these limits.
_VALUES, _DRAWS = 1e7, (200, 4000)


@dataclass(frozen=True, kw_only=True)
class HurdleForecast(Forecast):
    """Its ``parts`` are the amount's."""

    presence: Forecast

    @cached_property
    def _amount(self) -> Forecast:
        return Forecast(self.parts, self.probabilities)

    @cached_property
    def _chances(self) -> Array:
        """Of a zero, and of an amount."""
        return self.presence.of_labels().T

    def mean(self) -> Array:
        return self._chances[1] * self._amount.mean()

    def sd(self) -> Array:
        zero, positive = self._chances
        return np.sqrt(positive * (self._amount.sd() ** 2 + zero * self._amount.mean() ** 2))

    def cdf(self, y: Array, rows: NDArray[np.intp]) -> Array:
        zero, positive = self._chances[:, rows]
        return zero * (y >= 0) + positive * self._amount.cdf(y, rows)

    def quantile(self, q: Array | float) -> Array:
        (zero, positive), rows = self._chances, np.arange(self._chances.shape[1])
        # A Gaussian amount can be negative.
        below = positive * self._amount.cdf(np.zeros(len(rows)), rows)
        is_zero = (q >= below) & (q <= below + zero)
        level = np.where(is_zero, 0.5, (q - zero * (q > below)) / np.maximum(positive, 1e-300))
        return np.where(is_zero, 0.0, self._amount.quantile(np.clip(level, 1e-12, 1 - 1e-12)))

    @cached_property
    def _tables(self) -> list[Array]:
        factors = self.presence, self._amount
        return [np.array([factor.quantile_of_mean(q) for q in ndtr(_SCORES)]) for factor in factors]

    def quantile_of_mean(self, q: float) -> Array:
        """Over quasi-random pairs of the two factors' quantiles."""
        scores, products = ndtri(qmc.Sobol(2, rng=0).random(2048)).T, []
        weights = [
            np.column_stack([np.interp(score, _SCORES, unit) for unit in np.eye(len(_SCORES))])
            for score in scores
        ]
        for start in range(0, self._tables[0].shape[1], 1000):
            product = np.ones(1)
            for weight, table in zip(weights, self._tables, strict=True):
                some = table[:, start : start + 1000]
                is_positive = (some > 0).all(axis=0)
                values = weight @ np.log(some, out=some.copy(), where=is_positive)
                product = product * np.exp(values, out=values, where=is_positive)
            products.append(np.quantile(product, q, axis=0, method="hazen"))
        return np.concatenate(products)

    def log_density(self, y: Array, rows: NDArray[np.intp]) -> Array:
        result, some = self.presence.log_density(1.0 * (y != 0), rows), y != 0
        if some.any():
            result[some] += self._amount.log_density(y[some], rows[some])
        return result


def _draws(posterior: Posterior, count: int) -> list[NodeDraws]:
    ends = np.round(count * np.cumsum(posterior.nodes.central)).astype(int)
    return list(ImpactParts(posterior, False, None).at_nodes(np.diff(ends, prepend=0)))


def _ends(nodes: list[NodeDraws], change: Change) -> Array:
    return np.concatenate([at.ends(change) for at in nodes], axis=2)


def product_impacts(
    first: Posterior, second: Posterior, changes: list[tuple[Change, Change]]
) -> tuple[Array, Array]:
    """Draws of the average impacts on the product of two responses, and each region's means.

    Their shapes are (kinds, draws, changes) and (regions, kinds, changes). Each change is a pair,
    with one for each factor's covariates. Derivatives follow the product rule.
    """
    count = int(np.clip(_VALUES / first.model.n, *_DRAWS))
    both = _draws(first, count), _draws(second, count)
    pairing = np.random.default_rng(0).permutation(count)
    levels = [_ends(nodes, NO_CHANGE)[0, 0] for nodes in both]
    weighted = []
    for nodes, other in zip(
        both, (levels[1][pairing], levels[0][np.argsort(pairing)]), strict=True
    ):
        factors = np.split(other, np.cumsum([len(at.z) for at in nodes])[:-1])
        weighted.append([at.times(factor) for at, factor in zip(nodes, factors, strict=True)])
    draws, means = (np.zeros((3, size, len(changes))) for size in (count, first.model.n))
    for k, pair in enumerate(changes):
        if any(change.start is not None for change in pair):
            before, after = _ends(both[0], pair[0]) * _ends(both[1], pair[1])[:, :, pairing]
            impacts = kinds(*(after - before))
            draws[..., k], means[..., k] = impacts.mean(axis=2), impacts.mean(axis=1)
            continue
        for nodes, change, order in zip(weighted, pair, (np.arange(count), pairing), strict=True):
            draws[..., k] += np.hstack([at.averages(change) for at in nodes])[:, order]
            means[..., k] += sum(at.per_region(change) * len(at.z) for at in nodes) / count
    return draws, means.transpose(1, 0, 2)
