"""The two recipes of the manual: a toy term and a toy likelihood, registered and no more."""

import pickle

import numpy as np
import pytest

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._estimators.schema import SCHEMA
from sklearn_spatial_bayes._estimators.terms import READERS
from sklearn_spatial_bayes.effects import IID

from ..comparison import assert_moments, assert_table
from ..data import simulate
from ..references import importance
from . import toy_likelihood, toy_term
from .toy_likelihood import NoisyINLA
from .toy_term import Serial

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
KINDS = "conditional", "reduced_form", "trend", "smoothed"


@pytest.fixture(scope="module", autouse=True)
def registered():
    with pytest.MonkeyPatch.context() as patch:
        for kind, reader in toy_term.READERS.items():
            patch.setitem(READERS, kind, reader)
        for name, entry in (toy_term.SCHEMA | toy_likelihood.SCHEMA).items():
            patch.setitem(SCHEMA, name, entry)
        yield


@pytest.fixture(scope="module")
def data():
    data = simulate(60, rho=0.6)
    data.period = np.arange(data.n) % 12
    data.y = data.y + np.sin(data.period / 2) + 0.5 * data.rng.normal(size=data.n)
    data.known = np.where(np.arange(data.n) % 11 == 0, np.nan, data.y)
    return data


@pytest.fixture(scope="module")
def serial(data):
    X = data.X.assign(t=data.period)
    return ssb.SpatialEffectsINLA(effects=[Serial("t")], coef_precision=0.25).fit(X, data.y), X


@pytest.fixture(scope="module", params=["ep", "laplace"])
def noisy(request, data):
    return NoisyINLA(weights=data.graph, approximation=request.param).fit(data.X, data.known)


@pytest.fixture(scope="module")
def twin(data):
    return ssb.SpatialLagINLA(weights=data.graph, effects=[IID()]).fit(data.X, data.known)


def assert_matches(model, reference):
    for name, (*quantiles, sd) in reference["parameters"].items():
        misses = np.abs(model.marginal(name).ppf(importance.LEVELS) - quantiles) / sd
        assert (misses < [0.3, 0.1, 0.3]).all(), name
    assert model.log_marginal_likelihood_ == pytest.approx(reference["log_evidence"], abs=0.05)


def criteria_of(model):
    return [model.dic_, model.waic_, model.loo_, np.nanmean(model.pit_)]


def assert_everything_works(model, X):
    table, criteria = model.summary(), criteria_of(model)
    assert np.isfinite(table.to_numpy()).all() and np.isfinite(model.impacts().to_numpy()).all()
    draws = model.sample_posterior(2000, random_state=0)[table.index]
    assert (np.abs(draws.mean() - table["mean"]) < 0.15 * table["sd"]).all()
    reopened = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(reopened.summary(), table)
    assert np.isfinite(criteria).all()
    np.testing.assert_allclose(criteria_of(reopened), criteria)
    for kind in KINDS:
        mean, sd = model.predict(X, kind=kind, return_std=True)
        np.testing.assert_allclose(reopened.predict(X, kind=kind), mean)
        low, high = np.asarray(model.predict_interval(X, kind=kind)).T
        inner_low, inner_high = np.asarray(model.predict_interval(X, kind=kind, of="mean")).T
        assert ((low < inner_low) & (inner_low < mean)).all()
        assert ((mean < inner_high) & (inner_high < high)).all()
    mean, sd = model.predict(X, kind="trend", return_std=True)
    draws = np.asarray(model.sample_predictions(X, 2000, kind="trend", random_state=0))
    assert_moments(draws.mean(axis=0), draws.std(axis=0), mean, sd, 0.15)


def test_a_new_term_matches_a_dense_reference(data, serial):
    design, apart = np.column_stack([np.ones(data.n), data.X]), data.period[:, None] - data.period

    def pieces(theta):
        series = theta["sigma2_t"] * theta["phi_t"] ** np.abs(apart) / (1 - theta["phi_t"] ** 2)
        return design, series + theta["sigma2"] * np.eye(data.n)

    sds = dict.fromkeys(["sigma2", "sigma2_t"], data.y.std())
    problem = importance.Problem(
        data.y, pieces, ["intercept", "a", "b"], 2, sds, {"phi_t": (-1, 1)}
    )
    assert_matches(serial[0], importance.posterior(problem, 6000))


def test_everything_works_with_a_new_term(serial):
    assert_everything_works(*serial)
    assert serial[0].effect("t").shape == (12, 5)


@pytest.mark.slow
def test_a_new_likelihood_matches_its_twin(data, noisy, twin):
    table = noisy.summary().rename({"noise": "sigma2_region"})
    assert_table(table, twin.summary(), 0.05)
    assert noisy.log_marginal_likelihood_ == pytest.approx(twin.log_marginal_likelihood_, abs=0.05)
    assert_table(noisy.impacts(), twin.impacts(), 0.05)
    own, expected = (model.predict(data.X, return_std=True) for model in (noisy, twin))
    assert_moments(*own, *expected, 0.05)
    assert noisy.loo_ == pytest.approx(twin.loo_, abs=0.2)


@pytest.mark.parametrize("approximation", ["ep", "laplace"])
def test_a_new_likelihood_matches_a_dense_reference_off_a_graph(data, approximation):
    model = NoisyINLA(model="effects", approximation=approximation, coef_precision=0.25)
    design, noise = np.column_stack([np.ones(data.n), data.X]), np.eye(data.n)
    problem = importance.Problem(
        data.y,
        lambda theta: (design, theta["noise"] * noise),
        ["intercept", "a", "b"],
        2,
        {"noise": data.y.std()},
        {},
    )
    assert_matches(model.fit(data.X, data.y), importance.posterior(problem, 3000))


def test_everything_works_with_a_new_likelihood(data, noisy):
    assert_everything_works(noisy, data.X)
