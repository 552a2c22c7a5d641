"""Heteroskedastic errors and BYM2, against dense quadrature and maximum likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.diagnostics import hausman, heteroskedasticity
from sklearn_spatial_bayes.effects import CAR

from ..comparison import assert_moments, assert_table
from ..data import fragmented, shared, simulate
from ..references.gaussian import (
    Dense,
    car_covariance,
    moments,
    standardise,
    uniform_axis,
    variance_axis,
)
from ..references.ordered import maximum_likelihood
from ..references.samplers import importance

pytestmark = pytest.mark.filterwarnings("error", "ignore:The graph has 1 island")

N = 30
DATA, EYE = simulate(N), np.eye(N)
GRAPH, X = DATA.graph.toarray(), DATA.X[["a"]] + 1
DESIGN, NAMES = np.column_stack([np.ones(N), X]), ["intercept", "a"]
CENTRED = (X.a - X.a.mean()).to_numpy()
Y = DATA.y + np.exp(0.6 * CENTRED) * DATA.rng.normal(size=N)
GAPPY, WEIGHT = np.where(np.arange(N) % 9, Y, np.nan), DATA.rng.uniform(0.5, 2, N)
PRECISION = stats.gamma(3, scale=1 / 4)
PRIORS = {"coef_precision": 0.1, "precision_prior": PRECISION}
VARIANCES = variance_axis(0.2, 12, 13, precision=PRECISION)


def assert_model(model, dense, table, tolerance=0.05):
    assert_table(model.summary(), dense.parameters(NAMES), tolerance)
    assert model.log_marginal_likelihood_ == pytest.approx(dense.log_marginal_likelihood, abs=0.05)
    expected = moments(*dense.conditional())
    assert_moments(*model.predict(table, return_std=True), *expected, tolerance)


@pytest.mark.parametrize(
    ("field", "y", "weight"),
    [("lag", Y, None), ("error", GAPPY, WEIGHT), ("leroux", GAPPY, None)],
    ids=["lag", "error", "leroux"],
)
@pytest.mark.slow
def test_heteroskedastic_small_map(field, y, weight):
    name = "rho" if field == "lag" else "lambda"

    def pieces(t):
        sds = (
            np.exp(t["log_sd_a"] * CENTRED)
            * (t["sigma2"] / (1 if weight is None else weight)) ** 0.5
        )
        if field == "leroux":
            return DESIGN, np.outer(sds, sds) * car_covariance(GRAPH, field, t[name])
        multiplier = np.linalg.inv(EYE - t[name] * standardise(GRAPH))
        return multiplier @ DESIGN if field == "lag" else DESIGN, multiplier * sds**2 @ multiplier.T

    slopes, step = np.linspace(-0.4, 1.2, 11, retstep=True)
    axes = {
        name: uniform_axis(0 if field == "leroux" else -1, 1, 14),
        "log_sd_a": (slopes, stats.norm.logpdf(slopes, 0, 1 / CENTRED.std()) + np.log(step)),
        "sigma2": VARIANCES,
    }
    kind = {"lag": ssb.SpatialLagINLA, "error": ssb.SpatialErrorINLA, "leroux": ssb.SpatialCARINLA}
    model = kind[field](weights=GRAPH, heteroskedastic=True, **PRIORS).fit(X, y, weight)
    assert_model(model, Dense(y, pieces, 10 * np.eye(2), axes), X)


def test_no_field_is_the_ordinary_heteroskedastic_regression():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=4000), "year": rng.integers(1995, 2010, 4000)})
    centred = (X - X.mean()).to_numpy()
    y = centred @ [1, 0.2] + np.exp(centred @ [0.4, -0.05]) * rng.normal(size=4000)
    best, covariance = maximum_likelihood(
        lambda u: stats.norm.logpdf(
            y, u[0] + centred @ u[1:3], np.exp(u[3] + centred @ u[4:])
        ).sum(),
        np.zeros(6),
    )
    raw = np.eye(6)
    raw[0, 1:3], raw[3, 3] = -X.mean(), 2 * np.exp(2 * best[3])
    means = raw @ best
    means[3] = np.exp(2 * best[3])
    model = ssb.SpatialEffectsINLA(heteroskedastic=True).fit(X, y)
    table = model.summary()
    assert list(table.index) == ["intercept", "a", "year", "sigma2", "log_sd_a", "log_sd_year"]
    assert_moments(table["mean"], table["sd"], means, np.diag(raw @ covariance @ raw.T) ** 0.5, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["LagX", "Effects", "Lag", "Error", "CAR"])
def test_new_and_changed_rows_get_their_own_variance(kind):
    data = simulate(300, rho=0.0, sigma=0.0)
    y = data.y + np.exp(0.5 * data.X.a) * data.rng.normal(size=300)
    model = getattr(ssb, f"Spatial{kind}INLA")(heteroskedastic=["a"])
    if kind != "Effects":
        model.set_params(coords=["east", "north"])
    model.fit(data.located, y)
    growth = np.exp(2 * model.marginal("log_sd_a").mean())
    changed = data.located[:1]
    for row in (changed, changed.assign(east=0.5, north=0.5).set_axis([300])):
        for how in ("conditional", "reduced_form", "trend"):
            low, high = (model.predict(row.assign(a=a), True, how)[1][0] for a in (-1, 1))
            assert high / low == pytest.approx(growth, rel=0.05)
    draws = model.sample_predictions(row.assign(a=1), 2000, "trend", random_state=0)
    assert draws.std() == pytest.approx(high, rel=0.06)


@pytest.mark.slow
def test_size_and_power_of_the_test():
    """At a true size of 5%, 80 data sets give 1 to 9 rejections 98 times in 100."""
    rng, graph = np.random.default_rng(0), simulate(100).graph
    multiplier = np.linalg.inv(np.eye(100) - 0.5 * standardise(graph.toarray()))

    def rejections(slope, count):
        found = 0
        for _ in range(count):
            X = rng.normal(size=(100, 2))
            y = multiplier @ (X.sum(axis=1) + np.exp(slope * X[:, 0]) * rng.normal(size=100))
            model = ssb.SpatialLagINLA(weights=graph).fit(X, y)
            found += heteroskedasticity(model, 10).pvalue < 0.05
        return found

    assert 1 <= rejections(0.0, 80) <= 9
    assert rejections(0.5, 10) >= 9


def test_the_test_is_koenkers_and_sees_what_is_left():
    data = simulate(1000, rho=0.0, sigma=0.0)
    y = data.y + np.exp(0.3 * data.X.a) * data.rng.normal(size=1000)
    design = np.column_stack([np.ones(1000), data.X])
    hat = design @ np.linalg.pinv(design)
    squares = (y - hat @ y) ** 2
    result = heteroskedasticity(ssb.SpatialEffectsINLA().fit(data.X, y))
    assert result.df == 2
    assert result.statistic == pytest.approx(1000 * (hat @ squares).var() / squares.var(), rel=0.03)
    assert heteroskedasticity(ssb.SpatialEffectsINLA(heteroskedastic=True).fit(data.X, y))[2] > 0.2


def test_heteroskedastic_refusals():
    for options, message in [
        ({"heteroskedastic": ["c"]}, "heteroskedastic.*'c'"),
        ({"heteroskedastic": ["east"]}, "'east', which is not a linear covariate"),
        ({"heteroskedastic": True, "structure": "besag"}, "Use.*'bym'"),
    ]:
        with pytest.raises(ValueError, match=message):
            ssb.SpatialCARINLA(coords=["east", "north"], **options).fit(DATA.located, Y)
    with pytest.raises(ValueError, match="constant variance"):
        hausman(ssb.SpatialErrorINLA(weights=GRAPH, heteroskedastic=True).fit(X, Y))
    with pytest.raises(ValueError, match="errors e"):
        heteroskedasticity(ssb.SpatialProbitINLA(model="effects").fit(X, Y > 1))


# Three components and an island.
PIECES = fragmented(N)
BESAG = car_covariance(PIECES, "besag")
SHARES = {"lambda": uniform_axis(0, 1, 12), "sigma2": VARIANCES}


def bym2(t):
    return DESIGN, t["sigma2"] * (t["lambda"] * BESAG + (1 - t["lambda"]) * EYE)


@pytest.mark.parametrize("y", [Y, GAPPY], ids=["complete", "missing"])
def test_bym2_on_a_broken_map(y):
    dense = Dense(y, bym2, 10 * np.eye(2), SHARES)
    model = ssb.SpatialCARINLA(weights=PIECES, structure="bym2", **PRIORS).fit(X, y)
    assert_model(model, dense, X)
    expected = moments(
        dense.weights, *dense.latent(*[lambda t: t["sigma2"] * t["lambda"] * BESAG] * 2)
    )
    assert_moments(*model.effect("spatial").to_numpy().T[:2], *expected, 0.05)


def test_bym2_counts_as_a_field_and_as_an_effect():
    exposure = np.linspace(2, 9, N)
    y = np.random.default_rng(0).poisson(exposure * np.exp(0.5 * Y)).astype(float)
    axes = SHARES | {"sigma2": variance_axis(0.15, 5, 12, precision=PRECISION)}
    evidence, expected = importance(
        "poisson", y, bym2, 10 * np.eye(2), axes, NAMES, np.log(exposure), 1000
    )
    field = ssb.SpatialPoissonINLA(weights=PIECES, model="bym2", exposure="e", **PRIORS)
    effect = ssb.SpatialPoissonINLA(
        model="effects",
        effects=[CAR("g", PIECES, "bym2", PRECISION)],
        exposure="e",
        coef_precision=0.1,
    )
    field.fit(X.assign(e=exposure), y)
    effect.fit(X.assign(e=exposure, g=np.arange(N)), y)
    for model in (field, effect):
        assert_table(model.summary().rename(lambda name: name.removesuffix("_g")), expected, 0.05)
        assert model.log_marginal_likelihood_ == pytest.approx(evidence, abs=0.1)


@pytest.mark.slow
def test_bym2_effect_in_time():
    """Each period adds a BYM2 innovation to phi times the last."""
    graph = fragmented(15)
    table = X.assign(g=np.arange(N) % 15, t=np.arange(N) // 15)
    besag, spread = car_covariance(graph, "besag"), stats.gamma(400, scale=1 / 400)

    def pieces(t):
        series = [[1, t["phi_g"]], [t["phi_g"], 1 + t["phi_g"] ** 2]]
        innovation = t["sigma2_g"] * (t["lambda_g"] * besag + (1 - t["lambda_g"]) * np.eye(15))
        return DESIGN, np.kron(series, innovation) + t["sigma2"] * EYE

    axes = {
        "phi_g": uniform_axis(-1, 1, 6),
        "lambda_g": uniform_axis(0, 1, 5),
        "sigma2_g": variance_axis(0.2, 8, 10, precision=PRECISION),
        "sigma2": variance_axis(0.85, 1.2, 6, precision=spread),
    }
    model = ssb.SpatialEffectsINLA(
        effects=[CAR("g", graph, "bym2", PRECISION, time="t")],
        coef_precision=0.1,
        precision_prior=spread,
    )
    assert_model(model.fit(table, Y), Dense(Y, pieces, 10 * np.eye(2), axes), table, 0.1)


def test_bym2_on_scotland():
    """The figures of Stan's case study."""
    data = shared("data/scotland.csv")
    model = ssb.SpatialPoissonINLA(
        weights=shared("data/scotland_edges.csv"),
        region="id",
        model="bym2",
        exposure="E",
        sigma_prior=stats.halfnorm(scale=5),
        lambda_prior=stats.beta(0.5, 0.5),
    ).fit(data.drop(columns="y"), data.y)
    draws = model.sample_posterior(10_000, 0)[["intercept", "x", "sigma2", "lambda"]]
    draws["sigma2"] **= 0.5
    expected = [-0.217, 0.365, 0.514, 0.878], np.array([0.129, 0.134, 0.089, 0.144])
    assert_moments(draws.mean(), draws.std(), *expected, 0.2)


def test_a_probit_has_no_total_variance_to_put_a_prior_on():
    model = ssb.SpatialProbitINLA(weights=GRAPH, model="bym2", **PRIORS)
    with pytest.warns(UserWarning, match="precision_prior is ignored"):
        model.fit(X, Y > 1)
