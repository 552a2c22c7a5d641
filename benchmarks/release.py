"""This code beside an earlier commit's, on the same work: python -m benchmarks.release

Each side runs in a process of its own, and they take turns, so that both meet the same machine.
"""

import argparse
import os
import subprocess
import sys
import tarfile
import tempfile
from io import BytesIO, StringIO
from pathlib import Path

import numpy as np
import pandas as pd

from . import data
from .pages import markdown
from .targets import ROWS, size_of
from .timing import ROOT

RELEASE = "c094a64"
# A process that prepares a case, then times it once for each line that it reads.
# It ends with the summary of its last fit.
_WORKER = """
import sys, time, warnings
from benchmarks import cases
from sklearn_spatial_bayes._estimators.base import SpatialEstimator
fit, last = SpatialEstimator.fit, []
def recorded(self, X, y, sample_weight=None):
    last[:] = [self]
    return fit(self, X, y, sample_weight)
SpatialEstimator.fit = recorded
warnings.simplefilter("ignore")
name, *arguments = sys.argv[1].split()
for warm in (cases.nugget("300"), cases.missing("1500"), cases.tables("60000"), cases.field("400")):
    warm()
work = getattr(cases, name)(*arguments)
print("ready", flush=True)
for _ in sys.stdin:
    start = time.process_time()
    work()
    print(time.process_time() - start, flush=True)
print(last[0].summary().to_json(double_precision=15))
"""
_OTHERS = {
    "field with curves and slopes, 3,000 sales, with `summary()`": "few_sales house",
    "Poisson lag, 100,000 regions": "counts 100000 poisson",
    "Poisson BYM2, 100,000 regions": "disease_map 100000 bym2",
    "field, 500 rows": "field 500",
    "`GridSearchIC` over four neighbour counts, 100,000 points": "neighbours 100000",
}


def _shift(then: pd.DataFrame, now: pd.DataFrame) -> str:
    """The largest move of a mean, in sds, and its row."""
    moves = (now["mean"] - then["mean"]).abs() / then["sd"]
    return f"{moves.max():.3f} (`{moves.idxmax()}`)"


def _ratio(case: str, folders: list[Path]) -> tuple[float, float, str]:
    """The least seconds of each side, and how the result moved. Short work gets more rounds."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [
        subprocess.Popen([sys.executable, "-c", _WORKER, case], cwd=f, **pipes) for f in folders
    ]
    for worker in workers:
        worker.stdout.readline()
    rounds: list[list[float]] = []
    while len(rounds) < 6 and np.sum(rounds) < 8:
        rounds.append([])
        for worker in workers:
            print(file=worker.stdin, flush=True)
            rounds[-1].append(float(worker.stdout.readline()))
    tables = (pd.read_json(StringIO(worker.communicate()[0])) for worker in workers)
    return *np.min(rounds, axis=0), _shift(*tables)


def beside(commit: str, cases: dict[str, str]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        package = subprocess.check_output(
            ["git", "archive", commit, "sklearn_spatial_bayes"], cwd=ROOT
        )
        with tarfile.open(fileobj=BytesIO(package)) as archive:
            archive.extractall(folder, filter="data")
        os.symlink(ROOT / "benchmarks", Path(folder, "benchmarks"))
        rows = []
        for title, case in cases.items():
            then, now, shift = _ratio(case, [Path(folder), ROOT])
            rows.append([title, f"{then:.3g} s", f"{now:.3g} s", f"{then / now:.2f}", shift])
            print(*rows[-1], sep="  ", file=sys.stderr)
    return markdown(["work", commit, "now", "times faster", "largest shift, in sds"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help='such as "probit 30000"; by default all')
    parser.add_argument("--commit", default=RELEASE)
    parser.add_argument("--largest", type=int, default=1_000_000, help="the most regions")
    parser.add_argument("--data", type=data.use_folder, help="a folder with the unshipped data")
    options = parser.parse_args()
    usable = (r for r in ROWS if data.has_files() or not r.needs_files)
    every = {r.title: r.case for r in usable if size_of(r.case) <= options.largest} | _OTHERS
    print(beside(options.commit, {case: case for case in options.cases} or every))
