"""SciPy's distributions as the names and arguments of the public calls that make them.

SciPy has no public way to take a transformed distribution apart, so writing reads private
attributes. Reading uses public functions only.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from .kinds import Described

_TRANSFORMS: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "affine": lambda prior, loc, scale: prior * scale + loc,
    "exp": stats.exp,
    "exponential": lambda prior, base: base**prior,
    "log": stats.log,
    "order": lambda prior, r, n: stats.order_statistic(prior, r=r, n=n),
    "power": lambda prior, exponent: prior**exponent,
    "reciprocal": lambda prior: 1 / prior,
    "truncate": lambda prior, lb, ub: stats.truncate(prior, lb=lb, ub=ub),
}
# For each of SciPy's classes: the transform, and the parameters that it takes.
_CLASSES = {
    "FoldedDistribution": ("abs", ()),
    "OrderStatisticDistribution": ("order", ("r", "n")),
    "ShiftedScaledDistribution": ("affine", ("loc", "scale")),
    "TruncatedDistribution": ("truncate", ("lb", "ub")),
}
_RENAMED = {"StandardNormal": "Normal", "trapz": "trapezoid"}


def described(value: Any) -> Described:
    """The kind and parts of one of SciPy's own distributions; None for anything else."""
    if not str(type(value).__module__).startswith("scipy.stats."):
        return None
    try:
        return _classic(value) if hasattr(value, "kwds") else _new_style(value)
    except (AttributeError, KeyError):
        return None  # a SciPy with other private attributes can still pickle its own object


def _family_name(family: Any) -> str | None:
    """The name in ``scipy.stats`` of a classic family, unless the user made or changed it."""
    public: Any = getattr(stats, str(family.name), None)
    if type(public) is type(family) and (public.a, public.b) == (family.a, family.b):
        return _RENAMED.get(family.name, family.name)
    return None


def _classic(prior: Any) -> Described:
    family, arguments = prior.dist, {"args": prior.args, "kwds": prior.kwds}
    if type(family) is stats.rv_histogram:
        source = {"histogram": family._histogram, "density": family._density}
        return "prior.histogram", source | arguments
    name = _family_name(family)
    return ("prior.named", {"name": name, **arguments}) if name else None


def _new_style(prior: Any) -> Described:
    cls = type(prior)
    if cls is stats.Mixture:
        return "prior.mixture", {"components": prior.components, "weights": prior.weights}
    if cls.__name__ in _CLASSES:
        name, parameters = _CLASSES[cls.__name__]
        return _transformed(name, prior._dist, *(prior._parameters[key] for key in parameters))
    if cls.__name__ == "MonotonicTransformedDistribution":
        return _monotonic(prior._dist, prior._g)
    name, kwds = _RENAMED.get(cls.__name__, cls.__name__), prior._original_parameters
    if name in stats.__all__:
        return "prior.named", {"name": name, "args": (), "kwds": kwds}
    # make_distribution gives its class the bound methods of the classic family.
    for method in vars(cls).values():
        family = getattr(method, "__self__", None)
        if isinstance(family, stats.rv_continuous) and (made_from := _family_name(family)):
            return "prior.made", {"name": made_from, "kwds": kwds}
    return None


def _monotonic(inner: Any, function: Any) -> Described:
    """Recognise a function by the operator that defined it."""
    if function is np.exp or function is np.log:
        return _transformed(function.__name__, inner)
    origin = function.__qualname__.split(".")
    if "__rtruediv__" in origin:
        return _transformed("reciprocal", inner)
    if "__rpow__" not in origin and "__pow__" not in origin:
        return None
    operand = inspect.getclosurevars(function).nonlocals["other"]
    if "__rpow__" in origin:
        return _transformed("exponential", inner, float(operand))
    # SciPy takes the absolute value before an even power, and will do so again.
    return _transformed("power", inner if operand % 2 else inner._dist, operand)


def _transformed(name: str, *args: Any) -> Described:
    return "prior.transformed", {"name": name, "args": args}


def _public(name: str) -> Any:
    if not hasattr(stats, name):
        raise ValueError(
            f"A stored prior is scipy.stats.{name}, which the installed SciPy does not have. "
            "Install the version of SciPy that stored it."
        )
    return getattr(stats, name)


def _histogram(histogram: Any, density: bool | None, args: tuple, kwds: dict[str, Any]) -> Any:
    return stats.rv_histogram(histogram, density=density)(*args, **kwds)


BUILDERS: dict[str, Callable[..., Any]] = {
    "prior.histogram": _histogram,
    "prior.made": lambda name, kwds: stats.make_distribution(_public(name))(**kwds),
    "prior.mixture": lambda components, weights: stats.Mixture(components, weights=weights),
    "prior.named": lambda name, args, kwds: _public(name)(*args, **kwds),
    "prior.transformed": lambda name, args: _TRANSFORMS[name](*args),
}
