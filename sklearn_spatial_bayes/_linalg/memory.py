"""Refusal, ahead of time, of work that cannot fit in memory."""

import contextlib
import os
import sys
from pathlib import Path

_CONTAINER_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)
_WHERE_UNKNOWN = 64e9


def memory_limit() -> float:
    """The least of the machine's memory, the container's and the process's, in bytes."""
    if sys.platform == "win32":
        return _WHERE_UNKNOWN
    import resource

    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        soft, _ = resource.getrlimit(kind)
        if soft != resource.RLIM_INFINITY:
            limits.append(soft)
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(float(Path(path).read_text()))
    return min(limits)


def require_memory(n_bytes: float, n_regions: int) -> None:
    """Raise if a factorisation of ``n_bytes`` cannot fit."""
    # No real machine is short of this much, and asking costs more than a small fit.
    if n_bytes > 1e8 and n_bytes > (limit := memory_limit()):
        raise MemoryError(
            f"Factorising this graph of {n_regions:,} regions needs an estimated "
            f"{n_bytes / 1e9:,.1f} GB of memory, and the limit here is "
            f"{limit / 1e9:,.1f} GB. The graph is too dense, or links distant regions. "
            "Use fewer, nearer neighbours (contiguity, nearest neighbours or a shorter "
            "distance band)."
        )
