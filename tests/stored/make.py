"""Store models in the current format: python -m tests.stored.make

Run it once for each new format, on the lowest versions of the dependencies, whose own
pickles open in later versions.
"""

import pickle
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import is_classifier

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes import families
from sklearn_spatial_bayes._estimators.stored.storage import FORMAT
from sklearn_spatial_bayes.effects import (
    CAR,
    IID,
    Field,
    Fixed,
    RandomWalk,
    Regimes,
    Smooth,
    Uncertain,
)

from ..data import response_for, simulate
from ..parts import DATA, EFFECTS, ETA, FAMILIES, GROUP, TABLE


def models():
    """Between them they hold every kind of stored object."""
    data = simulate(40)
    X = data.located.assign(size=1 + np.arange(40) % 4, town=np.resize(list("pqrst"), 40))
    plain, place = X.drop(columns="town"), {"coords": ["east", "north"], "n_neighbors": 4}
    lag = ssb.SpatialLagINLA(
        rho_prior=stats.uniform(0, 1), coef_constraints=[({"a": 1}, 1.0)], **place
    )
    cases = [
        (
            "gaussian",
            plain,
            ssb.SpatialErrorINLA(
                weights=data.graph, error_weights=data.graph.T + data.graph, durbin=["a"]
            ),
        ),
        (
            "probit",
            X,
            ssb.SpatialProbitINLA(model="slx", effects=[IID("town"), RandomWalk("size")], **place),
        ),
        (
            "logit",
            plain,
            ssb.SpatialLogitINLA(
                model="slx", effects=[CAR("size", np.eye(5, k=1), "besag")], **place
            ),
        ),
        ("poisson", plain, ssb.SpatialPoissonINLA(model="besag", exposure="size", **place)),
        ("tobit", plain, ssb.GridSearchIC(ssb.SpatialTobitINLA(left=0, model="slx", **place))),
        ("gaussian", plain, ssb.ModelAverage(lag, {"n_neighbors": [3, 4]})),
        ("gaussian", plain, ssb.make_spatial_pipeline(ssb.FeatureSelectorIC(lag), lag)),
    ]
    for kind, table, model in cases:
        hidden = (np.arange(40) == 3) & (not isinstance(model, ssb.SpatialErrorINLA))
        y = np.where(hidden, np.nan, response_for(kind, data.y, data.rng))
        yield model.fit(table[1:36], y[1:36]), table


def general_models():
    """Those that format 1 could not hold."""
    data = simulate(40)
    X = data.located.assign(town=np.resize(list("pqrst"), 40))
    counts = response_for("poisson", data.y, data.rng)
    slopes = [
        IID("town"),
        IID("town", by="a"),
        CAR("town", pd.DataFrame(np.eye(5, k=1), *[list("pqrst")] * 2), by="b"),
    ]
    coords = ["east", "north"]
    on_line = Field(["east"], scales=1, range_prior=stats.uniform(0.1, 2))
    field = ssb.SpatialFieldINLA(coords=coords, metric="haversine", smooth=["a"], vary=["b"])
    for model, table, y in [
        (ssb.SpatialEffectsINLA(effects=slopes), X.drop(columns=coords), data.y),
        (ssb.SpatialPoissonINLA(model="effects", effects=[on_line]), data.located, counts),
        (field, data.located, data.y),
    ]:
        yield model.fit(table[:36], y[:36]), table


def models_of_parts():
    """Those that format 2 could not hold."""
    X, counts = TABLE[["a", "b", "g"]], FAMILIES["poisson"].draw() * (GROUP > 0)
    dispersed = families.NegativeBinomial(dispersion_prior=stats.gamma(2, scale=0.2))
    custom = FAMILIES["custom"]
    for model, y in [
        (
            ssb.SpatialINLA(model="effects", family=dispersed, effects=[Fixed("g"), Smooth("b")]),
            counts,
        ),
        (
            custom.estimator(model="effects", effects=[EFFECTS["Custom"].effect], tol=0.1),
            custom.draw(),
        ),
        (ssb.SpatialINLA(weights=DATA.graph, effects=[IID("g", by=["a", "b"], center=False)]), ETA),
    ]:
        yield model.fit(X, y), X


def models_of_covariates():
    """With text, regimes, gaps and instruments, and with the families of amounts and zeros."""
    X, graph = TABLE[["a", "b"]].assign(kind=np.resize(list("pqr"), len(TABLE))), DATA.graph
    gaps = X.assign(b=X.b.mask(GROUP == 0), se=0.3)
    presence = ssb.SpatialProbitINLA(model="effects")
    amount = ssb.SpatialINLA(model="effects", family="lognormal")
    for model, table, y in [
        (ssb.SpatialDurbinINLA(weights=graph, effects=[Regimes("kind", "a")]), X, ETA),
        (ssb.SpatialLagINLA(weights=graph, effects=[Uncertain("b", "se")]), gaps, ETA),
        (ssb.HurdleRegressor(presence, amount), X, FAMILIES["tweedie"].draw()),
        *(
            (FAMILIES[name].estimator(model="effects"), X, FAMILIES[name].draw())
            for name in ("gamma", "tweedie", "beta", "student_t", "zero_inflated")
        ),
    ]:
        yield model.fit(table, y), table
    model = ssb.SpatialIVINLA(weights=graph, endogenous="a", instruments="q", covariance="robust")
    with mock.patch("sklearn_spatial_bayes._inference.moments.integral._KEPT", 500):  # a small file
        yield model.fit(X.assign(q=X.a + np.sin(GROUP)), ETA), X.assign(q=0.0)


def answers(model, X):
    final = model[-1] if hasattr(model, "steps") else model
    predicted = (
        model.predict_proba(X) if is_classifier(model) else model.predict(X, return_std=True)
    )
    parts = [predicted, final.summary(), final.impacts(per_region=True), getattr(final, "waic_", 0)]
    return np.concatenate([np.ravel(part) for part in parts])


if __name__ == "__main__":
    files = {
        "": models,
        "_general": general_models,
        "_parts": models_of_parts,
        "_covariates": models_of_covariates,
    }
    for suffix, made in files.items():
        if not (path := Path(__file__).parent / f"format_{FORMAT}{suffix}.pickle").exists():
            stored = [(model, X, answers(model, X)) for model, X in made()]
            path.write_bytes(pickle.dumps(stored, protocol=5))
