"""Every form of a graph gives the same links, or the same message."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import CAR

from .grid import COLUMN, QUEEN, ROOK, ROW, N, X, Y

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The graph has .* island")

IDS = np.arange(N)
AS_TEXT = np.argsort((IDS + 1).astype(str))
SHUFFLED = np.random.default_rng(0).permutation(N)
APART = np.hypot(ROW[:, None] - ROW, COLUMN[:, None] - COLUMN)


@pytest.fixture
def write(tmp_path):
    """A graph in some form, region by region in ``order``."""

    def in_form(form, graph, ids=IDS, order=IDS, edit=list):
        links = [(ids[i], ids[j], graph[i, j]) for i in order for j in np.flatnonzero(graph[i])]
        if form == "edges":
            return pd.DataFrame(links, columns=["focal", "neighbor", "weight"])
        lines = [" ".join(map(str, link)) for link in links]
        if form == "gal":
            rows = [(ids[i], ids[graph[i] > 0].astype(str)) for i in order]
            lines = [f"{focal} {len(others)}\n{' '.join(others)}" for focal, others in rows]
        (path := tmp_path / f"map.{form}").write_text("\n".join(edit([f"0 {N} map id", *lines])))
        return path

    return in_form


def used(weights, table=X, **options):
    model = ssb.SpatialLagXINLA(weights=weights, row_standardize=False, **options)
    return model.fit(table, Y).weights_.toarray()


def without(region):
    return ROOK * np.outer(region != IDS, region != IDS)


def mixed(lines):
    return [lines[0], *np.random.default_rng(0).permutation(lines[1:])]


@pytest.mark.parametrize("order", [AS_TEXT, np.r_[:9, 80, 9:80, 81:N]], ids=["as text", "a stray"])
@pytest.mark.parametrize("form", ["gal", "gwt"])
def test_a_file_out_of_order_goes_by_its_numbers(write, form, order):
    path = write(form, ROOK, IDS + 1, order)
    with pytest.warns(UserWarning, match="taken in the order of their numbers"):
        np.testing.assert_array_equal(used(path, X.to_numpy()), ROOK)
    np.testing.assert_array_equal(used(path, X.set_axis(IDS + 1)), ROOK)


@pytest.mark.parametrize("form", ["gal", "gwt"])
def test_a_file_in_the_order_of_its_table(write, form):
    np.testing.assert_array_equal(used(write(form, ROOK, 500 + SHUFFLED), X.to_numpy()), ROOK)
    with pytest.warns(UserWarning, match="taken in the order of the file"):
        np.testing.assert_array_equal(used(write(form, ROOK, SHUFFLED), X.to_numpy()), ROOK)


def test_shuffled_lines(write):
    np.testing.assert_array_equal(used(write("gwt", ROOK, edit=mixed), X.to_numpy()), ROOK)
    with pytest.raises(ValueError, match="no order"):
        used(write("gwt", ROOK, IDS + 500, edit=mixed), X.to_numpy())


def test_a_bare_matrix_beside_a_shuffled_file(write):
    found, expected = (
        ssb.SpatialDurbinErrorINLA(weights=weights, error_weights=QUEEN).fit(X, Y).lambda_
        for weights in (write("gwt", ROOK, edit=mixed), ROOK)
    )
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("graph", [ROOK, without(40)], ids=["whole", "island"])
@pytest.mark.parametrize("form", ["gal", "gwt", "edges"])
def test_counting_from_another_start(write, form, graph):
    for in_graph, in_table in [(1, 0), (0, 1)]:
        with pytest.raises(ValueError, match="off by one"):
            used(write(form, graph, IDS + in_graph), X.set_axis(IDS + in_table))


@pytest.mark.parametrize("form", ["gwt", "edges"])
def test_an_island_at_the_end_hides_where_the_count_starts(write, form):
    weights = write(form, without(N - 1), IDS + 1)
    with pytest.warns(UserWarning, match="counts from 1"):
        used(weights)
    np.testing.assert_array_equal(used(weights, X.set_axis(IDS + 1)), without(N - 1))


def test_a_link_to_itself_names_an_island(write):
    path = write("gwt", without(0), edit=lambda lines: [*lines, "0 0 0"])
    np.testing.assert_array_equal(used(path), without(0))


@pytest.mark.parametrize("form", ["gal", "gwt", "edges", "matrix"])
def test_each_pair_once(write, form):
    weights = np.triu(ROOK) if form == "matrix" else write(form, np.triu(ROOK))
    with pytest.warns(UserWarning, match="one direction"):
        used(weights)


@pytest.mark.slow
def test_a_car_effect_needs_each_pair_only_once():
    edges = pd.DataFrame({"focal": range(14), "neighbor": range(1, 15)})
    found, expected = (
        ssb.SpatialEffectsINLA(effects=[CAR("row", graph)]).fit(X.assign(row=ROW), Y).effect("row")
        for graph in (edges, ROOK[:15, :15])
    )
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("ids", [IDS, IDS + 48001, np.char.add("r", IDS.astype(str))])
def test_no_header(write, ids):
    path = write("gwt", ROOK, ids, edit=lambda lines: lines[1:])
    np.testing.assert_array_equal(used(path, X.set_axis(ids)), ROOK)
    with pytest.raises(ValueError, match="header"):
        used(write("gal", ROOK, ids, edit=lambda lines: lines[1:]), X.set_axis(ids))


def test_the_third_column(write):
    near = (APART > 0) & (APART < 3.5)
    for values in (APART, 1 / near.sum(axis=1, keepdims=True)):
        np.testing.assert_array_equal(used(write("gwt", near * values)), near)
    for mark in ".,":
        path = write(
            "gwt", near / (APART + 1e-9), edit=lambda s, m=mark: [t.replace(".", m) for t in s]
        )
        with pytest.warns(UserWarning, match="third column.*read_gwt"):
            used(path)


def test_other_columns_of_an_edge_list(write):
    graph = ROOK * np.random.default_rng(0).uniform(1, 2, (N, N))
    edges = write("edges", graph)
    for form in (edges.assign(length=edges.weight**2), pl.from_pandas(edges), pa.table(edges)):
        np.testing.assert_array_equal(used(form), graph)
    with pytest.warns(UserWarning, match="'flow', which are not used"):
        used(edges.rename(columns={"weight": "flow"}))
    with pytest.warns(UserWarning, match="'weight', which are not used: its weights are 'w'"):
        used(edges.assign(w=1))
    plain = edges.drop(columns="weight").reset_index().assign(kind="border", year=2020)
    np.testing.assert_array_equal(used(plain), ROOK)


def test_neighbours_that_lost_their_zeros(write):
    ids = np.char.zfill(IDS.astype(str), 3)
    edges = write("edges", ROOK, ids).astype({"neighbor": int})
    with pytest.warns(UserWarning, match="not among its focal ids"):
        used(edges, X.set_axis(ids))
