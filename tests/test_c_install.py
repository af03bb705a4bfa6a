"""`make install`, and programs built against the installed copy with pkg-config and with CMake."""

import os
import shlex
import shutil

import pytest
from native import (
    CC,
    CXX,
    LIBRARY,
    ROOT,
    STRICT,
    VERSION,
    assert_circles_solved,
    attempt,
    install,
    library,
    linux_only,
    make,
    malm_program,
    need,
    run,
)

EXAMPLES = ROOT / "examples"


def files_in(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir()}


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed") / "my prefix"
    install(PREFIX=folder)
    return folder


@linux_only
def test_destdir_stages_the_files_and_uninstall_removes_them(tmp_path):
    stage, final = tmp_path / "stage", tmp_path / "final"
    install(PREFIX=final, DESTDIR=stage)
    install(PREFIX=final, DESTDIR=stage)
    staged = stage / final.relative_to("/")
    assert not final.exists()
    assert files_in(staged) == {
        "bin/malm",
        "include/malm.h",
        "include/malm.hpp",
        "lib/libmalm.so",
        "lib/libmalm.so.0",
        f"lib/libmalm.so.{VERSION}",
        "lib/pkgconfig/malm.pc",
        "lib/cmake/malm/malm-config.cmake",
        "lib/cmake/malm/malm-config-version.cmake",
    }
    assert os.readlink(staged / "lib/libmalm.so") == "libmalm.so.0"
    assert "[libmalm.so.0]" in run("readelf", "-d", staged / "lib/libmalm.so").stdout
    assert (staged / "lib/pkgconfig/malm.pc").read_text().startswith(f"prefix={final}\n")

    (staged / "lib/other.so").touch()
    assert make("uninstall", PREFIX=final, DESTDIR=stage).returncode == 0
    assert files_in(staged) == {"lib/other.so"}


def test_a_built_library_installs_without_go(tmp_path):
    built = library().read_bytes()
    malm_program()
    run("make", "-C", ROOT, "install", f"PREFIX={tmp_path}", "DESTDIR=", "LIBDIR=lib", "GO=no-such-go")
    assert (tmp_path / "lib" / LIBRARY).read_bytes() == built
    assert run(tmp_path / "bin" / "malm", "-v").stdout.split()[:2] == ["MALM", VERSION]


@pytest.mark.parametrize(("name", "value"), [("PREFIX", "relative"), ("LIBDIR", "/elsewhere"), ("LIBDIR", "../lib")])
def test_bad_folder_is_refused(tmp_path, name, value):
    done = make("install", **{"PREFIX": "/prefix", "DESTDIR": f"{tmp_path}/", name: value})
    assert done.returncode != 0
    assert f"{name} must be" in done.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("compiler", "source"),
    [([*CC, "-std=c99"], "c/circles.c"), ([*CXX, "-std=c++17"], "cpp/circles.cpp")],
    ids=["c", "cpp"],
)
def test_example_builds_with_pkg_config(prefix, tmp_path, compiler, source):
    need("pkg-config", compiler[0])
    search = prefix / "lib" / "pkgconfig"
    assert run("pkg-config", "--modversion", "malm", PKG_CONFIG_PATH=search).stdout.strip() == VERSION
    flags = shlex.split(run("pkg-config", "--cflags", "--libs", "malm", PKG_CONFIG_PATH=search).stdout)
    run(*compiler, *STRICT, EXAMPLES / source, *flags, f"-Wl,-rpath,{prefix}/lib", "-o", tmp_path / "circles")
    assert_circles_solved(run(tmp_path / "circles").stdout)


@pytest.mark.parametrize(("language", "libdir"), [("c", "lib/deeper"), ("cpp", "lib")])
def test_example_builds_with_cmake_after_the_tree_has_moved(tmp_path, language, libdir):
    need("cmake", CXX[0])
    install(PREFIX=tmp_path / "first", LIBDIR=libdir)
    moved, build = shutil.move(tmp_path / "first", tmp_path / "moved here"), tmp_path / "build"
    where = f"-DCMAKE_PREFIX_PATH={moved}" if libdir == "lib" else f"-Dmalm_DIR={moved}/{libdir}/cmake/malm"
    run("cmake", "-S", EXAMPLES / language, "-B", build, where)
    run("cmake", "--build", build)
    assert str(moved) in (build / "CMakeCache.txt").read_text()
    assert_circles_solved(run(build / "circles").stdout)


@pytest.mark.parametrize(
    ("wanted", "found"),
    [
        ("", True),
        ("0.0.1", True),
        (f"{VERSION} EXACT", True),
        (f"0.0.1...{VERSION}", True),
        (f"0.0.1...<{VERSION}", False),
        ("0.0.1 EXACT", False),
        (f"{VERSION}.1", False),
    ],
)
def test_cmake_compares_versions(prefix, tmp_path, wanted, found):
    need("cmake")
    find = f'find_package(malm {wanted} REQUIRED PATHS "{prefix}" NO_DEFAULT_PATH)\n'
    (tmp_path / "CMakeLists.txt").write_text(f"cmake_minimum_required(VERSION 3.19)\nproject(p NONE)\n{find}{find}")
    done = attempt("cmake", "-S", tmp_path, "-B", tmp_path / "build")
    assert (done.returncode == 0) == found, done.stderr
    assert found or f"version: {VERSION}" in done.stderr
