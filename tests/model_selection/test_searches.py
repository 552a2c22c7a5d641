import itertools
import pickle

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import stats
from scipy.special import softmax
from sklearn.base import clone, is_classifier
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import KFold, cross_val_score
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._inputs.points.neighbors import Neighbors
from sklearn_spatial_bayes.effects import RandomWalk
from sklearn_spatial_bayes.model_selection import SpatialBlockKFold, masked_cross_val_predict

from ..comparison import assert_moments
from ..data import shared, simulate

DATA = simulate(300, rho=0.6, k=5, beta=(0.5, 1.0, 0.0, -0.7, 0.0))
X, Y, PLACE = DATA.located, DATA.y, {"coords": ["east", "north"]}
LAG = ssb.SpatialLagINLA(n_neighbors=5, **PLACE)


@pytest.mark.slow
def test_katrina_neighbour_counts():
    firms = shared("data/katrina.csv")
    model = ssb.SpatialProbitINLA(
        coords=["long", "lat"],
        metric="haversine",
        rho_prior=stats.uniform(0, 1),
        coef_precision=1e-12,
    )
    for prior, best, flood in ((None, 22, -0.133), (lambda p: p["n_neighbors"] ** -2, 8, -0.157)):
        average = ssb.ModelAverage(model, {"n_neighbors": range(5, 36)}, prior).fit(
            firms.iloc[:, :10], firms.y1
        )
        results = average.results_.set_index("param_n_neighbors")
        assert (results.probability.idxmax(), results.dic.idxmin()) == (best, 22)
        assert average.marginal("flood_depth").mean() == pytest.approx(flood, abs=0.006)


@pytest.mark.parametrize("criterion", ["marginal_likelihood", "dic", "waic", "loo"])
def test_search_recovers_k_with_one_neighbour_query(criterion, monkeypatch):
    calls, nearest = [], Neighbors.nearest
    monkeypatch.setattr(Neighbors, "nearest", lambda *args: calls.append(args[2]) or nearest(*args))
    search = ssb.GridSearchIC(LAG, {"n_neighbors": [2, 5, 9, 14]}, criterion).fit(X, Y)
    assert calls == [15] and search.best_params_ == {"n_neighbors": 5} and search.best_index_ == 1
    alone = clone(LAG).fit(X, Y)
    row = search.results_.iloc[1]
    assert list(row[["marginal_likelihood", "dic", "waic", "loo"]]) == [
        alone.log_marginal_likelihood_,
        alone.dic_,
        alone.waic_,
        alone.loo_,
    ]
    assert search.best_score_ == row[criterion] and search.summary().equals(alone.summary())
    assert search.score(X, Y) == alone.score(X, Y) and not hasattr(search, "predict_proba")


def test_search_over_estimators_graphs_and_pipelines():
    kinds = [ssb.SpatialErrorINLA(), ssb.SpatialLagINLA(), ssb.SpatialDurbinINLA()]
    search = ssb.GridSearchIC(kinds, {"weights": [DATA.graph[::-1][:, ::-1], DATA.graph]}).fit(
        DATA.X, Y
    )
    assert search.best_index_ == 3 and search.results_.probability[3] > 0.99
    pipeline = ssb.make_spatial_pipeline(
        StandardScaler(), ssb.SpatialProbitINLA(n_neighbors=5, **PLACE)
    )
    search = ssb.GridSearchIC(pipeline, {"spatialprobitinla__model": ["slx", "lag"]}).fit(
        X, np.where(Y > 1, "y", "n")
    )
    assert is_classifier(search) and list(search.classes_) == ["n", "y"] and search.best_index_ == 1
    np.testing.assert_array_equal(
        search.predict_proba(X, kind="trend"), search.best_estimator_.predict_proba(X, kind="trend")
    )


def test_failures_are_reported_and_the_rest_go_on():
    with pytest.warns(FitFailedWarning, match="1 of 2 candidates failed"):
        search = ssb.GridSearchIC(LAG, {"n_neighbors": [-1, 5]}, error_score=0.0).fit(X, Y)
    assert search.best_index_ == 1 and list(search.results_.probability) == [0, 1]
    assert search.results_.dic[0] == 0 and "positive integer" in search.results_.error[0]
    for error_score, message in (("raise", "^n_neighbors must"), (np.nan, "All the candidates")):
        with pytest.raises(ValueError, match=message):
            ssb.GridSearchIC(LAG, {"n_neighbors": [-1]}, error_score=error_score).fit(X, Y)


@pytest.mark.parametrize(
    "other",
    [
        ssb.SpatialPoissonINLA(**PLACE),
        ssb.SpatialTobitINLA(left=1, **PLACE),
        TransformedTargetRegressor(LAG),
    ],
)
def test_different_responses_are_refused(other):
    with pytest.raises(ValueError, match=r"do not compare|only on one response"):
        ssb.GridSearchIC([LAG, other]).fit(X[:60], np.abs(Y[:60]).round())


@pytest.mark.slow
def test_workers_and_dask_give_the_serial_result():
    search = ssb.GridSearchIC(LAG, {"n_neighbors": [3, 5, 7]})
    serial = search.fit(X, Y).results_
    assert search.set_params(n_jobs=2).fit(X, Y).results_.equals(serial)
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert search.fit(X, Y).results_.equals(serial)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


@pytest.mark.slow
def test_average_mixes_whole_posteriors():
    candidates = [ssb.SpatialErrorINLA(n_neighbors=5, **PLACE), clone(LAG).set_params(durbin=["a"])]
    fits = [clone(candidate).fit(X, Y) for candidate in candidates]
    odds = np.exp(fits[1].log_marginal_likelihood_ - fits[0].log_marginal_likelihood_)
    prior = {candidates[0]: 0.4 * odds, candidates[1]: 0.6}
    average = ssb.ModelAverage(
        candidates, model_prior=lambda params: prior[params["estimator"]]
    ).fit(X, Y)
    weights = np.array([0.4, 0.6])
    np.testing.assert_allclose(average.results_.probability, weights)

    def assert_mixed(mean, sd, parts):
        means, sds = np.array(parts).transpose(1, 0, 2)
        centre = weights @ means
        assert_moments(mean, sd, centre, np.sqrt(weights @ (sds**2 + (means - centre) ** 2)), 1e-9)

    summary = average.summary()
    assert list(summary.index[-4:]) == [
        "W_a",
        "rho",
        "lambda",
        "sigma2",
    ] and average.rho_ == pytest.approx(0.6 * fits[1].rho_)
    assert_mixed(
        *summary.to_numpy().T[:2],
        [fit.summary().reindex(summary.index, fill_value=0).to_numpy().T[:2] for fit in fits],
    )
    assert_mixed(
        *average.impacts().to_numpy().T[:2], [fit.impacts().to_numpy().T[:2] for fit in fits]
    )
    assert_mixed(
        *average.predict(X, return_std=True), [fit.predict(X, return_std=True) for fit in fits]
    )
    np.testing.assert_allclose(
        average.impacts(per_region=True).mean(), average.impacts()["mean"], atol=1e-3
    )
    assert summary.loc["rho", "2.5%"] == 0 and summary.loc["rho", "50%"] == pytest.approx(
        fits[1].marginal("rho").ppf(1 / 6)
    )
    assert average.linear_combination({"a": 1, "W_a": 1}).mean() == pytest.approx(
        average.coef_[0] + average.lag_coef_[0]
    )
    draws = average.sample_posterior(5000, 0)
    assert (draws.rho == 0).mean() == pytest.approx(0.4, abs=0.03) and (
        draws.rho * draws["lambda"] == 0
    ).all()
    upper = average.predict_interval(X)[:, 1]
    below = weights @ [stats.norm.cdf(upper, *fit.predict(X, return_std=True)) for fit in fits]
    np.testing.assert_allclose(below, 0.975, atol=0.002)
    assert average.predict_benchmarked(X[:9], np.zeros(9), [3.0]).sum() == pytest.approx(3)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (ssb.SpatialDurbinINLA(durbin=["a", "b"], coef_precision=0.01, **PLACE), Y),
        (ssb.SpatialErrorINLA(**PLACE), np.where(np.arange(300) % 4, Y, np.nan)),
        (ssb.SpatialProbitINLA(durbin=["a", "b"], coords=[3, 4]), Y > 1),
    ],
    ids=["complete", "missing", "probit"],
)
@pytest.mark.slow
def test_exhaustive_probabilities_equal_separate_fits(model, y):
    table = X.drop(columns="d")
    selector = ssb.FeatureSelectorIC(model, search="exhaustive").fit(table, y)
    masks, evidence = np.array(list(itertools.product([False, True], repeat=3))), []
    for mask in masks:
        kept = list(table.columns[:3][mask])
        alone = clone(model).set_params(
            durbin=[c for c in model.durbin or [] if c in kept], **PLACE
        )
        evidence.append(alone.fit(table[[*kept, "east", "north"]], y).log_marginal_likelihood_)
    np.testing.assert_allclose(
        np.sort(selector.results_.marginal_likelihood), np.sort(evidence), atol=1e-4
    )
    np.testing.assert_allclose(
        selector.inclusion_probabilities_, [*softmax(evidence) @ masks, 1, 1], atol=1e-5
    )


@pytest.mark.parametrize(
    "options", [{}, {"search": "exhaustive", "n_jobs": 2}, {"criterion": "loo"}]
)
@pytest.mark.slow
def test_selector_recovers_the_covariates(options):
    selector = ssb.FeatureSelectorIC(LAG, **options).fit(X, Y)
    kept = list(selector.transform(X))
    assert kept == list(selector.get_feature_names_out()) and {"a", "c", "east", "north"} <= set(
        kept
    )
    assert len(kept) == 4 or "criterion" in options


def test_selector_in_a_pipeline_on_arrays():
    model = ssb.SpatialLagINLA(coords=[4, 5], n_neighbors=5)
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), ssb.FeatureSelectorIC(model), model).fit(
        X.to_numpy(), Y
    )
    kept = X.drop(columns=["b", "d"])
    np.testing.assert_allclose(
        pipeline.predict(X.to_numpy()), clone(LAG).fit(kept, Y).predict(kept), atol=1e-6
    )


def test_too_large_an_exhaustive_search_is_refused():
    wide = np.random.default_rng(0).normal(size=(300, 19))
    with pytest.raises(ValueError, match=r"limit.* is 18.*stepwise"):
        ssb.FeatureSelectorIC(ssb.SpatialLagINLA(weights=DATA.graph), search="exhaustive").fit(
            wide, Y
        )


@pytest.mark.parametrize(
    "model",
    [
        ssb.GridSearchIC(LAG, {"n_neighbors": [3, 5]}),
        ssb.make_spatial_pipeline(
            StandardScaler(), ssb.ModelAverage([LAG, ssb.SpatialErrorINLA(**PLACE)])
        ),
        ssb.make_spatial_pipeline(ssb.FeatureSelectorIC(LAG), LAG),
    ],
    ids=["search", "average", "selector"],
)
@pytest.mark.slow
def test_clone_pickle_and_nest(model, tmp_path):
    assert cross_val_score(model, X, Y, cv=KFold(2, shuffle=True, random_state=0)).mean() > 0.6
    fitted = clone(model).fit(X, Y)
    joblib.dump(fitted, tmp_path / "model")
    stored = pickle.dumps(fitted)
    assert b"sklearn_spatial_bayes._" not in stored and b"model_selection._" not in stored
    for opened in (pickle.loads(stored), joblib.load(tmp_path / "model", mmap_mode="r")):
        np.testing.assert_allclose(opened.predict(X), fitted.predict(X))


def test_blocks_are_compact_balanced_and_buffered():
    folds = list(SpatialBlockKFold(5, buffer=0.05, **PLACE).split(X))
    np.testing.assert_array_equal(
        np.sort(np.concatenate([test for _, test in folds])), np.arange(300)
    )
    for train, test in folds:
        distance = np.linalg.norm(DATA.points[:, None] - DATA.points[test], axis=2).min(axis=1)
        np.testing.assert_array_equal(train, np.flatnonzero(distance > 0.05))
        assert (
            len(test) == 60
            and DATA.points[test].var(axis=0).sum() < 0.4 * DATA.points.var(axis=0).sum()
        )
    with pytest.raises(ValueError, match="no row to train on"):
        list(SpatialBlockKFold(coords=DATA.points, buffer=2).split(DATA.X))


def test_masked_validation_of_a_classifier():
    labels = np.where(np.arange(300) % 10, np.where(Y > 1, "high", "low"), None)
    model = ssb.SpatialProbitINLA(weights=DATA.graph)
    predicted = masked_cross_val_predict(model, DATA.X, labels, 2)
    chances = masked_cross_val_predict(model, DATA.X, labels, 2, "predict_proba")
    assert np.mean((predicted == "high") == (Y > 1)) > 0.8
    np.testing.assert_array_equal(chances[:, 0] > 0.5, predicted == "high")


def test_average_of_pipelines_keeps_columns_in_line():
    pipeline = ssb.make_spatial_pipeline(StandardScaler(with_std=False), LAG)
    np.testing.assert_allclose(
        ssb.ModelAverage(pipeline).fit(X, Y).coef_, clone(LAG).fit(X, Y).coef_, atol=1e-6
    )


def test_average_criteria_leave_each_response_out_of_the_model_weights():
    table, y = X[:40], Y[:40]
    average = ssb.ModelAverage(LAG, {"n_neighbors": [2, 3, 6]}).fit(table, y)
    without = clone(average).set_params(
        estimator__coef_precision=0.1, estimator__sigma_prior=stats.expon()
    )
    whole = clone(without).fit(table, y)
    without.fit(table, np.r_[np.nan, y[1:]])
    assert np.log(whole.cpo_[0]) == pytest.approx(
        whole.log_marginal_likelihood_ - without.log_marginal_likelihood_, abs=1e-3
    )
    assert without.predict_interval(table[:1], abs(2 * whole.pit_[0] - 1))[
        0, int(whole.pit_[0] > 0.5)
    ] == pytest.approx(y[0], abs=5e-3)
    assert average.waic_ == pytest.approx(-2 * average.loo_, abs=1.0)


def test_average_has_no_impact_for_a_covariate_that_is_smoothed():
    table = X.assign(a=X.a.round())[:100]
    average = ssb.ModelAverage(LAG, {"effects": [None, [RandomWalk("a")]]}).fit(table, Y[:100])
    assert list(average.impacts().loc["total"].index) == ["b", "c", "d"]


def test_selector_over_a_pipeline_that_names_columns():
    table = X[["a", "east", "north"]].assign(
        kind=np.where(X.c > 0, "p", "q"), other=np.resize(list("uv"), 300)
    )
    encode = ColumnTransformer(
        [("o", OneHotEncoder(drop="first"), ["kind", "other"])], remainder="passthrough"
    )
    selector = ssb.FeatureSelectorIC(ssb.make_spatial_pipeline(encode, LAG)).fit(table, Y)
    assert list(selector.transform(table)) == ["a", "east", "north", "kind"]


def test_blocks_keep_the_rows_of_a_place_together():
    places = np.indices((5, 5)).reshape(2, -1).T
    place = np.tile(np.arange(25), 7)
    tests = [test for _, test in SpatialBlockKFold(4, [0, 1]).split(places[place])]
    assert sorted(np.concatenate([np.unique(place[test]) for test in tests])) == list(range(25))
    assert sorted(map(len, tests)) == [42, 42, 42, 49]
    # One place holds most rows, and every block still gets one.
    crowded = np.append(np.zeros(50), [1, 2, 3])[:, None]
    assert [len(test) for _, test in SpatialBlockKFold(4, [0]).split(crowded)] == [50, 1, 1, 1]


def test_a_dropped_covariate_leaves_the_variance_too():
    model, table = ssb.SpatialEffectsINLA(heteroskedastic=True), DATA.X.iloc[:, :2]
    results = ssb.FeatureSelectorIC(model, search="exhaustive").fit(table, Y).results_
    for features, score in zip(results["features"], results["marginal_likelihood"], strict=True):
        alone = clone(model).fit(table[list(features)], Y)
        assert score == pytest.approx(alone.log_marginal_likelihood_, abs=1e-3)


def test_masked_validation_keeps_a_column_for_a_label_that_a_fold_hides():
    labels = np.where(np.arange(300) == 0, 1, 2 * (Y > 1))
    model = ssb.SpatialOrderedProbitINLA(model="effects")
    chances = masked_cross_val_predict(model, DATA.X, labels, KFold(2), "predict_proba")
    assert not chances[:150, 1].any() and chances[150:, 1].all()
    assert np.mean(chances.argmax(axis=1) == labels) > 0.7
