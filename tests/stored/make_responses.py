"""Store counts, ordered labels, unequal variances and BYM2: python -m tests.stored.make_responses

Run it once for each new format, on the lowest versions of the dependencies.
"""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._estimators.stored.storage import FORMAT
from sklearn_spatial_bayes.effects import CAR

from ..data import response_for, simulate, trials


def models():
    """Each is fitted on 36 rows of its table, so that 4 are new."""
    data, near = simulate(40), {"coords": ["east", "north"], "n_neighbors": 4}
    X, counts = data.located, response_for("negative binomial", data.y, data.rng)
    codes = response_for("ordered", data.y, data.rng).astype(int)
    cases = {
        "negative binomial": (
            ssb.SpatialNegativeBinomialINLA(model="besag", left=1, **near),
            X,
            counts,
        ),
        "binomial": (
            ssb.SpatialBinomialINLA(model="slx", trials="n", **near),
            X.assign(n=trials(40)),
            response_for("binomial", data.y, data.rng),
        ),
        "ordered": (
            ssb.SpatialOrderedProbitINLA(**near),
            X,
            pd.Categorical.from_codes(codes, ["low", "mid", "high"], ordered=True),
        ),
        "heteroskedastic": (ssb.SpatialErrorINLA(heteroskedastic=["a"], **near), X, data.y),
        "bym2": (ssb.SpatialCARINLA(structure="bym2", **near), X, data.y),
        "bym2 effect": (
            ssb.SpatialPoissonINLA(model="effects", effects=[CAR("g", np.eye(5, k=1), "bym2")]),
            data.X.assign(g=np.arange(40) % 5),
            counts,
        ),
    }
    for name, (model, rows, y) in cases.items():
        yield name, model.fit(rows[:36], y[:36]), rows


def answers(model, X):
    if is_classifier(model):
        predicted = model.predict_proba(X), model.predict(X) == "low"
    else:
        predicted = model.predict(X, return_std=True)
    parts = [*predicted, model.summary(), model.log_marginal_likelihood_, model.loo_]
    return np.concatenate([np.ravel(part) for part in parts])


if __name__ == "__main__":
    stored = {
        name: lzma.compress(pickle.dumps((model, X, answers(model, X)), protocol=5))
        for name, model, X in models()
    }
    with (Path(__file__).parent / f"format_{FORMAT}_responses.pickle").open("xb") as file:
        pickle.dump(stored, file, protocol=5)
