"""A test problem in MALM's model, its callbacks, and the form in which a peer can take it."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from .arrays import Array, Indices
from .units import Units


@dataclass
class Case:
    """x, f and c are CasADi expressions. A number given for ω or a limit becomes an array."""

    x: ca.SX | ca.MX
    f: ca.SX | ca.MX
    c: ca.SX | ca.MX
    x0: Array
    omega: Any = 0.0
    cl: Any = 0.0
    cu: Any = 0.0
    lb: Any = -np.inf
    ub: Any = np.inf
    answer: Array | None = None  # the exact minimiser, where it is known
    slack: Any = 0.0  # the error allowed in each of its components
    f_hessian: Any = None  # ∇²f, where CasADi would be slow to find it
    units: Units | None = None  # a solver gets the case in these

    def __post_init__(self) -> None:
        self.n, self.m = self.x.numel(), self.c.numel()
        for size, names in ((self.n, ("x0", "lb", "ub")), (self.m, ("omega", "cl", "cu"))):
            for name in names:
                setattr(self, name, np.broadcast_to(np.ravel(getattr(self, name)), size).astype(float))

    def callbacks(self) -> Callbacks:
        return Callbacks(self)

    def converted(self, u: Units) -> Case:
        """The same problem in other units."""
        x = type(self.x).sym("u", self.n)
        f, c = ca.Function("case", [self.x], [self.f, self.c])(x / u.x)
        limits = (u.c * self.cl, u.c * self.cu, u.x * self.lb, u.x * self.ub)
        return Case(x, u.f * f, ca.DM(u.c) * c, u.x * self.x0, self.omega * u.c**2 / u.f, *limits)

    def lifted(self) -> Case:
        """min f + |r|²/2 with c + √ω r hard: the usual way to give a constrained solver a penalty."""
        r = type(self.x).sym("r", self.m)
        free = np.full(self.m, np.inf)
        return replace(
            self,
            x=ca.vertcat(self.x, r),
            f=self.f + ca.sumsqr(r) / 2,
            f_hessian=None,
            omega=0.0,
            c=self.c + ca.DM(np.sqrt(self.omega)) * r,
            x0=np.r_[self.x0, np.zeros(self.m)],
            lb=np.r_[self.lb, -free],
            ub=np.r_[self.ub, free],
        )


class Callbacks:
    """The case's functions under cyipopt's names. `seconds` is the time spent inside them."""

    def __init__(self, case: Case) -> None:
        x, kind = case.x, type(case.x)
        w, sigma = kind.sym("w", case.m), kind.sym("sigma")
        jac = ca.jacobian(case.c, x)
        if case.f_hessian is None:
            hess = ca.tril(ca.hessian(sigma * case.f + ca.dot(w, case.c), x)[0])
        else:
            hess = ca.tril(sigma * case.f_hessian + ca.hessian(ca.dot(w, case.c), x)[0])
        self.seconds, self.calls = 0.0, 0
        self._f = self._compile([x], ca.densify(case.f))
        self.gradient = self._compile([x], ca.densify(ca.gradient(case.f, x)))
        self.constraints = self._compile([x], ca.densify(case.c))
        self.jacobian = self._compile([x], jac)
        self.hessian = self._compile([x, w, sigma], hess)
        self._patterns = [tuple(np.array(i, np.int32) for i in a.sparsity().get_triplet()) for a in (jac, hess)]

    def objective(self, x: Array) -> float:
        self.calls += 1
        return float(self._f(x)[0])

    def jacobianstructure(self) -> tuple[Indices, ...]:
        return self._patterns[0]

    def hessianstructure(self) -> tuple[Indices, ...]:
        return self._patterns[1]

    def _compile(self, inputs: list[Any], output: Any) -> Callable[..., Array]:
        function = ca.Function("f", inputs, [output])
        buffer, run = function.buffer()
        args, out = [np.zeros(i.numel()) for i in inputs], np.zeros(output.nnz())
        for k, arg in enumerate(args):
            buffer.set_arg(k, arg.data)
        buffer.set_res(0, out.data)

        def call(*values: Array | float, _alive: object = (function, buffer)) -> Array:
            start = time.perf_counter()
            for arg, value in zip(args, values, strict=True):
                arg[:] = value
            run()
            result = out.copy()
            self.seconds += time.perf_counter() - start
            return result

        # A first call makes the work space resident, so that it is not charged to a solver.
        call(*args)
        return call
