"""A CasADi problem's functions and derivatives, and the memory in which one solve at a time evaluates them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ._arrays import Array
from ._casadi_native import argument_of, casadi, evaluator
from ._model import Pattern
from ._runtime import _abi
from ._solving._callbacks import Routines

NAMES = ("objective", "gradient", "constraints", "jacobian", "hessian")


def read_problem(problem: Any) -> Any:
    """Returns the Function (x, p) → (f, g), from itself or from nlpsol's dict."""
    if isinstance(problem, Mapping):
        if "x" not in problem or not set(problem) <= {"x", "p", "f", "g"}:
            raise ValueError(f"the problem has the keys {list(problem)}; expected 'x', and any of 'p', 'f' and 'g'")
        problem = casadi.Function("nlp", dict(problem), ["x", "p"], ["f", "g"])
    if not (isinstance(problem, casadi.Function) and problem.n_in() == problem.n_out() == 2):
        raise TypeError("the problem must be a dict of 'x', 'p', 'f' and 'g', or a Function (x, p) → (f, g)")
    if not (problem.sparsity_in(0).is_dense() and problem.sparsity_in(1).is_dense() and problem.numel_in(0) > 0):
        raise ValueError("x and p must be dense, and x must not be empty")
    if problem.numel_out(0) > 1:
        raise ValueError(f"f has shape {problem.size_out(0)}; expected one number")
    return problem


class Derivatives:
    """CasADi's Functions of (x, p, weights, σ) for sign·f and g. Those in `left_out` are not built.

    "lam_p" is ∇ₚ(f − yᵀg), with the core's multipliers y as its weights.
    """

    def __init__(self, nlp: Any, sign: float, left_out: Collection[str], options: dict[str, Any]) -> None:
        self.n, self.parameters, self.m = nlp.numel_in(0), nlp.numel_in(1), nlp.numel_out(1)
        kind = casadi.SX if nlp.is_a("SXFunction") else casadi.MX
        sizes = {"x": self.n, "p": self.parameters, "weights": self.m, "sigma": 1}
        x, p, weights, sigma = inputs = [kind.sym(name, size, 1) for name, size in sizes.items()]
        f, g = nlp.call([casadi.reshape(x, nlp.size_in(0)), casadi.reshape(p, nlp.size_in(1))], True, False)
        f, g = sign * casadi.densify(f) if f.numel() else kind(0), casadi.densify(casadi.vec(g))
        lagrangian = sigma * f + casadi.dot(weights, g)
        recipes: dict[str, Callable[[], Any]] = {
            "objective": lambda: f,
            "gradient": lambda: casadi.densify(casadi.gradient(f, x)),
            "constraints": lambda: g,
            "jacobian": lambda: casadi.jacobian(g, x),
            "hessian": lambda: casadi.tril(casadi.hessian(lagrangian, x)[0]),
            "lam_p": lambda: casadi.densify(casadi.gradient(f - casadi.dot(weights, g), p)),
        }
        unused = {*left_out, *(() if self.m else ("constraints", "jacobian")), *(() if p.numel() else ("lam_p",))}
        self.functions = {
            name: casadi.Function(name, inputs, [recipe()], {"cse": kind is casadi.SX} | options)
            for name, recipe in recipes.items()
            if name not in unused
        }
        self.jacobian_pattern = self.hessian_pattern = Pattern(0)
        if "jacobian" in self.functions:
            self.jacobian_pattern = _pattern(self.functions["jacobian"].sparsity_out(0))
        elif self.m:
            self.jacobian_pattern = _pattern(casadi.jacobian_sparsity(g, x))
        if "hessian" in self.functions:
            self.hessian_pattern = _pattern(self.functions["hessian"].sparsity_out(0))
        self.row_gaps = None
        if "jacobian" in self.functions:
            self.row_gaps = bytes(0 if curved else _abi.LINEAR for curved in casadi.which_depends(g, x, 2, True))


def _pattern(sparsity: Any) -> Pattern:
    rows, columns = (np.array(indices, np.int32).tobytes() for indices in sparsity.get_triplet())
    return Pattern(sparsity.nnz(), rows, columns)


class Workspace:
    """The Functions bound to arrays: they read `p_bytes` and the arrays of `routines`, and write to its `out`."""

    def __init__(self, derivatives: Derivatives) -> None:
        self._functions = functions = derivatives.functions
        self._p, self._x, self._weights = map(np.zeros, (derivatives.parameters, derivatives.n, derivatives.m + 1))
        self.p_bytes = self._p.view(np.uint8).data
        self._out = np.zeros(max(function.nnz_out(0) for function in functions.values()))
        self._buffers: dict[str, Any] = {}
        self.functions = tuple(self._serve(name) if name in functions else None for name in NAMES)

        arguments = {name: argument_of(functions[name], buffer) for name, buffer in self._buffers.items()}
        self.routines = None
        if all(arguments.values()):
            table = _abi.Routines(evaluator(), *map(arguments.get, NAMES))
            self.routines = Routines(table, self._x, self._weights, self._out)

    def bind_lam_p(self, x: Array, y: Array, out: Array) -> Callable[[], object]:
        """Returns the function that fills `out`, which does nothing if "lam_p" is left out."""
        return self._bind("lam_p", x, y, out) if "lam_p" in self._functions else lambda: None

    def _bind(self, name: str, x: Array, weights: Array, out: Array) -> Any:
        buffer, run = self._functions[name].buffer()
        for index, array in enumerate((x, self._p, weights, self._weights[-1:])):
            if len(array):
                buffer.set_arg(index, array.data)
        if len(out):
            buffer.set_res(0, out.data)
        self._buffers[name] = buffer
        return run

    def _serve(self, name: str) -> Callable[..., Array]:
        """Returns the function as Python calls it."""
        point, all_weights, out = self._x, self._weights, self._out[: self._functions[name].nnz_out(0)]
        run, buffer = self._bind(name, point, all_weights[:-1], out), self._buffers[name]

        def evaluate(x: Array, weights: Array | None = None, sigma: float = 1.0) -> Array:
            point[:] = x
            if weights is not None:
                all_weights[:-1], all_weights[-1] = weights, sigma
            run()
            if buffer.ret():
                out[:] = np.nan
            return out

        return evaluate
