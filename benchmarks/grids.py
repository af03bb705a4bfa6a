"""AC optimal power flow on transmission grids (PGLib-OPF), in polar form, from a flat start."""

from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree

from . import matpower
from .arrays import Array
from .case import Case


def load(path: Path) -> Case:
    return _flow(matpower.read(path))


def made(buses: int) -> Case:
    """A seeded grid of any size: the shortest tree through scattered buses, and short lines that close loops."""
    rng = np.random.default_rng(buses)
    places = np.sqrt(buses) * rng.random((buses, 2))
    distance, neighbour = KDTree(places).query(places, range(2, 10))
    near = sp.csr_matrix((distance.ravel(), neighbour.ravel(), range(0, distance.size + 1, 8)), (buses, buses))
    loops = near.multiply(sp.csr_matrix((rng.random(near.nnz) < 0.07, near.indices, near.indptr), near.shape))
    joined = minimum_spanning_tree(near).maximum(loops)
    joined = sp.triu(joined.maximum(joined.T)).tocoo()
    plants = np.flatnonzero(rng.random(buses) < 0.2)

    bus, gen, cost = np.zeros((buses, 13)), np.zeros((len(plants), 10)), np.zeros((len(plants), 7))
    bus[:, 0], bus[:, 2], bus[:, 11], bus[:, 12] = range(buses), rng.uniform(0, 40, buses), 1.06, 0.94
    bus[:, 3], bus[plants[0], 1] = 0.3 * bus[:, 2], 3
    gen[:, 0], gen[:, 3], gen[:, 4], gen[:, 8] = plants, 150, -150, rng.uniform(150, 450, len(plants))
    cost[:, 4], cost[:, 5] = rng.uniform(0.01, 0.05, len(plants)), rng.uniform(10, 40, len(plants))
    line = np.zeros((joined.nnz, 13))
    line[:, 0], line[:, 1], line[:, 3] = joined.row, joined.col, 0.002 + 0.005 * joined.data
    line[:, 2], line[:, 4], line[:, 5], line[:, 11], line[:, 12] = 0.1 * line[:, 3], 0.02, 600, -30, 30
    return _flow(matpower.Grid(100, bus, gen, cost, line))


def _flow(grid: matpower.Grid) -> Case:
    """The unknowns are the buses' angles and voltages, the generators' powers, and the flows at each line's ends."""
    base, bus, gen, cost, line = grid
    at = {number: k for k, number in enumerate(bus[:, 0])}
    near, far, home = ([at[k] for k in column] for column in (line[:, 0], line[:, 1], gen[:, 0]))
    buses, gens, lines = len(bus), len(gen), len(line)

    angle, volt = ca.SX.sym("a", buses), ca.SX.sym("v", buses)
    pg, qg = ca.SX.sym("pg", gens), ca.SX.sym("qg", gens)
    pn, qn, pf, qf = (ca.SX.sym(name, lines) for name in ("pn", "qn", "pf", "qf"))

    series, charge = 1 / (line[:, 2] + 1j * line[:, 3]), 0.5j * line[:, 4]
    tap = np.where(line[:, 8] == 0, 1, line[:, 8]) * np.exp(1j * np.radians(line[:, 9]))
    across, both = angle[near] - angle[far], volt[near] * volt[far]

    def ohm(p: Any, q: Any, own: Any, mutual: Any, v: Any, theta: Any) -> tuple[Any, Any]:
        cos, sin, d = both * ca.cos(theta), both * ca.sin(theta), ca.DM
        return (
            p - d(own.real) * v**2 - d(mutual.real) * cos - d(mutual.imag) * sin,
            q + d(own.imag) * v**2 + d(mutual.imag) * cos - d(mutual.real) * sin,
        )

    def gather(rows: list[int]) -> Any:
        return ca.DM(sp.csc_matrix((np.ones(len(rows)), (rows, range(len(rows)))), (buses, len(rows))))

    def balance(made: Any, out_near: Any, out_far: Any, demand: Array, shunt: Array) -> Any:
        net = gather(home) @ made - gather(near) @ out_near - gather(far) @ out_far
        return net - demand / base - ca.DM(shunt / base) * volt**2

    equal = ca.vertcat(
        angle[np.flatnonzero(bus[:, 1] == 3).tolist()],  # type 3 is the reference
        balance(pg, pn, pf, bus[:, 2], bus[:, 4]),
        balance(qg, qn, qf, bus[:, 3], -bus[:, 5]),
        *ohm(pn, qn, (series + charge) / abs(tap) ** 2, -series / tap.conj(), volt[near], across),
        *ohm(pf, qf, series + charge, -series / tap, volt[far], -across),
    )
    rate, zeros = line[:, 5] / base, np.zeros(equal.numel())
    x = ca.vertcat(angle, volt, pg, qg, pn, qn, pf, qf)
    return Case(
        x,
        ca.sum1(ca.DM(cost[:, 4]) * (base * pg) ** 2 + ca.DM(cost[:, 5]) * base * pg) + cost[:, 6].sum(),
        ca.vertcat(equal, across, pn**2 + qn**2, pf**2 + qf**2),
        np.r_[np.zeros(buses), np.ones(buses), np.zeros(x.numel() - 2 * buses)],
        cl=np.r_[zeros, np.radians(line[:, 11]), np.full(2 * lines, -np.inf)],
        cu=np.r_[zeros, np.radians(line[:, 12]), rate**2, rate**2],
        lb=np.r_[np.full(buses, -np.inf), bus[:, 12], gen[:, 9] / base, gen[:, 4] / base, np.tile(-rate, 4)],
        ub=np.r_[np.full(buses, np.inf), bus[:, 11], gen[:, 8] / base, gen[:, 3] / base, np.tile(rate, 4)],
    )
