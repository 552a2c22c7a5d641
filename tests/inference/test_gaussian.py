"""The simultaneous Gaussian models against the dense reference."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline

import sklearn_spatial_bayes as ssb

from ..comparison import assert_moments, assert_same_fit, assert_table
from ..data import fragmented, simulate
from ..references.gaussian import (
    Dense,
    moments,
    quantile,
    simultaneous,
    standardise,
    uniform_axis,
    variance_axis,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore:The graph has 1 island", "ignore:The posterior of rho"
)

PRECISION = stats.gamma(2, scale=1)
MODELS = {
    "lag": (ssb.SpatialLagINLA, ["rho"], []),
    "error": (ssb.SpatialErrorINLA, ["lambda"], []),
    "durbin": (ssb.SpatialDurbinINLA, ["rho"], ["b"]),
    "durbin_error": (ssb.SpatialDurbinErrorINLA, ["lambda"], ["a", "b"]),
    "slx": (ssb.SpatialLagXINLA, [], ["a", "b"]),
    "combined": (ssb.SpatialCombinedINLA, ["rho", "lambda"], ["a"]),
}


def problem(name, missing=0.0, standardised=True, weighted=False, n=60):
    estimator, correlations, lagged = MODELS[name]
    rng, graph = np.random.default_rng(1), fragmented(n)
    errors = fragmented(n, seed=5) if name in ("combined", "durbin_error") else None
    used = [
        standardise(g) if standardised else g for g in (graph, graph if errors is None else errors)
    ]
    bounds = [1.0 if standardised else 1 / np.abs(np.linalg.eigvals(g)).max() for g in used]
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    design = np.column_stack([np.ones(n), X, used[0] @ X[lagged]])
    weight = rng.uniform(0.5, 3, n) if weighted else None
    y = np.linalg.solve(
        np.eye(n) - 0.4 * bounds[0] * used[0], 0.5 + X @ [1, -0.7] + 0.5 * rng.normal(size=n)
    )
    if missing:
        y[rng.permutation(n)[: int(missing * n)]] = np.nan
        y[-5:-1] = np.nan  # a whole component
    count = 24 if name == "combined" else 70
    axes = {
        key: uniform_axis(-b, b, count)
        for key, b in zip(("rho", "lambda"), bounds, strict=True)
        if key in correlations
    }
    if name == "combined":
        axes["rho"] = uniform_axis(-bounds[0], bounds[0], 50)
    axes["sigma2"] = variance_axis(0.03, 30 if missing > 0.5 else 5, 28, PRECISION)
    dense = Dense(y, simultaneous(design, *used, weight), 10 * np.eye(design.shape[1]), axes)
    model = estimator(
        weights=graph,
        error_weights=errors,
        row_standardize=standardised,
        durbin=lagged,
        coef_precision=0.1,
        precision_prior=PRECISION,
    ).fit(X, y, sample_weight=weight)
    return model, dense, X, used[0], ["intercept", "a", "b", *(f"W_{c}" for c in lagged)]


def assert_fit(model, dense, X, names):
    assert_table(model.summary(), dense.parameters(names))
    assert model.log_marginal_likelihood_ == pytest.approx(dense.log_marginal_likelihood, abs=0.05)
    weights, means, variances = dense.conditional()
    # Means and sds leave out a heavy tail, which the reference does not.
    finite = np.arange(len(X)) if dense.seen.all() else np.delete(np.arange(len(X)), np.s_[-5:-1])
    expected = moments(weights, means, variances)
    assert_moments(
        *np.array(model.predict(X, return_std=True))[:, finite], *np.array(expected)[:, finite]
    )
    interval = model.predict_interval(X, 0.9)
    for i in (0, 7, len(X) - 3, len(X) - 1):
        ends = [quantile(weights[:, i], means[:, i], variances[:, i], q) for q in (0.05, 0.95)]
        np.testing.assert_allclose(interval[i], ends, atol=0.02 * (ends[1] - ends[0]) / 3.3)
    np.testing.assert_allclose(model.cpo_[dense.seen], dense.cpo, rtol=0.02)
    assert np.isnan(model.cpo_[~dense.seen]).all()
    pit = (weights * stats.norm.cdf(dense.y, means, np.sqrt(variances))).sum(axis=0)
    np.testing.assert_allclose(model.pit_, pit, atol=2e-3)
    assert model.loo_ == pytest.approx(np.log(dense.cpo).sum(), abs=0.05)
    assert model.dic_ == pytest.approx(dense.dic(), abs=0.05)
    assert model.waic_ == pytest.approx(dense.waic(), abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "standardised", "weighted"),
    [(name, True, False) for name in MODELS]
    + [(name, False, True) for name in ("durbin", "durbin_error")],
)
def test_complete(name, standardised, weighted):
    model, dense, X, W, names = problem(name, 0, standardised, weighted)
    assert_fit(model, dense, X, names)
    for q, column in ((0.025, "2.5%"), (0.5, "50%"), (0.975, "97.5%")):
        for k, row in enumerate(model.summary().iloc[: len(names)].to_dict("records")):
            expected = quantile(
                dense.weights, dense.beta_mean[:, k], dense.beta_covariance[:, k, k], q
            )
            assert row[column] == pytest.approx(expected, abs=0.02 * row["sd"])

    @cache
    def derivative(rho):
        """Of the mean of y in covariate b, for each coefficient."""
        multiplier = np.linalg.inv(np.eye(len(W)) - rho * W)
        return np.array([multiplier @ {"b": np.eye(len(W)), "W_b": W}.get(c, 0 * W) for c in names])

    for kind, reduce in (
        ("direct", lambda S: np.einsum("kii->ik", S)),
        ("total", lambda S: S.sum(axis=2).T),
    ):
        means, variances = dense.given_parameters(
            lambda t, r=reduce: (
                0,
                np.vstack([v := r(derivative(t.get("rho", 0))), v.mean(axis=0)]),
                0,
            )
        )
        mean, sd = moments(dense.weights, means, variances)
        row = model.impacts().loc[(kind, "b")]
        assert_moments(row["mean"], row["sd"], mean[-1], sd[-1])
        assert row["2.5%"] == pytest.approx(
            quantile(dense.weights, means[:, -1], variances[:, -1], 0.025), abs=0.03 * sd[-1]
        )
        np.testing.assert_allclose(
            model.impacts(per_region=True)[kind, "b"], mean[:-1], atol=0.02 * sd[-1]
        )

    def reduced(theta):
        design, covariance = dense.pieces(theta)
        return 0, design, np.diag(covariance)

    for kind, change in (("reduced_form", {}), ("trend", {"rho": 0})):
        expected = moments(
            dense.weights, *dense.given_parameters(lambda t, c=change: reduced(t | c))
        )
        if "lambda" not in dense.thetas:
            assert_moments(*model.predict(X, return_std=True, kind=kind), *expected)
        assert np.abs((model.predict(X, kind=kind) - expected[0]) / expected[1]).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "missing"),
    [(name, 0.25) for name in MODELS]
    + [(name, share) for name in ("lag", "error") for share in (0.05, 0.8)],
)
def test_missing(name, missing):
    model, dense, X, _, names = problem(
        name, missing, weighted=name == "error", n=120 if missing > 0.5 else 60
    )
    assert_fit(model, dense, X, names)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rho", "prior", "sigma"),
    [
        (0.5, stats.beta(2, 2, -1, 2), stats.halfcauchy()),
        (-0.5, stats.uniform(0, 1), stats.halfnorm()),  # against a bound
        (0.5, stats.truncnorm(-9, 9, 0.3, 0.0003), stats.lognorm(0.2)),  # 0.001 across
        (0.995, stats.uniform(0.9, 0.1), stats.uniform(0.1, 0.65)),
    ],
)
def test_priors(rho, prior, sigma):
    data = simulate(50, rho=rho)
    nodes, log_weights = uniform_axis(*prior.support(), 90)
    axes = {"rho": (nodes, log_weights + prior.logpdf(nodes) + np.log(np.ptp(prior.support())))}
    sigmas, log_weights = uniform_axis(0.2, min(2.0, sigma.support()[1]), 40)
    axes["sigma2"] = (
        sigmas**2,
        log_weights + sigma.logpdf(sigmas) + np.log(min(2.0, sigma.support()[1]) - 0.2),
    )
    design = np.column_stack([np.ones(50), data.X])
    dense = Dense(data.y, simultaneous(design, data.graph.toarray() / 4), 10 * np.eye(3), axes)
    model = ssb.SpatialLagINLA(
        weights=data.graph, coef_precision=0.1, rho_prior=prior, sigma_prior=sigma
    ).fit(data.X, data.y)
    assert_table(model.summary(), dense.parameters(["intercept", "a", "b"]))
    assert model.log_marginal_likelihood_ == pytest.approx(dense.log_marginal_likelihood, abs=0.05)
    ranges = {
        "rho": (1, *prior.support(), 90),
        "sigma2": (2, 0.2, min(2.0, sigma.support()[1]), 40),
    }
    for name, (power, low, high, count) in ranges.items():
        nodes, log_widths = uniform_axis(low, high, count)
        mass = [dense.weights[dense.thetas[name] == value].sum() for value in nodes**power]
        area = CubicSpline(nodes, mass / np.exp(log_widths) / (high - low)).antiderivative()
        np.testing.assert_allclose(
            model.marginal(name).cdf(nodes**power), area(nodes) - area(low), atol=0.002
        )


@pytest.mark.parametrize("missing", [0, 10])
@pytest.mark.slow
def test_units_change_nothing(missing):
    data = simulate(150)
    data.y[:missing] = np.nan
    X, y = data.X * [1e-8, 1e8] + [3e-5, -2e11], data.y * 1e5
    evidence = []
    for estimator, _, _ in MODELS.values():
        plain, scaled = (
            estimator(weights=data.graph).fit(data.X, data.y),
            estimator(weights=data.graph).fit(X, y),
        )
        assert getattr(scaled, "rho_", 0) == pytest.approx(getattr(plain, "rho_", 0), abs=1e-6)
        np.testing.assert_allclose(scaled.predict(X) / 1e5, plain.predict(data.X), atol=1e-4)
        evidence.append(scaled.log_marginal_likelihood_ - plain.log_marginal_likelihood_)
    assert np.ptp(evidence) < 1e-4


@pytest.mark.parametrize("missing", [0, 10])
def test_large_mean_and_perfect_fit(missing):
    data = simulate(150)
    data.y[:missing] = np.nan
    plain = ssb.SpatialErrorINLA(weights=data.graph, sigma_prior=stats.halfnorm()).fit(
        data.X, data.y + 1e3
    )
    shifted = ssb.SpatialErrorINLA(weights=data.graph, sigma_prior=stats.halfnorm()).fit(
        data.X, data.y + 1e7
    )
    assert shifted.sigma2_ == pytest.approx(plain.sigma2_, rel=1e-3)
    exact = ssb.SpatialLagINLA(weights=data.graph).fit(data.X, 2 * data.X.a + 0 * data.y)
    np.testing.assert_allclose(exact.coef_, [2, 0], atol=1e-6)


@pytest.mark.slow
def test_no_covariates_and_no_intercept():
    data = simulate(50, beta=(0.0,))
    axes = {"rho": uniform_axis(-1, 1, 70), "sigma2": variance_axis(0.05, 5, 30, PRECISION)}
    dense = Dense(
        data.y, simultaneous(np.zeros((50, 1)), data.graph.toarray() / 4), np.eye(1), axes
    )
    model = ssb.SpatialLagINLA(weights=data.graph, fit_intercept=False, precision_prior=PRECISION)
    model.fit(np.empty((50, 0)), data.y)
    assert_table(model.summary(), dense.parameters([]))
    assert model.impacts().empty and model.sample_posterior(5).shape == (5, 2)
    assert_moments(
        *model.predict(np.empty((50, 0)), return_std=True), *moments(*dense.conditional())
    )


def test_zero_weight_is_an_unknown_response():
    data = simulate()
    weight = np.r_[np.zeros(10), np.ones(50)]
    hidden = ssb.SpatialLagINLA(weights=data.graph).fit(
        data.X, np.where(weight > 0, data.y, np.nan)
    )
    assert_same_fit(ssb.SpatialLagINLA(weights=data.graph).fit(data.X, data.y, weight), hidden)


@pytest.mark.slow
def test_hidden_responses_are_covered_and_leave_rho_unbiased():
    hits, rhos = [], []
    for seed in range(12):
        data = simulate(800, rho=0.6, seed=seed)
        hidden = data.rng.random(800) < 0.25
        model = ssb.SpatialLagINLA(weights=data.graph).fit(data.X, np.where(hidden, np.nan, data.y))
        low, high = model.predict_interval(data.X[hidden]).T
        hits.extend((low < data.y[hidden]) & (data.y[hidden] < high))
        rhos.append(model.rho_)
    assert 0.93 < np.mean(hits) < 0.97
    assert abs(np.mean(rhos) - 0.6) < 2.5 * stats.sem(rhos)


@pytest.mark.parametrize("name", ["lag", "combined"])
@pytest.mark.slow
def test_large_maps_take_shortcuts_that_change_nothing(name, monkeypatch):
    data = simulate(5200, rho=0.6, lam=0.3)
    y = np.where(data.rng.random(5200) < 0.2 * (name == "lag"), np.nan, data.y)

    def results():
        model = MODELS[name][0](weights=data.graph).fit(data.X, y)
        return model, model.predict(data.X, return_std=True)

    quick, predicted = results()
    monkeypatch.setattr("sklearn_spatial_bayes._inference.plan.LARGE", 10**6)
    careful, expected = results()
    assert_same_fit(quick, careful, 0.01)
    assert_moments(*predicted, *expected, 0.01)
    np.testing.assert_allclose(
        (quick.summary() - careful.summary()).div(careful.summary().sd, axis=0), 0, atol=0.02
    )
