"""Keys in another type or spelling give the same predictions or a message, never another number."""

import datetime
import warnings
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._inputs.keys.ids import canonical, find, near_miss, recognise
from sklearn_spatial_bayes.effects import AR1, CAR, IID, Fixed

N = 8
RING = np.roll(np.eye(N), 1, axis=1) + np.roll(np.eye(N), -1, axis=1)
KEY, OTHER = np.divmod(np.arange(N * N), N)
_rng = np.random.default_rng(0)
A = _rng.normal(size=N * N)
Y = 3 * _rng.normal(size=N)[KEY] + A + 0.3 * _rng.normal(size=N * N)

KEYS = {
    "numbers": pd.Index(99_998 + np.arange(N)),
    "padded": pd.Index([f"{k:05d}" for k in range(1001, 1001 + N)]),
    "names": pd.Index([f"Côte {letter}" for letter in "ABCDEFGH"]),
    "days": pd.date_range("2021-03-24", periods=N),
    "zoned": pd.date_range("2021-03-28", periods=N, freq="h", tz="Europe/Rome"),
}


def objects(change):
    return lambda keys: pd.Series([change(key) for key in keys], dtype=object)


def cast(dtype):
    return lambda keys: keys.astype(dtype)


ANY = [cast(str), cast(object), cast("category"), objects(lambda key: f" {key} ")]
ANY += [lambda keys: keys.convert_dtypes(dtype_backend="pyarrow")]
NUMBERS = [cast(dtype) for dtype in ("uint32", "uint64", "float32", "Int64", "int32[pyarrow]")]
NUMBERS += [objects(f) for f in (int, Decimal, lambda k: str(float(k)), lambda k: f"{int(k):08d}")]
DATES = [
    objects(pd.Timestamp.to_pydatetime),
    objects(pd.Timestamp.isoformat),
    objects(pd.Timestamp.to_datetime64),
    lambda keys: keys.dt.as_unit("s"),
    lambda keys: keys.dt.strftime("%d/%m/%Y %H:%M"),
    lambda keys: keys.astype("int64"),
]
CHANGES = {
    "numbers": [*ANY, *NUMBERS, objects(lambda key: "1e+05" if key == 100_000 else str(key))],
    "padded": [*ANY, *(lambda keys, f=f: f(keys.astype(int)) for f in NUMBERS)],
    "names": [
        *ANY,
        *map(objects, (str.upper, str.lower, str.encode)),
        *(objects(lambda key, s=s: key.replace(" ", s)) for s in ("_", "  ", "\xa0")),
        objects(lambda key: key.replace("ô", "o\u0302")),
    ],
    "days": [*ANY, *DATES, lambda keys: keys.dt.date, lambda keys: keys.dt.tz_localize("UTC")],
    "zoned": [*ANY, *DATES, lambda k: k.dt.tz_convert("UTC"), lambda k: k.dt.tz_localize(None)],
}


def in_polars(table):
    """Its categories are text, and older releases refuse to convert any others."""
    keys = table["key"]
    if isinstance(keys.dtype, pd.CategoricalDtype) and not isinstance(keys.iloc[0], str):
        table = table.assign(key=keys.astype(keys.cat.categories.dtype))
    return pl.from_pandas(table)


FRAMES = [lambda table: table, in_polars, pa.Table.from_pandas]


def graph_of(keys):
    return pd.DataFrame(RING, keys, keys)


ROLES = {
    "region": lambda keys: ssb.SpatialLagINLA(weights=graph_of(keys), region="key", time="other"),
    "time": lambda keys: ssb.SpatialLagINLA(weights=RING, region="other", time="key"),
    "IID": lambda keys: ssb.SpatialEffectsINLA(effects=[IID("key")]),
    "Fixed": lambda keys: ssb.SpatialEffectsINLA(effects=[Fixed("key")]),
    "AR1": lambda keys: ssb.SpatialEffectsINLA(effects=[AR1("key")]),
    "CAR": lambda keys: ssb.SpatialEffectsINLA(effects=[CAR("key", graph_of(keys))]),
}


def table_of(keys):
    return pd.DataFrame({"key": keys[KEY], "other": OTHER, "a": A})


@cache
def fitted(role, kind):
    return ROLES[role](KEYS[kind]).fit(table_of(KEYS[kind]), Y)


def heard(action):
    """The result, or None after a refusal; and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, said = action(), []
        except ValueError as error:
            result, said = None, [str(error)]
    return result, " ".join(said + [str(warning.message) for warning in caught])


def check_changes(role, kind, draws):
    rng = np.random.default_rng([list(ROLES).index(role), list(KEYS).index(kind)])
    model, rows = fitted(role, kind), table_of(KEYS[kind]).assign(a=A[::-1])
    expected = model.predict(rows)
    for k in rng.permutation(len(CHANGES[kind]))[:draws]:
        keys = CHANGES[kind][k](rows.key)
        some = keys.astype(object).where(rng.random(N * N) < 0.5, rows.key.astype(object))
        for table in (FRAMES[rng.integers(3)](rows.assign(key=keys)), rows.assign(key=some)):
            found, said = heard(lambda table=table: model.predict(table))
            same = found is not None and np.allclose(found, expected, atol=1e-8)
            assert same or "'key'" in said, (k, said)


CASES = [(r, k) for r in ROLES for k in KEYS if r != "AR1" or k not in ("padded", "names")]


@pytest.mark.parametrize(("role", "kind"), CASES[::3])
@pytest.mark.slow
def test_a_changed_key_gives_the_same_predictions_or_a_message(role, kind):
    check_changes(role, kind, 4)


@pytest.mark.slow
@pytest.mark.parametrize(("role", "kind"), CASES)
def test_every_change_of_a_key(role, kind):
    check_changes(role, kind, None)


def index(*labels):
    return canonical(pd.Index(labels, dtype=object, tupleize_cols=False))


DAY = datetime.date(2021, 3, 1)


@pytest.mark.parametrize(
    ("known", "label"),
    [
        (17, "17.0"),
        ("1e+05", 100_000),
        (0.5, "0.5"),
        (17, Decimal(17)),
        ("é", "é".encode()),
        (1, True),
        (DAY, pd.Timestamp(DAY)),
        (pd.Timestamp(DAY), "2021-03-01"),
        (pd.Timestamp(DAY, tz="UTC"), "2021-03-01 01:00:00+01:00"),
        (pd.Period(DAY, "M"), "2021-03"),
        (np.uint64(2**64 - 5 - 2**62), str(2**64 - 5 - 2**62)),
        ((1, "a"), ("1", "a")),
    ],
)
@pytest.mark.filterwarnings("error")
def test_another_type_matches_in_silence(known, label):
    assert recognise(index(known), index(label), "X").tolist() == [0]
    assert recognise(index(label), index(known), "X").tolist() == [0]


@pytest.mark.parametrize(
    ("known", "label"),
    [
        ("007", 7),
        ("plot 07", "Plot_7"),
        ("2.50", 2.5),
        (0.1, float(np.float32(0.1))),
        ("\ufeffa", "a"),
        (True, "TRUE"),
    ],
)
def test_another_spelling_matches_with_a_warning(known, label):
    with pytest.warns(UserWarning, match="taken for the same"):
        assert recognise(index(known), index(label), "X").tolist() == [0]


@pytest.mark.parametrize(
    ("known", "label"),
    [
        ("1.1", "1.10"),
        ("1.05", "1.5"),
        ("10", "100"),
        ("101", "11"),
        ("1E2", "100"),
        (1, "new"),
        (DAY, "new"),
        (DAY, pd.Timestamp("2021-03-02")),
        ("1 12", "11 2"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_new_key_is_new_in_silence(known, label):
    assert recognise(index(known), index(label), "X").tolist() == [-1]


def test_a_number_that_was_either_of_two_labels():
    with pytest.warns(UserWarning, match="several known"):
        assert recognise(index("1.1", "1.10", "1.2"), index(1.1, 1.2), "X").tolist() == [-1, 2]


def test_two_labels_never_share_a_region():
    assert find(index(1, 2), index("1", "1.0", "2.0")).tolist() == [0, -1, 1]


def test_a_near_miss_is_seen_behind_an_island():
    assert "'New York' looks like its 'New_York'" in near_miss(
        index("Ohio", "New_York"), index("Hawaii", "New York")
    )


@pytest.mark.filterwarnings("error")
def test_numbers_and_their_text_are_one_group():
    rows = table_of(KEYS["numbers"])
    rows["key"] = rows.key.astype(object).where(OTHER < 3, rows.key.astype(str))
    found = ROLES["IID"](None).fit(rows, Y).effect("key")
    pd.testing.assert_frame_equal(found, fitted("IID", "numbers").effect("key"))


@pytest.mark.filterwarnings("ignore:.*split the map")
@pytest.mark.parametrize("role", ["IID", "Fixed", "time"])
def test_two_spellings_at_fit(role):
    rows = table_of(KEYS["names"])
    rows["key"] = rows.key.where(OTHER < 4, rows.key + " ")
    with pytest.warns(UserWarning, match="'key' of X has labels that differ only"):
        ROLES[role](None).fit(rows, Y)


def test_ids_too_long_for_their_type():
    rows = table_of(pd.Index(36_061_000_100 + np.arange(N) * 3000, dtype="float32"))
    with pytest.warns(UserWarning, match="'key' of X holds ids as float32"):
        ROLES["IID"](None).fit(rows, Y)


@pytest.mark.filterwarnings("error")
def test_a_point_keeps_its_place_on_the_map_when_its_id_loses_zeros():
    places = np.random.default_rng(1).random((N * N, 2))
    rows = pd.DataFrame({"a": A, "east": places[:, 0], "north": places[:, 1]})
    rows["id"] = [f"{k:04d}" for k in range(N * N)]
    model = ssb.SpatialLagINLA(coords=["east", "north"], region="id").fit(rows, Y)
    rows["a"] += 1
    np.testing.assert_allclose(model.predict(rows.astype({"id": int})), model.predict(rows))


def test_a_respelt_row_counts_towards_its_total():
    rows, groups = table_of(KEYS["names"])[:4], ["north", "North ", "south", "south"]
    with pytest.warns(UserWarning, match="taken for the same"):
        found = fitted("IID", "names").predict_benchmarked(rows, groups, {"north": 5, "south": 7})
    np.testing.assert_allclose(found.reshape(2, 2).sum(axis=1), [5, 7])
