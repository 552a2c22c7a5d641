"""Panels, against dense references and published figures."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone

import sklearn_spatial_bayes as ssb
from benchmarks.calibration_panels import replicate
from sklearn_spatial_bayes._inference.evidence import choice, sites
from sklearn_spatial_bayes._inference.evidence.within import Within
from sklearn_spatial_bayes.effects import AR1, CAR, IID, Fixed

from ..comparison import assert_draws, assert_moments, assert_same_fit, assert_table
from ..data import fragmented, response_for, shared
from ..panels import KEYS, panel, split
from ..references import panels as dense
from . import test_gradients as gradients
from .panels import CASES, DRAWN, IMPACTS, KINDS, STORED, Combined, Durbin, Error, Lag, Slx, case

pytestmark = pytest.mark.filterwarnings("ignore:The graph has .* island|A far tail|.*heavy tail")

REGION, YEAR = Fixed("region"), Fixed("year")
EXPECTED = json.loads(STORED.read_text())


@cache
def fitted(name):
    """The model, and the rows that the reference describes."""
    estimator, data, reference = case(name)
    return estimator.fit(*data), *split(reference.rows)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_posterior(name):
    model, expected = fitted(name)[0], EXPECTED[name]
    table = pd.DataFrame(expected["summary"], expected["names"], ["mean", "sd"])
    assert set(model.summary().index) == set(table.index)
    assert_table(model.summary(), table, 0.05)
    assert abs(model.log_marginal_likelihood_ - expected["evidence"]) < 0.05


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_leave_one_out_densities(name):
    found = np.log(fitted(name)[0].cpo_)
    np.testing.assert_allclose(found[~np.isnan(found)], EXPECTED[name]["log_cpo"], atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", CASES)
def test_predictions(name, kind):
    model, X, _ = fitted(name)
    assert_moments(*model.predict(X, True, kind), *np.array(EXPECTED[name][kind]), 0.05)


@pytest.mark.parametrize("name", DRAWN)
@pytest.mark.slow
def test_forecasts_are_drawn_jointly(name):
    (model, X, y), (mean, *covariance) = fitted(name), EXPECTED[name]["joint"]
    draws = model.sample_predictions(X[y.isna()], 20_000, random_state=0)
    assert_draws(draws, mean, np.array(covariance), 0.05)


def test_smoothed_predictions_keep_the_responses():
    model, X, y = fitted("dynamic, missing")
    (mean, sd), seen = model.predict(X, True, "smoothed"), y.notna().to_numpy()
    np.testing.assert_allclose(mean[seen], y[seen])
    expected = np.array(EXPECTED["dynamic, missing"]["conditional"])[:, ~seen]
    assert_moments(mean[~seen], sd[~seen], *expected, 0.05)


@pytest.mark.parametrize(("name", "horizon"), [(k, h) for k in IMPACTS for h in IMPACTS[k]])
@pytest.mark.slow
def test_impacts(name, horizon):
    found = fitted(name)[0].impacts(horizon=horizon).xs("a", level=1).to_numpy()[:, 2:]
    low, high = np.swapaxes(EXPECTED[name][horizon], 0, 1)
    np.testing.assert_array_less(low, found)
    np.testing.assert_array_less(found, high)


@pytest.mark.parametrize(("n", "two_way"), [(30, False), (30, True), (650, True)])
def test_the_adjustment_is_that_of_the_eigenvalues(n, two_way):
    table, graph, _ = panel(n, 8)
    graph = graph * np.random.default_rng(0).uniform(0.5, 2, graph.shape) if n < 100 else graph
    estimator = Lag(weights=graph, effects=[REGION, YEAR][: 1 + two_way], dynamic=True, **KEYS)
    dynamics = estimator._assemble(*split(table), None)[0].row_term.dynamics
    eigenvalues = np.sort(np.linalg.eigvals(dense.standardised(graph)))[: n - two_way]
    for rho, smooth, rough in [(0.3, 0.6, 0.5), (0.8, 0.95, 0.2), (-0.5, -0.3, 0.9)]:
        values = {dynamics.smooth.name: smooth, dynamics.rough.name: rough}
        expected = dense.adjustment(eigenvalues, rho, *dynamics.coefficients(values, rho), 7)
        # On a large graph the higher traces are estimated.
        tolerance = 1e-4 if n < 100 else 0.01
        assert dynamics.adjustment(values, rho)[0] == pytest.approx(expected, rel=tolerance)


def test_regions_that_drop_out_have_the_adjustment_of_their_own_length():
    table, graph, _ = panel(12, 8)
    X, y = split(table)
    estimator = Slx(weights=graph, effects=[REGION], dynamic=True, **KEYS)
    model = estimator._assemble(X, y.mask((X.region < 5) & (X.year > 3)), None)[0]
    dynamics = model.row_term.dynamics
    found = dynamics.adjustment({dynamics.smooth.name: 0.6, dynamics.rough.name: 0.6}, 0.0)
    parts = (dense.adjustment(np.zeros(n), 0.0, 0.6, 0.0, T) for n, T in [(5, 3), (7, 7)])
    assert found[0] == pytest.approx(sum(parts), rel=1e-4)


@pytest.mark.parametrize("n_periods", [6, 10])
@pytest.mark.slow
def test_a_short_wide_panel_is_unbiased_and_its_forecasts_cover(n_periods):
    """Without the adjustment, tau would be off by over 10 sds here."""
    error, sd, *coverage = replicate(n_periods, seed=0, n=1000)
    assert abs(error) < 3 * sd
    assert 0.93 < np.mean(coverage[-3:]) < 0.97


ISLANDS = {"weights": fragmented(20)}
WITHIN = {
    "lag": Lag(effects=[REGION]),
    "error": Error(effects=[REGION, YEAR]),
    "combined": Combined(effects=[YEAR, REGION]),
    "slx": Slx(effects=[REGION, YEAR]),
    "periods only": Lag(effects=[YEAR]),
    "islands": Combined(effects=[REGION, YEAR], **ISLANDS),
    "unstandardised": Durbin(effects=[REGION, YEAR], row_standardize=False, **ISLANDS),
    "dynamic": Lag(effects=[REGION, YEAR], dynamic=True),
    "dynamic combined": Combined(effects=[REGION, YEAR], dynamic=True, **ISLANDS),
}


@pytest.mark.parametrize("name", WITHIN)
def test_the_closed_form_is_the_general_engine(name, monkeypatch):
    table, graph, _ = panel(20, 5)
    estimator = clone(WITHIN[name]).set_params(**KEYS)
    estimator.set_params(weights=graph if estimator.weights is None else estimator.weights)
    model = estimator._assemble(*split(table.sample(frac=1, random_state=0)), None)[0]
    fast = choice.choose_engine(model)
    monkeypatch.setattr(choice, "fixed_roles", lambda model: {})
    general = choice.choose_engine(model)
    assert isinstance(fast, Within) and not isinstance(general, Within)
    start = np.array([parameter.start for parameter in model.hyperparameters])
    points = start + np.random.default_rng(0).uniform(-1.5, 1.5, (6, len(start)))
    a, b = (gradients.Density(model, e.evidence).coefficients(points) for e in (fast, general))
    np.testing.assert_allclose(a.log_likelihood, b.log_likelihood, atol=2e-3)
    sds = (np.sqrt(np.einsum("jkk->jk", z.covariance)) for z in (a, b))
    assert_moments(a.mean, next(sds), b.mean, next(sds), 1e-3)


RING = np.roll(np.eye(8), 1, axis=1)
Poisson = ssb.SpatialPoissonINLA
SLOPES = {
    "fixed": Combined(effects=[REGION, YEAR]),
    "ar1": Lag(effects=[AR1("year")]),
    "car": Slx(effects=[CAR("region", RING, time="year")]),
    "besag": Error(effects=[CAR("region", RING, "besag", time="year")]),
    "bym2": Slx(effects=[CAR("region", RING, "bym2", time="year", by="a")]),
    "spillover": Combined(effects=[IID("region", spillover=True)]),
    "dynamic": Lag(effects=[REGION], dynamic=True),
    "dynamic combined": Combined(effects=[IID("region", spillover=True)], dynamic=True),
    "dynamic car": ssb.SpatialCARINLA(effects=[AR1("year")], dynamic=True),
    "counts": Poisson(effects=[REGION, AR1("year")], approximation="laplace"),
    "counts, spillover": Poisson(
        model="combined", effects=[IID("region", spillover=True)], approximation="ep"
    ),
}


@pytest.mark.parametrize("name", SLOPES)
def test_gradients(name, monkeypatch):
    monkeypatch.setattr(sites, "TOLERANCE", 1e-8)
    (table, graph, _), rng = panel(8, 5), np.random.default_rng(1)
    X, y = split(table)
    y = response_for("poisson" if "counts" in name else "gaussian", y.to_numpy(), rng).copy()
    y[9::7] = np.nan
    model = clone(SLOPES[name]).set_params(weights=graph, **KEYS)._assemble(X, y, None)[0]
    start = np.array([parameter.start for parameter in model.hyperparameters])
    setting = choice.choose_engine(model), start + rng.uniform(-0.4, 0.4, len(start))
    gradients.test_the_gradient_is_that_of_the_evidence(setting)
    gradients.test_the_drift_is_that_of_the_means_with_the_sites_held_still(setting)


@pytest.mark.parametrize(
    ("response", "estimator"),
    [
        ("poisson", Poisson(model="error")),
        ("poisson", Poisson(model="besag")),
        ("probit", ssb.SpatialProbitINLA(model="durbin", effects=[YEAR])),
        ("logit", ssb.SpatialLogitINLA()),
        ("tobit", ssb.SpatialTobitINLA(left=0.0, model="slx")),
        ("gaussian", ssb.SpatialCARINLA(structure="proper")),
    ],
)
@pytest.mark.slow
def test_periods_are_separate_copies_of_the_graph(response, estimator):
    table, graph, _ = panel(12, 4)
    X, y = split(table)
    y = response_for(response, y.to_numpy(), np.random.default_rng(0))
    found = clone(estimator).set_params(weights=graph, **KEYS).fit(X, y)
    plain = X.drop(columns=["region"] if estimator.effects else ["region", "year"])
    stacked = clone(estimator).set_params(weights=np.kron(np.eye(4), graph)).fit(plain, y)
    assert_same_fit(found, stacked, 1e-3)
    assert_moments(
        *found.predict_interval(X, of="mean").T, *stacked.predict_interval(plain, of="mean").T, 1e-3
    )


def real(name):
    """X, y, and the arguments that place the rows."""
    table = shared(f"data/{name}.csv")
    place = {"weights": shared(f"data/{name}_edges.csv"), "time": "year"}
    region, y, covariates = {
        "produc": ("state", "gsp", ["pcap", "pc", "emp", "unemp"]),
        "cigar": ("state", "logc", ["logp", "logy"]),
        "ncovr": ("FIPSNO", "HR", ["RD", "PS"]),
        "glasgow": ("IZ", "observed", ["jsa", "price", "pm10", "expected"]),
    }[name]
    if name == "produc":
        table = table.assign(**np.log(table[["gsp", "pcap", "pc", "emp"]]))
    return table[[region, "year", *covariates]], table[y], {"region": region, **place}


@pytest.mark.parametrize(
    "name",
    [
        "produc lag, region",
        "produc error, region",
        "cigar lag, region",
        "cigar durbin, region and period",
        "ncovr lag, region",
    ],
)
def test_fixed_effects_by_quadrature(name):
    expected = pd.DataFrame(shared("references/panels.json")[name], ["mean", "sd"]).T
    data, form = name.split(",")[0].split()
    X, y, place = real(data)
    effects = [Fixed(place["region"]), *[YEAR] * ("period" in name)]
    kind = {"lag": Lag, "error": Error, "durbin": Durbin}[form]
    found = kind(effects=effects, **place).fit(X, y).summary().loc[expected.index]
    assert_table(found, expected, 0.1)
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.03)


def assert_published(model, figures, tolerance=0.3):
    means = model.summary()["mean"]
    for name, (mean, sd) in figures.items():
        assert abs(means[name] - mean) < tolerance * sd, name


@pytest.mark.parametrize(
    ("kind", "spillover", "figures"),
    [
        (Lag, True, {"rho": (0.1616, 0.029), "emp": (0.6708, 0.026)}),
        (Error, False, {"lambda": (0.5389, 0.034)}),
        (Error, True, {"lambda": (0.5265, 0.033)}),
    ],
)
@pytest.mark.slow
def test_random_effects_of_splm(kind, spillover, figures):
    X, y, place = real("produc")
    assert_published(kind(effects=[IID("state", spillover=spillover)], **place).fit(X, y), figures)


@pytest.mark.slow
def test_glasgow_of_carbayesst():
    X, y, place = real("glasgow")
    car = CAR("IZ", place["weights"], time="year", precision_prior=stats.gamma(1, scale=100))
    model = Poisson(model="effects", exposure="expected", effects=[car]).fit(X, y)
    intervals = {
        "jsa": (0.0673, 0.0570, 0.0773),
        "price": (-0.194, -0.236, -0.154),
        "pm10": (0.0334, 0.0217, 0.0445),
        "sigma2_IZ": (0.0588, 0.0496, 0.0691),
        "lambda_IZ": (0.568, 0.408, 0.730),
        "phi_IZ": (0.756, 0.694, 0.816),
    }
    figures = {name: (mean, (high - low) / 3.92) for name, (mean, low, high) in intervals.items()}
    assert_published(model, {name: pair for name, pair in figures.items() if name != "pm10"})
    # CARBayesST's effect sums to zero, and ours does not. That explains the gap in pm10.
    rows, slopes = X.sort_values(["year", "IZ"]), ["jsa", "price", "pm10"]
    free, summed = dense.poisson_mode(
        *(part.to_numpy() for part in (y[rows.index], rows[slopes], rows["expected"])),
        pd.crosstab(place["weights"].focal, place["weights"].neighbor).to_numpy(),
        *(figures[name][0] for name in ("lambda_IZ", "phi_IZ", "sigma2_IZ")),
    )
    published, sds = np.transpose([figures[name] for name in slopes])
    np.testing.assert_array_less(np.abs(summed - published), 0.1 * sds)
    np.testing.assert_array_less(np.abs(free - model.summary()["mean"][slopes]), 0.1 * sds)


def test_dynamic_cigar():
    X, y, place = real("cigar")
    model = Durbin(effects=[Fixed("state"), YEAR], dynamic=True, **place).fit(X, y)
    assert_published(model, {"tau": (0.864, 0.013), "logp": (-0.271, 0.023)})  # SDPDmod's
    assert abs(model.impacts(horizon="long").loc[("direct", "logp"), "50%"] + 1.93) < 0.3 * 0.21
    grid = [part.to_numpy().reshape(46, 30).T for part in (y, X.logp, X.logy)]
    links = pd.crosstab(place["weights"].focal, place["weights"].neighbor).to_numpy()
    corrected = dense.first_order_correction(dense.standardised(links), *grid)
    sds = model.summary()["sd"]
    names = "tau", "eta", "logp", "logy", "W_logp", "W_logy", "rho"
    assert_published(model, {k: (v, sds[k]) for k, v in zip(names, corrected, strict=False)}, 0.15)
    # SDPDmod's rho and eta differ from those because it truncates the information matrix.
    theirs = dense.first_order_correction(dense.standardised(links), *grid, truncated=True)
    np.testing.assert_allclose(theirs[[0, 1, 2, 6]], [0.864, -0.096, -0.271, 0.162], atol=5e-4)
