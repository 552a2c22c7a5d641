"""Store panel models: python -m tests.stored.make_panels

Run it once for each new format, on the lowest versions of the dependencies.
"""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._estimators.stored.storage import FORMAT
from sklearn_spatial_bayes._storage.portable import portable
from sklearn_spatial_bayes.effects import AR1, CAR, IID, Fixed

from ..data import response_for
from ..panels import KEYS, panel, split


def models():
    """Each is fitted on all periods of its table but the last."""
    table, graph, points = panel(10, 7, tau=0.3)
    (X, y), place = split(table), {"weights": graph, **KEYS}
    counts = response_for("poisson", y.to_numpy(), np.random.default_rng(0))
    dated = X.assign(year=pd.date_range("2020", periods=7, freq="MS", tz="Europe/Rome")[X.year])
    quarters = X.assign(year=pd.period_range("2020Q1", periods=7, freq="Q")[X.year])
    located = X.assign(east=points[X.region, 0], north=points[X.region, 1])
    fixed, spills = [Fixed("region")], [IID("region", spillover=True)]
    cases = {
        "fixed": (
            ssb.SpatialDurbinINLA(effects=fixed, **place),
            X.set_index(["region", "year"]),
            y,
        ),
        "dynamic": (ssb.SpatialLagXINLA(effects=fixed, dynamic=True, **place), dated, y),
        "spillover": (ssb.SpatialErrorINLA(effects=spills, **place), X, y.mask(y.index == 13)),
        "points": (
            ssb.SpatialLagXINLA(coords=["east", "north"], effects=[AR1("year")], **KEYS),
            located,
            y,
        ),
        "counts": (
            ssb.SpatialPoissonINLA(model="effects", effects=[CAR("region", graph, time="year")]),
            quarters,
            counts,
        ),
    }
    for name, (model, rows, response) in cases.items():
        yield name, model.fit(rows[:60], np.asarray(response)[:60]), rows


def answers(model, X):
    parts = [
        *model.predict(X, return_std=True),
        model.summary(),
        model.impacts(per_region=True, horizon="long"),
        model.loo_,
    ]
    return np.concatenate([np.ravel(part) for part in parts])


if __name__ == "__main__":
    # A plain pickle of X would need the library that holds its time zone.
    stored = {
        name: lzma.compress(pickle.dumps((model, portable(X), answers(model, X)), protocol=5))
        for name, model, X in models()
    }
    with (Path(__file__).parent / f"format_{FORMAT}_panels.pickle").open("xb") as file:
        pickle.dump(stored, file, protocol=5)
