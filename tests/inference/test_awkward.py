"""Posteriors of four or more hyperparameters that are far from normal."""

import numpy as np
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._inference import plan
from sklearn_spatial_bayes.effects import IID, RandomWalk

from ..data import simulate


def fitted(kind=ssb.SpatialLagINLA, *, n=50, seed=0, response=None, prior=None, **options):
    data = simulate(n, k=3, seed=seed)
    g, h, t = np.arange(n) % 4, np.arange(n) // 2 % 3, np.arange(n) % 7
    X = data.X.assign(g=g, h=h, t=t)
    effects = [IID("g", prior), IID("h", prior), RandomWalk("t", precision_prior=prior)]
    y = data.y if response is None else response(data, X)
    return kind(weights=data.graph, effects=effects, **options).fit(X, y)


def counts(data, X):
    return data.rng.poisson(np.exp(1 + 0.3 * X.a))


CASES = {
    "a perfect fit with groups": {"response": lambda data, X: X.a + X.g**2},
    "no effects at all": {"response": lambda data, X: data.rng.normal(size=data.n)},
    "six rows": {"n": 6},
    "twelve rows": {"n": 12},
    "bounds": {"prior": stats.uniform(0.5, 50), "sigma_prior": stats.uniform(0, 3)},
    "bounds that bind": {"sigma_prior": stats.uniform(1, 1), "rho_prior": stats.uniform(0, 0.2)},
    "heavy tails": {"prior": stats.invgamma(0.5), "sigma_prior": stats.halfcauchy()},
    "nearly flat": {"prior": stats.gamma(0.01, scale=100)},
    "a spike near zero": {"prior": stats.gamma(1, scale=2e4)},
    "two modes": {
        "kind": ssb.SpatialCombinedINLA,
        "n": 120,
        "response": lambda data, X: simulate(120, k=3, rho=0.85, beta=(0, 0, 0)).y,
    },
    "plain counts": {"kind": ssb.SpatialPoissonINLA, "model": "bym", "response": counts},
    "eight counts": {"kind": ssb.SpatialPoissonINLA, "model": "bym", "response": counts, "n": 8},
    "few labels": {"kind": ssb.SpatialProbitINLA, "n": 15, "response": lambda data, X: data.y > 1},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_integration_converges(name, recwarn):
    model = fitted(**CASES[name])
    table = model.summary()
    assert not [caught for caught in recwarn if caught.category is ConvergenceWarning]
    assert np.isfinite(table.to_numpy()).all() and np.isfinite(model.log_marginal_likelihood_)
    assert (np.diff(table[["2.5%", "50%", "97.5%"]]) > 0).all()


def test_a_perfect_regression_warns_that_it_is_rough(monkeypatch):
    """The sd of rho shrinks with every variance, down to their floors: a funnel."""
    budget = plan.Budget(enough=0.2, probes=10, most_probes=10, nodes=30, can_drop_surrogate=False)
    monkeypatch.setattr(plan, "_budget", lambda engine, tol: budget)
    with pytest.warns(ConvergenceWarning):
        model = fitted(response=lambda data, X: 1 + X.a - X.b)
    assert np.isfinite([*model.coef_, model.rho_, model.log_marginal_likelihood_]).all()
