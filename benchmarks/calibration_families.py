"""How often the families' 95% intervals hold the truth: python -m benchmarks.calibration_families

Each data set has 400 rows in 40 groups with an ``IID`` effect, of which 40 rows are held out. With
``--lag`` it is a lag model of 400 regions.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import IID

from . import data
from .pages import markdown

N, HELD_OUT = 400, 40


def _replicate(family: str, lag: bool, seed: int) -> list[float]:
    warnings.simplefilter("ignore")
    rng, truth = np.random.default_rng(seed), {"intercept": 0.5, "a": 0.5, "b": -0.3}
    X = pd.DataFrame(rng.normal(size=(N, 2)), columns=["a", "b"])
    eta = 0.5 + X.to_numpy() @ [0.5, -0.3]
    if lag:
        graph, truth["rho"] = data.nearest_six(N), 0.4
        eta = np.linalg.solve(np.eye(N) - 0.4 * graph.toarray(), eta + 0.4 * rng.normal(size=N))
        model = ssb.SpatialINLA(weights=graph, family=family)
    else:
        X["g"], noise = np.arange(N) // 10, 0.4 * rng.normal(size=N) * (family == "lognormal")
        eta += 0.4 * rng.normal(size=N // 10)[X.g] + noise
        model = ssb.SpatialINLA(model="effects", family=family, effects=[IID("g")])
    y, hidden = data.drawn(family, eta, rng), np.arange(N) % (N // HELD_OUT) == 0
    model.fit(X, np.where(hidden, np.nan, y))

    def held(values: dict[str, float]) -> float:
        shares = [model.marginal(name).cdf(value) for name, value in values.items()]
        return float(np.mean(np.abs(np.subtract(shares, 0.5)) < 0.475))

    low, high = model.predict_interval(X[hidden]).T
    own = data.TRUTHS[family] or {"sigma2": 0.16}
    return [held(truth), held(own), np.mean((low <= y[hidden]) & (y[hidden] <= high))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(data.TRUTHS))
    parser.add_argument("--count", type=int, default=200, help="of data sets")
    parser.add_argument("--lag", action="store_true")
    parser.add_argument("--jobs", type=int, default=-1)
    options, rows = parser.parse_args(), []
    for name in options.families:
        tasks = (delayed(_replicate)(name, options.lag, seed) for seed in range(options.count))
        rows.append(
            [name, *(f"{own:.1%}" for own in np.mean(Parallel(options.jobs)(tasks), axis=0))]
        )
    print(markdown(["family", "coefficients", "its parameters", "held-out responses"], rows))
