"""Values to store. ``python -m tests.storage.cases`` writes them to ``lowest.pickle``.

That file was written with SciPy 1.15.0, pandas 2.2.3 and NumPy 2.0.2, the lowest versions.
"""

import pickle
from datetime import date, timedelta, timezone
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse, stats

from sklearn_spatial_bayes._storage.portable import portable

LOWEST = Path(__file__).parent / "lowest.pickle"
POINTS = np.array([-0.7, 0.05, 0.3, 0.6, 0.9, 1.5, 3.0])


def labels(*items, dtype=object):
    return pd.Index(list(items), dtype=dtype, tupleize_cols=False)


def arrow(kind, *items):
    return pd.Index(pd.arrays.ArrowExtensionArray(pa.array(items, kind)))


def indexes():
    """Three labels each, with dtypes that do not depend on the version of pandas."""
    hours = pd.date_range("2021-10-31", periods=3, freq="h", unit="ms", tz="UTC")
    days = pd.DatetimeIndex(np.array(["1500-01-01", "NaT", "2020-02-29"], "M8[s]"))
    ids = labels("b", "a", "c")
    return {
        "range": pd.RangeIndex(9, 0, -3, name="row"),
        "int": pd.Index(np.int16([3, 1, 1]), name=("a", 1)),
        "float": pd.Index(np.float32([0.1, np.nan, np.inf])),
        "bool": pd.Index([True, False, True]),
        "text": ids,
        "tuples": labels((1, "a"), (2, "b"), (3, hours[0])),
        "missing": labels(None, pd.NA, pd.NaT),
        "scalars": labels(pd.Period("2020Q1"), pd.Interval(0, 1), pd.Timedelta(np.int64(5))),
        "object times": labels(days[2], days[2], days[2]),
        "multi": pd.MultiIndex([ids, hours], [[2, -1, 0], [0, 0, 1]], names=["id", None]),
        "categorical": pd.CategoricalIndex(["a", None, "b"], categories=ids, ordered=True),
        "bins": pd.CategoricalIndex(pd.cut([1, 5, 9], [0, 2, 10])),
        "days": days,
        "utc": hours,
        "zone": hours.tz_convert("Europe/London"),
        "zoneinfo": hours.tz_convert(ZoneInfo("Asia/Tokyo")),
        "offset": hours.tz_convert(timezone(timedelta(hours=5.5))),
        "durations": pd.timedelta_range("1h", periods=3, freq="2h", unit="s"),
        "period": pd.PeriodIndex(["2020Q1", None, "2021Q3"], freq="Q-MAR"),
        "interval": pd.IntervalIndex.from_tuples([(0, 1), None, (1, 3)], closed="both"),
        "spells": pd.IntervalIndex.from_arrays(hours, hours + timedelta(days=1)),
        "string": labels("é", None, "", dtype="string[python]"),
        "string arrow": labels("é", None, "", dtype="string[pyarrow]"),
        "UInt64": labels(2**64 - 1, None, 0, dtype="UInt64"),
        "Float32": labels(0.5, None, 2, dtype="Float32"),
        "boolean": labels(True, None, False, dtype="boolean"),
        "arrow int": arrow(pa.int32(), 1, 2, 3),
        "arrow gaps": arrow(pa.int64(), 2**62 + 1, None, 3),
        "arrow bool": arrow(pa.bool_(), True, None, False),
        "arrow float": arrow(pa.float64(), 0.5, None, 2),
        "arrow text": arrow(pa.large_string(), "a", None, "c"),
        "arrow time": arrow(pa.timestamp("ns", "Europe/Paris"), 1, None, 3),
        "arrow date": arrow(pa.date32(), date(2020, 1, 1), None, date(1900, 1, 1)),
        "arrow decimal": arrow(pa.decimal128(5, 2), Decimal("1.25"), None, Decimal(3)),
        "arrow dictionary": arrow(pa.dictionary(pa.int8(), pa.string()), "a", None, "a"),
    }


def tables():
    flat = {name: pd.Series(i, dtype=i.dtype) for name, i in indexes().items() if name != "multi"}
    flat["sparse"] = pd.Series(pd.arrays.SparseArray([0, 2, 0], fill_value=0))
    flat["arrow list"] = pd.Series(arrow(pa.list_(pa.int8()), [1], None, []))
    frame = pd.DataFrame(flat).set_axis(labels(*flat), axis=1).set_axis(indexes()["multi"])
    frame.attrs = {"unit": "km"}
    return {
        "every dtype": frame,
        "series": frame["zone"],
        "block": pd.DataFrame(np.eye(3), indexes()["int"], indexes()["multi"]),
        "objects": frame[["text", "object times"]],
        "repeated names": frame[["int", "text", "int"]],
        "no rows": frame.iloc[:0],
        "no columns": frame.iloc[:, :0],
    }


def matrices():
    dense = np.float32([[0, 1, 0, 0], [2, 0, 3, 0]])
    return {
        f"{layout}_{container}": getattr(sparse, f"{layout}_{container}")(dense)
        for layout in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
        for container in ("array", "matrix")
    }


def priors():
    normal, uniform = stats.Normal(mu=0.3, sigma=0.5), stats.Uniform(a=0.2, b=2.0)
    gamma = stats.make_distribution(stats.gamma)(a=2.5)
    return {
        "beta": stats.beta(2, 3, loc=-1, scale=2),
        "halfcauchy": stats.halfcauchy(),
        "histogram": stats.rv_histogram(([1, 3], [0, 0.2, 1]), density=False)(scale=2),
        "standard": stats.Normal(),
        "normal": normal,
        "uniform": uniform,
        "truncated": stats.truncate(normal, lb=0),
        "shifted": normal + 1,
        "negated": -normal,
        "affine": (1 - 2 * uniform) / 3,
        "exp": stats.exp(normal),
        "log": stats.log(uniform),
        "abs": abs(normal),
        "square": normal**2,
        "cube": normal**3,
        "exponential": 0.5**normal,
        "reciprocal": 2 / gamma,
        "order": stats.order_statistic(uniform, r=2, n=5),
        "mixture": stats.Mixture([normal, 2 * gamma], weights=[0.3, 0.7]),
        "made": gamma,
        "made without shapes": stats.make_distribution(stats.halfnorm)(),
        "nested": stats.truncate(stats.exp(0.5 * stats.Normal() - 1), 0.1, 2),
    }


def answers(prior):
    with np.errstate(all="ignore"):
        return np.r_[prior.logpdf(POINTS), prior.cdf(POINTS), prior.support()]


def everything():
    return indexes() | tables() | matrices() | priors()


if __name__ == "__main__":
    expected = {name: answers(prior) for name, prior in priors().items()}
    with LOWEST.open("xb") as file:
        pickle.dump((portable(everything()), expected), file, protocol=5)
