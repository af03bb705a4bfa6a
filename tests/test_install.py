"""Each way of installing gives a package that solves outside the checkout. pip needs its index for these."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
VERSION = re.search(r'Version = "(.+)"', (ROOT / "solver" / "version.go").read_text())[1]
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
SOLVE = """
import importlib.metadata, pymalm
result = pymalm.minimize(lambda x: -x[0] - x[1], lambda x: [x @ x - 2], [2.0, 1.0], omega=1e-8)
assert result.success and abs(result.x - 1).max() < 1e-6, result
print(importlib.metadata.version("pymalm"), pymalm.__file__)
"""


def attempt(*command, cwd=None, **variables):
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment = inherited | {name: str(value) for name, value in variables.items()}
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600, check=False)


def run(*command, **settings):
    done = attempt(*command, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_solves(python, home, **variables):
    version, file = run(python, "-c", SOLVE, cwd=home.parent, **variables).strip().split(maxsplit=1)
    assert version == VERSION
    assert Path(file).is_relative_to(home)


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A repository of the sources as they are now, with nothing built, and a space in its path."""
    copy = tmp_path_factory.mktemp("source") / "my checkout"
    built = shutil.ignore_patterns(
        ".git", ".venv*", ".*_cache", "__pycache__", "build", "dist", "*.egg-info", "libmalm*"
    )
    shutil.copytree(ROOT, copy, symlinks=True, ignore=built)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], ["commit", "-m", "Sources"]):
        run(*git, *step, cwd=copy)
    return copy


@pytest.mark.parametrize("source", ["folder", "git"])
def test_pip_install(checkout, tmp_path, source):
    target = tmp_path / "site"
    requirement = "." if source == "folder" else f"git+{checkout.as_uri()}"
    run(*PIP, "install", "--no-deps", "--target", target, requirement, cwd=checkout)
    assert_solves(sys.executable, target, PYTHONPATH=target)


def test_wheel_solves_with_numpy_alone_and_no_compilers(checkout, tmp_path):
    run(*PIP, "wheel", "--no-deps", "--wheel-dir", tmp_path, checkout)
    (wheel,) = tmp_path.glob("*.whl")
    assert re.fullmatch(rf"pymalm-{VERSION}-py3-none-(?!any)\w+\.whl", wheel.name)
    with zipfile.ZipFile(wheel) as archive:
        data = {name for name in archive.namelist() if not name.endswith(".py") and ".dist-info/" not in name}
    assert data == {"pymalm/py.typed", "pymalm/libmalm.dylib" if sys.platform == "darwin" else "pymalm/libmalm.so"}

    home = tmp_path / "venv"
    python = home / "bin" / "python"
    run(sys.executable, "-m", "venv", "--without-pip", home)
    run(*PIP, "--python", python, "install", "--no-compile", wheel, PATH=python.parent)
    installed = {path.name.split("-")[0] for path in home.glob("lib/*/site-packages/*.dist-info")}
    assert installed == {"numpy", "pymalm"}
    assert_solves(python, home, PATH=python.parent)


@pytest.mark.parametrize(("missing", "advice"), [("GO", "https://go.dev/dl/"), ("CC", "Install gcc or clang")])
@pytest.mark.parametrize("command", [[*PIP, "wheel", "--no-deps", "."], ["make", "lib"]], ids=["pip", "make"])
def test_missing_compiler_is_explained(checkout, command, missing, advice):
    done = attempt(*command, cwd=checkout, MAKEFLAGS="", **{missing: "no-such-compiler"})
    assert done.returncode != 0
    assert advice in done.stdout + done.stderr
