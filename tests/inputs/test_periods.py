"""The order and the spacing of periods, and periods that split the map."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from sklearn_spatial_bayes._inputs.classes import read_ordered
from sklearn_spatial_bayes._inputs.location import LocationParameters
from sklearn_spatial_bayes._inputs.table import Table
from sklearn_spatial_bayes._inputs.time.panels import place_in_time
from sklearn_spatial_bayes._inputs.time.periods import read_periods
from sklearn_spatial_bayes._model.description import Panel

pytestmark = pytest.mark.filterwarnings("error")


def table(labels):
    return Table(pd.DataFrame({"t": labels}))


def periods_of(labels):
    return read_periods(table(labels), 0, "AR1")


def ordered(names, categories=None):
    return pd.Categorical(names, categories, ordered=True)


@pytest.mark.parametrize(
    "names",
    [
        "Jan,Feb,Mar",
        "low,medium,high",
        "L,M,H",
        "before,after",
        "wave 9,wave 10,wave 11",
        "9,10,11",
        "Q4 2020,Q1 2021,Q2 2021",
        "12/2020,01/2021,02/2021",
        "31/01/21,01/02/21,02/02/21",
        "30 Jan,06 Feb,13 Feb",
        "-2,-1,0",
        "<5,5-9,10-14",
    ],
)
def test_an_order_that_is_only_the_alphabets(names):
    names = names.split(",")
    with pytest.warns(UserWarning, match="y has categories in alphabetical order"):
        read_ordered(ordered(names), table(names))
    assert read_ordered(ordered(names, names), table(names))[1].tolist() == names


@pytest.mark.parametrize(
    "names",
    [
        "a,b,c",
        "grade A,grade B,grade D",
        "stage I,stage II,stage III,stage IV",
        "1 low,2 mid,3 high",
        "0-9,10-19,20+",
        "0.25,0.5,0.75",
        "no,yes",
        "mild,moderate,severe",
        "2020-12-30,2020-12-31,2021-01-01",
        "2020-11,2020-12,2021-01",
        "2020Q3,2020Q4,2021Q1",
        "2020-W52,2020-W53,2021-W01,2021-W02",
        "1998/99,1999/00,2000/01",
        "wave 08,wave 09,wave 10",
        "Feb,Mar",
    ],
)
def test_an_order_that_is_plainly_right(names):
    names = names.split(",")
    assert periods_of(ordered(names)).codes(table(names)).tolist() == list(range(len(names)))


def test_periods_in_alphabetical_order():
    with pytest.warns(UserWarning, match="'t' of X has categories in alphabetical order"):
        periods_of(ordered(["spring", "summer", "autumn"]))


@pytest.mark.parametrize(
    "names",
    [
        [2004, 2005, 2012],
        ["2004", "2005", "2012"],
        ["wave 1", "wave 2", "wave 4"],
        ["2020Q3", "2020Q4", "2021Q2"],
        ["2020-11", "2020-12", "2021-02"],
        ["Nov", "Dec", "Feb"],
        ["Nov 2020", "Dec 2020", "Feb 2021"],
        list(pd.to_datetime(["2021-01-01", "2021-02-01", "2021-04-01"])),
        list(pd.PeriodIndex(["2001", "2002", "2004"], freq="Y")),
    ],
)
def test_a_gap_in_categories(names):
    with pytest.warns(UserWarning, match="'t' of X has a gap between"):
        periods_of(ordered(names, names))
    with pytest.warns(UserWarning, match="'t' of X has a gap between"):
        periods_of(ordered(names[:2], names[:2])).codes(table(ordered(names, names)))


def test_later_categories_do_not_reorder_the_fitted_ones():
    names = ["w1", "w2", "w3"]
    periods = periods_of(ordered(names))
    assert periods.codes(table(ordered(names, sorted([*names, "w10"])))).tolist() == [0, 1, 2]
    assert periods.codes(table(ordered(["w4"], [*names, "w4"]))).tolist() == [3]


def test_every_library_keeps_the_order_of_categories_and_the_time_zone():
    names = ["early", "noon", "late"]
    enum = pl.DataFrame({"t": pl.Series(names[::-1], dtype=pl.Enum(names))})
    arrow = pa.table({"t": ordered(names[::-1], names)})
    backed = arrow.to_pandas(types_mapper=pd.ArrowDtype)
    days = pl.from_pandas(table(pd.date_range("2021-03-27", periods=3, tz="CET")[::-1]).frame)
    for frame in (enum, arrow, backed, days):
        assert read_periods(Table(frame), 0, "AR1").codes(Table(frame)).tolist() == [2, 1, 0]
    assert str(read_periods(Table(days), 0).levels.tz) == "CET"
    for frame in (enum, arrow, backed):
        assert read_ordered(frame["t"], Table(frame))[1].tolist() == names


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "uint64", "UInt8", "uint8[pyarrow]"])
def test_the_past_does_not_wrap_into_the_future(dtype):
    with pytest.raises(ValueError, match="do not follow on"):
        periods_of(pd.array([5, 6, 7], dtype)).codes(table(pd.array([4], dtype)))


@pytest.mark.parametrize("fitted", [4, 5])
def test_weekdays_do_not_show_whether_weekends_count(fitted):
    days, worked = (pd.date_range("2021-03-01", periods=9, freq=step) for step in "DB")
    periods = periods_of(days[:fitted])
    assert periods.codes(table(days)).tolist() == list(range(9))
    with pytest.warns(UserWarning, match="weekends count. They are skipped"):
        assert periods.codes(table(worked)).tolist() == list(range(9))
    with pytest.warns(UserWarning, match="weekends count. They are counted"):
        assert periods.codes(table(days[8:])).tolist() == [8]


def test_a_mistyped_year():
    periods = periods_of([2017, 2018, 2019])
    assert periods.codes(table(np.arange(2020, 2500)))[-1] == 482
    with pytest.warns(UserWarning, match="'t' of X has periods up to 18,181 steps .*: 20200"):
        assert periods.codes(table([2020, 20200])).tolist() == [3, 18183]
    for year in (20200101, 1e15, np.inf):
        with pytest.raises(ValueError, match="'t' of X has periods"):
            periods.codes(table([year]))
    years = periods_of(pd.date_range("2017", periods=3, freq="YS", unit="ns"))
    with pytest.warns(UserWarning, match="1,001 steps"):
        years.codes(table(np.array(["3020-01-01"], "datetime64[s]")))


def chain(n):
    return sparse.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1], format="csr")


def placed(rows, weights=None):
    coords = ["east", "north"] if weights is None else None
    where = LocationParameters(
        weights=weights,
        error_weights=None,
        region=0,
        coords=coords,
        n_neighbors=2,
        metric="euclidean",
    )
    return place_in_time(Table(rows), where, 1, False)


WEEK, ID = np.divmod(np.arange(200), 20)
ROWS = pd.DataFrame({"id": ID, "t": WEEK, "east": 1000.0 * ID, "north": 300.0 * (ID % 3)})


def dated(seconds):
    return pd.Timestamp("2022-01-03") + pd.to_timedelta(7 * 86400 * WEEK + seconds, "s")


SPLIT = {
    "a day": dated(86400 * (ID % 2)),
    "a second, once": dated((ID > 9) * (WEEK == 3)),
    "text": dated(86400 * (ID > 9)).astype(str),
    "rounding": WEEK + 1e-9 * (ID > 9),
}


@pytest.mark.parametrize("weights", [chain(20), None], ids=["graph", "points"])
@pytest.mark.parametrize("name", SPLIT)
def test_periods_that_are_close_together(name, weights):
    with pytest.warns(UserWarning, match="'t' of X has periods that are close together"):
        placed(ROWS.assign(t=SPLIT[name]), weights)


def test_a_new_period_that_is_close_to_another():
    weeks = pd.date_range("2022-01-03", periods=5, freq="7D")
    periods = read_periods(table(weeks[:3]), 0)
    assert periods.codes(table(weeks)).tolist() == list(range(5))
    for k in (1, 4):
        with pytest.warns(UserWarning, match="'t' of X has a new period that is close"):
            periods.codes(table([weeks[4], weeks[k] + pd.Timedelta(seconds=1)]))


def test_neighbours_that_never_share_a_period():
    with pytest.warns(UserWarning, match="38 of the graph's 38 links"):
        placed(ROWS.assign(t=2 * WEEK + ID % 2), chain(20))


def test_sound_panels_are_not_split():
    rng = np.random.default_rng(0)
    waves = np.array([0, 1, 30, 60, 61, 90, 120, 150, 180, 210])[WEEK]
    for rows in (ROWS, ROWS.assign(t=waves)):
        for weights in (chain(20), None):
            placed(rows[rng.random(200) < 0.6], weights)
    placed(ROWS.assign(t=SPLIT["text"]), sparse.block_diag([chain(10)] * 2))
    placed(ROWS.assign(id=range(200), t=pd.bdate_range("2022-01-03", periods=10)[WEEK]))


@pytest.mark.parametrize("size", [3, 40])
def test_rows_are_found_in_full_and_in_sparse_panels(size):
    cells = np.random.default_rng(0).permutation(size * size)[:7]
    period, unit = np.divmod(np.arange((size + 2) ** 2), size + 2)
    rows = {divmod(cell, size): row for row, cell in enumerate(cells.tolist())}
    expected = [rows.get(pair, -1) for pair in zip(period - 1, unit, strict=True)]
    assert Panel(*np.divmod(cells, size), False).rows_at(period - 1, unit).tolist() == expected


def test_memory_grows_as_the_rows_do():
    n = 10_000
    rows = pd.DataFrame({"id": range(n), "t": np.arange(n) // 2})
    tracemalloc.start()
    try:
        with pytest.warns(UserWarning, match="split the map"):
            graph = placed(rows, chain(n)).graph
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert graph.nnz == n and peak < 1000 * n
