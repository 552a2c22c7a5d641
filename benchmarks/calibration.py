"""Do 95% intervals cover 95% of the time? Run: python -m benchmarks.calibration

If parameters are drawn from the prior and data from the model, exact posterior intervals
cover at their nominal rate (Cook, Gelman and Rubin 2006).
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.spatial import KDTree
from sklearn.exceptions import ConvergenceWarning

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.datasets import load_boston_tracts
from sklearn_spatial_bayes.effects import IID

from .calibration_panels import panels
from .calibration_responses import responses
from .pages import markdown, write_section

N, COEF_SD = 80, 0.6
CORRELATION, PRECISION = stats.uniform(-0.5, 1.3), stats.gamma(6, scale=0.5)
GAUSSIAN = {
    "lag": ssb.SpatialLagINLA,
    "error": ssb.SpatialErrorINLA,
    "durbin": ssb.SpatialDurbinINLA,
    "combined": ssb.SpatialCombinedINLA,
}
LIKELIHOODS = ["Gaussian", "probit", "probit, nugget 0", "logit", "Poisson", "Tobit"]


def observe(likelihood: str, model: str, x: Any, rng: np.random.Generator) -> tuple[Any, Any]:
    free = {"precision_prior": PRECISION}
    match likelihood:
        case "Gaussian":
            return GAUSSIAN[model](**free), x
        case "probit":
            return ssb.SpatialProbitINLA(model=model), x + rng.normal(size=N) > 0
        case "probit, nugget 0":
            return ssb.SpatialProbitINLA(model=model, nugget=0), x > 0
        case "logit":
            return ssb.SpatialLogitINLA(model=model), x + rng.logistic(size=N) > 0
        case "Poisson":
            return ssb.SpatialPoissonINLA(model=model, **free), rng.poisson(np.exp(x))
    return ssb.SpatialTobitINLA(model=model, left=-0.3, **free), np.maximum(x, -0.3)


def replicate(likelihood: str, model: str, seed: int) -> tuple[list[bool], bool]:
    """Whether each parameter's interval covers it, and whether the fit converged."""
    rng = np.random.default_rng([seed, LIKELIHOODS.index(likelihood), list(GAUSSIAN).index(model)])
    points, X, W = rng.random((N, 2)), rng.normal(size=(N, 2)), np.zeros((N, N))
    W[np.arange(N)[:, None], KDTree(points).query(points, 5)[1][:, 1:]] = 0.25
    design = np.column_stack([np.ones(N), X, *[W @ X] * (model == "durbin")])
    y = np.zeros(N)
    # A constant response cannot be fitted. Choosing on the data keeps posteriors calibrated.
    while len(set(y)) < 2:
        beta = COEF_SD * rng.normal(size=design.shape[1])
        rho, lam = CORRELATION.rvs(2, rng) * [model != "error", model in ("error", "combined")]
        free = not likelihood.startswith(("probit", "logit"))
        sigma2 = 1 / PRECISION.rvs(random_state=rng) if free else 1.0
        u = np.linalg.solve(np.eye(N) - lam * W, np.sqrt(sigma2) * rng.normal(size=N))
        x = np.linalg.solve(np.eye(N) - rho * W, design @ beta + u)
        estimator, y = observe(likelihood, model, x, rng)
    estimator.set_params(
        weights=W, coef_precision=COEF_SD**-2, rho_prior=CORRELATION, lambda_prior=CORRELATION
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = estimator.fit(X, y).summary()
    named = {"rho": rho, "lambda": lam, "sigma2": sigma2}
    truth = [*beta, *(named[name] for name in table.index[len(beta) :])]
    converged = not any(warning.category is ConvergenceWarning for warning in caught)
    return list((table["2.5%"] <= truth) & (truth <= table["97.5%"])), converged


def calibration(count: int, n_jobs: int) -> str:
    rows, unconverged, fits = [], 0, 0
    for likelihood in LIKELIHOODS:
        cells = []
        for model in GAUSSIAN:
            own = 3 * count if likelihood == "Gaussian" else count // (1 + (model == "combined"))
            results = Parallel(n_jobs)(delayed(replicate)(likelihood, model, s) for s in range(own))
            covered = np.array([hits for hits, _ in results]).mean(axis=1)
            unconverged, fits = unconverged + sum(not ok for _, ok in results), fits + own
            cells.append(f"{100 * covered.mean():.1f} ± {100 * stats.sem(covered):.1f}")
            print(
                likelihood,
                model,
                cells[-1],
                np.mean([hits for hits, _ in results], axis=0).round(3),
            )
        rows.append([likelihood, *cells])
    return (
        f"{markdown(['coverage, %', *GAUSSIAN], rows)}\n\nEach cell has {count} data sets "
        f"({3 * count} for Gaussian models, {count // 2} for the other combined ones). "
        f"{unconverged} of the {fits:,} fits raised `ConvergenceWarning`."
    )


# The precisions of three effects. The last one's sd has its greatest density at zero.
EFFECTS = {"g": PRECISION, "h": stats.gamma(3, scale=5), "k": stats.invgamma(0.5, scale=8)}
MANY = ["intercept", "a", "b", "rho", "sigma2", *(f"sigma2_{name}" for name in EFFECTS)]


def many_replicate(likelihood: str, seed: int) -> tuple[Any, bool]:
    """The posterior probability below each true value, and whether the fit converged."""
    rng = np.random.default_rng([seed, LIKELIHOODS.index(likelihood), len(GAUSSIAN)])
    points, W, y = rng.random((N, 2)), np.zeros((N, N)), np.zeros(N)
    W[np.arange(N)[:, None], KDTree(points).query(points, 5)[1][:, 1:]] = 0.25
    X = pd.DataFrame(rng.normal(size=(N, 2)), columns=["a", "b"])
    groups = {name: rng.permutation(N) % 10 for name in EFFECTS}
    while len(set(y)) < 2:
        beta, rho = COEF_SD * rng.normal(size=3), CORRELATION.rvs(random_state=rng)
        variances = [1 / prior.rvs(random_state=rng) for prior in (PRECISION, *EFFECTS.values())]
        e, *levels = np.sqrt(variances)[:, None] * rng.normal(size=(len(variances), N))
        x = np.linalg.solve(np.eye(N) - rho * W, beta[0] + X.to_numpy() @ beta[1:] + e)
        x += sum(own[g] for own, g in zip(levels, groups.values(), strict=True))
        estimator, y = observe(likelihood, "lag", x, rng)
    effects = [IID(name, prior) for name, prior in EFFECTS.items()]
    estimator.set_params(
        weights=W, coef_precision=COEF_SD**-2, rho_prior=CORRELATION, effects=effects
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimator.fit(X.assign(**groups), y)
        truth = zip(MANY, [*beta, rho, *variances], strict=True)
        ranks = [estimator.marginal(name).cdf(value) for name, value in truth]
    return ranks, not any(warning.category is ConvergenceWarning for warning in caught)


def many(count: int, n_jobs: int) -> str:
    rows, unconverged, counts = [], 0, {"Gaussian": count // 2, "Poisson": count // 4}
    for likelihood, own in counts.items():
        results = Parallel(n_jobs)(delayed(many_replicate)(likelihood, s) for s in range(own))
        unconverged += sum(not ok for _, ok in results)
        for level in (95, 50):
            hits = 100 * (np.abs(np.array([ranks for ranks, _ in results]) - 0.5) < level / 200)
            parts = hits, hits[:, :3], hits[:, 3:], hits[:, -1:]
            cells = [f"{p.mean():.1f} ± {stats.sem(p.mean(axis=1)):.1f}" for p in parts]
            rows.append([f"{likelihood}, {level}% intervals", *cells])
    header = ["coverage, %", "all", "coefficients", "hyperparameters", "the variance near zero"]
    return (
        f"{markdown(header, rows)}\n\nOver {counts['Gaussian']} Gaussian and {counts['Poisson']} "
        f"Poisson data sets. {unconverged} of the fits raised `ConvergenceWarning`."
    )


def article_replicate(seed: int) -> Any:
    """Errors and coverage of the Gaussian fit's four parameters, then the probit's three."""
    rng, graph = np.random.default_rng(seed), load_boston_tracts().weights.toarray()
    x, n = rng.uniform(-3, 3, (len(graph), 1)), len(graph)
    field = np.linalg.solve(
        np.eye(n) - 0.5 * graph / graph.sum(axis=1)[:, None], x[:, 0] - 1 + rng.normal(size=n)
    )
    priors = {"weights": graph, "coef_precision": 1e-4}
    gaussian = ssb.SpatialLagINLA(precision_prior=stats.gamma(0.01, scale=100), **priors).fit(
        x, field
    )
    probit = ssb.SpatialProbitINLA(**priors).fit(x, field + rng.normal(size=n) > 0)
    table, truth = (
        np.vstack([gaussian.summary(), probit.summary()]),
        np.array([-1, 1, 0.5, 1, -1, 1, 0.5]),
    )
    return np.abs(table[:, 0] - truth), (table[:, 2] <= truth) & (truth <= table[:, 4])


def article(count: int, n_jobs: int) -> str:
    error, coverage = np.mean(
        Parallel(n_jobs)(map(delayed(article_replicate), range(count))), axis=0
    )
    names = ["intercept", "slope", "rho", "sigma2", "intercept", "slope", "rho"]
    published = ["89", "89", "90", "84", "98", "97", "97"]  # Table 12 of the preprint
    rows = [
        [
            "Gaussian" if k < 4 else "probit",
            names[k],
            f"{error[k]:.3f}",
            f"{100 * coverage[k]:.1f}",
            published[k],
        ]
        for k in range(7)
    ]
    header = ["model", "parameter", "mean absolute error", "coverage, %", "in the preprint, %"]
    return f"{markdown(header, rows)}\n\nOver {count:,} data sets; the preprint has 100."


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300, help="data sets for each cell")
    parser.add_argument("--jobs", type=int, default=-1)
    studies = {study.__name__: study for study in (article, calibration, many, panels, responses)}
    parser.add_argument("--only", choices=studies, help="run one study")
    options = parser.parse_args()
    for name in [options.only] if options.only else studies:
        count = 1000 * options.count // 300 if name == "article" else options.count
        page = "panels.md" if name == "panels" else "accuracy.md"
        write_section(page, name, studies[name](count, options.jobs))
