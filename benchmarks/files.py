"""Where the user's data and the cache lie."""

import lzma
import os
from pathlib import Path

from . import catalogue

# The suites that need data. Each has a folder of its name, and a file for each case.
SUFFIXES = {"flowsheets": ".nl", "models": ".nl", "quadratic": ".mat", "grids": ".m"}


def cache() -> Path:
    return Path(os.environ.get("MALM_BENCH_CACHE") or "~/.cache/malm-bench").expanduser().absolute()


def find(data: Path, suite: str) -> dict[str, Path]:
    """The file of each listed case that has one. A grid may keep the prefix that PGLib gives it."""
    prefixes = ("", "pglib_opf_") if suite == "grids" else ("",)
    found = {}
    for name in catalogue.names(suite):
        paths = [data / suite / f"{prefix}{name}{SUFFIXES[suite]}{xz}" for prefix in prefixes for xz in ("", ".xz")]
        if path := next(filter(Path.is_file, paths), None):
            found[name] = path
    return found


def read(path: Path) -> bytes:
    return lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()
