"""The suites: each maps a case's name to a function that builds it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from . import ampl, catalogue, cutest, files, grids, large, nist, penalty, units
from .case import Case
from .problem import Problem
from .quadratic import Quadratic

Suite = dict[str, Callable[[], Problem]]

OMEGAS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12)
GAPS = [("shift", g) for g in (1e-1, 1e-2, 1e-4, 1e-6, 0)] + [("radius", g) for g in (1, 1e-2, 1e-4)]
SIZES = {large.oscillator: 2000, large.chain: 20000, large.fit: 50000}

LOADERS: dict[str, Callable[[Path], Problem]] = {
    "flowsheets": ampl.AmplModel,
    "models": ampl.AmplModel,
    "quadratic": Quadratic,
    "grids": grids.load,
}


def _cutest(suite: str, change: Callable[[Case], Case] = lambda case: case) -> Suite:
    def build(name: str) -> Case:
        return change(cutest.load(name))

    return {name: partial(build, name) for name in catalogue.names(suite)}


def _in_random_units(name: str) -> Case:
    case = cutest.load(name)
    return replace(case, units=units.draw(name, case.n, case.m))


def _from_files(suite: str, data: Path | None) -> Suite:
    return {name: partial(LOADERS[suite], path) for name, path in files.find(data, suite).items()} if data else {}


def prepare(suite: str, cases: Suite, data: Path | None) -> str:
    """Loads what the suite's cases share, or says why it cannot run."""
    if suite == "nist" and not cases:
        return "name the folder of NIST's .dat files with --nist, or NIST= for make"
    if suite in LOADERS and data is None:
        return "name the folder of the collections with --data, or DATA= for make"
    if data and not cases:
        return f"{data / suite} has none of its files, such as {catalogue.names(suite)[0]}{files.SUFFIXES[suite]}"
    if LOADERS.get(suite) is ampl.AmplModel:
        if lack := ampl.lack():
            return lack
        ampl.library()
    return ""


def suites(nist_folder: Path | None, data: Path | None) -> dict[str, Suite]:
    fits = sorted(nist_folder.glob("*.dat")) if nist_folder else []
    return {
        "circle": {f"{k}-{g:g}-{w:g}": partial(penalty.circle, k, g, w) for k, g in GAPS for w in OMEGAS},
        "linear": {f"{s}-{w:g}": partial(penalty.linear, s, w) for s in range(3) for w in OMEGAS[:5]},
        "control": {f"{n}-{w:g}": partial(penalty.control, n, w) for n in (100, 300, 1000) for w in OMEGAS[:4]},
        "clash": _cutest("clash", penalty.clash),
        "twice": _cutest("twice", penalty.twice),
        "squares": _cutest("squares", penalty.squares),
        "nist": {f"{path.stem}-{start}": partial(nist.load, path, start) for path in fits for start in (1, 2)},
        **{kind: _cutest(kind) for kind in ("equality", "equations", "general", "bounds", "free", "sized")},
        "units": {name: partial(_in_random_units, name) for name in catalogue.names("units")},
        **{suite: _from_files(suite, data) for suite in LOADERS},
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
        "grid-growth": {f"grid-x{k}": partial(grids.made, 1000 * k) for k in (1, 10)},
    }
