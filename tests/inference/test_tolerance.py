"""``tol`` and ``integration_``, against the stored exact posteriors of the benchmark's models."""

import json

import numpy as np
import pytest
from scipy import stats

import sklearn_spatial_bayes as ssb
from benchmarks import data, integration
from benchmarks.integration_exact import COEF_SD
from benchmarks.integration_models import MODELS, Case

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def some(quick, slow):
    return [*quick, *(pytest.param(name, marks=pytest.mark.slow) for name in slow)]


def fit(name, tol=None):
    case = Case(name)
    return case.estimator.set_params(tol=tol).fit(case.X, case.y)


def test_every_model_has_a_stored_reference():
    assert list(json.loads(integration.STORED.read_text())) == list(MODELS)


@pytest.mark.parametrize("name", ["durbin_error_curve", "durbin_seven", "lag_missing"])
def test_the_references_evidence_is_a_normal_density(name):
    problem, rng = Case(name).problem(), np.random.default_rng(0)
    scores, seen = rng.normal(size=(3, len(problem.priors))) / 2, problem.seen
    design, covariance = problem.moments(problem.at(scores))
    joint = (covariance + COEF_SD**2 * design @ design.swapaxes(1, 2))[:, seen][:, :, seen]
    expected = [stats.multivariate_normal(cov=each).logpdf(problem.y[seen]) for each in joint]
    found = problem.evaluate(scores, rng)[:, 0] - stats.norm.logpdf(scores).sum(axis=1)
    np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=1e-4)


@pytest.mark.parametrize(
    "name", some(["combined", "lag_walk"], ["slopes", "bym_missing", "durbin_seven", "poisson_bym"])
)
def test_the_default_knows_its_error(name):
    fitted = fit(name)
    how = fitted.integration_
    assert how.error.index.equals(fitted.summary().index)
    assert isinstance(how.method, str) and how.method and how.n_evaluations > 0
    rows = integration.errors(name, fitted)
    assert integration.is_honest(rows).all(), rows
    assert rows["reported"].median() <= 3 * rows["true"].median() + 0.05
    assert rows["true"][integration.is_headline(rows)].max() <= 0.15


@pytest.mark.parametrize("name", ["bym", "series", "lag_walk", "error_nugget", "slopes"])
@pytest.mark.slow
def test_a_small_tol_gives_the_exact_posterior(name):
    rows = integration.errors(name, fit(name, tol=0.02))
    assert (rows["reported"] <= 0.02).all() and (rows["true"] <= 0.05).all(), rows


@pytest.mark.slow
def test_a_dispersion_near_zero_keeps_a_short_upper_tail():
    """The counts are Poisson. The expected row is from 219 evaluations, with errors of 0.02 sd."""
    graph, X, x = data.simulated(10_000)
    y = np.random.default_rng(2).poisson(np.exp(1 + 0.3 * x))
    row = ssb.SpatialNegativeBinomialINLA(weights=graph).fit(X, y).summary().loc["dispersion"]
    np.testing.assert_allclose(row[["mean", "sd", "97.5%"]], [0.00362, 0.00455, 0.0165], rtol=0.15)
