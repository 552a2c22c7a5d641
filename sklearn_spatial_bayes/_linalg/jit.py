"""Compilation of the kernels, cached on disk wherever a folder can be written."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` on first use; it runs without the GIL.

    A kernel that Python calls must not return an array: if Ctrl-C is pending, Numba turns
    it into a SystemError while it wraps the result.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # Numba found neither the package folder nor the user's cache writable.
        return numba.njit(**options)(function)
