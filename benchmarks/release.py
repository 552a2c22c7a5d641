"""This code beside an earlier commit's, on the same work: python -m benchmarks.release

Each side runs in a process of its own. Where the system allows, the two share one core at the same
time, so that both meet the same machine however its speed drifts. Times are processor times.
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
from .timing import ROOT, ROUNDS

RELEASE = "c094a64"
# A process that prepares a case, then times it once for each line that it reads.
# It ends with its peak memory and the summary of its last fit, if it made any.
_WORKER = """
import os, sys, time, warnings
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
from benchmarks import cases, timing
from sklearn_spatial_bayes._estimators.base import SpatialEstimator
fit, last = SpatialEstimator.fit, []
def recorded(self, X, y, sample_weight=None):
    last[:] = [self]
    return fit(self, X, y, sample_weight)
SpatialEstimator.fit = recorded
warnings.simplefilter("ignore")
name, *arguments = sys.argv[1].split()
work = getattr(cases, name)(*arguments)
print("ready", flush=True)
for _ in sys.stdin:
    start = time.process_time()
    work()
    print(time.process_time() - start, flush=True)
print(timing.peak_bytes())
print(last[0].summary().to_json(double_precision=15) if last else "{}")
"""
_COMPILE = """from benchmarks import cases
for work in (cases.missing("1500"), cases.tables("60000"), cases.field("400")):
    work()"""
# The work that people wait for most, and how many times faster it should be.
_AIMS = {
    "probit, 100,000 regions": ("probit 100000", 1.7),
    "Poisson lag, 100,000 regions": ("counts 100000 poisson", 2),
    "Poisson BYM2, 100,000 regions": ("disease_map 100000 bym2", 2),
    "field, 100,000 rows": ("field 100000", 2),
    "field, 500 rows": ("field 500", 4),
    "`GridSearchIC` over four neighbour counts, 100,000 points": ("neighbours 100000", 2.5),
    "house, lag": ("gaussian house lag", 1.5),
    "house, error": ("gaussian house error", 1.5),
    "field with curves and slopes, 3,000 sales, with `summary()`": ("few_sales house", 0.67),
}
# Any other work may be a tenth slower.
_NO_SLOWER = 0.91


def _shift(then: pd.DataFrame, now: pd.DataFrame) -> str:
    """The largest move of a mean, in sds, and its row."""
    if then.empty:
        return ""
    moves = (now["mean"] - then["mean"]).abs() / then["sd"]
    return f"{moves.max():.3f} (`{moves.idxmax()}`)"


def _compared(case: str, folders: list[Path]) -> tuple[float, list[str]]:
    """The median of the rounds' ratios; and the memory, and how the result moved."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [
        subprocess.Popen([sys.executable, "-c", _WORKER, case], cwd=f, **pipes) for f in folders
    ]
    for worker in workers:
        worker.stdout.readline()
    rounds: list[list[float]] = []
    while len(rounds) <= ROUNDS and np.sum(rounds) < 15:  # short work gets more rounds
        for worker in workers:
            print(file=worker.stdin, flush=True)
        rounds.append([float(worker.stdout.readline()) for worker in workers])
    rounds = rounds[1:] or rounds  # the first also loads the kernels
    peaks, summaries = zip(*(w.communicate()[0].splitlines() for w in workers), strict=True)
    memory = ", ".join(f"{int(peak) / 1e9:.2f}" for peak in peaks)
    shift = _shift(*(pd.read_json(StringIO(summary)) for summary in summaries))
    return float(np.median(np.divide(*np.transpose(rounds)))), [memory, shift]


def beside(commit: str, cases: dict[str, tuple[str, float]]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        package = subprocess.check_output(
            ["git", "archive", commit, "sklearn_spatial_bayes"], cwd=ROOT
        )
        with tarfile.open(fileobj=BytesIO(package)) as archive:
            archive.extractall(folder, filter="data")
        os.symlink(ROOT / "benchmarks", Path(folder, "benchmarks"))
        for side in (folder, ROOT):
            subprocess.run([sys.executable, "-c", _COMPILE], cwd=side, check=True)
        rows = []
        for title, (case, aim) in cases.items():
            ratio, rest = _compared(case, [Path(folder), ROOT])
            rows.append([title, f"{ratio:.2f}", f"{aim}{' (missed)' * (ratio < aim)}", *rest])
            print(*rows[-1], sep=" | ", file=sys.stderr)
    header = ["work", "times faster", "target", "GB then, and now", "largest shift, in sds"]
    return markdown(header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help='such as "probit 30000"; by default all')
    parser.add_argument("--commit", default=RELEASE)
    parser.add_argument("--largest", type=int, default=1_000_000, help="the most regions")
    parser.add_argument("--data", type=data.use_folder, help="a folder with the unshipped data")
    options = parser.parse_args()
    usable = (r for r in ROWS if r.released and (data.has_files() or not r.needs_files))
    every = _AIMS | {r.title: (r.case, _NO_SLOWER) for r in usable if r.title not in _AIMS}
    named = {case: (case, dict(every.values()).get(case, _NO_SLOWER)) for case in options.cases}
    chosen = {title: own for title, own in every.items() if size_of(own[0]) <= options.largest}
    print(beside(options.commit, named or chosen))
