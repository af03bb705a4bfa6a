"""malm.hpp: the GoogleTest cases in tests/cpp, and the header under other standards and warnings."""

import re
import shlex

import pytest
from native import CXX, INCLUDE, ROOT, STRICT, attempt, need, program, run

SOURCE = ROOT / "tests" / "cpp" / "solver_test.cpp"
CASES = [".".join(names) for names in re.findall(r"^TEST\((\w+), (\w+)\)", SOURCE.read_text(), re.MULTILINE)]


@pytest.fixture(scope="module")
def google_test():
    need("pkg-config")
    found = attempt("pkg-config", "--cflags", "--libs", "gtest_main")
    if found.returncode != 0:
        pytest.skip("GoogleTest is not installed")
    return program(SOURCE, *shlex.split(found.stdout), sanitized=True)


@pytest.mark.parametrize("name", CASES)
def test_case_passes_under_the_sanitizer(google_test, name):
    done = run(google_test, f"--gtest_filter={name}")
    assert "[  PASSED  ] 1 test." in done.stdout
    assert done.stderr == ""


def test_header_links_twice_as_cpp20_under_more_warnings(tmp_path):
    need(CXX[0])
    first, second = tmp_path / "first.cpp", tmp_path / "second.cpp"
    first.write_text("#include <malm.hpp>\n")
    second.write_text("#include <malm.hpp>\nint main() {}\n")
    warnings = [*STRICT, "-Wshadow", "-Wconversion", "-Wsign-conversion", "-Wold-style-cast"]
    run(*CXX, "-std=c++20", *warnings, f"-I{INCLUDE}", first, second, "-o", tmp_path / "both")
