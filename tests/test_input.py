"""Input as people write it: the same result as clean arrays, or an error that names the cause."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import pymalm

CLEAN = {
    "fun": lambda x: x @ x + x[0],
    "cons": lambda x: np.array([x[0] * x[1] - 1, x[1] + x[2] ** 2 - 3]),
    "x0": np.array([1.0, 2.0, 3.0]),
    "jac": lambda x: 2 * x + [1, 0, 0],
    "hess": lambda x: 2 * np.eye(3),
    "cons_jac": lambda x: np.array([[x[1], x[0], 0], [0, 1, 2 * x[2]]]),
    "cons_hess": lambda x, v: np.array([[0, v[0], 0], [v[0], 0, 0], [0, 0, 2 * v[1]]]),
    "omega": np.array([0.5, 0.0]),
}
FUNCTIONS = [name for name in CLEAN if callable(CLEAN[name])]


def solve(**changes):
    return pymalm.minimize(**CLEAN | changes)


def then(name, convert):
    return {name: lambda *arguments: convert(CLEAN[name](*arguments))}


def assert_clean(**changes):
    result, clean = solve(**changes), solve()
    assert clean.success
    assert_array_equal(result.x, clean.x)
    assert_array_equal(result.multipliers, clean.multipliers)


def read_only(values):
    return np.broadcast_to(values, values.shape)


def unaligned(values):
    return np.frombuffer(b"\0" + values.tobytes(), offset=1)


VECTORS = {
    "list": np.ndarray.tolist,
    "tuple": tuple,
    "series": lambda values: pd.Series(values, index=np.arange(len(values))[::-1]),
    "read-only": read_only,
    "strided": lambda values: values.repeat(2)[::2],
    "reversed": lambda values: values[::-1].copy()[::-1],
    "unaligned": unaligned,
    "big-endian": lambda values: values.astype(">f8"),
    "long double": lambda values: values.astype(np.longdouble),
    "objects": lambda values: values.astype(object),
    "column": lambda values: values[:, None],
    "row": lambda values: values[None, :],
    "ragged": lambda values: [values[:1], *values[1:]],
}


@pytest.mark.parametrize("form", VECTORS)
@pytest.mark.parametrize("name", ["x0", "omega", "jac", "cons"])
def test_vectors(name, form):
    convert = VECTORS[form]
    assert_clean(**then(name, convert) if name in FUNCTIONS else {name: convert(CLEAN[name])})


@pytest.mark.parametrize("x0", [[1, 2, 3], range(1, 4), np.arange(1, 4), np.float32([1, 2, 3])])
def test_start_in_other_number_types(x0):
    assert_clean(x0=x0)


@pytest.mark.parametrize("x0", [3, 3.0, np.float32(3), np.array(3.0)])
def test_scalar_start(x0):
    result = pymalm.minimize(lambda x: (x - 1) ** 2, x0, jac=lambda x: 2 * (x[0] - 1), hess=lambda x: 2)
    assert result.x.shape == (1,)
    assert_allclose(result.x, [1])


@pytest.mark.parametrize("convert", [np.array, np.atleast_1d, np.atleast_2d, lambda f: [f], np.longdouble])
def test_objective_as_an_array_of_one_element(convert):
    assert_clean(**then("fun", convert))


@pytest.mark.parametrize("convert", [np.asfortranarray, np.ndarray.tolist, pd.DataFrame, read_only])
@pytest.mark.parametrize("name", ["hess", "cons_jac", "cons_hess"])
def test_dense_matrices(name, convert):
    assert_clean(**then(name, convert))


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
def test_sparse_matrices(form, kind):
    convert = getattr(sp, f"{form}_{kind}")
    result = solve(**then("hess", convert), **then("cons_jac", convert), **then("cons_hess", convert))
    assert result.success
    assert_allclose(result.x, solve().x, atol=1e-8)


@pytest.mark.parametrize("dtype", [np.float32, int])
def test_derivatives_in_other_number_types(dtype):
    assert_clean(**then("hess", lambda matrix: matrix.astype(dtype)))
    sparse = solve(**then("hess", sp.csr_array))
    assert_array_equal(solve(**then("hess", lambda matrix: sp.csr_array(matrix.astype(dtype)))).x, sparse.x)


def test_scalar_row_with_a_vector_as_its_jacobian():
    result = pymalm.minimize(np.sum, lambda x: x @ x - 2, [-2, 0], cons_jac=lambda x: 2 * x)
    assert_allclose(result.x, [-1, -1], atol=1e-7)


def test_list_of_functions():
    rows = [lambda x, k=k: CLEAN["cons"](x)[k] for k in range(2)]
    assert_clean(cons=rows)
    jacobians = [lambda x, k=k: CLEAN["cons_jac"](x)[k] for k in range(2)]
    hessians = [lambda x, v, k=k: CLEAN["cons_hess"](x, v * np.eye(2)[k]) for k in range(2)]
    assert_clean(cons=rows, cons_jac=jacobians, cons_hess=hessians)
    assert_allclose(solve(cons=rows, cons_jac=[jacobians[0], None], cons_hess=None).x, solve().x, atol=1e-6)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_function_that_changes_its_arguments(name):
    def vandal(*arguments):
        value = CLEAN[name](*arguments)
        for argument in arguments:
            argument[:] = np.nan
        return value

    assert_clean(**{name: vandal})


@pytest.mark.parametrize("name", FUNCTIONS)
def test_function_that_keeps_its_arguments(name):
    kept = []

    def keeper(*arguments):
        kept.extend((argument, argument.copy()) for argument in arguments)
        return CLEAN[name](*arguments)

    assert_clean(**{name: keeper})
    assert len(kept) > 1
    assert all(np.array_equal(argument, copy) for argument, copy in kept)


def test_functions_that_all_return_one_buffer():
    buffer = np.empty(9)

    def into_buffer(value):
        view = buffer[: np.size(value)].reshape(np.shape(value))
        view[...] = value
        return view

    assert_clean(**{name: then(name, into_buffer)[name] for name in FUNCTIONS})


def test_start_is_never_changed_or_shared():
    x0 = CLEAN["x0"].copy()
    result = solve(x0=x0, bounds=[(1.5, 2.5)] * 3, maxiter=0)
    assert_array_equal(x0, CLEAN["x0"])
    assert not np.shares_memory(x0, result.x)


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize(("convert", "cause"), [(lambda v: None, "None"), (lambda v: v + 0j, "complex")])
def test_values_that_are_not_real(name, convert, cause):
    with pytest.raises(ValueError, match=rf"the value of {name} is {cause}"):
        solve(**then(name, convert))


def test_length_that_changes():
    with pytest.raises(ValueError, match="cons changed its length from 2 to 3"):
        solve(cons=lambda x: np.resize(CLEAN["cons"](x), 2 if x[0] == 1 else 3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (then("cons_jac", np.transpose), r"cons_jac has shape \(3, 2\); expected \(2, 3\).*transposed"),
        (then("cons_jac", lambda matrix: sp.csr_array(matrix.T)), "transposed"),
        (then("jac", lambda g: g[:2]), "jac has length 2; expected 3"),
        (then("jac", lambda g: 1.0), "jac has length 1; expected 3"),
        (then("hess", np.diag), r"hess has shape \(3,\); expected \(3, 3\)"),
        ({"fun": lambda x: x}, r"fun has shape \(3,\); expected one number"),
        ({"fun": lambda x: "1"}, "fun is a str"),
        ({"jac": True}, r"pair \(value, gradient\)"),
        ({"jac": "exact"}, "jac is 'exact'"),
        ({"x0": [1, np.nan, 3]}, "x0 is NaN at index 1"),
        ({"x0": [1, 2, np.inf]}, "x0 is inf at index 2"),
        ({"x0": []}, "x0 is empty"),
        ({"x0": np.ones((3, 3))}, r"x0 has shape \(3, 3\)"),
        ({"x0": [1j, 2, 3]}, "x0 is complex"),
        ({"omega": np.nan}, "omega is NaN"),
        ({"omega": -1}, "omega is -1"),
        ({"omega": [1, np.inf]}, "omega is inf at index 1"),
        ({"omega": [1, 1, 1]}, "omega has length 3; expected one number or 2"),
        ({"bounds": [(0, 1), (2, 1), (0, 1)]}, "bounds are crossed at index 1"),
        ({"bounds": Bounds(np.nan, 1)}, "bounds hold NaN at index 0"),
        ({"bounds": [(0, 1)] * 2}, "bounds has 2 .* expected 3"),
        ({"bounds": [0, 1, 2]}, "bounds must be"),
        ({"bounds": [(np.inf, None)] * 3}, "bounds leave no finite value"),
        ({"constraints": NonlinearConstraint(np.sum, 1, 0)}, r"constraints\[0\] are crossed"),
        ({"constraints": NonlinearConstraint(np.sum, 0, np.nan)}, r"constraints\[0\] hold NaN"),
        ({"constraints": LinearConstraint([1, 1], 0, 1)}, "expected 3 columns"),
        ({"constraints": {"type": "le", "fun": np.sum}}, "expected 'eq' or 'ineq'"),
        ({"constraints": {"type": "eq"}}, "has no 'fun'"),
        ({"jac_sparsity": np.ones((3, 3))}, r"jac_sparsity has shape \(3, 3\); expected \(2, 3\)"),
    ],
)
def test_bad_values_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        solve(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fun": 3}, "fun must be a function"),
        ({"cons_jac": np.eye(3)}, "cons_jac must be a function"),
        ({"callback": 3}, "callback must be a function"),
        ({"x0": None}, "x0 is missing"),
        ({"cons": [1, 2, 3]}, "start is given twice"),
        ({"constraints": np.sum}, r"constraints\[0\] is a .*expected a dict"),
    ],
)
def test_bad_types_are_named(changes, message):
    with pytest.raises(TypeError, match=message):
        solve(**changes)


def test_dense_problem_that_cannot_fit_is_refused_before_it_is_allocated():
    n = 1_000_000
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match="sparse patterns"):
            pymalm.minimize(np.sum, lambda x: x, np.ones(n))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 200 * n
