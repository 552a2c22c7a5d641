"""What must hold of any small valid problem."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import sklearn_spatial_bayes as ssb

from ..comparison import assert_moments, assert_same_fit, assert_table
from ..conftest import needs_cholmod
from ..data import response_for
from ..references.gaussian import (
    Dense,
    moments,
    simultaneous,
    standardise,
    uniform_axis,
    variance_axis,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PRECISION = stats.gamma(3, scale=0.5)
BUILDERS = {
    "gaussian": lambda name: {
        "lag": ssb.SpatialLagINLA,
        "error": ssb.SpatialErrorINLA,
        "leroux": ssb.SpatialCARINLA,
    }[name](),
    "probit": lambda name: ssb.SpatialProbitINLA(model=name),
    "logit": lambda name: ssb.SpatialLogitINLA(model=name),
    "poisson": lambda name: ssb.SpatialPoissonINLA(model=name),
    "tobit": lambda name: ssb.SpatialTobitINLA(model=name, left=0),
}


@st.composite
def problems(draw, kinds=tuple(BUILDERS), names=("lag", "error", "leroux")):
    n, p = draw(st.integers(6, 25)), draw(st.integers(0, 2))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    density, missing = draw(st.sampled_from([0.05, 0.2, 0.9])), draw(st.sampled_from([0, 0.3]))
    graph = (rng.random((n, n)) < density) * rng.uniform(0.1, 3, (n, n)) * (1 - np.eye(n))
    X = pd.DataFrame(rng.normal(size=(n, p)), columns=list("ab")[:p])
    kind, name = draw(st.sampled_from(kinds)), draw(st.sampled_from(names))
    y = response_for(kind, 0.5 + X.to_numpy().sum(axis=1) + rng.normal(size=n), rng)
    y[rng.random(n) < missing] = np.nan
    assume(len(set(y[~np.isnan(y)])) > 1)
    return BUILDERS[kind](name).set_params(weights=graph), X, y


@pytest.mark.slow
@given(problems(), st.randoms())
def test_permuting_and_relabelling_change_nothing(problem, random):
    model, X, y = problem
    first, second = np.array([random.sample(range(len(y)), len(y)) for _ in range(2)])
    labels = np.array([f"r{k}" for k in second])
    graph = pd.DataFrame(model.weights, labels, labels).iloc[second, second]
    other = type(model)(**model.get_params() | {"weights": graph}).fit(
        X.set_axis(labels).iloc[first], y[first]
    )
    assert_same_fit(model.fit(X, y), other, 1e-4)
    assert np.isfinite(
        [model.dic_, model.waic_, model.loo_, *model.predict(X), *model.predict_interval(X).ravel()]
    ).all()
    assert np.isfinite(model.impacts().to_numpy()).all()


@pytest.mark.slow
@needs_cholmod
@settings(max_examples=10)
@given(problems())
def test_back_ends_agree(monkeypatch, problem):
    model, X, y = problem
    fits = []
    for name in ("scipy", "cholmod"):
        monkeypatch.setenv("SKLEARN_SPATIAL_BAYES_BACKEND", name)
        fits.append(type(model)(**model.get_params()).fit(X, y))
        assert np.isfinite(fits[-1].loo_)
    assert_same_fit(*fits, 1e-4)
    assert fits[0].loo_ == pytest.approx(fits[1].loo_, abs=1e-4)


@pytest.mark.slow
@given(problems(["gaussian"], ["lag", "error"]))
def test_small_problems_match_the_dense_reference(problem):
    model, X, y = problem
    name, prior = (
        "rho" if isinstance(model, ssb.SpatialLagINLA) else "lambda",
        stats.uniform(-0.9, 1.8),
    )
    model.set_params(coef_precision=0.2, precision_prior=PRECISION, **{f"{name}_prior": prior}).fit(
        X, y
    )
    pieces = simultaneous(np.column_stack([np.ones(len(y)), X]), standardise(model.weights))
    axes = {name: uniform_axis(-0.9, 0.9, 30), "sigma2": variance_axis(0.05, 300, 30, PRECISION)}
    dense = Dense(y, pieces, 5 * np.eye(X.shape[1] + 1), axes)
    assert_table(model.summary(), dense.parameters(["intercept", *X]))
    assert model.log_marginal_likelihood_ == pytest.approx(dense.log_marginal_likelihood, abs=0.05)
    assert_moments(*model.predict(X, return_std=True), *moments(*dense.conditional()))
