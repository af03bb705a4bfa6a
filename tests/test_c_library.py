"""libmalm as a C program sees it: the header, the symbols, the example and the cases in tests/c."""

import ctypes
import re
import sys

import pytest
from c_header import Header
from native import (
    CC,
    CXX,
    INCLUDE,
    ROOT,
    STRICT,
    VERSION,
    assert_circles_solved,
    attempt,
    library,
    linux_only,
    need,
    program,
    run,
)

from pymalm._runtime import _abi

HEADER = Header(INCLUDE / "malm.h")
SOURCES = ROOT / "tests" / "c"
CASES = [
    pytest.param(source, name, id=f"{source.stem}-{name}")
    for source in sorted(SOURCES.glob("*.c"))
    for name in re.findall(r"^CASE\((\w+)\)", source.read_text(), re.MULTILINE)
]


@pytest.mark.parametrize("sanitized", [False, True], ids=["plain", "sanitized"])
@pytest.mark.parametrize(("source", "name"), CASES)
def test_case_passes_and_prints_nothing(source, name, sanitized):
    done = run(program(source, sanitized=sanitized), name)
    assert done.stdout + done.stderr == ""


@linux_only
@pytest.mark.parametrize(
    ("fault", "report", "place"),
    [("leak", "detected memory leaks", "malm_new"), ("overrun", "heap-buffer-overflow", "callback_evaluate")],
)
def test_sanitizer_sees_into_the_library(fault, report, place):
    done = attempt(program(SOURCES / "programs" / "faults.c", sanitized=True), fault)
    assert done.returncode != 0
    assert report in done.stderr
    assert place in done.stderr


def live_megabytes(mode):
    """LeakSanitizer cannot see Go's heap, but Go can report what is left after each garbage collection."""
    trace = run(program(SOURCES / "programs" / "repeat.c"), mode, GODEBUG="gctrace=1", GOGC=25, GOMEMLIMIT="off").stderr
    live = [int(size) for size in re.findall(r"\d+->\d+->(\d+) MB", trace)]
    return min(live[-3:], default=0)


@pytest.mark.parametrize("mode", ["one_solver", "new_solvers", "new_threads"])
def test_repeated_solves_leave_nothing_on_the_go_heap(mode):
    assert live_megabytes(mode) == 0


def test_solvers_that_are_not_freed_show_on_the_go_heap():
    assert live_megabytes("never_freed") >= 5


def test_example_prints_the_minimiser():
    assert_circles_solved(run(program(ROOT / "examples" / "c" / "circles.c")).stdout)


@pytest.mark.parametrize(
    ("compiler", "language", "standard"), [(CC, "c", "c99"), (CXX, "c++", "c++11"), (CXX, "c++", "c++17")]
)
def test_header_is_clean(compiler, language, standard):
    need(compiler[0])
    run(*compiler, f"-std={standard}", *STRICT, "-fsyntax-only", "-x", language, HEADER.path)


def test_header_documents_every_field_and_function():
    text = HEADER.path.read_text()
    fields = re.findall(r"^    \w[\w *]+;.*", text, re.MULTILINE)
    assert len(fields) == sum(map(len, HEADER.structs.values()))
    assert [field for field in fields if "/*" not in field] == []
    assert [name for name in HEADER.functions if not re.search(rf"\*/\n[\w *]+{name}\(", text)] == []


@linux_only
def test_exports_are_the_functions_of_the_header():
    exported = {line.split()[-1] for line in run("nm", "-D", "--defined-only", library()).stdout.splitlines()}
    assert "malm_solve" in exported
    assert exported == set(HEADER.functions)


def test_version_is_that_of_the_go_package():
    ask = (
        "import ctypes, sys; f = ctypes.CDLL(sys.argv[1]).malm_version;f.restype = ctypes.c_char_p; print(f().decode())"
    )
    assert run(sys.executable, "-c", ask, library()).stdout.strip() == VERSION


def test_python_structs_match_the_header():
    structs = {name: getattr(_abi, name.removeprefix("malm_").title().replace("_", "")) for name in HEADER.structs}
    layouts = {
        name: [*(getattr(struct, field).offset for field, _ in struct._fields_), ctypes.sizeof(struct)]
        for name, struct in structs.items()
    }
    assert layouts == HEADER.layouts()
