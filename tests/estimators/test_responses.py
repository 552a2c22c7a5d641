"""Ordered labels as input; and the newer responses in panels, searches and averages."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_classifier
from sklearn.metrics import get_scorer
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._model.forms import FORMS
from sklearn_spatial_bayes.effects import Fixed
from sklearn_spatial_bayes.model_selection import log_predictive_score, masked_cross_val_predict

from ..comparison import assert_same_fit
from ..data import response_for, simulate, trials
from ..panels import KEYS, panel, split

pytestmark = pytest.mark.filterwarnings("error")

Ordered = ssb.SpatialOrderedProbitINLA
DATA, NAMES = simulate(), ["low", "mid", "high"]
X, CODES = DATA.X, response_for("ordered", DATA.y, DATA.rng).astype(int)
RATINGS = pd.Series(pd.Categorical.from_codes(CODES, NAMES, ordered=True))
RESPONSES = {
    "ordered": Ordered(),
    "negative binomial": ssb.SpatialNegativeBinomialINLA(left=1),
    "binomial": ssb.SpatialBinomialINLA(trials="n"),
    "gaussian": ssb.SpatialLagINLA(heteroskedastic=["a"]),
}


def case(kind, table, field):
    y = response_for(kind, np.asarray(field), np.random.default_rng(0))
    return (
        clone(RESPONSES[kind]),
        table.assign(n=trials(len(y))) if kind == "binomial" else table,
        y,
    )


def predicted(model, table):
    return model.predict_proba(table) if is_classifier(model) else model.predict(table)


@pytest.mark.parametrize(
    ("y", "classes"),
    [
        (RATINGS, NAMES),
        (RATINGS.to_frame(), NAMES),
        (pd.Categorical(2 - CODES, [2, 1, 0], ordered=True), [2, 1, 0]),
        (10 * CODES**2, [0, 10, 40]),
        (CODES / 2, [0, 0.5, 1]),
    ],
)
def test_only_the_order_of_the_labels_matters(y, classes):
    model, plain = (Ordered(model="effects").fit(X, labels) for labels in (y, CODES))
    assert_same_fit(model, plain)
    assert list(model.classes_) == classes == list(model.impacts().index.unique("label"))
    assert list(model.predict(X)) == [classes[k] for k in plain.predict(X)]
    assert model.score(X, y) == plain.score(X, CODES)


def test_the_order_passes_through_pipelines_and_folds():
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), Ordered(model="effects"))
    assert list(pipeline.fit(X, RATINGS).classes_) == NAMES
    named, plain = (
        masked_cross_val_predict(pipeline, X, y, 2, "predict_proba") for y in (RATINGS, CODES)
    )
    np.testing.assert_allclose(named, plain)


def test_a_scorer_that_sorts_the_labels_is_warned_of():
    model, plain = (Ordered(model="effects").fit(X, y) for y in (RATINGS, CODES))
    scorer = get_scorer("neg_log_loss")
    for fitted in (model, ssb.ModelAverage([model]).fit(X, RATINGS)):
        with pytest.warns(UserWarning, match="'low', 'mid', 'high', in that order.*cat.codes"):
            scorer(fitted, X, RATINGS)
    assert log_predictive_score(model, X, RATINGS) == pytest.approx(scorer(plain, X, CODES))
    assert get_scorer("accuracy")(model, X, RATINGS) == plain.score(X, CODES)


def test_a_label_that_never_occurs_is_named():
    y = RATINGS.cat.set_categories(["none", "low", "fair", "mid", "high"])
    with pytest.warns(UserWarning, match="never occur: 'none', 'fair'"):
        model = Ordered(model="effects").fit(X, y)
    assert list(model.classes_) == NAMES
    assert_same_fit(model, Ordered(model="effects").fit(X, CODES))


def test_a_label_with_no_weight_keeps_its_column():
    model = Ordered(model="effects").fit(X, RATINGS, sample_weight=1.0 * (CODES != 1))
    shares = model.predict_proba(X).mean(axis=0)
    assert list(model.classes_) == NAMES and shares[1] < 0.1 < shares[[0, 2]].min()


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (Ordered(), RATINGS.astype(str), r"no order: 'high', 'low', 'mid' \(60 rows.*ordered=True"),
        (Ordered(), RATINGS.cat.as_unordered(), "no order"),
        (Ordered(), DATA.y, "continuous.*SpatialLagINLA"),
        (Ordered(), np.arange(60), "60 labels.*at most 30"),
        (Ordered(), np.where(CODES, 1, np.nan), "only one class"),
        (Ordered(), "rating", "not the name 'rating'"),
        (Ordered(fit_intercept=True), CODES, "no intercept"),
        (Ordered(durbin=0), CODES, "durbin needs a graph"),
        (Ordered(durbin=X.columns), CODES, "durbin needs a graph"),
        (ssb.SpatialProbitINLA(), CODES, "3 classes.*SpatialOrderedProbitINLA"),
        (ssb.SpatialLogitINLA(), RATINGS, "3 classes.*SpatialOrderedProbitINLA"),
    ],
)
def test_bad_input(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.set_params(model="effects").fit(X, y)


def test_a_response_left_in_x_is_named():
    y = np.where(np.arange(60) % 9, DATA.y, np.nan)
    with pytest.warns(Warning) as caught:
        ssb.SpatialEffectsINLA().fit(X.assign(price=DATA.y), y)
    assert any("'price' of X equals y" in str(warning.message) for warning in caught)
    ssb.SpatialEffectsINLA().fit(X.assign(price=np.r_[DATA.y[:58], 0, 0]), y)


@pytest.mark.slow
@pytest.mark.parametrize("kind", RESPONSES)
def test_a_panel_is_its_stacked_periods(kind):
    table, graph, _ = panel(12, 4)
    model, table, y = case(kind, *split(table))
    plain = table.drop(columns="year")
    model.set_params(effects=[Fixed("region")])
    stacked = clone(model).set_params(weights=np.kron(np.eye(4), graph)).fit(plain, y)
    model.set_params(weights=graph, **KEYS).fit(table, y)
    assert_same_fit(model, stacked, 0.01)
    np.testing.assert_allclose(predicted(model, table), predicted(stacked, plain), atol=0.02)


@pytest.mark.parametrize("kind", RESPONSES)
@pytest.mark.slow
def test_an_average_mixes_its_candidates(kind):
    model, table, y = case(kind, X, DATA.y)
    grid = {"model": ["effects", "slx"]}
    if kind == "gaussian":
        grid = {"heteroskedastic": [False, ["a"]]}
    average = ssb.ModelAverage(model.set_params(weights=DATA.graph), grid).fit(table, y)
    parts = average.estimators_
    weights = average.results_["probability"][list(parts)].to_numpy()
    assert len(parts) == 2
    for found, expected in [
        (predicted(pickle.loads(pickle.dumps(average)), table), lambda m: predicted(m, table)),
        (average.impacts()["mean"], lambda m: m.impacts()["mean"]),
    ]:
        mixed = np.average([expected(part) for part in parts.values()], 0, weights)
        np.testing.assert_allclose(found, mixed, atol=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The posterior of", "ignore:The prior decides")
@pytest.mark.parametrize("kind", ["ordered", "binomial"])
def test_a_search_over_every_model(kind):
    model, table, y = case(kind, DATA.located, DATA.y)
    model.set_params(coords=["east", "north"], n_neighbors=4)
    search = ssb.GridSearchIC(model, {"model": list(FORMS)}, error_score="raise").fit(table, y)
    evidence = search.results_["marginal_likelihood"]
    assert len(evidence) == len(FORMS) and np.ptp(evidence.to_numpy()) < 15
    assert search.best_estimator_.marginal("a").ppf(0.025) > 0
