"""The calibration of ordered labels, heteroskedastic errors and BYM2.

Run: python -m benchmarks.calibration --only variances
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

import sklearn_spatial_bayes as ssb

from .pages import markdown

N, COEF_SD = 80, 0.6
CORRELATION, PRECISION = stats.uniform(-0.5, 1.3), stats.gamma(6, scale=0.5)
Simulated = tuple[Any, Any, dict[str, float]]  # an estimator, y, and the true values


def _lagged(graph: Any, rho: float, side: Any) -> Any:
    return np.linalg.solve(np.eye(N) - rho * graph / 4, side)


def ordered(X: Any, beta: Any, graph: Any, rng: np.random.Generator) -> Simulated:
    """Four labels. The cuts have their default priors, so most draws leave a label unused."""
    rho = CORRELATION.rvs(random_state=rng)
    level = X.mean(axis=0) @ beta[1:] / (1 - rho)
    latent = _lagged(graph, rho, X @ beta[1:] + rng.normal(size=N)) + rng.normal(size=N)
    cuts = level + np.sqrt(2) * np.cumsum([10 * rng.normal(), *rng.lognormal(0, 1.5, 2)])
    y = np.digitize(latent, cuts)
    truth = {"a": beta[1], "b": beta[2], "rho": rho} | {f"cut_{k + 1}": cuts[k] for k in range(3)}
    estimator = ssb.SpatialOrderedProbitINLA(rho_prior=CORRELATION)
    return estimator, y if len(set(y)) == 4 else None, truth


def _linear(beta: Any) -> dict[str, float]:
    return dict(zip(["intercept", "a", "b"], beta, strict=True))


def heteroskedastic(X: Any, beta: Any, graph: Any, rng: np.random.Generator) -> Simulated:
    rho, sigma2 = CORRELATION.rvs(random_state=rng), 1 / PRECISION.rvs(random_state=rng)
    slopes = rng.normal(size=2) / X.std(axis=0)
    e = np.sqrt(sigma2) * np.exp((X - X.mean(axis=0)) @ slopes) * rng.normal(size=N)
    estimator = ssb.SpatialLagINLA(
        heteroskedastic=True, rho_prior=CORRELATION, precision_prior=PRECISION
    )
    truth = {"rho": rho, "sigma2": sigma2, "log_sd_a": slopes[0], "log_sd_b": slopes[1]}
    return estimator, _lagged(graph, rho, beta[0] + X @ beta[1:] + e), _linear(beta) | truth


def bym2(X: Any, beta: Any, graph: Any, rng: np.random.Generator) -> Simulated:
    share, sigma2 = rng.random(), 1 / PRECISION.rvs(random_state=rng)
    links = np.maximum(graph, graph.T)
    values, vectors = np.linalg.eigh(np.diag(links.sum(axis=1)) - links)
    n_parts, part = connected_components(links)
    root = vectors[:, n_parts:] / np.sqrt(values[n_parts:])
    scales = np.exp(np.bincount(part, np.log((root**2).sum(axis=1))) / np.bincount(part))
    spatial = root @ rng.normal(size=N - n_parts) / np.sqrt(scales[part])
    u = np.sqrt(sigma2) * (np.sqrt(share) * spatial + np.sqrt(1 - share) * rng.normal(size=N))
    y = rng.poisson(np.exp(beta[0] + X @ beta[1:] + u))
    estimator = ssb.SpatialPoissonINLA(model="bym2", precision_prior=PRECISION)
    return estimator, y if np.ptp(y) else None, _linear(beta) | {"lambda": share, "sigma2": sigma2}


MODELS = {
    "ordered probit lag, four labels": ordered,
    "heteroskedastic lag, two covariates": heteroskedastic,
    "Poisson BYM2": bym2,
}


def replicate(name: str, seed: int) -> tuple[pd.Series, bool]:
    """Whether each parameter's interval covers it, and whether the fit warned."""
    rng = np.random.default_rng([seed, list(MODELS).index(name)])
    points, X, graph, y = rng.random((N, 2)), rng.normal(size=(N, 2)), np.zeros((N, N)), None
    graph[np.arange(N)[:, None], KDTree(points).query(points, 5)[1][:, 1:]] = 1
    # Choosing on the data keeps posteriors calibrated.
    while y is None:
        estimator, y, truth = MODELS[name](X, COEF_SD * rng.normal(size=3), graph, rng)
    estimator.set_params(weights=graph, coef_precision=COEF_SD**-2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = estimator.fit(pd.DataFrame(X, columns=["a", "b"]), y).summary()
    true = pd.Series(truth)[table.index]
    return (table["2.5%"] <= true) & (true <= table["97.5%"]), bool(caught)


def variances(count: int, n_jobs: int) -> str:
    rows, count = [], count // 2
    for name in MODELS:
        results = Parallel(n_jobs)(delayed(replicate)(name, seed) for seed in range(count))
        hits = 100.0 * pd.DataFrame([own for own, _ in results])
        print(name, hits.mean().round(1).to_dict())
        covered = hits.mean(axis=1)
        figure = f"{covered.mean():.1f} ± {stats.sem(covered):.1f}"
        rows.append([name, figure, str(count), str(sum(warned for _, warned in results))])
    return markdown(["model", "coverage, %", "data sets", "fits with any warning"], rows)
