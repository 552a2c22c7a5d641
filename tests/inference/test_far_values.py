"""Meshes and knots follow the data, wherever a few of them lie."""

import pickle

import numpy as np
import pandas as pd
import pytest

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._meshes import Chart, Sites, make_mesh
from sklearn_spatial_bayes.effects import Field, RandomWalk
from sklearn_spatial_bayes.effects import _field_scales as field_scales
from sklearn_spatial_bayes.effects._smooth import make_curve

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
N, PLACE = 360, ["u", "v"]
RNG = np.random.default_rng(11)
SCORE, NOISE, LOCAL = RNG.normal(size=N), 0.1 * RNG.normal(size=N), RNG.random((N, 2))
COLUMNS = {
    "long right tail": np.exp(2.5 * SCORE),
    "long left tail": -np.exp(-3 * SCORE),
    "one far value": np.where(SCORE.max() == SCORE, 1e6, SCORE),
    "two crowds": SCORE + 1e4 * (SCORE > 0.3),
}


def in_sites(count, apart, n=N, dimension=2):
    rng = np.random.default_rng(count)
    centres = apart * rng.random((count, dimension))[np.arange(n) % count]
    local = rng.random((n, dimension))
    return centres + local, local


def sites_of(points):
    return Sites.of(Chart.of(points, False), points)


@pytest.mark.parametrize("x", COLUMNS.values(), ids=COLUMNS)
@pytest.mark.filterwarnings("ignore:Column .x. has stray")
@pytest.mark.parametrize("order", [1, 2])
def test_a_walk_follows_a_crowded_column(x, order):
    X, truth = pd.DataFrame({"x": x}), np.cos(2 * SCORE)
    model = ssb.SpatialEffectsINLA(effects=[RandomWalk("x", order)]).fit(
        X[:300], (truth + NOISE)[:300]
    )
    mean, sd = model.predict(X[300:], return_std=True)
    assert np.median(np.abs(mean - truth[300:])) < 0.04
    assert np.median(sd) == pytest.approx(0.11, abs=0.025)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).predict(X[300:], True)[1], sd)


def test_a_second_order_walk_still_holds_a_line_in_a_skewed_column():
    X = pd.DataFrame({"x": COLUMNS["long right tail"]})
    model = ssb.SpatialEffectsINLA(effects=[RandomWalk("x", 2)]).fit(X, 0.5 * X.x + NOISE)
    new = pd.DataFrame({"x": [0.01, 1.0, 30.0, 0.8 * X.x.max()]}, index=range(N, N + 4))
    np.testing.assert_allclose(model.predict(new), 0.5 * new.x, atol=0.2)


@pytest.mark.parametrize("name", ["long right tail", "long left tail", "one far value"])
def test_a_curve_can_follow_the_far_end_of_a_column(name):
    x = COLUMNS[name]
    basis = np.column_stack([np.ones(N), x / x.std(), make_curve("x", 0, x, None)._at(x)])
    truth = np.cos(2 * SCORE)
    misses = truth - basis @ np.linalg.lstsq(basis, truth, rcond=None)[0]
    outermost = np.argsort(np.abs(x - np.median(x)))[-N // 10 :]
    assert np.abs(misses[outermost]).mean() < 0.03


def test_an_ordinary_column_keeps_its_knots_at_quantiles():
    expected = np.quantile(SCORE, np.linspace(0, 1, 12), method="nearest")
    np.testing.assert_array_equal(make_curve("x", 0, SCORE, None).knots, expected)


@pytest.mark.parametrize(("count", "apart", "dimension"), [(2, 50, 2), (12, 1e4, 2), (5, 1e4, 1)])
def test_sites_are_measured(count, apart, dimension):
    points = in_sites(count, apart, dimension=dimension)[0]
    sites = sites_of(points)
    assert sites.count == pytest.approx(count, rel=0.2)
    assert sites.places == pytest.approx(N / count, rel=0.1)
    assert 0.5 < sites.size * Chart.of(points, False).unit < 1.5


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("n", [3, 12, 40, 3000])
def test_filled_maps_have_no_sites(n, dimension):
    rng = np.random.default_rng(n)
    assert sites_of(rng.random((n, dimension))) is None
    assert sites_of(rng.standard_t(4, (n, dimension))) is None


@pytest.mark.parametrize("count", [8, 80])
def test_scattered_strays_do_not_coarsen_the_map(count):
    rng = np.random.default_rng(0)
    points = rng.random((2000, 2))
    widths = []
    for places in (points, np.vstack([points, 1e3 * (1 + rng.random((count, 2)))])):
        chart = Chart.of(places, False)
        mesh = make_mesh(chart, places, 20, 1500, spare_nodes=5000)
        assert mesh.size <= 6500
        widths.append(np.median(mesh.spacing(chart(points))) * chart.unit)
    assert widths[1] < 1.3 * widths[0]


@pytest.mark.parametrize(("count", "apart"), [(2, 1e5), (8, 500)])
def test_a_field_on_stretches_of_a_line(count, apart):
    points, local = in_sites(count, apart, dimension=1)
    X, truth = pd.DataFrame({"u": points[:, 0]}), np.cos(12 * local[:, 0])
    model = ssb.SpatialEffectsINLA(effects=[Field(["u"], scales=1)])
    assert np.median(np.abs(model.fit(X, truth + NOISE).predict(X) - truth)) < 0.07


@pytest.mark.slow
def test_a_pattern_across_the_sites_is_still_found():
    points = in_sites(20, 1000, dimension=1)[0]
    X, truth = pd.DataFrame({"u": points[:, 0]}), np.cos(points[:, 0] / 200)
    known = np.arange(N) % 20 != np.argsort(points[:20, 0])[10]
    model = ssb.SpatialEffectsINLA(effects=[Field(["u"], scales=1)])
    model.fit(X[known], (truth + NOISE)[known])
    np.testing.assert_allclose(model.predict(X[~known]), truth[~known], atol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
def test_a_slope_that_varies_within_sites(metric):
    points, local = in_sites(6, 3000)
    X = pd.DataFrame(points / 100, columns=PLACE).assign(x=SCORE)
    slope = np.cos(5 * local[:, 0]) + local[:, 1]
    model = ssb.SpatialFieldINLA(coords=PLACE, metric=metric, vary=["x"])
    found = model.fit(X, slope * SCORE + NOISE).local_coef(X)["x"]
    assert np.std(found["mean"] - slope) < 0.25 * slope.std()
    assert np.mean((found["2.5%"] < slope) & (slope < found["97.5%"])) > 0.9


def test_too_many_sites_are_named():
    X = pd.DataFrame(in_sites(400, 1e5, 4000)[0], columns=PLACE)
    with pytest.raises(UserWarning, match=r"cluster in about 400 sites.*resolution"):
        ssb.SpatialFieldINLA(coords=PLACE).fit(X, np.cos(X.index))


@pytest.mark.parametrize(
    ("resolution", "kind", "message"),
    [
        (1e-200, UserWarning, "coarsest"),
        (0.01, UserWarning, "coarsest"),
        (10, UserWarning, "slow"),
        (250, ValueError, "limit"),
        (1e200, ValueError, "limit"),
    ],
)
def test_limits_of_resolution(resolution, kind, message):
    X = pd.DataFrame(LOCAL, columns=PLACE)
    for model in (
        ssb.SpatialFieldINLA(coords=PLACE, resolution=resolution),
        ssb.SpatialEffectsINLA(effects=[Field(PLACE, resolution=resolution)]),
    ):
        with pytest.raises(kind, match=f"resolution=.*{message}"):
            model.fit(X, SCORE)


@pytest.mark.parametrize(("width", "kind"), [(13, UserWarning), (150, ValueError)])
def test_limits_of_vary(width, kind, monkeypatch):
    monkeypatch.setattr(field_scales, "memory_limit", lambda: 4e9)
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(N, width))).add_prefix("c")
    with pytest.raises(kind, match=f"vary gives {width} covariates"):
        ssb.SpatialFieldINLA(coords=PLACE, vary=True).fit(
            X.assign(u=LOCAL[:, 0], v=LOCAL[:, 1]), SCORE
        )
