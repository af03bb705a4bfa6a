"""Refuses what cannot fit in memory, before Python allocates anything for it or starts Go."""

from __future__ import annotations

import ctypes
import mmap
import os
import sys
from collections.abc import Iterator
from pathlib import Path

# Below this, asking the system costs more than the allocation.
_ALWAYS_FITS = 1 << 20

# An entry is held in the exchange buffer, and by the core as a value and a pair of indices.
_BYTES_PER_ENTRY = 24

# An unknown or a row takes more than this in the core alone, which makes the exact check.
_BYTES_PER_LINE = 256

_GIB = 1 << 30

# Go reserves about 1.5 GiB of address space as it starts, and ends the process if it cannot.
_RUNTIME_BYTES = 7 * _GIB // 4

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")

# For each version of control groups: the files of limits, that of the usage, and the lines of memory.stat that count
# what the system takes back when memory is short.
_FIRST_VERSION = (("memory.limit_in_bytes",), "memory.usage_in_bytes", ("total_active_file", "total_inactive_file"))
_SECOND_VERSION = (
    ("memory.max", "memory.high"), "memory.current", ("active_file", "inactive_file", "slab_reclaimable"),
)  # fmt: skip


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


def check_sizes(n: int, m: int) -> None:
    """Raises MemoryError if the vectors of a problem with n unknowns and m rows exceed what this process may use."""
    if n + m < _ALWAYS_FITS:
        return
    needed, limit = (n + m) * _BYTES_PER_LINE, _memory_limit()
    if needed > limit:
        raise MemoryError(
            f"{n:,} unknowns and {m:,} rows need more than {needed / _GIB:,.1f} GiB, but this process may use "
            f"{limit / _GIB:,.1f} GiB"
        )


def check_room_for_runtime() -> None:
    """Raises MemoryError if a limit on address space leaves too little to load the library."""
    if sys.platform == "linux":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY and (room := limit - _address_space_used()) < _RUNTIME_BYTES:
            raise MemoryError(
                f"libmalm needs {_RUNTIME_BYTES / _GIB} GiB of address space to load, but this process's limit leaves "
                f"{room / _GIB:.2f} GiB; raise 'ulimit -v'"
            )


def _address_space_used() -> int:
    try:
        return int(Path("/proc/self/statm").read_text().split()[0]) * mmap.PAGESIZE
    except OSError:
        return 0


def _memory_limit() -> int:
    limits = [sys.maxsize]
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its size, and then the physical memory
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        limits.append(status[1])
    else:
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min([*(limit for limit in limits if limit > 0), *_room_in_groups()])


def _room_in_groups() -> Iterator[int]:
    """Yields what each limit leaves, of this process's control groups and their ancestors."""
    for line in _read(_MEMBERSHIP).splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        limits, usage, caches = _FIRST_VERSION if controllers else _SECOND_VERSION
        own = Path(os.path.normpath(f"/{group}").lstrip("/"))
        for mount in _GROUPS.glob("*memory*") if controllers else [_GROUPS]:
            for folder in (mount / part for part in (own, *own.parents)):
                counts = dict(entry.partition(" ")[::2] for entry in _read(folder / "memory.stat").splitlines())
                used = int(_read(folder / usage) or 0) - sum(int(counts.get(name, 0)) for name in caches)
                for text in filter(str.isdecimal, (_read(folder / name) for name in limits)):  # or it is "max"
                    yield max(0, int(text) - max(0, used))


def _read(file: Path) -> str:
    try:
        return file.read_text(errors="replace").strip()
    except OSError:  # a missing file sets no limit
        return ""
