"""This package's own timings, each beside the work that it is a multiple of."""

import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from typing import NamedTuple

from . import data
from .pages import markdown
from .timing import ROOT, Result, timed


class Row(NamedTuple):
    title: str
    case: str
    target: float | None = None  # in LU
    gigabytes: float | None = None
    needs_files: bool = False
    released: bool = True  # whether 0.2.0 can do this work


ROWS = [
    Row("lag, 10,000 regions", "gaussian 10000 lag"),
    Row("lag, 100,000 regions", "gaussian 100000 lag", 0.4),
    Row("error, 100,000 regions", "gaussian 100000 error", 0.4),
    Row("combined, 100,000 regions", "gaussian 100000 combined", 12),
    Row("lag with rho 0.95, 100,000 regions", "strong 100000", 1.2),
    Row("`summary()` and `impacts()`, 100,000 regions", "tables 100000", 1),
    Row("lag with `summary()` and `impacts()`, 1,000,000 regions", "reported map 1000000"),
    Row("the same, 10,000,000 regions", "reported map 10000000", None, 8),
    Row("the same, a network of 200,000 nodes with 6 random links", "reported network 200000", 3),
    Row("a search over lag, error, combined and Durbin, 100,000 regions", "search 100000"),
    Row("heteroskedastic lag, 100,000 regions", "heteroskedastic 100000", 3),
    Row("a fifth missing: fit, and predict all with sds, 100,000 regions", "missing 100000", 15),
    Row("lag with a nugget, 3,000 regions", "nugget 3000", 1),
    Row("lag with 30 hyperparameters, 3,000 regions", "many_effects 3000"),
    Row("panel with both fixed effects, 50,000 regions by 20 periods", "panel 50000 20", 3, 2),
    Row("probit, 30,000 regions", "probit 30000"),
    Row("probit, 100,000 regions", "probit 100000", 8),
    Row("ordered probit, 10,000 regions", "ordered 10000", 6),
    Row("Poisson lag, 10,000 regions", "counts 10000 poisson", 4),
    Row("negative binomial lag, 10,000 regions", "counts 10000 negative_binomial", 4),
    Row("the same, counts up to 4 suppressed", "counts 10000 negative_binomial 4", 4),
    Row("the same, on counts that are Poisson", "counts 10000 no_dispersion", 4),
    Row("binomial lag, 10,000 regions", "counts 10000 binomial", 4),
    Row("Poisson BYM, 10,000 regions", "disease_map 10000", 2.5),
    Row("Poisson BYM, a curve and 48 groups, 3,000 regions", "everyday_map 3000", 6),
    Row("field, 100,000 rows", "field 100000"),
    Row("field, 1,000,000 rows", "field 1000000", 60, 4),
    Row("field with curves and slopes, one fold of house, with sds", "house_fold", 40),
    Row(
        "field with AR(1), 100,000 rows in 20 periods",
        "field_in_time 100000 20",
        60,
        4,
        released=False,
    ),
    Row("the same, 1,000,000 rows in 200 periods", "field_in_time 1000000 200", released=False),
    Row("`Correlated`, 100,000 rows in 5,000 groups", "correlated 100000 5000", 4, released=False),
    Row("`predict_total` over 1,000,000 cells", "total 1000000", None, 2, released=False),
    Row("the cod index: fit and yearly totals", "cod_index", 30, needs_files=True, released=False),
    Row("Boston, all 8,192 subsets", "boston_subsets", 30),
    Row("field, satellite: fit, and predict with sds", "satellite", 40, needs_files=True),
    Row("Glasgow, Poisson in space and time", "glasgow", 6, needs_files=True),
    Row("Katrina probit", "katrina", needs_files=True),
    Row("Katrina, k from 5 to 35, with all criteria", "katrina_sweep", 5, needs_files=True),
    Row("turnout, two modes", "turnout", needs_files=True),
]
_ON_THREADS = {
    "lag, 1,000,000 regions": "gaussian 1000000 lag",
    "probit, 100,000 regions": "probit 100000",
    "field, 100,000 rows": "field 100000",
}
_CUSTOM = {
    "Poisson lag, 300 regions": "family 300 poisson",
    "Poisson lag, 10,000 regions": "family 10000 poisson",
    "negative binomial lag, 300 regions": "family 300 negative_binomial",
    "negative binomial lag, 10,000 regions": "family 10000 negative_binomial",
    "Leroux effect, 100 groups": "leroux 100",
    "Leroux effect, 3,000 groups": "leroux 3000",
}
_ON_CHOLMOD = {"probit, 30,000 regions": "probit 30000"}
# Between them they compile every kernel that a fit can need.
_FIRST_FITS = {
    "lag, 100,000 regions": "gaussian 100000 lag",
    "probit, 30,000 regions": "probit 30000",
    "a fifth missing, 30,000 regions": "missing 30000",
    "field, 1,000 rows": "field 1000",
}
_IMPORTS = "import sklearn.base, pandas"
_BOSTON = f"""{_IMPORTS}
from sklearn_spatial_bayes import SpatialLagINLA
from sklearn_spatial_bayes.datasets import load_boston_tracts
boston = load_boston_tracts()
SpatialLagINLA(weights=boston.weights).fit(boston.data, boston.target).summary()"""
_SMALL_FIELD = """from benchmarks.timing import peak_bytes
from sklearn_spatial_bayes import SpatialFieldINLA, SpatialLagINLA
from sklearn_spatial_bayes.datasets import load_house_sales
sales = load_house_sales()
for model, rows in ((SpatialLagINLA, 1100), (SpatialFieldINLA, 500)):
    before, X = peak_bytes(), sales.data.sample(rows, random_state=0)
    model(coords=["x", "y"]).fit(X, sales.target[X.index])
    print(peak_bytes() - before)"""


def size_of(case: str) -> int:
    return max((int(word) for word in case.split() if word.isdigit()), default=0)


@cache
def _with_lu(case: str) -> list[Result]:
    return timed(case, "lu 100000")


def _verdict(value: float, most: float | None, unit: str) -> list[str]:
    return [] if most is None else [f"{most} {unit}{'' if value <= most else ' (missed)'}"]


def targets(largest: int) -> str:
    rows, units = [], []
    for row in ROWS:
        if size_of(row.case) > largest or (row.needs_files and not data.has_files()):
            continue
        result, lu = _with_lu(row.case)
        ratio, units = result.over(lu), [*units, lu.seconds]
        limits = _verdict(ratio, row.target, "LU") + _verdict(
            result.bytes / 1e9, row.gigabytes, "GB"
        )
        rows.append([row.title, result.time, f"{ratio:.3g}", result.memory, ", ".join(limits)])
    table = markdown(["work", "time", "LU", "peak memory", "target"], rows)
    return f"{table}\n\nOne LU took {min(units):.2f} to {max(units):.2f} s."


def threads(largest: int) -> str:
    rows = []
    for title, case in _ON_THREADS.items():
        if size_of(case) <= largest:
            one, two = timed(case, f"{case} 2")
            assert one.estimate == two.estimate, f"n_jobs changes the result of {case}."
            rows.append([title, f"{one.over(two):.2f}"])
    return markdown(["work", "times faster with `n_jobs=2` (target: 1.5)"], rows)


def custom_parts(largest: int) -> str:
    rows = []
    for title, case in _CUSTOM.items():
        custom, built_in = timed(f"{case} custom", f"{case} built_in")
        rows.append(
            [
                title,
                f"{custom.over(built_in):.1f}",
                f"{abs(custom.estimate - built_in.estimate):.3f}",
            ]
        )
    return markdown(
        ["work", "times the built-in part's time (target: 5)", "gap in log marginal likelihood"],
        rows,
    )


def backends(largest: int) -> str:
    rows = []
    for title, case in _ON_CHOLMOD.items() if importlib.util.find_spec("sksparse") else ():
        own, lu = _with_lu(case)
        other, its_lu = timed(case, "lu 100000", SKLEARN_SPATIAL_BAYES_BACKEND="cholmod")
        assert abs(other.estimate - own.estimate) < 1e-6, f"The back ends disagree on {case}."
        rows.append([title, f"{other.over(its_lu) / own.over(lu):.1f}"])
    return markdown(["work", "times slower on CHOLMOD"], rows)


def _process_seconds(code: str, **variables: str) -> float:
    variables["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT, env=os.environ | variables)
    return time.perf_counter() - start


def families(largest: int) -> str:
    names = ["gaussian", *data.TRUTHS]
    counts, *results = timed(
        "counts 10000 negative_binomial", *(f"response 10000 {k}" for k in names)
    )
    rows = [
        [f"`{k}`", own.time, f"{own.over(counts):.2f}"]
        for k, own in zip(names, results, strict=True)
    ]
    return markdown(["lag model, 10,000 regions", "time", "over the negative binomial's"], rows)


def covariates(largest: int) -> str:
    own, peer = timed("instruments 100000 ours", "instruments 100000 spreg")
    measured, lu = timed("uncertain 10000", "lu 100000")
    rows = [
        [
            "`SpatialIVINLA`, 100,000 regions",
            own.time,
            f"{own.over(peer):.2f} times `GM_Lag`",
            "1.5",
        ],
        ["`Uncertain`, 10,000 regions", measured.time, f"{measured.over(lu):.1f} LU", "10"],
    ]
    return markdown(["lag model", "time", "ratio", "target"], rows)


def first_use(largest: int) -> str:
    rows = []
    for title, case in _FIRST_FITS.items():
        with tempfile.TemporaryDirectory() as empty:
            rows.append([title, timed(case, NUMBA_CACHE_DIR=empty, BENCHMARK_COLD="1")[0].time])
    pairs = [(_process_seconds(_IMPORTS), _process_seconds(_BOSTON)) for _ in range(5)]
    start = min(whole for _, whole in pairs) - min(imports for imports, _ in pairs)
    with tempfile.TemporaryDirectory() as empty:
        first = _process_seconds(_BOSTON, NUMBA_CACHE_DIR=empty) - min(own for _, own in pairs)
    output = subprocess.check_output([sys.executable, "-c", _SMALL_FIELD], cwd=ROOT)
    kernels, field = (int(line) / 1e6 for line in output.split())
    return (
        f"{markdown(['first fit in a new environment', 'time (target: 15 s)'], rows)}\n\n"
        f"From a new process to `summary()`, a lag model of Boston took {start:.2f} s more than "
        f"importing scikit-learn and pandas (target: 0.5 s), and {max(first, 0):.1f} s more again "
        "with no compiled kernel on disk (target: 4 s).\n\n"
        f"The first fit that loads Numba adds {kernels:.0f} MB to the process. A field "
        f"on 500 rows then adds {field:.0f} MB (target: 150)."
    )
