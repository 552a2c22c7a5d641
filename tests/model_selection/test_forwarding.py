"""Pipelines, searches and averages offer every method and argument of the model inside."""

import inspect

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import FunctionTransformer

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import IID

from ..panels import KEYS, panel, split

ESTIMATORS = [getattr(ssb, name) for name in ssb.__all__ if name.endswith("INLA")]
WRAPPERS = {
    "pipeline": lambda model: ssb.make_spatial_pipeline(FunctionTransformer(), model),
    "search": ssb.GridSearchIC,
    "average": ssb.ModelAverage,
}
TABLE, GRAPH, _ = panel()
X, Y = split(TABLE)


def methods_of(estimator):
    return {
        name
        for name, _ in inspect.getmembers(type(estimator), inspect.isfunction)
        if not (name[0] == "_" or name.endswith("_request") or hasattr(BaseEstimator, name))
    }


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_every_method_and_argument_is_offered(wrapper):
    every = set().union(*(methods_of(cls()) for cls in ESTIMATORS)) - {"fit"}
    assert {"impacts", "local_coef", "predict_proba", "effect"} <= every
    for cls in ESTIMATORS:
        model, outer = cls(), WRAPPERS[wrapper](cls())
        assert {name for name in every if hasattr(outer, name)} == methods_of(model) - {"fit"}
        for name in methods_of(model) - {"fit"}:
            theirs = inspect.signature(getattr(outer, name)).parameters
            if "params" not in theirs:  # Pipeline's own methods take any keyword
                assert theirs == inspect.signature(getattr(model, name)).parameters, name


@pytest.fixture(scope="module")
def probit():
    model = ssb.SpatialProbitINLA(model="effects", effects=[IID("region")], random_state=3)
    return model.fit(X, Y > 1)


# A value other than the default, for each argument that has one.
CALLS = {
    "decision_function": {"X": X, "kind": "smoothed"},
    "impacts": {"per_region": True, "horizon": "long"},
    "linear_combination": {"terms": {"a": 1, "b": 2}},
    "local_coef": {"X": X},
    "marginal": {"name": "a"},
    "predict": {"X": X, "return_std": True, "kind": "smoothed"},
    "predict_benchmarked": {"X": X, "groups": "year", "totals": {1: 4.0}},
    "predict_interval": {"X": X, "level": 0.5, "kind": "smoothed", "of": "mean"},
    "predict_proba": {"X": X, "kind": "smoothed"},
    "score": {"X": X, "y": Y > 1, "sample_weight": np.arange(len(X))},
    "summary": {},
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_arguments_reach_the_model_by_name_and_by_position(probit, wrapper):
    outer = WRAPPERS[wrapper](clone(probit)).fit(X, Y > 1)

    def numbers(result):
        return np.asarray(result.interval() if hasattr(result, "ppf") else result, dtype=float)

    for name, arguments in CALLS.items():
        expected, method = numbers(getattr(probit, name)(**arguments)), getattr(outer, name)
        for found in (method(**arguments), method(*arguments.values())):
            np.testing.assert_allclose(numbers(found), expected, atol=1e-7, err_msg=name)
    # The model's random_state is the default for draws.
    assert outer.sample_posterior(5).equals(outer.sample_posterior(5, 3))
    draws = outer.sample_predictions(X, 5, "smoothed", "mean")
    np.testing.assert_array_equal(draws, outer.sample_predictions(X, 5, "smoothed", "mean", 3))
    if wrapper == "average":
        with pytest.raises(ValueError, match="one of the values of estimators_"):
            outer.effect("region")
    else:
        pd.testing.assert_frame_equal(outer.effect("region"), probit.effect("region"))


def test_a_pipeline_reaches_through_a_search_of_scikit_learn():
    search = GridSearchCV(ssb.SpatialEffectsINLA(), {"fit_intercept": [True]}, cv=2)
    pipeline = WRAPPERS["pipeline"](search).fit(X, Y)
    best = pipeline[-1].best_estimator_
    assert pipeline.summary().equals(best.summary())
    np.testing.assert_allclose(pipeline.predict(X, kind="trend"), best.predict(X, kind="trend"))


TRIALS = 1 + np.arange(len(X)) % 7
ON_GRAPH = {"weights": GRAPH, **KEYS}
KINDS = {
    "dynamic": (ssb.SpatialLagXINLA(dynamic=True, **ON_GRAPH), X, Y),
    "ordered": (
        ssb.SpatialOrderedProbitINLA(model="slx", **ON_GRAPH),
        X,
        pd.qcut(Y, 3, labels=["low", "middle", "high"]),
    ),
    "binomial": (
        ssb.SpatialBinomialINLA(model="slx", trials="n", **ON_GRAPH),
        X.assign(n=TRIALS),
        np.random.default_rng(0).binomial(TRIALS, 1 / (1 + np.exp(-Y))),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_an_average_of_panels_is_the_mixture_of_separate_fits(kind):
    model, rows, y = KINDS[kind]
    grid = [False, ["b"]]
    parts = [clone(model).set_params(durbin=durbin).fit(rows, y) for durbin in grid]
    evidence = np.array([part.log_marginal_likelihood_ for part in parts])
    # This prior makes the two equally probable.
    prior = np.exp(evidence.min() - evidence)
    average = ssb.ModelAverage(model, {"durbin": grid}, lambda p: prior[grid.index(p["durbin"])])
    average.fit(rows, y)
    method = "predict_proba" if kind == "ordered" else "predict"
    for read in (
        lambda fitted: getattr(fitted, method)(rows),
        lambda fitted: fitted.impacts(horizon="long")["mean"],
        lambda fitted: fitted.summary()["mean"].drop("W_b", errors="ignore"),
        lambda fitted: 1 / fitted.cpo_,
    ):
        np.testing.assert_allclose(read(average), sum(map(read, parts)) / 2, atol=1e-8)
    search = ssb.GridSearchIC(model, {"durbin": grid}, "loo").fit(rows, y)
    assert search.best_score_ == pytest.approx(max(part.loo_ for part in parts))


def test_impacts_on_labels_are_not_mixed_with_others():
    models = [cls(model="effects") for cls in (ssb.SpatialOrderedProbitINLA, ssb.SpatialProbitINLA)]
    with pytest.raises(ValueError, match="impacts on each label"):
        ssb.ModelAverage(models).fit(X, Y > 1).impacts()


def test_subsets_of_a_dynamic_panel_equal_separate_fits():
    """The ids follow the covariates, so they move when one is dropped."""
    model, rows = KINDS["dynamic"][0], X[["a", "b", "region", "year"]]
    for criterion, name in {
        "marginal_likelihood": "log_marginal_likelihood_",
        "loo": "loo_",
    }.items():
        results = ssb.FeatureSelectorIC(model, criterion).fit(rows, Y).results_
        alone = getattr(clone(model).fit(rows.drop(columns="a"), Y), name)
        (score,) = results[criterion][[own == ("b",) for own in results["features"]]]
        assert score == pytest.approx(alone, abs=1e-3)
