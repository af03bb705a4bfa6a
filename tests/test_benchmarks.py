"""The benchmarks' own logic, on made-up results: no peer is needed and nothing is timed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import losses, report, tables
from benchmarks.markdown import fill
from benchmarks.outcome import Outcome, fastest, profiles, ratios
from benchmarks.programs import best_rates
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
