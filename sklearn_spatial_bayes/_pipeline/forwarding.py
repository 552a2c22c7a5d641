"""How pipelines, searches and averages get the methods of the model inside them.

The names and the signatures are read from an estimator, so a new method or argument needs
no change here.
"""

import inspect
from collections.abc import Callable
from typing import Any

from sklearn.utils.metaestimators import available_if

from .._estimators.classifiers import SpatialProbitINLA
from .._estimators.input_changes import Inputs
from .._inputs.table import Table
from .._inputs.totals import group_labels, without_extras
from .._storage.kinds import Class
from .nesting import inputs_at_last_step, last_step

# A binary classifier has every method that any estimator has.
_MODEL = SpatialProbitINLA


def _is_ours(cls: type, name: str) -> bool:
    """Whether the class has a method of that name from this package."""
    method = getattr(cls, name, None)
    return inspect.isfunction(method) and method.__module__.startswith("sklearn_spatial_bayes.")


METHODS = tuple(
    name for name in dir(_MODEL) if name[0] != "_" and name != "fit" and _is_ours(_MODEL, name)
)


def _forwarded(name: str, source: type) -> Any:
    def method(self: Any, *args: Any, **params: Any) -> Any:
        return self._forward(name, *args, **params)

    # scikit-learn reads from the signature which metadata a method takes.
    original = getattr(source, name)
    vars(method)["__signature__"] = inspect.signature(original)
    owner = "the model inside" if source is _MODEL else f"a ``{source.__name__}``"
    method.__name__, method.__doc__ = name, f"As ``{name}`` of {owner}."
    return available_if(lambda self: hasattr(self._receiver(name), name))(method)


def forwarding(base: type = object, names: tuple[str, ...] = ()) -> Callable[[Class], Class]:
    """Give a class the estimators' ``METHODS``, and the ``names`` that its ``base`` defines.

    It keeps those that it computes itself. For the others it has ``_receiver(name)``, whose
    method of that name must exist, and ``_forward(name, ...)``, which makes the call.
    """

    def add_methods(cls: Class) -> Class:
        for name in (*METHODS, *names):
            if not _is_ours(cls, name):
                setattr(cls, name, _forwarded(name, base if hasattr(base, name) else _MODEL))
        # scikit-learn makes the set_..._request methods when it meets a class.
        cls.__init_subclass__()
        return cls

    return add_methods


def on_last_step(estimator: Any, name: str, /, *args: Any, **params: Any) -> Any:
    """Call a method on the model inside pipelines and searches, with X as it reaches that."""
    names = list(inspect.signature(getattr(_MODEL, name)).parameters)[1:]
    if len(args) > len(names) or params.keys() & names[: len(args)]:
        raise TypeError(f"{name} takes the arguments {', '.join(names)}, each at most once.")
    params |= dict(zip(names, args, strict=False))
    X = params.get("X")
    if X is not None and "groups" in params:
        # The steps may change or drop the column that holds the groups.
        params["groups"] = group_labels(Table(X), params["groups"])
    if X is not None and name == "predict_total":
        X, *found = without_extras(estimator, X, params.get("by"), params.get("weights"))
        params["by"], params["weights"] = found
    if "inputs" in params:
        params["inputs"] = inputs_at_last_step(estimator, Inputs.of(params["inputs"]))
    final, rows = last_step(estimator, X)
    if X is not None:
        params["X"] = rows
    positional = [params.pop(key) for key in names[: len(args)]]
    return getattr(final, name)(*positional, **params)
