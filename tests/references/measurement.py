"""A sampler of the lag model whose covariate is measured with error, or missing.

It draws the true values and the coefficients in turn, as a textbook would, with dense matrices.
"""

import numpy as np
from scipy import linalg


def _normal(precision, linear, rng):
    root = linalg.cholesky(precision)
    return linalg.solve_triangular(
        root, linalg.solve_triangular(root, linear, trans="T") + rng.normal(size=len(linear))
    )


def _on_grid(grid, log_density, rng):
    return grid[np.argmax(log_density + rng.gumbel(size=len(grid)))]


def sample(W, y, measured, sd, exact, coef_variance, count, seed=0):
    """Draws of the intercept, both slopes, rho, sigma2, the covariate's lambda and sigma2; and of
    the true values. Each sd is exponential, with the sd of its variable as its mean."""
    rng, n, eye = np.random.default_rng(seed), len(y), np.eye(len(y))
    seen, level, spread = ~np.isnan(measured), np.nanmean(measured), np.nanstd(measured)
    Z = np.column_stack([np.ones(n), (exact - exact.mean()) / exact.std()])
    grid, shares = np.linspace(-0.999, 0.999, 1000), np.geomspace(0.01, 3, 1000)
    jacobian = np.log(1 - grid[:, None] * np.linalg.eigvals(W)).sum(axis=1).real

    def correlation_and_variance(own, lagged, variance, scale):
        squares = own @ own - 2 * grid * (own @ lagged) + grid**2 * (lagged @ lagged)
        value = _on_grid(grid, jacobian - squares / (2 * variance), rng)
        sds, total = scale * shares, np.sum((own - value * lagged) ** 2)
        return value, _on_grid(sds, (1 - n) * np.log(sds) - total / (2 * sds**2) - shares, rng) ** 2

    x, rho, lam, sigma2, tau2 = np.where(seen, measured, level), 0.0, 0.0, y.var(), spread**2
    draws, values = [], []
    for _ in range(count):
        X, B = np.column_stack([np.ones(n), x, exact]), eye - lam * W
        filtered, Q = y - rho * W @ y, B.T @ B / tau2
        beta = _normal(X.T @ X / sigma2 + np.eye(3) / coef_variance, X.T @ filtered / sigma2, rng)
        alpha = _normal(Z.T @ Q @ Z + np.eye(2) / (2.5 * spread) ** 2, Z.T @ Q @ (x - level), rng)
        rest, centre = filtered - beta[0] - beta[2] * exact, level + Z @ alpha
        x = _normal(
            Q + np.diag(beta[1] ** 2 / sigma2 + seen / sd**2),
            Q @ centre + beta[1] * rest / sigma2 + np.nan_to_num(measured) / sd**2,
            rng,
        )
        residual = y - beta[0] - beta[1] * x - beta[2] * exact
        rho, sigma2 = correlation_and_variance(residual, W @ y, sigma2, y.std())
        lam, tau2 = correlation_and_variance(x - centre, W @ (x - centre), tau2, spread)
        draws.append([*beta, rho, sigma2, lam, tau2])
        values.append(x)
    return np.array(draws[count // 20 :]), np.array(values[count // 20 :])
