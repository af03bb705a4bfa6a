"""Refuses a dense matrix that cannot fit, before Python allocates anything for it."""

from __future__ import annotations

import os
import sys
from pathlib import Path

# Below this, asking the system costs more than the allocation.
_ALWAYS_FITS = 1 << 20

# An entry is held in the exchange buffer, and by the core as a value and a pair of indices.
_BYTES_PER_ENTRY = 24

_GIB = 1 << 30
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_dense(entries: int, what: str, remedy: str) -> None:
    """Raises MemoryError if a dense matrix with that many entries exceeds what this process may use."""
    if entries < _ALWAYS_FITS:
        return
    needed, limit = entries * _BYTES_PER_ENTRY, _memory_limit()
    if needed > limit:
        raise MemoryError(
            f"a dense {what} has {entries:,} entries and needs {needed / _GIB:,.1f} GiB, but this process may use "
            f"{limit / _GIB:,.1f} GiB; give sparse patterns: {remedy}"
        )


def _memory_limit() -> int:
    limits = [sys.maxsize]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for name in _CGROUP_LIMITS:
        try:
            limits.append(int(Path(name).read_text()))
        except (OSError, ValueError):  # no such control group, or "max"
            continue
    return min(limit for limit in limits if limit > 0)
