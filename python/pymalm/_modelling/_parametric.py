"""A problem whose functions also take parameters p."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array
from . import _jax
from ._assembly import Assembly, Objective
from ._functions import Function
from ._rows import read_cons, read_constraints

if TYPE_CHECKING:
    from ._jax._traced import Traced

KEYWORDS = (
    "omega", "args", "jac", "hess", "cons_jac", "cons_hess", "bounds", "constraints",
    "x_scale", "row_scale", "objective_scale", "jac_sparsity", "hess_sparsity",
)  # fmt: skip
"""The settings of `minimize` that describe the problem, and not how it is solved."""

# Stands for p in `args`, until a function is called.
_P = object()


class Parametric:
    """`unpack` turns a flat vector into the p that the functions take. `marker` stands for p in `args`."""

    def __init__(
        self, fun: Any, cons: Any, settings: dict[str, Any], unpack: Callable[[Any], Any], marker: Any
    ) -> None:
        self.fun, self.cons, self.settings, self.unpack, self.marker = fun, cons, settings, unpack, marker
        self.traces: dict[str, Traced] = {}
        """The functions that JAX has traced, by name. They serve every p."""


class Instance:
    """The problem at one p. Its functions read `parameters` in each call, so that the core can move it."""

    def __init__(self, problem: Parametric, parameters: Array, start: Array, omega: Any = None) -> None:
        self.parameters = self._current = np.array(parameters, np.float64)
        self._problem, self._traced = problem, dict[str, "Traced"]()
        given, n = problem.settings.get, len(start)
        args = given("args", ())
        args = args if isinstance(args, tuple) and args is not problem.marker else (args,)
        if args and args[0] is problem.marker and not _lacks_argument(problem.fun or problem.cons, 1 + len(args)):
            args = args[1:]  # the solve's own keywords hold p already
        args = (_P, *args)
        fun, jac, hess = map(self._bind, (problem.fun, given("jac"), given("hess")))
        if jac is True:  # the pair would be remembered by x alone
            pair = fun
            fun, jac = (lambda *all: pair(*all)[0]), (lambda *all: pair(*all)[1])
        self._objective = Objective(fun, jac, hess, args)
        cons, cons_jac, cons_hess = map(self._bind, (problem.cons, given("cons_jac"), given("cons_hess")))
        weighted = read_cons(cons, cons_jac, cons_hess, args, n)
        self._blocks = weighted + read_constraints(self._bind(given("constraints")), n)
        self.assembly = Assembly(
            self._objective, weighted, self._blocks[len(weighted) :], start,
            omega=given("omega", 0.0) if omega is None else omega, bounds=given("bounds"),
            jac_sparsity=given("jac_sparsity"), hess_sparsity=given("hess_sparsity"),
            scales=(given("x_scale"), given("row_scale"), given("objective_scale")), trace=self._trace,
        )  # fmt: skip
        self.weighted_rows, self.m = (sum(block.size for block in blocks) for blocks in (weighted, self._blocks))

    def _bind(self, item: Any) -> Any:
        """Returns a copy of an argument of `minimize`, whose functions get the present p."""
        if isinstance(item, (list, tuple)):
            return [self._bind(each) for each in item]
        if isinstance(item, dict):
            args, marker = item.get("args", ()), self._problem.marker
            if args is marker and np.size(args) > 1:
                raise ValueError("a constraint's args are the elements of p; give (p,) instead")
            if isinstance(args, (tuple, list)) or args is marker:
                item = {**item, "args": [_P if arg is marker else arg for arg in ([args] if args is marker else args)]}
            count = len(item.get("args", ())) if np.iterable(item.get("args", ())) else 1
            return item | {name: self._with_p(item[name], 1, count) for name in ("fun", "jac") if name in item}
        if hasattr(item, "lb") and hasattr(item, "fun"):
            item = copy.copy(item)
            for name, leading in (("fun", 1), ("jac", 1), ("hess", 2)):
                setattr(item, name, self._with_p(getattr(item, name, None), leading, 0))
            return item
        return self._with_p(item, 0, None)

    def _with_p(self, function: Any, leading: int, trailing: int | None) -> Any:
        """A SciPy constraint's function gets p after its leading arguments, if it needs one more."""
        if not callable(function):
            return function
        extra = (_P,) if trailing is not None and _lacks_argument(function, leading + trailing) else ()

        def call(*given: Any) -> Any:
            p = self._problem.unpack(self._current)
            return function(*(p if item is _P else item for item in (*given[:leading], *extra, *given[leading:])))

        return call

    def _trace(self, parts: Sequence[Function], name: str, probe: Array) -> Traced:
        def with_parameters(x: Any, p: Any) -> Any:
            self._current = p
            try:
                return [part(x) for part in parts]
            finally:
                self._current = self.parameters

        traces = self._problem.traces
        if name not in traces:
            traces[name] = _jax.trace([with_parameters], name, probe, self.parameters.copy())
        self._traced[name] = traces[name].reading(self.parameters)
        return self._traced[name]

    def _terms(self, y: Array) -> list[tuple[Traced, slice | None, Array]] | None:
        """Lists each function with its rows and its weights in f − yᵀc, if JAX has them all."""
        if not self._objective.uses_jax:
            return None
        terms: list[tuple[Traced, slice | None, Array]] = []
        if "fun" in self._traced:
            terms.append((self._traced["fun"], None, np.ones(1)))
        end = 0
        for block in self._blocks:
            rows, end = slice(end, end + block.size), end + block.size
            if block.size and block.matrix is None:
                if block.name not in self._traced:
                    return None
                terms.append((self._traced[block.name], rows, -y[rows]))
        return terms

    def rates(self, x: Array, y: Array, directions: Array) -> tuple[Array, Array, Array] | None:
        """Returns the derivatives of f, ∇f − Jᵀy and c along each direction of p, or None if JAX does not have them."""
        terms, count = self._terms(y), len(directions)
        if terms is None or directions.size == 0:
            return None
        objective, gradient, constraints = np.zeros(count), np.zeros((count, len(x))), np.zeros((count, len(y)))
        for function, rows, weights in terms:
            if (both := function.along(x, weights, directions)) is None:
                return None
            gradient += both[:, function.size :]
            if rows is None:
                objective[:] = both[:, 0]
            else:
                constraints[:, rows] = both[:, : function.size]
        return objective, gradient, constraints

    def transposed_rates(self, x: Array, y: Array, of_gradient: Array, of_constraints: Array) -> Array | None:
        """Applies the transpose of the last two of `rates`."""
        terms, total = self._terms(y), np.zeros((len(of_gradient), len(self.parameters)))
        for function, rows, weights in terms or ():
            of_values = np.zeros((len(total), 1)) if rows is None else of_constraints[:, rows]
            if (part := function.along(x, weights, np.hstack([of_values, of_gradient]), transposed=True)) is None:
                return None
            total += part
        return None if terms is None else total


def _lacks_argument(function: Any, count: int) -> bool:
    try:
        if callable(function):
            inspect.signature(function).bind(*[None] * count)
    except TypeError:
        return True
    except ValueError:  # a built-in function without a signature
        pass
    return False
