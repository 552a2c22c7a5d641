"""Running tasks on any of joblib's back ends, without harm to the warning filters."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import joblib
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config
from sklearn.utils import parallel


def _configured(config: dict[str, Any], function: Callable[..., Any], *arguments: Any) -> Any:
    with config_context(**config):
        return function(*arguments)


@contextmanager
def in_parallel(
    function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[Iterable[Any]]:
    """Yield the function's result for each tuple of arguments, in order.

    They come one by one where the back end allows it, so that not all are held at once.
    """
    if joblib.effective_n_jobs(n_jobs) == 1:
        yield (function(*task) for task in tasks)
        return
    backend = get_active_backend()[0]
    return_as = "generator" if backend.supports_return_generator else "list"
    # scikit-learn's input checks swap the filters, and threads that do so at once leave the
    # wrong ones behind. Here they swap a copy.
    with warnings.catch_warnings():
        if getattr(backend, "uses_threads", False):
            # scikit-learn's wrapper would empty the filters, which threads share, for each task.
            config, call = get_config(), joblib.delayed(_configured)
            yield joblib.Parallel(n_jobs, return_as=return_as)(
                call(config, function, *task) for task in tasks
            )
        else:
            yield parallel.Parallel(n_jobs, return_as=return_as)(
                parallel.delayed(function)(*task) for task in tasks
            )
