"""Runs another system's programs on Linux: arm64's by qemu-user, and those of Windows by Wine."""

import os
import platform
import shlex
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from subprocess import DEVNULL, PIPE, STDOUT, Popen

from tools.targets import ROOT, Target, run, zig_folder

# Where Debian's libc6-arm64-cross puts the C library.
ARM_ROOT = Path("/usr/aarch64-linux-gnu")

# Wine would offer to fetch .NET and a browser, and wait in its debugger after a crash. Its WMI and its C runtime lack
# functions that Python and NumPy call; Python does without the first, and conda-forge's brings the second.
WINE_LIBRARIES = "mscoree,mshtml,winedbg.exe,wbemprox=;ucrtbase=n,b"


@dataclass(frozen=True)
class Machine:
    """The words that go before a command, and the variables that it needs. This machine has neither."""

    prefix: list[str] = field(default_factory=list)
    variables: dict[str, str] = field(default_factory=dict)

    def relay(self, *command: str | Path, **variables: str) -> str:
        """Shows and returns a command's output, and ends this program if it fails.

        The output goes through a pipe, because Python under Wine cannot start with a Linux file in its place.
        """
        environment, output = os.environ | self.variables | variables, b""
        with Popen(command, cwd=ROOT, env=environment, stdin=DEVNULL, stdout=PIPE, stderr=STDOUT) as process:
            for line in process.stdout or ():
                output += line
                sys.stdout.buffer.write(line)
                sys.stdout.flush()
        if process.returncode != 0:
            sys.exit(f"This ended with code {process.returncode}: {shlex.join(map(str, command))}")
        return output.decode(errors="replace")


def is_native(target: Target) -> bool:
    processor = {"x86_64": "amd64", "aarch64": "arm64"}.get(machine := platform.machine().lower(), machine)
    return (target.system, target.processor) == (platform.system().lower(), processor)


def find(command: str, packages: str) -> str:
    return shutil.which(command) or sys.exit(f"{command} was not found. On Debian: apt install {packages}")


@contextmanager
def machine_for(target: Target, scratch: Path) -> Iterator[Machine]:
    if is_native(target):
        yield Machine()
    elif sys.platform == "linux" and target.name == "linux-arm64":
        qemu = find("qemu-aarch64", "qemu-user libc6-arm64-cross libstdc++6-arm64-cross")
        # The default processor also signs pointers, which is slow to emulate.
        yield Machine([qemu], {"QEMU_LD_PREFIX": str(ARM_ROOT), "QEMU_CPU": "neoverse-n1"})
    elif sys.platform == "linux" and target.system == "windows":
        with wine(target, scratch / "wine") as machine:
            yield machine
    else:
        sys.exit(f"This machine can neither run nor emulate {target.name}.")


@contextmanager
def wine(target: Target, home: Path) -> Iterator[Machine]:
    """Gives a new Windows 10 in the folder, and leaves the user's own Wine alone."""
    command, server = find("wine", "wine wine64"), find("wineserver", "wine wine64")
    variables = {"WINEPREFIX": str(home), "WINEDEBUG": "-all", "WINEDLLOVERRIDES": WINE_LIBRARIES}
    (home / "drive_c" / "windows" / "system32").mkdir(parents=True)
    run(server, "--persistent", variables=variables)
    try:
        run(command, "winecfg", "-v", "win10", variables=variables)
        if not (random := home / "drive_c" / "windows" / "system32" / "bcryptprimitives.dll").exists():
            forward_random_numbers(target, random, home)
        yield Machine([command], variables)
    finally:
        run(server, "--kill", variables=variables)


def forward_random_numbers(target: Target, library: Path, folder: Path) -> None:
    """Go starts only where it finds ProcessPrng. Wine 8 lacks it, but has its forerunner, RtlGenRandom."""
    (folder / "random.def").write_text("EXPORTS\nProcessPrng = advapi32.SystemFunction036\n", "ascii")
    (folder / "empty.c").touch()  # the linker wants an object
    run(*target.compiler(), "-O2", "-c", "empty.c", "-o", "empty.obj", cwd=folder)
    flags = ["-dll", "-noentry", "-nodefaultlib", "-def:random.def", f"-out:{library}"]
    run(zig_folder() / "zig", "lld-link", *flags, "empty.obj", cwd=folder)


def startable(target: Target, machine: Machine, program: Path, script: Path, setting: str = "") -> Path:
    """Returns a file by which the target's programs can start this one.

    Linux cannot start an arm64 program by itself, so under qemu that is a script, which the program takes for itself.
    """
    if not machine.prefix or target.system == "windows":
        return program
    command = f'{setting} exec {shlex.join(machine.prefix)} -0 "$0" {shlex.quote(str(program))} "$@"'
    script.write_text(f"#!/bin/sh\n{command}\n", "utf-8")
    script.chmod(0o755)
    return script
