"""Builds for the C, C++ and Julia tests. Each is made once for the whole run, in a temporary folder."""

import atexit
import functools
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]
INCLUDE = ROOT / "include"
VERSION = re.search(r'Version = "(.+)"', (ROOT / "solver" / "version.go").read_text())[1]
LIBRARY = "libmalm.dylib" if sys.platform == "darwin" else "libmalm.so"
CC = shlex.split(os.environ.get("CC", "cc"))
CXX = shlex.split(os.environ.get("CXX", "c++"))
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
SANITIZE = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
OWN_CONSOLE = {"creationflags": getattr(subprocess, "CREATE_NO_WINDOW", 0)}

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no fork, and few signals")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def attempt(*command, cwd=None, **variables):
    # Under `make test`, the outer make's flags and variables must not reach an inner one.
    environment = os.environ | {"MAKEFLAGS": ""} | {name: str(value) for name, value in variables.items()}
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600, check=False)


def run(*command, **settings):
    done = attempt(*command, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def press_ctrl_c(process):
    """On Windows the key goes to a whole console, so the process must have been started with OWN_CONSOLE."""
    if sys.platform != "win32":
        return process.send_signal(signal.SIGINT)
    calls = ["FreeConsole()", f"AttachConsole({process.pid})", "SetConsoleCtrlHandler(None, 1)"]
    calls += ["GenerateConsoleCtrlEvent(0, 0)"]
    run(sys.executable, "-c", "; ".join(["from ctypes import windll", *(f"windll.kernel32.{call}" for call in calls)]))


def need(*tools):
    for tool in tools:
        if shutil.which(tool) is None:
            pytest.skip(f"{tool} is not installed")


def new_folder():
    folder = Path(tempfile.mkdtemp(prefix="malm-test-")).resolve()
    atexit.register(shutil.rmtree, folder)
    return folder


@functools.cache
def library():
    run("make", "-C", ROOT, "lib")
    return ROOT / "build" / LIBRARY


@functools.cache
def malm_program():
    if released := os.environ.get("MALM_PROGRAM"):  # tools/trial.py tests a wheel's
        return Path(released)
    run("make", "-C", ROOT, "program")
    return ROOT / "build" / "malm"


@functools.cache
def has_sanitizer():
    source = new_folder() / "empty.c"
    source.write_text("int main(void) { return 0; }\n")
    return attempt(*CC, *SANITIZE, source, "-o", source.with_suffix("")).returncode == 0


@functools.cache
def sanitized_library():
    """The library with its C half instrumented."""
    if not has_sanitizer():
        pytest.skip(f"{CC[0]} has no AddressSanitizer")
    path, flags = new_folder() / LIBRARY, " ".join(SANITIZE)
    build = [os.environ.get("GO", "go"), "build", "-buildmode=c-shared", "-buildvcs=false", "-trimpath"]
    variables = {"CGO_ENABLED": 1, "CGO_CFLAGS": f"-O1 -g {flags}", "CGO_LDFLAGS": flags}
    run(*build, "-ldflags=-w", "-o", path, "./capi", cwd=ROOT, **variables)
    return path


@functools.cache
def program(source, *flags, sanitized=False, include=INCLUDE):
    """Compiles a C or C++ file without a warning, and links it with the library."""
    compiler = [*CC, "-std=c99"] if source.suffix == ".c" else [*CXX, "-std=c++17"]
    need(compiler[0])
    linked = sanitized_library() if sanitized else library()
    output = new_folder() / source.stem
    link = [linked, f"-Wl,-rpath,{linked.parent}", "-lm", "-pthread"]
    run(*compiler, *STRICT, *(SANITIZE if sanitized else []), f"-I{include}", source, *flags, *link, "-o", output)
    return output


def make(target, **variables):
    """Runs a target of the Makefile on the library and the program that are already built."""
    library()
    malm_program()
    settings = {"DESTDIR": "", "LIBDIR": "lib"} | variables
    assignments = (f"{name}={value}" for name, value in settings.items())
    return attempt("make", "-C", ROOT, "-o", "lib", "-o", "program", target, *assignments)


def install(**variables):
    done = make("install", **variables)
    assert done.returncode == 0, done.stdout + done.stderr


def assert_circles_solved(output):
    """Checks the optimality conditions at the point that each language's example prints."""
    x, y = (np.array(re.search(rf"^{name} = (.*)", output, re.MULTILINE)[1].split(), float) for name in "xy")
    offsets = x - [[-0.01, 0], [0.01, 0]]
    assert output.startswith("CONVERGED")
    np.testing.assert_allclose(2 * offsets.T @ y, [-1, -1], atol=1e-7)
    np.testing.assert_allclose((offsets**2).sum(axis=1) - 2, -1e-6 * y, atol=1e-8)
    assert (x > 0).all()
