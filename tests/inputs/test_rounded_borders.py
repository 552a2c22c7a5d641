"""Polygons whose borders agree only up to rounding, and gaps that are real."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

import sklearn_spatial_bayes as ssb

from .grid import COLUMN, QUEEN, ROOK, ROW, N, X, Y

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SQUARE = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
HEXAGON = np.array([[np.sin(t), np.cos(t)] for t in np.arange(6) * np.pi / 3]) / np.sqrt(3)
_SHIFTED = COLUMN + ROW % 2 / 2
_DOWN = abs(ROW[:, None] - ROW)
SIX = (abs(_SHIFTED[:, None] - _SHIFTED) + _DOWN / 2 == 1) & (_DOWN < 2)
# The centres, the outline about each, and the right graphs.
TILINGS = {
    "squares": (np.c_[COLUMN, ROW], SQUARE, {"queen": QUEEN, "rook": ROOK}),
    "bricks": (np.c_[_SHIFTED, ROW], SQUARE, {"queen": SIX, "rook": SIX}),
    "hexagons": (np.c_[_SHIFTED, ROW * np.sqrt(0.75)], HEXAGON, {"queen": SIX, "rook": SIX}),
}
UTM = (512_345.6, 5_123_456.7)


def tiles(name, width=0.1, origin=(0, 0), angle=0.0, gap=0.0, saved=np.asarray):
    centres, outline, _ = TILINGS[name]
    turn = width * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return shapely.polygons(saved((origin + centres @ turn)[:, None] + (1 - gap) * outline @ turn))


def table(shapes):
    return gpd.GeoDataFrame(X[: len(shapes)], geometry=shapes)


def links(shapes, rule):
    model = ssb.SpatialLagXINLA(weights=rule, row_standardize=False)
    return model.fit(table(shapes), Y[: len(shapes)]).weights_.toarray()


PLACINGS = {
    "tenths": {},
    "rotated": {"angle": 0.4, "origin": (10, 45)},
    "far": {"angle": 1.0, "origin": UTM, "width": 3.3},
    "moved back": {"angle": 1.0, "origin": UTM, "width": 3.3, "saved": lambda xy: xy - UTM},
    "tiny": {"angle": 0.2, "width": 1e-9},
    "float32": {"angle": 0.4, "origin": (10, 45), "saved": np.float32},
    "float32 far": {"angle": 0.4, "origin": UTM, "width": 30, "saved": np.float32},
    "millimetres": {"angle": 0.4, "origin": UTM, "width": 20, "saved": lambda xy: xy.round(3)},
}


@pytest.mark.parametrize("placing", PLACINGS)
@pytest.mark.parametrize("name", TILINGS)
def test_tilings(name, placing):
    for rule, expected in TILINGS[name][2].items():
        np.testing.assert_array_equal(links(tiles(name, **PLACINGS[placing]), rule), expected)


@pytest.mark.parametrize("origin", [0, -0.7, 45])
def test_a_grid_computed_in_float32(origin):
    x, y = np.float32(origin) + np.float32(0.1) * np.float32([COLUMN, ROW])
    half = np.float32(0.05)
    shapes = shapely.box(x - half, y - half, x + half, y + half)
    np.testing.assert_array_equal(links(shapes, "queen"), QUEEN)
    np.testing.assert_array_equal(links(shapes, "rook"), ROOK)


@pytest.mark.parametrize(
    "placing",
    [
        {"gap": 1e-6, "angle": 0.3},
        {"gap": 1e-6, "origin": UTM, "width": 10},
        {"gap": 1e-3, "origin": (10, 45), "saved": np.float32},
        {"gap": 0.02, "origin": (500_000.5, 5_000_000.5), "width": 50, "saved": np.round},
        {"gap": 0.001 / 1.001, "width": 1.001, "saved": lambda xy: xy.round(3)},
    ],
    ids=["narrow", "far", "float32", "whole metres", "one decimal step"],
)
def test_real_gaps_stay(placing):
    shapes = tiles("squares", **placing)
    shapes[0] = shapely.convex_hull(shapely.union(shapes[0], shapely.centroid(shapes[1])))
    for rule in ("queen", "rook"):
        with pytest.warns(UserWarning, match=f"{N - 2} islands"):
            assert links(shapes, rule).sum() == 2


def test_detailed_borders_with_no_common_vertex():
    shapes = tiles("squares", angle=0.4, origin=UTM, width=100)[:30]
    shapes = shapely.segmentize(shapes, 100 / (90 + np.arange(30)))
    np.testing.assert_array_equal(links(shapes, "queen"), QUEEN[:30, :30])
    np.testing.assert_array_equal(links(shapes, "rook"), ROOK[:30, :30])
    assert not shapely.is_prepared(shapes).any()


def test_a_long_thin_overlap_is_an_edge():
    below = shapely.Polygon([(0, -1), (2, -1), (2, 0), (0, 0)])
    above = shapely.Polygon([(0.9, 1e-7), (1, -5e-9), (1.1, 1e-7), (1.1, 3), (-2, 3)])
    shapes = np.append([below, above], tiles("squares", origin=(9, 9))[:28])
    assert links(shapes, "rook")[0, 1] == 1


def test_thin_sectors_meet_at_the_centre_only():
    angles = np.arange(N)[:, None] * 2 * np.pi / N + [0, 2 * np.pi / N]
    rim = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    centres = 1e-15 * np.random.default_rng(0).normal(size=(N, 1, 2))
    ring = np.roll(np.eye(N), 1, axis=0)
    np.testing.assert_array_equal(
        links(shapely.polygons(np.hstack([centres, rim])), "rook"), ring + ring.T
    )


def test_voronoi_cells_of_a_grid_have_no_diagonal_edges():
    squares = tiles("squares", angle=0.4, origin=(10, 45))
    points = shapely.centroid(squares)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(points)))
    cells = cells[shapely.STRtree(cells).query(points, "within")[1]]
    inner = np.ix_(*[(np.minimum(ROW, COLUMN) > 0) & (np.maximum(ROW, COLUMN) < 14)] * 2)
    np.testing.assert_array_equal(links(cells, "rook")[inner], ROOK[inner])
    np.testing.assert_array_equal(links(cells, "queen")[inner], QUEEN[inner])


@pytest.mark.parametrize("saved", [np.asarray, np.float32])
@pytest.mark.parametrize(("name", "rule"), [("squares", "queen"), ("bricks", "rook")])
def test_new_polygons(name, rule, saved):
    fitted = np.arange(N) % 11 != 3
    old, new = (
        table(tiles(name, origin=(10, 45), angle=0.4, saved=s)) for s in (saved, np.asarray)
    )
    model = ssb.SpatialLagINLA(weights=rule).fit(old[fitted], Y[fitted])
    expected = ssb.SpatialLagINLA(weights=1.0 * TILINGS[name][2][rule]).fit(X[fitted], Y[fitted])
    np.testing.assert_allclose(model.predict(new[~fitted]), expected.predict(X[~fitted]))


def test_coordinates_too_coarse_for_the_polygons():
    with pytest.warns(UserWarning, match="coarse beside their size"):
        links(tiles("squares", angle=0.4, origin=UTM, width=5, saved=np.float32), "queen")
