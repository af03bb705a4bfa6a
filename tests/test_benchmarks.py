"""The benchmarks' own logic, on made-up results and tiny files. Nothing is timed."""

import importlib.util
import io
import lzma
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose

import pymalm
from benchmarks import ampl, catalogue, files, launch, losses, matpower, pictures, report, tables, units
from benchmarks.markdown import fill
from benchmarks.outcome import Outcome, fastest, profiles, ratios
from benchmarks.programs import best_rates
from benchmarks.quadratic import Quadratic
from benchmarks.store import Store
from benchmarks.verdict import check

ROOT = Path(__file__).parents[1]


def solved(seconds, steps=5, **more):
    return Outcome("solved", seconds, steps, **more)


OURS = {"a": solved(1.0), "b": solved(2.0), "c": Outcome("failed", 0.1), "d": solved(1.0)}
IPOPT = {"a": solved(32.0), "b": solved(1.0), "c": solved(3.0), "d": Outcome("false", 0.1)}
UNO = {"a": solved(2.0), "b": Outcome("timeout"), "c": solved(6.0), "d": Outcome("error")}


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path / "results")
    store.write({"description": "An abacus."}, "machine")
    for solver, outcomes in {"pymalm": OURS, "ipopt": IPOPT, "pounce": {"a": solved(3.0)}, "uno": UNO}.items():
        store.add("small", solver, "circle", outcomes)
    return store


def python(*arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, timeout=120)


def test_ratios_and_profiles_count_only_solved_cases():
    assert ratios(OURS, IPOPT) == {"a": 32.0, "b": 0.5}
    assert ratios(OURS, fastest([IPOPT, UNO])) == {"a": 2.0, "b": 0.5}
    assert profiles({"ours": OURS, "uno": UNO}, "seconds") == ({"ours": [1, 1, 1], "uno": [1, 2]}, 4)


def test_a_rerun_replaces_only_its_own_cases(store):
    store.add("small", "pymalm", "circle", {"c": solved(7.0)})
    seconds = {name: outcome.seconds for name, outcome in store.outcomes("small", "pymalm", "circle").items()}
    assert seconds == {"a": 1.0, "b": 2.0, "c": 7.0, "d": 1.0}
    assert store.outcomes("small", "ipopt", "circle")["c"].seconds == 3.0


def test_tables_show_false_successes_and_what_was_not_run(store):
    counts = tables.solved(store)
    assert "| `circle` | 4 | 3 | 3 (1) | 1 of 1 run | 2 |" in counts
    assert "| `nist` | not run | – | – | – | – |" in counts
    assert "| `circle` | 1,000 ms | 4× | 3× | 2× | 1× |" in tables.times(store)


def test_losses_name_the_case_and_the_winner(store):
    store.add(
        "large", "pymalm", "large-general", {"rocket": solved(1.0, memory=3e6), "denoise": solved(1.0, memory=1e6)}
    )
    store.add(
        "large", "ipopt", "large-general", {"rocket": solved(2.0, memory=2e6), "denoise": solved(2.0, memory=2e6)}
    )
    assert losses.unsolved(store).endswith("| `circle` | c (IPOPT, Uno) |")
    assert losses.slower(store).endswith("| `circle` | 1 of 2 | b (IPOPT, 2×) |")
    assert losses.memory(store).endswith("on `rocket` (1.5×).")


def test_growth_is_of_the_time_a_step(store):
    sizes = {"fit-x1": solved(1.0, 10, memory=2**20), "fit-x10": solved(24.0, 20, memory=9 * 2**20)}
    store.add("growth", "pymalm", "growth", sizes)
    assert "| `fit` | 10 → 20 | 100 ms → 1,200 ms | 12× | 1 MiB → 9 MiB | 9× |" in tables.growth(store)


def test_programs_are_compared_where_both_solve(store):
    store.add("program", "pymalm", "models", {"a": solved(0.001), "b": solved(0.004), "c": solved(0.002)})
    store.add("program", "ipopt", "models", {"a": solved(0.002), "b": solved(0.032), "c": Outcome("false", 9.0)})
    assert launch.summary(store).endswith("| `models` | 3 | 3 (0) | 2 ms | 2 (1) | 17 ms | 4× |")


def test_report_rewrites_the_page_between_its_markers_only(store, tmp_path):
    page = Path(shutil.copy(ROOT / "docs/performance.md", tmp_path))
    blank = dict.fromkeys([*report.SECTIONS, "profile-time", "profile-calls"], "")
    prose = fill(page.read_text("utf-8"), blank)
    report.rewrite(store, page)
    written = page.read_text("utf-8")
    assert "<!-- hardware -->\nAn abacus.\n<!-- /hardware -->" in written
    assert "<!-- million -->\nNot measured.\n" in written
    assert fill(written, blank) == prose
    assert (tmp_path / "images/profile-time.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["report", "--page", "{}/page.md", "--results", "{}/results"], "lacks the markers <!-- hardware -->"),
        (["report", "--page", "{}/page.md", "--results", "{}/empty"], "holds no results"),
        (["run", "--nist", "{}"], "not a folder with NIST's .dat files"),
        (["run", "--data", "{}"], "holds none of the folders flowsheets, models, quadratic, grids"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(store, tmp_path, arguments, complaint):
    (tmp_path / "page.md").write_text("Mine.")
    done = python("-m", "benchmarks", *(argument.format(tmp_path) for argument in arguments))
    assert done.returncode and complaint in done.stderr and "Traceback" not in done.stderr
    assert (tmp_path / "page.md").read_text() == "Mine."


def test_a_crash_or_a_hang_costs_one_case():
    # In a fresh interpreter, since this one has threads and must not fork.
    script = """
import os
from benchmarks.isolate import isolated, time_limit
from benchmarks.outcome import Outcome

def hang():
    with time_limit(0.05):
        while True:
            pass

fine = lambda: Outcome("solved")
print(*(outcome.verdict for outcome in isolated([fine, lambda: os._exit(1), hang, lambda: 1 / 0, fine], fine)))
"""
    assert python("-c", script).stdout.split() == ["solved", "error", "timeout", "error", "solved"]


@pytest.mark.skipif(sys.platform != "linux", reason="memory is read from /proc")
def test_added_memory_counts_a_freed_block_but_not_an_earlier_peak():
    script = """
from benchmarks import memory
len(b"x" * 2**27)
before = memory.restart_peak()
len(b"x" * 2**25)
print((memory.peak() - before) / 2**25)
"""
    assert float(python("-c", script).stdout) == pytest.approx(1, abs=0.25)


def test_rates_are_read_from_go_output():
    line = "BenchmarkDense/definite/threshold=0.01/threads={}-2 \t 20\t 5 ns/op\t 40.1 GFLOP/s\t {} best-GFLOP/s\n"
    assert best_rates(line.format(1, 45.5) + line.format(2, 80)) == {"1": 45.5, "2": 80.0}
    with pytest.raises(RuntimeError, match="no rate"):
        best_rates("PASS\n")


@pytest.mark.parametrize(
    ("x", "y", "right"),
    [([1, 1], [2], True), ([1, 1], None, True), ([1.5, 0.5], [2], False), ([0, 0], [0], False), ([2, 2], [4], False)],
)
def test_the_check_accepts_only_the_minimiser(x, y, right):
    """min |x|² with x₀ + x₁ ≥ 2. At (2, 2) the gradients balance, but the row is not active."""
    free = np.full(2, np.inf)
    case = SimpleNamespace(n=2, m=1, omega=np.zeros(1), cl=np.array([2.0]), cu=free[:1], lb=-free, ub=free, answer=None)
    model = SimpleNamespace(
        objective=lambda x: x @ x,
        gradient=lambda x: 2 * x,
        constraints=lambda x: x.sum(keepdims=True),
        jacobian=lambda x: np.ones(2),
        jacobianstructure=lambda: ([0, 0], [0, 1]),
    )
    assert check(case, model, np.array(x, float), None if y is None else np.array(y, float))[0] is right


def test_steps_and_minima_are_compared_with_ipopts(store):
    ours = {"a": (2, 1.0), "b": (4, -7.0), "c": (5, 0.0), "d": (5, 3.0), "e": (5, 100.0)}
    theirs = {"a": (16, 2.0), "b": (16, -6.0), "c": (5, 9e-6), "d": (5, 1.0), "e": (5, 99.5)}
    for solver, runs in (("pymalm", ours), ("ipopt", theirs)):
        store.add("real", solver, "models", {k: solved(1.0, steps, value=f) for k, (steps, f) in runs.items()})
    store.add("real", "pymalm", "models", {"f": solved(1.0, 5, value=0.0)})
    store.add("real", "ipopt", "models", {"f": Outcome("false", 1.0, 500, value=9.0)})
    assert "| `models` | 5 | 5 | – | – | 2× | 2 | 1 |" in tables.steps(store)
    assert "| `models` | 6 | 6 | 5 (1) | – | – |" in tables.solved(store)


def test_a_peer_that_was_not_run_is_a_dash(tmp_path):
    store, page = Store(tmp_path), tmp_path / "page.md"
    store.add("grids", "pymalm", "grids", {"case9": solved(1.0, memory=2**20, n=60, m=70)})
    store.add("small", "pymalm", "circle", OURS)
    store.write({"1": 40.0, "2": 80.0}, "dense", "pymalm")
    assert "| `grids` | 1 | 1 | – | – | – |" in tables.solved(store)
    assert "| `grids` | 1,000 ms | – | – | – | – |" in tables.times(store)
    assert "| `grids` | 5 | – | – | – | – | – | – |" in tables.steps(store)
    assert "| `case9` | 60 | 70 | 1 s / 5 | – | – | – | 1 MiB | – |" in tables.large(store)
    assert "| 2 | 80 | – | – |" in tables.dense(store)
    assert losses.memory(store) == pictures.draw(store, "profile-time", page) == "Not measured."
    store.add("small", "ipopt", "circle", IPOPT)
    assert "Time, small suites" in pictures.draw(store, "profile-time", page)


def test_a_name_in_two_collections_is_in_both_suites():
    sizes = {"general": 232, "units": 349, "sized": 56, "flowsheets": 10, "models": 66, "quadratic": 69, "grids": 10}
    assert {suite: len(set(catalogue.names(suite))) for suite in sizes} == sizes
    assert all("HUESTIS" in catalogue.names(suite) for suite in ("general", "units", "quadratic"))
    assert catalogue.best("units", "HUESTIS") == catalogue.best("general", "HUESTIS") == 353620878.2
    assert catalogue.best("quadratic", "HUESTIS") == 3.482446387e11
    assert np.isnan(catalogue.best("bounds", "HUESTIS"))


def test_random_units_repeat_and_are_undone():
    u = units.draw("HS21", 50, 40)
    assert (u.x == units.draw("HS21", 50, 40).x).all() and u.f != units.draw("HS22", 50, 40).f
    assert 1e-4 <= u.x.min() < 1e-2 and 1e2 < u.c.max() <= 1e4
    x, y = u.undo(3 * u.x, 2 * u.f / u.c)
    assert_allclose([*x, *y], [3] * 50 + [2] * 40)


# Maximises log x₀ + x₁ with x₀² + x₁ ≤ 3 and x₀ ≥ 0.1, from (1, 0.5).
NL = """g3 1 1 0; 2 1 1 0 0; 1 1; 0 0; 1 1 1; 0 0 0 1; 0 0 0 0 0; 2 2; 0 0; 0 0 0 0 0
C0;o5;v0;n2;O0 1;o43;v0;x2;0 1;1 0.5;r;1 3;b;2 0.1;3;k1;1;J0 2;0 0;1 1;G0 2;0 0;1 1
""".replace(";", "\n").encode()

# A line without losses carries 50 MW. The third bus, the second generator and two lines are out of service.
GRID = b"""mpc.baseMVA = 100.0;  % mpc.bus = [ in a comment ];
mpc.bus = [
  1 3  0  0 0 0 1 1 0 230 1 1.1 0.9;
  7 1 50 10 0 0 1 1 0 230 1 1.1 0.9;
  9 4 30  0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
  1 0 0 90 -90 1 100 1 200 0;
  7 0 0 90 -90 1 100 0 200 0;
];
mpc.gencost = [
  2 0 0 3 0.01 10 5;
  2 0 0 3 0     1 0;
];
mpc.branch = [
  1 7 0 0.1 0 100 0 0 0 0 1 -30 30;
  1 7 1 0.1 0 100 0 0 0 0 0 -30 30;
  7 9 0 0.1 0 100 0 0 0 0 1 -30 30;
];
"""


def quadratic_file(without=""):
    """min x₀² + x₀x₁ + x₁² − x₀ + 4 with x₀ + x₁ ≥ 2 and x₀ ≤ 1. The solution is (1, 1)."""
    arrays = {"P": sp.csc_matrix([[2, 1], [1, 2]]), "q": [-1, 0], "r": 4, "A": sp.csc_matrix([[1, 1], [1, 0], [0, 1]])}
    arrays |= {"l": [2, -1e20, -1e20], "u": [1e20, 1, 1e20]}
    scipy.io.savemat(stream := io.BytesIO(), {name: value for name, value in arrays.items() if name != without})
    return stream.getvalue()


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(lzma.compress(content) if path.suffix == ".xz" else content)
    return path


def solution(case):
    problem = pymalm.Problem(case.n, case.m, case.callbacks(), case.lb, case.ub, case.cl, case.cu)
    result = problem.solve(case.x0, check_derivatives=True)
    assert check(case, case.callbacks(), result.x, result.multipliers)[0]
    return [*result.x, result.fun]


def test_listed_files_are_found_plain_or_compressed(tmp_path):
    plain = write(tmp_path / "grids/pglib_opf_case118_ieee.m", b"one")
    packed = write(tmp_path / "grids/case793_goc.m.xz", b"two")
    write(tmp_path / "grids/unlisted.m", b"three")
    assert files.find(tmp_path, "grids") == {"case118_ieee": plain, "case793_goc": packed}
    assert (files.read(plain), files.read(packed), files.find(tmp_path, "models")) == (b"one", b"two", {})


@pytest.mark.parametrize("name", ["tiny.mat", "tiny.mat.xz"])
def test_a_quadratic_program_is_read(tmp_path, name):
    case = Quadratic(write(tmp_path / name, quadratic_file()))
    assert (case.m, list(case.ub), list(case.cu)) == (1, [1, np.inf], [np.inf])
    assert_allclose(solution(case), [1, 1, 6], atol=1e-6)
    with pytest.raises(ValueError, match="lacks the arrays q"):
        Quadratic(write(tmp_path / name, quadratic_file(without="q")))


@pytest.mark.skipif(bool(ampl.lack()), reason="ASL is not in the benchmarks' cache")
@pytest.mark.parametrize("name", ["tiny.nl", "tiny.nl.xz"])
def test_an_nl_file_is_read_and_its_maximum_negated(tmp_path, name):
    case, x0 = ampl.AmplModel(write(tmp_path / name, NL)), np.sqrt(0.5)
    assert (list(case.x0), list(case.lb), list(case.cu)) == ([1, 0.5], [0.1, -np.inf], [3])
    assert np.isnan(case.objective(-case.x0)) and np.isnan(case.hessian(-case.x0, np.ones(1), 1.0)).all()
    assert_allclose(solution(case), [x0, 2.5, -np.log(x0) - 2.5], atol=1e-6)


def test_a_grid_keeps_what_is_in_service(tmp_path):
    grid = matpower.read(write(tmp_path / "tiny.m.xz", GRID))
    assert (grid.base, list(grid.bus[:, 0]), len(grid.gen), len(grid.cost), len(grid.line)) == (100, [1, 7], 1, 1, 1)
    for old, new, complaint in ((b"mpc.branch", b"mpc.other", "lacks"), (b"2 0 0 3", b"1 0 0 3", "not a polynomial")):
        with pytest.raises(ValueError, match=complaint):
            matpower.read(write(tmp_path / "tiny.m", GRID.replace(old, new)))


needs_peers = pytest.mark.skipif(not importlib.util.find_spec("unopy"), reason="the extra bench is not installed")


@needs_peers
def test_a_run_solves_what_has_files_and_says_what_it_skips(tmp_path, monkeypatch):
    monkeypatch.setenv("MALM_BENCH_CACHE", str(tmp_path / "cache"))
    write(tmp_path / "data/grids/case118_ieee.m", GRID)
    write(tmp_path / "data/quadratic/HS76.mat.xz", quadratic_file())
    write(tmp_path / "data/models/cute-airport.nl", NL)
    store = Store(tmp_path / "results")
    run = ["-m", "benchmarks", "run", "--results", store.folder, "--parts", "real", "grids"]
    run += ["--suites", *files.SUFFIXES]

    assert python(*run, "--solvers", "ipopt").stdout.count("SKIPPED: name the folder of the collections") == 4
    said = python(*run, "--solvers", "ipopt", "--data", tmp_path / "data").stdout
    for words in ("flowsheets has none of its files", ".nl files need ASL", "SKIPPED 68 without a file"):
        assert words in said
    stored = store.read("grids", "ipopt", "grids")
    python(*run, "--solvers", "pymalm", "--data", tmp_path / "data")
    assert store.read("grids", "ipopt", "grids") == stored
    for solver in ("pymalm", "ipopt"):
        ends = [*store.outcomes("grids", solver, "grids").values(), store.outcomes("real", solver, "quadratic")["HS76"]]
        assert [(end.verdict, end.value) for end in ends] == [("solved", pytest.approx(f)) for f in (530, 6)]


@needs_peers
def test_units_and_sizes_reach_the_solver_and_the_check_is_in_the_cases_own(tmp_path, monkeypatch):
    monkeypatch.setenv("MALM_BENCH_CACHE", str(tmp_path))
    script = """
import numpy as np
from benchmarks import attempt, cutest, parts, solvers, suites

build = suites.suites(None, None)["units"]["HS21"]
units = build().units
for x in (units.x * [2, 0], units.x * [3, 0]):
    solvers.SOLVERS["told"] = lambda case, model: solvers.Answer(x, None, np.allclose(case.x0, -units.x), 1)
    outcome = attempt.attempt("told", parts.PARTS["units"], build)
    print(outcome.verdict, round(outcome.value, 6))
given = build().converted(units).callbacks()
print(round(given.objective(x) / units.f, 6), round(given.constraints(x)[0] / units.c[0], 6), cutest.load("DTOC6:5").n)
"""
    done = python("-c", script)
    assert done.stdout.split() == ["solved", "-99.96", "false", "-99.91", "-99.91", "20.0", "9"], done.stderr
