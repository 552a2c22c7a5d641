"""Edge lists, GAL and GWT files, and libpysal's adjacency tables."""

import pickle

import libpysal
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import CAR

from ..comparison import assert_same_fit
from .grid import ROOK, ROW, SQUARES, N, X, Y

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

Lag = ssb.SpatialLagINLA
CLEAN = Lag(weights=ROOK).fit(X, Y)
EDGES = pd.DataFrame(np.argwhere(ROOK), columns=["focal", "neighbor"])
IDS = np.array([f"{k:04}" for k in range(N, 0, -1)], dtype=object)
ISLAND = ROOK * (np.arange(N) != 7) * (np.arange(N) != 7)[:, None]


def gal(graph):
    entries = (
        f"{i} {int(row.sum())}\n{' '.join(IDS[row > 0])}\n"
        for i, row in zip(IDS, graph, strict=True)
    )
    return f"0 {N} squares ID\n" + "".join(entries)


def gwt(graph):
    return f"0 {N} squares ID\n" + "".join(
        f"{IDS[i]} {IDS[j]} {i % 3}.0\n" for i, j in np.argwhere(graph)
    )


@pytest.mark.parametrize(
    "edges",
    [
        EDGES.sample(frac=1, random_state=0),
        pd.concat([EDGES, EDGES[:9]]),
        EDGES.astype({"focal": float}),
        EDGES.astype({"neighbor": str}),
        EDGES.astype("category"),
        EDGES.set_axis(["Focal", "neighbour "], axis=1),
        EDGES.assign(weight=2).set_index(["focal", "neighbor"])["weight"],
    ],
    ids=["shuffled", "repeats", "floats", "text", "categories", "headers", "adjacency"],
)
def test_edge_lists(edges):
    before = edges.copy()
    for table in (X, X.to_numpy()):
        assert_same_fit(Lag(weights=edges).fit(table, Y), CLEAN)
    assert edges.equals(before) and " links>" in repr(Lag(weights=edges))


def test_weights_of_an_edge_list():
    graph = ROOK * np.random.default_rng(0).uniform(1, 2, (N, N))
    edges = EDGES.map(IDS.__getitem__).assign(weight=graph[ROOK > 0])
    model = Lag(weights=edges, region="id").fit(X.assign(id=IDS), Y)
    assert_same_fit(model, Lag(weights=graph).fit(X, Y))


def test_a_region_in_no_link_is_an_island(tmp_path):
    edges = pd.DataFrame(IDS[np.argwhere(ISLAND)], columns=["focal", "neighbor"])
    with pytest.warns(UserWarning, match="1 island"):
        expected = Lag(weights=ISLAND).fit(X, Y)
    (tmp_path / "w.gwt").write_text(gwt(ISLAND))
    (tmp_path / "w.gal").write_text(gal(ISLAND).replace("\n\n", "\n"))
    table, kept = X.set_axis(IDS), np.arange(N) != 7
    for weights in (edges, tmp_path / "w.gwt", tmp_path / "w.gal"):
        with pytest.warns(UserWarning, match="1 island"):
            assert_same_fit(Lag(weights=weights).fit(table, Y), expected)
    with pytest.warns(UserWarning, match="in no link.*'0218'"):
        predicted = Lag(weights=edges).fit(table[kept], Y[kept]).predict(table)
    np.testing.assert_allclose(predicted, Lag(weights=ISLAND).fit(X[kept], Y[kept]).predict(X))


@pytest.mark.parametrize(
    ("edges", "table", "message"),
    [
        (EDGES + 1, X, "off by one"),
        (EDGES + 1000, X, "225 id.* that weights lacks"),
        (EDGES + 1000, X.to_numpy(), "no order"),
        (EDGES.where(EDGES > 0), X, "4 link.*missing"),
        (EDGES.assign(weight="1,5"), X, "must hold numbers"),
        (EDGES.assign(weight=-1), X, "negative"),
        (EDGES[:0], X, "no rows"),
        (EDGES.set_axis(["from", "to"], axis=1), X, "columns focal and neighbor"),
    ],
)
def test_errors_of_edge_lists(edges, table, message):
    with pytest.raises(ValueError, match=message):
        Lag(weights=edges).fit(table, Y)


@pytest.mark.parametrize("write", [gal, gwt])
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", " \r\n\r\n")]
)
def test_files(write, encoding, newline, tmp_path):
    path = tmp_path / f"squares.{write.__name__.upper()}"
    path.write_bytes(write(ROOK).replace("\n", newline).encode(encoding))
    model = clone(Lag(weights=str(path))).fit(X.set_axis(IDS)[::-1], Y[::-1])
    assert_same_fit(model, CLEAN)
    assert "squares" in repr(model)
    path.unlink()
    predicted = pickle.loads(pickle.dumps(model)).predict(X.set_axis(IDS))
    np.testing.assert_allclose(predicted, CLEAN.predict(X), atol=1e-7)


@pytest.mark.parametrize("name", ["sids2.gal", "columbus.gal", "baltim_k4.gwt"])
def test_files_agree_with_libpysal(name):
    path = libpysal.examples.get_path(name)
    graph = getattr(libpysal.graph, f"read_{name[-3:]}")(path).transform("b")
    table, y = X[: graph.n].set_axis(graph.unique_ids), Y[: graph.n]
    assert_same_fit(Lag(weights=path).fit(table, y), Lag(weights=graph).fit(table, y))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("w.gal", b"", "line 1.*header"),
        ("w.gal", b"3\n1 1\n2\n2 1\n1\n", "counts 3 regions, but it describes 2"),
        ("w.gal", b"2\n1 1\n2\n2 2\n1\n", "line 4 gives '2' 2 neighbour"),
        ("w.gal", b"2\n1 1\n2\n2 1\n5\n", "'5' have no entry"),
        ("w.gwt", b"2\n1;2;1\n", "line 2.*two ids and a distance"),
        ("w.gwt", b"2\n\xe9 a 1\n", "not UTF-8"),
        ("w.csv", b"", ".gal or .gwt"),
    ],
)
def test_errors_of_files(name, content, message, tmp_path):
    with pytest.raises((FileNotFoundError, ValueError), match=r"no file at|must be"):
        Lag(weights=tmp_path / name).fit(X, Y)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        Lag(weights=tmp_path / name).fit(X, Y)


def test_a_graph_is_read_from_its_adjacency(tmp_path):
    """After read_parquet, Graph.sparse is in another order than the ids."""
    ids = [f"r{k}" for k in range(N)]
    libpysal.graph.Graph.build_contiguity(SQUARES.set_axis(ids)).to_parquet(tmp_path / "w")
    graph = libpysal.graph.read_parquet(tmp_path / "w")
    assert_same_fit(Lag(weights=graph).fit(X.set_axis(ids), Y), CLEAN)


@pytest.mark.parametrize("value", [np.inf, np.nan])
def test_any_diagonal_is_dropped(value):
    with pytest.warns(UserWarning, match="own neighbour"):
        assert_same_fit(Lag(weights=ROOK + np.diag(np.full(N, value))).fit(X, Y), CLEAN)


@pytest.mark.slow
def test_graph_of_a_car_effect(tmp_path):
    (path := tmp_path / "bands.gal").write_text("3\n0 1\n1\n1 2\n0 2\n2 1\n1\n")
    edges = pd.DataFrame({"focal": [0, 1, 1, 2], "neighbor": [1, 0, 2, 1]})
    expected, *others = (
        ssb.SpatialLagXINLA(weights=ROOK, effects=[CAR("band", w)]).fit(X.assign(band=ROW // 5), Y)
        for w in (np.eye(3, k=1), path, edges)
    )
    for model in others:
        pd.testing.assert_frame_equal(model.effect("band"), expected.effect("band"))
