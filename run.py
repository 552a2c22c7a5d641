"""Set up a private environment in .venv, then run the quick start or the tests.

python3 run.py quickstart
python3 run.py tests [pytest arguments]
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
TASKS = {
    "quickstart": (".", ["examples/quickstart.py"]),
    "tests": (".[test]", ["-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4"]),
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"This needs Python 3.11 or later, not {sys.version.split()[0]}.")
    requirement, arguments = TASKS[sys.argv[1]]
    python = ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(ROOT / ".venv", with_pip=True)
    print(f"Installing {requirement} into .venv", flush=True)
    install = ["-m", "pip", "install", "-q", "--disable-pip-version-check", "-e", requirement]
    for command in (install, arguments + sys.argv[2:]):
        if status := subprocess.call([python, *command], cwd=ROOT):
            sys.exit(status)
