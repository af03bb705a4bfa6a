"""Each way of installing gives a package that solves outside the checkout. pip needs its index for these."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path
from types import SimpleNamespace

import native
import pytest
from c_header import Header

from tools import dist, emulators, exports, notices, targets

ROOT = Path(__file__).resolve().parents[1]
VERSION = re.search(r'Version = "(.+)"', (ROOT / "solver" / "version.go").read_text())[1]
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
OWN_TARGET = next((name for name, target in targets.TARGETS.items() if emulators.is_native(target)), None)
SOURCES = {".go", ".c", ".h", ".hpp", ".py", ".in"}
SOLVE = """
import importlib.metadata, pymalm
result = pymalm.minimize(lambda x: -x[0] - x[1], lambda x: [x @ x - 2], [2.0, 1.0], omega=1e-8)
assert result.success and abs(result.x - 1).max() < 1e-6, result
assert pymalm.__version__ == importlib.metadata.version("pymalm")
print(pymalm.__version__, pymalm.__file__)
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


@pytest.fixture(scope="module")
def release(checkout):
    """This system's files from `make dist`, which has run auditwheel and twine on them."""
    if sys.platform != "linux" or OWN_TARGET is None:
        pytest.skip("a release is built on Linux, for x86-64 and arm64")
    (checkout / "dist").mkdir()
    (checkout / "dist" / "pymalm-0.0.0-py3-none-any.whl").touch()
    run(sys.executable, "-m", "tools.dist", OWN_TARGET, cwd=checkout)
    archive, wheel, sdist = sorted((checkout / "dist").iterdir())
    return SimpleNamespace(archive=archive, wheel=wheel, sdist=sdist)


@pytest.fixture(scope="module")
def bare_python(release, tmp_path_factory):
    """An environment with the wheel and the oldest NumPy that is declared, as far as this Python has one."""
    home = tmp_path_factory.mktemp("bare") / "venv"
    python = home / "bin" / "python"
    oldest = re.search(r'^dependencies = \["numpy>=([\d.]+)"', (ROOT / "pyproject.toml").read_text(), re.MULTILINE)[1]
    numpy = f"numpy=={oldest}; python_version < '3.12'"
    run(sys.executable, "-m", "venv", "--without-pip", home)
    run(*PIP, "--python", python, "install", "--no-compile", release.wheel, numpy, PATH=python.parent)
    assert {path.name.split("-")[0] for path in home.glob("lib/*/site-packages/*.dist-info")} == {"numpy", "pymalm"}
    return python


@pytest.mark.parametrize("source", ["folder", "git", "sdist"])
def test_pip_install(checkout, tmp_path, source, request):
    target = tmp_path / "site"
    requirement = {"folder": ".", "git": f"git+{checkout.as_uri()}"}.get(source)
    requirement = requirement or request.getfixturevalue("release").sdist
    run(*PIP, "install", "--no-deps", "--target", target, requirement, cwd=checkout)
    assert_solves(sys.executable, target, PYTHONPATH=target)


def test_release_holds_the_library_and_the_notices(release):
    assert release.sdist.name == f"pymalm-{VERSION}.tar.gz"
    assert re.fullmatch(rf"pymalm-{VERSION}-py3-none-manylinux_2_17_\w+\.whl", release.wheel.name)
    with zipfile.ZipFile(release.wheel) as archive:
        files = {name for name in archive.namelist() if not name.endswith((".py", "/")) and ".dist-info/" not in name}
        assert files == {"pymalm/py.typed", "pymalm/libmalm.so", f"pymalm-{VERSION}.data/scripts/malm"}
        text = archive.read(f"pymalm-{VERSION}.dist-info/licenses/NOTICES").decode()
        library = archive.extract("pymalm/libmalm.so", release.wheel.parents[2])
    linked = re.findall(r"^\tdep\t(\S+)\t(\S+)", run(os.environ.get("GO", "go"), "version", "-m", library), re.M)
    assert "gonum.org/v1/gonum" in dict(linked)
    assert all(f"\n{name} {version}\n" in text for name, version in linked)
    assert "The Go Authors" in text
    assert "The Gonum Authors" in text
    assert "Zig contributors" in text


def test_archive_serves_pkg_config_wherever_it_is_unpacked(release, tmp_path):
    native.need("pkg-config")
    run("tar", "-xf", release.archive, cwd=tmp_path)
    tree = tmp_path / f"malm-{VERSION}-{OWN_TARGET}"
    flags = run("pkg-config", "--cflags", "--libs", "malm", PKG_CONFIG_PATH=tree / "lib" / "pkgconfig").split()
    run(*native.CC, ROOT / "examples" / "c" / "circles.c", *flags, "-o", tmp_path / "circles")
    native.assert_circles_solved(run(tmp_path / "circles", LD_LIBRARY_PATH=tree / "lib"))
    assert VERSION in run(tree / "bin" / "malm", "-v")
    assert "Zig contributors" in (tree / "NOTICES").read_text("utf-8")
    exported = run("nm", "-D", "--defined-only", "--format=just-symbols", tree / "lib" / "libmalm.so").split()
    assert set(exported) == set(Header(tree / "include" / "malm.h").functions)


def test_windows_exports_the_functions_of_the_header(tmp_path):
    names = exports.write_definition(tmp_path).read_text("ascii").split("EXPORTS")[1].split()
    assert sorted(names) == sorted(Header(exports.HEADER).functions)


def test_audit_refuses_a_wheel_that_promises_too_much(release, tmp_path):
    with pytest.raises(SystemExit, match="needs more than its name says"):
        dist.audit(Path(shutil.copy(release.wheel, tmp_path / release.wheel.name.replace("_2_17_", "_2_4_"))))


def test_unknown_target_is_refused():
    done = attempt(sys.executable, "-m", "tools.dist", "linux-x86_64", "plan9", cwd=ROOT)
    assert done.returncode != 0
    assert "no target 'plan9'" in done.stderr


def test_sdist_holds_every_source(checkout, release):
    """So that `make test` and `make install` work in it too."""
    with tarfile.open(release.sdist) as archive:
        packed = {name.partition("/")[2] for name in archive.getnames()}
    assert set(run("git", "ls-files", cwd=checkout).splitlines()) - packed <= {"examples/julia"}  # a link


def test_wheel_solves_with_numpy_alone_and_no_compilers(bare_python):
    assert_solves(bare_python, bare_python.parents[1], PATH=bare_python.parent)


def test_wheel_s_program_is_native_and_solves_for_pyomo(bare_python, tmp_path):
    program = bare_python.with_name("malm")
    assert program.read_bytes()[:4] == b"\x7fELF"
    (tmp_path / "pyomo").symlink_to(Path(importlib.util.find_spec("pyomo").origin).parent)
    model = "m = p.ConcreteModel(); m.x = p.Var(); m.f = p.Objective(expr=(m.x - 2) ** 2)"
    for opening, name, path in [("", "malm", program.parent), (", pymalm.pyomo", "malm_v2", tmp_path)]:
        script = f"import pyomo.environ as p{opening}; {model}; p.SolverFactory({name!r}).solve(m); print(m.x.value)"
        assert float(run(bare_python, "-c", script, cwd=tmp_path, PATH=path)) == pytest.approx(2)


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="the oldest NumPy and SciPy have no wheel for this Python")
def test_interface_works_with_the_oldest_numpy_and_scipy(bare_python, checkout, tmp_path):
    scipy = re.search(r'"scipy>=([\d.]+)"', (ROOT / "pyproject.toml").read_text())[1]
    run(*PIP, "install", "--no-compile", "--no-deps", "--target", tmp_path, f"scipy=={scipy}")
    run(*PIP, "install", "--no-compile", "--target", tmp_path, "pytest")
    names = ["minimize", "problem", "result", "least_squares", "sparse", "warm_start", "scipy_forms", "cyipopt"]
    files = [f"tests/test_{name}.py" for name in names]
    run(bare_python, "-m", "pytest", "-q", "-o", "pythonpath=", *files, cwd=checkout, PYTHONPATH=tmp_path)


def test_notices_are_current():
    assert (ROOT / "NOTICES").read_text("utf-8") == notices.notices(), "run tools/notices.py"


def test_version_is_written_once():
    folders = [ROOT / name for name in ("solver", "cmd", "internal", "capi", "include", "python/pymalm", "tools")]
    files = [ROOT / name for name in ("Makefile", "setup.py", "pyproject.toml")]
    files += [file for folder in folders for file in folder.rglob("*") if file.suffix in SOURCES]
    holders = [file for file in files if re.search(rf"(?<![\w.]){re.escape(VERSION)}\b", file.read_text("utf-8"))]
    assert holders == [ROOT / "solver" / "version.go"]


@pytest.mark.parametrize(("missing", "advice"), [("GO", "https://go.dev/dl/"), ("CC", "Install gcc or clang")])
@pytest.mark.parametrize("command", [[*PIP, "wheel", "--no-deps", "."], ["make", "lib"]], ids=["pip", "make"])
def test_missing_compiler_is_explained(checkout, command, missing, advice):
    done = attempt(*command, cwd=checkout, MAKEFLAGS="", **{missing: "no-such-compiler"})
    assert done.returncode != 0
    assert advice in done.stdout + done.stderr
