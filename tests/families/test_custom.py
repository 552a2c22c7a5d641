"""Families of the user's own, against built-in ones and against exact posteriors."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp, softmax

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes import families

from ..comparison import assert_moments, assert_table
from ..data import simulate
from ..parts import student, weibull

pytestmark = pytest.mark.filterwarnings("error")
DATA = simulate(80, sigma=0.4, beta=(0.5, 0.5, -0.3))
COUNTS = DATA.rng.poisson(np.exp(DATA.y) * DATA.rng.gamma(4, 0.25, 80)).astype(float)
COUNTS[::17] = np.nan
DISPERSION = stats.gamma(2, scale=0.2)


def poisson(eta):
    return stats.poisson(np.exp(eta))


def negative_binomial(eta, dispersion):
    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * np.exp(eta)))


def ten_trials(eta):
    return stats.binom(10, expit(eta))


def normal(eta, sd):
    return stats.norm(eta, sd)


def fitted(family, y=COUNTS, X=DATA.X, **options):
    graph = {} if options.get("model") == "effects" else {"weights": DATA.graph}
    return ssb.SpatialINLA(family=family, **graph, **options).fit(X, y)


def assert_same_results(user, twin, X, renamed=None):
    rows = [name for name in user.summary().index if name not in (renamed or ())]
    assert_table(user.summary().loc[rows], twin.summary().loc[rows], 0.05)
    assert user.log_marginal_likelihood_ == pytest.approx(twin.log_marginal_likelihood_, abs=0.05)
    assert user.loo_ == pytest.approx(twin.loo_, abs=0.2)
    np.testing.assert_allclose(user.pit_, twin.pit_, atol=0.01)
    assert_moments(*user.predict(X, return_std=True), *twin.predict(X, return_std=True), 0.05)
    medians = [model.impacts()["50%"] for model in (user, twin)]
    assert (abs(medians[0] - medians[1]) < 0.05 * twin.impacts()["sd"] + 1e-9).all()


@pytest.mark.parametrize(
    ("custom", "built_in", "options"),
    [
        (families.Custom(poisson), "poisson", {}),
        (families.Custom(poisson), "poisson", {"approximation": "laplace", "model": "slx"}),
        (
            families.Custom(negative_binomial, dispersion=DISPERSION),
            families.NegativeBinomial(dispersion_prior=DISPERSION),
            {},
        ),
    ],
)
@pytest.mark.slow
def test_counts_match_the_built_in_ones(custom, built_in, options):
    user, twin = (fitted(family, **options) for family in (custom, built_in))
    assert_same_results(user, twin, DATA.X)
    assert user.waic_ == pytest.approx(twin.waic_, abs=0.2)
    user = pickle.loads(pickle.dumps(user))
    found, expected = (model.predict_interval(DATA.X[:12]) for model in (user, twin))
    assert np.abs(found - expected).max() <= 1
    found, expected = (model.predict_interval(DATA.X[:12], of="mean") for model in (user, twin))
    assert (np.abs(found - expected) < 0.02 * np.diff(expected)).all()
    draws = user.sample_predictions(DATA.X, 4000, kind="smoothed", random_state=0)
    mean, sd = user.predict(DATA.X, return_std=True, kind="smoothed")
    assert np.max(np.abs(draws.mean(axis=0) - mean) / sd) < 0.08


def test_another_link_matches_the_binomial():
    y, X = DATA.rng.binomial(10, expit(DATA.y)), DATA.X.assign(n=10)
    user = fitted(families.Custom(ten_trials), y, model="effects")
    twin = fitted(families.Binomial("n"), y, X, model="effects")
    assert_table(user.summary(), twin.summary(), 0.03)
    assert_table(user.impacts().loc[["total"]], twin.impacts().loc[["total"]], 0.03)
    assert_moments(*user.predict(DATA.X, return_std=True), *twin.predict(X, return_std=True), 0.03)
    np.testing.assert_array_equal(user.predict_interval(DATA.X), twin.predict_interval(X))


def test_normal_noise_matches_the_gaussian_family():
    y = 1000 * DATA.y
    user = fitted(families.Custom(normal, sd=stats.expon(scale=y.std())), y, model="effects")
    assert_same_results(user, fitted("gaussian", y, model="effects"), DATA.X, ["sd"])


@pytest.mark.parametrize(
    ("function", "name", "truth"), [(weibull, "shape", 2.5), (student, "scale", 0.5)]
)
@pytest.mark.slow
def test_a_regression_matches_a_grid(function, name, truth):
    """Student's t is not log-concave, and its sample has three gross errors."""
    rng, prior = np.random.default_rng(0), stats.lognorm(1)
    x = rng.normal(size=60)
    y = function(0.3 + 0.7 * x, truth).rvs(random_state=rng)
    y[:3] += 9 * (function is student)
    model = fitted(
        families.Custom(function, **{name: prior}),
        y,
        x[:, None],
        model="effects",
        coef_precision=0.1,
    )
    table = model.summary()
    axes = [
        np.linspace(max(m - 6 * s, 0.05 if k == 2 else -9), m + 7 * s, 40)
        for k, (m, s) in enumerate(table.to_numpy()[:, :2])
    ]
    a, b, third = (part.reshape(-1, 1) for part in np.meshgrid(*axes))
    logs = function(a + b * x, third).logpdf(y).sum(axis=1) + prior.logpdf(third[:, 0])
    logs += stats.norm(0, 10**0.5).logpdf(np.hstack([a, b])).sum(axis=1)
    points, weights = np.hstack([a, b, third]), softmax(logs)
    mean = weights @ points
    assert_moments(table["mean"], table["sd"], mean, np.sqrt(weights @ (points - mean) ** 2), 0.03)
    volume = np.log([axis[1] - axis[0] for axis in axes]).sum()
    assert model.log_marginal_likelihood_ == pytest.approx(logsumexp(logs) + volume, abs=0.05)
    ends = model.predict_interval(x[:4, None] + 0.1)
    below = [weights @ function(a + b * (x[:4] + 0.1), third).cdf(end) for end in ends.T]
    np.testing.assert_allclose(below, [[0.025] * 4, [0.975] * 4], atol=0.004)


def test_a_discrete_family_may_go_below_zero():
    def shifted(eta):
        return stats.poisson(np.exp(eta), loc=-5)

    user = fitted(families.Custom(shifted), COUNTS - 5, model="effects", coef_precision=1)
    twin = fitted("poisson", model="effects", coef_precision=1)
    np.testing.assert_array_equal(user.predict_interval(DATA.X) + 5, twin.predict_interval(DATA.X))


@pytest.mark.parametrize(
    ("family", "y", "options", "cause"),
    [
        (families.Custom(weibull), COUNTS + 1, {}, r"cannot be called as distribution\(eta\)"),
        (families.Custom(poisson, k=stats.expon()), COUNTS, {}, "unexpected keyword"),
        (families.Custom(stats.poisson), COUNTS, {}, "must be a function"),
        (families.Custom(weibull, shape=2.0), COUNTS + 1, {}, "prior shape must be a frozen"),
        (families.Custom(lambda eta: np.exp(eta)), COUNTS, {}, "must return a frozen"),
        (families.Custom(lambda eta: stats.poisson(eta)), COUNTS, {}, "through a link"),
        (families.Custom(lambda eta: stats.cauchy(eta)), COUNTS, {}, "no mean"),
        (families.Custom(lambda eta: stats.expon(0, np.exp(-eta))), COUNTS + 1, {}, "must rise"),
        (families.Custom(lambda eta: stats.uniform(0, np.exp(eta))), COUNTS + 1, {}, "moves with"),
        (families.Custom(lambda eta: poisson(eta + DATA.y)), COUNTS, {}, "a column of its own"),
        (families.Custom(poisson), COUNTS + 0.5, {}, "outside the support.*whole numbers"),
        (families.Custom(poisson), COUNTS - 1, {}, "outside the support"),
        (families.Custom(weibull, shape=stats.lognorm(1)), COUNTS, {}, "outside the support"),
        (
            families.Custom(student, scale=stats.expon()),
            DATA.y,
            {"approximation": "laplace"},
            "log-concave",
        ),
    ],
)
def test_mistakes_are_refused(family, y, options, cause):
    with pytest.raises(ValueError, match=cause):
        fitted(family, y, **options)


def test_a_parameter_cannot_take_the_name_of_another():
    family = families.Custom(lambda eta, rho: stats.norm(eta, rho), rho=stats.expon())
    with pytest.raises(ValueError, match="parameter called 'rho'"):
        fitted(family, DATA.y)
