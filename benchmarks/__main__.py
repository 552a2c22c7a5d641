"""Time this package and its peers, and write docs/performance.md. Run: python -m benchmarks"""

import argparse
import importlib.util
import os
import platform
import re
import shutil
import subprocess
from importlib.metadata import version
from pathlib import Path

from . import data
from .mixed import mixed
from .pages import write_section
from .peers import peers
from .targets import backends, covariates, custom_parts, families, first_use, targets, threads
from .timing import timed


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
    tables = {
        table.__name__: table
        for table in (
            targets,
            peers,
            mixed,
            families,
            covariates,
            first_use,
            threads,
            backends,
            custom_parts,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(tables), help=", ".join(tables))
    parser.add_argument("--largest", type=int, default=10_000_000, help="the most regions")
    parser.add_argument("--data", type=data.use_folder, help="a folder with the unshipped data")
    options = parser.parse_args()
    timed("missing 30000", "nugget 1100", BENCHMARK_COLD="1")  # compiles the kernels
    write_section("performance.md", "machine", machine())
    for name in options.tables:
        write_section("performance.md", name, tables[name](options.largest))
