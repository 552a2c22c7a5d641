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
    "tests": (
        ".[test]",
        ["-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4", "-m", "not slow"],
    ),
}
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# Without pyvenv.cfg a linked interpreter still runs, but installs outside the environment.
CHECK = "import sys; sys.exit(sys.prefix == sys.base_prefix or sys.version_info < (3, 11))"


def is_usable():
    try:
        return all(
            subprocess.run([PYTHON, *arguments], capture_output=True).returncode == 0
            for arguments in (["-c", CHECK], ["-m", "pip", "--version"])
        )
    except OSError:
        return False


def set_up():
    """Make .venv, also in the place of one that was left half-made or has lost its Python."""
    if is_usable():
        return
    if VENV.is_symlink() or VENV.is_file():
        sys.exit(f"{VENV} is a link or a file, and no working environment. Remove it.")
    print("Making .venv", flush=True)
    try:
        # Link the interpreter as `python -m venv` does: a copy may not find its library.
        venv.create(VENV, clear=True, symlinks=os.name != "nt", with_pip=True)
    except subprocess.CalledProcessError:
        sys.exit("This Python cannot put pip into .venv. On Debian, install python3-venv.")


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"This needs Python 3.11 or later, not {sys.version.split()[0]}.")
    requirement, arguments = TASKS[sys.argv[1]]
    set_up()
    print(f"Installing {requirement} into .venv", flush=True)
    install = ["-m", "pip", "install", "-q", "--disable-pip-version-check", "-e", requirement]
    for command in (install, arguments + sys.argv[2:]):
        if status := subprocess.call([PYTHON, *command], cwd=ROOT):
            sys.exit(status)
