"""Monte Carlo for the non-Gaussian models."""

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import gammaln, log_expit, log_ndtr, logsumexp, softmax

from .gaussian import grid, moments

LOG_LIKELIHOODS = {
    "probit": lambda y, x: log_ndtr((2 * y - 1) * x),
    "logit": lambda y, x: log_expit((2 * y - 1) * x),
    "poisson": lambda y, x: y * x - np.exp(x) - gammaln(y + 1),
    # Censored at 0 from the left; a response above that pins its latent value.
    "tobit": lambda y, x: np.where((x <= 0) | (y > 0), 0.0, -np.inf),
    "step": lambda y, x: np.where((2 * y - 1) * x > 0, 0.0, -np.inf),
}


def gibbs(
    kind,
    y,
    design,
    weights,
    *,
    lag,
    coef_precision,
    precision=None,
    power=None,
    sweeps=500,
    chains=200,
):
    """Metropolis within Gibbs on a lag or an error model, over many chains at once.

    ``precision`` is the shape and rate of a gamma prior; without it sigma2 = 1.
    """
    rng, (n, p) = np.random.default_rng(0), design.shape
    power = np.ones(n) if power is None else power
    known = ~np.isnan(y)
    start = np.log(y + 0.5) if kind == "poisson" else y if kind == "tobit" else 2 * y - 1
    x = np.tile(np.where(known, start, 0.0), (chains, 1))
    moving = np.flatnonzero(~(y > 0)) if kind == "tobit" else range(n)
    rho, tau = np.full(chains, 0.3), np.ones(chains)
    eigenvalues = np.linalg.eigvals(weights)
    lagged_design = weights @ design * (not lag)

    def given(rho):
        """The log density of x given rho and tau, and beta's posterior."""
        response, filtered = (
            x - rho[:, None] * (x @ weights.T),
            design - rho[:, None, None] * lagged_design,
        )
        inner = tau[:, None, None] * filtered.transpose(
            0, 2, 1
        ) @ filtered + coef_precision * np.eye(p)
        side = tau[:, None] * np.einsum("cip,ci->cp", filtered, response)
        mean = np.linalg.solve(inner, side[:, :, None])[:, :, 0]
        density = np.log(np.abs(1 - rho[:, None] * eigenvalues)).sum(axis=1) - 0.5 * (
            np.linalg.slogdet(inner)[1]
            + tau * (response**2).sum(axis=1)
            - (side * mean).sum(axis=1)
        )
        return density, mean, inner, response, filtered

    draws, fields, local = [], [], []
    for sweep in range(sweeps):
        proposal = rho + 0.2 * rng.normal(size=chains)
        proposal = np.where(np.abs(proposal) < 1, proposal, rho)
        rho = np.where(
            np.log(rng.random(chains)) < given(proposal)[0] - given(rho)[0], proposal, rho
        )
        _, mean, inner, response, filtered = given(rho)
        noise = rng.normal(size=(chains, p, 1))
        beta = mean + np.linalg.solve(np.linalg.cholesky(inner).transpose(0, 2, 1), noise)[:, :, 0]
        errors = response - np.einsum("cip,cp->ci", filtered, beta)
        if precision is not None:
            tau = rng.gamma(precision[0] + n / 2, 1 / (precision[1] + (errors**2).sum(axis=1) / 2))
        for i in moving:
            # Propose from the prior given the other regions.
            near = np.flatnonzero(weights[:, i])
            column = -rho[:, None] * weights[near, i]
            own = 1 + (column**2).sum(axis=1)
            centre = x[:, i] - (errors[:, i] + (column * errors[:, near]).sum(axis=1)) / own
            new = centre + rng.normal(size=(3, chains)) / np.sqrt(tau * own)
            options = np.vstack([x[:, i], new])
            logs = power[i] * LOG_LIKELIHOODS[kind](y[i], options) if known[i] else 0 * options
            step = (
                options[np.argmax(logs + rng.gumbel(size=logs.shape), axis=0), np.arange(chains)]
                - x[:, i]
            )
            x[:, i] += step
            errors[:, i] += step
            errors[:, near] += column * step[:, None]
        if sweep >= sweeps // 4:
            draws.append(np.column_stack([beta, rho, 1 / tau]))
            fields.append(x.copy())
            own = 1 + rho[:, None] ** 2 * (weights**2).sum(axis=0)
            local.append(
                [x - (errors - rho[:, None] * (errors @ weights)) / own, 1 / (tau[:, None] * own)]
            )
    centre, variance = np.concatenate(local, axis=1)
    return np.concatenate(draws), np.concatenate(fields), centre, variance


def importance(kind, y, pieces, prior_covariance, axes, names, offset=0.0, count=2000):
    """Importance sampling of the linear predictor at each point of a grid.

    ``kind`` is a name, or a log-likelihood of y, the predictor and the grid's point. Gives the
    log marginal likelihood, and a table of means and sds.
    """
    noise = np.random.default_rng(0).normal(size=(count // 2, len(y)))
    noise = np.vstack([noise, -noise])

    def log_likelihood(eta):
        if callable(kind):
            return kind(y, eta + offset, theta)
        return LOG_LIKELIHOODS[kind](y, eta + offset)

    thetas, logs, means, variances = [], [], [], []
    for theta, log_prior in grid(axes):
        design, covariance = pieces(theta)
        precision = np.linalg.pinv(
            design @ prior_covariance @ design.T + covariance, hermitian=True
        )
        values, vectors = np.linalg.eigh(design @ prior_covariance @ design.T + covariance)
        root = vectors * np.sqrt(np.maximum(values, 0))  # eta = root @ standard normals
        mode = np.zeros(len(y))
        for _ in range(50):
            low, at, high = (log_likelihood(root @ mode + h) for h in (-1e-3, 0, 1e-3))
            hessian = np.eye(len(y)) + root.T * ((2 * at - low - high) / 1e-6) @ root
            step = np.linalg.solve(hessian, root.T @ ((high - low) / 2e-3) - mode)
            mode += step / max(1, np.abs(root @ step).max())
            if np.abs(step).max() < 1e-4:
                break
        factor = np.linalg.cholesky(hessian)
        standard = mode + 1.05 * noise @ np.linalg.inv(factor)
        eta = standard @ root.T
        ratio = log_likelihood(eta).sum(axis=1) + 0.5 * (noise**2 - standard**2).sum(axis=1)
        gain = prior_covariance @ design.T @ precision
        mean, sd = moments(softmax(ratio), eta @ gain.T)
        thetas.append(theta)
        logs.append(
            log_prior + logsumexp(ratio) - np.log(count) - np.log(np.diag(factor) / 1.05).sum()
        )
        means.append(mean)
        variances.append(sd**2 + np.diag(prior_covariance - gain @ design @ prior_covariance))
    weights, thetas = softmax(logs), pd.DataFrame(thetas)
    rows = [np.column_stack(moments(weights, np.array(means), np.array(variances)))]
    rows.append(np.column_stack(moments(weights, thetas.to_numpy())))
    return logsumexp(logs), pd.DataFrame(np.vstack(rows), [*names, *thetas], ["mean", "sd"])


def variance_components(y, design, coef_sds, loadings, means, sweeps=40_000):
    """Gibbs sampling of y = design beta + sum of loadings u_k + e, with exponential sds.

    ``means`` are the prior means of the sds, the noise's last. Gives draws of beta, a grid
    of sds, and each sd's distribution function on it. Those average its exact conditionals,
    which is far more precise in the tails than counting draws.
    """
    rng, whole = np.random.default_rng(0), np.hstack([design, *loadings])
    sizes, p = np.array([own.shape[1] for own in loadings] + [len(y)]), design.shape[1]
    owner, means = np.repeat(np.arange(len(loadings)), sizes[:-1]), np.asarray(means)
    grid = means[:, None] * np.geomspace(1e-4, 30, 400)
    step = np.log(grid[0, 1] / grid[0, 0])
    fixed = -grid / means[:, None] + (1 - sizes[:, None]) * np.log(grid)
    gram, side, sds = whole.T @ whole, whole.T @ y, 0.3 * means
    betas, total = [], np.zeros(grid.shape)
    for sweep in range(sweeps):
        factor = np.linalg.cholesky(
            gram / sds[-1] ** 2 + np.diag(np.r_[coef_sds, sds[owner]] ** -2)
        )
        noise = solve_triangular(factor, side / sds[-1] ** 2, lower=True) + rng.normal(
            size=len(side)
        )
        values = solve_triangular(factor.T, noise)
        residual = y - whole @ values
        squares = np.append(np.bincount(owner, values[p:] ** 2), residual @ residual)
        cdf = np.cumsum(softmax(fixed - squares[:, None] / (2 * grid**2), axis=1), axis=1)
        chosen = (cdf < rng.random((len(sds), 1))).sum(axis=1)
        sds = grid[np.arange(len(sds)), chosen] * np.exp(step * rng.uniform(-0.5, 0.5, len(sds)))
        if sweep >= 500:
            betas.append(values[:p])
            total += cdf
    return np.array(betas), grid * np.exp(step / 2), total / len(betas)
