"""Joint posteriors of mixed models, from dense matrices."""

import numpy as np
from scipy import stats
from scipy.special import log_expit, log_ndtr, logsumexp, softmax

LOG_LIKELIHOODS = {
    "probit": lambda y, eta: log_ndtr((2 * y - 1) * eta),
    "logit": lambda y, eta: log_expit((2 * y - 1) * eta),
    "poisson": lambda y, eta: stats.poisson.logpmf(y, np.exp(eta)),
}


def same(first, second=None):
    """1 where two rows are of one group."""
    return 1.0 * np.equal.outer(np.asarray(first), np.asarray(first if second is None else second))


def joint_moments(dense, target):
    """The mean and covariance of a vector, given the responses of a ``gaussian.Dense``.

    ``target(theta)`` gives its design, and given beta its covariances with y and with itself.
    """
    means, second = [], 0.0
    for theta, weight in zip(dense.nodes, dense.weights, strict=True):
        (design, covariance), (own_design, cross, own) = dense.pieces(theta), target(theta)
        joint = (design @ dense.prior @ design.T + covariance)[dense.seen][:, dense.seen]
        reach = (own_design @ dense.prior @ design.T + cross)[:, dense.seen]
        gain = np.linalg.solve(joint, reach.T).T
        means.append(mean := gain @ dense.y[dense.seen])
        left = own_design @ dense.prior @ own_design.T + own - gain @ reach.T
        second = second + weight * (left + np.outer(mean, mean))
    mean = dense.weights @ np.array(means)
    return mean, second - np.outer(mean, mean)


def _laplace(log_likelihood, design, precision):
    centre, step = np.zeros(design.shape[1]), 1e-3
    for _ in range(25):
        below, at, above = (log_likelihood(design @ centre + h) for h in (-step, 0, step))
        hessian = precision + design.T * (2 * at - below - above) / step**2 @ design
        gradient = design.T @ (above - below) / (2 * step) - precision @ centre
        centre = centre + np.clip(np.linalg.solve(hessian, gradient), -1, 1)
    return centre, np.linalg.inv(hessian)


def importance_sample(log_likelihood, design, covariance, points, count, seed=0):
    """Equally weighted draws of u ~ N(0, covariance(theta)), where eta = design u.

    ``points`` are pairs of theta and its log prior weight, and ``log_likelihood(theta, eta)``
    has a term for each row. Also gives the log marginal likelihood.
    """
    rng, draws, logs = np.random.default_rng(seed), [], []
    for theta, log_prior in points:
        prior = covariance(theta)
        centre, shape = _laplace(
            lambda eta, theta=theta: log_likelihood(theta, eta), design, np.linalg.inv(prior)
        )
        proposal = stats.multivariate_t(centre, shape, df=20, seed=rng)
        draws.append(u := proposal.rvs(count))
        log_joint = log_likelihood(theta, u @ design.T).sum(axis=1) + log_prior
        logs.append(log_joint + stats.multivariate_normal(cov=prior).logpdf(u) - proposal.logpdf(u))
    logs = np.concatenate(logs)
    chosen = np.searchsorted(np.cumsum(softmax(logs)), (np.arange(20_000) + 0.5) / 20_000)
    return np.vstack(draws)[chosen], logsumexp(logs) - np.log(count)
