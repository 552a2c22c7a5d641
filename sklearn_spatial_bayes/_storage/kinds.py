"""The classes that name themselves for stored files, so that no other file need list them."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)
Parts = dict[str, Any]
# An object's kind and parts; None if it is not of a kind that the describer knows.
Described = tuple[str, Parts] | None

# The metadata of a field that is set anew whenever its object is used.
NOT_STORED = {"stored": False}
# Each kind's class, and the names of its parts.
KINDS: dict[str, tuple[type, str]] = {}


def stored(kind: str) -> Callable[[Class], Class]:
    """Store a dataclass under this name, with its fields as the parts. Neither may change."""

    def register(cls: Any) -> Any:
        if kind in KINDS and KINDS[kind][0].__qualname__ != cls.__qualname__:
            raise ValueError(f"The stored kind {kind!r} is taken. Choose another name.")
        KINDS[kind] = cls, " ".join(f.name for f in fields(cls) if f.metadata != NOT_STORED)
        return cls

    return register
