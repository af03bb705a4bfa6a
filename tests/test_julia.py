"""The Julia package: its declarations against malm.h as text, and the package itself wherever Julia is installed."""

import ctypes
import re

import pytest
from c_header import Header
from native import INCLUDE, ROOT, VERSION, assert_circles_solved, library, linux_only, need, program, run

PACKAGE = ROOT / "julia"
ABI = (PACKAGE / "src" / "abi.jl").read_text("utf-8")
SOURCES = "".join(path.read_text("utf-8") for path in sorted(PACKAGE.glob("src/*.jl")))
HEADER = Header(INCLUDE / "malm.h")

# C type: (Julia's, ctypes')
PLAIN_TYPES = {
    "void": ("Cvoid", None),
    "malm_solver": ("Cvoid", None),
    "malm_function": ("Ptr{Cvoid}", ctypes.c_void_p),
    "int": ("Cint", ctypes.c_int),
    "size_t": ("Csize_t", ctypes.c_size_t),
    "double": ("Cdouble", ctypes.c_double),
    "int32_t": ("Int32", ctypes.c_int32),
    "int64_t": ("Int64", ctypes.c_int64),
    "int8_t": ("Int8", ctypes.c_int8),
    "uint8_t": ("UInt8", ctypes.c_uint8),
    "uint64_t": ("UInt64", ctypes.c_uint64),
}


def in_julia(kind):
    kind = kind.removeprefix("const ")
    if kind == "char *":
        return "Cstring"
    if kind.endswith(" *"):
        return f"Ptr{{{in_julia(kind.removesuffix(' *'))}}}"
    return kind if kind in HEADER.structs else PLAIN_TYPES[kind][0]


def layout_of(fields):
    """Julia lays out an immutable struct of plain fields as C does."""
    plain = dict(PLAIN_TYPES.values()) | {"Cstring": ctypes.c_char_p}
    members = [(name, ctypes.c_void_p if kind.startswith("Ptr{") else plain[kind]) for name, kind in fields]
    struct = type("Struct", (ctypes.Structure,), {"_fields_": members})
    return [*(getattr(struct, name).offset for name, _ in members), ctypes.sizeof(struct)]


def test_structs_match_the_header():
    bodies = dict(re.findall(r"^(?:Base.@kwdef )?struct (\w+)\n(.*?)^end", ABI, re.MULTILINE | re.DOTALL))
    layouts = HEADER.layouts()
    assert set(bodies) == set(HEADER.structs) - {"malm_covariance", "malm_python", "malm_routines"}
    for name, body in bodies.items():
        fields = [tuple(line.split()[0].split("::")) for line in body.splitlines()]
        assert fields == [(field, in_julia(kind)) for kind, field in HEADER.structs[name]]
        assert layout_of(fields) == layouts[name]
        assert set(re.findall(r" = (.*)", body)) <= {"0", "C_NULL", f"sizeof({name})"}


def test_constants_match_the_header():
    declared = {f"MALM_{name}": int(value) for name, value in re.findall(r"\b([A-Z_]+) = (?:Cint\()?(-?\d+)", ABI)}
    unused = ("MALM_UNDEFINED", "MALM_NO_", "MALM_COVARIANCE_")
    unused += ("MALM_OBJECTIVE", "MALM_GRADIENT", "MALM_CONSTRAINTS", "MALM_JACOBIAN", "MALM_HESSIAN")
    assert declared == {name: value for name, value in HEADER.constants().items() if not name.startswith(unused)}


def test_signatures_match_the_header():
    calls = re.findall(r"^(\w+)\((.*)\) =\s+ccall\(entry\(:(\w+)\), (\S+), \((.*?)\),?\s*(.*)\)$", ABI, re.MULTILINE)
    assert len(calls) == SOURCES.count("ccall(") > 0
    for name, parameters, symbol, result, kinds, arguments in calls:
        c_result, c_kinds = HEADER.functions[symbol]
        assert (name, parameters, result) == (symbol, arguments, in_julia(c_result))
        assert re.findall(r"[\w{}]+", kinds.replace("Ref{", "Ptr{")) == [in_julia(kind) for kind in c_kinds]
        assert len(re.findall(r"\w+", arguments)) == len(c_kinds)


def test_callbacks_match_the_header_and_are_not_closures():
    assert HEADER.callback == "int (*malm_function)(const malm_call *call)"
    fields = [field for kind, field in HEADER.structs["malm_problem"] if kind == "malm_function"]
    bound = re.findall(r"(\w+) = .*@cfunction\(on_\1, Cint, \(Ptr{malm_call},\)\)", SOURCES)
    assert bound == fields
    assert SOURCES.count("@cfunction(") == len(fields)


@linux_only
def test_library_can_be_entered_from_switched_stacks():
    done = run(program(ROOT / "tests" / "c" / "programs" / "tasks.c"))
    assert done.stdout + done.stderr == ""


@pytest.fixture(scope="module")
def julia():
    need("julia")
    command = ["julia", "--startup-file=no", "--threads=2"]

    def start(*arguments, project=PACKAGE, **variables):
        return run(*command, f"--project={project}", *arguments, MALM_LIBRARY=library(), **variables).stdout

    return start


def test_package_has_the_library_s_version():
    assert f'\nversion = "{VERSION}"\n' in (PACKAGE / "Project.toml").read_text("utf-8")


def test_package_passes_its_tests(julia):
    assert "Test Summary" in julia(PACKAGE / "test" / "runtests.jl")


def test_example_prints_the_minimiser_at_the_path_of_the_first_release(julia):
    link = ROOT / "examples" / "julia"
    assert_circles_solved(julia(link / "circles.jl", project=link))


def test_sample_of_the_manual_runs(julia, tmp_path):
    samples = re.findall(r"^```julia\n(.*?)^```", (ROOT / "docs/julia.md").read_text("utf-8"), re.MULTILINE | re.DOTALL)
    (tmp_path / "samples.jl").write_text("".join(samples), "utf-8")
    assert "CONVERGED" in julia(tmp_path / "samples.jl")
