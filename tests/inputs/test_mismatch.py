"""Complete matches of rows to a graph that the data speak against, and their honest twins."""

import warnings

import libpysal
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import sklearn_spatial_bayes as ssb

from ..comparison import assert_same_fit
from ..data import simulate
from .grid import COLUMN, ROOK, ROW, SHOCK, SQUARES, N, X, Y

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

Lag = ssb.SpatialLagINLA
CLEAN = Lag(weights=ROOK).fit(X, Y)
ORDERS = {
    "shuffled": np.random.default_rng(0).permutation(N),
    "by a covariate": np.argsort(X.a.to_numpy()),
    "by y": np.argsort(Y),
    "by group": np.argsort(COLUMN // 4, kind="stable"),
}
TABLES = {"values": X, "geometry": SQUARES}


def numbered(graph):
    """A graph whose ids are row numbers."""
    return libpysal.graph.Graph.from_sparse(sparse.csr_array(graph))


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("order", ORDERS)
def test_a_graph_built_after_sorting(order, table):
    rows, table = ORDERS[order], TABLES[table]
    model = Lag(weights=numbered(ROOK[rows][:, rows]))
    with pytest.warns(UserWarning, match="by position.*reset_index"):
        model.fit(table.iloc[rows], Y[rows])
    model.fit(table.iloc[rows].reset_index(drop=True), Y[rows])
    assert_same_fit(model, CLEAN)


@pytest.mark.parametrize("y", [Y, SHOCK], ids=["dependent", "independent"])
@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("order", ORDERS)
def test_rows_sorted_after_the_graph_was_built_are_quiet(order, table, y):
    rows = np.argsort(y) if order == "by y" else ORDERS[order]
    model = Lag(weights=numbered(ROOK)).fit(TABLES[table].iloc[rows], y[rows])
    assert_same_fit(model, Lag(weights=ROOK).fit(X, y))


@pytest.mark.parametrize("table", TABLES)
def test_other_ways_to_give_the_ids(table):
    rows, table = ORDERS["shuffled"], TABLES[table]
    graph, y = numbered(ROOK[rows][:, rows]), np.where(rows % 9, Y[rows], np.nan)
    with pytest.warns(UserWarning, match="by position, not by region="):
        Lag(weights=graph, region="id").fit(table.assign(id=range(N)).iloc[rows], y)
    with pytest.warns(UserWarning, match="error_weights fits X better"):
        ssb.SpatialErrorINLA(weights=numbered(ROOK), error_weights=graph).fit(table.iloc[rows], y)
    with pytest.warns(UserWarning, match="sorted order of the index.*sort_index"):
        Lag(weights=ROOK).fit(table.set_axis(range(1001, 1001 + N)).iloc[rows], y)


@pytest.mark.parametrize("by", ["a", "east"])
def test_the_geometry_is_checked_under_region(by):
    data = simulate(300)
    table = data.located.sort_values(by).assign(id=range(300))
    if by == "east":  # the graph's order was from west to east too, but only roughly
        rows = np.argsort(data.points[:, 0] + 0.1 * data.rng.normal(size=300))
        data.graph = data.graph[rows][:, rows]
    with pytest.warns(UserWarning, match="no closer on the map"):
        Lag(weights=data.graph, region="id", coords=["east", "north"]).fit(table, data.y)


def test_region_names_an_index_level():
    rows = ORDERS["shuffled"]
    table = X.assign(band=ROW, id=range(N)).set_index(["band", "id"]).iloc[rows]
    model = Lag(weights=ROOK, region="id").fit(table, Y[rows])
    assert_same_fit(model, CLEAN)
    np.testing.assert_allclose(model.predict(table.droplevel(0)), CLEAN.predict(X)[rows])
    with pytest.raises(ValueError, match="index level 'id', which X lacks"):
        model.predict(X)
    with pytest.raises(ValueError, match="Index level 'band' of X has duplicate"):
        Lag(weights=ROOK, region="band").fit(table, Y[rows])


DATA = simulate(150, k=8)
DISTANCES = cdist(DATA.points, DATA.points)
OTHERS, NEAR = 1 - np.eye(150), DATA.graph.toarray()


def fit_weights(weights, located):
    coords = ["east", "north"] if located else None
    Lag(weights=weights, coords=coords).fit(DATA.located if located else DATA.X, DATA.y)


@pytest.mark.parametrize("located", [True, False])
@pytest.mark.parametrize("links", [OTHERS, NEAR, DISTANCES < 0.2], ids=["all", "nearest", "band"])
def test_distances_given_as_weights(links, located):
    # Weights that favour the farthest rows also push rho to its bound.
    warnings.filterwarnings("ignore", "The posterior of rho is piled")
    with pytest.warns(UserWarning, match="behave as distances"):
        fit_weights(pd.DataFrame(DISTANCES * links), located)


@pytest.mark.parametrize("located", [True, False])
@pytest.mark.parametrize("links", [OTHERS, NEAR], ids=["all", "nearest"])
def test_weights_that_fall_with_distance_are_quiet(links, located):
    for weights in (
        1 / (DISTANCES + np.eye(150)),
        np.exp(-5 * DISTANCES),
        1 - DISTANCES / 1.5,
        np.random.default_rng(0).random((150, 150)),
    ):
        fit_weights(weights * links, located)
