"""Gaussian models by brute force: the covariance of y at each point of a product grid."""

import itertools
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp, softmax


def standardise(graph):
    sums = graph.sum(axis=1, keepdims=True)
    return graph / np.where(sums > 0, sums, 1)


def uniform_axis(low, high, count=50):
    """Nodes, and the logs of their prior weights."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, np.log(weights / 2)


def variance_axis(low, high, count=30, precision=None, sigma=None):
    log_variance = np.linspace(np.log(low), np.log(high), count)
    variance, step = np.exp(log_variance), log_variance[1] - log_variance[0]
    if sigma is not None:
        return variance, sigma.logpdf(variance**0.5) + 0.5 * log_variance + np.log(step / 2)
    return variance, precision.logpdf(1 / variance) - log_variance + np.log(step)


def grid(axes):
    for point in itertools.product(*(zip(*axis, strict=True) for axis in axes.values())):
        yield dict(zip(axes, (value for value, _ in point), strict=True)), sum(w for _, w in point)


def simultaneous(design, weights, error_weights=None, sample_weight=None):
    """theta -> the design of the mean, and the covariance, of the combined model."""
    eye = np.eye(len(design))
    error_weights = weights if error_weights is None else error_weights
    noise = eye if sample_weight is None else np.diag(sample_weight**-0.5)

    @lru_cache(2)  # a grid runs through the variances at each pair
    def unscaled(rho, spatial):
        multiplier = np.linalg.inv(eye - rho * weights)
        root = multiplier @ np.linalg.solve(eye - spatial * error_weights, noise)
        return multiplier @ design, root @ root.T

    def pieces(theta):
        mean, covariance = unscaled(theta.get("rho", 0), theta.get("lambda", 0))
        return mean.copy(), theta.get("sigma2", 1) * covariance

    return pieces


def car_covariance(graph, structure, correlation=None):
    adjacency = np.maximum(graph, graph.T)
    adjacency = adjacency / adjacency[adjacency > 0].mean()
    degree = np.where(adjacency.any(axis=1), adjacency.sum(axis=1), 1)
    laplacian = np.diag(degree) - adjacency
    if structure == "leroux":
        return np.linalg.inv((1 - correlation) * np.eye(len(graph)) + correlation * laplacian)
    if structure == "proper":
        return np.linalg.inv(np.diag(degree) - correlation * adjacency)
    covariance = np.linalg.pinv(laplacian, rcond=1e-10, hermitian=True)
    part = connected_components(adjacency)[1]
    for label in set(part):
        block = np.ix_(part == label, part == label)
        covariance[block] /= stats.gmean(np.diag(covariance[block]))
    return covariance


def walk_covariance(knots, order):
    """Of a random walk at its knots, less its null space, at a geometric mean variance of 1."""
    m, gaps = len(knots), np.diff(knots)
    precision = np.zeros((m, m))
    for i in range(m - order):
        if order == 1:
            row, variance = np.array([-1, 1]), gaps[i]
        else:
            row = np.array([1 / gaps[i], -1 / gaps[i] - 1 / gaps[i + 1], 1 / gaps[i + 1]])
            variance = (gaps[i] + gaps[i + 1]) / 2
        precision[i : i + order + 1, i : i + order + 1] += np.outer(row, row) / variance
    values, vectors = np.linalg.eigh(precision)
    covariance = vectors[:, order:] / values[order:] @ vectors[:, order:].T
    return covariance / stats.gmean(np.diag(covariance))


def moments(weights, means, variances=0.0):
    weights = np.reshape(weights, np.shape(weights) + (1,) * (np.ndim(means) - np.ndim(weights)))
    mean = (weights * means).sum(axis=0)
    return mean, np.sqrt((weights * (variances + (means - mean) ** 2)).sum(axis=0))


def quantile(weights, means, variances, q):
    def excess(x):
        return weights @ stats.norm.cdf(x, means, np.sqrt(variances)) - q

    return brentq(excess, -1e7, 1e7, xtol=1e-12)


class Dense:
    """y ~ N(design beta, covariance), with beta ~ N(0, prior_covariance)."""

    def __init__(self, y, pieces, prior_covariance, axes):
        self.y, self.pieces, self.prior = y, pieces, prior_covariance
        self.seen = ~np.isnan(y)
        thetas, logs = zip(*((t, w + self._log_density(t)) for t, w in grid(axes)), strict=True)
        self.log_marginal_likelihood = logsumexp(logs)
        kept = np.flatnonzero(softmax(logs) > 1e-12)
        self.thetas, self.weights = pd.DataFrame(thetas).iloc[kept], softmax(np.array(logs)[kept])
        self.nodes = [thetas[k] for k in kept]
        self.beta_mean, self.beta_covariance = map(
            np.array, zip(*map(self._beta, self.nodes), strict=True)
        )

    def _joint(self, theta):
        design, covariance = self.pieces(theta)
        return design @ self.prior @ design.T + covariance

    def _log_density(self, theta):
        y, joint = self.y[self.seen], self._joint(theta)[self.seen][:, self.seen]
        return -0.5 * (np.linalg.slogdet(2 * np.pi * joint)[1] + y @ np.linalg.solve(joint, y))

    def _observed(self, theta):
        design, covariance = self.pieces(theta)
        return design[self.seen], np.linalg.inv(covariance[self.seen][:, self.seen])

    def _beta(self, theta):
        design, precision = self._observed(theta)
        covariance = np.linalg.inv(design.T @ precision @ design + np.linalg.inv(self.prior))
        return covariance @ design.T @ precision @ self.y[self.seen], covariance

    def parameters(self, names):
        variances = np.einsum("jii->ji", self.beta_covariance)
        rows = np.column_stack(moments(self.weights, self.beta_mean, variances))[: len(names)]
        hyper = np.column_stack(moments(self.weights, self.thetas.to_numpy()))
        return pd.DataFrame(np.vstack([rows, hyper]), [*names, *self.thetas], ["mean", "sd"])

    def latent(self, cross, own):
        """Of a zero-mean vector with covariances ``cross(theta)`` with y and ``own(theta)``."""
        means, variances = [], []
        for theta in self.nodes:
            reach = cross(theta)[:, self.seen]
            gain = reach @ np.linalg.inv(self._joint(theta)[self.seen][:, self.seen])
            means.append(gain @ self.y[self.seen])
            variances.append(np.diag(own(theta) - gain @ reach.T))
        return np.array(means), np.array(variances)

    def conditional(self):
        """Each region given all the other responses: weights, means and variances."""
        means, variances, logs = np.zeros((3, len(self.nodes), len(self.y)))
        for j, joint in enumerate(map(self._joint, self.nodes)):
            reach = joint[:, self.seen]
            precision = np.linalg.inv(reach[self.seen])
            means[j] = reach @ (precision @ self.y[self.seen])
            variances[j] = np.diag(joint) - (reach @ precision * reach).sum(axis=1)
            miss = precision @ self.y[self.seen] / np.diag(precision)
            means[j, self.seen], variances[j, self.seen] = (
                self.y[self.seen] - miss,
                1 / np.diag(precision),
            )
            logs[j, self.seen] = -0.5 * (
                miss**2 * np.diag(precision) - np.log(np.diag(precision) / 2 / np.pi)
            )
        self.cpo = np.exp(-logsumexp(-logs, b=self.weights[:, None], axis=0))[self.seen]
        return softmax(np.log(self.weights)[:, None] - logs, axis=0), means, variances

    def given_parameters(self, function):
        """Mean and sd of a + b beta + noise, where function(theta) gives a, b, Var(noise)."""
        means, variances = [], []
        for theta, mean, covariance in zip(
            self.nodes, self.beta_mean, self.beta_covariance, strict=True
        ):
            a, b, noise = function(theta)
            means.append(a + b @ mean)
            variances.append(noise + np.diag(b @ covariance @ b.T))
        return np.array(means), np.array(variances)

    def dic(self):
        def deviance(theta, mean, covariance):
            design, precision = self._observed(theta)
            residual = self.y[self.seen] - design @ mean
            spread = np.trace(design.T @ precision @ design @ covariance)
            return (
                residual @ precision @ residual
                + spread
                - np.linalg.slogdet(precision / 2 / np.pi)[1]
            )

        mean = self.weights @ list(map(deviance, self.nodes, self.beta_mean, self.beta_covariance))
        theta = dict(zip(self.thetas, self.weights @ self.thetas.to_numpy(), strict=True))
        return 2 * mean - deviance(theta, self.weights @ self.beta_mean, 0 * self.prior)

    def waic(self):
        z, w = np.polynomial.hermite_e.hermegauss(30)
        logs = []
        for theta, mean, covariance in zip(
            self.nodes, self.beta_mean, self.beta_covariance, strict=True
        ):
            design, precision = self._observed(theta)
            scale = np.diag(precision)
            slopes = precision @ design / scale[:, None]
            miss = precision @ self.y[self.seen] / scale - slopes @ mean
            miss = miss + z[:, None] * np.sqrt(np.diag(slopes @ covariance @ slopes.T))
            logs.append(0.5 * (np.log(scale / 2 / np.pi) - scale * miss**2))
        logs, weights = np.concatenate(logs), np.outer(self.weights, w / w.sum()).ravel()
        return (
            -2
            * (logsumexp(logs, b=weights[:, None], axis=0) - moments(weights, logs)[1] ** 2).sum()
        )
