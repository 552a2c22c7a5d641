"""The predictive distribution of new responses: a mixture over nodes, then over models."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from .._linalg.arrays import Array
from .._model.likelihoods import Gaussian, Likelihood
from .posterior import Posterior
from .prediction import Predictor, Request
from .quantiles import continuous_quantile, integer_quantile


@dataclass(frozen=True)
class Components:
    """Normal linear predictors. Each array has a row for each node."""

    likelihood: Likelihood
    weights: Array
    central: Array  # the weights for means and sds
    mean: Array
    variance: Array

    def count_exploded(self, with_sd: bool) -> int:
        """The rows whose mean, or sd, is set by a far tail of the linear predictor."""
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
    posterior: Posterior, requests: Sequence[Request], kind: str, spread: bool = True
) -> Components:
    nodes, likelihood = posterior.nodes, posterior.model.likelihood
    shape = len(nodes.weights), sum(len(request.positions) for request in requests)
    mean, variance, log_predictive = np.empty(shape), np.empty(shape), np.empty(shape)
    spread = spread or type(likelihood) is not Gaussian
    for request in requests:
        for at in Predictor(posterior, request, kind, spread):
            cells = at.node, request.positions
            mean[cells], variance[cells], log_predictive[cells] = (
                at.mean,
                at.variance,
                at.log_predictive,
            )
    weights = central = reweighted(nodes.weights, log_predictive)
    if not np.array_equal(nodes.weights, nodes.central):
        central = reweighted(nodes.central, log_predictive)
        # The cut is of the full posterior's tails, where a leave-one-out one can have its mass.
        if not likelihood.exponential:
            central = np.where(log_predictive.any(axis=0), weights, central)
    return Components(likelihood, weights, central, mean, variance)


@dataclass(frozen=True)
class Forecast:
    parts: Sequence[Components]
    probabilities: Sequence[float] = (1.0,)

    def _mixed(self, values: list[Array]) -> Array:
        return np.asarray(self.probabilities) @ np.array(values)

    def mean(self, sign: float = 1.0) -> Array:
        """With a negative sign: for a binary response, the probability of 0."""
        return self._mixed(
            [
                (p.central * p.likelihood.response_mean(sign * p.mean, p.variance)).sum(axis=0)
                for p in self.parts
            ]
        )

    def sd(self) -> Array:
        centre, variances = self.mean(), []
        for p in self.parts:
            between = (p.likelihood.response_mean(p.mean, p.variance) - centre) ** 2
            within = p.likelihood.response_variance(p.mean, p.variance)
            variances.append((p.central * (between + within)).sum(axis=0))
        return np.sqrt(self._mixed(variances))

    def cdf(self, y: Array, rows: NDArray[np.intp]) -> Array:
        return self._mixed(
            [
                (
                    p.weights[:, rows] * p.likelihood.cdf(y, p.mean[:, rows], p.variance[:, rows])
                ).sum(axis=0)
                for p in self.parts
            ]
        )

    def quantile(self, q: float) -> Array:
        ends = [p.likelihood.bracket(q, p.mean, p.variance) for p in self.parts]
        low = np.min([end[0].min(axis=0) for end in ends], axis=0)
        high = np.max([end[1].max(axis=0) for end in ends], axis=0)
        invert = integer_quantile if self.parts[0].likelihood.discrete else continuous_quantile
        return invert(self.cdf, np.full(len(low), q), low, high)

    def log_density(self, y: Array, rows: NDArray[np.intp]) -> Array:
        ones, terms = np.ones(len(rows)), []
        for probability, p in zip(self.probabilities, self.parts, strict=True):
            nodes = zip(p.mean[:, rows], p.variance[:, rows], strict=True)
            densities = [p.likelihood.log_predictive(y, ones, *node) for node in nodes]
            terms.append(logsumexp(densities, b=probability * p.weights[:, rows], axis=0))
        return logsumexp(terms, axis=0)
