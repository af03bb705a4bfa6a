"""The demo's figures are right, and show what docs/paper.md says they do."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

ROOT = Path(__file__).resolve().parents[1]
DEMO = runpy.run_path(str(ROOT / "examples" / "demo.py"))
PROBLEMS = (DEMO["Chain"](), DEMO["Circles"]())


def test_simulated_pendulum_ends_upright(capsys):
    assert DEMO["swing_up"]()
    assert float(re.search(r"misses the upright position by (\S+)", capsys.readouterr().out)[1]) < 1e-3


def test_every_method_finds_the_hanging_chain():
    # Under a horizontal tension t, each link's slope is the weight that hangs between it and the middle, over t.
    links = 40
    length, loads = 1.5 / links, np.arange(links) - (links - 1) / 2
    tension = brentq(lambda t: length * (t / np.hypot(t, loads)).sum() - 1, 1e-3, 1e3, xtol=1e-14)
    energy = length * np.cumsum(length * loads / np.hypot(tension, loads)).sum()

    for method in DEMO["METHODS"]:
        result = DEMO["Chain"]().solve(0, method)
        assert (result.success, result.fun) == (True, pytest.approx(energy, abs=1e-6))


def read_tables(text):
    """Returns each table as {omega: {method: (steps, error)}}."""
    tables = []
    for block in re.findall(r"^\| omega .*\n(?:\|.*\n)+", text, re.MULTILINE):
        (_, *methods), _, *lines = ([cell.strip() for cell in line.split("|")[1:-1]] for line in block.splitlines())
        tables.append({})
        for omega, *cells in lines:
            pairs = (tuple(map(float, re.findall(r"[^ ()]+", cell))) for cell in cells)
            tables[-1][float(omega)] = {method: pair for method, pair in zip(methods, pairs, strict=True) if pair}
    return tables


@pytest.mark.parametrize("source", ["demo", "manual"])
def test_tables_show_what_the_manual_says(source, capsys):
    if source == "demo":
        assert all(map(DEMO["compare_methods"], PROBLEMS))
    text = capsys.readouterr().out if source == "demo" else (ROOT / "docs/paper.md").read_text("utf-8")
    chain, circles = read_tables(text)
    for table in (chain, circles):
        assert tuple(table) == DEMO["OMEGAS"]
        assert table[0]["alm"] == table[0]["paper"]
        for omega, row in table.items():
            assert all(error < 1e-6 for _, error in row.values())
            assert row["malm"][0] < min(row["paper"][0], row["penalty"][0])
            assert omega == 0 or max(row["paper"][1], row["penalty"][1]) < 1e-12
            if 0 < omega < 1e-6:
                assert all(steps <= table[1e-6][method][0] for method, (steps, _) in row.items())
    assert all(row["paper"][0] < row["penalty"][0] for row in chain.values())
    assert all(row["paper"][0] > row["penalty"][0] for row in circles.values())


def test_omega_tilde_stays_moderate_until_the_chain_is_solved():
    for omega in DEMO["OMEGAS"]:
        paper, penalty = (DEMO["Chain"]().solve(omega, method).history for method in ("paper", "penalty"))
        assert min(step.omega_tilde for step in paper[: -4 if omega else None]) == pytest.approx(0.01)
        assert penalty[-1].omega_tilde < 1e-8
