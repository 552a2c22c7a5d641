"""Matérn fields, curves and varying slopes, against dense kriging and known truths."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import Field

from ..comparison import assert_moments
from ..references.gaussian import Dense, moments, variance_axis
from ..references.kriging import draw, krige, matern

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
PLACE = ["x", "y"]


def table(points, **covariates):
    return pd.DataFrame({**dict(zip(PLACE, points.T, strict=False)), **covariates})


def one_scale(coords=PLACE, metric="euclidean"):
    return ssb.SpatialEffectsINLA(coords=coords, metric=metric, effects=[Field(scales=1)])


@pytest.fixture(scope="module")
def kriged():
    rng = np.random.default_rng(0)
    points = rng.random((1200, 2))
    y = draw(points, 0.2, rng) + 0.3 * rng.normal(size=1200)
    return ssb.SpatialFieldINLA(coords=PLACE).fit(table(points[:500]), y[:500]), points, y


@pytest.mark.slow
def test_predicts_like_kriging_with_the_true_parameters(kriged):
    model, points, y = kriged
    mean, sd = model.predict(table(points[500:]), return_std=True)
    best, best_sd = krige(points[:500], y[:500], points[500:], 0.2, 0.3)
    assert np.mean((y[500:] - mean) ** 2) < 1.05 * np.mean((y[500:] - best) ** 2)
    assert np.mean(sd / best_sd) == pytest.approx(1, abs=0.1)
    assert 0.92 < np.mean(np.abs(y[500:] - mean) < 1.96 * sd) < 0.98
    alone = model.predict(table(points[700:701]), return_std=True)
    np.testing.assert_allclose(np.ravel(alone), [mean[200], sd[200]], rtol=1e-7)


def test_far_away_it_is_the_trend_with_the_whole_variance(kriged):
    model, summary = kriged[0], kriged[0].summary()
    mean, sd = model.predict(table(np.array([[1e3, 0.5], [-1e9, 1e9]])), return_std=True)
    whole = summary["mean"][["sigma2", "sigma2_short", "sigma2_long"]].sum()
    np.testing.assert_allclose(mean, model.intercept_, atol=1e-9)
    np.testing.assert_allclose(sd**2, whole + summary["sd"]["intercept"] ** 2, rtol=0.1)
    _, between = model.predict(table(np.c_[[1.0, 1.1, 1.5, 3], [0.5] * 4]), return_std=True)
    assert between[0] < between[1] < between[2] and np.allclose(between[2:], sd[0], rtol=0.15)


def test_a_fitted_row_is_predicted_without_its_response(kriged):
    model, points, y = kriged
    precision = np.linalg.inv(matern(points[:500], points[:500], 0.2) + 0.09 * np.eye(500))
    misses = precision @ y[:500] / precision.diagonal()
    ours = y[:500] - model.predict(table(points[:500]))
    assert np.corrcoef(ours, misses)[0, 1] > 0.97 and ours.std() > 0.97 * misses.std()
    smoothed = y[:500] - model.predict(table(points[:500]), kind="smoothed")
    assert 0.1 < smoothed.std() < 0.8 * ours.std()


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 2])
def test_posterior_and_marginal_likelihood_match_a_dense_matern(width):
    rng = np.random.default_rng(width)
    points = 50 * rng.random((70, width))
    y = np.where(np.arange(70) < 60, 2 + draw(points, 20, rng) + 0.4 * rng.normal(size=70), np.nan)
    reach, sigma = stats.lognorm(0.3, scale=20), stats.lognorm(0.4, scale=0.7)
    logs = np.linspace(-3.5, 3.5, 11)
    axes = {
        "sigma2": variance_axis(0.04, 0.7, 14, sigma=sigma),
        "range_field": (20 * np.exp(0.3 * logs), stats.norm.logpdf(logs) + np.log(0.7)),
        "sigma2_field": variance_axis(0.08, 6, 14, sigma=sigma),
    }
    shapes = {value: matern(points, points, value) for value in axes["range_field"][0]}

    def pieces(t):
        return np.ones((70, 1)), t["sigma2_field"] * shapes[t["range_field"]] + t[
            "sigma2"
        ] * np.eye(70)

    dense = Dense(y, pieces, 10 * np.eye(1), axes)
    field = Field(PLACE[:width], scales=1, resolution=2, range_prior=reach, sigma_prior=sigma)
    model = ssb.SpatialEffectsINLA(effects=[field], sigma_prior=sigma, coef_precision=0.1)
    expected = dense.parameters(["intercept"])
    found = model.fit(table(points), y).summary().loc[expected.index]
    # The mesh is an approximation too, so this is looser than for a graph.
    assert_moments(found["mean"], found["sd"], expected["mean"], expected["sd"], 0.2)
    assert model.log_marginal_likelihood_ == pytest.approx(dense.log_marginal_likelihood, abs=0.5)
    assert_moments(
        *model.predict(table(points), return_std=True), *moments(*dense.conditional()), 0.2
    )


@pytest.mark.slow
def test_units_and_origin_change_nothing():
    rng = np.random.default_rng(1)
    points = rng.random((90, 2))
    y = draw(points, 0.4, rng) + 0.3 * rng.normal(size=90)
    moved = 1000 * points + [5e5, -4e6]
    first, second = (one_scale().fit(table(at[:70]), y[:70]) for at in (points, moved))
    assert_moments(*first.predict(table(points), True), *second.predict(table(moved), True), 1e-3)
    assert first.log_marginal_likelihood_ == pytest.approx(
        second.log_marginal_likelihood_, abs=1e-3
    )
    ranges = [model.marginal("range_field").median() for model in (first, second)]
    assert ranges[1] == pytest.approx(1000 * ranges[0], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("latitude", [0, 75, 89.5])
def test_on_the_globe_across_the_date_line(latitude):
    """The same map, in kilometres, laid down around the date line."""
    rng = np.random.default_rng(2)
    points = 400 * rng.random((150, 2))
    points -= points[:120].mean(axis=0)  # so that both meshes face the same way
    y = draw(points, 150, rng) + 0.3 * rng.normal(size=150)
    angle = np.radians(latitude)
    axes = np.array(
        [[0, -1, 0], [np.sin(angle), 0, np.cos(angle)], [-np.cos(angle), 0, np.sin(angle)]]
    )
    a, b, c = (np.c_[points, np.full(150, 6371)] @ axes).T
    degrees = np.degrees(np.c_[np.arctan2(b, a), np.arctan2(c, np.hypot(a, b))])
    places, model = table(degrees), one_scale(metric="haversine")
    if latitude == 75:
        places, model = (
            gpd.GeoDataFrame(geometry=gpd.points_from_xy(*degrees.T), crs=4326),
            one_scale(None),
        )
    flat = one_scale().fit(table(points[:120]), y[:120])
    model.fit(places[:120], y[:120])
    assert_moments(*model.predict(places, True), *flat.predict(table(points), True), 0.25)
    assert model.marginal("range_field").median() == pytest.approx(
        flat.marginal("range_field").median(), rel=0.1
    )


RNG = np.random.default_rng(3)
LAYOUTS = {
    "coincident": np.repeat(RNG.random((15, 2)), 5, axis=0),
    "line": np.linspace(0, 1, 60)[:, None] * [1, 0.5],
    "grid": np.indices((8, 8)).reshape(2, -1).T / 7,
    "outlier": np.vstack([RNG.random((60, 2)), [[1e4, -3e3]]]),
    "clusters": np.repeat([[0, 0], [500, 0], [0, 900]], 25, axis=0) + RNG.random((75, 2)),
    "twenty": RNG.random((20, 2)),
}


@pytest.mark.slow
@pytest.mark.parametrize("points", LAYOUTS.values(), ids=LAYOUTS)
def test_awkward_layouts(points):
    rng = np.random.default_rng(0)
    X = table(points, a=rng.normal(size=len(points)))
    y = 2 * X.a + np.sin(4 * (points[:, 0] % 1.001)) + 0.2 * rng.normal(size=len(points))
    model = ssb.SpatialFieldINLA(coords=PLACE).fit(X, y)
    low, high = model.predict_interval(X).T
    assert model.coef_[2] == pytest.approx(2, abs=0.2) and np.mean((low < y) & (y < high)) >= 0.85
    assert model.score(X, y) > 0.9 and np.isfinite(model.summary()).all(axis=None)


@pytest.mark.slow
def test_curves_and_varying_slopes_are_recovered():
    rng = np.random.default_rng(4)
    points, a, b = rng.random((500, 2)), rng.uniform(-2, 2, 500), rng.normal(size=500)
    X, slope = table(points, a=a, b=b, d=1.0 * (b > 1)), 1 + np.sin(4 * points[:, 0])
    y = a**2 + slope * b + 0.3 * rng.normal(size=500)
    model = ssb.SpatialFieldINLA(coords=PLACE, smooth=True, vary=["b"]).fit(X[:400], y[:400])
    last = ["range_b", "sigma2_b", "sigma2_a_curve", "sigma2_b_curve"]
    assert list(model.summary().index[-4:]) == last
    curve, local = model.effect("a"), model.local_coef(X[400:])
    assert np.abs(curve["mean"] - (curve.index**2 - np.mean(a[:400] ** 2))).max() < 0.25
    for name, truth in (("a", 2 * a[400:]), ("b", slope[400:])):
        assert np.mean((local[name, "2.5%"] < truth) & (truth < local[name, "97.5%"])) > 0.85
        assert np.abs(local[name, "mean"] - truth).mean() < 0.25 * truth.std()
        ahead, behind = (
            model.predict(X[400:].assign(**{name: X[name] + h}), kind="trend")
            for h in (1e-5, -1e-5)
        )
        np.testing.assert_allclose(local[name, "mean"], (ahead - behind) / 2e-5, atol=1e-4)
    fitted = model.local_coef(X[:400]).xs("mean", axis=1, level=1).mean()
    np.testing.assert_allclose(model.impacts().loc["total", "mean"], fitted, atol=1e-6)
    np.testing.assert_allclose(
        model.effect("field:b")["mean"], slope[:400] - model.coef_[3], atol=0.6
    )
    stored = pickle.dumps(model)
    assert b"sklearn_spatial_bayes._" not in stored
    assert_moments(*pickle.loads(stored).predict(X, True), *model.predict(X, True), 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["poisson", "probit", "tobit"])
def test_other_responses(kind):
    rng = np.random.default_rng(5)
    points, a = rng.random((330, 2)), rng.normal(size=330)
    eta, noise = 0.5 + 0.7 * a + draw(points, 0.5, rng), rng.normal(size=330)
    model, y = {
        "poisson": (ssb.SpatialPoissonINLA(), rng.poisson(np.exp(eta))),
        "probit": (ssb.SpatialProbitINLA(), eta + noise > 0),
        "tobit": (ssb.SpatialTobitINLA(left=0), np.maximum(eta + 0.4 * noise, 0)),
    }[kind]
    X = table(points, a=a)
    model.set_params(model="field", coords=PLACE).fit(X[:250], y[:250])
    assert abs(model.marginal("a").mean() - 0.7) < 3 * model.marginal("a").std()
    draws = model.sample_predictions(X[250:], 300, of="mean", random_state=0)
    assert stats.spearmanr(draws.mean(axis=0), eta[250:])[0] > 0.8
    assert model.impacts().loc[("total", "a"), "2.5%"] > 0 and np.isfinite(model.waic_)


@pytest.mark.slow
def test_beside_graph_models_in_a_pipeline_and_an_average():
    rng = np.random.default_rng(6)
    points, a = rng.random((130, 2)), rng.normal(size=130)
    X, y = table(points, a=a), a + draw(points, 0.4, rng) + 0.3 * rng.normal(size=130)
    kinds = [ssb.SpatialFieldINLA, ssb.SpatialErrorINLA, ssb.SpatialLagXINLA]
    average = ssb.ModelAverage([kind(coords=PLACE) for kind in kinds])
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), average).fit(X[:100], y[:100])
    assert (
        average.results_["probability"].idxmax() == 0 and "range_short" in pipeline.summary().index
    )
    assert pipeline.score(X[100:], y[100:]) > 0.7


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ssb.SpatialFieldINLA(), "does not know where"),
        (ssb.SpatialFieldINLA(coords=["x", "y", "a"]), "one or two coordinates"),
        (ssb.SpatialFieldINLA(coords=["one"]), "one place"),
        (ssb.SpatialFieldINLA(coords=PLACE, smooth=["d"]), "'d', which has fewer than 4"),
        (ssb.SpatialFieldINLA(coords=PLACE, vary=["x"]), "'x', which is not a linear covariate"),
        (ssb.SpatialFieldINLA(coords=PLACE, resolution=0), "resolution"),
        (ssb.SpatialFieldINLA(coords=PLACE, durbin=True), "needs a graph"),
        (ssb.SpatialEffectsINLA(effects=[Field(PLACE, scales=3)]), "scales"),
        (ssb.SpatialEffectsINLA(effects=[Field(PLACE, range_prior=stats.norm())]), "negative"),
        (ssb.SpatialProbitINLA(model="field", coords=PLACE, nugget=0), "nugget=1"),
    ],
)
@pytest.mark.filterwarnings("ignore:Some columns are constant")
def test_errors(model, message):
    X = table(RNG.random((30, 2)), a=RNG.normal(size=30), d=np.arange(30) % 2, one=1.0)
    with pytest.raises(ValueError, match=message):
        model.fit(X, 1.0 * (X.a + RNG.normal(size=30) > 0))


def test_variance_that_the_noise_took_up_is_not_added_again_at_new_places():
    rng = np.random.default_rng(0)
    points, y = rng.random((150, 2)), rng.normal(size=150)
    field = Field(scales=1, range_prior=stats.uniform(0.002, 0.001))  # far below a cell's width
    model = ssb.SpatialEffectsINLA(coords=PLACE, effects=[field]).fit(table(points), y)
    sd = model.predict(table(np.array([[1.5, 0.5], [50, 50]])), return_std=True)[1]
    np.testing.assert_allclose(sd, y.std(), rtol=0.05)
