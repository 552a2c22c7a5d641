"""Crossed effects beside lme4, and a field beside mgcv's bam, where R has those packages."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from . import data
from .pages import markdown
from .timing import measure, timed


def _has(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def mixed(largest: int) -> str:
    matches = [("73,421 rows, three crossed effects", "lme4", data.ratings, "crossed", "sigma2")]
    if data.has_files():
        title = "California: fit, and predict a fifth"
        matches += [(title, "mgcv", lambda: data.sales("california"), "held_out_field", "R²")]
    rows = []
    for title, package, read, case, estimate in (own for own in matches if _has(own[1])):
        with tempfile.TemporaryDirectory() as folder:
            X, y = read()
            X.assign(response=y).to_csv(f"{folder}/table.csv", index=False)
            script = str(Path(__file__).with_suffix(".R"))
            (theirs,) = measure(["Rscript", script, folder, package], OMP_NUM_THREADS="1")
        (ours,) = timed(case)
        estimates = f"{estimate} {theirs.estimate:.3f}, {ours.estimate:.3f}"
        rows.append([title, package, f"{theirs.seconds / ours.seconds:.1f}", estimates])
    return markdown(["data", "peer", "its time over ours", "its result, and ours"], rows)
