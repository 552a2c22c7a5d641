"""Answers that a bound, the prior or a far tail decides, and priors that reach further."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linprog

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._linalg.patterns import Sparse
from sklearn_spatial_bayes._linalg.spectrum import invertible_interval
from sklearn_spatial_bayes._posterior.separation import separating
from sklearn_spatial_bayes.effects import CAR

from ..comparison import assert_moments, assert_same_fit, assert_table
from ..data import fragmented, knn, response_for, simulate
from ..references import gaussian

pytestmark = pytest.mark.filterwarnings("error")

PRECISION = stats.gamma(2, scale=1)


def symmetric(data):
    return np.maximum(data.graph.toarray(), data.graph.toarray().T)


@pytest.mark.parametrize(
    ("model", "truth", "message"),
    [
        (ssb.SpatialLagINLA(), {"rho": -1.4}, "rho is piled against its bound, -1"),
        (ssb.SpatialErrorINLA(), {"lam": -1.5}, "lambda is piled against its bound, -1"),
        (ssb.SpatialCombinedINLA(), {"rho": -1.6}, "rho is piled against its bound, -1"),
        (ssb.SpatialLagINLA(rho_prior=stats.uniform(0, 1)), {"rho": -0.5}, "rho is piled.*, 0"),
        (ssb.SpatialLagINLA(rho_prior=stats.uniform(0, 0.4)), {"rho": 0.7}, "rho is piled.*0.4"),
        (ssb.SpatialErrorINLA(lambda_prior=stats.beta(1, 2)), {"lam": -1.0}, "lambda is piled"),
        (ssb.SpatialErrorINLA(lambda_prior=stats.beta(2, 2)), {"lam": -1.2}, "lambda is piled"),
        (ssb.SpatialLagINLA(row_standardize=False), {"rho": -1.4}, "rho is piled.*-0.125"),
        (ssb.SpatialCARINLA(structure="proper"), {"lam": -1.5}, "lambda is piled.*-1"),
        (ssb.SpatialCARINLA(structure="leroux"), {"lam": -1.5}, "lambda is piled.*, 0"),
    ],
)
def test_a_correlation_piled_against_a_bound(model, truth, message):
    data = simulate(400, k=8, **{"rho": 0.0, **truth})
    with pytest.warns(UserWarning) as caught:
        model.set_params(weights=data.graph).fit(data.X, data.y)
    assert pd.Series([str(w.message) for w in caught]).str.contains(message).any()


def test_a_car_effect_piled_against_its_bound():
    data = simulate(300, k=8, rho=0, lam=-1.6)
    X = pd.DataFrame({"town": np.arange(900) % 300})
    y = data.y[X.town] - (data.X @ [1, -0.7]).to_numpy()[X.town] + 0.2 * data.rng.normal(size=900)
    with pytest.warns(UserWarning, match="lambda_town is piled"):
        ssb.SpatialEffectsINLA(effects=[CAR("town", data.graph)]).fit(X, y)


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (ssb.SpatialCARINLA(), {"rho": 0.0}),
        (ssb.SpatialCARINLA(), {"rho": 0.0, "lam": 0.97}),
        (ssb.SpatialLagINLA(rho_prior=stats.uniform(0, 1)), {"rho": 0.0}),
        (ssb.SpatialLagINLA(), {"rho": 0.99}),
        (ssb.SpatialErrorINLA(), {"rho": 0.0, "lam": -0.9}),
    ],
)
def test_a_correlation_at_or_near_its_bound_is_quiet(model, truth, seed):
    data = simulate(50 * 2 ** (seed % 3 * 2), seed=seed, **truth)
    model.set_params(weights=data.graph).fit(data.X, data.y)


@given(n=st.sampled_from([30, 90, 260]), seed=st.integers(0, 99), shape=st.integers(0, 3))
def test_invertible_interval(n, seed, shape):
    graph = knn(np.random.default_rng(seed).random((n, 2)), 3 + seed % 6).toarray()
    graph = [
        graph,
        np.maximum(graph, graph.T),
        fragmented(n, seed),
        np.eye(n, k=1) + np.eye(n, k=-1),
    ][shape]
    graph = gaussian.standardise(graph) if seed % 2 else graph
    values = np.linalg.eigvals(graph)
    real = values.real[np.abs(values.imag) < 1e-7]
    np.testing.assert_allclose(
        invertible_interval(Sparse(graph)), 1 / np.array([real.min(), real.max()]), 1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "missing"), [("rho", 0), ("rho", 6), ("lambda", 0), ("proper", 0), ("leroux", 6)]
)
def test_a_prior_within_the_invertible_interval_is_honoured(name, missing):
    data = simulate(60, k=6, rho=-1.3 * (name == "rho"), lam=-1.3 * (name != "rho"))
    graph, design = symmetric(data), np.column_stack([np.ones(60), data.X])
    W, y = gaussian.standardise(graph), np.where(np.arange(60) < missing, np.nan, data.y)
    low = 1 / np.linalg.eigvals(W).real.min()
    if name == "leroux":
        low = 1 / (1 - np.linalg.eigvalsh(np.diag(graph.sum(axis=1)) - graph).max())
    prior, own = stats.uniform(low, 1 - low), "rho" if name == "rho" else "lambda"
    pieces, model = gaussian.simultaneous(design, W), ssb.SpatialLagINLA()
    if name == "lambda":
        model = ssb.SpatialErrorINLA()
    elif name != "rho":
        model = ssb.SpatialCARINLA(structure=name)

        def pieces(theta):
            return design, theta["sigma2"] * gaussian.car_covariance(graph, name, theta["lambda"])

    model.set_params(weights=graph, coef_precision=0.1, precision_prior=PRECISION)
    model.set_params(**{f"{own}_prior": prior}).fit(data.X, y)
    axes = {
        own: gaussian.uniform_axis(low, 1, 40),
        "sigma2": gaussian.variance_axis(0.15, 15, 22, PRECISION),
    }
    dense = gaussian.Dense(y, pieces, 10 * np.eye(3), axes)
    assert_table(model.summary(), dense.parameters(["intercept", "a", "b"]))
    assert model.log_marginal_likelihood_ == pytest.approx(dense.log_marginal_likelihood, abs=0.01)
    assert_moments(*model.predict(data.X, True), *gaussian.moments(*dense.conditional()))
    if name == "rho":
        assert model.rho_ < -1

        def impacts(theta):
            inverse = np.linalg.inv(np.eye(60) - theta["rho"] * W)
            shares = np.r_[inverse.trace() / 60, inverse.sum() / 60, inverse.diagonal()]
            return 0.0, np.outer(shares, [0, 1, 0]), 0.0

        mean, sd = gaussian.moments(dense.weights, *dense.given_parameters(impacts))
        found = model.impacts().loc[[("direct", "a"), ("total", "a")]]
        assert_moments(found["mean"], found["sd"], mean[:2], sd[:2])
        assert np.max(np.abs(model.impacts(True)["direct", "a"] - mean[2:]) / sd[2:]) < 0.02


def test_a_prior_beyond_the_invertible_interval_is_cut():
    data = simulate()
    with pytest.warns(UserWarning, match=r"outside \(-1, 1\)"):
        model = ssb.SpatialLagINLA(weights=data.graph, rho_prior=stats.uniform(-9, 10))
        model.fit(data.X, data.y)
    assert_same_fit(model, ssb.SpatialLagINLA(weights=data.graph).fit(data.X, data.y), 1e-3)


@pytest.mark.parametrize(
    ("family", "field", "level"),
    [
        ("probit", "lag", 0),
        ("logit", "effects", 2),
        ("poisson", "effects", 0),
        ("poisson", "effects", 2),
        ("tobit", "effects", 0),
        ("tobit", "effects", 2),
    ],
)
def test_a_category_that_separates(family, field, level):
    """Level 0 is the reference, which has no dummy."""
    data = simulate(120, rho=0.2, beta=(0.3, 0.5), seed=1)
    category, y = np.arange(120) % 4, response_for(family, data.y, data.rng)
    X = data.X.join(pd.get_dummies(category, prefix="is", drop_first=True))
    model = getattr(ssb, f"Spatial{family.title()}INLA")(model=field)
    model.set_params(weights=None if field == "effects" else data.graph)
    model.set_params(**{"left": 0} if family == "tobit" else {})
    if level:
        model.fit(X, y)
    with pytest.warns(UserWarning, match="The prior decides.*'is_2'.*separation"):
        model.fit(X, np.where(category == level, 0, y))


@given(seed=st.integers(0, 10_000), width=st.integers(1, 4), closed=st.booleans())
def test_separation_among_dummies_is_a_linear_programme(seed, width, closed):
    rng = np.random.default_rng(seed)
    columns, side = 1.0 * (rng.random((14, width)) < 0.4), rng.choice([-1.0, 1.0 - closed], 14)
    signed = np.where(side == 0, 1, side)[:, None] * np.column_stack([np.ones(14), columns])
    opened, fixed = signed[side != 0], signed[side == 0]
    best = linprog(-opened.sum(0), -opened, 0 * opened[:, 0], fixed, 0 * fixed[:, 0], (-1, 1))
    assert separating(3 * columns - 1, side).any() == (best.fun < -1e-6)


def test_a_mean_that_a_far_tail_decides():
    data = simulate(40, rho=0.9, sigma=0.4, beta=(0.0, 0.3), seed=3)
    y = data.rng.poisson(np.exp(data.y - data.y.mean()))
    model = ssb.SpatialPoissonINLA(weights=data.graph).fit(data.X, y)
    for per_region in (False, True):
        with pytest.warns(UserWarning) as caught:
            model.impacts(per_region)
        assert any("far tail" in str(w.message) and "'a'" in str(w.message) for w in caught)


@pytest.mark.parametrize("field", ["besag", "effects"])
def test_zero_exposure_is_an_unknown_response(field):
    data = simulate()
    X, y = data.X.assign(size=2.0), response_for("poisson", data.y, data.rng)
    y[:4] = np.nan
    weights = None if field == "effects" else data.graph
    model = ssb.SpatialPoissonINLA(model=field, weights=weights, exposure="size")
    unknown = ssb.SpatialPoissonINLA(**model.get_params()).fit(X, y)
    X.loc[:3, "size"], y[:2] = 0.0, 0
    assert_same_fit(model.fit(X, y), unknown)
    assert model.loo_ == pytest.approx(unknown.loo_) and np.isfinite(model.impacts()).all(axis=None)
    for of in ("response", "mean"):
        assert not model.predict_interval(X, of=of)[:4].any()
        assert not model.sample_predictions(X[:4], 9, of=of).any()
    assert not np.array(model.predict(X, True))[:, :4].any()
    np.testing.assert_allclose(
        model.predict(X.assign(size=2.0)), unknown.predict(X.assign(size=2.0))
    )
    assert np.isfinite(ssb.model_selection.log_predictive_score(model, X, y))
    assert model.predict_benchmarked(X, np.arange(60) % 2, [90, 80]).sum() == pytest.approx(170)
    assert not model.predict_benchmarked(X, np.arange(60) // 4, {0: 0, 1: 9})[:4].any()
    with pytest.raises(ValueError, match="events where the exposure is zero"):
        model.fit(X, np.nan_to_num(y) + 1)


def test_far_tails_of_a_marginal():
    data = simulate(200)
    model = ssb.SpatialLagINLA(weights=data.graph).fit(data.X, data.y)
    mirror = ssb.SpatialLagINLA(weights=data.graph).fit(data.X, -data.y)
    average = ssb.ModelAverage([model, ssb.SpatialDurbinINLA(weights=data.graph)])
    assert 0 < model.marginal("b").sf(0) == pytest.approx(mirror.marginal("b").cdf(0), 0.01, 0)
    for fitted in (model, average.fit(data.X, data.y)):
        for name in ("a", "rho", "sigma2"):
            marginal = fitted.marginal(name)
            x = marginal.mean() + marginal.std() * np.linspace(4, 6, 1001)
            # A hyperparameter has tails only as far as its rule reaches.
            x += 6 * marginal.std() * (name == "a")
            mass = np.trapezoid(marginal.pdf(x), x)
            assert 0 < mass == pytest.approx(marginal.sf(x[0]) - marginal.sf(x[-1]), 0.01, 0)
            np.testing.assert_allclose(marginal.sf([-np.inf, np.inf]), [1, 0])
