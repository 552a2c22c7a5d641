"""The predictive distribution of new responses: a mixture over nodes, then over models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, ndtr, ndtri, softmax

from .._linalg.arrays import Array
from .._model.likelihoods import Categorical, Likelihood
from .posterior import Posterior
from .prediction import Predictor, Request, features_of
from .quantiles import continuous_quantile, guided_quantile, integer_quantile


@dataclass(frozen=True)
class Components:
    """Normal linear predictors. Each array has a row for each node.

    The likelihood is bound to a column of the nodes' values, and a row of exposures.
    """

    likelihood: Likelihood
    weights: Array
    central: Array  # the weights for means and sds
    mean: Array
    variance: Array
    noise: Array | float = 0.0  # the part of the variance that an expected response averages over

    def take(self, rows: NDArray[np.intp]) -> "Components":
        def cut(values: Array | float) -> Any:
            return np.asarray(values)[..., rows] if np.ndim(values) else values

        arrays = self.weights, self.central, self.mean, self.variance, self.noise
        return Components(self.likelihood.take(rows), *map(cut, arrays))

    def at_node(self, node: int) -> Likelihood:
        values = {name: column[node, 0] for name, column in self.likelihood.values.items()}
        return replace(self.likelihood, values=values)

    def split(self) -> tuple[Array, Array]:
        """The sd of the predictor without its noise, and the variance of that noise."""
        sd = np.sqrt(np.maximum(self.variance - self.noise, 1e-300))
        return sd, self.noise + 0 * self.mean + 1e-300

    def merged(self) -> "Components":
        """One node with the moments of them all."""
        mean = (self.weights * self.mean).sum(axis=0, keepdims=True)
        variance = (self.weights * (self.variance + (self.mean - mean) ** 2)).sum(axis=0)
        heaviest, ones = int(np.argmax(self.weights[:, 0])), np.ones_like(mean)
        return Components(self.at_node(heaviest), ones, ones, mean, variance[None])

    def count_exploded(self, with_sd: bool) -> int:
        """The rows whose mean a far tail of the predictor raises tenfold; or sd, a hundredfold."""
        if not self.likelihood.exponential:
            return 0
        typical = (self.central * self.mean).sum(axis=0)
        spread = (1.0 if with_sd else 0.5) * self.variance
        power = 1 + with_sd
        log_norm = logsumexp(power * (self.mean + spread), b=self.central, axis=0) / power
        return int((log_norm - typical > power * np.log(10)).sum())


def reweighted(weights: Array, log_predictive: Array) -> Array:
    """The weights of the nodes for each row, had its response not been seen."""
    with np.errstate(divide="ignore"):
        return softmax(np.log(weights)[:, None] - log_predictive, axis=0)


def components(
    posterior: Posterior,
    requests: Sequence[Request],
    kind: str,
    spread: bool = True,
    of: str = "response",
    n_rows: int | None = None,
) -> Components:
    """Of a table of ``n_rows``. A row that no request has is NaN."""
    nodes, likelihood = posterior.nodes, posterior.model.likelihood
    shape = len(nodes.weights), n_rows or sum(len(request.positions) for request in requests)
    mean, variance, log_predictive = np.full(shape, np.nan), np.ones(shape), np.zeros(shape)
    noise = np.zeros(shape) if of == "mean" else 0.0
    for request in requests:
        for at in Predictor(posterior, request, kind, spread or not likelihood.linear, of):
            cells = at.node, request.positions
            mean[cells], variance[cells] = at.mean, at.variance
            log_predictive[cells] = at.log_predictive
            if isinstance(noise, np.ndarray):
                noise[cells] = at.scale * at.latent.noise
    weights = central = reweighted(nodes.weights, log_predictive)
    if not np.array_equal(nodes.weights, nodes.central):
        central = reweighted(nodes.central, log_predictive)
        # The cut is of the full posterior's tails, where a leave-one-out one can have its mass.
        if not likelihood.exponential:
            central = np.where(log_predictive.any(axis=0), weights, central)
    values = {name: at_nodes[:, None] for name, at_nodes in posterior.node_values.items()}
    bound = likelihood.on(values, features_of(requests, shape[1]))
    return Components(bound, weights, central, mean, variance, noise)


@dataclass(frozen=True)
class Forecast:
    """Of some rows: a part for each model, with that model's probability."""

    parts: Sequence[Components]
    probabilities: Sequence[float] = (1.0,)

    def _mixed(self, values: list[Array]) -> Array:
        return np.asarray(self.probabilities) @ np.array(values)

    def mean(self) -> Array:
        means = (p.central * p.likelihood.response_mean(p.mean, p.variance) for p in self.parts)
        return self._mixed([mean.sum(axis=0) for mean in means])

    def of_labels(self) -> Array:
        """A column for each label's probability, computed for itself so that none rounds to 0."""
        total = 0.0
        for share, p in zip(self.probabilities, self.parts, strict=True):
            assert isinstance(p.likelihood, Categorical)
            labels = range(p.likelihood.n_labels)
            by_label = (p.central * p.likelihood.probability(k, p.mean, p.variance) for k in labels)
            total = total + share * np.column_stack([part.sum(axis=0) for part in by_label])
        return total / np.sum(total, axis=1, keepdims=True)

    def sd(self) -> Array:
        centre, variances = self.mean(), []
        for p in self.parts:
            between = (p.likelihood.response_mean(p.mean, p.variance) - centre) ** 2
            within = p.likelihood.response_variance(p.mean, p.variance)
            variances.append((p.central * (between + within)).sum(axis=0))
        return np.sqrt(self._mixed(variances))

    def cdf(self, y: Array, rows: NDArray[np.intp]) -> Array:
        parts = (part.take(rows) for part in self.parts)
        return self._mixed(
            [(p.weights * p.likelihood.cdf(y, p.mean, p.variance)).sum(axis=0) for p in parts]
        )

    def _cdf_of_mean(self, value: Array, rows: NDArray[np.intp]) -> Array:
        shares = []
        for p in (part.take(rows) for part in self.parts):
            sd, noise = p.split()
            eta = p.likelihood.predictor_for(value, noise, p.mean - 8 * sd, p.mean + 8 * sd)
            shares.append((p.weights * ndtr((eta - p.mean) / sd)).sum(axis=0))
        return self._mixed(shares)

    def quantile_of_mean(self, q: float) -> Array:
        """Of the expected response, which rises with the linear predictor."""
        at_nodes: list[Array] = []
        for p in self.parts:
            sd, noise = p.split()
            at_nodes.extend(p.likelihood.response_mean(p.mean + ndtri(q) * sd, noise))
        low, high = np.min(at_nodes, axis=0), np.max(at_nodes, axis=0)
        return continuous_quantile(self._cdf_of_mean, np.full(len(low), q), low, high)

    def _inverted(self, q: Array, rows: NDArray[np.intp]) -> Array:
        some = replace(self, parts=[part.take(rows) for part in self.parts])
        ends = [p.likelihood.bracket(q, p.mean, p.variance) for p in some.parts]
        low = np.min([end[0].min(axis=0) for end in ends], axis=0)
        high = np.max([end[1].max(axis=0) for end in ends], axis=0)
        invert = integer_quantile if self.parts[0].likelihood.discrete else continuous_quantile
        return invert(some.cdf, q, low, high)

    def quantile(self, q: Array | float) -> Array:
        """``q`` is one level for all the rows, or one for each."""
        likelihood, rows = self.parts[0].likelihood, np.arange(self.parts[0].mean.shape[1])
        levels = np.full(len(rows), q)
        if likelihood.discrete or likelihood.noiseless:
            return self._inverted(levels, rows)
        # Each node's distribution function is a quadrature, so one node stands in for them.
        merged = replace(self, parts=[part.merged() for part in self.parts])
        return guided_quantile(self.cdf, merged.cdf, merged._inverted, self._inverted, levels)

    def log_density(self, y: Array, rows: NDArray[np.intp]) -> Array:
        ones, terms = np.ones(len(rows)), []
        for probability, part in zip(self.probabilities, self.parts, strict=True):
            p = part.take(rows)
            nodes = enumerate(zip(p.mean, p.variance, strict=True))
            densities = [p.at_node(k).log_predictive(y, ones, *node) for k, node in nodes]
            terms.append(logsumexp(densities, b=probability * p.weights, axis=0))
        return logsumexp(terms, axis=0)
