"""How often 95% intervals hold the truth, when a covariate cannot be trusted.

Run: python -m benchmarks.calibration_covariates. Each data set is a lag model with a slope of 1 and
rho = 0.5, on 500 regions with instruments and on 300 with an uncertain covariate.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import Uncertain

from . import data
from .pages import markdown

INSTRUMENTS = "strong", "weak", "unequal", "confounded"
UNCERTAIN = "errors", "column", "missing"


def _map(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """W, the multiplier, and a matrix that makes noise cluster, with a variance of 1."""
    W = data.nearest_six(n).toarray()
    clustering = np.linalg.inv(np.eye(n) - 0.8 * W)
    return W, np.linalg.inv(np.eye(n) - 0.5 * W), clustering / np.sqrt(np.sum(clustering**2) / n)


def _held(table: pd.DataFrame, truth: list[float]) -> list[bool]:
    return list((table["2.5%"] < truth) & (table["97.5%"] > truth))


def _instruments(design: str, seed: int, n: int = 500) -> list[bool]:
    rng = np.random.default_rng(seed)
    (W, multiplier, clustering), (a, q, shock, own, noise) = _map(n), rng.normal(size=(5, n))
    if design == "confounded":
        shock = clustering @ shock
    if design == "unequal":
        shock, noise = (np.sqrt(0.2 + 0.8 * q**2) * part for part in (shock, noise))
    d = (0.08 if design == "weak" else 1.0) * q + 0.9 * shock + 0.4 * own
    y = multiplier @ (1 + d - a + shock + 0.4 * noise)
    model = ssb.SpatialIVINLA(weights=data.nearest_six(n), endogenous=["d"], instruments=["q"])
    model.fit(pd.DataFrame({"a": a, "d": d, "q": q}), y)
    direct = multiplier.trace() / n
    X, Z = np.c_[d, W @ y, a, np.ones(n)], np.c_[q, W @ q, W @ a, a, np.ones(n)]
    fitted = Z @ np.linalg.lstsq(Z, X)[0]
    slopes = np.linalg.lstsq(fitted, y)[0]
    errors = np.sqrt(np.mean((y - X @ slopes) ** 2) * np.linalg.inv(fitted.T @ fitted).diagonal())
    return [
        *_held(model.summary().loc[["d", "rho"]], [1.0, 0.5]),
        *_held(model.impacts().xs("d", level=1), [direct, 2 - direct, 2.0]),
        *(np.abs(slopes - [1.0, 0.5, 0, 0]) < 1.96 * errors)[:2],
    ]


def _uncertain(design: str, seed: int, n: int = 300) -> list[bool]:
    rng = np.random.default_rng(seed)
    (_, multiplier, clustering), (a, own, noise, error) = _map(n), rng.normal(size=(4, n))
    x = 0.95 * clustering @ own + 0.3 * a
    y = multiplier @ (1 + x - 0.5 * a + 0.7 * noise)
    sd = {"errors": np.ones(n), "column": rng.uniform(0.1, 1.3, n), "missing": np.zeros(n)}[design]
    measured = np.where(rng.random(n) < 0.3 * (design == "missing"), np.nan, x + sd * error)
    X, graph = pd.DataFrame({"x": measured, "a": a, "se": sd}), data.nearest_six(n)
    model = ssb.SpatialLagINLA(weights=graph, effects=[Uncertain("x", "se")]).fit(X, y)
    plain = ssb.SpatialLagINLA(weights=graph).fit(X[["x", "a"]].fillna(X.mean()), y)
    return [k for own in (model, plain) for k in _held(own.summary().loc[["x", "rho"]], [1.0, 0.5])]


def _replicate(design: str, seed: int, regions: list[int]) -> list[bool]:
    warnings.simplefilter("ignore")
    return (_instruments if design in INSTRUMENTS else _uncertain)(design, seed, *regions)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=[*INSTRUMENTS, *UNCERTAIN])
    parser.add_argument("--count", type=int, default=200, help="of data sets")
    parser.add_argument("--regions", type=int, nargs=1, default=[])
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    for designs, header in (
        (INSTRUMENTS, ["direct", "indirect", "total", "2SLS slope", "2SLS rho"]),
        (UNCERTAIN, ["plain slope", "plain rho"]),
    ):
        rows = []
        for name in (own for own in designs if own in options.designs):
            tasks = (
                delayed(_replicate)(name, seed, options.regions) for seed in range(options.count)
            )
            rows.append([name, *(f"{k:.1%}" for k in np.mean(Parallel(options.jobs)(tasks), 0))])
        if rows:
            print(markdown(["design", "slope", "rho", *header], rows), flush=True)
