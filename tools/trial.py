"""Tests a target's files in dist/, and the Go code, on that system itself or in an emulator on Linux."""

import argparse
import importlib.util
import os
import re
import shlex
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tools.emulators import Machine, machine_for, startable
from tools.targets import ROOT, TARGETS, Target, run

# The Go tests of what differs between systems: kernels, compensated sums, threads and the memory limit.
QUICK_PACKAGES = ["./internal/memory", "./solver/internal/kernel", "./solver/internal/team", "./solver/internal/kkt"]
QUICK_TESTS = "NEON|Twofold|HundredBits|Compensated|StayInside|SystemIsAsked|Interrupt"

# The tests of the Python interface, which need no compiler.
PYTHON_TESTS = """
casadi cases check_derivatives cyipopt differences display hard_models hosting input labels least_squares minimize
multistart nl optimize problem program pyomo result scaling scipy_forms scipy_method sparse sqp sweep units
user_scales warm_start
"""
PYTHON_PACKAGES = "pytest colorama scipy pandas tzdata matplotlib cloudpickle tqdm distributed pyomo casadi"


@dataclass
class Trial:
    target: Target
    machine: Machine
    scratch: Path

    def go(self, quick: bool) -> None:
        selection = ["-run", QUICK_TESTS, *QUICK_PACKAGES] if quick else ["./..."]
        emulator = ["-exec", shlex.join(self.machine.prefix)] if self.machine.prefix else []
        variables = self.machine.variables | {"GOOS": self.target.system, "GOARCH": self.target.processor}
        command = [os.environ.get("GO", "go"), "test", "-trimpath", "-vet=off", "-timeout=2h", *emulator, *selection]
        run(*command, variables=variables | {"CGO_ENABLED": "0"})

    def c(self, quick: bool) -> None:
        """Runs the archive's program, and the C cases and examples with its headers and library."""
        shutil.unpack_archive(released(f"malm-*-{self.target.name}.*"), self.scratch / "archive")
        (tree,) = (self.scratch / "archive").iterdir()
        self.expect(tree.name.split("-")[1], tree / "bin" / self.target.program("malm"), "-v")
        for source in sorted(ROOT.glob("tests/c/*.c")):
            program = self.compile(source, tree)
            for case in re.findall(r"^CASE\((\w+)\)", source.read_text("utf-8"), re.MULTILINE):
                self.expect("", program, case)
        # Zig would first have to compile its C++ library.
        for example in ["c/circles.c"] if quick else ["c/circles.c", "cpp/circles.cpp"]:
            self.expect("CONVERGED", self.compile(ROOT / "examples" / example, tree))

    def compile(self, source: Path, tree: Path) -> Path:
        """Leaves the program in bin, where Windows finds the library beside it."""
        program = tree / "bin" / self.target.program(source.stem)
        language = ["c++", "-std=c++17"] if source.suffix == ".cpp" else ["cc", "-std=gnu99"]
        link = [f"-L{tree / 'lib'}", "-lmalm", "-lm", "-pthread"]
        link += [] if self.target.system == "windows" else [f"-Wl,-rpath,{tree / 'lib'}"]
        flags = [language[1], "-O2", "-s", f"-I{tree / 'include'}"]
        run(*self.target.compiler(language[0]), *flags, source, *link, "-o", program)
        return program

    def expect(self, text: str, program: Path, *arguments: str) -> None:
        """Requires success, and output that holds the text. With no text there must be no output."""
        print(program.stem, *arguments, flush=True)
        output = self.machine.relay(*self.machine.prefix, program, *arguments)
        if text not in output or bool(output) != bool(text):
            sys.exit(f"{program.name} should have printed {text or 'nothing'}.")

    def python(self, interpreter: Path, options: list[str]) -> None:
        """Installs the wheel in a folder, and runs the tests that the options name, or else all that can run."""
        home = f"PYTHONHOME={shlex.quote(str(interpreter.parents[1]))}"
        python = [str(startable(self.target, self.machine, interpreter, self.scratch / "python", home))]
        if self.target.system == "windows":
            python = self.machine.prefix + python
        site, functions = self.scratch / "site", self.scratch / "functions.dll"
        program = self.install(python, site)
        run(*self.target.compiler(), "-O2", "-s", "-shared", "-fPIC", ROOT / "nl/testdata/functions.c", "-o", functions)
        if not any(option.startswith("tests/") for option in options):
            options = [*(f"tests/test_{name}.py" for name in PYTHON_TESTS.split()), *options]
        places = {"PYTHONPATH": str(site), "MALM_PROGRAM": str(program), "MALM_FUNCTIONS": str(functions)}
        places["PYTHONDONTWRITEBYTECODE"] = ""  # an emulator is slow to compile NumPy for every child
        # pytest's own setting would find the checkout's package first.
        self.machine.relay(*python, "-m", "pytest", "-q", "-o", "pythonpath=.", *options, **places)

    def install(self, python: list[str], site: Path) -> Path:
        """Returns the wheel's program."""
        install = ["install", "--quiet", "--disable-pip-version-check", "--no-compile", "--target", str(site)]
        run(sys.executable, "-m", "pip", *install, *self.foreign_wheels(python), *PYTHON_PACKAGES.split())
        # The target's Python runs pip for the wheel itself, and so has to accept its tag.
        pip = importlib.util.find_spec("pip")
        assert pip is not None and pip.origin is not None
        install += ["--no-index", "--no-deps", "--upgrade", str(released(f"pymalm-*{self.target.tag}.whl"))]
        self.machine.relay(*python, Path(pip.origin).parent, *install)
        (program,) = site.glob(f"[bS]*/{self.target.program('malm')}")  # in bin or Scripts
        startable(self.target, self.machine, Path(shutil.copy(program, self.scratch)), program)
        return program

    def foreign_wheels(self, python: list[str]) -> list[str]:
        """Returns the options with which this machine's pip fetches for an emulated Python."""
        if not self.machine.prefix:
            return []
        version = self.machine.relay(*python, "--version").split()[-1]
        tags = {self.target.tag, self.target.tag.replace("_2_17", "2014"), self.target.tag.replace("2_17", "2_28")}
        return ["--only-binary=:all:", f"--python-version={version}", *(f"--platform={tag}" for tag in sorted(tags))]


def released(pattern: str) -> Path:
    return next((ROOT / "dist").glob(pattern), None) or sys.exit(f"dist/ has no {pattern}. Run 'make dist' first.")


def main() -> None:
    parser = argparse.ArgumentParser("python -m tools.trial", description=__doc__, epilog="Other options go to pytest.")
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--go", action="store_true", help="run the Go tests")
    parser.add_argument("--c", action="store_true", help="test the archive for C")
    parser.add_argument("--python", type=Path, help="test the wheel with this Python, which is the target's")
    parser.add_argument("--quick", action="store_true", help="leave out C++, and most of the Go tests")
    wanted, options = parser.parse_known_args()
    if not (wanted.go or wanted.c or wanted.python) or (options and not wanted.python):
        parser.error("give at least one of --go, --c and --python, and other options only with --python")
    target = TARGETS[wanted.target]
    with tempfile.TemporaryDirectory() as scratch, machine_for(target, Path(scratch)) as machine:
        trial = Trial(target, machine, Path(scratch))
        if wanted.go:
            trial.go(wanted.quick)
        if wanted.c:
            trial.c(wanted.quick)
        if wanted.python:
            trial.python(Path(shutil.which(wanted.python) or wanted.python).absolute(), options)


if __name__ == "__main__":
    main()
