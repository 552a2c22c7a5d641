"""Compilation of the kernels, cached on disk wherever a folder can be written.

A compiled kernel holds the code of everything that it calls, yet Numba checks only the
kernel's own file, and an upgrade leaves the cache behind. So the cache is stamped here with
every source file of this folder. It only saves time: whatever goes wrong with it, the kernel
is compiled afresh.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import resources
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

# No kernel is called from C, and a wrapper for that takes time to compile.
_OPTIONS: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}


@cache
def _sources() -> bytes:
    files = [file for file in resources.files(__package__).iterdir() if file.name.endswith(".py")]
    digests = sorted(hashlib.sha256(file.read_bytes()).digest() for file in files)
    return hashlib.sha256(b"".join(digests)).digest()


@cache
def _announce() -> None:
    """Once in a process. With no logging set up, Python prints this to stderr."""
    logging.getLogger("sklearn_spatial_bayes").warning(
        "sklearn-spatial-bayes is compiling its kernels. That takes some seconds, once."
    )


class _SealedFiles(IndexDataCacheFile):
    """Each entry carries its stamp, its key and a checksum.

    Numba writes the index first and reuses the entries' file names. After a failed write,
    or a race between processes, a fresh index can therefore point to the wrong code.
    """

    def save(self, key: Any, data: Any) -> None:
        entry = dumps((self._source_stamp, key, data))
        super().save(key, (hashlib.sha256(entry).digest(), entry))

    def load(self, key: Any) -> Any:
        checksum, entry = super().load(key) or (None, b"")
        if checksum != hashlib.sha256(entry).digest():
            return None
        stamp, saved_key, data = pickle.loads(entry)
        return data if (stamp, saved_key) == (self._source_stamp, key) else None

    def _load_index(self) -> Any:
        """A damaged index counts as empty, so that the next save replaces it."""
        with suppress(Exception):
            return super()._load_index()
        return {}


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _sources()
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            if (found := super().load_overload(sig, target_context)) is not None:
                return found
        _announce()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` on first use; it runs without the GIL.

    A kernel may call only kernels of this folder, or the cache would miss a change in them.
    One that Python calls must not return an array: if Ctrl-C is pending, Numba turns it
    into a SystemError while it wraps the result.
    """
    compiled: Any = numba.njit(**_OPTIONS)(function)
    # This fails where neither the package folder nor the user's cache is writable.
    with suppress(Exception):
        compiled._cache = _Cache(function)
    return compiled
