"""run.py installs once, and again only when that install is stale or broken."""

import importlib.util
import shutil
import subprocess
import venv
from pathlib import Path

import pytest


@pytest.fixture
def script(tmp_path, monkeypatch):
    """A copy, with a real environment. Its pip only leaves a package, and notes each install."""
    shutil.copy(Path(__file__).parents[1] / "run.py", tmp_path)
    (tmp_path / "pyproject.toml").write_text("old")
    spec = importlib.util.spec_from_file_location("run", tmp_path / "run.py")
    spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
    script.installs, script.pip_status = [], 0

    def call(command, cwd):
        if "pip" not in command:
            return 0
        script.installs.append(command[-1])
        (next(script.VENV.rglob("site-packages")) / "numpy-2.dist-info").mkdir(exist_ok=True)
        return script.pip_status

    monkeypatch.setattr(subprocess, "call", call)
    script.set_up = lambda: venv.create(script.VENV, symlinks=True)
    return script


def test_each_task_installs_once(script):
    for task in ["quickstart", "quickstart", "tests", "quickstart", "tests"]:
        assert script.run(task, []) == 0
    assert script.installs == [".", ".[test]"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda script: (script.ROOT / "pyproject.toml").write_text("new"),
        lambda script: next(script.VENV.rglob("numpy-2.dist-info")).rmdir(),
        lambda script: (script.VENV / "pyvenv.cfg").unlink(),
        lambda script: script.PYTHON.unlink(),
    ],
    ids=["requirements", "package", "configuration", "interpreter"],
)
def test_a_change_installs_again(script, damage):
    script.run("quickstart", [])
    damage(script)
    script.run("quickstart", [])
    script.run("quickstart", [])
    assert len(script.installs) == 2


def test_a_failed_install_is_tried_again(script):
    script.pip_status = 1
    for _ in range(2):
        with pytest.raises(SystemExit):
            script.run("quickstart", [])
    assert len(script.installs) == 2
