"""Reads `cons` and SciPy's `constraints` into blocks of rows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, as_real, as_vector, is_sparse
from .._runtime._warn import warn
from ._batches import Evaluator, batched
from ._functions import Function, read_args, read_derivative, read_function, with_args


@dataclass
class Block:
    """Rows that one function computes, as the user gave them. The names are for error messages."""

    name: str
    fun: Function
    jac_name: str = ""
    jac: Function | None = None
    hess_name: str = ""
    hess: Function | None = None
    lower: Any = 0.0
    upper: Any = 0.0
    sparsity: Any = None
    matrix: Any = None
    """The constant Jacobian of linear rows."""
    parts: list[Function] | None = None
    """The functions that `fun` joins, if it is made of several."""
    inner: list[Function] | None = None
    """The user's own functions that `fun` calls, once each, if it is not one of them. They may be replaced."""
    relative_step: Any = None
    size: int = 0
    """The number of rows, once `fun` has been called."""
    nfev: int = 0
    njev: int = 0
    nhev: int = 0

    def batch_with(self, evaluator: Evaluator | None) -> list[Function]:
        """Lets the evaluator serve the user's functions, and returns them."""
        if self.inner is None:
            self.fun = batched(self.fun, evaluator)
            return [self.fun]
        self.inner[:] = [batched(function, evaluator) for function in self.inner]
        return self.inner


def holds_numbers(cons: Any) -> bool:
    """Tells a start in the place of `cons` from rows."""
    if cons is None or _is_rows(cons):
        return False
    if isinstance(cons, (list, tuple)):
        return len(cons) > 0 and not _is_rows(cons[0])
    return hasattr(cons, "__array__") or hasattr(cons, "__float__") or hasattr(cons, "__len__")


def read_cons(cons: Any, jac: Any, hess: Any, args: tuple[Any, ...], n: int) -> list[Block]:
    """Reads a function, a list of functions, or SciPy constraints."""
    if callable(cons):
        return [_from_functions("", cons, jac, hess, args)]
    items = _as_list(cons, "cons")
    if items and all(map(callable, items)):
        return _from_function_list(items, jac, hess, args)
    if jac is not None or hess is not None:
        raise TypeError("cons_jac and cons_hess go with a cons made of functions; SciPy constraints carry their own")
    return [
        _from_functions(f"[{k}]", item, None, None, args) if callable(item) else _from_scipy(item, f"cons[{k}]", n)
        for k, item in enumerate(items)
    ]


def read_constraints(constraints: Any, n: int) -> list[Block]:
    """Reads None, one SciPy constraint, or a mixed iterable of them."""
    return [_from_scipy(item, f"constraints[{k}]", n) for k, item in enumerate(_as_list(constraints, "constraints"))]


def _is_rows(item: Any) -> bool:
    return callable(item) or isinstance(item, dict) or (hasattr(item, "lb") and not hasattr(item, "__array__"))


def _as_list(items: Any, name: str) -> list[Any]:
    if items is None:
        return []
    if _is_rows(items):
        return [items]
    if not isinstance(items, Iterable):
        raise TypeError(f"{name} must be a constraint or a list of them, not a {type(items).__name__}")
    return list(items)


def _from_functions(index: str, fun: Any, jac: Any, hess: Any, args: tuple[Any, ...]) -> Block:
    name, jac_name, hess_name = f"cons{index}", f"cons_jac{index}", f"cons_hess{index}"
    fun = read_function(fun, name, args)
    return Block(
        name, fun, jac_name, read_derivative(jac, jac_name, args), hess_name, read_derivative(hess, hess_name, args)
    )


def _from_function_list(functions: list[Any], jac: Any, hess: Any, args: tuple[Any, ...]) -> list[Block]:
    """Derivatives are lists beside the functions, or single functions that cover all the rows."""
    given = [derivative for derivative in (jac, hess) if derivative is not None]
    if not any(isinstance(derivative, (list, tuple)) for derivative in given):
        inner = [with_args(function, args) for function in functions]

        def joined(x: Array, *_: Any) -> Array:
            parts = enumerate(inner)
            return np.concatenate([as_vector(f(x.copy()), f"the value of cons[{k}]").copy() for k, f in parts])

        block = _from_functions("", joined, jac, hess, args)
        block.parts, block.inner = inner.copy(), inner
        return [block]
    count = len(functions)
    if any(not isinstance(derivative, (list, tuple)) or len(derivative) != count for derivative in given):
        raise ValueError(f"cons_jac and cons_hess must both be single functions, or both lists of {count} like cons")
    jacs, hesses = jac or [None] * count, hess or [None] * count
    return [_from_functions(f"[{k}]", functions[k], jacs[k], hesses[k], args) for k in range(count)]


def _from_scipy(item: Any, name: str, n: int) -> Block:
    if isinstance(item, Block):
        return item
    if isinstance(item, dict):
        return _from_dict(item, name)
    if not (hasattr(item, "lb") and hasattr(item, "ub") and (hasattr(item, "A") or hasattr(item, "fun"))):
        raise TypeError(
            f"{name} is a {type(item).__name__}; expected a dict, a LinearConstraint or a NonlinearConstraint"
        )
    if np.any(getattr(item, "keep_feasible", False)):
        warn(f"{name}: keep_feasible is ignored; only bounds hold at every call")
    if hasattr(item, "A"):
        return _from_matrix(item, name, n)
    jac_name, hess_name = f"{name}.jac", f"{name}.hess"
    return Block(
        name,
        read_function(item.fun, f"{name}.fun"),
        jac_name,
        read_derivative(getattr(item, "jac", None), jac_name),
        hess_name,
        read_derivative(getattr(item, "hess", None), hess_name),
        item.lb,
        item.ub,
        getattr(item, "finite_diff_jac_sparsity", None),
        relative_step=getattr(item, "finite_diff_rel_step", None),
    )


def _from_matrix(item: Any, name: str, n: int) -> Block:
    matrix = item.A.tocsr() if is_sparse(item.A) else np.atleast_2d(as_real(item.A, f"{name}.A"))
    if len(matrix.shape) != 2 or matrix.shape[1] != n:
        raise ValueError(f"{name}.A has shape {matrix.shape}; expected {n} columns, one for each unknown")
    return Block(name, matrix.dot, f"{name}.A", lower=item.lb, upper=item.ub, matrix=matrix)


def _from_dict(item: dict[str, Any], name: str) -> Block:
    kind = item.get("type")
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"{name} has the type {kind!r}; expected 'eq' or 'ineq'")
    if "fun" not in item:
        raise ValueError(f"{name} has no 'fun'")
    args = item.get("args", ())
    args = tuple(args) if isinstance(args, np.ndarray) and args.ndim else read_args(args, item["fun"])
    jac_name = f"{name}['jac']"
    return Block(
        name,
        read_function(item["fun"], f"{name}['fun']", args),
        jac_name,
        read_derivative(item.get("jac"), jac_name, args),
        upper=0.0 if kind.lower() == "eq" else np.inf,
    )
