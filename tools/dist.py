"""Leaves in dist/ an sdist and, for each target, a wheel and an archive for C users.

Usage: python -m tools.dist [target ...], on Linux and with the `dist` extra. `make dist` provides that.
dist/ changes only once everything has been built.
"""

import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

from tools import exports, notices
from tools.targets import ROOT, TARGETS, Target, named, run, zig_folder

# For each system: the library, the name that programs record, and the file that an installation holds.
LIBRARIES = {
    "linux": ("libmalm.so", "libmalm.so.0", "libmalm.so.{version}"),
    "darwin": ("libmalm.dylib", "libmalm.0.dylib", "libmalm.{version}.dylib"),
    "windows": ("libmalm.dll", "libmalm.dll", "libmalm.dll"),
}


def add_compiler_notices(target: Target, source: Path) -> None:
    """Zig links in its own runtime, and on Windows that of MinGW-w64."""
    parts = {"Zig: the C compiler's runtime": zig_folder()}
    if target.system == "windows":
        parts["MinGW-w64: the start of a program or a library"] = zig_folder() / "lib" / "libc" / "mingw"
    with open(source / "NOTICES", "a", encoding="utf-8") as file:
        file.writelines(f"\n{notices.section(name, folder)}" for name, folder in parts.items())


def build_wheel(target: Target, source: Path, output: Path) -> Path:
    built = source / "dist"
    build = ["build", "--wheel", "--no-isolation", f"-C--build-option=--plat-name={target.tag}"]
    run(sys.executable, "-m", *build, cwd=source, variables=target.go_variables())
    (wheel,) = built.iterdir()
    if target.system == "linux":
        audit(wheel)
    return Path(shutil.move(wheel, output))


def audit(wheel: Path) -> None:
    """Ends this program unless the wheel needs only what its manylinux tag promises."""
    report = subprocess.check_output([sys.executable, "-m", "auditwheel", "show", wheel], text=True)
    needed = re.search(r'platform tag: "manylinux_2_(\d+)_', " ".join(report.split()))
    if needed is None or int(needed[1]) > int(wheel.stem.split("manylinux_2_")[1].split("_")[0]):
        sys.exit(f"{wheel.name} needs more than its name says:\n{report}")


def build_archive(target: Target, source: Path, wheel: Path, output: Path) -> None:
    """Packs what `make install` would install, with the wheel's own library and program."""
    version = wheel.name.split("-")[1]
    library, soname, real_name = (name.format(version=version) for name in LIBRARIES[target.system])
    program, build = target.program("malm"), source / "build"
    with zipfile.ZipFile(wheel) as files:
        (build / library).write_bytes(files.read(f"pymalm/{library}"))
        (build / program).write_bytes(files.read(f"pymalm-{version}.data/scripts/{program}"))
    if target.system == "windows":
        definition = exports.write_definition(build)
        run(zig_folder() / "zig", "dlltool", "-m", "i386:x86-64", "-d", definition, "-l", build / "malm.lib")

    tree = build / f"malm-{version}-{target.name}"
    names = {"LIBRARY": library, "SONAME": soname, "REAL_NAME": real_name, "VERSION": version}
    places = {"PREFIX": f"/{tree.name}", "DESTDIR": str(build), "LIBDIR": "lib"}
    run("sh", "capi/install/install.sh", "install", cwd=source, variables=names | places)
    shutil.copy(source / "NOTICES", tree)
    package = tree / "lib" / "pkgconfig" / "malm.pc"
    package.write_text(re.sub("^prefix=.*", "prefix=${pcfiledir}/../..", package.read_text("utf-8")), "utf-8")
    kind = "zip" if target.system == "windows" else "gztar"
    shutil.make_archive(str(output / tree.name), kind, build, tree.name, owner="root", group="root")


def build_release(targets: list[Target], scratch: Path, output: Path) -> None:
    run(sys.executable, "-m", "tools.notices")
    run(sys.executable, "-m", "build", "--sdist", "--outdir", output)
    (sdist,) = output.iterdir()
    for target in targets:
        # Each wheel is built from the sdist, which proves that the sdist is complete.
        with tarfile.open(sdist) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(scratch / target.name)
        (source,) = (scratch / target.name).iterdir()
        add_compiler_notices(target, source)
        build_archive(target, source, build_wheel(target, source, output), output)
    run(sys.executable, "-m", "twine", "check", "--strict", *output.glob("pymalm-*"))


def main() -> None:
    if sys.platform != "linux":
        sys.exit("A release is built on Linux. For this system's own wheel, run 'pip wheel --no-deps .'")
    targets = [named(name) for name in dict.fromkeys(sys.argv[1:] or TARGETS)]
    with tempfile.TemporaryDirectory() as scratch:
        output, dist = Path(scratch, "output"), ROOT / "dist"
        build_release(targets, Path(scratch), output)
        dist.mkdir(exist_ok=True)
        for pattern in ("pymalm-*.whl", "pymalm-*.tar.gz", "malm-*.tar.gz", "malm-*.zip"):
            for earlier in dist.glob(pattern):
                earlier.unlink()
        for file in sorted(output.iterdir()):
            print(shutil.move(file, dist))


if __name__ == "__main__":
    main()
