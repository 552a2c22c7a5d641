"""Time some cases in turn, in one process: python -m benchmarks.timing "CASE ARGUMENT..." ...

The last line of the output is JSON. For each case it has the seconds of every round, and the
estimate to cross-check. ``timed`` starts such a process and reads that line.
"""

import json
import os
import resource
import subprocess
import sys
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
ROUNDS = 5


@dataclass(frozen=True)
class Result:
    rounds: list[float] = field(default_factory=list)
    bytes: float = 0.0  # the peak of the whole process
    estimate: float = np.nan
    stopped: str = ""  # why there are no rounds

    @property
    def seconds(self) -> float:
        return float(np.median(self.rounds))

    @property
    def time(self) -> str:
        return self.stopped or f"{self.seconds:.3g} s"

    @property
    def memory(self) -> str:
        return f"{self.bytes / 1e9:.2f} GB" if self.bytes else ""

    def over(self, other: "Result") -> float:
        """The median of the ratios within rounds."""
        return float(np.median(np.divide(self.rounds, other.rounds)))


def measure(command: list[str], limit: float | None = None, **variables: str) -> list[Result]:
    print("running", *command[1:], *variables.values(), file=sys.stderr)
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            timeout=limit,
            env=os.environ | variables,
            cwd=ROOT,
        )
    except subprocess.TimeoutExpired:
        return [Result(stopped=f"stopped at {limit:.0f} s")]
    if done.returncode:
        raise RuntimeError(done.stderr)
    print(line := done.stdout.splitlines()[-1], file=sys.stderr)
    return [Result(**own) for own in json.loads(line)]


def timed(*cases: str, limit: float | None = None, **variables: str) -> list[Result]:
    return measure([sys.executable, "-m", "benchmarks.timing", *cases], limit, **variables)


def peak_bytes() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage also counts the peak of the process that started this one.
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def _alternate(words: list[str]) -> list[dict[str, object]]:
    from . import cases

    works = [getattr(cases, case)(*arguments) for case, *arguments in map(str.split, words)]
    rounds, estimates = [], [np.nan] * len(works)
    # A first round that is short also loads the kernels, and does not count.
    is_first = not os.environ.get("BENCHMARK_COLD")
    while True:
        rounds.append([])
        for k, work in enumerate(works):
            start = time.perf_counter()
            estimates[k] = float(work())
            rounds[-1].append(time.perf_counter() - start)
        slowest = max(rounds[-1])
        if is_first and slowest < 5:
            rounds.pop()
        is_first = False
        # Long work is repeated less.
        if len(rounds) >= (1 if slowest > 15 else 3 if slowest > 1 else ROUNDS) or (
            os.environ.get("BENCHMARK_COLD")
        ):
            break
    return [
        {"rounds": list(seconds), "bytes": peak_bytes(), "estimate": estimate}
        for seconds, estimate in zip(zip(*rounds, strict=True), estimates, strict=True)
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(_alternate(sys.argv[1:])))
