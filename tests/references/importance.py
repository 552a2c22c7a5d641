"""Many hyperparameters by importance sampling, on the dense covariance of the predictor.

A Student proposal adapts to the hyperparameters. For counts, each draw also takes a linear
predictor from the normal at its conditional mode, so the weights are exact.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import brentq, minimize
from scipy.special import gammaln, logsumexp, ndtr, softmax

LEVELS = np.array([0.025, 0.5, 0.975])
POWER = 0.4  # an sd to this power is roughly normal, even where it piles up at zero


@dataclass
class Problem:
    y: np.ndarray
    pieces: Callable  # theta -> the design of the mean, and the covariance of the rest
    coefficients: list[str]
    coef_sd: float
    sds: dict[str, float]  # for each variance, the mean of the exponential prior of its root
    correlations: dict[str, tuple[float, float]]  # uniform between these
    poisson: bool = False

    def natural(self, u):
        """The hyperparameters, and the log prior density of u."""
        roots, scores = np.split(u, [len(self.sds)])
        low, high = np.reshape(list(self.correlations.values()), (-1, 2)).T
        ratios = roots ** (1 / POWER)
        values = [*(ratios * list(self.sds.values())) ** 2, *(low + (high - low) * ndtr(scores))]
        log_prior = np.sum(np.log(ratios / roots / POWER) - ratios)
        log_prior -= 0.5 * np.sum(scores**2 + np.log(2 * np.pi))
        return dict(zip([*self.sds, *self.correlations], values, strict=True)), log_prior

    def _predictor(self, root, rng):
        """A draw, and its log-likelihood less the log density that it was drawn from."""
        y, eta = self.y, np.log(self.y + 0.5)
        precision = cho_solve((root, True), np.eye(len(y)), check_finite=False)
        for _ in range(4):
            rate = np.exp(eta)
            factor = cho_factor(precision + np.diag(rate), check_finite=False)
            eta = cho_solve(factor, y - rate + rate * eta, check_finite=False)
        noise = np.zeros(len(y)) if rng is None else rng.normal(size=len(y))
        eta = eta + solve_triangular(factor[0], noise, check_finite=False)
        log_drawn = np.sum(np.log(factor[0].diagonal()) - 0.5 * (noise**2 + np.log(2 * np.pi)))
        return eta, np.sum(y * eta - np.exp(eta) - gammaln(y + 1)) - log_drawn

    def evaluate(self, u, rng=None):
        """The log joint density, then the mean and the variance of every parameter."""
        if (u[: len(self.sds)] < 1e-3).any():
            return np.append(-np.inf, np.ones(2 * (len(u) + len(self.coefficients))))
        theta, total = self.natural(u)
        design, covariance = self.pieces(theta)
        design = self.coef_sd * design
        root = np.linalg.cholesky(covariance + design @ design.T + 1e-10 * np.eye(len(design)))
        eta, extra = self._predictor(root, rng) if self.poisson else (self.y, 0.0)
        sides = np.column_stack([eta, design])
        white = solve_triangular(root, sides, lower=True, check_finite=False)
        gram = white.T @ white
        total += extra - 0.5 * (gram[0, 0] + len(eta) * np.log(2 * np.pi))
        total -= np.log(root.diagonal()).sum()
        means = [*(self.coef_sd * gram[0, 1:]), *theta.values()]
        return np.array([total, *means, *(self.coef_sd**2 * (1 - gram.diagonal()[1:])), *0 * u])


def _summary(weights, means, variances):
    sd = np.sqrt(weights @ (variances + (means - weights @ means) ** 2))
    if not variances.any():
        order = np.argsort(means)
        return [*np.interp(LEVELS, np.cumsum(weights[order]), means[order]), sd]

    def excess(x, level):
        return weights @ ndtr((x - means) / np.sqrt(variances)) - level

    ends = weights @ means + np.array([-10, 10]) * sd
    return [*(brentq(excess, *ends, args=level) for level in LEVELS), sd]


def posterior(problem, count, seed=0):
    """Each parameter's quantiles at ``LEVELS`` and sd; the log evidence; the effective size."""
    rng, n_sds = np.random.default_rng(seed), len(problem.sds)
    d = n_sds + len(problem.correlations)
    bounds = [(0.02, 3)] * n_sds + [(-3, 3)] * (d - n_sds)
    mean = minimize(lambda u: -problem.evaluate(u)[0], np.full(d, 0.6), bounds=bounds).x
    steps, top = 0.01 * np.eye(d), problem.evaluate(mean)[0]
    bends = [2 * top - problem.evaluate(mean + h)[0] - problem.evaluate(mean - h)[0] for h in steps]
    covariance = np.diag(1e-4 / np.array(bends))
    for size in [count // 20] * 3 + [count // 8, count]:
        proposal = stats.multivariate_t(mean, 1.1 * covariance, df=4 + d)
        draws = proposal.rvs(size, rng).reshape(size, d)
        rows = np.array([problem.evaluate(u, rng) for u in draws])
        log_weights = rows[:, 0] - proposal.logpdf(draws)
        weights = softmax(log_weights)
        trust = 1 / (1 + 3 * d * (weights @ weights))
        centred = draws - weights @ draws
        covariance += trust * ((centred.T * weights) @ centred - covariance)
        mean = mean + trust * (weights @ draws - mean)
    kept = weights > 0
    means, variances = np.split(rows[kept, 1:].T, 2)
    names = [*problem.coefficients, *problem.sds, *problem.correlations]
    return {
        "log_evidence": logsumexp(log_weights) - np.log(count),
        "effective_size": 1 / (weights @ weights),
        "parameters": {
            name: _summary(weights[kept], *own)
            for name, *own in zip(names, means, variances, strict=True)
        },
    }
