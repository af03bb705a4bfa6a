"""Reads a grid in MATPOWER's format."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import files
from .arrays import Array

_TABLES = ("bus", "gen", "gencost", "branch")


class Grid(NamedTuple):
    """The base power in MVA, and the rows of MATPOWER's tables that are in service."""

    base: float
    bus: Array
    gen: Array
    cost: Array
    line: Array


def read(path: Path) -> Grid:
    text = re.sub(r"%.*", "", files.read(path).decode(errors="replace"))
    bodies = dict(re.findall(r"mpc\.(\w+) = \[(.*?)\];", text, re.S))
    base = re.search(r"mpc\.baseMVA = ([\d.]+)", text)
    if base is None or not bodies.keys() >= set(_TABLES):
        raise ValueError(f"{path.name} lacks baseMVA or one of the tables {', '.join(_TABLES)}")
    bus, gen, cost, line = (np.loadtxt(bodies[name].replace(";", "").splitlines(), ndmin=2) for name in _TABLES)
    if not (cost[:, [0, 3]] == [2, 3]).all():
        raise ValueError(f"{path.name} has a cost that is not a polynomial with three coefficients")
    bus = bus[bus[:, 1] != 4]  # type 4 is isolated
    running = (gen[:, 7] > 0) & np.isin(gen[:, 0], bus[:, 0])
    closed = (line[:, 10] > 0) & np.isin(line[:, :2], bus[:, 0]).all(1)
    return Grid(float(base[1]), bus, gen[running], cost[running], line[closed])
