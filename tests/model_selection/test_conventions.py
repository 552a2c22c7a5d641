"""Searches under scikit-learn's metadata routing and on joblib's back ends; draws in ArviZ."""

import pickle
import threading
import time
import warnings

import arviz
import joblib
import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.model_selection import log_predictive_score, masked_cross_val_predict

from ..data import simulate

DATA = simulate(80, beta=(0.5, 1.0, 0.0, -0.7))
X, Y, WEIGHT = DATA.located, DATA.y, np.resize([0.2, 1.0, 5.0], 80)
LAG, GRID = ssb.SpatialLagINLA(coords=["east", "north"]), {"n_neighbors": [4, 5, 6]}
TRAIN, TEST = next(KFold(4).split(X))


@pytest.fixture
def routing():
    with config_context(enable_metadata_routing=True):
        yield


def requesting(model, alias=True):
    return model.set_fit_request(sample_weight=alias).set_score_request(sample_weight=alias)


def held_out(model, **options):
    return cross_val_score(model, X, Y, cv=[(TRAIN, TEST)], error_score="raise", **options)[0]


def by_hand(model):
    return clone(model).fit(X.iloc[TRAIN], Y[TRAIN], WEIGHT[TRAIN])


@pytest.mark.parametrize("kind", [ssb.GridSearchIC, ssb.ModelAverage])
@pytest.mark.parametrize("where", ["outside", "inside", "inside a pipeline, by an alias"])
def test_weights_are_routed_to_a_search(kind, where, routing):
    expected = by_hand(kind(LAG)).score(X.iloc[TEST], Y[TEST], WEIGHT[TEST])
    name = "size" if "alias" in where else "sample_weight"
    if where == "outside":
        search = requesting(kind(LAG))
    elif where == "inside":
        search = kind(requesting(clone(LAG)))
    else:
        search = kind(
            ssb.make_spatial_pipeline(FunctionTransformer(), requesting(clone(LAG), name))
        )
    # The default scorer of scikit-learn 1.6 sees no request inside a meta-estimator.
    scoring = None if where == "outside" else get_scorer("r2").set_score_request(sample_weight=name)
    assert held_out(search, scoring=scoring, params={name: WEIGHT}) == pytest.approx(expected)
    if name == "sample_weight":  # Pipeline.score takes no alias
        pipeline = ssb.make_spatial_pipeline(FunctionTransformer(), search)
        assert held_out(pipeline, params={name: WEIGHT}) == pytest.approx(expected)


@pytest.mark.parametrize("kind", [ssb.GridSearchIC, ssb.ModelAverage])
def test_a_search_needs_a_request_only_for_what_is_passed(kind, routing):
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), kind(LAG))
    assert held_out(pipeline) == pytest.approx(held_out(LAG), abs=1e-5)
    with pytest.raises(UnsetMetadataPassedError):
        pipeline[1:].fit(X, Y, sample_weight=WEIGHT)
    pipeline[-1].set_predict_request(kind=True)
    trend = clone(LAG).fit(X, Y).predict(X, kind="trend")
    np.testing.assert_allclose(pipeline.fit(X, Y).predict(X, kind="trend"), trend, atol=1e-4)


def test_weights_are_routed_to_a_selector(routing):
    model = requesting(clone(LAG))
    pipeline = ssb.make_spatial_pipeline(ssb.FeatureSelectorIC(model), model)
    expected = ssb.FeatureSelectorIC(LAG).fit(X, Y, WEIGHT).best_score_
    assert pipeline.fit(X, Y, sample_weight=WEIGHT)[0].best_score_ == expected


def test_weights_are_routed_to_the_predictive_score(routing):
    model, params = requesting(clone(LAG)), {"sample_weight": WEIGHT}
    rows = by_hand(LAG), X.iloc[TEST], Y[TEST]
    unweighted = log_predictive_score.set_score_request(sample_weight=False)
    assert held_out(model, scoring=unweighted, params=params) == log_predictive_score(*rows)
    expected = log_predictive_score(*rows, WEIGHT[TEST])
    assert held_out(model, scoring=log_predictive_score, params=params) == expected
    stored = pickle.dumps(unweighted)
    assert pickle.loads(stored) == unweighted and b"._" not in stored


def test_the_predictive_score_among_several_scorers():
    scoring = {"log": log_predictive_score, "r2": "r2"}
    search = GridSearchCV(LAG, {}, scoring=scoring, refit=False, cv=[(TRAIN, TEST)])
    assert np.isfinite(search.fit(X, Y, sample_weight=WEIGHT).cv_results_["mean_test_log"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("backend_name", ["multiprocessing", "threading"])
def test_every_back_end_gives_the_serial_result(backend_name):
    def results(n_jobs):
        return [
            ssb.GridSearchIC(LAG, GRID, n_jobs=n_jobs).fit(X, Y).results_["waic"],
            ssb.ModelAverage(LAG, GRID, n_jobs=n_jobs).fit(X, Y).summary(),
            ssb.FeatureSelectorIC(LAG, n_jobs=n_jobs).fit(X, Y).results_["marginal_likelihood"],
            ssb.FeatureSelectorIC(LAG, "dic", "exhaustive", n_jobs).fit(X, Y).results_["dic"],
            masked_cross_val_predict(LAG, X, Y, 2, n_jobs=n_jobs),
        ]

    with joblib.parallel_config(backend=backend_name):
        found = results(2)
    for ours, expected in zip(found, results(1), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-9)


def test_threads_leave_the_warning_filters_alone():
    """The step swaps the filters as scikit-learn's input checks do, but slowly."""

    def careless(X):
        if threading.current_thread() is not threading.main_thread():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                time.sleep(0.02 * X.shape[1])
        return X

    pipeline = ssb.make_spatial_pipeline(FunctionTransformer(careless), LAG)
    before = list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        ssb.FeatureSelectorIC(pipeline, search="exhaustive", n_jobs=8).fit(X, Y)
    assert warnings.filters == before


@pytest.mark.parametrize(
    "names",
    [["chain", "draw", "sample"], ["chain", "chain (column)", "km/h"], ["", "a/b", "a_b"]],
)
def test_arviz_keeps_every_column(names):
    table = X.rename(columns=dict(zip("abc", names, strict=True)))
    model = clone(LAG).fit(table, Y)
    with pytest.warns(UserWarning, match="ArviZ cannot hold"):
        found = model.to_arviz(20, random_state=0)
    draws = arviz.extract(found).to_dataarray().to_numpy()
    np.testing.assert_array_equal(draws.T, model.sample_posterior(20, random_state=0))
