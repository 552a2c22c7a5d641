"""Other libraries' objects come back exactly from pickles that name none of those libraries."""

import pickle
import subprocess
import sys
from collections import OrderedDict
from dataclasses import dataclass

import geopandas
import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

from sklearn_spatial_bayes._storage.portable import TAG, portable, revived

from . import cases

CASES = cases.everything()


@dataclass
class Box:
    content: object


def unboxed(value):
    return ("box", {"content": value.content}) if type(value) is Box else None


def boxed(kind, parts):
    return {"box": Box}[kind](**parts)


def stored(value):
    data = pickle.dumps(portable(value, unboxed), protocol=5)
    assert not [name for name in (b"pandas", b"scipy", b"pyarrow", b"pytz") if name in data]
    return revived(pickle.loads(data), boxed)


def assert_same(actual, expected):
    assert type(actual).__name__ == type(expected).__name__
    if isinstance(expected, pd.Index):
        pd.testing.assert_index_equal(actual, expected, exact=True)
        assert getattr(actual, "freq", None) == getattr(expected, "freq", None)
    elif isinstance(expected, pd.Series | pd.DataFrame):
        pd.testing.assert_frame_equal(
            pd.DataFrame(actual), pd.DataFrame(expected), check_exact=True, check_index_type=True
        )
        assert actual.attrs == expected.attrs
    elif sparse.issparse(expected):
        np.testing.assert_array_equal(actual.toarray(), expected.toarray(), strict=True)
    else:
        np.testing.assert_array_equal(cases.answers(actual), cases.answers(expected))


@pytest.mark.parametrize("name", CASES)
def test_round_trip(name):
    assert_same(stored(CASES[name]), CASES[name])


def test_file_from_the_lowest_versions():
    plain, expected = pickle.loads(cases.LOWEST.read_bytes())
    for name, value in revived(plain).items():
        if name in expected:
            np.testing.assert_allclose(cases.answers(value), expected[name], 1e-12, err_msg=name)
        else:
            assert_same(value, CASES[name])


WITHOUT_PYARROW = """
import pickle, sys
class Blocker:
    def find_spec(self, name, *args):
        if name == "pyarrow":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Blocker())
from sklearn_spatial_bayes._storage.portable import portable, revived
sys.stdout.buffer.write(pickle.dumps(portable(revived(pickle.load(sys.stdin.buffer)))))
"""


@pytest.mark.slow
def test_opens_without_pyarrow():
    values = CASES | {"inferred": pd.Index(["a", None, "b"])}
    data = pickle.dumps(portable(values))
    run = subprocess.run([sys.executable, "-c", WITHOUT_PYARROW], input=data, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
    opened = revived(pickle.loads(run.stdout))
    for name in [*cases.indexes().keys() - {"multi"}, "inferred"]:
        assert list(opened[name].isna()) == list(values[name].isna())
        assert list(opened[name].dropna()) == list(values[name].dropna())
    assert opened["arrow int"].dtype == np.int32
    assert opened["arrow gaps"].dtype == "Int64"
    assert opened["string arrow"].dtype.storage == "python"


@settings(max_examples=100)
@given(st.data())
def test_any_selection_from_a_frame(data):
    frame = CASES["every dtype"].set_axis(data.draw(st.sampled_from([*cases.indexes().values()])))
    rows, columns = (data.draw(st.lists(st.integers(0, n - 1), max_size=5)) for n in frame.shape)
    assert_same(stored(frame.iloc[rows, columns]), frame.iloc[rows, columns])


KEYS = st.sampled_from([TAG, "parts", "kind", 1, None, (1, "a"), pd.Timestamp("2020"), pd.NaT])
NESTED = st.recursive(
    KEYS | st.floats() | st.text(max_size=3) | st.just("index.range"),
    lambda inner: st.one_of(
        st.lists(inner), st.tuples(inner, inner), st.dictionaries(KEYS, inner), inner.map(Box)
    ),
    max_leaves=12,
)


@settings(max_examples=200)
@given(NESTED)
def test_any_nested_value(value):
    assert repr(stored(value)) == repr(value)
    assert repr(revived(stored(portable(value)))) == repr(value)


@settings(max_examples=50)
@given(st.sampled_from([*cases.matrices()]), st.integers(1, 6), st.integers(0, 99))
def test_any_sparse_matrix(name, rows, seed):
    dense = np.random.default_rng(seed).poisson(0.4, (rows, 3))
    matrix = getattr(sparse, name)(dense.astype([bool, np.int8, float][seed % 3]))
    assert_same(stored(matrix), matrix)


def test_every_classic_family_without_shapes():
    for family in vars(stats).values():
        if isinstance(family, stats.rv_continuous) and not family.shapes:
            assert_same(stored(family(0.1, scale=2)), family(0.1, scale=2))


def test_logistic():
    """SciPy 1.15 does not have it, and says so."""
    plain = {TAG: "prior.named", "parts": {"name": "Logistic", "args": (), "kwds": {}}}
    if hasattr(stats, "Logistic"):
        assert portable(stats.Logistic()) == plain
        assert_same(stored(2 * stats.Logistic()), 2 * stats.Logistic())
    else:
        with pytest.raises(ValueError, match=r"scipy\.stats\.Logistic"):
            revived(plain)


def test_shared_objects_stay_shared(tmp_path):
    graph, prior = CASES["csr_array"], CASES["beta"]
    cells = [{"weights": graph, "prior": prior}, Box(graph)]
    joblib.dump(portable([graph, pd.DataFrame({"a": cells, "b": 1})], unboxed), tmp_path / "file")
    graph, results = revived(joblib.load(tmp_path / "file", mmap_mode="r"), boxed)
    assert graph is results.a[0]["weights"] is results.a[1].content
    assert graph.data.flags.writeable and graph.indices.flags.writeable
    assert_same(results.a[0]["prior"], prior)


def test_only_read_only_arrays_are_copied():
    array = np.arange(3.0)
    matrix = sparse.csr_matrix(np.eye(2))
    matrix.indices, matrix.indptr = np.int64([0, 1]), np.int64([0, 1, 2])
    assert portable(array) is revived(array) is array
    assert revived(portable(matrix)).indices is matrix.indices
    array.flags.writeable = False
    first, second = revived(portable([array, array]))
    assert first is second and first.flags.writeable


def test_object_array_keeps_its_shape():
    array = np.empty((2, 1), object)
    array[0, 0], array[1, 0] = (1, 2), [pd.NA, 4]
    assert repr(stored(array)) == repr(array)


def test_unknown_values_are_left_and_offered_to_the_hook():
    class Triangular(stats.rv_continuous):
        def _pdf(self, x):
            return 2 * x

    class Wider(stats.Uniform):
        pass

    unknown = [
        Triangular(a=0, b=1, name="uniform")(),
        Wider(a=0, b=1),
        type(stats.norm)(a=0, name="norm")(),
        type("Matrix", (sparse.csr_array,), {})(np.eye(2)),
        geopandas.GeoDataFrame(geometry=geopandas.points_from_xy([0], [1])),
        OrderedDict(a=pd.NA),
        stats.norm,
    ]
    offered = []
    back = revived(portable([*unknown, 1, "a", np.ones(2)], offered.append))
    assert list(map(id, unknown)) == list(map(id, offered)) == list(map(id, back[:-3]))


def test_frequency_without_a_name_is_dropped():
    index = pd.bdate_range("2020-01-01", periods=4, freq="C", holidays=["2020-01-02"])
    assert stored(index).equals(index) and stored(index).freq is None


def test_a_range_is_stored_by_its_ends():
    assert len(pickle.dumps(portable(pd.RangeIndex(10**9)))) < 200


def test_errors():
    with pytest.raises(ValueError, match="unknown kind 'box'"):
        revived(portable(Box(1), unboxed))
    with pytest.raises(ValueError, match="is taken"):
        portable(Box(1), lambda value: ("index.range", {}))
    loop = []
    loop.append(loop)
    with pytest.raises(ValueError, match="contains itself"):
        portable(loop)
