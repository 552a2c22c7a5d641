"""Which arguments a fit has read, and a warning of those that were given and never read.

A fit runs on a *watched* copy of the estimator, which notes each read of an argument. So code
reads an argument only where the model uses it, and takes it from ``unwatched`` elsewhere.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import MISSING, Field, dataclass, field, fields, is_dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np

from ._warnings import warn

Owner = TypeVar("Owner")

# The metadata of an argument that ``fit`` leaves to later methods.
AFTER_FIT = {"after_fit": True}


@dataclass
class Usage:
    """Arguments, under the names that a message gives them."""

    given: list[str] = field(default_factory=list)  # with another value than the default
    read: set[str] = field(default_factory=set)
    reserving: set[str] = field(default_factory=set)  # they keep columns out of the covariates


@dataclass(frozen=True)
class _Watch:
    original: Any
    names: dict[str, str]  # of each argument, in the usage
    usage: Usage


_pool: ContextVar[list[Usage] | None] = ContextVar("pool", default=None)


@cache
def _watching(cls: type) -> type:
    def read(self: Any, name: str) -> Any:
        watch = object.__getattribute__(self, "__dict__").get("_watch")
        if watch is not None and name in watch.names:
            watch.usage.read.add(watch.names[name])
        return object.__getattribute__(self, name)

    return type(cls.__name__, (cls,), {"__getattribute__": read})


def _is_given(argument: Field[Any], value: Any) -> bool:
    if argument.default is MISSING or argument.metadata == AFTER_FIT or value is argument.default:
        return False
    return not (np.isscalar(value) and value == argument.default)


def watched(owner: Owner, usage: Usage, pattern: str = "{}") -> Owner:
    """A copy of an estimator or an effect, which notes in ``usage`` what is read from it."""
    if not is_dataclass(owner):
        return owner
    arguments = fields(owner)
    names = {argument.name: pattern.format(argument.name) for argument in arguments}
    usage.given += [names[a.name] for a in arguments if _is_given(a, getattr(owner, a.name))]
    kind: type = type(owner)
    copy: Owner = object.__new__(_watching(kind))
    vars(copy).update(vars(owner), _watch=_Watch(owner, names, usage))
    return copy


def unwatched(owner: Owner) -> Owner:
    """The original, for a read that is no use of the argument."""
    watch = getattr(owner, "_watch", None)
    return owner if watch is None else watch.original


def usage_of(owner: Any) -> Usage:
    """Where a watched copy notes its reads. Those of any other object are not kept."""
    watch = getattr(owner, "_watch", None)
    return Usage() if watch is None else watch.usage


@contextmanager
def pooled() -> Iterator[list[Usage]]:
    """Collect the usage of this thread's fits in place of warnings, to judge them together."""
    usages: list[Usage] = []
    token = _pool.set(usages)
    try:
        yield usages
    finally:
        _pool.reset(token)


def _joined(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def warn_of_ignored(usages: Iterable[Usage]) -> None:
    """Warn of the given arguments that none of these fits has read."""
    usages = list(usages)
    if (pool := _pool.get()) is not None:
        pool += usages
        return
    read = {name for usage in usages for name in usage.read}
    given = dict.fromkeys(name for usage in usages for name in usage.given)
    if not (ignored := [name for name in given if name not in read]):
        return
    verb, them = ("is", "it") if len(ignored) == 1 else ("are", "them")
    cause = "this model has no" if len(usages) == 1 else "none of these models has a"
    message = (
        f"{_joined(ignored)} {verb} ignored, since {cause} part that uses {them}. Leave {them} "
        "out, or choose a model that does."
    )
    if columns := [name for name in ignored if any(name in u.reserving for u in usages)]:
        message += (
            f" What {_joined(columns)} name{'s' * (len(columns) == 1)} is only kept out of the "
            "covariates: drop it from X, or give it an effect."
        )
    warn(message)
