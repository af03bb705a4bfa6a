"""Sparse derivatives, patterns that change between calls, and problems too large to be dense."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import pymalm


class Chain:
    """min ‖x − t‖²/2 with xᵢ₊₁ = xᵢ²/4 + 1/2. At x = 0 half of the Jacobian's entries are zero."""

    def __init__(self, n):
        self.n, self.target = n, 1 + np.sin(np.arange(n)) / 4

    def fun(self, x):
        return (x - self.target) @ (x - self.target) / 2

    def jac(self, x):
        return x - self.target

    def hess(self, x):
        return sp.identity(self.n)

    def cons(self, x):
        return x[1:] - x[:-1] ** 2 / 4 - 0.5

    def cons_jac(self, x):
        matrix = sp.diags([-x[:-1] / 2, np.ones(self.n - 1)], [0, 1], shape=(self.n - 1, self.n), format="csr")
        matrix.eliminate_zeros()
        return matrix

    def cons_hess(self, x, v):
        return sp.diags(np.append(-v / 2, 0)).tocsr()

    def solve(self, **changes):
        names = ("fun", "jac", "hess", "cons", "cons_jac", "cons_hess")
        return pymalm.minimize(**{name: getattr(self, name) for name in names} | {"x0": np.zeros(self.n)} | changes)

    def assert_optimal(self, result, omega=0.0):
        assert result.success, result
        assert_allclose(self.cons_jac(result.x).T @ result.multipliers, self.jac(result.x), atol=1e-6)
        assert_allclose(self.cons(result.x), -omega * result.multipliers, atol=1e-7)


@pytest.mark.parametrize("n", [4, 100, 20_000])
@pytest.mark.parametrize("omega", [0.0, 1e-3])
def test_pattern_that_grows_after_the_start(n, omega):
    chain, steps = Chain(n), []
    result = chain.solve(omega=omega, callback=lambda intermediate_result: steps.append(intermediate_result.nit))
    chain.assert_optimal(result, omega)
    assert steps == [step.nit for step in result.history] == list(range(1, result.nit + 1))


def test_pattern_that_is_different_at_every_call():
    chain, rng = Chain(80), np.random.default_rng(0)

    def shuffled_with_repeats(x):
        entries = chain.cons_jac(x).tocoo()
        order = rng.permutation(np.tile(np.arange(entries.nnz), 2))
        return sp.coo_array((entries.data[order] / 2, (entries.row[order], entries.col[order])), entries.shape)

    chain.assert_optimal(chain.solve(cons_jac=shuffled_with_repeats))


def test_pattern_that_gains_a_stored_zero_at_every_call():
    chain, rng = Chain(80), np.random.default_rng(0)

    def with_a_stray_zero(x):
        entries = chain.cons_jac(x).tocoo()
        positions = np.append(entries.row, rng.integers(79)), np.append(entries.col, rng.integers(80))
        return sp.coo_array((np.append(entries.data, 0), positions), entries.shape)

    result = chain.solve(x0=np.ones(80), cons_jac=with_a_stray_zero)
    chain.assert_optimal(result)
    assert result.njev == chain.solve(x0=np.ones(80)).njev


@pytest.mark.parametrize("n", [2, 3000])
def test_jacobian_without_entries_at_the_start(n):
    result = pymalm.minimize(
        lambda x: (x - 1) @ (x - 1),
        lambda x: x @ x - 4 * n,
        np.zeros(n),
        jac=lambda x: 2 * (x - 1),
        cons_jac=lambda x: sp.csr_array([2 * x]),
    )
    assert result.success, result
    assert_allclose(result.x, 2, atol=1e-6)


def test_hessian_pattern_that_grows():
    def hess(x):
        matrix = sp.lil_array(2 * sp.identity(60))
        matrix[0, 0] += 2 * x[1] ** 2
        matrix[1, 1] += 2 * x[0] ** 2
        matrix[0, 1] = matrix[1, 0] = 4 * x[0] * x[1]
        return matrix

    def jac(x):
        return 2 * (x - 1) + np.pad(2 * x[0] * x[1] * x[1::-1], (0, 58))

    result = pymalm.minimize(lambda x: (x - 1) @ (x - 1) + (x[0] * x[1]) ** 2, np.zeros(60), jac=jac, hess=hess)
    assert result.success
    assert_allclose(jac(result.x), 0, atol=1e-7)


def test_maxiter_covers_the_steps_before_and_after_a_growth():
    chain = Chain(100)
    result = chain.solve(maxiter=2)
    assert (result.status, result.nit) == (pymalm.Status.ITERATION_LIMIT, 2)


def test_matrix_whose_indices_change_in_place():
    chain = Chain(60)
    shared = sp.csr_array(chain.cons_jac(np.ones(60)))

    def reversed_every_other_call(x):
        flipped = shared.indices[0] == 0
        pairs = np.column_stack([-x[:-1] / 2, np.ones(59)]), np.column_stack([np.arange(59), np.arange(1, 60)])
        shared.data[:], shared.indices[:] = (part[:, :: -1 if flipped else 1].ravel() for part in pairs)
        return shared

    chain.assert_optimal(chain.solve(cons_jac=reversed_every_other_call))


def test_jac_sparsity_makes_differences_cheap():
    chain, calls = Chain(2000), []
    pattern = chain.cons_jac(np.ones(2000))
    result = chain.solve(cons=lambda x: calls.append(0) or chain.cons(x), cons_jac=None, jac_sparsity=pattern)
    chain.assert_optimal(result)
    assert len(calls) < chain.n


def test_hess_sparsity_makes_differences_cheap():
    chain = Chain(2000)
    result = chain.solve(x0=np.ones(2000), hess=None, cons_hess=None, hess_sparsity=sp.identity(2000))
    chain.assert_optimal(result)
    assert result.nit < result.njev < 200


@pytest.mark.parametrize("missing", [("hess",), ("cons_hess",), ("hess", "cons_hess")], ids="+".join)
def test_missing_hessians_need_no_dense_matrix(missing):
    chain = Chain(20_000)
    chain.assert_optimal(chain.solve(**dict.fromkeys(missing), max_memory=2e8))


def test_limited_memory_solves_a_hundred_thousand_unknowns():
    chain = Chain(100_000)
    result = chain.solve(x0=np.ones(chain.n), hess=None, cons_hess=None, max_memory=1e9)
    chain.assert_optimal(result)
    assert result.nhev == 0


def test_dense_jacobian_with_entries_outside_its_declared_pattern():
    chain = Chain(60)
    pattern = chain.cons_jac(np.zeros(60))
    chain.assert_optimal(chain.solve(cons_jac=lambda x: chain.cons_jac(x).toarray(), jac_sparsity=pattern))
