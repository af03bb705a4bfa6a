"""The programs malm and ipopt from start to exit, called as a modelling language calls them."""

import os
import subprocess
import tempfile
import time
from math import nan
from pathlib import Path
from statistics import geometric_mean

from . import ampl, catalogue, files, sol
from .markdown import NOTHING, figure, table
from .outcome import Outcome, Outcomes, count, middle, ratios
from .parts import PARTS
from .programs import ROOT
from .store import Store
from .verdict import check

PART = "program"
TINY = Path(__file__).with_name("hs71.nl")

# A program is run this often, or until the part has had enough, and the quickest run counts.
REPEATS = 20


def _program(solver: str) -> Path:
    return ROOT / "build/malm" if solver == "pymalm" else files.cache() / "ampl/bin/ipopt"


def lack(solver: str) -> str:
    """Says what to install, if anything is missing."""
    if _program(solver).exists():
        return ampl.lack()
    install = f"micromamba install -p {files.cache() / 'ampl'} -c conda-forge ipopt"
    return f"{_program(solver)} is missing; run: {'make program' if solver == 'pymalm' else install}"


def cases(suite: str, data: Path | None) -> dict[str, Path]:
    if suite == "tiny":
        return {TINY.stem: TINY}
    return files.find(data, suite) if data else {}


def attempt(solver: str, suite: str, name: str, path: Path) -> Outcome:
    """The answer is checked with ASL's evaluation of the model."""
    part, times = PARTS[PART], list[float]()
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.nl")
        model.write_bytes(files.read(path))
        command = [str(_program(solver)), model.name, "-AMPL", f"max_wall_time={part.limit}"]
        environment = {key: value for key, value in os.environ.items() if not key.endswith("_options")}
        while len(times) < REPEATS and sum(times) < part.enough:
            model.with_suffix(".sol").unlink(missing_ok=True)
            start = time.perf_counter()
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
            times.append(time.perf_counter() - start)
        if done.returncode or not model.with_suffix(".sol").exists():
            return Outcome("failed", min(times), note=done.stderr.strip())
        answer = sol.read(model.with_suffix(".sol"))
    if answer.code >= 100:
        return Outcome("failed", min(times))
    case = ampl.AmplModel(path)
    best = nan if suite == "tiny" else catalogue.best(suite, name)
    # ASL's model is negated if it maximises, and the file's multipliers are not. Only one sign can pass.
    verdicts = [check(case, case, answer.primals, sign * answer.duals, best) for sign in (1, -1)]
    right, value = max(verdicts, key=lambda verdict: verdict[0])
    return Outcome("solved" if right else "false", min(times), value=float(value), n=case.n, m=case.m)


def summary(store: Store) -> str:
    rows = []
    for suite in PARTS[PART].suites:
        ours, theirs = (store.outcomes(PART, solver, suite) for solver in PARTS[PART].solvers)
        if ours or theirs:
            factors = ratios(ours, theirs).values()
            ratio = figure(geometric_mean(factors), "×") if factors else NOTHING
            rows.append([f"`{suite}`", str(max(len(ours), len(theirs))), *_figures(ours), *_figures(theirs), ratio])
    header = ["Suite", "Cases", "`malm` solved", "Median time", "`ipopt` solved", "Median time", "Ratio of times"]
    return table(header, rows)


def _figures(outcomes: Outcomes) -> list[str]:
    solved = f"{count(outcomes, 'solved')} ({count(outcomes, 'false')})" if outcomes else NOTHING
    return [solved, figure(1000 * middle(outcomes, "seconds"), " ms")]
