"""The ordered probit by importance sampling, and by maximum likelihood.

The chance of the labels is that of a rectangle under a dense normal. The simulator of Geweke,
Hajivassiliou and Keane estimates it without bias, so the weights are exact.
"""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import minimize
from scipy.special import logsumexp, ndtr, ndtri, softmax

from .gaussian import moments

SPREAD, CELLS = np.sqrt(2), 200


def _ends(cuts, y):
    far = np.full((len(cuts), 1), np.inf)
    cuts = np.hstack([-far, cuts, far])
    return cuts[:, y], cuts[:, y + 1]


def _log_rectangle(low, high, roots, cell, rng):
    total, noise = np.zeros(len(low)), np.zeros(low.shape)
    for i in range(low.shape[1]):
        past = np.einsum("dj,dj->d", roots[cell, i, :i], noise[:, :i])
        a, b = (ndtr((end[:, i] - past) / roots[cell, i, i]) for end in (low, high))
        total += np.log(np.maximum(b - a, 1e-300))
        noise[:, i] = ndtri(np.clip(a + (b - a) * rng.random(len(a)), 1e-15, 1 - 1e-15))
    return total


def posterior(y, X, pieces, name, interval, count=20_000):
    """The log marginal likelihood, and a table of means and sds, under the default priors.

    ``pieces(value)`` gives the multiplier and the covariance of the field, where the parameter
    ``name`` is uniform on ``interval``. It is rounded to one of ``CELLS`` values.
    """
    rng, seen, p = np.random.default_rng(0), ~np.isnan(y), X.shape[1]
    y, means, sds = y[seen].astype(int), X.mean().to_numpy(), X.std(ddof=0).to_numpy()
    values = interval[0] + np.ptp(interval) * (np.arange(CELLS) + 0.5) / CELLS
    multipliers, covariances = map(np.array, zip(*map(pieces, values), strict=True))
    designs = (multipliers @ (X.to_numpy() - means))[:, seen]
    roots = np.linalg.cholesky(covariances[:, seen][:, :, seen] + np.eye(len(y)))
    # Of the slopes, the first cut at the covariates' means, the logs of the gaps, and a probit.
    gaps = y.max() - 1
    prior = stats.norm(
        np.r_[np.zeros(p + 1), [np.log(4 * SPREAD / (gaps + 2))] * gaps, 0],
        np.r_[2.5 * SPREAD / sds, 10 * SPREAD, [1.5] * gaps, 1],
    )
    centre, shape = np.zeros(p + gaps + 2), 0.6 * np.eye(p + gaps + 2)
    for size in [count // 8] * 4 + [count]:
        proposal = stats.multivariate_t(centre, shape, df=6)
        u = proposal.rvs(size, rng)
        cell = np.minimum(CELLS * ndtr(u[:, -1]), CELLS - 1).astype(int)
        cuts = np.cumsum(np.column_stack([u[:, p], np.exp(u[:, p + 1 : -1])]), axis=1)
        mean = np.einsum("dip,dp->di", designs[cell], u[:, :p])
        low, high = _ends(cuts, y)
        logs = _log_rectangle(low - mean, high - mean, roots, cell, rng)
        logs += prior.logpdf(u).sum(axis=1) - proposal.logpdf(u)
        weights = softmax(logs)
        trust = 1 / (1 + 10 * weights @ weights)
        deviations = u - weights @ u
        shape += trust * (deviations.T * weights @ deviations - shape)
        centre = weights @ u
    assert weights @ weights < 1 / 1500
    cuts += (u[:, :p] @ means * multipliers.sum(axis=2).mean(axis=1)[cell])[:, None]
    table = np.column_stack(moments(weights, np.column_stack([u[:, :p], values[cell], cuts])))
    names = [*X, name, *(f"cut_{k + 1}" for k in range(gaps + 1))]
    return logsumexp(logs) - np.log(count), pd.DataFrame(table, names, ["mean", "sd"])


def maximum_likelihood(log_likelihood, start):
    """The estimate, and the inverse of the observed information."""
    best = minimize(lambda u: -log_likelihood(u), start).x
    steps = 1e-4 * np.eye(len(best))

    def bend(g, h):
        return sum(a * b * log_likelihood(best + a * g + b * h) for a in (-1, 1) for b in (-1, 1))

    return best, np.linalg.inv([[-bend(g, h) / 4e-8 for g in steps] for h in steps])


def regression(y, X):
    """The ordinary ordered probit: estimates and standard errors."""
    p, means = X.shape[1], X.mean().to_numpy()
    centred = X.to_numpy() - means

    def log_likelihood(u):
        low, high = (ndtr(end[0] - centred @ u[:p]) for end in _ends(u[None, p:], y))
        return np.log(np.maximum(high - low, 1e-300)).sum()

    start = np.r_[np.zeros(p), ndtri(np.cumsum(np.bincount(y))[:-1] / len(y))]
    best, covariance = maximum_likelihood(log_likelihood, start)
    raw = np.eye(len(best))
    raw[p:, :p] = means
    table = {"mean": raw @ best, "sd": np.sqrt(np.diag(raw @ covariance @ raw.T))}
    return pd.DataFrame(table, [*X, *(f"cut_{k + 1}" for k in range(y.max()))])
