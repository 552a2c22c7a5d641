"""Other libraries' objects as builtins and NumPy arrays, and back.

An object becomes a tagged dict, ``{TAG: kind, "parts": {...}}``, whose parts are converted
in turn. An object that is met twice becomes one tagged dict, which pickle stores once.
The kinds and the names of their parts are in stored files, so they must not change.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from . import frames, matrices, priors
from .kinds import Described, Parts

TAG = "__portable__"

_SCALARS = {type(None), bool, int, float, complex, str, bytes, *np.sctypeDict.values()}
_BUILDERS: dict[str, Callable[..., Any]] = {
    "builtins.dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "numpy.objects": lambda cells, shape: np.fromiter(cells, object, len(cells)).reshape(shape),
    **frames.BUILDERS,
    **matrices.BUILDERS,
    **priors.BUILDERS,
}
_UNFINISHED = object()


def portable(value: Any, other: Callable[[Any], Described] | None = None) -> Any:
    """Convert ``value`` to a plain value that shares its numeric arrays.

    ``other(value)`` is asked about each value of an unknown type. It returns
    ``(kind, parts)``, or None to leave the value as it is.
    """

    def convert(value: Any) -> Any:
        if type(value) is dict and TAG not in value and _scalars(value):
            return {key: visit(item) for key, item in value.items()}
        if type(value) is dict:
            return tagged("builtins.dict", {"keys": list(value), "values": list(value.values())})
        if type(value) is np.ndarray:
            if value.dtype != object:
                return value
            # A list, because joblib pickles an object array apart, with copies of its cells.
            return tagged("numpy.objects", {"cells": value.ravel().tolist(), "shape": value.shape})
        found = frames.described(value) or matrices.described(value) or priors.described(value)
        if found is None and other is not None:
            found = other(value)
            if found is not None and found[0] in _BUILDERS:
                raise ValueError(f"The kind {found[0]!r} is taken. Choose another name.")
        return value if found is None else tagged(*found)

    def tagged(kind: str, parts: Parts) -> Parts:
        return {TAG: kind, "parts": {name: visit(part) for name, part in parts.items()}}

    visit = _visitor(convert)
    return visit(value)


def revived(plain: Any, other: Callable[[str, Parts], Any] | None = None) -> Any:
    """Undo ``portable``. ``other(kind, parts)`` builds an unknown kind from revived parts."""

    def convert(value: Any) -> Any:
        if isinstance(value, np.ndarray) and not value.flags.writeable:
            # Compiled code refuses a read-only array, such as joblib's memory maps.
            return np.array(value, subok=not isinstance(value, np.memmap))
        if type(value) is not dict:
            return value
        if TAG not in value:
            return {key: visit(item) for key, item in value.items()}
        kind, parts = value[TAG], {name: visit(part) for name, part in value["parts"].items()}
        if kind in _BUILDERS:
            return _BUILDERS[kind](**parts)
        if other is None:
            raise ValueError(
                f"A stored value is of the unknown kind {kind!r}. Upgrade "
                "sklearn-spatial-bayes to open it."
            )
        return other(kind, parts)

    visit = _visitor(convert)
    return visit(plain)


def rewritten(plain: Any, change: Callable[[str, Parts], Parts]) -> Any:
    """A plain value in which each tagged dict has the parts ``change(kind, parts)``."""

    def convert(value: Any) -> Any:
        if type(value) is not dict:
            return value
        items = {key: visit(item) for key, item in value.items()}
        return {**items, "parts": change(items[TAG], items["parts"])} if TAG in items else items

    visit = _visitor(convert)
    return visit(plain)


def _scalars(items: Iterable[Any]) -> bool:
    return _SCALARS.issuperset(map(type, items))


def _visitor(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A function that walks lists and tuples, and calls ``convert`` once for each object."""
    results: dict[int, Any] = {}
    alive = []  # Python reuses the id of an object that it has freed.

    def visit(value: Any) -> Any:
        cls, key = type(value), id(value)
        if cls in _SCALARS or (cls is tuple and _scalars(value)):
            return value
        if key not in results:
            alive.append(value)
            results[key] = _UNFINISHED
            if cls is list or cls is tuple:
                results[key] = cls(value if _scalars(value) else map(visit, value))
            else:
                results[key] = convert(value)
        if results[key] is _UNFINISHED:
            raise ValueError(f"A {cls.__name__} that contains itself cannot be stored.")
        return results[key]

    return visit
