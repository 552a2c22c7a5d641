import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics.pairwise import haversine_distances
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._inputs.points.neighbors import Neighbors

from ..comparison import assert_same_fit
from ..data import simulate

DATA = simulate(60)
LON, LAT = (DATA.points * [40, 15] + [160, 60]).T
LON = (LON + 180) % 360 - 180  # across the date line
POINTS = gpd.GeoDataFrame(DATA.X, geometry=gpd.points_from_xy(LON, LAT), crs=4326)


@given(
    st.integers(2, 40), st.integers(1, 12), st.integers(1, 3), st.integers(1, 5), st.integers(0, 99)
)
def test_neighbours_on_a_lattice_with_repeats(n, k, dimensions, side, seed):
    """Twelve points on one spot, and ties everywhere."""
    cells = np.random.default_rng(seed).integers(0, side, (n, dimensions))
    k, expected = min(k, n - 1), np.zeros((n, n))
    for i in range(n):
        others = sorted(
            set(range(n)) - {i}, key=lambda j: (((cells[j] - cells[i]) ** 2).sum(), *cells[j], j)
        )
        expected[i, others[:k]] = 1
    np.testing.assert_array_equal(
        Neighbors(0.1 * cells + 7, np.arange(n)).graph(k).toarray(), expected
    )


def test_great_circle_neighbours():
    distances = haversine_distances(np.radians(np.column_stack([LAT, LON])))
    ranks = distances.argsort(axis=1).argsort(axis=1)
    expected = ssb.SpatialLagINLA(weights=(ranks > 0) & (ranks <= 8)).fit(DATA.X, DATA.y)
    model = ssb.SpatialLagINLA(coords=["lon", "lat"], metric="haversine")
    assert_same_fit(model.fit(DATA.X.assign(lon=LON, lat=LAT), DATA.y), expected)
    assert_same_fit(ssb.SpatialLagINLA().fit(POINTS, DATA.y), expected)
    assert_same_fit(
        ssb.make_spatial_pipeline(
            StandardScaler(with_mean=False, with_std=False), ssb.SpatialLagINLA()
        ).fit(POINTS, DATA.y)[-1],
        expected,
    )


def test_polygons_and_another_crs_at_predict():
    centres = DATA.points * 1e4 + [5e5, 4e6]
    squares = gpd.GeoDataFrame(
        DATA.X, geometry=shapely.box(*(centres - 30).T, *(centres + 30).T), crs=32631
    )
    model = ssb.SpatialLagINLA().fit(squares[:50], DATA.y[:50])
    plain = ssb.SpatialLagINLA(coords=["east", "north"]).fit(DATA.located[:50], DATA.y[:50])
    for table in (squares, squares.to_crs(4326)):
        np.testing.assert_allclose(model.predict(table), plain.predict(DATA.located), atol=1e-8)
    with pytest.raises(ValueError, match="only one has a CRS"):
        model.predict(squares.set_crs(None, allow_override=True))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (
            DATA.X.assign(u=LAT, v=LON),
            {"coords": ["u", "v"], "metric": "haversine"},
            "latitude out of range.*swapped",
        ),
        (
            DATA.X.assign(lat=LAT, lon=LAT),
            {"coords": ["lat", "lon"], "metric": "haversine"},
            "looks swapped",
        ),
        (
            DATA.X.assign(u=5e5, v=LAT),
            {"coords": ["u", "v"], "metric": "haversine"},
            "longitude out of range",
        ),
        (DATA.located, {"coords": ["east"], "metric": "haversine"}, "longitude, latitude"),
        (DATA.located, {"coords": ["east"], "metric": "manhattan"}, "metric must be"),
        (DATA.located, {"coords": ["east"], "n_neighbors": 0}, "positive integer"),
        (DATA.located, {"coords": ["west"]}, "'west', which X lacks"),
        (DATA.located.assign(east=np.nan), {"coords": ["east"]}, "NaN in column 'east'"),
        (
            POINTS.set_geometry([shapely.Point(), None, *POINTS.geometry[2:]]),
            {},
            "empty or missing geometries .2 rows",
        ),
    ],
)
def test_errors(table, options, message):
    with pytest.raises(ValueError, match=message):
        ssb.SpatialLagINLA(**options).fit(table, DATA.y)


def test_more_neighbours_than_rows():
    with pytest.warns(UserWarning, match="n_neighbors=60 is not below the number of rows"):
        model = ssb.SpatialLagINLA(coords=["east", "north"], n_neighbors=60).fit(
            DATA.located, DATA.y
        )
    assert_same_fit(model, ssb.SpatialLagINLA(weights=1 - np.eye(60)).fit(DATA.X, DATA.y))


@pytest.mark.filterwarnings("ignore:Places repeat")
def test_shuffling_coincident_points_changes_nothing():
    table = DATA.located.round({"east": 0, "north": 0})
    order = np.random.default_rng(0).permutation(60)
    model = ssb.SpatialLagINLA(coords=["east", "north"], n_neighbors=5)
    expected = pd.Series(model.fit(table, DATA.y).predict(table))
    np.testing.assert_allclose(
        model.fit(table.iloc[order], DATA.y[order]).predict(table), expected, atol=1e-8
    )


@pytest.mark.filterwarnings("error::UserWarning")
def test_rows_sorted_after_the_graph_was_built_warn():
    table = gpd.GeoDataFrame(DATA.X, geometry=gpd.points_from_xy(*DATA.points.T))
    model = ssb.SpatialLagINLA(weights=DATA.graph).fit(table, DATA.y)
    with pytest.warns(UserWarning, match="no closer on the map.*sorted or merged"):
        model.fit(table.sort_values("a").reset_index(drop=True), DATA.y)


def with_first(shape, crs=4326):
    """Points around the date line, and the graph that the first row's shape gets among them."""
    table = POINTS.set_geometry([shape, *POINTS.geometry[1:]], crs=4326).to_crs(crs)
    return ssb.SpatialLagINLA().fit(table, DATA.y).weights_.toarray()


def test_polygons_split_by_the_date_line():
    halves = shapely.MultiPolygon([shapely.box(179, 66, 180, 67), shapely.box(-180, 66, -178, 67)])
    for shape in (halves, shapely.box(179, 66, -178, 67)):
        np.testing.assert_array_equal(with_first(shape), with_first(shapely.Point(-179.5, 66.5)))
    larger = with_first(halves.geoms[1], 3857)
    np.testing.assert_array_equal(with_first(halves, 3857), larger)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_crs_in_grads():
    table = POINTS.set_geometry(gpd.points_from_xy(LON, LAT + 10), crs=4326)
    in_grads = table.set_geometry(gpd.points_from_xy(LON / 0.9, (LAT + 10) / 0.9, crs=4807))
    expected, model = (ssb.SpatialLagINLA().fit(t[:50], DATA.y[:50]) for t in (table, in_grads))
    np.testing.assert_allclose(model.predict(in_grads), expected.predict(table))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("names", [("lon", "lat"), ("INTPTLON", "INTPTLAT"), ("gpsLng", "gpsLat")])
def test_degrees_taken_for_a_plane(names):
    def fit(east, north, order=1):
        table = DATA.X.assign(**dict(zip(names, (east, north), strict=True)))
        ssb.SpatialLagINLA(coords=names[::order]).fit(table, DATA.y)

    for order in (1, -1):
        with pytest.warns(
            UserWarning, match=f"not the nearest.*{names[0]}', '{names[1]}.*haversine"
        ):
            fit(LON % 360 / 2, LAT + 5, order)
    with pytest.warns(UserWarning, match="edge.*haversine"):
        fit(LON, LAT - 67)
    fit(LON % 360, LAT - 67)  # at the equator the plane is right
    fit(1e3 * LON, 1e3 * LAT)  # these are not degrees


@pytest.mark.filterwarnings("error::UserWarning")
def test_places_that_repeat():
    model = ssb.SpatialLagINLA(coords=["east", "north"])
    places = DATA.located[["east", "north"]].to_numpy()
    model.fit(DATA.X.assign(east=places[:30, 0].repeat(2), north=places[:30, 1].repeat(2)), DATA.y)
    with pytest.warns(UserWarning, match="same place"):
        model.fit(DATA.X.assign(east=places[:6, 0].repeat(10), north=0), DATA.y)


@pytest.mark.filterwarnings("error::UserWarning")
def test_new_places_far_from_the_fitted_ones():
    model = ssb.SpatialErrorINLA(coords=["east", "north"]).fit(DATA.located[:50], DATA.y[:50])
    model.predict(DATA.located[50:])
    with pytest.warns(UserWarning, match="far from all the fitted ones .1 row, first: 59"):
        model.predict(DATA.located[50:].assign(east=[*DATA.points[50:59, 0], 5.0]))
