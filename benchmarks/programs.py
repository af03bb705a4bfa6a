"""The parts that are programs of their own. Each returns figures for the store."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from .parts import PARTS

ROOT = Path(__file__).parents[1]
GO = os.environ.get("GO", "go")


def output(*command: str, **environment: str) -> str:
    done = subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def best_rates(text: str) -> dict[str, float]:
    """The best GFLOP/s for each number of threads, from the output of BenchmarkDense."""
    rates = {threads: float(rate) for threads, rate in re.findall(r"threads=(\d+).*?(\S+) best-GFLOP/s", text)}
    if not rates:
        raise RuntimeError(f"BenchmarkDense printed no rate:\n{text}")
    return rates


def _ldl() -> dict[str, float]:
    pattern = "^BenchmarkDense$/^definite$/^threshold=0.01$"
    return best_rates(output(GO, "test", "-run=^$", f"-bench={pattern}", "-benchtime=20x", "./solver/internal/front"))


def _module(name: str, *arguments: str, **environment: str) -> Any:
    return json.loads(output(sys.executable, "-m", f"benchmarks.{name}", *arguments, **environment))


PROGRAMS: dict[tuple[str, str], Callable[[], dict[str, Any]]] = {
    ("million", "pymalm"): lambda: json.loads(output(GO, "run", "./benchmarks/million")),
    ("repeats", "pymalm"): lambda: _module("repeats"),
    ("nl-growth", "pymalm"): lambda: _module("nl_growth"),
    ("casadi", "pymalm"): lambda: _module("casadi_loop", SOLVER="pymalm"),
    ("casadi", "ipopt"): lambda: _module("casadi_loop", SOLVER="ipopt"),
    **{("predictive", name): partial(_module, "predictive", name) for name in PARTS["predictive"].solvers},
    ("dense", "pymalm"): _ldl,
    ("dense", "openblas"): lambda: {k: _module("cholesky", OPENBLAS_NUM_THREADS=k) for k in ("1", "2")},
}
