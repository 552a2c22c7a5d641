"""The blend beside its field and LightGBM. Run: python -m benchmarks.blend

It rewrites the tables of docs/blend.md; name some of them to run only those.
"""

import argparse
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from sklearn.base import clone
from sklearn.metrics import r2_score
from threadpoolctl import threadpool_limits

import sklearn_spatial_bayes as ssb

from . import data
from .pages import markdown, write_section
from .prediction import FOLDS, PLACE, _sets

PLAIN = ssb.SpatialFieldINLA(coords=PLACE)
BEST = ssb.SpatialFieldINLA(coords=PLACE, smooth=True, vary=True)
RINGS, ANGLES = np.array([1, 3, 10, 30, 100]), np.radians([30, 60, 120, 150])
# The rows of a small table: four fifths of 3,000.
SMALL = 2400


def _with_neighbours(X: pd.DataFrame, y: Any, new: pd.DataFrame | None = None) -> Any:
    """The rival's columns: of the new rows, or else of the fitted ones, each without itself."""
    asked = X if new is None else new
    points = asked[PLACE].to_numpy()
    distances, nearest = KDTree(X[PLACE].to_numpy()).query(points, RINGS[-1] + 1)
    dropped = (nearest == np.arange(len(asked))[:, None]) & (new is None)
    dropped[:, -1] |= ~dropped.any(axis=1)
    distances, nearest = (own[~dropped].reshape(len(asked), -1) for own in (distances, nearest))
    means = y[nearest].cumsum(axis=1)[:, RINGS - 1] / RINGS
    turned = points @ [np.cos(ANGLES), np.sin(ANGLES)]
    return np.column_stack([asked.to_numpy(float), means, distances[:, [0, 9]], turned])


def rival(X: pd.DataFrame, y: Any, new: pd.DataFrame) -> Any:
    """LightGBM with the neighbours' mean responses, their distances and turned coordinates."""
    import lightgbm

    settings = {
        "learning_rate": 0.025,
        "num_leaves": 31,
        "bagging_fraction": 0.8,
        "bagging_freq": 1,
        "feature_fraction": 0.6,
        "num_threads": 1,
        "seed": 0,
        "verbose": -1,
    }
    model = lightgbm.train(settings, lightgbm.Dataset(_with_neighbours(X, y), y), 1000)
    return model.predict(_with_neighbours(X, y, new))


def _figures(field: Any, X: pd.DataFrame, y: Any, train: Any, test: Any) -> list[float]:
    known, new, truth = X.iloc[train], X.iloc[test], y[test]
    blend = ssb.BlendRegressor(field).fit(known, y[train])
    predictions = rival(known, y[train], new), blend.estimator_.predict(new), blend.predict(new)
    intervals = (blend.predict_interval(new, level).T for level in (0.5, 0.95))
    hits = [np.mean((low <= truth) & (truth <= high)) for low, high in intervals]
    figures = [*(r2_score(truth, own) for own in predictions), blend.weight_, *hits]
    print(np.round(figures, 4), flush=True)
    return figures


def _table(field: Any, splits: Any, count: int) -> str:
    """The means over the first ``count`` of the splits that ``splits(X)`` gives."""
    rows = []
    for name, title in _sets().items():
        X, y = data.sales(name)
        results = [_figures(field, X, y, *split) for split in list(splits(X))[:count]]
        *scores, weight, half, most = np.mean(results, axis=0)
        ahead = sum(own[2] > max(own[:2]) for own in results)
        shares = f"{weight:.2f}", f"{half:.1%}", f"{most:.1%}"
        rows.append([title, *(f"{r2:.4f}" for r2 in scores), f"{ahead} of {len(results)}", *shares])
    header = ["data", "rival", "field", "blend", "folds won", "`weight_`", "in 50%", "in 95%"]
    return markdown(header, rows)


def folds(count: int) -> str:
    return _table(BEST, FOLDS.split, count)


def blocks(count: int) -> str:
    return _table(PLAIN, ssb.SpatialBlockKFold(5, PLACE).split, count)


def small(count: int) -> str:
    def splits(X: pd.DataFrame) -> Iterable[Any]:
        for seed in range(3):
            yield np.split(np.random.default_rng(seed).permutation(len(X))[:8000], [SMALL])

    return _table(PLAIN, splits, count)


def seconds(count: int) -> str:
    (X, y), rows = data.sales("house"), []
    train = next(FOLDS.split(X))[0]
    for title, field in (("default", PLAIN), ("`smooth=True, vary=True`", BEST)):
        clone(PLAIN).fit(X[:2000], y[:2000])  # so that no kernel is compiled on the clock
        times = []
        for model in (clone(field), ssb.BlendRegressor(field)):
            start = time.process_time()
            model.fit(X.iloc[train], y[train])
            times.append(time.process_time() - start)
        rows.append([title, *(f"{own:.0f} s" for own in times), f"{times[1] / times[0]:.1f}"])
    return markdown(["field", "its fit", "the blend's fit", "ratio (target: 3)"], rows)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (folds, blocks, small, seconds)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(tables), help=", ".join(tables))
    parser.add_argument("--data", type=data.use_folder, help="a folder with the unshipped data")
    parser.add_argument("--folds", type=int, default=5, help="use only the first so many folds")
    arguments = parser.parse_args()
    for name in arguments.tables:
        with threadpool_limits(1):
            write_section("blend.md", name, tables[name](arguments.folds))
