"""Expectation propagation on a dense covariance of the linear predictor, by sums over a grid."""

import numpy as np
from scipy.special import logsumexp


def _tilted(log_likelihood, mean, variance, low, high):
    """The log normaliser, mean and variance of each cavity times its likelihood."""
    centre, sd = mean, np.sqrt(variance)
    steps = (np.arange(1500)[:, None] + 0.5) / 1500
    # The second grid is laid over what the first has found.
    for reach in (12, 14):
        start, stop = np.maximum(centre - reach * sd, low), np.minimum(centre + reach * sd, high)
        eta = start + (stop - start) * steps
        logs = log_likelihood(eta) - 0.5 * (
            (eta - mean) ** 2 / variance + np.log(2 * np.pi * variance)
        )
        weights = np.exp(logs - (total := logsumexp(logs, axis=0)))
        centre = (weights * eta).sum(axis=0)
        spread = (weights * (eta - centre) ** 2).sum(axis=0)
        sd = np.sqrt(spread) + (stop - start) / 1500
    return total + np.log((stop - start) / 1500), centre, spread


def posterior(covariance, exact, log_likelihood, guess, low=-np.inf, high=np.inf):
    """log p(y), and the means of eta. ``exact`` has the known values of eta, and NaN elsewhere.

    The other rows have ``log_likelihood(eta)``, within ``low`` and ``high``, highest near
    ``guess``.
    """
    known, total = ~np.isnan(exact), 0.0
    inner, cross = covariance[np.ix_(known, known)], covariance[np.ix_(~known, known)]
    gain = np.linalg.solve(inner, cross.T).T
    total -= 0.5 * (
        exact[known] @ np.linalg.solve(inner, exact[known])
        + np.linalg.slogdet(2 * np.pi * inner)[1]
    )
    prior_mean, prior = gain @ exact[known], covariance[np.ix_(~known, ~known)] - gain @ cross.T
    means, eye = exact.copy(), np.eye(len(prior))
    if known.all():
        return total, means
    precision, shift = np.ones(len(prior)), guess - prior_mean
    for _ in range(300):
        spread = np.linalg.solve(eye + prior * precision, prior)
        mean, variance = spread @ shift, spread.diagonal()
        cavity = 1 / (1 / variance - precision)
        centre = cavity * (mean / variance - shift)
        logs, first, second = _tilted(log_likelihood, prior_mean + centre, cavity, low, high)
        if (
            np.max(np.abs(first - prior_mean - mean) / variance**0.5)
            + np.ptp(np.append(second / variance, 1))
            < 1e-3
        ):
            break
        precision += 0.5 * (1 / second - 1 / cavity - precision)
        shift += 0.5 * ((first - prior_mean) / second - centre / cavity - shift)
    else:
        raise AssertionError("The reference did not settle.")
    of_sites = 0.5 * (np.log(variance / cavity) + mean**2 / variance - centre**2 / cavity)
    total += (logs - of_sites).sum() + 0.5 * (
        shift @ mean - np.linalg.slogdet(eye + prior * precision)[1]
    )
    means[~known] = prior_mean + mean
    return total, means
