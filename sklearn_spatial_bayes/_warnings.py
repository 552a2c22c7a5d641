"""Warnings that point at the caller's line, and that one thread can hold back.

``warnings.catch_warnings`` swaps a global list, so it is not safe among threads.
"""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)


def _is_ours(frame: FrameType) -> bool:
    """Decorators put a frame of their own around our public methods and cached attributes."""
    is_decorator = frame.f_globals.get("__name__") in ("contextlib", "functools")
    return frame.f_code.co_filename.startswith(_PACKAGE) or is_decorator


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    if _quiet.get() and category is UserWarning:
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and _is_ours(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back our plain warnings in this thread. Those of convergence still pass."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)
