"""What only a process of its own can show: limits, Ctrl-C, imports and missing extras."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sklearn_spatial_bayes as ssb

SETUP = """
import numpy as np, scipy.sparse as sparse, sklearn_spatial_bayes as ssb
from tests.data import knn, simulate
rng = np.random.default_rng(0)
"""
ROOT = Path(__file__).parents[1]
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and signals")


def run(code, **options):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, **{"cwd": ROOT, **options}
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@on_linux
def test_a_graph_that_cannot_fit_is_refused_under_a_cap():
    """A real factorisation of either would pass the caps many times over."""
    code = """
import resource
resource.setrlimit(resource.RLIMIT_DATA, (3_000_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (120,) * 2)
n = 100_000
links = np.repeat(np.arange(n), 6), rng.integers(0, n, 6 * n)
random = sparse.csr_array((np.ones(6 * n), links), shape=(n, n))
star = sparse.csr_array((np.ones(n - 1), (np.zeros(n - 1, int), np.arange(1, n))), shape=(n, n))
X, y = rng.normal(size=(n, 1)), rng.normal(size=n)
lag, probit = ssb.SpatialLagINLA(weights=random), ssb.SpatialProbitINLA(weights=star + star.T)
for model, y in ((lag, np.where(y > 0, np.nan, y)), (probit, y > 0)):
    try:
        model.fit(X, y)
    except MemoryError as error:
        print(error)
"""
    lines = run(SETUP + code, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"}).splitlines()
    assert len(lines) == 2 and all(
        "needs an estimated" in line and "3.0 GB" in line for line in lines
    )


@pytest.mark.slow
@on_linux
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_long_fit(n_jobs):
    code = f"""
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
small = simulate()
ssb.SpatialProbitINLA(weights=small.graph).fit(small.X, small.y > 1)
graph, X = knn(rng.random((40_000, 2)), 6), rng.normal(size=(40_000, 1))
model = ssb.SpatialPoissonINLA(weights=graph, model="combined", n_jobs={n_jobs})
try:
    print("started", flush=True)
    model.fit(X, rng.poisson(1, 40_000))
except KeyboardInterrupt:
    print("fitted" if hasattr(model, "coef_") else "unfitted")
"""
    with subprocess.Popen(
        [sys.executable, "-c", SETUP + code], cwd=ROOT, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert process.stdout.readline() == "started\n"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(2)
            process.send_signal(signal.SIGINT)
            # Left alone, the fit would take many minutes.
            assert process.communicate(timeout=60)[0] == "unfitted\n"
        finally:
            process.kill()


@pytest.mark.slow
def test_a_small_gaussian_fit_imports_no_compiler_and_missing_extras_say_so():
    code = """
import os, sys
sys.modules.update(dict.fromkeys(["numba", "matplotlib", "arviz", "sksparse"]))
data = simulate()
model = ssb.SpatialLagINLA(weights=data.graph).fit(data.X, data.y)
model.summary(), model.impacts(), model.predict(data.X), model.waic_
os.environ["SKLEARN_SPATIAL_BAYES_BACKEND"] = "cholmod"
del sys.modules["numba"]
draw = lambda: ssb.plot.MarginalDisplay.from_estimator(model, "rho")
for call in (model.to_arviz, draw, lambda: model.impacts(True)):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    for line, extra in zip(
        run(SETUP + code).splitlines(), ["arviz", "plot", "cholmod"], strict=True
    ):
        assert f"pip install '.[{extra}]'" in line


@pytest.mark.slow
@on_linux
@pytest.mark.parametrize("user_cache", [True, False])
def test_kernels_run_where_the_package_cannot_be_written(user_cache, tmp_path):
    """A file in the place of a cache folder blocks it even for root."""
    package = tmp_path / "sklearn_spatial_bayes"
    shutil.copytree(
        Path(ssb.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "_linalg" / "__pycache__").touch()
    if not user_cache:
        (tmp_path / "cache").touch()
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | {
        "XDG_CACHE_HOME": str(tmp_path / "cache")
    }
    code = """
import numpy as np
from sklearn_spatial_bayes._linalg import symbolic
print(symbolic.__file__, symbolic._invert(np.array([2, 0, 1], dtype=np.int32)))
"""
    assert run(code, cwd=tmp_path, env=environment) == f"{package}/_linalg/symbolic.py [1 2 0]\n"
    assert bool(list(tmp_path.rglob("*.nbi"))) == user_cache


class Installed:
    """A copy of the package with two more kernel files, of which one calls the other."""

    def __init__(self, folder):
        self.folder, self.kernels = folder, folder / "sklearn_spatial_bayes" / "_linalg"
        source, ignored = Path(ssb.__file__).parent, shutil.ignore_patterns("__pycache__")
        shutil.copytree(source / "_linalg", self.kernels, ignore=ignored)
        (self.kernels.parent / "__init__.py").touch()
        self.write("outer", "inner()", "from .inner import inner")
        self.write("inner", "1")

    def write(self, name, value, imports=""):
        text = f"from .jit import kernel\n{imports}\n@kernel\ndef {name}():\n    return {value}\n"
        (self.kernels / f"{name}.py").write_text(text)

    def call(self, before=""):
        """The outer kernel's value, and whether it came from the cache."""
        code = f"""{before}
from sklearn_spatial_bayes._linalg.outer import outer
print(outer(), bool(outer.stats.cache_hits))
"""
        environment = {
            "NUMBA_CACHE_DIR": str(self.folder / "cache"),
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        return run(code, cwd=self.folder, env=os.environ | environment).strip()


@pytest.mark.slow
def test_an_upgrade_of_one_file_recompiles_its_callers_even_after_a_failed_write(tmp_path):
    full_disk = """
from numba.core.caching import IndexDataCacheFile
def fail(*args): raise OSError(28, "No space left on device")
IndexDataCacheFile._save_data = fail
"""
    package = Installed(tmp_path)
    assert [package.call(), package.call()] == ["1 False", "1 True"]
    package.write("inner", "2")
    assert package.call(full_disk) == "2 False"
    assert [package.call(), package.call()] == ["2 False", "2 True"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda content: b""),
        ("*.nbc", lambda content: content[:100]),
        ("*.nbc", lambda content: content[:500] + bytes(200) + content[700:]),
    ],
    ids=["empty index", "cut entry", "overwritten code"],
)
def test_a_damaged_cache_is_replaced(pattern, damage, tmp_path):
    package = Installed(tmp_path)
    package.call()
    for file in tmp_path.rglob(pattern):
        file.write_bytes(damage(file.read_bytes()))
    assert [package.call(), package.call()] == ["1 False", "1 True"]


@pytest.mark.slow
def test_a_blas_with_64_bit_integers_reads_the_right_sizes():
    code = """
import ctypes, numba
from sklearn_spatial_bayes._linalg import blas
wide = ctypes.POINTER(ctypes.c_int64)
routine = ctypes.CFUNCTYPE(None, wide, wide)(lambda m, n: print(m[0], n[0]))
blas.get_cython_function_address = lambda *names: ctypes.cast(routine, ctypes.c_void_p).value
bound = blas._bind("blas", "dscal", "ii")
numba.njit(lambda m, n: bound((m, n)))(3, -1)
"""
    assert run(code) == "3 -1\n"


@pytest.mark.slow
@on_linux
def test_run_links_the_interpreter_and_replaces_only_a_broken_environment(tmp_path):
    shutil.copy(ROOT / "run.py", tmp_path)
    python, mark = tmp_path / ".venv" / "bin" / "python", tmp_path / ".venv" / "mark"
    # Interrupted so early that its pip would be that of the system.
    python.parent.mkdir(parents=True)
    python.symlink_to(Path(sys.executable).resolve())
    set_up = "import run; run.set_up()"
    assert run(set_up, cwd=tmp_path) == "Making .venv\n" and python.is_symlink()
    mark.touch()
    assert run(set_up, cwd=tmp_path) == "" and mark.exists()
    shutil.rmtree(next(tmp_path.glob(".venv/lib/*/site-packages/pip")))
    assert run(set_up, cwd=tmp_path) == "Making .venv\n"
    subprocess.run([python, "-m", "pip", "--version"], check=True)


@on_linux
def test_run_empties_no_folder_behind_a_link(tmp_path):
    shutil.copy(ROOT / "run.py", tmp_path)
    (tmp_path / "elsewhere" / "work").mkdir(parents=True)
    (tmp_path / ".venv").symlink_to(tmp_path / "elsewhere")
    done = subprocess.run([sys.executable, tmp_path / "run.py", "quickstart"], capture_output=True)
    assert b"Remove it" in done.stderr and (tmp_path / "elsewhere" / "work").exists()
