"""The systems that a release is built for, and the compilers that build for them on any Linux."""

import importlib.util
import os
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Target:
    name: str
    system: str  # GOOS
    processor: str  # GOARCH
    triple: str  # Zig's, with the oldest glibc or macOS that the result runs on
    tag: str  # the wheel's

    def compiler(self, language: str = "cc") -> list[str]:
        return [str(zig_folder() / "zig"), language, "-target", self.triple]

    def go_variables(self) -> dict[str, str]:
        """Returns the environment in which Go builds for this target, and for every processor of its kind."""
        variables = {"GOOS": self.system, "GOARCH": self.processor, "GOAMD64": "v1", "GOARM64": "v8.0"}
        compiler = self.compiler()
        if self.system == "darwin":
            compiler += [f"-{flag}{ROOT / 'tools' / 'macos'}" for flag in "LF"]
        return variables | {"CC": shlex.join(compiler)}

    def program(self, stem: str) -> str:
        return f"{stem}.exe" if self.system == "windows" else stem


# Go itself needs macOS 12 and Windows 10.
TARGETS = {
    target.name: target
    for target in (
        Target("linux-x86_64", "linux", "amd64", "x86_64-linux-gnu.2.17", "manylinux_2_17_x86_64"),
        Target("linux-arm64", "linux", "arm64", "aarch64-linux-gnu.2.17", "manylinux_2_17_aarch64"),
        Target("windows-x86_64", "windows", "amd64", "x86_64-windows-gnu", "win_amd64"),
        Target("macos-arm64", "darwin", "arm64", "aarch64-macos.12.0", "macosx_12_0_arm64"),
        Target("macos-x86_64", "darwin", "amd64", "x86_64-macos.12.0", "macosx_12_0_x86_64"),
    )
}


def named(name: str) -> Target:
    if name not in TARGETS:
        sys.exit(f"There is no target '{name}'. The targets are {', '.join(TARGETS)}.")
    return TARGETS[name]


def zig_folder() -> Path:
    package = importlib.util.find_spec("ziglang")
    if package is None or package.origin is None:
        sys.exit("This needs Zig's C compiler, which the extra `dist` installs.")
    return Path(package.origin).parent


def run(*command: str | Path, cwd: Path = ROOT, variables: dict[str, str] | None = None) -> None:
    """Runs a command, and ends this program if it fails."""
    if subprocess.run(command, cwd=cwd, env=os.environ | (variables or {}), check=False).returncode:
        sys.exit(f"This failed: {shlex.join(map(str, command))}")
