"""The demo's figures are right."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

DEMO = runpy.run_path(str(Path(__file__).resolve().parents[1] / "examples" / "demo.py"))


def test_simulated_pendulum_ends_upright(capsys):
    assert DEMO["swing_up"]()
    assert float(re.search(r"misses the upright position by (\S+)", capsys.readouterr().out)[1]) < 1e-3


def test_three_methods_find_the_hanging_chain(capsys):
    # Under a horizontal tension t, each link's slope is the weight that hangs between it and the middle, over t.
    links = 40
    length, loads = 1.5 / links, np.arange(links) - (links - 1) / 2
    tension = brentq(lambda t: length * (t / np.hypot(t, loads)).sum() - 1, 1e-3, 1e3, xtol=1e-14)
    energy = length * np.cumsum(length * loads / np.hypot(tension, loads)).sum()

    assert DEMO["compare_methods"](links)
    printed = re.findall(r"^(\w+) +CONVERGED +\d+ +(\S+)", capsys.readouterr().out, re.MULTILINE)
    expected = dict.fromkeys(["malm", "alm", "penalty"], pytest.approx(energy, abs=1e-6))
    assert {method: float(value) for method, value in printed} == expected
