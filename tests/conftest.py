import importlib.util
import os

import pytest
from hypothesis import HealthCheck, Phase, settings

os.environ.setdefault("MPLBACKEND", "Agg")
# Read when SciPy is imported; without it scikit-learn skips one of its checks.
os.environ.setdefault("SCIPY_ARRAY_API", "1")

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=20,
    phases=[Phase.generate],  # shrinking would refit models for minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

needs_cholmod = pytest.mark.skipif(
    importlib.util.find_spec("sksparse") is None, reason="the extra [cholmod] is not installed"
)


def pytest_configure(config):
    # ArviZ's first import of a day writes a file, and fails if two workers do so at once.
    if config.getoption("numprocesses", None) and not hasattr(config, "workerinput"):
        importlib.import_module("arviz")


@pytest.fixture(params=["scipy", pytest.param("cholmod", marks=needs_cholmod)])
def backend(request, monkeypatch):
    monkeypatch.setenv("SKLEARN_SPATIAL_BAYES_BACKEND", request.param)
    return request.param


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The references are many small matrices, and the workers already fill the cores."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    report = (yield).get_result()
    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"In CI a skip is a failure: {report.longrepr}"
