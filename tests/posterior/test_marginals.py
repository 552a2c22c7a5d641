import arviz
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._posterior.marginal import NormalMixture

from ..data import simulate
from ..references.gaussian import Dense, quantile, simultaneous, uniform_axis, variance_axis

DATA = simulate(80, beta=(30.0, 1.0, -0.7))
PRECISION = stats.gamma(2, scale=1)


@pytest.fixture(scope="module")
def model():
    return ssb.SpatialLagINLA(
        weights=DATA.graph, coef_precision=1e-4, precision_prior=PRECISION
    ).fit(DATA.X, DATA.y)


@pytest.mark.parametrize("name", ["intercept", "a", "rho", "sigma2"])
def test_marginal_acts_like_a_frozen_distribution(model, name):
    marginal = model.marginal(name)
    x = np.linspace(*marginal.interval(1 - 1e-7), 2001)
    density = marginal.pdf(x)
    assert trapezoid(density, x) == pytest.approx(1, abs=1e-5)
    assert trapezoid(x * density, x) == pytest.approx(marginal.mean(), abs=0.003 * marginal.std())
    assert trapezoid((x - marginal.mean()) ** 2 * density, x) == pytest.approx(
        marginal.var(), rel=0.01
    )
    assert np.count_nonzero(np.diff(np.sign(np.diff(density[::20])))) == 1
    q = np.array([[0.001, 0.3], [0.5, 0.99]])
    np.testing.assert_allclose(marginal.cdf(marginal.ppf(q)), q, atol=1e-7)
    assert (
        marginal.cdf(-np.inf) == 0
        and marginal.cdf(1e9) == pytest.approx(1)
        and marginal.pdf(-1e9) == 0
    )
    assert np.isscalar(marginal.rvs()) and np.isnan(marginal.ppf(2))
    for draws in (marginal.rvs(3000, random_state=0), model.sample_posterior(3000, 0)[name]):
        assert stats.kstest(draws, marginal.cdf).pvalue > 0.001


@pytest.mark.slow
def test_a_coefficient_tied_to_rho(model):
    """With a large mean, the intercept is nearly a function of rho."""
    axes = {"rho": uniform_axis(-0.1, 0.95, 700), "sigma2": variance_axis(0.2, 1.5, 12, PRECISION)}
    design = np.column_stack([np.ones(80), DATA.X])
    dense = Dense(DATA.y, simultaneous(design, DATA.graph.toarray() / 4), 1e4 * np.eye(3), axes)
    row = model.summary().loc["intercept"]
    expected = [
        quantile(dense.weights, dense.beta_mean[:, 0], dense.beta_covariance[:, 0, 0], q)
        for q in (0.025, 0.5, 0.975)
    ]
    np.testing.assert_allclose(row.iloc[2:], expected, atol=0.02 * row["sd"])
    draws = model.sample_posterior(20_000, 1)
    assert draws.rho.nunique() == 20_000 and draws.equals(model.sample_posterior(20_000, 1))
    level = dense.beta_mean[:, 0] + 60 * dense.thetas.rho
    spread = np.sqrt(
        dense.weights @ (dense.beta_covariance[:, 0, 0] + (level - dense.weights @ level) ** 2)
    )
    assert (draws.intercept + 60 * draws.rho).std() == pytest.approx(spread, rel=0.03)


def test_linear_combination(model):
    draws, difference = model.sample_posterior(20_000, 0), model.linear_combination({"a": 2, 1: -1})
    assert difference.mean() == pytest.approx(2 * model.coef_[0] - model.coef_[1])
    assert difference.std() == pytest.approx((2 * draws.a - draws.b).std(), rel=0.02)
    with pytest.raises(ValueError, match="'rho', which is not a coefficient"):
        model.linear_combination({"rho": 1})


def test_heavy_tail_is_cut_with_a_warning():
    data = simulate(12, rho=0.97, k=3, beta=(0.0, 0.1))
    model = ssb.SpatialLagINLA(weights=data.graph, durbin=True, rho_prior=stats.beta(5, 0.5)).fit(
        data.X, data.y
    )
    with pytest.warns(UserWarning, match="central 99.99%"):
        total = model.impacts().loc[("total", "a")]
    draws = model.sample_posterior(400_000, 0)
    impact = (draws.a + draws.W_a) / (1 - draws.rho)
    central = draws.rho.between(*model.marginal("rho").interval(0.9999))
    assert total["sd"] == pytest.approx(impact[central].std(), rel=0.15)
    np.testing.assert_allclose(
        np.searchsorted(np.sort(impact), total.iloc[2:]) / 400_000, [0.025, 0.5, 0.975], atol=0.005
    )


def test_to_arviz(model):
    table = arviz.summary(model.to_arviz(random_state=0), kind="stats", round_to="none")
    expected = model.summary()
    assert list(table.index) == list(expected.index)
    assert np.abs((table["mean"] - expected["mean"]) / expected["sd"]).max() < 0.06


def test_quantiles_of_a_mixture_with_a_vast_tail():
    means = np.array([-1e80, 3.0, 1e90])
    mixture = NormalMixture(np.array([1e-6, 1, 1e-6]), means, np.ones(3), (0.0, 1.0))
    np.testing.assert_allclose(mixture.ppf([0.025, 0.5, 0.975]), [1.04, 3, 4.96], atol=1e-3)
