"""Rows that were not fitted, changed covariates, and a region's own response."""

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax
from sklearn.compose import ColumnTransformer
from sklearn.decomposition import PCA
from sklearn.preprocessing import TargetEncoder

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._linalg.native import NativeAnalysis

from ..comparison import assert_moments
from ..data import knn, simulate
from ..references.gaussian import (
    Dense,
    moments,
    simultaneous,
    standardise,
    uniform_axis,
    variance_axis,
)

pytestmark = pytest.mark.filterwarnings("ignore:The graph has .* island", "ignore:The posterior of")

PRIORS = {"coef_precision": 0.1, "precision_prior": stats.gamma(2, scale=1)}
MODELS = {"rho": ssb.SpatialDurbinINLA, "lambda": ssb.SpatialDurbinErrorINLA}


def durbin(X, graph):
    W = standardise(graph)
    return simultaneous(np.column_stack([np.ones(len(X)), X, W @ X]), W)


def reference(name, X, graph, y):
    axes = {
        name: uniform_axis(-1, 1, 50),
        "sigma2": variance_axis(0.1, 3, 20, PRIORS["precision_prior"]),
    }
    return Dense(y, durbin(X, graph), 10 * np.eye(5), axes)


def conditioned(pieces, y, asked):
    """theta -> the asked rows given the responses and beta."""
    seen = np.flatnonzero(~np.isnan(y))

    def function(theta):
        design, covariance = pieces(theta)
        gain = covariance[np.ix_(asked, seen)] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
        noise = covariance[np.ix_(asked, asked)] - gain @ covariance[np.ix_(seen, asked)]
        return gain @ y[seen], design[asked] - gain @ design[seen], np.diag(noise)

    return function


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, 12])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("located", [False, True])
def test_rows_that_join_the_map(name, missing, located):
    data = simulate(90, lam=0.3, k=5)
    X, y, graph = (
        data.X.to_numpy(),
        np.r_[[np.nan] * missing, data.y[missing:55], [np.nan] * 35],
        data.graph.toarray(),
    )
    if located:
        graph = np.zeros((90, 90))
        graph[:55, :55] = knn(data.points[:55], 5).toarray()
        for i in range(55, 90):
            graph[i, np.argsort(np.linalg.norm(data.points[:55] - data.points[i], axis=1))[:5]] = 1
        model, table = MODELS[name](coords=["east", "north"], n_neighbors=5, **PRIORS), data.located
    else:
        model, table = (
            MODELS[name](weights=graph, region="id", **PRIORS),
            data.X.assign(id=np.arange(90)),
        )
    model.fit(table[:55], y[:55])
    dense, asked = reference(name, X[:55], graph[:55, :55], y[:55]), np.arange(89, 54, -1)
    predicted = model.predict(table.iloc[asked], return_std=True)
    assert_moments(
        *predicted,
        *moments(dense.weights, *dense.given_parameters(conditioned(durbin(X, graph), y, asked))),
    )
    mean, sd = moments(
        dense.weights, *dense.given_parameters(conditioned(durbin(X, graph), y * np.nan, asked))
    )
    assert np.abs((model.predict(table.iloc[asked], kind="reduced_form") - mean) / sd).max() < 0.02
    if located:
        np.testing.assert_allclose(
            np.ravel(model.predict(table[89:], return_std=True)), np.array(predicted)[:, 0]
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_given_rows_replace_their_covariates_for_the_call(name):
    data = simulate(60)
    y, graph, changed = np.r_[[np.nan] * 10, data.y[10:]], data.graph.toarray(), data.X.copy()
    changed.loc[:19, "a"] += 2
    model = MODELS[name](weights=graph, region="id", **PRIORS).fit(data.X.assign(id=range(60)), y)
    before = model.predict(data.X.assign(id=range(60)))
    dense = reference(name, data.X.to_numpy(), graph, y)
    expected = dense.given_parameters(
        conditioned(durbin(changed.to_numpy(), graph), y, np.arange(10))
    )
    predicted = np.array(model.predict(changed.assign(id=range(60))[:20], return_std=True))
    assert_moments(*predicted[:, :10], *moments(dense.weights, *expected))

    # A fitted response leaves the parameters too, under the covariates that it had.
    without = np.where(np.arange(60) == 15, np.nan, y)
    dense = reference(name, data.X.to_numpy(), graph, without)
    expected = dense.given_parameters(conditioned(durbin(changed.to_numpy(), graph), without, [15]))
    assert_moments(*predicted[:, [15]], *moments(dense.weights, *expected))
    np.testing.assert_array_equal(model.predict(data.X.assign(id=range(60))), before)


@pytest.mark.slow
@pytest.mark.parametrize("as_array", [False, True])
@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("change", ["none", "pca", "target", "permuted"])
def test_own_response_never_reaches_a_prediction(change, missing, as_array):
    """On pure noise, with twins on every spot, a leak would show as a correlation."""
    rng = np.random.default_rng(0)
    spots = np.repeat(rng.random((300, 2)), rng.integers(1, 3, 300), axis=0)
    n = len(spots)
    X = pd.DataFrame(
        np.column_stack([rng.normal(size=n), rng.integers(0, 3, n), spots]),
        columns=["a", "g", "x", "y"],
    )
    X = X.to_numpy() if as_array else X
    y = np.where(rng.random(n) < 0.2 * missing, np.nan, rng.normal(size=n))
    # The priors pin the parameters, so that only the field can carry a response.
    model = ssb.SpatialLagINLA(
        coords=[2, 3],
        n_neighbors=3,
        coef_precision=1e12,
        rho_prior=stats.uniform(0.7, 1e-7),
        sigma_prior=stats.uniform(1, 1e-7),
    )
    steps = {
        "pca": [PCA()],
        "target": [ColumnTransformer([("t", TargetEncoder(), [1])], remainder="passthrough")],
    }
    pipeline, asked = ssb.make_spatial_pipeline(*steps.get(change, []), model), X.copy()
    if change == "permuted":
        (asked if as_array else asked.iloc)[:, 0] = rng.permutation(np.asarray(X)[:, 0])
    before = pipeline.fit(X, y).predict(asked)
    twins = np.flatnonzero((np.diff(spots[:, 0]) == 0) & np.isfinite(y[1:] + y[:-1]))
    singles = np.flatnonzero((pd.Series(spots[:, 0]).duplicated(keep=False) == 0) & np.isfinite(y))
    for i in (twins[0], twins[1] + 1, singles[0]):
        after = pipeline.fit(X, y + 5 * (np.arange(n) == i)).predict(asked)
        assert abs(after[i] - before[i]) < 1e-4
        assert np.abs(after - before).max() > 0.1 or i != singles[0]


def test_a_new_sale_at_a_fitted_address_uses_the_old_one():
    data = simulate(100, rho=0.8)
    model = ssb.SpatialLagINLA(coords=["east", "north"], n_neighbors=1).fit(data.located, data.y)
    row = data.located[:1].assign(a=3.0).set_axis([1000])
    expected = model.rho_ * data.y[0] + model.intercept_ + row.to_numpy()[0] @ model.coef_
    assert model.predict(row)[0] == pytest.approx(expected, abs=1e-3)


def test_one_place_with_several_scenarios():
    data = simulate()
    model = ssb.SpatialLagINLA(coords=[2, 3]).fit(data.located.to_numpy(), data.y)
    rows = data.located.to_numpy()[[4, 4, 4]] + np.outer([0, 1, 0], [1, 0, 0, 0])
    np.testing.assert_allclose(model.predict(rows), [model.predict(row[None])[0] for row in rows])


@pytest.mark.parametrize("missing", [0, 20])
def test_one_new_point_needs_no_factorisation(missing, monkeypatch):
    monkeypatch.setenv("SKLEARN_SPATIAL_BAYES_BACKEND", "scipy")
    data = simulate(101)
    data.y[:missing] = np.nan
    model = ssb.SpatialLagINLA(coords=["east", "north"]).fit(data.located[:100], data.y[:100])
    monkeypatch.delattr(NativeAnalysis, "factor")
    mean, sd = model.predict(data.located[100:], return_std=True)
    assert abs(mean[0] - data.y[100]) < 3 * sd[0]


def test_benchmarking_is_conditioning_on_the_totals():
    data = simulate(60)
    y, groups = np.r_[[np.nan] * 12, data.y[12:]], np.array(list("ppppqqqqqrrr"))
    model = ssb.SpatialDurbinINLA(weights=data.graph, **PRIORS).fit(data.X, y)
    dense = reference("rho", data.X.to_numpy(), data.graph.toarray(), y)
    sums = 1.0 * (groups == np.array([["p"], ["q"]]))
    totals, logs, means = sums @ data.y[:12] + 1, [], []
    for theta in dense.nodes:
        joint = dense._joint(theta)
        gain = joint[:12, 12:] @ np.linalg.inv(joint[12:, 12:])
        mean, covariance = gain @ y[12:], joint[:12, :12] - gain @ joint[12:, :12]
        logs.append(
            stats.multivariate_normal.logpdf(totals, sums @ mean, sums @ covariance @ sums.T)
        )
        means.append(
            mean
            + covariance
            @ sums.T
            @ np.linalg.solve(sums @ covariance @ sums.T, totals - sums @ mean)
        )
    result = model.predict_benchmarked(data.X[:12], groups, {"q": totals[1], "p": totals[0]})
    np.testing.assert_allclose(result, softmax(np.log(dense.weights) + logs) @ means, atol=0.005)
    with pytest.raises(ValueError, match="no row in X: 'z'"):
        model.predict_benchmarked(data.X[:12], groups, {"z": 1.0})


def test_benchmarked_counts_stay_positive():
    data = simulate(60)
    model = ssb.SpatialPoissonINLA(weights=data.graph).fit(
        data.X, data.rng.poisson(np.exp(data.y / 2))
    )
    result = model.predict_benchmarked(data.X, np.zeros(60), [5.0])
    assert result.min() > 0 and result.sum() == pytest.approx(5, abs=1e-8)
    with pytest.raises(ValueError, match="cannot be reached"):
        model.predict_benchmarked(data.X, np.zeros(60), [-5.0])


def test_rounded_rows_are_still_the_fitted_regions():
    data = simulate(100)
    table = data.located + np.array([0, 0, 30, -80])
    model = ssb.SpatialLagINLA(coords=[2, 3]).fit(table, data.y)
    expected = model.predict(table)
    for rounded in (table.astype("float32"), table.round(6)):
        np.testing.assert_allclose(model.predict(rounded), expected, atol=1e-5)
    model.fit(table.to_numpy(), data.y)
    np.testing.assert_allclose(model.predict(table.to_numpy("float32")), expected, atol=1e-5)


def test_an_exploding_poisson_mean_warns_and_leaves_the_quantiles_sound():
    counties = gpd.read_file(libpysal.examples.get_path("sids2.shp"))
    X = counties[["BIR74"]].assign(share=counties.NWBIR74 / counties.BIR74)
    graph = libpysal.graph.Graph.build_contiguity(counties)
    model = ssb.SpatialPoissonINLA(weights=graph, model="leroux", exposure="BIR74").fit(
        X, counties.SID74
    )
    with pytest.warns(UserWarning, match="lambda reaches so close"):
        total = model.impacts().loc[("total", "share")]
    with pytest.warns(UserWarning, match="far tail sets the mean"):
        model.predict(X, kind="reduced_form")
    # The impact is the slope times the mean count, 6.67.
    assert total["50%"] == pytest.approx(6.67 * model.coef_[1], rel=0.1)
    assert 0.5 * total["50%"] < total["2.5%"] and total["97.5%"] < 2 * total["50%"]
