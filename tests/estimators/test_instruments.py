"""SpatialIVINLA."""

import pickle
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve
from sklearn.decomposition import PCA

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.diagnostics import bayes_factor, compare
from sklearn_spatial_bayes.effects import IID, Fixed

from ..data import knn, shared
from ..references import instruments as dense


def simulate(n, strength=1.0, count=1, seed=0, periods=1):
    """Each of ``count`` endogenous columns has a slope of 1, and one instrument."""
    rng = np.random.default_rng(seed)
    graph = knn(rng.random((n, 2)), 4)
    W, size = sparse.block_diag([graph / 4] * periods, "csc"), n * periods
    a, shock, q = rng.normal(size=size), rng.normal(size=size), rng.normal(size=(size, count))
    d = strength * q + 0.7 * shock[:, None] + 0.7 * rng.normal(size=(size, count)) + 2
    y = spsolve(sparse.eye(size, format="csc") - 0.4 * W, 1 + d.sum(axis=1) - 1.5 * a + shock)
    names = [[f"{letter}{k}" for k in range(count)] for letter in "dq"]
    X = pd.DataFrame(np.column_stack([a, d, q]), columns=["a", *names[0], *names[1]])
    make = partial(ssb.SpatialIVINLA, weights=graph, endogenous=names[0], instruments=names[1])
    parts = y, np.column_stack([W @ y, d]), np.column_stack([np.ones(size), a])
    Z = np.column_stack([q, W @ q, W @ a])
    return SimpleNamespace(X=X, y=y, W=W, make=make, parts=(*parts, Z))


DATA = simulate(300)
DATA.make = partial(DATA.make, covariance="robust")


@pytest.fixture(scope="module")
def model():
    return pickle.loads(pickle.dumps(DATA.make().fit(DATA.X, DATA.y)))


def _summary(values, weights):
    order = np.argsort(values)
    values, weights = values[order], weights[order] / weights.sum()
    mean, ranks = weights @ values, np.cumsum(weights) - weights / 2
    sd = np.sqrt(weights @ (values - mean) ** 2)
    return np.array([mean, sd, *np.interp([0.025, 0.5, 0.975], ranks, values)])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("covariance", "strength"),
    [
        ("classical", 0.15),
        ("robust", 1.0),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [("spatial", 1.0), ("spatial", 0.3), ("robust", 0.3), ("classical", 1.0)]
        ),
    ],
)
def test_the_posterior_is_that_of_a_dense_grid(covariance, strength):
    data = simulate(80, strength)
    sd = 2.5 * data.y.std() / data.X.d0.std()
    # The slopes' grid is finest about 1, and each node weighs as much as its cell.
    t = np.linspace(-1, 1, 500) * np.arcsinh(12 * sd)
    rho, slopes = np.linspace(-1, 1, 301)[:-1] + 1 / 300, 1 + np.sinh(t) / 2
    B = dense.near(data.W.toarray())
    lines = (np.column_stack([np.full(500, value), slopes]) for value in rho)
    statistics = np.array([dense.statistic(line, *data.parts, covariance, B) for line in lines])
    weights = np.exp(-statistics / 2) * stats.norm.pdf(slopes, 0, sd) * np.cosh(t)
    fitted = data.make(covariance=covariance).fit(data.X, data.y)
    for name, expected in {
        "rho": _summary(rho, weights.sum(axis=1)),
        "d0": _summary(slopes, weights.sum(axis=0)),
    }.items():
        np.testing.assert_allclose(fitted.summary().loc[name], expected, atol=0.02 * expected[1])
    test = fitted.overidentification_
    assert test.df == 1 and test.statistic == pytest.approx(statistics.min(), abs=0.01)


@pytest.mark.parametrize(("count", "covariance"), [(1, "classical"), (1, "spatial"), (5, "robust")])
def test_strong_instruments_give_two_stage_least_squares(count, covariance):
    data = simulate(4000, count=count)
    found = data.make(covariance=covariance).fit(data.X, data.y).summary()
    found = found.loc[["intercept", "a", "rho", *data.X.columns[1 : 1 + count]]]
    slopes, errors = dense.two_stage(*data.parts)
    np.testing.assert_array_less(abs(found["mean"] - slopes), 0.3 * errors)
    np.testing.assert_allclose(found.sd, errors, rtol=0.15)


def test_columbus_has_spregs_first_stage_and_covers_its_estimates():
    peers, table = shared("references/peers.json"), shared("data/columbus.csv").set_index("POLYID")
    make = partial(
        ssb.SpatialIVINLA, endogenous="CRIME", instruments="DISCBD", covariance="classical"
    )
    X, peer = table[["INC", "CRIME", "DISCBD"]], peers["columbus_gm_lag_endogenous_w1"]
    with pytest.warns(UserWarning, match="weak for 'W y'"):
        lag = make(weights=shared("data/columbus_edges.csv")).fit(X, table.HOVAL)
    plain = make(model="slx", durbin=False).fit(X, table.HOVAL)
    strengths = [fit.first_stage_.F["CRIME"] for fit in (plain, lag)]
    np.testing.assert_allclose(strengths, list(peer["first_stage_F"].values()), rtol=1e-3)
    assert 0.1 < lag.marginal("CRIME").cdf(peer["coef"]["CRIME"][0]) < 0.9
    value, error = peers["columbus_tsls"]["coef"]["CRIME"]
    assert plain.marginal("CRIME").median() == pytest.approx(value, abs=0.3 * error)
    assert np.isnan(plain.overidentification_.pvalue)


def test_impacts_and_predictions_are_those_of_the_draws(model):
    draws, W = model.sample_posterior(2000, 0), DATA.W.toarray()
    expected = _summary((draws.d0 / (1 - draws.rho)).to_numpy(), np.ones(2000))
    np.testing.assert_allclose(model.impacts().loc["total", "d0"], expected, atol=0.2 * expected[1])
    trend = draws[["intercept", "a", "d0"]].to_numpy() @ np.c_[np.ones(300), DATA.X[["a", "d0"]]].T
    reduced, term = trend.copy(), trend
    for _ in range(40):
        reduced += (term := draws[["rho"]].to_numpy() * term @ W.T)
    for kind, drawn in {"trend": trend, "reduced_form": reduced}.items():
        found = model.predict(DATA.X.drop(columns="q0"), kind=kind)
        np.testing.assert_array_less(abs(found - drawn.mean(axis=0)), 0.1 * drawn.std(axis=0))
    low, high = model.predict_interval(DATA.X.assign(q0=np.nan)).T
    assert 0.92 < np.mean((low < DATA.y) & (high > DATA.y)) < 0.98


@settings(max_examples=5)
@given(st.floats(0.01, 100), st.floats(-100, 100))
def test_units_change_nothing(model, factor, shift):
    X = DATA.X.assign(d0=DATA.X.d0 * factor, q0=DATA.X.q0 / factor + shift)
    found, expected = DATA.make().fit(X, DATA.y).summary().loc["d0"], model.summary().loc["d0"]
    np.testing.assert_allclose(found * factor, expected, atol=0.02 * expected.sd)


@pytest.mark.parametrize("covariance", ["classical", "robust", "spatial"])
@pytest.mark.slow
def test_a_panel_with_fixed_effects_is_the_fit_of_their_dummies(covariance):
    data = simulate(600, periods=3)
    X = data.X.assign(id=np.tile(range(600), 3), t=np.repeat(range(3), 600))
    dummies = np.column_stack([np.eye(600)[X.id], np.eye(3)[X.t]])
    effects = [Fixed("id"), Fixed("t")]
    fitted = data.make(region="id", time="t", effects=effects, covariance=covariance).fit(X, data.y)
    y, D, exogenous, Z = data.parts
    slopes, errors = dense.two_stage(y, D, np.column_stack([exogenous[:, 1], dummies[:, :-1]]), Z)
    found = fitted.summary().loc[["a", "rho", "d0"]]
    np.testing.assert_array_less(abs(found["mean"] - slopes[[0, -2, -1]]), 0.3 * found.sd)
    np.testing.assert_allclose(found.sd, errors[[0, -2, -1]] * np.sqrt(1.5), rtol=0.2)
    assert abs(np.mean(fitted.predict(X, kind="reduced_form") - y)) < 0.05


@pytest.mark.filterwarnings("ignore")
def test_durbin_terms_and_missing_responses():
    y = np.where(np.arange(300) % 25, DATA.y, np.nan)
    fitted = DATA.make(model="durbin").fit(DATA.X, y)
    truth = pd.Series({"a": -1.5, "d0": 1.0, "W_a": 0.0, "W_d0": 0.0, "rho": 0.4})
    assert all(0.005 < fitted.marginal(name).cdf(value) < 0.995 for name, value in truth.items())
    assert fitted.overidentification_.df == 1 and np.isfinite(fitted.predict(DATA.X)).all()


def test_it_works_in_pipelines_and_comparisons(model):
    pipeline = ssb.make_spatial_pipeline(PCA(1), DATA.make(endogenous=[1], instruments=[2]))
    found = pipeline.fit(DATA.X, DATA.y).impacts(inputs=DATA.X)
    np.testing.assert_allclose(found, model.impacts(), atol=0.01)
    plain = ssb.SpatialLagINLA(weights=model.weights).fit(DATA.X[["a", "d0"]], DATA.y)
    table = compare([model, plain], impacts=True)
    assert table.loc["LOO", "IV"] == "" and table.loc["LOO", "Lag"] and table.loc["d0", "IV"]
    assert not hasattr(model, "log_marginal_likelihood_")
    searches = ssb.FeatureSelectorIC(model), ssb.GridSearchIC(model), ssb.ModelAverage(model)
    fits = (partial(search.fit, DATA.X, DATA.y) for search in searches)
    for call in (lambda: model.dic_, lambda: bayes_factor(model, plain), *fits):
        with pytest.raises(ValueError, match="not from a likelihood"):
            call()


def test_weak_and_invalid_instruments_warn():
    data = simulate(300, strength=0.1)
    with pytest.warns(UserWarning, match="weak for .*'d0'"):
        data.make().fit(data.X, data.y)
    data = simulate(300, count=2)
    with pytest.warns(UserWarning, match="too few independent neighbourhoods"):
        data.make().fit(data.X, data.y)
    with pytest.warns(UserWarning, match="over-identification fails"):
        DATA.make(instruments=["q0", "leak"]).fit(DATA.X.assign(leak=DATA.y), DATA.y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instruments": []}, "too few instruments"),
        ({"instruments": ["q0", "d0"]}, "both endogenous and an instrument"),
        ({"instruments": ["q0", "twice"]}, "'twice' are constant, or collinear"),
        ({"instruments": ["absent"]}, "instruments refers to column 'absent'"),
        ({"effects": [IID("twice")]}, "only Fixed"),
        ({"model": "error"}, "model must be"),
        ({"covariance": "hac"}, "covariance must be"),
        ({"coef_constraints": [({"a": 1}, 0)]}, "takes no coef_constraints"),
    ],
)
def test_bad_input_is_refused(options, message):
    X = DATA.X.assign(twice=2 * DATA.X.q0 - DATA.X.a) if "twice" in str(options) else DATA.X
    with pytest.raises(ValueError, match=message):
        DATA.make(**options).fit(X, DATA.y)
