"""Set up a private environment in .venv, then run the quick start or the tests.

python3 run.py quickstart
python3 run.py tests [pytest arguments]

It installs only the first time, and again if pyproject.toml changed or .venv lost a package.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PACKAGE = "sklearn_spatial_bayes"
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

# Its first line is the state that pip installed for, and the others the packages that .venv then
# held. Each task has its own, in .venv, so that they go with it.
RECORD = "installed-for-{}.txt"


def succeeds(*arguments):
    try:
        return subprocess.run([PYTHON, *arguments], capture_output=True).returncode == 0
    except OSError:
        return False


def is_usable():
    return succeeds("-c", CHECK) and succeeds("-m", "pip", "--version")


def state():
    """What an install depends on. The place counts, since .venv points to this folder's code."""
    return hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()


def packages():
    """The names and versions of those in .venv."""
    folders = "Lib" if os.name == "nt" else "lib/*"
    return {path.name for path in VENV.glob(f"{folders}/site-packages/*.dist-info")}


def is_installed(task):
    """Whether this task's install is still there and up to date. It takes no time to tell."""
    try:
        was, *installed = (VENV / RECORD.format(task)).read_text().splitlines()
        return was == state() and set(installed) <= packages() and succeeds("-c", CHECK)
    except (OSError, ValueError):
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


def install(task):
    set_up()
    requirement, record = TASKS[task][0], VENV / RECORD.format(task)
    record.unlink(missing_ok=True)
    print(f"Installing {requirement} into .venv", flush=True)
    command = ["-m", "pip", "install", "-q", "--disable-pip-version-check", "-e", requirement]
    if status := subprocess.call([PYTHON, *command], cwd=ROOT):
        sys.exit(status)
    record.write_text("\n".join([state(), *sorted(packages())]))


def run(task, arguments):
    """Give the task's exit status."""
    if not is_installed(task):
        install(task)
    status = subprocess.call([PYTHON, *TASKS[task][1], *arguments], cwd=ROOT)
    # A package can lose files and keep its record, and then pip would not mend it.
    if status and not succeeds("-c", f"import {PACKAGE}"):
        sys.exit(
            f"{PACKAGE} cannot be imported. If the error above is not in its own code, "
            f"delete {VENV} and run this again."
        )
    return status


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"This needs Python 3.11 or later, not {sys.version.split()[0]}.")
    sys.exit(run(sys.argv[1], sys.argv[2:]))
