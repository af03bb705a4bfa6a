"""This process's resident memory, as Linux counts it. Elsewhere the figures are NaN."""

import ctypes
import gc
from math import nan
from pathlib import Path

SELF = Path("/proc/self")


def resident() -> float:
    return _bytes("VmRSS")


def peak() -> float:
    return _bytes("VmHWM")


def restart_peak() -> float:
    """Returns free heap to the system, so that reusing it counts as growth, and lowers the peak to what remains."""
    if SELF.exists():
        gc.collect()
        if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
            trim(0)
        (SELF / "clear_refs").write_text("5")
    return resident()


def _bytes(key: str) -> float:
    if not SELF.exists():
        return nan
    fields = dict(line.split(":", 1) for line in (SELF / "status").read_text().splitlines())
    return 1024.0 * int(fields[key].split()[0])
