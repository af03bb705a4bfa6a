"""libmalm as a C program sees it: the header, the symbols, the example and the cases in tests/c."""

import ctypes
import functools
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pymalm import _abi

ROOT = Path(__file__).resolve().parents[1]
BUILD = ROOT / "build"
HEADER = ROOT / "include" / "malm.h"
CC = shlex.split(os.environ.get("CC", "cc"))
CXX = shlex.split(os.environ.get("CXX", "c++"))
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
CASES = [
    pytest.param(source, name, id=f"{source.stem}-{name}")
    for source in sorted((ROOT / "tests" / "c").glob("*.c"))
    for name in re.findall(r"^CASE\((\w+)\)", source.read_text(), re.MULTILINE)
]

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads an ELF file")


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def library():
    run("make", "-C", ROOT, "lib")
    return BUILD / ("libmalm.dylib" if sys.platform == "darwin" else "libmalm.so")


@pytest.fixture(scope="module")
def program(library, tmp_path_factory):
    folder = tmp_path_factory.mktemp("c")

    @functools.cache
    def compile_once(source):
        link = [library, f"-Wl,-rpath,{BUILD}", "-lm", "-pthread"]
        run(*CC, "-std=c99", *STRICT, f"-I{HEADER.parent}", source, *link, "-o", folder / source.stem)
        return folder / source.stem

    return compile_once


@pytest.mark.parametrize(("source", "name"), CASES)
def test_case_passes_and_prints_nothing(program, source, name):
    done = run(program(source), name)
    assert done.stdout + done.stderr == ""


def test_example_prints_the_minimiser(program):
    output = run(program(ROOT / "examples" / "c" / "circles.c")).stdout
    x, y = (np.array(re.search(rf"^{name} = (.*)", output, re.MULTILINE)[1].split(), float) for name in "xy")
    offsets = x - [[-0.01, 0], [0.01, 0]]
    assert output.startswith("CONVERGED")
    np.testing.assert_allclose(2 * offsets.T @ y, [-1, -1], atol=1e-7)
    np.testing.assert_allclose((offsets**2).sum(axis=1) - 2, -1e-6 * y, atol=1e-8)
    assert (x > 0).all()


@pytest.mark.parametrize(
    ("compiler", "language", "standard"), [(CC, "c", "c99"), (CXX, "c++", "c++11"), (CXX, "c++", "c++17")]
)
def test_header_is_clean(compiler, language, standard):
    if shutil.which(compiler[0]) is None:
        pytest.skip(f"{compiler[0]} is not installed")
    run(*compiler, f"-std={standard}", *STRICT, "-fsyntax-only", "-x", language, HEADER)


@linux_only
def test_exports_are_the_functions_of_the_header(library):
    declared = set(re.findall(r"^\w[\w *]*?\b(malm_\w+)\(", HEADER.read_text(), re.MULTILINE))
    exported = {line.split()[-1] for line in run("nm", "-D", "--defined-only", library).stdout.splitlines()}
    assert "malm_solve" in declared
    assert exported == declared


@linux_only
def test_soname(library):
    assert "[libmalm.so.0]" in run("readelf", "-d", library).stdout


def test_version_is_that_of_the_go_package(library):
    ask = (
        "import ctypes, sys; f = ctypes.CDLL(sys.argv[1]).malm_version;f.restype = ctypes.c_char_p; print(f().decode())"
    )
    version = run(sys.executable, "-c", ask, library).stdout.strip()
    assert f'const Version = "{version}"' in (ROOT / "solver" / "version.go").read_text()


@pytest.mark.parametrize("name", ["Step", "Call", "Problem", "Result", "Covariance", "Option"])
def test_python_structs_match_the_header(program, tmp_path, name):
    body = re.search(rf"struct malm_{name.lower()} {{(.*?)}} malm_", HEADER.read_text(), re.DOTALL)[1]
    fields = re.findall(r"(\w+);", re.sub(r"/\*.*?\*/", "", body, flags=re.DOTALL))
    kind = f"malm_{name.lower()}"
    numbers = [*(f"offsetof({kind}, {field})" for field in fields), f"sizeof({kind})"]
    source = tmp_path / f"layout_of_{kind}.c"
    prints = "".join(f'printf("%zu ", {number});' for number in numbers)
    source.write_text(f"#include <malm.h>\n#include <stdio.h>\nint main(void) {{ {prints} }}\n")
    struct = getattr(_abi, name)
    offsets = [getattr(struct, field).offset for field, _ in struct._fields_]
    assert [*offsets, ctypes.sizeof(struct)] == [int(number) for number in run(program(source)).stdout.split()]
