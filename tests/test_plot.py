"""The displays draw the numbers that the models give."""

from itertools import pairwise

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes import plot
from sklearn_spatial_bayes.effects import IID, Field, RandomWalk

from .data import simulate
from .panels import KEYS, panel, split

DATA = simulate(200)
X, Y, PLACE = DATA.located, DATA.y, {"coords": ["east", "north"], "n_neighbors": 4}


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def test_marginals_with_their_priors(ax):
    prior = stats.halfnorm()
    model = ssb.SpatialLagINLA(sigma_prior=prior, coef_precision=0.5, **PLACE).fit(X, Y)
    display = plot.MarginalDisplay.from_estimator({"one": model, "two": model}, "sigma2", ax=ax)
    x, density = ax.lines[0].get_data()
    np.testing.assert_allclose(density, model.marginal("sigma2").pdf(x))
    np.testing.assert_allclose(display.prior, prior.pdf(x**0.5) / (2 * x**0.5))
    assert [line.get_label() for line in ax.lines] == ["one", "two", "prior"]
    display = plot.MarginalDisplay.from_estimator(model, "intercept")
    np.testing.assert_allclose(display.prior, stats.norm.pdf(display.x, scale=2**0.5))


def test_joint_impacts_and_search(ax):
    average = ssb.ModelAverage(ssb.SpatialCombinedINLA(**PLACE), {"n_neighbors": [5, 4]}).fit(X, Y)
    joint = plot.JointDisplay.from_estimator(average, cmap="Greens")
    assert joint.mass.sum(axis=1) @ joint.x == pytest.approx(average.rho_, abs=0.003)
    plot.ImpactDisplay.from_estimator(average, ["b"], ax=ax)
    np.testing.assert_allclose(
        [line.get_xdata()[0] for line in ax.lines[:3]], average.impacts().xs("b", level=1)["mean"]
    )
    bars = plot.SearchDisplay.from_estimator(average).ax_.patches
    np.testing.assert_allclose(
        [bar.get_height() for bar in bars], average.results_.probability[::-1]
    )


def test_effects(ax):
    table = X.assign(t=np.arange(200) % 7, g=np.arange(200) % 3)
    model = ssb.SpatialLagXINLA(effects=[RandomWalk("t"), IID("g")], **PLACE).fit(table, Y)
    assert plot.EffectDisplay.from_estimator(model, "t", ax=ax).smooth
    np.testing.assert_allclose(ax.lines[0].get_ydata(), model.effect("t")["mean"])
    assert not plot.EffectDisplay.from_estimator(model, "g").smooth


def test_maps(ax):
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), ssb.SpatialLagINLA(**PLACE)).fit(X, Y)
    display = plot.MapDisplay.from_estimator(pipeline, X, Y, value="residual", ax=ax)
    np.testing.assert_allclose(display.values, Y - pipeline.predict(X))
    np.testing.assert_allclose(ax.collections[-1].get_offsets(), DATA.points)
    discs = gpd.GeoSeries.from_xy(X.east, X.north).buffer(0.02)
    display = plot.MapDisplay.from_estimator(
        pipeline, X[::-1], value=("direct", "a"), geometry=discs[::-1]
    )
    np.testing.assert_allclose(
        display.values[::-1], pipeline[-1].impacts(per_region=True)["direct", "a"]
    )
    with pytest.raises(ValueError, match="geometry="):
        plot.MapDisplay.from_estimator(ssb.SpatialLagINLA(weights=DATA.graph).fit(X, Y), X)


def test_calibration(ax):
    model = ssb.SpatialLagINLA(**PLACE).fit(X, Y)
    expected = np.histogram(model.pit_, 10, (0, 1), density=True)[0]
    np.testing.assert_allclose(plot.PITDisplay.from_estimator(model, X, Y, ax=ax).density, expected)
    # A binary response has only two values, yet a calibrated model's histogram is flat.
    probit = ssb.SpatialProbitINLA(nugget=0, **PLACE).fit(X, Y > 1)
    np.testing.assert_allclose(
        plot.PITDisplay.from_estimator(probit, X, Y > 1).density, 1, atol=0.3
    )


def test_checks_of_a_regression(ax):
    y = np.where(np.arange(200) < 5, np.nan, Y)
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), ssb.SpatialLagINLA(**PLACE)).fit(X, y)
    display = plot.ChecksDisplay.from_estimator(pipeline, X, y)
    mean, sd = pipeline.predict(X, return_std=True)
    np.testing.assert_allclose(display.residual_map.values, (y - mean) / sd)
    np.testing.assert_allclose(display.residual_map.geometry, DATA.points)
    np.testing.assert_allclose(display.ax_[1].collections[0].get_offsets()[5:].T, [mean[5:], y[5:]])
    expected = np.histogram(pipeline[-1].pit_[5:], 10, (0, 1), density=True)[0]
    np.testing.assert_allclose([bar.get_height() for bar in display.ax_[2].patches[:10]], expected)
    for options, message in [
        ({"ax": ax}, "three axes"),
        ({"geometry": DATA.points[:3]}, "geometry has 3 rows"),
        ({"n_bins": 0}, "n_bins"),
    ]:
        with pytest.raises(ValueError, match=message):
            plot.ChecksDisplay.from_estimator(pipeline, X, y, **options)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_checks_of_counts_without_places(ax):
    table = DATA.X.assign(people=np.where(np.arange(200) == 0, 0.0, 5.0))
    counts = np.random.default_rng(0).poisson(table.people * np.exp(0.4 * table.a))
    for left in (None, 2):
        model = ssb.SpatialPoissonINLA(model="effects", exposure="people", left=left)
        display = plot.ChecksDisplay.from_estimator(model.fit(table, counts), table, counts)
        shown = (counts > left) if left else (table.people > 0).to_numpy()
        mean, sd = model.predict(table[shown], return_std=True)
        dots = np.ma.compress_rows(display.ax_[0].collections[0].get_offsets())
        np.testing.assert_allclose(dots.T, [mean, (counts[shown] - mean) / sd])
        assert display.residual_map is None


def test_checks_of_a_panel_map_its_last_known_period(ax):
    table, graph, points = panel(tau=0.3)
    X, y = split(table.assign(y=table.y.mask(table.year == 5)).sample(frac=1, random_state=0))
    model = ssb.SpatialLagINLA(weights=graph, dynamic=True, **KEYS).fit(X, y)
    display = plot.ChecksDisplay.from_estimator(model, X, y, geometry=points[X.region])
    last = X.year == 4
    mean, sd = model.predict(X[last], return_std=True)
    np.testing.assert_allclose(display.residual_map.values, (y[last] - mean) / sd)
    np.testing.assert_allclose(display.residual_map.geometry, points[X.region[last]])
    assert display.ax_[0].get_title() == "Residuals in period 4" and display.calibration.count == 48


def test_checks_of_two_labels(ax):
    labels = np.where(Y > 1, "yes", "no")
    model = ssb.SpatialLogitINLA(model="effects").fit(DATA.X, labels)
    bins = plot.ChecksDisplay.from_estimator(model, DATA.X, labels, n_bins=4).reliability
    chance = model.predict_proba(DATA.X)[:, 1]
    rows = pd.DataFrame({"predicted": chance, "observed": labels == "yes"})
    np.testing.assert_allclose(bins[list(rows)], rows.groupby(pd.qcut(chance, 4, False)).mean())
    assert set(bins["label"]) == {"yes"}


@pytest.mark.slow
def test_displays_of_ordered_labels(ax):
    rows, band = X[:80], pd.qcut(Y[:80], 3, labels=["low", "mid", "high"])
    model = ssb.SpatialOrderedProbitINLA(**PLACE).fit(rows, band)
    plot.ImpactDisplay.from_estimator(model, ["b", "a"], ax=ax)
    total = model.impacts().loc["total", "mean"]
    np.testing.assert_allclose(ax.lines[2].get_xdata(), [*total["b"], *total["a"]])
    assert [tick.get_text() for tick in ax.get_yticklabels()[2:4]] == [
        "b on P(high)",
        "a on P(low)",
    ]
    key = "total", "a", "high"
    display = plot.MapDisplay.from_estimator(model, rows, value=key)
    np.testing.assert_allclose(display.values, model.impacts(per_region=True)[key])
    assert display.label == plot.MarginalDisplay.from_estimator(model, key).name
    assert display.label == "total impact of a on P(high)"
    display = plot.MapDisplay.from_estimator(model, rows)
    np.testing.assert_allclose(display.values, model.predict_proba(rows) @ [0, 1, 2], atol=1e-9)
    bins = plot.ChecksDisplay.from_estimator(model, rows, band).reliability
    shares = bins.groupby("label", sort=False)["observed"].mean()
    np.testing.assert_allclose(shares, band.value_counts() / 80)
    with pytest.raises(ValueError, match="Name a column"):
        plot.MapDisplay.from_estimator(model, rows, value=("total", "a"))
    with pytest.raises(ValueError, match="no impact of 'c'"):
        plot.ImpactDisplay.from_estimator(model, ["c"])


def wave(n=80):
    """Rows on the unit square, where a wave runs eastwards and the slope of a grows northwards."""
    rng = np.random.default_rng(0)
    east, north, a = *rng.random((2, n)), rng.normal(size=n)
    y = np.sin(5 * east) + (1 + north) * a + 0.1 * rng.normal(size=n)
    return pd.DataFrame({"a": a, "east": east, "north": north}), y


def cells(display):
    """The places of the cells that are drawn, and their values."""
    x, y = np.meshgrid(display.x, display.y)
    drawn = np.isfinite(display.values)
    return x[drawn], y[drawn], display.values[drawn]


def surface(*arguments, **options):
    return plot.SurfaceDisplay.from_estimator(*arguments, **{"grid_resolution": 20, **options})


@pytest.fixture(scope="module")
def varying():
    X, y = wave()
    X = X.assign(east=5000 + 200 * X.east, north=100 * X.north, b=np.arange(len(X)) % 2)
    fields = [Field(["east", "north"], by=by, scales=1, resolution=0.3) for by in (None, "a")]
    model = ssb.SpatialEffectsINLA(effects=fields)
    return ssb.make_spatial_pipeline(StandardScaler(), model).fit(X, y), X, y


@pytest.mark.slow
def test_surfaces_are_the_models_field_and_slope(varying, ax):
    pipeline, X, _ = varying
    model, display = pipeline[-1], surface(pipeline, ax=ax)
    east, north, values = cells(display)
    rows = pd.DataFrame({"a": 0.0, "east": east, "north": north, "b": 0.0})
    np.testing.assert_allclose(values, model.predict(rows) - model.intercept_, atol=1e-6)
    np.testing.assert_array_equal(ax.collections[0].get_array().compressed(), values)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_aspect()) == ("east", "north", 1)
    assert ax.get_xlim()[0] < X.east.min() < X.east.max() < ax.get_xlim()[1] < 5250
    slopes = model.local_coef(rows)["a"]
    for name, value in [("a", "mean"), (0, "sd"), ("field:a", "mean")]:
        display = surface(pipeline, name, value=value)
        np.testing.assert_allclose(cells(display)[2], slopes[value], rtol=1e-6)
    assert display.label == "slope of a"


def test_surfaces_are_blank_far_from_the_data(varying, ax):
    pipeline, X, _ = varying
    display = surface(pipeline, extent=(4900, 5300, 0, 100), max_distance=15, ax=ax)
    np.testing.assert_allclose(display.x, np.arange(4910, 5300, 20))
    np.testing.assert_allclose(display.y, np.arange(10, 100, 20))
    x, y = (axis[..., None] for axis in np.meshgrid(display.x, display.y))
    far = np.hypot(x - X.east.to_numpy(), y - X.north.to_numpy()).min(axis=-1) > 15
    np.testing.assert_array_equal(np.isnan(display.values), far)
    away = {"extent": (1e6, 2e6, 0, 1e6), "max_distance": np.inf}
    np.testing.assert_allclose(surface(pipeline, "a", **away).values, pipeline[-1].coef_[0])
    whole = np.sqrt(pipeline[-1].marginal("sigma2_field").mean())
    np.testing.assert_allclose(surface(pipeline, value="sd", **away).values, whole, rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("crs", [None, "EPSG:4326", "EPSG:4807", "EPSG:3413"])
def test_surfaces_across_the_date_line(crs, ax):
    unit, y = wave(50)
    X = pd.DataFrame({"lon": (350 + 20 * unit.east) % 360 - 180, "lat": 60 + 5 * unit.north})
    model = ssb.SpatialEffectsINLA(effects=[Field(scales=1, resolution=0.3)])
    if crs is None:
        model.set_params(coords=["lon", "lat"], metric="haversine")
    else:
        X = gpd.GeoDataFrame(geometry=gpd.GeoSeries.from_xy(X.lon, X.lat, crs=4326).to_crs(crs))
    model.fit(X, y - (1 + unit.north) * unit.a)
    display = surface(model, ax=ax)
    east, north, values = cells(display)
    if crs is None:
        rows = pd.DataFrame({"lon": east, "lat": north})
    else:
        rows = gpd.GeoDataFrame(geometry=gpd.GeoSeries.from_xy(east, north, crs=crs))
    np.testing.assert_allclose(values, model.predict(rows) - model.intercept_, atol=1e-6)
    assert np.ptp(values) > 1.5 and len(values) > display.values.size / 2
    if crs in (None, "EPSG:4326"):
        assert 165 < display.x[0] < 171 and 189 < display.x[-1] < 195
        assert ax.xaxis.get_major_formatter()(185) == "\N{MINUS SIGN}175"
        assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(62.5)), rel=0.02)
        np.testing.assert_allclose(surface(model, extent=(170, -170, 60, 65)).x[-1], 189.5)


def test_a_field_on_a_line_through_a_search(ax):
    X, y = wave()
    X = X.assign(t=np.arange(len(X)) % 5)[["t", "a", "east"]]
    model = ssb.SpatialEffectsINLA(effects=[RandomWalk("t"), Field(["east"], scales=1)])
    search = ssb.GridSearchIC(model, {"fit_intercept": [True]}).fit(X, y)
    display = surface(search, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), np.linspace(X.east.min(), X.east.max(), 20))
    ends = search.best_estimator_.effect("field").iloc[[X.east.argmin(), X.east.argmax()]]
    np.testing.assert_allclose(ax.lines[0].get_ydata()[[0, -1]], ends["mean"])
    np.testing.assert_allclose(display.band[:, [0, -1]].T, ends[["2.5%", "97.5%"]])
    assert len(ax.collections) == 1 and surface(search, value="sd").band is None


@pytest.mark.slow
def test_curves_and_maps_of_a_field_model(varying, ax):
    X, y = wave(50)
    model = ssb.SpatialFieldINLA(coords=["east", "north"], smooth=True, scales=1, resolution=0.3)
    model.set_params(tol=2.0).fit(X, y)  # the plots must agree with any fit, however rough
    assert plot.EffectDisplay.from_estimator(model, "a", ax=ax).smooth
    a, curve = ax.lines[0].get_data()
    predicted = model.predict(pd.DataFrame({"a": a, "east": 0.5, "north": 0.5}))
    np.testing.assert_allclose(np.diff(curve), np.diff(predicted), atol=1e-3)
    for fitted, rows in [(model, X), varying[:2]]:
        display = plot.MapDisplay.from_estimator(fitted, rows, value="sd")
        np.testing.assert_allclose(display.values, fitted.predict(rows, return_std=True)[1])
        np.testing.assert_allclose(display.geometry, rows[["east", "north"]])
    display = plot.MapDisplay.from_estimator(fitted, rows, value=("total", "a"))
    slopes = fitted[-1].local_coef(rows)["a", "mean"]
    np.testing.assert_allclose(display.values, slopes, atol=0.02)


def test_what_cannot_be_drawn_as_a_surface(varying):
    pipeline = varying[0]
    for name in (None, "field", "field:a", "a"):
        with pytest.raises(ValueError, match="use SurfaceDisplay"):
            plot.EffectDisplay.from_estimator(pipeline, name)
    for options, message in [
        ({"name": "b"}, "slope of 'b': add it to vary="),
        ({"name": "c"}, "no field or covariate called 'c'.*'field', 'field:a'"),
        ({"value": "median"}, "value"),
        ({"extent": (0, 1)}, "left, right, bottom, top"),
        ({"extent": (0, 1, 1, 0)}, "increasing"),
        ({"extent": (0, 1, 0, 1)}, "raise max_distance"),
        ({"max_distance": -1}, "positive"),
        ({"grid_resolution": 1}, "2 or more"),
    ]:
        with pytest.raises(ValueError, match=message):
            surface(pipeline, **options)
    average = ssb.ModelAverage(ssb.SpatialLagINLA(**PLACE), {"n_neighbors": [4]}).fit(X, Y)
    with pytest.raises(ValueError, match="estimators_"):
        surface(average)
    with pytest.raises(ValueError, match="no Matérn field"):
        surface(*average.estimators_.values())


@pytest.mark.slow
def test_a_surface_of_predictions_takes_each_cells_covariates_from_the_nearest_row(ax):
    X, y = wave()
    model = ssb.SpatialEffectsINLA(effects=[Field(["east", "north"], scales=1, resolution=0.3)])
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), model).fit(X, y)
    east, north, values = cells(surface(pipeline, X=X, ax=ax))
    nearest = np.hypot(east[:, None] - X.east.values, north[:, None] - X.north.values).argmin(1)
    np.testing.assert_allclose(
        values, pipeline.predict(X.iloc[nearest].assign(east=east, north=north))
    )
    np.testing.assert_array_equal(cells(surface(pipeline))[:2], [east, north])
    rows = X.iloc[[0] * len(east)].assign(east=east, north=north)
    low, high = pipeline.predict_interval(rows, of="mean").T
    for options, expected, tolerance in [
        ({"value": "sd"}, pipeline.predict(rows, return_std=True)[1], 1e-6),
        ({"value": "2.5%", "of": "mean"}, low, 1e-6),
        ({"value": "sd", "of": "mean"}, (high - low) / 3.92, 0.15),  # 500 draws give 3% an sd
    ]:
        found = cells(surface(pipeline, X=X[:1], **options))[2]
        np.testing.assert_allclose(found, expected, rtol=tolerance)
    with pytest.raises(ValueError, match="only one"):
        surface(pipeline, "a", X=X)
    with pytest.raises(ValueError, match="east"):
        surface(pipeline[-1], X=X[["a"]])
    with pytest.raises(ValueError, match="by keyword"):
        surface(pipeline, X)
    with pytest.raises(ValueError, match="has a graph"):
        surface(ssb.SpatialLagINLA(**PLACE).fit(DATA.located, Y), X=DATA.located)


@pytest.mark.slow
def test_a_surface_of_predicted_counts_has_a_panel_for_each_period(ax):
    unit = wave(60)[0]
    places = gpd.GeoSeries.from_xy(10 * unit.east, 50 + 5 * unit.north, crs=4326)
    X = gpd.GeoDataFrame({"year": 2001 + np.arange(60) % 2}, geometry=places)
    field = Field(time="year", evolves="iid", resolution=0.3)
    model = ssb.SpatialPoissonINLA(model="effects", effects=[field]).fit(
        X, np.round(2 + unit.east * 4)
    )
    display = surface(model, X=X.to_crs(3857), max_distance=np.inf, grid_resolution=6, ax=ax)
    grid = gpd.GeoSeries.from_xy(*map(np.ravel, np.meshgrid(display.x, display.y)), crs=4326)
    assert display.periods == ["2001", "2002"]
    expected = model.predict(gpd.GeoDataFrame({"year": 2002}, grid.index, geometry=grid))
    np.testing.assert_allclose(display.values[1].ravel(), expected, rtol=1e-6)


def test_a_map_draws_polygons_wherever_they_are_given(ax):
    discs = gpd.GeoSeries.from_xy(X.east, X.north).buffer(0.02)
    areas = gpd.GeoDataFrame(DATA.X.assign(id=range(200), shape=discs), geometry=discs.centroid)
    model = ssb.SpatialLagINLA(weights=DATA.graph, region="id").fit(areas, Y)
    by_id = discs.rename_axis("id").sample(frac=1, random_state=0)
    for rows, geometry in [(areas, None), (pd.DataFrame(areas), None), (areas, by_id)]:
        display = plot.MapDisplay.from_estimator(model, rows[50:], geometry=geometry, ax=ax)
        assert list(display.geometry) == list(discs[50:])
    with pytest.raises(ValueError, match="that geometry lacks: 7"):
        plot.MapDisplay.from_estimator(model, areas, geometry=by_id.drop(7))


def test_degrees_of_longitude_are_drawn_shorter(ax):
    places = pd.DataFrame({"lon": [0, 2], "lat": [59, 61]})
    assert plot.MapDisplay(places, np.arange(2.0), "").plot(ax).ax_.get_aspect() == pytest.approx(2)


def effect(index, size=1.0):
    mean = size * np.sin(np.arange(len(index)))
    return pd.DataFrame({"mean": mean, "2.5%": mean - size, "97.5%": mean + size}, index)


TOWNS = pd.Index([f"town {k}" for k in range(60)], name="town")
CROWDED = {
    "groups": plot.EffectDisplay(effect(TOWNS, 1e-4), False),
    "dates": plot.EffectDisplay(effect(pd.date_range("2020-01-01", periods=40)), True),
    "named periods": plot.EffectDisplay(effect(TOWNS), True),
    "metres": plot.SurfaceDisplay(
        5e6 + np.arange(9) * 1e4, np.arange(9) * 1e4, np.eye(9), "", "xy"
    ),
}


@pytest.mark.parametrize("size", [None, (3, 2.5)])
@pytest.mark.parametrize("kind", CROWDED)
def test_tick_labels_do_not_overlap(kind, size, ax):
    ax = CROWDED[kind].plot(size and plt.subplots(figsize=size, layout="constrained")[1]).ax_
    ax.figure.draw_without_rendering()
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=True)
        boxes = [label.get_window_extent() for at, label in ticks if low <= at <= high]
        assert len(boxes) > 1 and not any(a.overlaps(b) for a, b in pairwise(boxes))
    if kind == "groups":
        ranked = list(CROWDED[kind].effect["mean"].sort_values().index)
        shown = [label.get_text() for label in ax.get_yticklabels()]
        assert shown == (ranked if size is None else [ranked[0], ranked[-1]])
