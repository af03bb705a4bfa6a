"""A problem too large for memory is refused, and the process lives on. Each test caps a child's address space."""

import os
import sys

import native
import pytest

from pymalm._runtime import _memory

CAPPED = native.ROOT / "tests" / "capped"
# In MiB: the least headroom that docs/limits.md asks for, and enough for several sizes.
TIGHT, ROOMY = 200, 400

pytestmark = native.linux_only


def run(*command, **variables):
    path = os.pathsep.join([str(native.ROOT / "python"), str(CAPPED)])
    return native.run(*command, PYTHONPATH=path, **variables).stdout


# Go takes GOMAXPROCS for the number of cores, and each thread that it starts takes address space.
@pytest.mark.parametrize("cores", [2, 64])
@pytest.mark.parametrize("room", [TIGHT, ROOMY])
@pytest.mark.parametrize("case", ["c-dense", "c-fill", "python-dense", "python-fill", "python-long", "python-tall"])
def test_sizes_on_both_sides_of_the_limit(case, room, cores):
    language, shape = case.split("-")
    ladder = [native.program(CAPPED / "ladder.c")] if language == "c" else [sys.executable, CAPPED / "ladder.py"]
    lines = [line.split(maxsplit=2) for line in run(*ladder, shape, str(room), GOMAXPROCS=cores).splitlines()]
    solved = [int(size) for size, ending, *_ in lines if ending in ("CONVERGED", "ITERATION_LIMIT")]
    refusals = [message[0] for _, ending, *message in lines if ending == "REFUSED"]
    assert len(refusals) == 2
    assert len(solved) == len(lines) - 2
    assert lines[-1][1] != "REFUSED"
    if room == ROOMY:
        assert max(solved) > 800
        assert shape != "fill" or all("the factor" in message for message in refusals)


def test_loading_without_room_for_go_is_an_error_that_can_be_mended():
    script = """
import resource, pymalm, pytest
before = resource.getrlimit(resource.RLIMIT_AS)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (500 << 20), before[1]))
with pytest.raises(MemoryError, match="ulimit -v"):
    pymalm.minimize(lambda x: x @ x, [1.0])
resource.setrlimit(resource.RLIMIT_AS, (used + (1850 << 20), before[1]))
print(pymalm.minimize(lambda x: x @ x, [1.0]).success)
"""
    assert run(sys.executable, "-c", script) == "True\n"


def test_threads_beyond_the_room_are_not_started():
    script = """
import ladder
ladder.STEPS["threads"] = 1024
ladder.dense(50)
ladder.leave(400)
print(ladder.fill(1500).status.name)
"""
    assert run(sys.executable, "-c", script, GOMAXPROCS=64) == "CONVERGED\n"


def test_huge_problem_is_refused_before_its_bounds_are_spread():
    script = """
import types, ladder, pymalm, pytest
ladder.leave(500)
with pytest.raises(MemoryError, match="2,000,000,000 unknowns"):
    pymalm.Problem(2 * 10**9, 0, types.SimpleNamespace(objective=sum), lb=0.0)
"""
    run(sys.executable, "-c", script)


@pytest.mark.parametrize(
    ("membership", "files", "room"),
    [
        ("0::/job", {"job/memory.max": 1024, "job/memory.current": 1000}, 24),
        ("0::/job/step", {"job/memory.max": "max", "job/memory.high": 50}, 50),
        ("0::/", {"memory.max": 90, "memory.current": 80, "memory.stat": f"anon 1\ninactive_file {60 << 20}"}, 70),
        ("4:memory,cpu:/a", {"cpu,memory/a/memory.limit_in_bytes": 60, "cpu,memory/a/memory.usage_in_bytes": 20}, 40),
    ],
)
def test_what_a_control_group_leaves(tmp_path, monkeypatch, membership, files, room):
    for name, content in {**files, "membership": f"2:pids:/other\n{membership}"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content << 20 if isinstance(content, int) else content}\n")
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(_memory, "_MEMBERSHIP", tmp_path / "membership")
    _memory.check_dense((room << 20) // 24, "Jacobian", "")
    with pytest.raises(MemoryError, match="dense Jacobian"):
        _memory.check_dense((room << 20) // 24 + 1, "Jacobian", "")
