"""The suites: each maps a case's name to a function that builds it."""

import csv
from collections.abc import Callable
from functools import partial
from pathlib import Path

from . import cutest, large, nist, penalty
from .case import Case

Suite = dict[str, Callable[[], Case]]

OMEGAS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12)
GAPS = [("shift", g) for g in (1e-1, 1e-2, 1e-4, 1e-6, 0)] + [("radius", g) for g in (1, 1e-2, 1e-4)]
SIZES = {large.oscillator: 2000, large.chain: 20000, large.fit: 50000}

with (Path(__file__).parent / "cutest.tsv").open() as _file:
    _TABLE = list(csv.DictReader(_file, delimiter="\t"))

# The lowest objective that a peer reported as optimal.
BEST = {row["name"]: float(row["best"]) for row in _TABLE}


def _cutest(kind: str, change: Callable[[Case], Case] = lambda case: case) -> Suite:
    def build(name: str) -> Case:
        return change(cutest.load(name))

    return {row["name"]: partial(build, row["name"]) for row in _TABLE if row["kind"] == kind}


def suites(nist_folder: Path | None) -> dict[str, Suite]:
    fits = sorted(nist_folder.glob("*.dat")) if nist_folder else []
    return {
        "circle": {f"{k}-{g:g}-{w:g}": partial(penalty.circle, k, g, w) for k, g in GAPS for w in OMEGAS},
        "linear": {f"{s}-{w:g}": partial(penalty.linear, s, w) for s in range(3) for w in OMEGAS[:5]},
        "control": {f"{n}-{w:g}": partial(penalty.control, n, w) for n in (100, 300, 1000) for w in OMEGAS[:4]},
        "clash": _cutest("equality", penalty.clash),
        "twice": _cutest("equality", penalty.twice),
        "squares": _cutest("equations", penalty.squares),
        "nist": {f"{path.stem}-{start}": partial(nist.load, path, start) for path in fits for start in (1, 2)},
        **{kind: _cutest(kind) for kind in ("equality", "equations", "general", "bounds", "free")},
        "large-equality": {
            **{build.__name__: partial(build, size) for build, size in SIZES.items()},
            "electrons": large.electrons,
            "heat2d": partial(large.heat, 200, 2),
            "heat3d": partial(large.heat, 22, 3),
            "dense": large.dense,
        },
        "large-general": {
            "heat2d-limited": partial(large.heat, 150, 2, True),
            "rocket": large.rocket,
            "obstacle": large.obstacle,
            "denoise": large.denoise,
        },
        "growth": {
            f"{build.__name__}-x{k}": partial(build, k * size) for build, size in SIZES.items() for k in (1, 10)
        },
    }
