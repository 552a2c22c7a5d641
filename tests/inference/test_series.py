"""Log-determinants from a series of traces, against factorised and dense ones."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import eigs, spsolve
from scipy.spatial import Delaunay
from sklearn.exceptions import ConvergenceWarning
from sklearn.neighbors import kneighbors_graph

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._inference.evidence import engine
from sklearn_spatial_bayes._linalg import log_determinant, memory, ordering
from sklearn_spatial_bayes._linalg.log_determinant import LogDeterminant
from sklearn_spatial_bayes._linalg.series import Tracer

N = 6400


def links(starts, ends, n=N):
    keep = starts != ends
    graph = sparse.csr_array((np.ones(keep.sum()), (starts[keep], ends[keep])), shape=(n, n))
    return (graph > 0).astype(float)


@cache
def graph_of(kind):
    rng = np.random.default_rng(0)
    points = rng.random((N, 2))
    if kind == "lattice":
        line = sparse.eye_array(80, k=1) + sparse.eye_array(80, k=-1)
        return sparse.csr_array(sparse.kronsum(line, line))
    if kind == "network":
        return links(np.repeat(np.arange(N), 6), rng.integers(0, N, 6 * N))
    if kind == "clustered":
        points = points[rng.integers(0, 300, N)] + 0.004 * rng.normal(size=(N, 2))
    if kind in ("clustered", "directed"):
        return sparse.csr_array(kneighbors_graph(points, 3 if kind == "directed" else 6))
    corners = Delaunay(points).simplices
    graph = links(corners.ravel(), np.roll(corners, 1, axis=1).ravel())
    if kind == "hubs":
        graph = graph + links(rng.integers(0, 5, 1500), rng.integers(0, N, 1500))
    return ((graph + graph.T) > 0).astype(float)


def problem(kind, rho, lam=0.0):
    graph, rng = graph_of(kind), np.random.default_rng(1)
    if kind == "unstandardised":
        used = graph / abs(eigs(graph, 1, v0=np.ones(N), return_eigenvectors=False)[0])
    else:
        used = sparse.diags_array(1 / graph.sum(axis=1)) @ graph

    def spread(value, source):
        if kind != "network":
            return spsolve((sparse.eye_array(N) - value * used).tocsc(), source)
        result = source
        for _ in range(100):
            result = source + value * (used @ result)
        return result

    X = pd.DataFrame(rng.normal(size=(N, 2)), columns=["a", "b"])
    y = spread(rho, 1 + X.to_numpy() @ [0.5, -0.3] + spread(lam, rng.normal(size=N)))
    return {"weights": graph, "row_standardize": kind != "unstandardised"}, X, y


def fits(monkeypatch, build, X, y):
    """On a map this small a series saves nothing, so factorising is made to look slow."""
    with monkeypatch.context() as patch:
        patch.setattr(LogDeterminant, "_can_estimate", False)
        exact = build().fit(X, y)
    monkeypatch.setattr(LogDeterminant, "_planar_seconds", 1.0)
    return build().fit(X, y), exact


def assert_alike(estimated, exact, columns=slice(None), by_series=True):
    assert estimated._fit.posterior.is_estimated or not by_series
    assert not exact._fit.posterior.is_estimated
    for table in ("summary", "impacts"):
        found, right = getattr(estimated, table)(), getattr(exact, table)()
        errors = (found - right).loc[:, columns].abs().max(axis=1) / right["sd"]
        assert errors.fillna(0).max() < 0.02, errors
    assert estimated.log_marginal_likelihood_ == pytest.approx(
        exact.log_marginal_likelihood_, abs=0.05
    )


KINDS = ["lattice", "contiguity", "clustered", "hubs", "directed", "unstandardised"]


@pytest.mark.parametrize(
    "rho", [0.5, *(pytest.param(rho, marks=pytest.mark.slow) for rho in (-0.9, -0.5, 0.8, 0.99))]
)
@pytest.mark.parametrize("kind", KINDS)
def test_lag_posterior_is_the_factorised_one(monkeypatch, kind, rho):
    options, X, y = problem(kind, rho)
    pair = fits(monkeypatch, lambda: ssb.SpatialLagINLA(**options), X, y)
    # Near a bound the series may give up, and the fit factorises after all.
    assert_alike(*pair, by_series=abs(rho) < 0.6)


@pytest.mark.parametrize(
    ("estimator", "rho", "lam"),
    [
        (ssb.SpatialErrorINLA, 0.0, 0.6),
        (ssb.SpatialDurbinINLA, 0.6, 0.0),
        (ssb.SpatialCombinedINLA, 0.5, -0.4),
    ],
)
@pytest.mark.slow
def test_other_models(monkeypatch, estimator, rho, lam):
    options, X, y = problem("contiguity", rho, lam)
    assert_alike(*fits(monkeypatch, lambda: estimator(**options), X, y))


@pytest.mark.parametrize("case", ["missing", "probit", "heteroskedastic"])
@pytest.mark.slow
def test_models_that_climb_by_gradients(monkeypatch, case):
    options, X, y = problem("clustered", 0.5)
    if case == "probit":
        noisy = y + np.random.default_rng(2).normal(size=N) > 2
        pair = fits(monkeypatch, lambda: ssb.SpatialProbitINLA(**options), X, noisy)
    else:
        y = np.where(X.a > 1, np.nan, y) if case == "missing" else y
        options["heteroskedastic"] = case == "heteroskedastic"
        pair = fits(monkeypatch, lambda: ssb.SpatialLagINLA(**options), X, y)
    # The two fits lay their few nodes differently, which moves the outer quantiles more.
    assert_alike(*pair, ["mean", "sd"])


def test_results_depend_on_neither_threads_nor_storage(monkeypatch):
    options, X, y = problem("contiguity", 0.7)
    monkeypatch.setattr(LogDeterminant, "_planar_seconds", 1.0)
    one, two = (ssb.SpatialLagINLA(**options, n_jobs=n_jobs).fit(X, y) for n_jobs in (1, 2))
    for other in (two, pickle.loads(pickle.dumps(one))):
        assert other._fit.posterior.is_estimated
        pd.testing.assert_frame_equal(other.summary(), one.summary(), check_exact=True)
        assert other.log_marginal_likelihood_ == one.log_marginal_likelihood_


@pytest.fixture
def little_memory(monkeypatch):
    for module in (memory, ordering):
        monkeypatch.setattr(module, "memory_limit", lambda: 1.01e8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "rho", "lam"),
    [
        (ssb.SpatialLagINLA, 0.5, 0.0),
        (ssb.SpatialErrorINLA, 0.0, 0.5),
        (ssb.SpatialDurbinINLA, 0.5, 0.0),
    ],
)
def test_a_network_that_cannot_be_factorised(little_memory, estimator, rho, lam):
    options, X, y = problem("network", rho, lam)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = estimator(**options).fit(X, y)
        (jacobian,) = model._fit.model.jacobians.values()
        assert np.isinf(jacobian.factor_seconds)
        row = model.summary().loc["rho" if rho else "lambda"]
        assert abs(row["mean"] - 0.5) < 3 * row["sd"]
        assert model.impacts().loc[("total", "a"), "2.5%"] > 0.3
        assert abs(model.loo_ + model.waic_ / 2) < 1
        # The marginal likelihood pays some ten more for each of these few parameters.
        assert 0 < -2 * model.log_marginal_likelihood_ - model.dic_ < 120
        mean, sd = model.predict(X, return_std=True)
        assert np.std((y - mean) / sd) == pytest.approx(1, abs=0.03)
        reduced = model.predict(X, kind="reduced_form")
    if estimator is ssb.SpatialLagINLA:
        plain = model.intercept_ + X @ model.coef_
        # A posterior mean differs from the plugged-in one by the square of the sds.
        assert np.abs(reduced - model.rho_ * (model.weights_ @ reduced) - plain).max() < 0.002
    with pytest.raises(MemoryError, match="links distant regions"):
        model.predict(X, kind="reduced_form", return_std=True)
    with pytest.raises(MemoryError, match="links distant regions"):
        estimator(**options).fit(X, np.where(X.a > -1, np.nan, y))


def test_an_estimated_marginal_likelihood_states_its_error(monkeypatch):
    options, X, y = problem("directed", 0.7)
    exact = ssb.SpatialLagINLA(**options).fit(X, y).log_marginal_likelihood_
    monkeypatch.setattr(LogDeterminant, "factor_seconds", np.inf)
    model = ssb.SpatialLagINLA(**options).fit(X, y)
    with pytest.warns(UserWarning, match="standard error of") as caught:
        estimate = model.log_marginal_likelihood_
    assert caught[0].filename == __file__
    stated = float(str(caught[0].message).split("standard error of ")[1].split(". ")[0])
    assert abs(estimate - exact) < 3 * stated


def test_a_series_that_falls_short_warns(monkeypatch):
    options, X, y = problem("directed", 0.95)
    estimate = Tracer.estimate
    monkeypatch.setattr(LogDeterminant, "factor_seconds", np.inf)
    monkeypatch.setattr(Tracer, "estimate", lambda self, *goal: estimate(self, *goal[:2], 1e-3))
    with pytest.warns(ConvergenceWarning, match="may have moved rho"):
        ssb.SpatialLagINLA(**options).fit(X, y)


@given(st.integers(0, 10**6), st.integers(1, 8), st.floats(-0.9, 0.9))
def test_the_series_is_within_its_stated_error_of_a_dense_determinant(seed, degree, rho):
    rng, n = np.random.default_rng(seed), 150
    starts = np.repeat(np.arange(n), degree)
    graph = links(starts, (starts + rng.integers(-9, 10, len(starts))) % n, n)
    graph.data = rng.uniform(0.1, 1, graph.nnz)
    graph = sparse.csr_array(graph / graph.sum(axis=1).max())
    series = Tracer(graph, 1.0, 1).estimate(max(abs(rho), 0.1), 0.01, 1.0)
    matrix = np.eye(n) - rho * graph.toarray()
    slope = -np.trace(np.linalg.solve(matrix, graph.toarray()))
    # The floor is that of single precision.
    assert abs(series(np.array(rho)) - np.linalg.slogdet(matrix)[1]) < 4 * series.error + 1e-5
    assert abs(series.derivative(np.array(rho)) - slope) < 4 * series.slope_error + 1e-5


@pytest.mark.parametrize("model", ["lag", "leroux", "proper", "effects"])
def test_a_fit_that_loads_the_kernels_gives_them_its_determinants_too(monkeypatch, model):
    rng, n = np.random.default_rng(0), 150
    ring = links(np.arange(n), np.roll(np.arange(n), 1), n)
    X, y = pd.DataFrame({"a": rng.normal(size=n), "g": np.arange(n)}), rng.poisson(3, n)
    options = {"model": model, "weights": ring + ring.T}
    if model == "effects":
        options = {"model": model, "effects": [ssb.effects.CAR("g", ring + ring.T)]}
    monkeypatch.delattr(log_determinant, "_super_lu")
    assert ssb.SpatialINLA(family="poisson", **options).fit(X, y).integration_.n_evaluations


@pytest.mark.parametrize("effects", [[], [ssb.effects.Fixed("id")]], ids=["plain", "within"])
def test_a_fit_in_closed_form_builds_no_sparse_system(monkeypatch, effects):
    rng, n = np.random.default_rng(0), 150
    ring = links(np.arange(n), np.roll(np.arange(n), 1), n)
    X = pd.DataFrame({"id": np.arange(3 * n) % n, "t": np.arange(3 * n) // n})
    X["a"], y = rng.normal(size=(2, 3 * n))
    model = ssb.SpatialLagINLA(weights=ring + ring.T, region="id", time="t", effects=effects)
    monkeypatch.delattr(engine, "System")
    assert abs(model.fit(X, y + X.a).coef_[-1] - 1) < 0.2
