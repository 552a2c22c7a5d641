"""Series with gaps, fields in time, anisotropy and correlated slopes, against dense formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import k1

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._inference.integration.density import Density, probe
from sklearn_spatial_bayes._inputs.time.bridges import bridged
from sklearn_spatial_bayes.effects import AR1, CAR, IID, Correlated, Field, Fixed
from sklearn_spatial_bayes.effects._field_scales import NODES_IN_TIME
from sklearn_spatial_bayes.plot import EffectDisplay, SurfaceDisplay

from ..data import shared
from ..references.gaussian import car_covariance

pytestmark = pytest.mark.filterwarnings("error")

RNG, N = np.random.default_rng(0), 72
RING = np.roll(np.eye(6), 1, axis=1) + np.roll(np.eye(6), -1, axis=1)
# The last rows are new: a fitted year, two between, two later ones, and two new groups.
YEARS = np.append(np.repeat([2003, 2004, 2007], N // 3), [2004, 2005, 2006, 2008, 2011, 2011])
TABLE = pd.DataFrame(RNG.random((N + 6, 4)), columns=["x", "y", "a", "b"]).assign(
    year=YEARS, ring=np.arange(N + 6) % 6, g=np.append(np.arange(N) % 9, [0, 1, 9, 9, 10, 10])
)
Y = np.sin(5 * TABLE.x + YEARS / 3) + np.cos(TABLE.g) * (1 + TABLE.a) + 0.3 * RNG.normal(size=N + 6)
APART, STEP = np.abs(YEARS[:, None] - YEARS), np.minimum(YEARS[:, None], YEARS) - 2002


def _in_space(model, theta):
    """Of one period, from the mesh's precision; other tests compare that with Matérn's formula."""
    term, query = model._fitted.model.effects[0], model._fitted.query(model._table(_columns(model)))
    loading = term.inner.loading(query).toarray()
    covariance = loading @ np.linalg.solve(term.inner.precision(theta).toarray(), loading.T)
    return covariance, np.diag(term.inner.unseen(theta, query).sd ** 2 * (np.arange(N + 6) >= N))


def _field(in_time):
    def covariance(model, theta):
        in_space, lost = _in_space(model, theta)
        return in_time(theta) * in_space + lost

    return covariance


def _car(model, theta):
    phi, in_space = theta["phi_ring"], car_covariance(RING, "leroux", theta["lambda_ring"])
    series = phi**APART * (1 - phi ** (2 * STEP)) / (1 - phi**2)
    return theta["sigma2_ring"] * series * in_space[np.ix_(TABLE.ring, TABLE.ring)]


def _correlated(model, theta):
    """From the rows that the summary reports."""
    rows = model._fitted.model.reported
    at = {
        k: row.function(theta) if hasattr(row, "function") else theta[k] for k, row in rows.items()
    }
    sds, correlation = np.sqrt([at[f"sigma2_g{end}"] for end in ("", ":a", ":b")]), np.eye(3)
    for pair, name in (((0, 1), "a"), ((0, 2), "b"), ((1, 2), "a:b")):
        correlation[pair] = correlation[pair[::-1]] = at[f"corr_g:{name}"]
    design, g = np.column_stack([np.ones(N + 6), TABLE.a, TABLE.b]) * sds, TABLE.g.to_numpy()
    return design @ correlation @ design.T * (g[:, None] == g)


def _timed(evolves, **options):
    return Field(["x", "y"], time="year", evolves=evolves, resolution=0.5, **options)


CASES = {
    "AR1": (
        AR1("year"),
        lambda _, t: t["sigma2_year"] * t["phi_year"] ** APART / (1 - t["phi_year"] ** 2),
    ),
    "CAR": (CAR("ring", RING, time="year"), _car),
    "ar1": (_timed("ar1"), _field(lambda theta: theta["phi_field_year"] ** APART)),
    "iid": (_timed("iid", anisotropic=True), _field(lambda theta: APART == 0)),
    "walk": (_timed("walk"), _field(lambda theta: STEP)),
    "Correlated": (Correlated("g", ["a", "b"]), _correlated),
}


def _columns(model):
    return TABLE[list(dict.fromkeys(["a", "b", *model.effects[0].columns]))]


@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.slow] * (k != "AR1")) for k in CASES]
)
def test_against_a_dense_calculation(name):
    """At each of the fit's nodes: the evidence, and the joint prediction of the new rows."""
    effect, covariance = CASES[name]
    model = ssb.SpatialEffectsINLA(effects=[effect], coef_precision=0.25)
    X = _columns(model)
    posterior = model.fit(X[:N], Y[:N])._fitted.posterior
    design, nodes = np.column_stack([np.ones(N + 6), X.a, X.b]), posterior.nodes
    evidence, first, second = posterior.density.coefficients(nodes.points).log_likelihood, 0, 0
    for k, weight in enumerate(nodes.weights):
        theta = posterior.values_at(k)
        whole = covariance(model, theta) + 4 * design @ design.T + theta["sigma2"] * np.eye(N + 6)
        expected = stats.multivariate_normal(cov=whole[:N, :N]).logpdf(Y[:N])
        assert evidence[k] == pytest.approx(expected, abs=1e-3)
        gain = np.linalg.solve(whole[:N, :N], whole[:N, N:]).T
        first += weight * (mean := gain @ Y[:N])
        second += weight * (whole[N:, N:] - gain @ whole[:N, N:] + np.outer(mean, mean))
    joint = second - np.outer(first, first)
    mean, sd = model.predict(X[N:], return_std=True)
    np.testing.assert_allclose((mean - first) / sd, 0, atol=0.05)
    np.testing.assert_allclose(sd, np.sqrt(joint.diagonal()), rtol=0.02)
    weights = np.array([1, -1, 2, 1, 1, 3.0])
    total = model.predict_total(X[N:], weights=weights, of="response").iloc[0]
    assert total["mean"] == pytest.approx(weights @ mean)
    assert total["sd"] == pytest.approx(np.sqrt(weights @ joint @ weights), rel=0.04)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).predict(X[N:]), mean, rtol=1e-6)

    point, density = posterior.rule.mean, Density(posterior.model, posterior.engine.evidence)
    moves = point + 1e-4 * np.vstack([np.eye(len(point)), -np.eye(len(point))])
    above, below = density.coefficients(moves).log_likelihood.reshape(2, -1)
    gradient = probe(posterior.engine, point[None])[0].gradient
    np.testing.assert_allclose(gradient, (above - below) / 2e-4, atol=1e-3)


@pytest.mark.parametrize(
    "whole",
    [
        pd.Index(np.arange(2000, 2018, 2)),
        pd.Index(2000 + np.arange(9) / 4),
        pd.date_range("2020-01-31", periods=9, freq="ME"),
        pd.date_range("2020-01-01", periods=9, freq="QS"),
        pd.date_range("2020-03-25", periods=9, freq="D", tz="Europe/Paris"),
        pd.date_range("2020-01-01", periods=9, freq="6h"),
        pd.period_range("2020", periods=9, freq="Y"),
        pd.to_timedelta(np.arange(9), "D"),
    ],
)
def test_gaps_are_filled(whole):
    assert bridged(whole) is None
    assert list(bridged(whole[[0, 2, 5, 6, 8]])) == list(whole)


def test_gaps_that_are_refused():
    def fit(periods):
        ssb.SpatialEffectsINLA(effects=[AR1(0)]).fit(np.repeat(periods, 8)[:, None], Y[:32])

    with pytest.raises(ValueError, match="a gap between"):
        fit([202110, 202111, 202112, 202203])
    with pytest.raises(ValueError, match="mistyped"):
        fit([2003, 2004, 2005, 20060])


def _stretched(n, ratio, angle, seed=0):
    rng, turn = np.random.default_rng(seed), np.radians(angle)
    X = rng.random((n, 2))
    along = X @ [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
    scaled = along * [ratio**-0.5, ratio**0.5] * np.sqrt(8) / 0.25
    apart = np.maximum(cdist(scaled, scaled), 1e-9)
    return X, np.linalg.cholesky(apart * k1(apart)) @ rng.normal(size=n) + 0.2 * rng.normal(size=n)


@pytest.mark.slow
@pytest.mark.parametrize(("ratio", "angle"), [(3, 35), (3, 0), (1, 0)])
def test_anisotropy_is_recovered(ratio, angle):
    X, y = _stretched(1000, ratio, angle)
    plain, model = (
        ssb.SpatialEffectsINLA(effects=[Field([0, 1], scales=1, anisotropic=flag)]).fit(
            X[:500], y[:500]
        )
        for flag in (False, True)
    )
    errors = [np.mean((fit.predict(X[500:]) - y[500:]) ** 2) for fit in (plain, model)]
    assert errors[1] < (0.93 if ratio > 1 else 1.02) * errors[0]
    if ratio > 1:
        low, high = model.marginal("ratio_field").interval(0.99)
        assert 1.5 < low < ratio < high
        low, high = model.marginal("angle_field").interval(0.99)
        assert (angle - low) % 180 < high - low < 30
        assert model.sample_posterior(2000, 0)["angle_field"].between(low, high).mean() > 0.97


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*log rate is so uncertain")
def test_the_cod_index_follows_that_of_sdmtmb():
    tows, grid = shared("data/pcod.csv"), shared("data/qcs_grid.csv")
    peer = shared("references/peers.json")["pcod_tweedie_iid"]["index"]["bias_corrected"]
    columns = ["X", "Y", "depth_scaled", "depth_scaled2", "year"]
    fields = [Field(["X", "Y"], scales=1), Field(["X", "Y"], time="year", evolves="iid")]
    model = ssb.SpatialINLA(model="effects", family="tweedie", effects=[Fixed("year"), *fields])
    model.fit(tows[columns], tows.density)
    cells = pd.concat([grid.assign(year=year) for year in peer["year"]])[columns]
    index = model.predict_total(cells, by="year", weights=4.0)
    assert np.corrcoef(np.log(index["mean"]), np.log(peer["estimate"]))[0, 1] > 0.95
    assert ((index["2.5%"] < peer["upper_95"]) & (index["97.5%"] > peer["estimate"])).all()


@pytest.mark.slow
def test_sleepstudy_of_lme4():
    table = shared("data/sleepstudy.csv")
    peer = shared("references/peers.json")["sleepstudy_correlated_slopes"]
    model, moved = (
        ssb.SpatialEffectsINLA(effects=[Correlated("Subject", "Days")]).fit(X, table.Reaction)
        for X in (
            table[["Days", "Subject"]],
            table[["Days", "Subject"]].assign(Days=table.Days + 50),
        )
    )
    summary = model.summary()
    for row, (estimate, se) in zip(("intercept", "Days"), peer["coef"].values(), strict=True):
        assert summary.loc[row, "mean"] == pytest.approx(estimate, abs=0.1 * se)
        # lme4 takes the variances as known, which 18 subjects do not bear out.
        assert se < summary.loc[row, "sd"] < 1.25 * se
    rows = {"sigma2_Subject": 2, "sigma2_Subject:Days": 2, "corr_Subject:Days": 1, "sigma2": 2}
    for (row, power), lme4 in zip(rows.items(), peer["random"].values(), strict=True):
        low, high = lme4["ml_profile_95"]
        assert low < summary.loc[row, "50%"] ** (1 / power) < high
        within = 0.5 * summary.loc[row, "sd"]
        assert summary.loc[row, "50%"] == pytest.approx(lme4["estimate"] ** power, abs=within)
    for name, lme4 in zip(
        ("Subject", "Subject:Days"), peer["conditional_modes"].values(), strict=True
    ):
        np.testing.assert_allclose(
            model.effect(name)["mean"], lme4["mode"], atol=0.3 * lme4["sd"][0]
        )
    X = table[["Days", "Subject"]]
    np.testing.assert_allclose(
        moved.predict(X.assign(Days=X.Days + 50)), model.predict(X), rtol=1e-5
    )


@pytest.mark.parametrize("kind", [IID, Fixed])
def test_nested_groups_are_their_combinations(kind):
    X = TABLE[["a", "ring"]].assign(side=np.where(TABLE.g < 4, "left", "right"))
    joined = X[["a"]].assign(both=X.ring.astype(str) + "/" + X.side)
    nested = ssb.SpatialEffectsINLA(effects=[kind(["ring", "side"])]).fit(X, Y)
    plain = ssb.SpatialEffectsINLA(effects=[kind("both")]).fit(joined, Y)
    np.testing.assert_allclose(nested.summary(), plain.summary(), rtol=1e-6)
    pd.testing.assert_frame_equal(
        nested.effect("ring/side"), plain.effect("both"), check_names=False, check_index_type=False
    )
    twin, new = pickle.loads(pickle.dumps(nested)), X[:2].assign(side="middle")
    if kind is Fixed:
        with pytest.raises(ValueError, match="new combination"):
            twin.predict(new)
    else:
        expected = plain.predict(joined[:2].assign(both=["p", "q"]), return_std=True)
        np.testing.assert_allclose(twin.predict(new, return_std=True), expected, rtol=1e-6)


@pytest.mark.slow
def test_a_field_model_in_time():
    X = TABLE[["x", "y", "year"]]
    model = ssb.SpatialFieldINLA(coords=["x", "y"], time="year", scales=1, resolution=0.5).fit(X, Y)
    names = [
        "range_field",
        "sigma2_field",
        "range_field_year",
        "sigma2_field_year",
        "phi_field_year",
    ]
    assert list(model.summary().index[2:]) == names
    assert model.effect("field_year").shape == (N + 6, 5)
    display = SurfaceDisplay.from_estimator(model, grid_resolution=8)
    assert display.periods == [str(year) for year in np.unique(YEARS)]
    assert len({panel.collections[0].get_clim() for panel in display.ax_.child_axes}) == 1
    assert SurfaceDisplay.from_estimator(model, "field", grid_resolution=8).periods is None
    with pytest.raises(ValueError, match="SurfaceDisplay"):
        EffectDisplay.from_estimator(model, "field_year")


def test_too_many_periods_are_refused():
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame(rng.random((6000, 2)), columns=["x", "y"]), rng.normal(size=6000)
    for periods, resolution, cause in ((6000, 1, "too few rows"), (300, 3, "lower resolution")):
        field = Field(["x", "y"], time="t", resolution=resolution)
        with pytest.raises(ValueError, match=cause):
            ssb.SpatialEffectsINLA(effects=[field]).fit(X.assign(t=np.arange(6000) % periods), y)


def test_varying_slopes_share_the_coarser_mesh_of_a_model_in_time():
    """The places lie in small sites, for which a slope's mesh would take many nodes."""
    rng, n = np.random.default_rng(0), 3000
    places = rng.random((20, 2))[np.arange(n) % 20] + 1e-3 * rng.normal(size=(n, 2))
    X, y = pd.DataFrame(places, columns=["x", "y"]).assign(a=rng.random(n)), rng.normal(size=n)

    def nodes(X, **time):
        model = ssb.SpatialFieldINLA(coords=["x", "y"], vary=["a"], scales=1, **time)
        terms = model._assemble(X, y, None)[0].effects
        return {term.label: term.elements.mesh.size for term in terms}

    with pytest.warns(UserWarning, match="too small for the mesh"):
        timed = nodes(X.assign(t=np.arange(n) % 3), time="t")
    assert max(timed.values()) < 2 * NODES_IN_TIME < nodes(X)["field:a"]
