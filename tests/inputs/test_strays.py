"""Far values and codes for missing ones are named; skewed data are not."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._inputs.points.stray_checks import _suspects
from sklearn_spatial_bayes.effects import RandomWalk

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RNG = np.random.default_rng(5)
TABLE = pd.DataFrame(
    {"u": RNG.uniform(-5, 25, 200), "v": RNG.uniform(40, 60, 200), "age": RNG.uniform(18, 65, 200)}
)
Y = RNG.normal(size=200)


def spoilt(count, **values):
    table = TABLE.copy()
    table.loc[7 : 6 + count, list(values)] = list(values.values())
    return table


@pytest.mark.parametrize(
    ("table", "metric", "message"),
    [
        (spoilt(1, u=0, v=0), "euclidean", r"\(0, 0\) \(1 row, first: 7"),
        (spoilt(50, u=0, v=0), "haversine", r"\(0, 0\) \(50 rows, first: 7"),
        (spoilt(30, v=-9999), "euclidean", r"-9999\) \(30 rows"),
        (spoilt(3, u=512_000, v=4_100_000), "euclidean", r"\(512000, 4100000\) \(3 rows"),
    ],
)
def test_stray_places(table, metric, message):
    with pytest.raises(UserWarning, match=r"coords=\['u', 'v'\] has stray.*" + message):
        ssb.SpatialFieldINLA(coords=["u", "v"], metric=metric).fit(table, Y)


def test_a_stray_geometry():
    table = spoilt(2, u=0, v=0)
    X = gpd.GeoDataFrame(table[["age"]], geometry=gpd.points_from_xy(table.u, table.v), crs=4326)
    with pytest.raises(UserWarning, match=r"The geometry has stray.*2 rows"):
        ssb.SpatialFieldINLA().fit(X, Y)


@pytest.mark.parametrize(("count", "value"), [(1, 99), (60, -999.9), (4, 12345)])
def test_stray_values(count, value):
    with pytest.raises(UserWarning, match=rf"'age' has stray.* {value} \({count} row"):
        ssb.SpatialFieldINLA(coords=["u", "v"], smooth=True).fit(spoilt(count, age=value), Y)


@pytest.mark.parametrize(
    "points",
    [
        np.indices((100, 100)).reshape(2, -1).T,
        np.arange(100)[:, None],
        RNG.lognormal(0, 1.5, (5000, 1)),
        np.r_[np.zeros(980), RNG.integers(1950, 2020, 20)][:, None],
        np.r_[np.zeros(500), RNG.integers(1950, 2020, 500)][:, None],
        RNG.random((300, 2)) + 1000 * (np.arange(300) % 3)[:, None],
        np.array([[0, 0], [5, 5], [5, 6]]),
    ],
)
def test_ordinary_data_have_none(points):
    assert not _suspects(1.0 * points).any()


def test_strays_among_nearest_neighbours():
    with pytest.raises(UserWarning, match=r"stray places.*\(0, 0\) \(2 rows"):
        ssb.SpatialLagINLA(coords=["u", "v"]).fit(spoilt(2, u=0, v=0), Y)


def test_strays_under_a_random_walk():
    with pytest.raises(UserWarning, match=r"'age' has stray.*-9999 \(3 rows"):
        ssb.SpatialEffectsINLA(effects=[RandomWalk("age")]).fit(spoilt(3, age=-9999), Y)
