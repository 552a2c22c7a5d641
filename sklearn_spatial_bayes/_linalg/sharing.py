"""Work that the candidates of one search share. Nothing outlives the search."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

Store = dict[bytes, dict[Any, Any]]

_store: ContextVar[Store | None] = ContextVar("store", default=None)


@contextmanager
def sharing(store: Store) -> Iterator[None]:
    """Let the fits inside read and fill ``store``."""
    token = _store.set(store)
    try:
        yield
    finally:
        _store.reset(token)


def shared(purpose: str, *arrays: NDArray[Any]) -> dict[Any, Any]:
    """The dict that fits with these same arrays share; outside a search, a new one."""
    store = _store.get()
    if store is None:
        return {}
    digest = hashlib.blake2b(purpose.encode())
    for array in arrays:
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array).data)
    return store.setdefault(digest.digest(), {})
