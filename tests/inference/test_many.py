"""Four or more hyperparameters, against importance sampling whose results are stored."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._inference import plan

from ..comparison import assert_moments
from ..data import simulate
from . import many

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
# On the medians and on the outer quantiles, in sds; and on the log marginal likelihood.
BOUNDS = 0.1, 0.3, 0.15


def errors(make, seed):
    case = make(seed)
    return many.errors(case.estimator.fit(case.X, case.y), make.__name__, seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "seed"),
    [(many.lag, 0), (many.lag, 1), (many.nugget, 1), (many.nugget, 2), (many.disease_map, 2)],
)
def test_quantiles_and_evidence(make, seed):
    np.testing.assert_array_less(errors(make, seed), BOUNDS)


@pytest.fixture(scope="module")
def thirty():
    case = many.thirty(0)
    return case.estimator.fit(case.X, case.y)


@pytest.mark.slow
def test_coefficients_and_evidence_with_thirty_hyperparameters(thirty):
    np.testing.assert_array_less(many.errors(thirty, "thirty", 0, ["intercept", "a", "b"]), BOUNDS)


@pytest.mark.slow
def test_thirty_hyperparameters_show_their_error_and_tol_mends_it(thirty):
    assert thirty.integration_.error.max() > 0.1
    case = many.thirty(0)
    with pytest.warns(ConvergenceWarning, match="cannot reach tol=0.1"):
        finer = case.estimator.set_params(tol=0.1).fit(case.X, case.y)
    np.testing.assert_array_less(many.errors(finer, "thirty", 0), BOUNDS)


def test_twenty_probes_and_the_fewest_nodes(monkeypatch):
    budget = plan.Budget(enough=0.2, probes=20, most_probes=20, nodes=1, can_drop_surrogate=False)
    monkeypatch.setattr(plan, "_budget", lambda engine, tol: budget)
    # Where two variances stand in for each other, the one node must keep their sum.
    np.testing.assert_array_less(errors(many.nugget, 1), BOUNDS)


@pytest.mark.slow
def test_few_ordered_labels_on_a_field():
    """The field's variance is barely known, and the coefficients' sds grow with it."""
    data = simulate(47)
    y = np.digitize(data.y + data.rng.normal(size=47), [0.0, 2.0])
    model = ssb.SpatialOrderedProbitINLA(model="field", coords=["east", "north"])
    table = model.fit(data.located, y).summary().loc[["a", "b"]]
    # The evidence itself, at an even sample of the rule.
    posterior = model._fitted.posterior
    chosen = np.searchsorted(np.cumsum(posterior.rule.weights), (np.arange(200) + 0.5) / 200)
    z = posterior.normals(posterior.rule.points[chosen])
    means, variances = np.transpose([z.along(row) for row in posterior.to_raw], (1, 0, 2))
    sds = np.sqrt(means.var(axis=1) + variances.mean(axis=1))
    assert_moments(table["mean"], table["sd"], means.mean(axis=1), sds, 0.08)
