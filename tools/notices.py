"""Collects the licence texts of everything that is linked into libmalm and malm. Running it rewrites NOTICES."""

import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SYSTEMS = ("linux", "darwin", "windows")
PATTERNS = ("LICEN[CS]E*", "COPYING*", "NOTICE*", "PATENTS*", "THIRD_PARTY_LICENSES/*")
RULE = "=" * 79
PREFACE = """\
libmalm and the program malm, which pymalm also holds, are linked with the
software below. These notices are its authors' terms for that software. They
do not license MALM. tools/notices.py writes this file.
"""


def go(*arguments: str, **variables: str) -> str:
    command, environment = [os.environ.get("GO", "go"), *arguments], os.environ | variables
    return subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout


def linked_modules() -> dict[str, Path]:
    """Returns the folder of each module that the library or the program imports on any system, by name and version."""
    template = "{{with .Module}}{{if not .Main}}{{.Path}} {{.Version}}\t{{.Dir}}{{end}}{{end}}"
    lines: set[str] = set()
    for system in SYSTEMS:
        listed = go("list", "-deps", "-f", template, "./capi", "./cmd/malm", GOOS=system, CGO_ENABLED="1")
        lines.update(listed.splitlines())
    return {name: Path(folder) for name, folder in (line.split("\t") for line in sorted(lines))}


def section(name: str, folder: Path) -> str:
    files = [file for pattern in PATTERNS for file in sorted(folder.glob(pattern)) if file.is_file()]
    if not files:
        raise FileNotFoundError(f"{name} is linked in, but {folder} holds no licence")
    texts = (f"--- {file.relative_to(folder).as_posix()} ---\n\n{file.read_text('utf-8').strip()}\n" for file in files)
    return "\n".join([f"{RULE}\n{name}\n{RULE}\n", *texts])


def notices() -> str:
    """Returns the text of NOTICES."""
    modules = linked_modules()
    # Some distributions move the licence out of Go's folder. The Go project's modules carry the same text.
    toolchain = Path(go("env", "GOROOT").strip())
    terms = toolchain if (toolchain / "LICENSE").exists() else next(modules[m] for m in modules if "golang.org/x/" in m)
    parts = {"Go: the runtime and the standard library": terms, **modules}
    return "\n".join([PREFACE, *(section(name, folder) for name, folder in parts.items())])


if __name__ == "__main__":
    (ROOT / "NOTICES").write_text(notices(), "utf-8")
