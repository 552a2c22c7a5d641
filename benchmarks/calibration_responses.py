"""The calibration of counts, ordered labels, heteroskedastic errors and BYM2.

Run: python -m benchmarks.calibration --only responses
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning

import sklearn_spatial_bayes as ssb

from .pages import markdown

N, COEF_SD = 80, 0.6
CORRELATION, PRECISION = stats.uniform(-0.5, 1.3), stats.gamma(6, scale=0.5)
PRIORS = {"rho_prior": CORRELATION, "precision_prior": PRECISION}
TRIALS = 1 + np.arange(N) % 20
# An estimator, y (None if it cannot be fitted), and the true values.
Simulated = tuple[Any, Any, dict[str, float]]


def _lagged(graph: Any, rho: float, side: Any) -> Any:
    return np.linalg.solve(np.eye(N) - rho * graph / 4, side)


def _linear(beta: Any) -> dict[str, float]:
    return dict(zip(["intercept", "a", "b"], beta, strict=True))


def _lag_field(
    X: Any, beta: Any, graph: Any, rng: np.random.Generator, sds: Any = 1.0
) -> tuple[Any, dict[str, float]]:
    rho, sigma2 = CORRELATION.rvs(random_state=rng), 1 / PRECISION.rvs(random_state=rng)
    e = np.sqrt(sigma2) * sds * rng.normal(size=N)
    truth = _linear(beta) | {"rho": rho, "sigma2": sigma2}
    return _lagged(graph, rho, beta[0] + X @ beta[1:] + e), truth


def _varied(y: Any) -> Any:
    return y if np.ptp(y) else None


def negative_binomial(X: Any, beta: Any, graph: Any, rng: np.random.Generator) -> Simulated:
    (x, truth), dispersion = _lag_field(X, beta, graph, rng), rng.exponential() ** 2
    y = rng.poisson(np.exp(x) * rng.gamma(1 / dispersion, dispersion, N))
    return ssb.SpatialNegativeBinomialINLA(**PRIORS), _varied(y), truth | {"dispersion": dispersion}


def binomial(X: Any, beta: Any, graph: Any, rng: np.random.Generator) -> Simulated:
    x, truth = _lag_field(X, beta, graph, rng)
    y = rng.binomial(TRIALS, expit(x))
    estimator = ssb.SpatialBinomialINLA(trials="n", **PRIORS)
    return estimator, y if 0 < y.sum() < TRIALS.sum() else None, truth


def suppressed(X: Any, beta: Any, graph: Any, rng: np.random.Generator) -> Simulated:
    x, truth = _lag_field(X, beta, graph, rng)
    y = np.maximum(rng.poisson(np.exp(x)), 2)
    return ssb.SpatialPoissonINLA(left=2, **PRIORS), _varied(y), truth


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


def heteroskedastic(X: Any, beta: Any, graph: Any, rng: np.random.Generator) -> Simulated:
    slopes = rng.normal(size=2) / X.std(axis=0)
    y, truth = _lag_field(X, beta, graph, rng, np.exp((X - X.mean(axis=0)) @ slopes))
    truth |= {"log_sd_a": slopes[0], "log_sd_b": slopes[1]}
    return ssb.SpatialLagINLA(heteroskedastic=True, **PRIORS), y, truth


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
    return estimator, _varied(y), _linear(beta) | {"lambda": share, "sigma2": sigma2}


MODELS = {
    "negative binomial lag": negative_binomial,
    "binomial lag, 1 to 20 trials": binomial,
    "Poisson lag, counts up to 2 suppressed": suppressed,
    "ordered probit lag, four labels": ordered,
    "heteroskedastic lag, two covariates": heteroskedastic,
    "Poisson BYM2": bym2,
}


def replicate(name: str, seed: int) -> tuple[pd.Series, bool]:
    """Whether each parameter's interval covers it, and whether the fit converged."""
    rng = np.random.default_rng([seed, list(MODELS).index(name)])
    points, X, graph, y = rng.random((N, 2)), rng.normal(size=(N, 2)), np.zeros((N, N)), None
    graph[np.arange(N)[:, None], KDTree(points).query(points, 5)[1][:, 1:]] = 1
    # Choosing on the data keeps posteriors calibrated.
    while y is None:
        estimator, y, truth = MODELS[name](X, COEF_SD * rng.normal(size=3), graph, rng)
    estimator.set_params(weights=graph, coef_precision=COEF_SD**-2)
    frame = pd.DataFrame(X, columns=["a", "b"])
    if "trials" in estimator.get_params():
        frame["n"] = TRIALS
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = estimator.fit(frame, y).summary()
    true = pd.Series(truth)[table.index]
    converged = not any(warning.category is ConvergenceWarning for warning in caught)
    return (table["2.5%"] <= true) & (true <= table["97.5%"]), converged


def responses(count: int, n_jobs: int) -> str:
    rows, unconverged, count = [], 0, 2 * count // 3
    for name in MODELS:
        results = Parallel(n_jobs)(delayed(replicate)(name, seed) for seed in range(count))
        unconverged += sum(not ok for _, ok in results)
        hits = 100.0 * pd.DataFrame([own for own, _ in results])
        covered, each = hits.mean(axis=1), hits.mean()
        figure = f"{covered.mean():.1f} ± {stats.sem(covered):.1f}"
        print(name, figure, each.round(1).to_dict(), flush=True)
        rows.append([name, figure, f"{each.min():.1f} (`{each.idxmin()}`)"])
    return (
        f"{markdown(['coverage, %', 'all parameters', 'the lowest'], rows)}\n\nEach row has "
        f"{count} data sets. {unconverged} of the {count * len(MODELS):,} fits raised "
        "`ConvergenceWarning`."
    )
