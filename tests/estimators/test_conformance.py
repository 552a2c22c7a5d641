"""scikit-learn's own checks, and its manners."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import estimator_checks_generator

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._inference import plan
from sklearn_spatial_bayes._inputs.columns import Columns
from sklearn_spatial_bayes.families import _binomial

from ..data import simulate

ESTIMATORS = [getattr(ssb, name) for name in ssb.__all__ if name.endswith("INLA")]


def expected_failures(estimator):
    reason = "A weight scales the precision of one row, which is not the same as repeating it."
    failures = {
        f"check_sample_weight_equivalence_on_{form}_data": reason for form in ("dense", "sparse")
    }
    if isinstance(estimator, ssb.SpatialOrderedProbitINLA):
        failures["check_classifiers_classes"] = "Text labels with no order are refused."
    return failures


def build(kind):
    special = {ssb.SpatialEffectsINLA: {}, ssb.SpatialBinomialINLA: {"coords": [0], "trials": 0}}
    return kind(**special.get(kind, {"coords": [0]}))


def supply_trials(monkeypatch, count=1000.0):
    """The checks' tables are random numbers, with no column that could hold trials."""
    read = Columns.read

    def with_trials(self, table, plain=None):
        features = read(replace(self, exposure=None), table, plain)
        return replace(features, exposure=np.full(table.n, count))

    monkeypatch.setattr(Columns, "read", with_trials)
    monkeypatch.setattr(_binomial, "_read_trials", lambda table, position: np.full(table.n, count))


def every_check():
    """The presets share one path, so only SpatialINLA takes the slow checks that others repeat."""
    repeats = "sparse_matrix", "sample_weight_equivalence", "readonly_memmap"
    counts = ssb.SpatialINLA(model="effects", family=ssb.families.Poisson())
    for estimator in (*map(build, ESTIMATORS), counts):
        for own, check in estimator_checks_generator(estimator, mark=None):
            name = check.func.__name__
            title = " ".join([name, *(key for key, on in check.keywords.items() if on is True)])
            if type(own) is ssb.SpatialINLA or not any(word in title for word in repeats):
                reason = expected_failures(own).get(name)
                marks = [pytest.mark.xfail(reason=reason)] if reason else []
                yield pytest.param(own, check, id=f"{type(own).__name__}-{title}", marks=marks)


@pytest.mark.slow
@pytest.mark.parametrize(("estimator", "check"), list(every_check()))
@pytest.mark.filterwarnings("ignore")
def test_scikit_learn_checks(estimator, check, monkeypatch):
    # These checks are of manners, and fit each model a hundred times: a rough integral will do.
    quick = plan.Budget(enough=1.0, probes=4, most_probes=4, nodes=1, can_drop_surrogate=False)
    slow = "Field", "NegativeBinomial", "Binomial", "OrderedProbit"
    if type(estimator).__name__ in [f"Spatial{name}INLA" for name in slow]:
        monkeypatch.setattr(plan, "_budget", lambda engine, tol: quick)
    monkeypatch.setattr(plan, "_depth", lambda engine, few: 5.0)
    if isinstance(estimator, ssb.SpatialBinomialINLA):
        supply_trials(monkeypatch)
    check(estimator)


def test_clone_shares_the_graph():
    data = simulate()
    twin = clone(ssb.SpatialLagINLA(weights=data.graph, error_weights=data.graph, durbin=["a"]))
    assert twin.weights is data.graph and twin.error_weights is data.graph and twin.durbin == ["a"]


def test_display_has_no_dump_of_the_graph_and_computes_nothing():
    data = simulate(300)
    model = ssb.SpatialLagINLA(
        weights=0.123 + np.triu(np.ones((300, 300)), 1) - 0.123 * np.eye(300)
    )
    pipeline = ssb.make_spatial_pipeline("passthrough", model).fit(data.X, data.y)
    assert repr(model) == "SpatialLagINLA(weights=<ndarray of 300 regions>)"
    assert ".123" not in estimator_html_repr(model) and "300 regions" in estimator_html_repr(model)
    assert estimator_html_repr(pipeline).count(".123") < 100
    assert "dic_" in dir(model) and "criteria" not in vars(model._fit)


def test_failed_fit_changes_nothing():
    data = simulate()
    model = ssb.SpatialLagINLA(weights=data.graph)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(data.X.assign(a=np.nan), data.y)
    with pytest.raises(NotFittedError):
        model.summary()
    before = model.fit(data.X, data.y).summary()
    with warnings.catch_warnings(), pytest.raises(UserWarning, match="collinear"):
        warnings.simplefilter("error")
        model.fit(data.X.assign(c=data.X.a), data.y)
    assert model.summary().equals(before) and model.n_features_in_ == 2


def test_attributes_follow_the_model_and_the_columns():
    data = simulate()
    X = data.located[["east", "a", "north", "b"]]
    model = ssb.SpatialTobitINLA(coords=["east", "north"], durbin=["b"], left=0).fit(X, data.y)
    means = model.summary()["mean"]
    np.testing.assert_allclose(model.coef_, [0, means["a"], 0, means["b"]])
    np.testing.assert_allclose(model.lag_coef_, [0, 0, 0, means["W_b"]])
    model.set_params(model="error").fit(X, data.y)
    assert hasattr(model, "lambda_") and not hasattr(model, "rho_")


def test_verbose_shows_progress(capsys):
    data = simulate()
    ssb.SpatialProbitINLA(weights=data.graph, verbose=1).fit(data.X, data.y > 1)
    assert "nodes" in capsys.readouterr().err
    ssb.GridSearchIC(ssb.SpatialLagINLA(coords=[2, 3]), {"n_neighbors": [3, 4]}, verbose=1).fit(
        data.located, data.y
    )
    assert "2/2" in capsys.readouterr().err
