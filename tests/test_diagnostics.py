"""The table of several models holds each one's numbers, and the checks match dense ones."""

import pickle
import re

import geopandas as gpd
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.metrics.pairwise import haversine_distances
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.diagnostics import (
    MoranResult,
    bayes_factor,
    compare,
    hausman,
    residual_correlogram,
    residual_moran,
)
from sklearn_spatial_bayes.effects import Field

from .data import simulate
from .panels import KEYS, panel, split
from .references import kriging
from .references.gaussian import simultaneous

DATA = simulate(80)
X, Y, PLACE = DATA.located, DATA.y, {"coords": ["east", "north"], "n_neighbors": 4}
SUMMARY = ["mean", "sd", "2.5%", "97.5%"]


@pytest.fixture(scope="module")
def models():
    lag, grid = ssb.SpatialLagINLA(**PLACE), {"n_neighbors": [4, 5]}
    unfitted = {
        "error": ssb.SpatialErrorINLA(**PLACE),
        "pipeline": ssb.make_spatial_pipeline(StandardScaler(), ssb.SpatialDurbinINLA(**PLACE)),
        "search": ssb.GridSearchIC(lag, grid),
        "average": ssb.ModelAverage(lag, grid),
    }
    return {name: model.fit(X, Y) for name, model in unfitted.items()}


def test_the_numbers_are_each_models_own(models):
    table = compare(models, impacts=True, digits=None)
    names = ["intercept", "a", "b", "W_a", "W_b", "rho", "lambda", "sigma2", "direct: a"]
    assert list(table.index.unique(0)[:9]) == names and list(table) == list(models)
    for title, model in models.items():
        for name, row in model.summary().iterrows():
            np.testing.assert_allclose(table.loc[name, title], row[SUMMARY])
        for (kind, name), row in model.impacts().iterrows():
            np.testing.assert_allclose(table.loc[f"{kind}: {name}", title], row[SUMMARY])
    assert table.loc["rho", "error"].isna().all()
    for title, own in [("average", models["average"]), ("pipeline", models["pipeline"][-1])]:
        expected = [80, own.log_marginal_likelihood_, own.loo_, own.waic_, own.dic_]
        np.testing.assert_allclose(table[title].xs("value", level=1), expected)


def test_the_text_is_those_numbers_rounded(models):
    error, rho = models["error"], models["search"].marginal("rho")
    table = compare([error, models["search"], error], level=0.9, criteria="waic", digits=2)
    assert list(table) == ["Error (1)", "Lag", "Error (3)"]
    row, (low, high) = list(table.index).index("rho"), rho.interval(0.9)
    assert table.iloc[row].tolist() == ["", f"{rho.mean():.2f}", ""]
    assert table.iloc[row + 1].tolist() == ["", f"[{low:.2f}, {high:.2f}]", ""]
    assert table.iloc[-2:, 0].to_dict() == {"observations": "80", "WAIC": f"{error.waic_:.1f}"}
    table = compare([models["search"]], spread="sd")
    assert table.iloc[list(table.index).index("rho") + 1, 0] == f"({rho.std():.3f})"


def test_latex(models):
    pytest.importorskip("jinja2")
    table = compare(models, impacts=True)
    text = table.to_latex(escape=True)
    assert r"W\_a &" in text and text.count(r"\\") == len(table) + 1
    assert not re.search(r"nan|^\[", text, re.MULTILINE | re.IGNORECASE)


def test_small_coefficients_show_and_fixed_ones_stay_short():
    model = ssb.SpatialLagINLA(coef_constraints=[({"b": 1}, 0.0)], **PLACE)
    table = compare([model.fit(X.assign(a=1e6 * X.a), Y)])["Lag"]
    assert float(table["a"]) == pytest.approx(model.coef_[0], rel=0.1)
    assert table["b"] == "0.000"


def test_long_run_impacts_and_labels():
    table, graph, _ = panel(tau=0.3)
    model = ssb.SpatialLagINLA(weights=graph, dynamic=True, **KEYS).fit(*split(table))
    found = compare([model], impacts="long", digits=None)["Lag"]
    np.testing.assert_allclose(
        found["direct: a"], model.impacts(horizon="long").loc[("direct", "a"), SUMMARY]
    )
    assert found["observations", "value"] == (table["year"] > 0).sum()
    ordered = ssb.SpatialOrderedProbitINLA(model="effects").fit(DATA.X, np.digitize(Y, [0, 2]))
    found = compare([ordered], impacts=True, digits=None)["OrderedProbit"]
    np.testing.assert_allclose(
        found["total: b, 2"], ordered.impacts().loc[("total", "b", 2), SUMMARY]
    )


@pytest.mark.filterwarnings("error")
def test_criteria_of_different_responses_warn(models):
    both = [models["error"], ssb.SpatialLagINLA(**PLACE).fit(X[:60], Y[:60])]
    with pytest.warns(UserWarning, match="different responses"):
        compare(both)
    assert compare(both, criteria=[]).iloc[-1].tolist() == ["80", "60"]


def test_what_cannot_be_compared(models):
    for options, message in [
        ({"models": []}, "one or more"),
        ({"models": models["error"]}, r"pass \[model\]"),
        ({"models": {"ols": LinearRegression().fit(X, Y)}}, "'ols' must be a fitted model"),
        ({"level": 95}, "between 0 and 1"),
        ({"spread": "se"}, "spread"),
        ({"impacts": "total"}, "impacts"),
        ({"criteria": ["aic"]}, "'waic'"),
        ({"digits": -1}, "digits"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare(**{"models": models, **options})
    with pytest.raises(NotFittedError):
        compare([ssb.GridSearchIC(ssb.SpatialLagINLA())])


def test_a_stored_result_names_no_private_module():
    stored = pickle.dumps(MoranResult(0.1, 0.0, 0.5))
    assert b"._" not in stored and pickle.loads(stored).pvalue == 0.5


def test_residual_moran():
    data = simulate(400, rho=0.0, lam=0.6)
    plain = ssb.SpatialLagXINLA(weights=data.graph, durbin=False).fit(data.X, data.y)
    residual = data.y - data.X.to_numpy() @ plain.coef_
    residual -= residual.mean()
    result = residual_moran(plain)
    assert result.statistic == pytest.approx(
        residual @ data.graph @ residual / 4 / (residual @ residual), abs=0.01
    )
    assert result.pvalue < 1e-6 and abs(result.expected) < 0.02
    assert residual_moran(ssb.SpatialErrorINLA(weights=data.graph).fit(data.X, data.y)).pvalue > 0.1


def test_hausman():
    data = simulate(300, rho=0.0, lam=0.6)
    model = ssb.SpatialErrorINLA(weights=data.graph).fit(data.X, data.y)
    design, covariance = simultaneous(
        np.column_stack([np.ones(300), data.X]), data.graph.toarray() / 4
    )({"lambda": model.lambda_, "sigma2": model.sigma2_})
    weighted = np.linalg.solve(covariance, design).T
    gap = np.linalg.pinv(design) - np.linalg.solve(weighted @ design, weighted)
    expected = gap @ data.y @ np.linalg.solve(gap @ covariance @ gap.T, gap @ data.y)
    assert hausman(model) == pytest.approx((expected, 3, stats.chi2.sf(expected, 3)))
    assert hausman(model.fit(data.X, data.y + 2 * data.graph @ data.X.a / 4)).pvalue < 0.001
    with pytest.raises(ValueError, match="no rho"):
        hausman(ssb.SpatialLagINLA(weights=data.graph).fit(data.X, data.y))


def test_bayes_factor():
    lag, error = (
        kind(weights=DATA.graph).fit(DATA.X, DATA.y)
        for kind in (ssb.SpatialLagINLA, ssb.SpatialErrorINLA)
    )
    assert np.log(bayes_factor(lag, error)) == pytest.approx(
        lag.log_marginal_likelihood_ - error.log_marginal_likelihood_
    )
    with pytest.raises(ValueError, match="different responses"):
        bayes_factor(lag, error.fit(DATA.X, 2 * DATA.y))


def in_bands(table, distances):
    """For each band, a symmetric matrix with a 1 for each pair."""
    ends = zip(table["from"], table["to"], strict=True)
    return [
        1.0 * ((distances > low * 1.000001) & (distances <= high * 1.000001)) for low, high in ends
    ]


@pytest.mark.slow
def test_the_correlogram_is_that_of_a_dense_gaussian_process():
    """At known hyperparameters, the errors' posterior is normal, and T is a quadratic form."""
    rng, n, noise = np.random.default_rng(0), 200, 0.7
    places = rng.random((n, 2))
    y = (
        kriging.draw(places, 0.8, rng)
        + noise * rng.normal(size=n)
        + 0.4 * np.sin(40 * places[:, 0])
    )
    known = {"range_prior": stats.lognorm(0.02, scale=0.8), "sigma_prior": stats.lognorm(0.02)}
    model = ssb.SpatialEffectsINLA(
        effects=[Field([0, 1], scales=1, **known)], sigma_prior=stats.lognorm(0.02, scale=noise)
    )
    table = residual_correlogram(model.fit(places, y), n_draws=1000).table
    precision = np.linalg.inv(100 + kriging.matern(places, places, 0.8) + noise**2 * np.eye(n))
    centring = np.eye(n) - 1 / n
    mean = centring @ (noise * precision @ y)
    moments = np.outer(mean, mean) + centring @ (np.eye(n) - noise**2 * precision) @ centring
    moments /= np.trace(moments) / n
    bands = in_bands(table, cdist(places, places))
    assert table["pairs"].tolist() == [band.sum() / 2 for band in bands]
    expected = [(b * (moments + 1 / (n - 1))).sum() / (b @ moments.diagonal()).sum() for b in bands]
    # In units of a correlation's standard error.
    assert np.abs((table["correlation"] - expected) * table["pairs"] ** 0.5).max() < 0.15
    assert table["correlation"][0] > 0.05


@pytest.mark.slow
def test_the_correlograms_z_is_standard_normal_under_a_right_model():
    """The places are what is drawn anew: the errors have nothing to do with any of them."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(150, 1))
    model = ssb.SpatialPoissonINLA(model="effects").fit(x, rng.poisson(np.exp(x[:, 0])))
    checks = [residual_correlogram(model, rng.random((150, 2)), 30, seed) for seed in range(60)]
    z = np.concatenate([check.table["z"] for check in checks])
    assert abs(z.mean()) < 0.2 and 0.8 < z.std() < 1.15
    assert sum(check.pvalue < 0.05 for check in checks) <= 7


@pytest.mark.slow
def test_the_correlogram_flags_a_missing_field_and_a_coarse_mesh():
    rng = np.random.default_rng(0)
    places = rng.random((800, 2))
    y = kriging.draw(places, 0.08, rng) + 0.5 * rng.normal(size=800)
    for effects in ([], [Field([0, 1], scales=1, resolution=0.2)]):
        check = residual_correlogram(ssb.SpatialEffectsINLA(effects=effects).fit(places, y), places)
        assert check.pvalue < 0.001 and check.table["z"][0] > 3
        # The pairs are a sample here, but it has all the nearest.
        assert check.table["pairs"][0] == in_bands(check.table, cdist(places, places))[0].sum() / 2


def test_the_correlogram_on_the_globe_skips_unknown_responses():
    degrees, known = DATA.points * [20, 10] + [170, 60], np.arange(80) >= 5
    model = ssb.SpatialEffectsINLA().fit(DATA.X, np.where(known, Y, np.nan))
    table = residual_correlogram(model, gpd.GeoSeries.from_xy(*degrees.T, crs=4326)).table
    kilometres = 6371.0088 * haversine_distances(np.radians(degrees[known, ::-1]))
    assert table["pairs"].tolist() == [band.sum() / 2 for band in in_bands(table, kilometres)]


def test_each_check_of_dependence_points_to_the_other(models):
    plain = ssb.SpatialEffectsINLA().fit(DATA.X, Y)
    with pytest.raises(ValueError, match="Use residual_correlogram"):
        residual_moran(plain)
    for arguments, message in [
        ([models["error"]], "residual_moran"),
        ([plain], "Pass geometry="),
        ([plain, DATA.points[:9]], "9 rows"),
        ([plain, np.zeros((80, 2))], "too few"),
    ]:
        with pytest.raises(ValueError, match=message):
            residual_correlogram(*arguments)
