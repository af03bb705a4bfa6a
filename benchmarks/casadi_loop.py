"""Prints the time and the steps of a warm solve in a loop of predictive control, for the solver in SOLVER."""

import json
import os
import tempfile
import time
from typing import Any

import casadi as ca
import numpy as np

import pymalm.casadi

from .arrays import Array

HORIZON, STEP, FORCE = 20, 0.05, 0.75
SOLVES, REPEATS = 100, 10
STATES = 2 * (HORIZON + 1)

IPOPT = {"print_level": 0, "sb": "yes", "warm_start_init_point": "yes", "mu_init": 1e-6}
FORMS: dict[str, dict[str, Any]] = {
    "interpreted": {},
    "compiled": {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O1"]}},
}


def _advance(state: Any, force: Any) -> Any:
    def rate(s: Any) -> Any:
        return ca.vertcat(s[1], (1 - s[0] ** 2) * s[1] - s[0] + force)

    a = rate(state)
    b = rate(state + STEP / 2 * a)
    c = rate(state + STEP / 2 * b)
    return state + STEP / 6 * (a + 2 * b + 2 * c + rate(state + STEP * c))


def _problem() -> dict[str, Any]:
    states, forces, now = ca.SX.sym("s", 2, HORIZON + 1), ca.SX.sym("u", HORIZON), ca.SX.sym("p", 2)
    gaps = [states[:, k + 1] - _advance(states[:, k], forces[k]) for k in range(HORIZON)]
    x, cost = ca.vertcat(ca.vec(states), forces), ca.sumsqr(states) + 0.1 * ca.sumsqr(forces)
    return {"x": x, "p": now, "f": cost, "g": ca.vertcat(states[:, 0] - now, *gaps)}


def _loop(solver: Any) -> Array:
    """Returns the seconds and the steps of each solve but the first. The plant follows the model."""
    upper = np.r_[np.full(STATES, np.inf), np.full(HORIZON, FORCE)]
    inputs, records = {"p": np.array([1.0, 0.5]), "lbx": -upper, "ubx": upper, "lbg": 0, "ubg": 0}, []
    for _ in range(SOLVES):
        start = time.perf_counter()
        solution = solver(**inputs)
        records.append((time.perf_counter() - start, (stats := solver.stats())["iter_count"]))
        if not stats["success"]:
            raise RuntimeError(f"solve number {len(records)} ended with {stats['return_status']}")
        inputs |= {"x0": solution["x"], "lam_x0": solution["lam_x"], "lam_g0": solution["lam_g"]}
        inputs["p"] = np.array(solution["x"].nonzeros()[2:4])
    return np.array(records[1:])


def measure(name: str, options: dict[str, Any]) -> dict[str, float]:
    nlpsol: Any = pymalm.casadi.nlpsol if name == "pymalm" else ca.nlpsol
    solver = nlpsol("control", "ipopt", _problem(), {"ipopt": IPOPT, "print_time": False} | options)
    seconds, steps = np.min([_loop(solver) for _ in range(REPEATS)], axis=0).mean(axis=0)
    return {"seconds": seconds, "steps": steps}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)  # for the files of jit
        print(json.dumps({form: measure(os.environ["SOLVER"], options) for form, options in FORMS.items()}))
        os.chdir(os.pardir)
