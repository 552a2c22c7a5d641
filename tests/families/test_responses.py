"""Amounts, shares, outliers and extra zeros: their densities, results and refusals."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logsumexp

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes import diagnostics, families, plot
from sklearn_spatial_bayes._model.hyperparameters import Unbounded
from sklearn_spatial_bayes.families._truncated import ZeroTruncated
from sklearn_spatial_bayes.families._tweedie import TweedieLikelihood
from sklearn_spatial_bayes.model_selection import log_predictive_score

from ..data import simulate
from ..references.tweedie import Tweedie, exact_log_density

pytestmark = pytest.mark.filterwarnings("error")

DATA, RNG = simulate(150, k=3, rho=0.4, sigma=0.4, beta=(0.3, 0.5, -0.4)), np.random.default_rng(0)
MU = np.exp(DATA.y)
PRESENT = RNG.random(150) < expit(0.8 - DATA.X.a.to_numpy())


def tweedie(dispersion, power):
    return TweedieLikelihood(power, dispersion_prior=True).at({"dispersion": dispersion}, 1.0)


@pytest.mark.parametrize("power", [1.01, 1.1, 1.5, 1.9, 1.99])
@pytest.mark.parametrize("dispersion", [0.3, 20.0])
def test_tweedie_density(power, dispersion):
    y = 1.37 * 10.0 ** np.arange(-5, 6)
    expected = [exact_log_density(value, 1.01 * value, dispersion, power) for value in y]
    found = tweedie(dispersion, power).log_density(y, np.log(1.01 * y))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


@given(st.floats(1.02, 1.98), st.floats(0.05, 10), st.floats(-3, 4))
def test_tweedie_distribution_function(power, dispersion, eta):
    y = np.exp(eta) * np.array([0, 0.1, 0.7, 1, 1.3, 4])
    expected = Tweedie(np.exp(eta), dispersion, power).cdf(y)
    np.testing.assert_allclose(
        tweedie(dispersion, power).cdf_given(y, eta + 0 * y), expected, atol=3e-4
    )


def _likelihood(family, **values):
    likelihood = family.likelihood()
    if isinstance(family, families.ZeroInflated):
        likelihood = replace(likelihood, level=Unbounded("zero_intercept", 1.0))
    return likelihood.at(values, 1.0)


LIKELIHOODS = {
    "gamma": _likelihood(families.Gamma(), dispersion=0.3),
    "tweedie": tweedie(1.5, 1.4),
    "beta": _likelihood(families.Beta(), precision=25.0),
    "student_t": _likelihood(families.StudentT(3), scale=0.3),
    "nearly normal": _likelihood(families.StudentT(60), scale=0.3),
    "zero_inflated": _likelihood(families.ZeroInflated(), zero_intercept=-0.5),
    "truncated": ZeroTruncated(families.NegativeBinomial().likelihood()).at(
        {"dispersion": 0.5}, 1.0
    ),
}


@pytest.mark.parametrize("name", LIKELIHOODS)
@pytest.mark.parametrize(("variance", "power"), [(0.02, 1), (0.5, 1), (3.0, 1), (0.3, 0.6)])
def test_moments_against_a_grid_and_draws(name, variance, power):
    likelihood, rng, ones = LIKELIHOODS[name], np.random.default_rng(0), np.ones(9)
    draws = likelihood.draw(rng.normal(0.5, variance**0.5, (20_000, 9)), rng).ravel()
    y = np.quantile(draws, [1e-4, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.9999], method="nearest")
    normal = 0.5 * ones, variance * ones
    np.testing.assert_allclose(
        likelihood.cdf(y, *normal), (draws[:, None] <= y).mean(axis=0), atol=0.005
    )
    mean, spread = likelihood.response_mean(*normal)[0], likelihood.response_variance(*normal)[0]
    assert draws.mean() == pytest.approx(mean, abs=4 * (spread / len(draws)) ** 0.5)
    if variance < 1 and name != "student_t":
        assert draws.var() == pytest.approx(spread, rel=0.05)
    grid, step = np.linspace(-12, 12, 24_001, retstep=True)
    eta = 0.5 + variance**0.5 * grid[:, None] * ones
    logs = power * likelihood.log_density(y, eta) + stats.norm.logpdf(grid)[:, None]
    weights = np.exp(logs - (total := logsumexp(logs, axis=0)))
    centre = (weights * eta).sum(axis=0)
    sd = np.sqrt((weights * (eta - centre) ** 2).sum(axis=0))
    log_normaliser, (precision, shift) = likelihood.tilted(y, power * ones, *normal)
    np.testing.assert_allclose(log_normaliser, total + np.log(step), atol=1e-3)
    found = 1 / (precision + 1 / variance)
    np.testing.assert_allclose((found * (shift + 0.5 / variance) - centre) / sd, 0, atol=3e-3)
    np.testing.assert_allclose(np.sqrt(found), sd, rtol=3e-3)


def lag(family, **options):
    return ssb.SpatialINLA(weights=DATA.graph, family=family, **options)


def plain(family):
    return ssb.SpatialINLA(model="effects", family=family)


def hurdle(family):
    return ssb.HurdleRegressor(ssb.SpatialLogitINLA(weights=DATA.graph), lag(family))


AMOUNTS, COUNTS = MU * RNG.gamma(3, 1 / 3, 150), RNG.poisson(2 * MU) * PRESENT
MODELS = {
    "lognormal": (lag("lognormal"), MU),
    "tweedie": (plain("tweedie"), Tweedie(MU, 1.0, 1.5).rvs(0)),
    "student_t": (plain(families.StudentT(8, ["a"])), DATA.y),
    "zero_inflated": (lag(families.ZeroInflated(columns=["a"]), model="slx"), COUNTS),
    "hurdle": (hurdle("lognormal"), AMOUNTS * PRESENT),
    "hurdle of counts": (hurdle("poisson"), COUNTS),
}
NAMES = [pytest.param(k, marks=[pytest.mark.slow] * (k != "lognormal")) for k in MODELS]
HIDDEN = np.arange(150) % 15 == 0


@cache
def fitted(name):
    model, y = MODELS[name]
    return model.fit(DATA.X, np.where(HIDDEN, np.nan, y))


@pytest.mark.parametrize("name", NAMES)
def test_predictions_agree_with_their_draws(name):
    model, X = fitted(name), DATA.X[HIDDEN]
    draws = model.sample_predictions(X, 40_000, random_state=0)
    mean, sd = model.predict(X, return_std=True)
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / sd, 0, atol=0.03)
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.08)
    means = model.sample_predictions(X, 40_000, of="mean", random_state=0)
    for of, drawn in (("response", draws), ("mean", means)):
        for q, end in zip((0.1, 0.9), model.predict_interval(X, 0.8, of=of).T, strict=True):
            assert ((drawn < end).mean(axis=0) < q + 0.01).all()
            assert ((drawn <= end).mean(axis=0) > q - 0.01).all()


@pytest.mark.parametrize("name", NAMES)
def test_total_impacts_are_slopes_of_the_mean(name):
    model = fitted(name)
    below, above = (
        model.predict(DATA.X.assign(a=DATA.X.a + h), kind="reduced_form") for h in (-1e-3, 1e-3)
    )
    slopes, total = (above - below) / 2e-3, model.impacts().loc[("total", "a")]
    assert total["mean"] == pytest.approx(slopes.mean(), abs=0.05 * total["sd"])
    found = model.impacts(per_region=True)[("total", "a")]
    np.testing.assert_allclose(found, slopes, atol=0.1 * total["sd"], rtol=0.05)


@pytest.mark.parametrize("name", NAMES)
def test_criteria_checks_and_storage(name):
    model, y = fitted(name), np.where(HIDDEN, np.nan, MODELS[name][1])
    assert log_predictive_score(model, DATA.X, y) * 140 == pytest.approx(model.loo_, abs=0.05)
    assert model.waic_ == pytest.approx(-2 * model.loo_, rel=0.15)
    cdf = model._forecast(DATA.X, "conditional").cdf(y[~HIDDEN], np.flatnonzero(~HIDDEN))
    np.testing.assert_allclose(model.pit_[~HIDDEN], cdf, atol=1e-3)
    assert plot.PITDisplay.from_estimator(model, DATA.X, y, n_bins=4).density == pytest.approx(
        1, abs=0.4
    )
    twin = pickle.loads(pickle.dumps(model))
    pd.testing.assert_frame_equal(twin.summary(), model.summary())
    np.testing.assert_allclose(twin.predict(DATA.X), model.predict(DATA.X), rtol=1e-6)
    assert list(model.sample_posterior(3)) == list(model.summary().index)


def test_lognormal_is_the_gaussian_of_the_logs():
    model, logs = lag("lognormal").fit(DATA.X, MU), lag("gaussian").fit(DATA.X, DATA.y)
    pd.testing.assert_frame_equal(model.summary(), logs.summary(), rtol=1e-6)
    for name, sign in (("log_marginal_likelihood_", 1), ("loo_", 1), ("waic_", -2), ("dic_", -2)):
        assert getattr(model, name) == pytest.approx(getattr(logs, name) - sign * DATA.y.sum())
    mean, sd = logs.predict(DATA.X, return_std=True)
    np.testing.assert_allclose(model.predict(DATA.X), np.exp(mean + sd**2 / 2), rtol=1e-3)


@pytest.mark.parametrize("truth", ["gaussian", "lognormal", "gamma"])
def test_a_search_finds_the_family(truth):
    rng = np.random.default_rng(1)
    X = rng.uniform(-1, 1, (1000, 1))
    y = {
        "gaussian": 5 + 2 * X[:, 0] + 0.7 * rng.normal(size=1000),
        "lognormal": rng.lognormal(X[:, 0], 0.6),
        "gamma": rng.gamma(3, np.exp(X[:, 0])),
    }[truth]
    search = ssb.GridSearchIC(plain("gaussian"), {"family": ["gaussian", "lognormal", "gamma"]})
    assert search.fit(X, y).best_params_ == {"family": truth}


def test_a_hurdle_compares_with_a_tweedie():
    y, two = (
        MODELS["tweedie"][1],
        ssb.HurdleRegressor(ssb.SpatialLogitINLA(model="effects"), plain("gamma")),
    )
    search = ssb.GridSearchIC([plain("tweedie"), two]).fit(DATA.X, y)
    table = diagnostics.compare([search, two.fit(DATA.X, y)], impacts=True, digits=None)
    assert table.loc[("amount:a", "mean"), "Hurdle"] == pytest.approx(two.amount_.coef_[0])
    assert search.results_["marginal_likelihood"][1] == two.log_marginal_likelihood_
    with pytest.raises(ValueError, match="a density beside a probability"):
        ssb.GridSearchIC([plain("gaussian"), two]).fit(DATA.X, y)
    with pytest.raises(ValueError, match="has two"):
        ssb.ModelAverage([two]).fit(DATA.X, y)


@pytest.mark.parametrize(("family", "y"), [("tweedie", MODELS["tweedie"][1]), ("gamma", AMOUNTS)])
def test_units_change_nothing(family, y):
    model, scaled = (plain(family).fit(DATA.X, factor * y) for factor in (1, 1e6))
    rows = model.summary().index.drop(["intercept", *["dispersion"] * (family == "tweedie")])
    np.testing.assert_allclose(scaled.summary().loc[rows], model.summary().loc[rows], atol=1e-3)
    np.testing.assert_allclose(scaled.predict(DATA.X), 1e6 * model.predict(DATA.X), rtol=1e-3)
    evidence = scaled.log_marginal_likelihood_ + np.log(1e6) * np.count_nonzero(y)
    assert evidence == pytest.approx(model.log_marginal_likelihood_, abs=0.02)


@pytest.mark.slow
def test_student_t_ignores_gross_errors():
    data, rng = simulate(600, rho=0.5, sigma=0.5, beta=(1.0, 1.0, -0.5)), np.random.default_rng(0)
    spoilt = np.where(rng.random(600) < 0.05, rng.normal(0, 30, 600), data.y)

    def fit(family, y):
        model = ssb.SpatialINLA(weights=data.graph, family=family).fit(data.X, y)
        return pd.DataFrame(
            {k: [(m := model.marginal(k)).mean(), m.std()] for k in ("a", "b", "rho")}
        )

    best = fit("gaussian", data.y).to_numpy()
    robust, clean = fit("student_t", spoilt).to_numpy(), fit("student_t", data.y).to_numpy()
    assert (np.abs(robust[0] - best[0]) < 2 * best[1]).all() and (robust[1] < 1.6 * best[1]).all()
    assert (np.abs(clean[0] - best[0]) < best[1]).all() and (clean[1] < 1.25 * best[1]).all()
    assert fit("gaussian", spoilt).rho[0] < 0.25


@pytest.mark.parametrize(
    ("sd", "value", "count"), [(0.3, 1e6, 15), (0.01, 3, 30), (0.3, -9999, 45)]
)
def test_outliers_do_not_throw_the_sweeps(sd, value, count):
    X, noise = np.random.default_rng(0).normal(size=(2, 300))
    y = np.where(np.arange(300) < count, value, X + sd * noise)
    assert plain("student_t").fit(X[:, None], y).coef_[0] == pytest.approx(1, abs=sd / 4)


def test_too_many_zeros_are_named():
    counts = RNG.poisson(8, 150) * PRESENT
    with pytest.warns(UserWarning) as caught:
        plain("poisson").fit(DATA.X, counts)
    assert any("to be zero" in str(w.message) and "ZeroInflated" in str(w.message) for w in caught)


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (plain("gamma"), AMOUNTS * PRESENT, r"zero in \d+ rows.*Tweedie, or HurdleRegressor"),
        (plain("lognormal"), AMOUNTS * PRESENT, "Tweedie, or HurdleRegressor"),
        (plain("lognormal"), DATA.y, "negative in"),
        (plain("tweedie"), DATA.y, "negative in"),
        (plain("beta"), 100 * expit(DATA.y), "divide it by 100"),
        (plain("beta"), expit(DATA.y) * PRESENT, "exactly 0 or 1.*squeeze"),
        (plain(families.Tweedie(2)), MU, "family='gamma'"),
        (plain(families.Tweedie(power_prior=stats.norm())), MU, "lies between 1 and 2"),
        (plain(families.StudentT(1)), MU, "above 2"),
        (plain(families.ZeroInflated("gamma")), COUNTS, "family of counts"),
        (plain(families.ZeroInflated(columns="c")), COUNTS, "columns"),
        (lag("student_t", approximation="laplace"), MU, "log-concave"),
        (hurdle("tweedie"), COUNTS, "no zeros of its own"),
        (hurdle("gamma"), MU, "needs zeros"),
        (hurdle("gamma"), DATA.y, "negative in"),
        (ssb.HurdleRegressor(plain("gamma"), plain("gamma")), COUNTS, "must be a classifier"),
    ],
)
def test_bad_input(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(DATA.X, y)
