"""Turns the stored results into the marked sections of the page."""

from collections.abc import Callable
from pathlib import Path

from . import launch, losses, pictures, tables
from .markdown import NOT_RUN, fill
from .store import Store


def _hardware(store: Store) -> str:
    if not (machine := store.read("machine")):
        raise RuntimeError(f"{store.folder} holds no results; make some with: python -m benchmarks run")
    return str(machine["description"])


# Each section's marker, its heading on a terminal, and its text.
SECTIONS: dict[str, tuple[str, Callable[[Store], str]]] = {
    "hardware": ("Hardware", _hardware),
    "solved": ("Solved, with false successes in brackets", tables.solved),
    "times": ("The peer's time over MALM's", tables.times),
    "steps": ("Median steps, and steps and minima beside IPOPT's", tables.steps),
    "large": ("Large cases: time / steps, and added peak memory", tables.large),
    "derivatives": ("Without Hessians", tables.derivatives),
    "sqp": ("SQP beside Uno's filterSQP", tables.sqp),
    "predictive": ("A warm-started loop of predictive control", tables.predictive),
    "growth": ("Ten times the size", tables.growth),
    "grid-growth": ("Ten times the grid, first solve", lambda store: tables.growth(store, "grid-growth")),
    "million": ("A million unknowns", tables.million),
    "repeats": ("Many small solves", tables.repeats),
    "nl": (".nl files: agreement with ASL, and ASL's time over MALM's", tables.nl),
    "nl-growth": ("Reading an .nl file of ten times the size", tables.nl_growth),
    "program": ("The programs, from start to exit", launch.summary),
    "casadi": ("Predictive control through CasADi", tables.casadi),
    "dense": ("Dense factorisation", tables.dense),
    "unsolved": ("Solved by a peer and not by MALM", losses.unsolved),
    "slower": ("Solved faster by a peer", losses.slower),
    "heavier": ("Solved in less memory by IPOPT", losses.memory),
}


def text(store: Store) -> str:
    sections = [(heading, make(store)) for heading, make in SECTIONS.values()]
    return "\n\n".join(f"## {heading}\n\n{content}" for heading, content in sections if content != NOT_RUN)


def rewrite(store: Store, page: Path) -> str:
    written = fill(page.read_text("utf-8"), {name: make(store) for name, (_, make) in SECTIONS.items()})
    page.write_text(fill(written, {name: pictures.draw(store, name, page) for name in pictures.PICTURES}), "utf-8")
    return f"Rewrote {page} and its pictures."
