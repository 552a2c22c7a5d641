"""Time this package and its peers, and write docs/performance.md. Run: python -m benchmarks"""

import argparse
import importlib.util
import json
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from . import data
from .pages import DOCS, markdown, write_section

HERE = Path(__file__).parent
IMPORTS = "import sklearn.base, pandas"
BOSTON = f"""{IMPORTS}
from sklearn_spatial_bayes import SpatialLagINLA
from sklearn_spatial_bayes.datasets import load_boston_tracts
boston = load_boston_tracts()
kept = boston.target.notna()
SpatialLagINLA(weights=boston.weights).fit(boston.data[kept], boston.target[kept]).summary()"""

# The work, its case, the size of the LU that it is measured in, and the target.
TARGETS = [
    ("lag fit, 10,000 regions", "gaussian 10000 lag", 10_000, None),
    ("lag fit, 100,000 regions", "gaussian 100000 lag", 100_000, 3),
    ("the same, `n_jobs=2`", "gaussian 100000 lag 2", 100_000, None),
    ("error fit, 100,000 regions", "gaussian 100000 error", 100_000, 3),
    ("lag fit, 1,000,000 regions", "gaussian 1000000 lag", 1_000_000, 3),
    ("error fit, 1,000,000 regions", "gaussian 1000000 error", 1_000_000, 3),
    ("`summary()` and `impacts()`, 100,000 regions", "tables 100000", 100_000, 1),
    (
        "a fifth missing: fit, and predict all with sd, 100,000 regions",
        "missing 100000",
        100_000,
        15,
    ),
    ("combined fit, 100,000 regions", "gaussian 100000 combined", 100_000, 12),
    ("probit, 30,000 regions", "probit 30000", 30_000, 100),
    ("probit, 100,000 regions", "probit 100000", 100_000, 25),
    ("the same, `n_jobs=2`", "probit 100000 2", 100_000, None),
    ("Poisson lag, 10,000 regions", "counts 10000 poisson", 100_000, 4),
    ("Poisson lag, counts up to 4 suppressed", "counts 10000 poisson 4", 100_000, 4),
    ("negative binomial lag, 10,000 regions", "counts 10000 negative_binomial", 100_000, 4),
    (
        "negative binomial lag, counts up to 4 suppressed",
        "counts 10000 negative_binomial 4",
        100_000,
        4,
    ),
    ("negative binomial lag, on Poisson counts", "counts 10000 no_dispersion", 100_000, 4),
    ("binomial lag, 10,000 regions", "counts 10000 binomial", 100_000, 4),
    ("Poisson BYM, 10,000 regions", "disease_map 10000", 100_000, 2.5),
    ("Poisson BYM, a curve and 48 groups, 3,000 regions", "everyday_map 3000", 100_000, 6),
    ("lag with a nugget, 3,000 regions", "nugget 3000", 100_000, 1),
    (
        "lag with 28 effects, so 30 hyperparameters, 3,000 regions",
        "many_effects 3000",
        100_000,
        None,
    ),
    ("field, 100,000 rows", "field 100000", 100_000, None),
    ("field, 1,000,000 rows", "field 1000000", 100_000, 60),
    ("field with curves and slopes, one fold of house, with sds", "house_fold", 100_000, 40),
    ("field, satellite: fit, and predict with sds", "satellite", 100_000, 40),
    ("Katrina probit", "katrina", 100_000, None),
    ("Katrina, k from 5 to 35, with all criteria", "katrina_sweep", 100_000, 5),
    ("Boston, all 8,192 subsets", "boston_subsets", 100_000, 30),
    ("turnout, two modes", "turnout", 100_000, None),
]
# These use CHOLMOD when it is chosen. The other cases need only log-determinants.
FACTORISING = ("missing 100000", "probit 30000", "disease_map 10000", "katrina", "katrina_sweep")


@dataclass(frozen=True)
class Result:
    seconds: float
    bytes: float = 0.0
    estimate: float | None = None
    stopped: str = ""  # why there is no estimate

    @property
    def time(self) -> str:
        return self.stopped or f"{self.seconds:.3g} s"

    @property
    def memory(self) -> str:
        return f"{self.bytes / 1e9:.2f} GB" if self.bytes else ""


def measure(command: list[str], limit: float | None = None, backend: str = "scipy") -> Result:
    print("running", *command[1:], backend, file=sys.stderr)
    environment = {**os.environ, "SKLEARN_SPATIAL_BAYES_BACKEND": backend}
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=limit, env=environment, cwd=HERE.parent
        )
    except subprocess.TimeoutExpired as error:
        return Result(error.timeout, stopped=f"stopped at {error.timeout:.0f} s")
    if done.returncode and limit is None:
        raise RuntimeError(done.stderr)
    if done.returncode:
        print(done.stderr[-500:], file=sys.stderr)
        return Result(0.0, stopped="out of memory" if "MemoryError" in done.stderr else "failed")
    print(line := done.stdout.splitlines()[-1], file=sys.stderr)
    return Result(**json.loads(line))


@cache
def case(words: str, limit: float | None = None, backend: str = "scipy") -> Result:
    return measure([sys.executable, "-m", "benchmarks.cases", *words.split()], limit, backend)


def spatialreg(name: str, model: str, method: str, limit: float) -> Result:
    graph, X, y = data.named(name, model)
    edges = graph.sorted_indices().tocoo()
    with tempfile.TemporaryDirectory() as folder:
        X.assign(y=y).to_csv(f"{folder}/table.csv", index=False)
        pd.DataFrame({"focal": edges.row + 1, "neighbor": edges.col + 1}).to_csv(
            f"{folder}/edges.csv", index=False
        )
        return measure(["Rscript", str(HERE / "spatialreg.R"), folder, model, method], limit)


def process_seconds(code: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True, cwd=HERE.parent)
    return time.perf_counter() - start


def own_table(largest: int) -> str:
    rows = []
    for title, words, size, target in TARGETS:
        if size > largest or (
            words.startswith(("katrina", "turnout", "house", "satellite"))
            and not data.SHARED.exists()
        ):
            continue
        result, other = case(words), ""
        if words in FACTORISING and importlib.util.find_spec("sksparse"):
            cholmod = case(words, None, "cholmod")
            assert abs(cholmod.estimate - result.estimate) < 1e-6, (
                f"The back ends disagree on {words}."
            )
            other = cholmod.time
        ratio = result.seconds / case(f"lu {size}").seconds
        verdict = "" if target is None else f"{target}{'' if ratio <= target else ' (missed)'}"
        rows.append(
            [title, result.time, f"{ratio:.3g}", f"{size:,}", verdict, result.memory, other]
        )
    sizes = sorted({size for _, _, size, _ in TARGETS if size <= largest})
    units = ", ".join(f"{case(f'lu {size}').time} for {size:,}" for size in sizes)
    pairs = [(process_seconds(IMPORTS), process_seconds(BOSTON)) for _ in range(7)]
    start = min(whole for _, whole in pairs) - min(imports for imports, _ in pairs)
    header = ["work", "time", "LU", "regions of the LU", "target, LU", "peak memory", "on CHOLMOD"]
    return (
        f"{markdown(header, rows)}\n\nOne LU took {units} regions. From a new process to "
        f"`summary()`, Boston's 490 uncensored tracts took {start:.2f} s more than importing "
        "scikit-learn and pandas (target: 0.5 s)."
    )


def peers(name: str, model: str, limit: float) -> dict[str, Result]:
    found = {}
    if shutil.which("Rscript"):
        # The Cholesky methods need a graph that is symmetric before it is standardised.
        methods = ["Matrix", "Matrix_J", "LU"] if name == "house" else ["LU"]
        results = {method: spatialreg(name, model, method, limit) for method in methods}
        best = min(
            results, key=lambda method: (bool(results[method].stopped), results[method].seconds)
        )
        found[f"spatialreg, maximum likelihood ({best})"] = results[best]
        if (name, model) == ("house", "lag"):
            found["spatialreg, MCMC"] = spatialreg(name, model, "mcmc", limit)
    if importlib.util.find_spec("spreg"):
        if name == "house":
            found["spreg, maximum likelihood (LU)"] = case(f"spreg_fit {name} {model} ml", limit)
        found["spreg, moments"] = case(f"spreg_fit {name} {model} moments", limit)
    return found


def peer_table(limit: float) -> str:
    rows, panels = [], {}
    for name in ["house"] * data.SHARED.exists() + ["100000"]:
        for model in ("lag", "error"):
            title = f"{'house' if name == 'house' else '100,000 regions'}, {model}"
            ours = case(f"gaussian {name} {model}")
            panels[title] = {"this package, full posterior": ours, **peers(name, model, limit)}
            for who, result in panels[title].items():
                # Moments are another estimator, and need not agree on real data.
                if not result.stopped and "moments" not in who:
                    assert abs(result.estimate - ours.estimate) < 2e-3, (
                        f"{who} disagrees on {title}."
                    )
                ratio = "" if result.stopped else f"{result.seconds / ours.seconds:,.1f}"
                estimate = "" if result.stopped else f"{result.estimate:.4f}"
                rows.append([title, who, result.time, ratio, result.memory, estimate])
    draw(panels)
    return markdown(["data", "method", "time", "times ours", "peak memory", "rho or lambda"], rows)


def draw(panels: dict[str, dict[str, Result]]) -> None:
    heights = [len(results) for results in panels.values()]
    figure, axes = plt.subplots(
        len(panels), sharex=True, figsize=(8, 6), height_ratios=heights, layout="constrained"
    )
    for ax, (title, results) in zip(axes, panels.items(), strict=True):
        colours = ["C0"] + ["0.7"] * (len(results) - 1)
        bars = ax.barh(
            list(results), [result.seconds for result in results.values()], color=colours
        )
        ax.bar_label(bars, [result.time for result in results.values()], padding=3)
        ax.set(xscale="log", xlim=(0.01, 2000))
        ax.set_title(title, loc="left", fontweight="bold", fontsize=10)
        ax.invert_yaxis()
        ax.spines[["top", "right"]].set_visible(False)
    axes[-1].set_xlabel("seconds")
    figure.savefig(DOCS / "performance.png", dpi=100)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.machine()


def machine() -> str:
    names = [
        "numpy",
        "scipy",
        "numba",
        "scikit-learn",
        *["spreg"] * bool(importlib.util.find_spec("spreg")),
    ]
    versions = [f"{name} {version(name)}" for name in names]
    if shutil.which("Rscript"):
        ask = ["Rscript", "-e", 'cat(format(packageVersion("spatialreg")))']
        versions.append(f"spatialreg {subprocess.check_output(ask, text=True)}")
    return (
        f"Measured on {os.cpu_count()} cores ({processor()}, {platform.system()}), with "
        f"Python {platform.python_version()}, {', '.join(versions)}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=100, help="seconds that a peer may take")
    parser.add_argument("--largest", type=int, default=1_000_000, help="the most regions")
    parser.add_argument("--no-peers", action="store_true", help="leave the peers' table as it is")
    options = parser.parse_args()
    write_section("performance.md", "targets", own_table(options.largest))
    if not options.no_peers:
        write_section("performance.md", "machine", machine())
        write_section("performance.md", "peers", peer_table(options.limit))
