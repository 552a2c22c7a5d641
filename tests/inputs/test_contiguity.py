"""Graphs that are built from the polygons in X."""

import pickle
import subprocess
import sys

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import CAR

from ..comparison import assert_same_fit
from .grid import COLUMN, QUEEN, ROOK, ROW, SQUARES, N, X, Y

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

Lag = ssb.SpatialLagINLA
GRAPHS = {"queen": QUEEN, "rook": ROOK}
KEPT = (np.arange(N) % 11 != 3) & ((ROW < 12) | (COLUMN < 12))


def links(shapes, rule, crs=None):
    table = gpd.GeoDataFrame(X[: len(shapes)], geometry=list(shapes), crs=crs)
    return Lag(weights=rule, row_standardize=False).fit(table, Y[: len(shapes)]).weights_.toarray()


@pytest.mark.parametrize("rule", GRAPHS)
def test_any_order_and_any_index(rule):
    order = np.argsort(X.a.to_numpy())
    model = Lag(weights=rule).fit(SQUARES.iloc[order].set_axis(np.arange(N) // 2), Y[order])
    expected = Lag(weights=GRAPHS[rule]).fit(X, Y)
    assert_same_fit(model, expected)
    np.testing.assert_allclose(model.predict(SQUARES), expected.predict(X), atol=1e-7)
    graph = GRAPHS[rule][order][:, order]
    np.testing.assert_allclose(model.weights_.toarray(), graph / graph.sum(axis=1)[:, None])


@pytest.mark.parametrize("rule", GRAPHS)
@pytest.mark.parametrize("name", ["columbus", "virginia", "us48"])
def test_real_maps_agree_with_libpysal(name, rule):
    shapes = gpd.read_file(libpysal.examples.get_path(f"{name}.shp")).geometry
    expected = libpysal.graph.Graph.build_contiguity(shapes, rook=rule == "rook")
    np.testing.assert_array_equal(links(shapes, rule), expected.sparse.toarray())


def test_borders_without_common_vertices():
    shift = ROW % 2 / 2
    bricks = shapely.box(COLUMN + shift, ROW, COLUMN + shift + 1, ROW + 1)
    apart = abs((COLUMN + shift)[:, None] - COLUMN - shift) + abs(ROW[:, None] - ROW) / 2
    expected = (apart == 1) & (abs(ROW[:, None] - ROW) < 2)
    np.testing.assert_array_equal(links(bricks, "rook"), expected)


def test_a_ring_that_crosses_itself():
    shapes = list(SQUARES.geometry)
    shapes[20] = shapely.Polygon([(5, 1), (6, 2), (6, 1), (5, 2)])
    assert list(np.flatnonzero(links(shapes, "rook")[20])) == [19, 21]


@pytest.mark.parametrize("rule", GRAPHS)
def test_neighbours_across_the_date_line(rule):
    west = (COLUMN + 173 + 180) % 360 - 180
    shapes = shapely.box(west, ROW, west + 1, ROW + 1)
    np.testing.assert_array_equal(links(shapes, rule, 4326), GRAPHS[rule])


@pytest.mark.parametrize(
    ("weights", "errors"),
    [("queen", None), ("queen", "rook"), ("rook", QUEEN), (QUEEN, "rook")],
    ids=["one rule", "two rules", "rule and graph", "graph and rule"],
)
def test_new_polygons_join_as_regions_of_a_given_graph_do(weights, errors):
    def fit(weights, errors):
        model = ssb.SpatialDurbinErrorINLA(weights=weights, error_weights=errors)
        return model.fit(SQUARES[KEPT], Y[KEPT])

    model = pickle.loads(pickle.dumps(fit(weights, errors)))
    expected = fit(*(GRAPHS[g] if isinstance(g, str) else g for g in (weights, errors)))
    changed = SQUARES.assign(a=X.a + 1)
    for table in (SQUARES[~KEPT][::-1], changed[:99:-1], SQUARES.loc[[3, 3, 4]]):
        np.testing.assert_allclose(
            model.predict(table, return_std=True), expected.predict(table, return_std=True)
        )


def test_error_weights_alone():
    model = ssb.SpatialErrorINLA(error_weights="rook").fit(SQUARES, Y)
    assert_same_fit(model, ssb.SpatialErrorINLA(weights=ROOK).fit(X, Y))


def test_another_crs_or_a_redrawn_polygon_is_the_same_region():
    areas = SQUARES.set_geometry(SQUARES.affine_transform([900, 0, 0, 900, 4e5, 3e5]), crs=27700)
    model = Lag(weights="rook").fit(areas[KEPT], Y[KEPT])
    expected = model.predict(areas)
    np.testing.assert_allclose(model.predict(areas.to_crs(4326).set_axis(-X.index)), expected)
    redrawn = areas.set_geometry(areas.buffer(40))[KEPT]
    np.testing.assert_allclose(model.predict(redrawn), model.predict(areas[KEPT]))


def test_new_polygons_that_do_not_fit_warn():
    model = Lag(weights="queen").fit(SQUARES, Y)
    with pytest.warns(UserWarning, match="islands"):
        model.predict(SQUARES[:1].set_geometry([shapely.box(40, 40, 41, 41)]))
    with pytest.warns(UserWarning, match="on top of fitted"):
        model.predict(SQUARES[:1].set_geometry([shapely.box(4, 4, 6.5, 6.5)]))


def test_pipelines_searches_and_folds():
    folds = PredefinedSplit(np.arange(N) % 4)
    pipelines = [
        ssb.make_spatial_pipeline(StandardScaler(), Lag(weights=w)) for w in ("queen", QUEEN)
    ]
    np.testing.assert_allclose(*(cross_val_predict(p, SQUARES, Y, cv=folds) for p in pipelines))
    search = ssb.GridSearchIC(Lag(), {"weights": ["queen", "rook"]}).fit(SQUARES, Y)
    assert repr(clone(search.best_estimator_)) == "SpatialLagINLA(weights='rook')"
    selector = ssb.FeatureSelectorIC(Lag(weights="rook"), criterion="waic").fit(SQUARES, Y)
    assert selector.get_support().all()


def test_a_stored_model_needs_no_libpysal():
    stored = pickle.dumps(Lag(weights="queen").fit(SQUARES, Y))
    code = (
        "import pickle, sys; sys.modules.update(libpysal=None, geopandas=None, shapely=None);"
        "assert pickle.load(sys.stdin.buffer).weights_.nnz"
    )
    subprocess.run([sys.executable, "-c", code], input=stored, check=True)


def test_weights_are_a_copy_of_those_in_use():
    with pytest.raises(NotFittedError):
        Lag().weights_  # noqa: B018
    model = Lag(weights=ROOK, row_standardize=False).fit(X, Y)
    model.weights_.data[:] = 0
    np.testing.assert_array_equal(model.weights_.toarray(), ROOK)
    car = ssb.SpatialCARINLA(weights=np.triu(ROOK) + np.eye(N, k=-1) * ROOK).fit(X, Y)
    np.testing.assert_array_equal(car.weights_.toarray(), ROOK)


@pytest.mark.slow
def test_groups_touch_where_their_polygons_do():
    table = SQUARES.assign(band=pd.Series(4 - ROW // 3))
    fits = [
        ssb.SpatialLagXINLA(weights="rook", effects=[CAR("band", graph)]).fit(table, Y)
        for graph in ("queen", np.eye(5, k=1))
    ]
    assert_same_fit(*fits)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (X, "no geometry.*GeoDataFrame"),
        (SQUARES.set_geometry(SQUARES.centroid), "needs polygons.*Point"),
        (SQUARES.set_geometry([None, *SQUARES.geometry[1:]]), "missing geometries .1 row"),
        (SQUARES.iloc[np.arange(N) // 3], "same place"),
    ],
)
def test_errors(table, message):
    with pytest.raises(ValueError, match=message):
        Lag(weights="queen").fit(table, Y)
