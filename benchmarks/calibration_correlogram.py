"""How often residual_correlogram flags a model: python -m benchmarks.calibration_correlogram

The rows lie at random on the unit square. The field is an exact Matérn one, drawn without a mesh.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.spatial.distance import cdist
from scipy.special import k1

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.diagnostics import residual_correlogram
from sklearn_spatial_bayes.effects import Field

from .pages import markdown

# The sd of a Gaussian response's noise.
NOISE = 0.5


class Design(NamedTuple):
    family: str
    n: int
    sd: float  # of the true field
    range: float
    resolution: float | None  # of the fitted field; None: the model has none
    replicates: int
    spread: float = 0.0  # the slope of the noise's log sd, from west to east


DESIGNS = {
    "right: no field in the data or the model": Design("gaussian", 300, 0, 0.3, None, 400),
    "right, but for noise whose sd grows sevenfold across the map": Design(
        "gaussian", 300, 0, 0.3, None, 200, spread=2
    ),
    "right: a field": Design("gaussian", 300, 1, 0.3, 1, 60),
    "right: a field under counts": Design("poisson", 300, 0.7, 0.3, 1, 60),
    "right: a short field, `resolution=1`": Design("gaussian", 1000, 1, 0.08, 1, 20),
    "wrong: the same, `resolution=0.2`": Design("gaussian", 1000, 1, 0.08, 0.2, 20),
    "wrong: a weak field left out": Design("gaussian", 300, 0.25, 0.3, None, 100),
    "wrong: a field under counts left out": Design("poisson", 300, 0.7, 0.3, None, 100),
}


def _pvalue(design: Design, seed: int) -> float:
    warnings.simplefilter("ignore")
    rng, n = np.random.default_rng(seed), design.n
    places, x = rng.random((n, 2)), rng.normal(size=n)
    scaled = np.maximum(np.sqrt(8) * cdist(places, places) / design.range, 1e-12)
    root = np.linalg.cholesky(scaled * k1(scaled) + 1e-9 * np.eye(n))
    eta = 0.5 + 0.5 * x + design.sd * root @ rng.normal(size=n)
    noise = NOISE * np.exp(design.spread * places[:, 0])
    y = rng.poisson(np.exp(eta)) if design.family == "poisson" else rng.normal(eta, noise)
    X, effects = x[:, None], []
    if design.resolution is not None:
        X = np.column_stack([x, places])
        effects = [Field([1, 2], scales=1, resolution=design.resolution)]
    model = ssb.SpatialINLA(model="effects", family=design.family, effects=effects).fit(X, y)
    return residual_correlogram(model, places).pvalue


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    options, rows = parser.parse_args(), []
    for name, design in DESIGNS.items():
        seeds = range(design.replicates)
        pvalues = np.array(Parallel(options.jobs)(delayed(_pvalue)(design, k) for k in seeds))
        rows.append([name, f"{design.n:,}", f"{np.sum(pvalues < 0.05)} of {len(pvalues)}"])
        print(*rows[-1], flush=True)
    print(markdown(["model", "rows", "p-values below 0.05"], rows))


if __name__ == "__main__":
    main()
