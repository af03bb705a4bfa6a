"""Holds the current code to what each release in tests/frozen promised. Additions pass; changes and removals fail."""

import json
import pickle

import numpy as np
import pytest
from c_header import Header
from frozen import freeze
from native import INCLUDE, ROOT, VERSION, library, linux_only, program, run

import pymalm

FROZEN = ROOT / "tests" / "frozen"
CURRENT = Header(INCLUDE / "malm.h")


@pytest.fixture(params=sorted(header.parent.name for header in FROZEN.glob("*/malm.h")))
def release(request):
    return FROZEN / request.param


@pytest.fixture(scope="module")
def surface():
    return freeze.surface()


def read(path):
    return json.loads(path.read_text())


def lost(old, new):
    return {name: value for name, value in old.items() if new.get(name) != value}


def accepts_old_calls(old, new):
    """Tells whether each call that fitted the old arguments still means the same."""

    def positional(arguments):
        return [name for name, kind, _ in arguments if kind.startswith("POSITIONAL")]

    def still_fits(name, kind, default):
        if kind.startswith("VAR"):
            return any(kind == new_kind for _, new_kind, _ in new)
        return any(
            name == new_name and new_kind in (kind, "POSITIONAL_OR_KEYWORD") and default in (None, new_default)
            for new_name, new_kind, new_default in new
        )

    def required(arguments):
        return {name for name, kind, default in arguments if default is None and not kind.startswith("VAR")}

    in_order = positional(new)[: len(positional(old))] == positional(old)
    return in_order and required(new) <= required(old) and all(still_fits(*argument) for argument in old)


def test_this_release_is_frozen():
    assert (FROZEN / VERSION / "malm.h").exists(), "run tests/frozen/freeze.py"


@pytest.mark.parametrize("sanitized", [False, True], ids=["plain", "sanitized"])
def test_old_program_runs_with_the_current_library(release, sanitized):
    assert run(program(release / "program.c", sanitized=sanitized, include=release)).stdout.strip() == VERSION


@linux_only
def test_symbols_and_soname_stay(release):
    exported = {line.split()[-1] for line in run("nm", "-D", "--defined-only", library()).stdout.splitlines()}
    assert set(Header(release / "malm.h").functions) <= exported
    assert "[libmalm.so.0]" in run("readelf", "-d", library()).stdout


def test_signatures_and_constants_stay(release):
    old = Header(release / "malm.h")
    assert lost(old.functions, CURRENT.functions) == {}
    assert old.callback == CURRENT.callback
    assert lost(old.constants(), CURRENT.constants()) == {}


def test_structs_grow_only_at_the_end(release):
    old, layouts = Header(release / "malm.h"), CURRENT.layouts()
    for name, layout in old.layouts().items():
        assert CURRENT.structs[name][: len(old.structs[name])] == old.structs[name]
        # The old size is now the size or the first new offset: no new field hides in an old program's padding.
        assert layouts[name][: len(layout)] == layout


def test_python_names_statuses_options_and_fields_stay(release, surface):
    old = read(release / "python.json")
    assert set(old["names"]) - set(surface["names"]) == set()
    assert lost(old["statuses"], surface["statuses"]) == {}
    assert lost(old["options"], surface["options"]) == {}
    for name, fields in old["fields"].items():
        assert set(fields) - set(surface["fields"][name]) == set()


def test_python_arguments_stay(release, surface):
    old, new = read(release / "python.json")["signatures"], surface["signatures"]
    assert [name for name in old if not accepts_old_calls(old[name], new[name])] == []


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (lambda a, b=1, *, c=2, **more: None, True),
        (lambda a=0, b=1, c=2, d=3, **others: None, True),
        (lambda z, b=1, *, c=2, **more: None, False),
        (lambda a, d=0, b=1, *, c=2, **more: None, False),
        (lambda a, *, b=1, c=2, **more: None, False),
        (lambda a, /, b=1, *, c=2, **more: None, False),
        (lambda a, b=5, *, c=2, **more: None, False),
        (lambda a, b=1, *, c=2, d, **more: None, False),
        (lambda a, b=1, **more: None, False),
        (lambda a, b=1, *, c=2: None, False),
    ],
)
def test_guard_tells_additions_from_changes(new, accepted):
    old = freeze.parameters(lambda a, b=1, *, c=2, **more: None)
    assert accepts_old_calls(old, freeze.parameters(new)) == accepted


@pytest.mark.parametrize("name", ["minimize", "least_squares"])
def test_old_pickle_opens(release, name):
    result = pickle.loads((release / f"{name}.pickle").read_bytes())
    old, opened = read(release / f"{name}.json")["Result"], freeze.spelled_out(result)["Result"]
    np.testing.assert_equal({field: opened[field] for field in old}, old)
    assert result.status is pymalm.Status.CONVERGED
    assert "CONVERGED" in repr(result)


def test_old_result_is_a_warm_start(release):
    old = pickle.loads((release / "minimize.pickle").read_bytes())
    result = pymalm.minimize(lambda x: -x[0] - x[1], lambda x: [x @ x - 2], omega=1e-6, warm_start=old)
    assert result.success
    np.testing.assert_allclose(result.x, old.x, atol=1e-6)
