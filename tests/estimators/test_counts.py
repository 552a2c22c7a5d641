"""Overdispersed, suppressed and binomial counts."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.model_selection import log_predictive_score
from sklearn_spatial_bayes.plot import PITDisplay

from ..comparison import assert_same_fit, assert_table
from ..data import response_for, simulate, trials
from ..references.counts import log_likelihood
from ..references.gaussian import simultaneous, uniform_axis
from ..references.samplers import importance

Poisson, NegativeBinomial = ssb.SpatialPoissonINLA, ssb.SpatialNegativeBinomialINLA
Binomial = ssb.SpatialBinomialINLA
KINDS = [("poisson", 2), ("negative binomial", None), ("negative binomial", 2), ("binomial", None)]


def build(kind, left, **options):
    if kind == "binomial":
        return Binomial(trials="n", **options)
    return (Poisson if kind == "poisson" else NegativeBinomial)(left=left, **options)


def sd_axis(prior, high, count):
    """Nodes for a variance, from a prior on its root."""
    sd, logs = uniform_axis(0, high, count)
    return sd**2, logs + np.log(high) + prior.logpdf(sd)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "left"), KINDS)
def test_against_importance_sampling(kind, left):
    data, n = simulate(40, seed=2), trials(40) if kind == "binomial" else None
    y, design = response_for(kind, data.y, data.rng), np.column_stack([np.ones(40), data.X])
    sigma = stats.halfnorm(scale=0.3)
    axes = {"rho": uniform_axis(0, 0.8, 6), "sigma2": sd_axis(sigma, 1.0, 7)}
    if kind == "negative binomial":
        axes["dispersion"] = sd_axis(stats.expon, 1.2, 7)
    evidence, expected = importance(
        lambda y, eta, theta: log_likelihood(y, eta, theta.get("dispersion"), n, left),
        y,
        simultaneous(design, data.graph.toarray() / 4),
        np.eye(3),
        axes,
        ["intercept", "a", "b"],
        count=600,
    )
    priors = {"coef_precision": 1, "rho_prior": stats.uniform(0, 0.8), "sigma_prior": sigma}
    model = build(kind, left, weights=data.graph, **priors)
    model.fit(data.X if n is None else data.X.assign(n=n), y)
    assert_table(model.summary(), expected, 0.1)
    assert model.log_marginal_likelihood_ == pytest.approx(evidence, abs=0.1)


@pytest.mark.parametrize(("kind", "left"), KINDS)
def test_without_effects_it_is_maximum_likelihood(kind, left):
    rng, n = np.random.default_rng(0), trials(4000) if kind == "binomial" else None
    X = pd.DataFrame({"a": rng.normal(size=4000)})
    y, names = response_for(kind, X.a.to_numpy(), rng), ["intercept", "a"]
    names += ["dispersion"] * (kind == "negative binomial")

    def loss(p):
        return -log_likelihood(y, p[0] + p[1] * X.a.to_numpy(), (*p, None)[2], n, left).sum()

    bounds = [(-2, 2), (0, 1), (0.05, 1)][: len(names)]
    best, steps = minimize(loss, np.full(len(names), 0.3), bounds=bounds).x, np.eye(len(names))
    hessian = [
        [sum(s * t * loss(best + 1e-3 * (s * h + t * k)) for s in (-1, 1) for t in (-1, 1))]
        for h in steps
        for k in steps
    ]
    sd = np.sqrt(np.diag(np.linalg.inv(np.reshape(hessian, steps.shape) / 4e-6)))
    model = build(kind, left, model="effects").fit(X if n is None else X.assign(n=n), y)
    assert_table(model.summary(), pd.DataFrame({"mean": best, "sd": sd}, names), 0.1)


@pytest.fixture(scope="module")
def suppressed():
    data = simulate(600, sigma=0.25, rho=0.3, beta=(0.9, 0.5))
    truth = data.rng.poisson(np.exp(data.y))
    return data, truth, Poisson(weights=data.graph, left=4).fit(data.X, np.maximum(truth, 4))


@pytest.mark.slow
def test_suppressed_counts_recover_the_slope_and_the_true_counts(suppressed):
    data, truth, model = suppressed
    mean, sd = model.summary().loc["a", ["mean", "sd"]]
    naive = Poisson(weights=data.graph).fit(data.X, np.maximum(truth, 4))
    assert abs(mean - 0.5) < 2 * sd < 0.06 and naive.coef_[0] < 0.36
    hidden, (low, high) = truth <= 4, model.predict_interval(data.X).T
    assert model.predict(data.X).mean() == pytest.approx(truth.mean(), rel=0.03)
    assert np.mean(((low <= truth) & (truth <= high))[hidden]) > 0.95


@pytest.mark.slow
def test_the_number_that_stands_for_a_suppressed_count_is_immaterial(suppressed):
    data, truth, model = suppressed
    zeros = np.where(truth <= 4, 0, truth)
    other = pickle.loads(pickle.dumps(Poisson(weights=data.graph, left=4).fit(data.X, zeros)))
    assert_same_fit(model, other)
    assert model._fit.fingerprint == other._fit.fingerprint
    assert log_predictive_score(other, data.X, zeros) == pytest.approx(model.loo_ / data.n)
    # Both are the chance of a count of at most 4.
    np.testing.assert_allclose(other.pit_[truth <= 4], model.cpo_[truth <= 4], atol=2e-3)
    assert np.abs(PITDisplay.from_estimator(model, data.X, zeros).density - 1).max() < 0.25


def test_searches_and_averages_compare_only_the_same_suppression():
    data = simulate()
    y = np.maximum(response_for("negative binomial", data.y, data.rng), 2)
    options = {"model": "effects", "left": 2}
    average = ssb.ModelAverage([Poisson(**options), NegativeBinomial(**options)]).fit(data.X, y)
    assert average.predict_interval(data.X).min() < 2
    assert average.sample_predictions(data.X, 50, "smoothed", random_state=0).min() == 0
    ssb.GridSearchIC(Poisson(model="effects"), {"left": [None, 0]}).fit(data.X, y)
    with pytest.raises(ValueError, match="different responses"):
        ssb.GridSearchIC(Poisson(model="effects"), {"left": [None, 2]}).fit(data.X, y)


def test_a_suppressed_count_with_no_exposure_is_unknown():
    data = simulate()
    X, y = data.X.assign(size=1.0), np.maximum(response_for("poisson", data.y, data.rng), 2)
    X.loc[0, "size"], y[0] = 0, 2
    assert np.isnan(Poisson(model="effects", exposure="size", left=2).fit(X, y).cpo_[0])


@pytest.mark.slow
@pytest.mark.parametrize("approximation", ["ep", "laplace"])
def test_a_poisson_fit_that_misses_the_mean_warns(approximation):
    data = simulate(400, sigma=0.0, beta=(2.0, 0.3))
    y = data.rng.poisson(np.exp(data.y) * data.rng.gamma(0.6, 1 / 0.6, 400))
    options = {"weights": data.graph, "approximation": approximation}
    with pytest.warns(UserWarning, match="observed mean.*SpatialNegativeBinomialINLA"):
        assert Poisson(**options).fit(data.X, y).predict(data.X).mean() > 1.4 * y.mean()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        mean = NegativeBinomial(**options).fit(data.X, y).predict(data.X).mean()
        # A wide normal log rate is the Poisson model's own.
        Poisson(**options).fit(data.X, data.rng.poisson(data.rng.lognormal(1, 2, 400)))
    assert mean == pytest.approx(y.mean(), rel=0.1)


@pytest.mark.filterwarnings("error")
def test_dispersion_at_zero_and_huge_counts():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 1))
    model, rate = NegativeBinomial(model="effects"), np.exp(3 + 0.5 * X[:, 0])
    assert model.fit(X, rng.poisson(rate)).marginal("dispersion").ppf(0.975) < 0.02
    y = np.round(1e12 * rate * rng.gamma(4, 0.25, 300))
    assert model.fit(X, y).marginal("dispersion").mean() == pytest.approx(0.25, abs=0.05)
    low, high = model.predict_interval(X).T
    assert 0.92 < np.mean((low <= y) & (y <= high)) < 0.98


@pytest.mark.filterwarnings("error")
def test_trials_are_no_covariate_and_zero_of_them_is_an_unknown_response():
    data = simulate()
    X, y = data.X.assign(n=trials(60)), response_for("binomial", data.y, data.rng)
    unknown, model = (
        ssb.make_spatial_pipeline(StandardScaler(), Binomial(trials=2, weights=data.graph))
        for _ in range(2)
    )
    unknown.fit(X, np.r_[np.nan, np.nan, y[2:]])
    empty, y[:2] = X.assign(n=np.r_[0, 0, trials(60)[2:]]), 0
    assert_same_fit(model.fit(empty, y)[-1], unknown[-1])
    assert list(model[-1].summary().index) == ["intercept", "a", "b", "rho", "sigma2"]
    np.testing.assert_allclose(model.predict(X), trials(60) * model.predict(X.assign(n=1)))
    assert not np.array(model.predict(empty, return_std=True))[:, :2].any()
    for of in ("response", "mean"):
        draws = model.sample_predictions(empty, 4000, "smoothed", of, random_state=0)
        ends = model.predict_interval(empty, kind="smoothed", of=of)
        assert not ends[:2].any() and not draws[:, :2].any() and (draws <= trials(60)).all()
        gap = np.abs(np.quantile(draws, [0.025, 0.975], axis=0).T - ends).max()
        assert gap <= (1 if of == "response" else 0.3)
    with pytest.raises(ValueError, match=r"trials, column 'n'.*fractional in 60 rows"):
        model.predict(X.assign(n=0.5))


def test_binomial_separation_is_named():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=80), "all": np.arange(80) < 9, "n": 5})
    y = np.where(X["all"], 5, rng.binomial(5, expit(X.a)))
    with pytest.warns(UserWarning, match="prior decides the answer for 'all'"):
        Binomial(model="effects", trials="n").fit(X, y)


@pytest.mark.parametrize(
    ("model", "n", "y", "message"),
    [
        (Binomial(trials="n"), [5, 5, 5], [1, 6, 2], r"more successes than trials \(1 row.*'q'"),
        (Binomial(trials="n"), [5, 0, 5], [1, 1, 2], r"more successes than trials \(1 row.*'q'"),
        (Binomial(trials="n"), [5, -5, 5], [1, 0, 2], "trials, column 'n'.*negative in 1 row.*'q'"),
        (Binomial(trials="n"), [5, 2.5, 5], [1, 0, 2], "trials.*fractional in 1 row.*'q'"),
        (Binomial(trials="n"), [5, 5, 5], [1, -1, 2], r"negative counts \(1 row.*'q'"),
        (Binomial(trials="n"), [5, 5, 5], [1, 0.2, 0], r"shares.*\(1 row.*'q'"),
        (Binomial(trials="n"), [5, 4, 3], [5, 4, 3], "all the known trials succeeded"),
        (Binomial(trials="n"), [5, 4, 3], [0, 0, 0], "all the known trials failed"),
        (Binomial(trials="m"), [5, 5, 5], [1, 0, 2], "trials refers to column 'm'"),
        (Binomial(), [5, 5, 5], [1, 0, 2], "trials must name the column"),
        (NegativeBinomial(), [5, 5, 5], [1, -1, 2], r"negative counts \(1 row.*'q'"),
        (NegativeBinomial(left=4), [5, 5, 5], [9, -1, 2], "Write a suppressed count as 4"),
        (Poisson(left=4), [5, 5, 5], [1, 4, 2], "all are suppressed"),
        *((Poisson(left=k), [5, 5, 5], [1, 9, 2], "left must be") for k in (-1, 2.5, "3", np.nan)),
    ],
)
def test_bad_input(model, n, y, message):
    with pytest.raises(ValueError, match=message) as caught:
        model.set_params(model="effects").fit(pd.DataFrame({"n": n}, list("pqr")), y)
    assert "exposure" not in str(caught.value)


@pytest.mark.parametrize("model", [NegativeBinomial(), Binomial(trials="n")])
def test_fractional_counts_warn(model):
    data = simulate()
    y = response_for("binomial", data.y, data.rng) * 0.9
    with pytest.warns(UserWarning, match="fractional counts"):
        model.set_params(model="effects").fit(data.X.assign(n=trials(60)), y)
