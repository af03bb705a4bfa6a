"""Leaves an sdist and one manylinux wheel in dist/. It needs the `dist` extra; `make dist` provides it."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def run(*arguments: str | Path) -> None:
    # auditwheel looks for patchelf on the PATH, and the environment that holds it need not be activated.
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)])
    command = [sys.executable, *map(str, arguments)]
    if subprocess.run(command, env=os.environ | {"PATH": path}, check=False).returncode != 0:
        sys.exit(f"dist/ is unchanged, because this failed: {' '.join(command)}")


def main() -> None:
    if sys.platform != "linux":
        sys.exit("A manylinux wheel is built on Linux. For this system's own wheel, run 'pip wheel --no-deps .'")
    run(ROOT / "tools" / "notices.py")
    with tempfile.TemporaryDirectory() as scratch:
        built, repaired = Path(scratch, "built"), Path(scratch, "repaired")
        # The wheel is built from the sdist, which proves that the sdist is complete.
        run("-m", "build", "--outdir", built, ROOT)
        (sdist,), (plain,) = built.glob("*.tar.gz"), built.glob("*.whl")
        run("-m", "auditwheel", "repair", "--wheel-dir", repaired, plain)
        (wheel,) = repaired.glob("*.whl")
        run("-m", "twine", "check", "--strict", sdist, wheel)

        target = ROOT / "dist"
        target.mkdir(exist_ok=True)
        for earlier in [*target.glob("pymalm-*.whl"), *target.glob("pymalm-*.tar.gz")]:
            earlier.unlink()
        for file in (sdist, wheel):
            print(shutil.move(file, target))


if __name__ == "__main__":
    main()
