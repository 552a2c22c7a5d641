"""Are dynamic panels with fixed effects unbiased, and do their intervals cover?

Run: python -m benchmarks.calibration --only panels

The true parameters are fixed and the priors are the defaults. The regions' effects are
correlated with the covariate, and the process has run for long before its first period is seen.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.spatial import KDTree

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import Fixed

from .pages import markdown

N, PERIODS, AHEAD, BURN_IN = 100, (6, 8, 10), 3, 30
RHO, TAU, ETA, SLOPE = 0.3, 0.5, -0.1, 1.0


def simulate(n: int, n_periods: int, rng: np.random.Generator) -> tuple[Any, pd.DataFrame, Any]:
    points, W = rng.random((n, 2)), np.zeros((n, n))
    W[np.arange(n)[:, None], KDTree(points).query(points, 5)[1][:, 1:]] = 0.25
    multiplier, levels = np.linalg.inv(np.eye(n) - RHO * W), rng.normal(size=n)
    x = 0.5 * levels + rng.normal(size=(BURN_IN + n_periods, n))
    y = np.zeros_like(x)
    for t in range(1, len(x)):
        past = TAU * y[t - 1] + ETA * W @ y[t - 1]
        y[t] = levels + multiplier @ (past + SLOPE * x[t] + rng.normal(size=n))
    period, region = np.divmod(np.arange(n_periods * n), n)
    X = pd.DataFrame({"region": region, "period": period, "x": x[BURN_IN:].ravel()})
    return W, X, y[BURN_IN:].ravel()


def replicate(n_periods: int, seed: int, n: int = N) -> list[float]:
    """The error and the sd of tau, then the coverage of tau, the impacts and the forecasts."""
    W, X, y = simulate(n, n_periods + AHEAD, np.random.default_rng([seed, n_periods]))
    past = n_periods * n
    model = ssb.SpatialLagINLA(
        weights=W, region="region", time="period", effects=[Fixed("region")], dynamic=True
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A far tail|The posterior of")  # they spare quantiles
        tau = model.fit(X[:past], y[:past]).marginal("tau")
        impacts = model.impacts(horizon="long")
    lasting = SLOPE * np.linalg.inv((1 - TAU) * np.eye(n) - (RHO + ETA) * W)
    direct, total = np.trace(lasting) / n, lasting.sum() / n
    truth = np.array([direct, total - direct, total])
    low, high = model.predict_interval(X[past:]).T
    return [
        tau.mean() - TAU,
        tau.std(),
        abs(tau.cdf(TAU) - 0.5) < 0.475,
        *((impacts["2.5%"] <= truth) & (truth <= impacts["97.5%"])),
        *((low <= y[past:]) & (y[past:] <= high)).reshape(AHEAD, n).mean(axis=1),
    ]


def panels(count: int, n_jobs: int) -> str:
    count //= 2
    results = [
        np.array(Parallel(n_jobs)(delayed(replicate)(own, s) for s in range(count)), dtype=float)
        for own in PERIODS
    ]
    columns = [
        [
            f"{own[:, 0].mean():+.4f}",
            f"{own[:, 1].mean():.4f}",
            *(f"{hits.mean():.1f} ± {stats.sem(hits):.1f}" for hits in 100 * own[:, 2:].T),
        ]
        for own in (*results, np.vstack(results))
    ]
    covered = [
        "`tau`",
        *(f"the long-run {kind} impact" for kind in ("direct", "indirect", "total")),
        *(f"forecasts {k + 1} ahead" for k in range(AHEAD)),
    ]
    names = ["bias of `tau`", "posterior sd of `tau`", *(f"coverage of {c}, %" for c in covered)]
    rows = [list(row) for row in zip(names, *columns, strict=True)]
    return (
        f"{markdown(['periods', *map(str, PERIODS), 'all'], rows)}\n\nEach number of periods has "
        f"{count} data sets. After ± stands the simulation's standard error."
    )
