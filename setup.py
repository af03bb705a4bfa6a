"""Builds libmalm and the program malm with Go, for the wheel. The rest of the metadata is in pyproject.toml."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import Command, Distribution, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_py import build_py
from setuptools.errors import CompileError, PlatformError

ROOT = Path(__file__).resolve().parent

# GOOS and CC build for another system, as they do in Go.
SYSTEM = os.environ.get("GOOS") or {"win32": "windows"}.get(sys.platform, sys.platform)
PROGRAM = "malm.exe" if SYSTEM == "windows" else "malm"
LIBRARY = {"darwin": "libmalm.dylib", "windows": "libmalm.dll"}.get(SYSTEM, "libmalm.so")


def link_flags(scratch: Path) -> str:
    """Returns the flags that name the library and choose its exports. The Makefile builds with the same."""
    if SYSTEM == "windows":  # Go alone exports only the functions written in Go
        definition = runpy.run_path(str(ROOT / "tools" / "exports.py"))["write_definition"](scratch)
        return f'"{definition.as_posix()}"'
    if SYSTEM == "darwin":
        exports = "-Wl,-exported_symbol,_malm_* " if sys.platform == "darwin" else ""  # only Apple's linker knows it
        return f"{exports}-Wl,-install_name,@rpath/libmalm.0.dylib"
    return f'-Xlinker --version-script -Xlinker "{ROOT}/capi/exports.map" -Wl,-soname,libmalm.so.0'


def read_field(file: str, pattern: str) -> str:
    match = re.search(pattern, (ROOT / file).read_text(encoding="utf-8"), re.MULTILINE)
    if match is None:
        raise CompileError(f"{file} has no line that matches {pattern}")
    return match[1]


def find_go() -> str:
    """Returns the Go command, once it is known to be recent enough and to have a C compiler."""
    needed = read_field("go.mod", r"^go (\d+\.\d+)")
    remedy = f"Install Go {needed} or later from https://go.dev/dl/ and put it on the PATH."
    go = shutil.which(os.environ.get("GO", "go"))
    if go is None:
        raise PlatformError(f"Building pymalm needs Go, which was not found. {remedy}")

    # Inside the module, Go switches to a newer toolchain here if it is allowed to.
    answer = subprocess.run([go, "env", "GOVERSION", "CC"], cwd=ROOT, capture_output=True, text=True, check=False)
    if answer.returncode != 0:
        raise PlatformError(f"Building pymalm needs a working Go, but it said: {answer.stderr.strip()}\n{remedy}")
    version, compiler = answer.stdout.splitlines()
    if release(version) < release(needed):
        raise PlatformError(f"Building pymalm needs a newer Go than {version}. {remedy}")
    if shutil.which(compiler) is None and shutil.which(shlex.split(compiler)[0]) is None:
        raise PlatformError(
            f"Building pymalm needs a C compiler, and '{compiler}' was not found. Install gcc or clang: "
            "'apt install build-essential' on Debian or Ubuntu, 'dnf install gcc' on Fedora, "
            "'xcode-select --install' on macOS, MinGW-w64 on Windows."
        )
    return go


def release(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:2]]


def go_build(package: str, target: Path, *flags: str) -> None:
    command = [find_go(), "build", "-buildvcs=false", "-trimpath", *flags]
    # Go also writes a header, which is not wanted. The rename spares a program that has the old file loaded.
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        built = Path(scratch, target.name).resolve()
        environment = {**os.environ, "CGO_ENABLED": "1"}
        if subprocess.run([*command, "-o", built, package], cwd=ROOT, env=environment, check=False).returncode != 0:
            raise CompileError(f"Go could not build {target.name}; its own message is above.")
        built.replace(target)


class BuildWithLibrary(build_py):
    def run(self) -> None:
        super().run()
        target = Path(ROOT / "python" if self.editable_mode else self.build_lib, "pymalm", LIBRARY)
        with tempfile.TemporaryDirectory() as scratch:
            flags = f"-s -extldflags '{link_flags(Path(scratch))}'"
            go_build("./capi", target, "-buildmode=c-shared", "-ldflags", flags)


class BuildProgram(Command):
    """The program is the wheel's script, so that pip puts it on the PATH without a launcher that starts Python."""

    def initialize_options(self) -> None:
        self.build_dir = self.executable = self.force = None

    def finalize_options(self) -> None:
        self.set_undefined_options("build", ("build_scripts", "build_dir"))

    def get_source_files(self) -> list[str]:
        return []  # MANIFEST.in lists them

    def run(self) -> None:
        self.mkpath(self.build_dir)
        go_build("./cmd/malm", Path(self.build_dir, PROGRAM), "-ldflags", "-s")


class BinaryDistribution(Distribution):
    def has_ext_modules(self) -> bool:
        return True


class WheelForAnyPython(bdist_wheel):
    """ctypes loads the library, so the wheel depends on the platform but not on Python's version."""

    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


setup(
    version=read_field("solver/version.go", r'^const Version = "(.+)"'),
    distclass=BinaryDistribution,
    scripts=[PROGRAM],
    cmdclass={"build_py": BuildWithLibrary, "build_scripts": BuildProgram, "bdist_wheel": WheelForAnyPython},
)
