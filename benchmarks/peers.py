"""This package beside spreg and R's spatialreg, on the same data."""

import importlib.util
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import pandas as pd

from . import data
from .pages import DOCS, markdown
from .targets import size_of
from .timing import Result, measure, timed

_LIMIT = 100.0  # seconds, for a peer that runs in a process of its own


class Match(NamedTuple):
    peer: str
    theirs: Result
    ours: Result


def _spatialreg(name: str, model: str, method: str, count: int) -> tuple[Result, Result]:
    """Its fits and ours take turns, each in a new process."""
    graph, X, y = data.named(name, model)
    edges = graph.sorted_indices().tocoo()
    with tempfile.TemporaryDirectory() as folder:
        X.assign(y=y).to_csv(f"{folder}/table.csv", index=False)
        links = pd.DataFrame({"focal": edges.row + 1, "neighbor": edges.col + 1})
        links.to_csv(f"{folder}/edges.csv", index=False)
        command = ["Rscript", str(Path(__file__).with_name("spatialreg.R")), folder, model, method]
        turns = [
            (*measure(command, _LIMIT), *timed(f"gaussian {name} {model}")) for _ in range(count)
        ]
    theirs, ours = (
        replace(runs[0], rounds=[run.seconds for run in runs if not run.stopped])
        for runs in zip(*turns, strict=True)
    )
    return theirs, ours


def _matches(name: str, model: str) -> Iterator[Match]:
    ours = f"gaussian {name} {model}"
    if shutil.which("Rscript") and name == "house":
        # The Cholesky methods need a graph that is symmetric before it is standardised.
        methods = {
            method: _spatialreg(name, model, method, 1)[0]
            for method in ("Matrix", "Matrix_J", "LU")
        }
        best = min(methods, key=lambda method: methods[method].seconds)
        yield Match(f"spatialreg, maximum likelihood ({best})", *_spatialreg(name, model, best, 5))
        if model == "lag":
            yield Match("spatialreg, MCMC", *_spatialreg(name, model, "mcmc", 3))
    elif shutil.which("Rscript") and (name, model) == ("100000", "lag"):
        yield Match("spatialreg, maximum likelihood (LU)", *_spatialreg(name, model, "LU", 1))
    if importlib.util.find_spec("spreg"):
        yield Match("spreg, moments", *timed(f"spreg_fit {name} {model}", ours))


def peers(largest: int) -> str:
    names = ["house"] * data.has_files() + [
        n for n in ("100000", "1000000") if size_of(n) <= largest
    ]
    found = {
        f"{name if name == 'house' else f'{int(name):,} regions'}, {model}": list(
            _matches(name, model)
        )
        for name in names
        for model in ("lag", "error")
    }
    if data.has_files() and importlib.util.find_spec("spreg"):
        match = Match("spreg, maximum likelihood", *timed("spreg_panel", "ncovr"))
        found["ncovr, panel with fixed effects"] = [match]
    rows = []
    for title, matches in found.items():
        for peer, theirs, ours in matches:
            if theirs.stopped:
                rows.append([title, peer, theirs.time, ours.time, "", ""])
                continue
            # Moments are another estimator, and need not agree on real data.
            assert "moments" in peer or abs(theirs.estimate - ours.estimate) < 2e-3, (title, peer)
            estimates = f"{theirs.estimate:.4f}, {ours.estimate:.4f}"
            rows.append(
                [title, peer, theirs.time, ours.time, f"{theirs.over(ours):.3g}", estimates]
            )
    _draw({title: matches for title, matches in found.items() if matches and "error" not in title})
    header = [
        "data",
        "peer",
        "its time",
        "ours",
        "its time over ours",
        "its rho or lambda, and ours",
    ]
    return markdown(header, rows)


def _draw(found: dict[str, list[Match]]) -> None:
    if not found:
        return
    heights = [1 + len(matches) for matches in found.values()]
    figure, axes = plt.subplots(
        len(found),
        sharex=True,
        squeeze=False,
        figsize=(8, 4.5),
        height_ratios=heights,
        layout="constrained",
    )
    for ax, (title, matches) in zip(axes[:, 0], found.items(), strict=True):
        results = {"this package, full posterior": matches[-1].ours}
        results |= {match.peer: match.theirs for match in matches}
        seconds = [_LIMIT if result.stopped else result.seconds for result in results.values()]
        bars = ax.barh(list(results), seconds, color=["C0"] + ["0.7"] * len(matches))
        ax.bar_label(bars, [result.time for result in results.values()], padding=3)
        ax.set(xscale="log", xlim=(0.01, 500))
        ax.set_title(title, loc="left", fontweight="bold", fontsize=10)
        ax.invert_yaxis()
        ax.spines[["top", "right"]].set_visible(False)
    axes[-1, 0].set_xlabel("seconds")
    figure.savefig(DOCS / "performance.png", dpi=100)
