"""Forecasts of a series cost the same at any horizon."""

import numpy as np
import pandas as pd
import pytest

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._linalg.patterns import identity, selector
from sklearn_spatial_bayes._model.terms.onward import Innovation, Onward
from sklearn_spatial_bayes.effects import AR1, CAR


@pytest.mark.parametrize("phi", [-0.8, 0.0, 0.6, 1 - 1e-12, 1.0])
def test_innovations_match_their_sum_step_by_step(phi):
    ahead, levels = np.array([9, 0, 2, 40, 9, 3, 2]), np.array([0, 1, 0, 0, 1, 1, 0])
    ages = ahead[:, None] - np.arange(1, 41)
    paths = (ages >= 0) * phi ** np.maximum(ages, 0)
    noise = np.arange(7) / 10
    expected = paths @ paths.T * (levels[:, None] == levels) + np.diag(noise**2)
    onward = Onward.of(phi, ahead, Innovation(identity(2), None), selector(levels, 2), noise)
    np.testing.assert_allclose(onward.covariance_times(np.eye(7)), expected, atol=1e-9)
    sources = iter(np.split(np.eye(15), [7, 9, 11, 13]))
    root = onward.spread(lambda count: next(sources))
    np.testing.assert_allclose(root @ root.T, expected, atol=1e-9)


RING = np.roll(np.eye(8), 1, axis=0) + np.roll(np.eye(8), -1, axis=0)
MODELS = {
    "effects": ssb.SpatialEffectsINLA(effects=[AR1("t")]),
    "lag": ssb.SpatialLagINLA(weights=RING, region="id", time="t", effects=[AR1("t")]),
    "car": ssb.SpatialEffectsINLA(effects=[CAR("id", RING, "besag", time="t")]),
    "counts": ssb.SpatialPoissonINLA(model="effects", effects=[AR1("t")]),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.slow
def test_a_far_forecast_has_forgotten_the_past(model):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"id": np.arange(160) % 8, "t": np.arange(160) // 8})
    X = X if model is MODELS["lag"] or model is MODELS["car"] else X[["t"]]
    model.fit(X, rng.poisson(10 * np.exp(0.3 * rng.normal(size=20)[X.t])))
    far, farther = (X[:8].assign(t=t).set_axis(range(200, 208)) for t in (10**5, 10**6))
    np.testing.assert_allclose(model.predict(far, True), model.predict(farther, True), rtol=1e-6)
    assert model.sample_predictions(farther, 5, random_state=0).shape == (5, 8)


@pytest.mark.parametrize(
    "effect", [AR1("t"), pytest.param(CAR("id", RING, "leroux", time="t"), marks=pytest.mark.slow)]
)
def test_leaping_over_periods_equals_stepping_through_them(effect):
    """New periods join the map of a lag model."""
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"id": np.arange(176) % 8, "t": np.arange(176) // 8})
    y = np.sin(X.t / 2) + rng.normal(size=176)
    model = ssb.SpatialLagINLA(weights=RING, region="id", time="t", effects=[effect])
    model.fit(X[:120], y[:120])
    future = X[120:]
    some = future.t.isin([17, 18, 21]).to_numpy()
    stepped = np.array(model.predict(future, return_std=True))[:, some]
    np.testing.assert_allclose(model.predict(future[some], return_std=True), stepped, rtol=1e-5)
