"""The two recipes of the manual: a toy family and a toy effect, each in one file and no more."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from sklearn_spatial_bayes import SpatialINLA

from .comparison import assert_moments
from .data import simulate
from .references import importance
from .toy_effect import Cycle
from .toy_family import Gamma

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
DATA, COEF_SD = simulate(60, rho=0.3), 2.0
MONTH = np.arange(DATA.n) % 12
SEASONAL = DATA.y + np.sin(MONTH * np.pi / 6)
POSITIVE = stats.gamma(4, scale=np.exp(0.5 + 0.4 * DATA.X["a"]) / 4).rvs(random_state=0)


@pytest.fixture(scope="module")
def gamma():
    model, X = SpatialINLA(model="effects", family="toy_gamma"), DATA.X[["a"]]
    return model.set_params(coef_precision=COEF_SD**-2).fit(X, POSITIVE), X


@pytest.fixture(scope="module")
def cycle():
    model, X = SpatialINLA(model="effects", effects=[Cycle("t", 12)]), DATA.X.assign(t=MONTH)
    return model.set_params(coef_precision=COEF_SD**-2).fit(X, SEASONAL), X


@pytest.fixture(scope="module")
def both():
    model = SpatialINLA(weights=DATA.graph, model="besag", family=Gamma(), effects=[Cycle(1, 12)])
    X = np.column_stack([DATA.X["a"], MONTH])
    return model.fit(X, np.where(np.arange(DATA.n) % 11, POSITIVE, np.nan)), X


def test_a_new_family_matches_a_grid_over_its_parameters(gamma):
    model, X = gamma
    axes = np.linspace(0.0, 1.0, 31), np.linspace(-0.1, 0.9, 31), np.linspace(0.05, 0.65, 41)
    intercept, slope, dispersion = grid = np.reshape(np.meshgrid(*axes), (3, -1))
    mean = np.exp(intercept + slope * X.to_numpy())
    logs = stats.gamma.logpdf(POSITIVE[:, None], 1 / dispersion, scale=dispersion * mean).sum(0)
    logs += stats.norm.logpdf(grid[:2], scale=COEF_SD).sum(axis=0) + stats.expon.logpdf(dispersion)
    means = grid @ softmax(logs)
    sds = np.sqrt((grid - means[:, None]) ** 2 @ softmax(logs))
    table = model.summary().loc[["intercept", "a", "dispersion"]]
    assert_moments(table["mean"], table["sd"], means, sds)
    evidence = logsumexp(logs) + sum(np.log(axis[1] - axis[0]) for axis in axes)
    assert model.log_marginal_likelihood_ == pytest.approx(evidence, abs=0.02)


def test_a_new_family_has_nested_parameters_and_checks_y(gamma):
    model = SpatialINLA(model="effects", family="toy_gamma")
    model.set_params(family__dispersion_prior=stats.uniform(0.4, 0.1))
    assert 0.4 < model.fit(gamma[1], POSITIVE).marginal("dispersion").mean() < 0.5
    with pytest.raises(ValueError, match="y must be positive"):
        model.fit(gamma[1], POSITIVE - 1)


@pytest.mark.slow
def test_a_new_effect_matches_a_dense_reference(cycle):
    model, design = cycle[0], np.column_stack([np.ones(DATA.n), DATA.X])

    def pieces(theta):
        spread = np.linalg.inv(np.eye(12) - theta["phi_t"] * np.roll(np.eye(12), 1, axis=0))[MONTH]
        return design, theta["sigma2_t"] * spread @ spread.T + theta["sigma2"] * np.eye(DATA.n)

    sds, names = dict.fromkeys(["sigma2", "sigma2_t"], SEASONAL.std()), ["intercept", "a", "b"]
    problem = importance.Problem(SEASONAL, pieces, names, COEF_SD, sds, {"phi_t": (-1, 1)})
    reference = importance.posterior(problem, 6000)
    for name, (*quantiles, sd) in reference["parameters"].items():
        misses = np.abs(model.marginal(name).ppf(importance.LEVELS) - quantiles) / sd
        assert (misses < [0.3, 0.1, 0.3]).all(), name
    assert model.log_marginal_likelihood_ == pytest.approx(reference["log_evidence"], abs=0.05)
    assert model.effect("t").shape == (12, 5)


def _results(model, X):
    criteria = [model.dic_, model.waic_, model.loo_, np.nanmean(model.pit_)]
    tables = model.summary(), model.impacts(), model.predict(X), model.predict_interval(X)
    return np.concatenate([np.ravel(own) for own in (criteria, *tables)])


@pytest.mark.parametrize("fit", ["gamma", "cycle", pytest.param("both", marks=pytest.mark.slow)])
def test_a_new_part_has_every_result_and_is_stored_by_its_name(fit, request):
    model, X = request.getfixturevalue(fit)
    stored, results = pickle.dumps(model), _results(model, X)
    assert b"toy_" in stored and b"tests.toy_" not in stored
    assert np.isfinite(results).all()
    np.testing.assert_allclose(_results(pickle.loads(stored), X), results, rtol=1e-6, atol=1e-9)
    draws = np.asarray(model.sample_predictions(X, 20_000, kind="trend", random_state=0))
    moments = model.predict(X, kind="trend", return_std=True)
    assert_moments(draws.mean(axis=0), draws.std(axis=0), *moments, 0.15)
