"""Fixed effects under every response, against maximum likelihood with dummies."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.datasets import make_blobs

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import IID, Fixed

pytestmark = pytest.mark.filterwarnings("error")
N_GROUPS, N_PERIODS, N_EMPTY = 60, 12, 30


def table(seed):
    """x differs mostly between groups, against its true slope. Half of the groups are empty."""
    rng = np.random.default_rng(seed)
    group, period = np.divmod(np.arange(N_GROUPS * N_PERIODS), N_PERIODS)
    level, trend = rng.normal(size=N_GROUPS)[group], rng.normal(size=N_PERIODS)[period]
    within = 0.1 * rng.normal(size=len(group))
    empty = group < N_EMPTY
    X = pd.DataFrame({"g": group, "t": period, "x": 3 * level + trend + within - 4 * empty})
    return X, 0.6 * level + 0.3 * trend - 2 * within - 40 * empty, ~empty, rng


def maximum_likelihood(X, log_likelihood):
    """The slope and its standard error, by Newton's method on differences."""
    dummies = pd.get_dummies(X.g), pd.get_dummies(X.t, drop_first=True)
    design = np.column_stack([X.x, *dummies]).astype(float)
    coef, step = np.zeros(design.shape[1]), 1e-3
    for _ in range(40):
        below, at, above = (log_likelihood(design @ coef + h) for h in (-step, 0, step))
        information = design.T * (2 * at - below - above) / step**2 @ design
        move = np.linalg.solve(information, design.T @ (above - below) / (2 * step))
        coef += move / max(1, np.abs(design @ move).max())
    return coef[0], np.linalg.inv(information)[0, 0] ** 0.5


def counts(eta, rng):
    y = rng.poisson(np.exp(1.5 + eta))
    return ssb.SpatialPoissonINLA(), y, lambda y, eta: stats.poisson.logpmf(y, np.exp(eta))


def successes(eta, rng):
    y = rng.binomial(20, expit(eta))
    model = ssb.SpatialBinomialINLA(trials="n")
    return model, y, lambda y, eta: stats.binom.logpmf(y, 20, expit(eta))


def labels(eta, rng):
    y = 1 * (0.5 * eta + rng.normal(size=len(eta)) > 0)
    return ssb.SpatialProbitINLA(), y, lambda y, eta: stats.norm.logcdf((2 * y - 1) * eta)


def censored(eta, rng):
    def log_likelihood(y, eta):
        return np.where(y > 0, stats.norm.logpdf(y, eta, 0.3), stats.norm.logcdf(-eta / 0.3))

    y = np.maximum(1.5 + eta + 0.3 * rng.normal(size=len(eta)), 0)
    return ssb.SpatialTobitINLA(left=0), y, log_likelihood


@pytest.mark.parametrize("response", [counts, successes, labels, censored])
def test_two_sets_of_levels_and_many_empty_groups(response):
    X, eta, some, rng = table(0)
    model, y, log_likelihood = response(eta, rng)
    slope, error = maximum_likelihood(X[some], lambda eta: log_likelihood(y[some], eta))
    X = X.assign(n=20) if response is successes else X
    model.set_params(model="effects", effects=[Fixed("g"), Fixed("t")], coef_precision=1e-4)
    found = model.fit(X, y).summary().loc["x"]
    assert found["mean"] == pytest.approx(slope, abs=0.3 * error)
    assert found["sd"] == pytest.approx(error, rel=0.1)
    model = pickle.loads(pickle.dumps(model))
    assert model.predict(X)[~some].max() < 0.05
    assert model.predict_interval(X)[~some].max() <= 1


@pytest.mark.slow
def test_empty_and_lone_groups_leave_a_lag_model_as_it_is():
    X, eta, some, rng = table(1)
    y = counts(eta + 0.3 * rng.normal(size=len(X)), rng)[1].astype(float)
    lone = X.g >= N_GROUPS - 5
    y[lone & (X.t > 0)] = np.nan
    ring = np.roll(np.eye(N_GROUPS), 1, axis=1)
    options = {"weights": ring + ring.T, "region": "g", "time": "t", "effects": [Fixed("g")]}
    model = ssb.SpatialPoissonINLA(**options).fit(X, y)
    with pytest.warns(UserWarning, match="no response"):
        without = ssb.SpatialPoissonINLA(**options).fit(X, np.where(some & ~lone, y, np.nan))
    found, expected = (fit.summary().loc[["x", "rho", "sigma2"]] for fit in (model, without))
    assert (abs(found["mean"] - expected["mean"]) < 0.1 * expected["sd"]).all()
    assert model.predict_interval(X)[lone].max() < 1e4


@pytest.mark.parametrize("effect", [Fixed, IID])
@pytest.mark.parametrize("size", [1e3, 1e5, 1e6])
@pytest.mark.slow
def test_noise_far_below_the_effects(effect, size):
    X, eta, some, rng = table(2)
    X, y = X[some], eta[some] + 0.5 * rng.normal(size=some.sum())
    effects = [Fixed("g"), Fixed("t")]
    expected = ssb.SpatialEffectsINLA(effects=effects).fit(X, y).summary().loc[["x", "sigma2"]]
    y = y + size * (rng.normal(size=N_GROUPS)[X.g] + rng.normal(size=N_PERIODS)[X.t])
    model = ssb.SpatialEffectsINLA(effects=[effect("g"), effect("t")]).fit(X, y)
    found = model.summary().loc[["x", "sigma2"]]
    assert (abs(found["mean"] - expected["mean"]) < 0.1 * expected["sd"]).all()
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The integration over")
def test_a_field_that_leaves_no_noise_still_predicts():
    X, y = make_blobs(30, centers=[[0, 0, 0], [1, 1, 1]], cluster_std=0.1, random_state=0)
    with pytest.warns(UserWarning, match="leave no noise"):
        model = ssb.SpatialFieldINLA(coords=[0]).fit(X, y)
    np.testing.assert_allclose(model.predict(X + 1e-6), y, atol=0.01)
    assert model.sigma2_ > 1e-15  # at the lowest floor, no digit of the fit is left
