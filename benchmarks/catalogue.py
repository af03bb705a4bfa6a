"""The cases that the two tables list, and the best value known for each."""

import csv
from math import nan
from pathlib import Path

# The suites that are made from the cases of others.
_SOURCES = {
    "twice": ("equality",),
    "clash": ("equality",),
    "squares": ("equations",),
    "units": ("equality", "bounds", "general"),
}


def _read(*tables: str) -> dict[tuple[str, str], float]:
    """By suite and name, since some names, such as HS118, are in two collections."""
    texts = [(Path(__file__).parent / table).read_text("utf-8") for table in tables]
    rows = [row for text in texts for row in csv.DictReader(text.splitlines(), delimiter="\t")]
    return {(row["kind"], row["name"]): float(row["best"]) for row in rows}


_BEST = _read("cutest.tsv", "real.tsv")


def names(suite: str) -> list[str]:
    return [name for source in _SOURCES.get(suite, (suite,)) for kind, name in _BEST if kind == source]


def best(suite: str, name: str) -> float:
    """The lowest objective that a peer reported as optimal, or NaN."""
    return next((_BEST[kind, name] for kind in _SOURCES.get(suite, (suite,)) if (kind, name) in _BEST), nan)
