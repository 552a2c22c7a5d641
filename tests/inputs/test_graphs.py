"""Every form of a graph, and every rule that matches rows to it."""

import pickle

import libpysal
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from libpysal.weights import WSP, W
from scipy import sparse

import sklearn_spatial_bayes as ssb

from ..comparison import assert_same_fit
from ..data import simulate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATA = simulate(40, k=6)
GRAPH, X, Y = DATA.graph, DATA.X, DATA.y
ORDER = np.random.default_rng(0).permutation(40)
NAMES = [f"tract_{k}" for k in ORDER]  # not in sorted order
CLEAN = ssb.SpatialDurbinINLA(weights=GRAPH).fit(X, Y)


def fit(weights, X=X, y=Y, **options):
    return ssb.SpatialDurbinINLA(weights=weights, **options).fit(X, y)


def as_w(ids, transform="O"):
    rows = GRAPH.tolil().rows
    weights = W(
        {ids[i]: [ids[j] for j in row] for i, row in enumerate(rows)},
        id_order=list(ids),
        silence_warnings=True,
    )
    weights.transform = transform
    return weights


def with_zeros():
    entries = GRAPH.tocoo()
    return sparse.coo_array(
        (np.r_[entries.data, 0], (np.r_[entries.row, 3], np.r_[entries.col, 3]))
    )


FORMS = {
    **{
        form: lambda form=form: GRAPH.asformat(form).copy()
        for form in ("csr", "csc", "coo", "lil", "dok", "bsr")
    },
    "matrix": lambda: sparse.csr_matrix(GRAPH, dtype=np.int8),
    "dense": lambda: GRAPH.toarray() > 0,
    "lists": lambda: GRAPH.toarray().tolist(),
    "frame": lambda: pd.DataFrame(GRAPH.toarray()),
    "zeros": with_zeros,
    "standardised": lambda: GRAPH / 6,
    "W": lambda: as_w(range(40)),
    "W standardised": lambda: as_w(range(40), "R"),
    "WSP": lambda: WSP(sparse.csr_matrix(GRAPH)),
    "Graph": lambda: Graph.from_sparse(GRAPH).transform("r"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_agree_and_are_left_alone(form):
    weights, table, y = FORMS[form](), X.copy(), Y.copy()
    state = (
        (lambda: weights.adjacency.to_dict()) if form == "Graph" else lambda: pickle.dumps(weights)
    )
    before = state()
    assert_same_fit(fit(weights, table, y), CLEAN)
    assert state() == before and table.equals(X) and np.array_equal(y, Y)


@pytest.mark.parametrize("kind", ["gal", "gwt"])
@pytest.mark.filterwarnings("ignore")
def test_files(kind, tmp_path):
    path = str(tmp_path / f"map.{kind}")
    file = libpysal.io.open(path, "w")
    file.write(as_w(range(101, 141)))
    file.close()
    model = fit(
        libpysal.io.open(path).read(),
        X.assign(id=range(101, 141)).iloc[ORDER],
        Y[ORDER],
        region="id",
    )
    assert_same_fit(model, CLEAN)


@pytest.mark.parametrize(
    "weights",
    [
        as_w(NAMES),
        Graph.from_sparse(GRAPH, NAMES),
        pd.DataFrame(GRAPH.toarray(), NAMES, NAMES).iloc[:, ::-1],
    ],
    ids=["W", "Graph", "frame"],
)
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_string_ids_and_shuffled_rows(weights, dtype):
    ids = pd.Index(NAMES, dtype=dtype)
    for table, region in ((X.set_axis(ids), None), (X.assign(id=ids), "id")):
        model = fit(weights, table.iloc[ORDER], Y[ORDER], region=region)
        assert_same_fit(model, CLEAN)
        np.testing.assert_allclose(model.predict(table[::-3]), CLEAN.predict(X)[::-3], atol=1e-7)


@pytest.mark.parametrize("dtype", [float, "Int64", np.uint8, "float32"])
def test_whole_numbers_match_integer_ids(dtype):
    table = X.assign(id=pd.Series(range(40)).astype(dtype)).iloc[ORDER]
    assert_same_fit(fit(GRAPH, table, Y[ORDER], region="id"), CLEAN)
    assert_same_fit(fit(GRAPH, table.to_numpy(float), Y[ORDER], region=2), CLEAN)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1, 41),
        pd.Index(NAMES),
        pd.MultiIndex.from_product([list("ab"), range(20)]),
        pd.date_range("2020", periods=40),
    ],
    ids=["from 1", "names", "MultiIndex", "dates"],
)
def test_other_labels_match_a_bare_matrix_by_position_and_for_good(index):
    model = fit(GRAPH, X.set_axis(index))
    assert_same_fit(model, CLEAN)
    np.testing.assert_allclose(
        model.predict(X.set_axis(index).iloc[ORDER[:9]]), CLEAN.predict(X)[ORDER[:9]]
    )


def test_absent_regions_are_cut_before_standardising():
    kept = np.arange(40) % 8 > 0
    assert_same_fit(
        fit(GRAPH / 6, X[kept], Y[kept]), fit(GRAPH[kept][:, kept], X[kept].to_numpy(), Y[kept])
    )


def test_error_weights_are_matched_by_id():
    other = simulate(40, seed=9).graph
    shuffled = Graph.from_sparse(other[ORDER][:, ORDER], np.array(NAMES)[ORDER].tolist())
    model = ssb.SpatialDurbinErrorINLA(weights=as_w(NAMES), error_weights=shuffled).fit(
        X.set_axis(NAMES), Y
    )
    assert_same_fit(model, ssb.SpatialDurbinErrorINLA(weights=GRAPH, error_weights=other).fit(X, Y))


def test_car_is_the_same_on_a_standardised_graph():
    binary = 1.0 * (GRAPH + GRAPH.T > 0)
    fits = [
        ssb.SpatialCARINLA(weights=w).fit(X, Y)
        for w in (GRAPH, binary / binary.sum(axis=1)[:, None])
    ]
    assert_same_fit(*fits)


def changed(value):
    graph = GRAPH.copy()
    graph.data[7] = value
    return graph


@pytest.mark.parametrize(
    ("weights", "table", "options", "message"),
    [
        (None, X, {}, "coords=.*weights="),
        (GRAPH, X[:30].to_numpy(), {}, "30 rows and no ids, but weights has 40"),
        (GRAPH, X.iloc[ORDER], {}, "ambiguous"),
        (GRAPH, X.assign(id=range(1, 41)), {"region": "id"}, "1 id.* that weights lacks: 40"),
        (GRAPH, X.assign(id=np.arange(40) // 2), {"region": "id"}, "duplicate ids: 0, 1"),
        (GRAPH, X.set_axis([0, *range(39)]), {}, "duplicate ids: 0"),
        (GRAPH, X.assign(id=[np.nan, *range(39)]), {"region": "id"}, "NaN in column 'id'"),
        (as_w(NAMES), X, {}, "index of X has 40 id.*region="),
        (
            as_w([f"0{k}" for k in range(1001, 1041)]),
            X.set_axis(range(1001, 1041)),
            {},
            "1001 looks like its '01001'",
        ),
        (changed(-1), X, {}, "1 negative weight.*rows of 1"),
        (changed(np.nan), X, {}, "NaN or infinite"),
        (GRAPH[:30], X, {}, "square"),
        ("bishop", X, {}, "'queen' or 'rook'.*libpysal Graph"),
    ],
)
def test_errors(weights, table, options, message):
    with pytest.raises(ValueError, match=message):
        fit(weights, table, Y[: len(table)], **options)


def test_errors_at_predict():
    with pytest.raises(ValueError, match="lacks: 77"):
        CLEAN.predict(X[:1].set_axis([77]))
    with pytest.raises(ValueError, match="duplicate ids with different covariates"):
        CLEAN.predict(X[:2].set_axis([5, 5]))
    np.testing.assert_allclose(CLEAN.predict(X.loc[[5, 2, 5]]), CLEAN.predict(X)[[5, 2, 5]])


def test_reset_index_warns():
    with pytest.warns(UserWarning, match="reset_index.*region="):
        fit(GRAPH, X[5:].reset_index(drop=True), Y[5:])
    with pytest.warns(UserWarning, match="reset_index.*region="):
        CLEAN.predict(X[30:].reset_index(drop=True))
    assert len(CLEAN.predict(X.head())) == 5


def test_self_loops_and_duplicates_warn():
    with pytest.warns(UserWarning, match="40 region.*own neighbour"):
        assert_same_fit(fit(GRAPH + sparse.eye_array(40)), CLEAN)
    halves = GRAPH.tocoo() / 2
    with pytest.warns(UserWarning, match="240 duplicate entries"):
        twice = sparse.coo_array((np.tile(halves.data, 2), np.tile(halves.coords, 2)))
        assert_same_fit(fit(twice), CLEAN)


def test_islands_warn_once():
    graph = GRAPH.toarray()
    graph[[3, 9]] = graph[:, [3, 9]] = 0
    with pytest.warns(UserWarning, match="2 islands") as caught:
        model = fit(graph)
    assert len(caught) == 1
    assert (model.impacts(per_region=True).loc[[3, 9], "indirect"].abs() < 1e-10).all(axis=None)


def test_a_frame_of_weights_keeps_its_integer_labels():
    frame = pd.DataFrame(GRAPH.toarray())
    for weights in (frame.iloc[::-1, ::-1], frame.iloc[:, ORDER]):
        assert_same_fit(fit(weights), CLEAN)


def test_row_numbers_against_text_ids_from_1_warn():
    with pytest.warns(UserWarning, match="unnamed integer index.*region="):
        fit(as_w([str(k) for k in range(1, 41)]), X[1:], Y[1:])
