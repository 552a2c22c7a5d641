"""Held-out accuracy of the field model and its peers. Run: python -m benchmarks.prediction

It rewrites the tables of docs/fields.md; name some of them to run only those.
"""

import argparse
import importlib.util
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

import sklearn_spatial_bayes as ssb

from . import data
from .pages import markdown, write_section

SETS = {"house": "house", "california": "California", "king_county": "King County"}
PLACE, FOLDS = ["x", "y"], KFold(5, shuffle=True, random_state=0)
Method = Callable[[pd.DataFrame, Any, pd.DataFrame], Any]


def _sets() -> dict[str, str]:
    return SETS if data.has_files() else {"house": "house"}


def field(X: pd.DataFrame, y: Any, new: pd.DataFrame) -> Any:
    return ssb.SpatialFieldINLA(coords=PLACE, smooth=True, vary=True).fit(X, y).predict(new)


def boosting(X: pd.DataFrame, y: Any, new: pd.DataFrame) -> Any:
    model = HistGradientBoostingRegressor(max_iter=500, learning_rate=0.05, random_state=0)
    return model.fit(X, y).predict(new)


def _scaled(X: pd.DataFrame, new: pd.DataFrame) -> tuple[Any, Any]:
    own = X.drop(columns=PLACE)
    return tuple(((part[own.columns] - own.mean()) / own.std()).to_numpy() for part in (X, new))


def gpboost(X: pd.DataFrame, y: Any, new: pd.DataFrame) -> Any:
    """A linear trend and an exponential covariance, by Vecchia's approximation."""
    from gpboost import GPModel

    known, asked = (np.column_stack([np.ones(len(part)), part]) for part in _scaled(X, new))
    model = GPModel(
        gp_coords=X[PLACE].to_numpy(),
        cov_function="exponential",
        gp_approx="vecchia",
        num_parallel_threads=1,
    )
    model.fit(y, X=known)
    return model.predict(gp_coords_pred=new[PLACE].to_numpy(), X_pred=asked)["mu"]


def gwr(X: pd.DataFrame, y: Any, new: pd.DataFrame) -> Any:
    """The bandwidth is the best of five on 500 training rows, which spares mgwr's long search."""
    from mgwr.gwr import GWR

    def predict(rows: Any, places: Any, covariates: Any, bandwidth: int) -> Any:
        model = GWR(points[rows], y[rows, None], known[rows], bandwidth, n_jobs=1)
        return model.predict(places, covariates, 1.0, np.zeros(1)).predictions[:, 0]

    (known, asked), points = _scaled(X, new), X[PLACE].to_numpy()
    # A dummy can be constant within a bandwidth, which would make that regression singular.
    known = known + 1e-3 * np.random.default_rng(0).normal(size=known.shape)
    tried, rest = np.split(np.random.default_rng(0).permutation(len(y)), [500])
    errors = {
        bandwidth: np.mean((predict(rest, points[tried], known[tried], bandwidth) - y[tried]) ** 2)
        for bandwidth in (100, 200, 400, 800, 1600)
    }
    return predict(np.arange(len(y)), new[PLACE].to_numpy(), asked, min(errors, key=errors.get))


def _scores(method: Method, name: str, count: int) -> tuple[list[float], float]:
    """R² on the first ``count`` folds, and the mean seconds of processor time."""
    (X, y), start = data.sales(name), time.process_time()
    scores = [
        r2_score(y[test], method(X.iloc[train], y[train], X.iloc[test]))
        for train, test in list(FOLDS.split(X))[:count]
    ]
    print(name, method.__name__, np.round(scores, 4), flush=True)
    return scores, (time.process_time() - start) / count


def _comparison(methods: dict[str, Method], count: int) -> str:
    rows = []
    for title, method in methods.items():
        results = [_scores(method, name, count) for name in _sets()]
        rows.append([title, *(f"{np.mean(r2):.4f} ({seconds:.0f} s)" for r2, seconds in results)])
    return markdown(["R² (seconds a fold)", *_sets().values()], rows)


def folds() -> str:
    return _comparison({"field, `smooth=True, vary=True`": field, "gradient boosting": boosting}, 5)


def peers() -> str:
    methods = {"gpboost": ("GPBoost, linear trend", gpboost), "mgwr": ("mgwr's GWR", gwr)}
    present = dict(pair for module, pair in methods.items() if importlib.util.find_spec(module))
    return _comparison({"field, `smooth=True, vary=True`": field, **present}, 1)


def blocks() -> str:
    rows = []
    for name, title in _sets().items():
        (X, y), hits = data.sales(name), []
        for train, test in ssb.SpatialBlockKFold(5, PLACE).split(X):
            model = ssb.SpatialFieldINLA(coords=PLACE).fit(X.iloc[train], y[train])
            low, high = model.predict_interval(X.iloc[test]).T
            hits.append(np.mean((low <= y[test]) & (y[test] <= high)))
        rows.append([title, f"{np.mean(hits):.3f}", f"{min(hits):.2f} to {max(hits):.2f}"])
        print(rows[-1], flush=True)
    return markdown(["data", "coverage of 95% intervals", "in single blocks"], rows)


def satellite() -> str:
    rows = []
    for title, trend in (("field", False), ("field, with the coordinates as a linear trend", True)):
        X, y, test = data.satellite(trend)
        model = ssb.SpatialFieldINLA(coords=PLACE).fit(X[~test], y[~test])
        mean, sd = model.predict(X[test], return_std=True)
        z = (y[test] - mean) / sd
        crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
        figures = np.mean((z * sd) ** 2) ** 0.5, crps.mean(), np.mean(np.abs(z) < 1.96)
        rows.append([title, *(f"{figure:.3f}" for figure in figures)])
        print(rows[-1], flush=True)
    rows.append(
        ["the best of the competition's twelve methods, as published", "1.53", "0.83", "0.97"]
    )
    return markdown(["method", "RMSE", "CRPS", "coverage"], rows)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (satellite, folds, blocks, peers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(tables), help=", ".join(tables))
    parser.add_argument("--data", type=data.use_folder, help="a folder with the unshipped data")
    for name in parser.parse_args().tables:
        if name == "satellite" and not data.has_files():
            print("The satellite table needs --data, and is left as it is.")
            continue
        with threadpool_limits(1):
            write_section("fields.md", name, tables[name]())
