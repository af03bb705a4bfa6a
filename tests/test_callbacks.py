"""The library calls a model's functions from C, where it must count references and read buffers by itself."""

import array
import gc
import math
import subprocess
import sys
import traceback
import weakref

import numpy as np
import pytest

import pymalm


def unaligned(values):
    return np.frombuffer(b"\0" + values.tobytes(), offset=1)


FORMS = {
    "strided": lambda values: np.repeat(values, 2)[::2],
    "reversed": lambda values: values[::-1].copy()[::-1],
    "swapped": lambda values: values.astype(values.dtype.newbyteorder()),
    "long": lambda values: values.astype(np.longdouble),
    "unaligned": unaligned,
    "column": lambda values: values[:, None],
    "array": lambda values: array.array("d", values),
    "tuple": tuple,
}


class Ring:
    def __init__(self, form=np.asarray):
        self.form = form

    def objective(self, x):
        return -x[0] - 2 * x[1]

    def gradient(self, x):
        return self.form(np.array([-1.0, -2]))

    def constraints(self, x):
        return self.form(np.array([x @ x - 5]))

    def jacobian(self, x):
        return self.form(2 * x)

    def hessian(self, x, w, sigma):
        return self.form(np.array([2 * w[0], 0, 2 * w[0]]))


def solve(model, **limits):
    return pymalm.Problem(2, 1, model, **limits).solve([2, 1.5])


@pytest.mark.parametrize("form", FORMS)
def test_any_layout_of_the_values_gives_the_same_steps(form):
    plain, result = solve(Ring()), solve(Ring(FORMS[form]))
    assert plain.x == pytest.approx([1, 2])
    assert (result.nit, *result.x) == (plain.nit, *plain.x)


def test_integers_of_eight_bytes_are_not_read_as_doubles():
    model = Ring()
    model.gradient = lambda x: np.array([-1, -2], np.int64)
    assert solve(model).x == pytest.approx([1, 2])


@pytest.mark.parametrize("form", [np.asarray, FORMS["strided"]])
def test_no_argument_or_value_outlives_its_call(form):
    seen = []

    class Watched(Ring):
        def hessian(self, x, w, sigma):
            value = super().hessian(x, w, sigma)
            seen.extend(map(weakref.ref, (x, w, value)))
            return value

    assert solve(Watched(form)).success
    assert len(seen) > 3
    assert [reference() for reference in seen] == [None] * len(seen)


def test_many_solves_keep_no_memory():
    class Undefined(Ring):
        def objective(self, x):
            return super().objective(x) + 0 * math.log(x[0] - 1.5)

    def solve_each_way():
        solve(Ring())
        solve(Ring(tuple))
        assert pymalm.Problem(2, 1, Undefined(), [1.5, 0]).solve([2, 1], method="sqp", maxiter=5).nfev > 1
        with pytest.raises(ValueError, match="has length 1"):
            solve(Ring(lambda values: values[:1]))

    def blocks_after(count):
        for _ in range(count):
            solve_each_way()
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(100)
    assert blocks_after(1000) - before < 500  # a leak takes a block each time, and Python's caches a few hundred in all


def test_an_exception_keeps_the_frame_that_raised_it():
    def broken(_):
        raise StopIteration

    with pytest.raises(StopIteration) as caught:
        solve(Ring(broken))
    assert [frame.name for frame in traceback.extract_tb(caught.tb)][-2:] == ["constraints", "broken"]


def test_solves_without_knowing_the_layout_of_an_array():
    script = """
import sys, numpy as np
for name in [name for name in sys.modules if name.endswith("._multiarray_umath")]:
    vars(sys.modules[name]).pop("_ARRAY_API", None)
import pymalm
from pymalm._runtime import _cpython
result = pymalm.minimize(lambda x: -x[0] - x[1], lambda x: np.array([x @ x - 2]), np.array([2.0, 1.0]))
assert _cpython._NEW_ARRAY is None and np.allclose(result.x, 1), result
"""
    subprocess.run([sys.executable, "-c", script], check=True)
