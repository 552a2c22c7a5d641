"""How often the 95% intervals of totals hold the truth: python -m benchmarks.calibration_totals

A Matérn field is drawn on a grid of 15 by 15 cells, afresh in each of five periods. In each
period 80 places are sampled, and the total is of all the cells.
"""

import argparse
import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._estimators import predictions
from sklearn_spatial_bayes.effects import Field, Fixed
from tests.references.kriging import draw

from . import data
from .pages import markdown

SIDE, SAMPLED, PERIODS = 15, 80, 5
FAMILIES = "gaussian", "poisson", "tweedie"


@cache
def _cells() -> np.ndarray:
    return (np.indices((SIDE, SIDE)).reshape(2, -1).T + 0.5) / SIDE


def _drawn(family: str, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if family == "gaussian":
        return eta + 0.5 * rng.normal(size=len(eta))
    return rng.poisson(np.exp(eta)) if family == "poisson" else data.drawn(family, eta, rng)


def _replicate(family: str, seed: int) -> list[float]:
    warnings.simplefilter("ignore")
    predictions._DRAWS = 500, 2000  # a fifth of the usual draws, which take most of the time
    rng, tables = np.random.default_rng(seed), []
    for period in range(PERIODS):
        points = np.vstack([_cells(), rng.random((SAMPLED, 2))])
        table = pd.DataFrame(points, columns=["x", "y"]).assign(period=period)
        table["eta"] = 1 + 0.3 * period + 0.7 * draw(points, 0.3, rng)
        tables.append(table.assign(sampled=table.index >= SIDE**2))
    table = pd.concat(tables, ignore_index=True)
    table["response"] = _drawn(family, table.eta.to_numpy(), rng)
    table["mean"] = table.eta if family == "gaussian" else np.exp(table.eta)
    sample, cells, columns = table[table.sampled], table[~table.sampled], ["x", "y", "period"]
    effects = [Fixed("period"), Field(["x", "y"], time="period", evolves="iid")]
    model = ssb.SpatialINLA(model="effects", family=family, effects=effects)
    model.fit(sample[columns], sample.response)
    held = []
    for of in ("mean", "response"):
        totals = model.predict_total(cells[columns], "period", of=of)
        truth = cells.groupby("period")[of].sum()
        held.append(np.mean((totals["2.5%"] <= truth) & (truth <= totals["97.5%"])))
    return held


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=FAMILIES)
    parser.add_argument("--count", type=int, default=40, help="of data sets")
    parser.add_argument("--jobs", type=int, default=-1)
    options, rows = parser.parse_args(), []
    for name in options.families:
        tasks = (delayed(_replicate)(name, seed) for seed in range(options.count))
        shares = np.mean(Parallel(options.jobs)(tasks), axis=0)
        rows.append([name, *(f"{share:.1%}" for share in shares)])
        print(*rows[-1], file=sys.stderr)
    print(markdown(["family", "total of the means", "total of the responses"], rows))
