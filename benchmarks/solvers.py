"""Each solver with its defaults, on the same callbacks. Multipliers have MALM's sign.

A solver is imported only when it is called: Go's runtime does not survive the fork that isolates a solve.
"""

import ctypes as C
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import casadi
import numpy as np
import scipy.optimize as so
import scipy.sparse as sp

from .arrays import Array, Indices
from .problem import Model, Problem


class Answer(NamedTuple):
    x: Array
    y: Array | None
    success: bool
    steps: int


def pymalm(case: Problem, model: Model, **options: Any) -> Answer:
    import pymalm

    r = pymalm.Problem(case.n, case.m, model, case.lb, case.ub, case.cl, case.cu, omega=case.omega).solve(
        case.x0, **options
    )
    return Answer(r.x, r.multipliers, r.success, r.nit)


def pounce(case: Problem, model: Model) -> Answer:
    import pounce

    problem = pounce.Problem(case.n, case.m, model, case.lb, case.ub, case.cl, case.cu)
    problem.add_option("print_level", 0)
    x, info = problem.solve(case.x0.copy())
    return Answer(x, -np.asarray(info["mult_g"]), info["status"] in (0, 1), info["iter_count"])


class Uno:
    """Uno's filterSQP on one problem, for any number of solves."""

    def __init__(self, case: Problem, model: Model) -> None:
        import unopy as u

        def into(function: Callable[[Array], Array]) -> Callable[[Array, Array], None]:
            return lambda x, out: np.copyto(out, function(x))

        problem = u.Model(u.PROBLEM_NONLINEAR, case.n, case.lb, case.ub, u.ZERO_BASED_INDEXING)
        problem.set_objective(u.MINIMIZE, model.objective, into(model.gradient))
        if case.m:
            rows, columns = model.jacobianstructure()
            problem.set_constraints(
                case.m, into(model.constraints), case.cl, case.cu, len(rows), rows, columns, into(model.jacobian)
            )
        rows, columns = model.hessianstructure()
        problem.set_lagrangian_hessian(
            len(rows),
            u.LOWER_TRIANGLE,
            rows,
            columns,
            lambda x, sigma, w, out: np.copyto(out, model.hessian(x, w, sigma)),
        )
        problem.set_lagrangian_sign_convention(u.MULTIPLIER_POSITIVE)
        self._case, self._problem, self._solver = case, problem, u.UnoSolver()
        self._solver.set_preset("filtersqp")
        self._solver.set_option("logger", "SILENT")

    def solve(self, x: Array, y: Array | None = None) -> Answer:
        self._problem.set_initial_primal_iterate(x)
        if y is not None:
            self._problem.set_initial_dual_iterate(-y)
        r = self._solver.optimize(self._problem)
        found = str(r.solution_status).split(".")[-1] in ("FEASIBLE_KKT_POINT", "FEASIBLE_FJ_POINT")
        return Answer(
            np.array(r.primal_solution)[: self._case.n],
            -np.array(r.constraint_dual_solution)[: self._case.m],
            found,
            r.number_iterations,
        )


def uno(case: Problem, model: Model) -> Answer:
    return Uno(case, model).solve(case.x0)


def _at(a: Array) -> C.c_void_p:
    return C.c_void_p(a.ctypes.data if a.size else None)


class Ipopt:
    """IPOPT with MUMPS, METIS and OpenBLAS from CasADi's wheel, through its C interface."""

    # Without these, IPOPT would push a warm start off its bounds and begin with a large barrier.
    WARM = (
        b"mu_init",
        b"warm_start_bound_push",
        b"warm_start_bound_frac",
        b"warm_start_slack_bound_push",
        b"warm_start_slack_bound_frac",
        b"warm_start_mult_bound_push",
    )

    def __init__(self, case: Problem, model: Model) -> None:
        lib = C.CDLL(str(Path(casadi.__file__).parent / "libipopt.so"))
        n, m = case.n, case.m
        self._steps = [0]
        views: dict[tuple[int, int, Any], Array] = {}
        P, N, D, B = C.c_void_p, C.c_int, C.c_double, C.c_bool

        def view(address: int, size: int, kind: Any = D) -> Array:
            if (address, size, kind) not in views:
                views[address, size, kind] = np.frombuffer((kind * size).from_address(address or 8), kind)
            return views[address, size, kind]

        def put(address: int, values: Any, kind: Any = D) -> bool:
            view(address, len(values), kind)[:] = values
            return True

        def sparse(
            pattern: tuple[Indices, ...], rows: int, columns: int, out: int, values: Callable[[], Array]
        ) -> bool:
            return put(out, values()) if out else put(rows, pattern[0], N) and put(columns, pattern[1], N)

        jac, hess = model.jacobianstructure(), model.hessianstructure()
        functions = [
            C.CFUNCTYPE(B, N, P, B, P, P)(lambda _, x, new, out, u: put(out, [model.objective(view(x, n))])),
            C.CFUNCTYPE(B, N, P, B, N, P, P)(lambda _, x, new, k, out, u: put(out, model.constraints(view(x, n)))),
            C.CFUNCTYPE(B, N, P, B, P, P)(lambda _, x, new, out, u: put(out, model.gradient(view(x, n)))),
            C.CFUNCTYPE(B, N, P, B, N, N, P, P, P, P)(
                lambda _, x, new, k, nz, i, j, out, u: sparse(jac, i, j, out, lambda: model.jacobian(view(x, n)))
            ),
            C.CFUNCTYPE(B, N, P, B, D, N, P, B, N, P, P, P, P)(
                lambda _, x, new, sigma, k, w, neww, nz, i, j, out, u: sparse(
                    hess, i, j, out, lambda: model.hessian(view(x, n), view(w, m), sigma)
                )
            ),
        ]

        def record(_mode: int, step: int) -> bool:
            self._steps.append(step)
            return True

        count = C.CFUNCTYPE(B, N, N)(record)
        lib.CreateIpoptProblem.restype = P
        problem = P(
            lib.CreateIpoptProblem(
                n, _at(case.lb), _at(case.ub), m, _at(case.cl), _at(case.cu), len(jac[0]), len(hess[0]), 0, *functions
            )
        )
        self._lib, self._problem, self._alive, self._m, self._warm = lib, problem, (functions, count), m, False
        self.z = np.zeros(n)  # of the last solve
        if problem:
            lib.AddIpoptIntOption(problem, b"print_level", 0)
            lib.AddIpoptStrOption(problem, b"sb", b"yes")
            lib.SetIntermediateCallback(problem, count)

    def solve(self, x: Array, y: Array | None = None, z: Array | None = None) -> Answer:
        """With multipliers, this solve and all later ones are warm."""
        x, w = x.copy(), np.zeros(self._m) if y is None else -y
        if not self._problem:
            return Answer(x, w, False, 0)
        if y is not None and not self._warm:
            self._warm = True
            self._lib.AddIpoptStrOption(self._problem, b"warm_start_init_point", b"yes")
            for name in self.WARM:
                self._lib.AddIpoptNumOption(self._problem, name, C.c_double(1e-6))
        z = self.z if z is None else z
        lower, upper = np.maximum(z, 0), np.maximum(-z, 0)
        status = self._lib.IpoptSolve(self._problem, _at(x), None, None, _at(w), _at(lower), _at(upper), None)
        self.z = lower - upper
        return Answer(x, -w, status in (0, 1, 6), self._steps[-1])

    def free(self) -> None:
        if self._problem:
            self._lib.FreeIpoptProblem(self._problem)


def ipopt(case: Problem, model: Model) -> Answer:
    solver = Ipopt(case, model)
    answer = solver.solve(case.x0)
    solver.free()
    return answer


def _jacobian(case: Problem, model: Model) -> Callable[[Array], Array]:
    return lambda x: sp.coo_array((model.jacobian(x), model.jacobianstructure()), (case.m, case.n)).toarray()


def _scipy_form(case: Problem, model: Model, gradients: bool) -> dict[str, Any]:
    rows = so.NonlinearConstraint(
        model.constraints, case.cl, case.cu, _jacobian(case, model) if gradients else "2-point"
    )
    return {
        "fun": model.objective,
        "x0": case.x0,
        "jac": model.gradient if gradients else None,
        "bounds": so.Bounds(case.lb, case.ub),
        "constraints": [rows] if case.m else [],
    }


def _slsqp_multipliers(case: Problem, given: Array | None) -> Array | None:
    """SciPy lists equalities, then lower limits, then upper limits."""
    equal, y = case.cl == case.cu, np.zeros(case.m)
    groups = [np.flatnonzero(g) for g in (equal, ~equal & np.isfinite(case.cl), ~equal & np.isfinite(case.cu))]
    if given is None or len(given) != sum(map(len, groups)):
        return None
    np.add.at(y, np.concatenate(groups), np.repeat([1, 1, -1], list(map(len, groups))) * given)
    return y


def slsqp(case: Problem, model: Model, gradients: bool = True) -> Answer:
    r = so.minimize(**_scipy_form(case, model, gradients), method="SLSQP", tol=1e-10, options={"maxiter": 1000})
    return Answer(r.x, _slsqp_multipliers(case, r.get("multipliers")), r.success, r.get("nit", 0))


def pymalm_as_scipy(case: Problem, model: Model, gradients: bool = True) -> Answer:
    from pymalm import minimize

    r = minimize(**_scipy_form(case, model, gradients))
    return Answer(r.x, r.multipliers, r.success, r.nit)


def minpack(case: Problem, model: Model) -> Answer:
    """For f = 0 only, at its tightest tolerances."""
    r = so.least_squares(
        model.constraints,
        case.x0,
        _jacobian(case, model),
        method="lm",
        ftol=1e-15,
        xtol=1e-15,
        gtol=1e-15,
        max_nfev=10000,
    )
    return Answer(r.x, None, r.success, r.njev)


SOLVERS: dict[str, Callable[[Problem, Model], Answer]] = {
    "pymalm": pymalm,
    "pymalm-sqp": partial(pymalm, method="sqp"),
    "pymalm-gradients": pymalm_as_scipy,
    "pymalm-values": partial(pymalm_as_scipy, gradients=False),
    "ipopt": ipopt,
    "pounce": pounce,
    "uno": uno,
    "slsqp-gradients": slsqp,
    "slsqp-values": partial(slsqp, gradients=False),
    "minpack": minpack,
}
