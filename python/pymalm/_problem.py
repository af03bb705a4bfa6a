"""`Problem`: models with fixed sparse patterns, in cyipopt's terms."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._arrays import Array, as_indices, as_matrix
from ._labels import add_labels, label_error, labels_of
from ._model import Model, Pattern
from ._modelling._functions import Function
from ._modelling._layout import SparseLayout, entry_keys, symmetric_keys
from ._modelling._limits import check_limits, read_omega, read_scales, read_side, read_start
from ._modelling._stack import pack
from ._options import apply_options, merge_options
from ._result import Result
from ._runtime import _abi
from ._runtime._library import idle_handles, take_handle
from ._runtime._memory import check_dense, check_sizes
from ._solving import _core, _observers
from ._solving._callbacks import Observer

_NAMES = ("objective", "gradient", "constraints", "jacobian", "hessian")
_LARGEST_SIZE = 2**31 - 1


class Problem:
    """min f(x) + Σ dist(cᵢ(x), [clᵢ, cuᵢ])² / (2ωᵢ) with lb ≤ x ≤ ub, for `n` unknowns and `m` rows.

    `model` has the methods of a cyipopt model. Any derivative may be missing, and is then estimated.

    - `objective(x)`, `gradient(x)` and `constraints(x)`. Without `objective`, f = 0.
    - `jacobian(x)` returns the values at the (rows, columns) of `jacobianstructure()`.
    - `hessian(x, w, sigma)` returns those of σ∇²f + Σ wᵢ∇²cᵢ at `hessianstructure()`, in the lower triangle.
    - `intermediate(...)` sees each step, and ends the solve by returning False.

    A missing structure means dense by rows, and an empty one a matrix of zeros, except that without `hessian` it says
    nothing. A limit at or beyond ±1e19 is no limit.
    With neither `cl` nor `cu` the rows equal 0. `omega` is one number or one for each row; 0 makes a row hard.

    `linear` is one bool, or one for each row, and promises that those rows have no curvature. None is estimated for
    them, and if all hard rows are linear and cannot be met, the solve says so without trying other starts.

    `x_scale`, `row_scale` and `objective_scale` are the sizes of a typical change of each unknown, of each row and of
    f. One number serves for all, and None or 0 leaves a scale to the solver.

    >>> class Circle:
    ...     def objective(self, x): return -x[0] - x[1]
    ...     def constraints(self, x): return [x @ x - 2]
    >>> Problem(2, 1, Circle()).solve([2, 1]).x.round(5)
    array([1., 1.])
    """

    __module__ = "pymalm"

    def __init__(
        self,
        n: int,
        m: int,
        model: Any,
        lb: Any = None,
        ub: Any = None,
        cl: Any = None,
        cu: Any = None,
        *,
        omega: Any = 0.0,
        linear: Any = False,
        x_scale: Any = None,
        row_scale: Any = None,
        objective_scale: float | None = None,
    ) -> None:
        n, m = _read_size(n, "n", 1), _read_size(m, "m", 0)
        check_sizes(n, m)
        functions = _read_functions(model, m)
        self._intermediate = getattr(model, "intermediate", None)
        self._model = Model(
            n,
            m,
            functions,
            _NAMES,
            read_omega(omega, m),
            *_read_limits(lb, ub, n, "lb", "ub"),
            *_read_limits(cl, cu, m, "cl", "cu"),
            _read_pattern(model, "jacobianstructure", m * n, functions[3]) if m else Pattern(0),
            _read_pattern(model, "hessianstructure", n * (n + 1) // 2, functions[4]),
            _read_linear(linear, m),
            0,
            read_scales(x_scale, row_scale, objective_scale, n, m),
        )
        self._idle = idle_handles(n, m)  # a handle keeps the analysis
        self._key = object()

    @property
    def n(self) -> int:
        """The number of unknowns."""
        return self._model.n

    @property
    def m(self) -> int:
        """The number of rows."""
        return self._model.m

    def solve(
        self,
        x0: Any = None,
        *,
        warm_start: Result | None = None,
        callback: Function | None = None,
        options: Mapping[str, Any] | None = None,
        **more_options: Any,
    ) -> Result:
        """Minimises from `x0`. The arguments are as in `minimize`, and options hold for this solve alone.

        A second solve reuses the analysis of the patterns.
        """
        # The decorator `labelling` would take a noticeable share of a warm start.
        labels = None if x0 is None else labels_of(x0)
        if labels is None and isinstance(warm_start, dict):
            labels = warm_start.get("labels")
        model, settings, disp, observer = self._model, more_options, False, None
        handle = take_handle(self._idle)
        try:
            if settings or options is not None:
                settings = merge_options(options, more_options)
                disp = settings.pop("disp", False)
                model = _with_sparsity(model, settings.pop("jac_sparsity", None), settings.pop("hess_sparsity", None))
            if disp or callback is not None or self._intermediate is not None:
                observer = self._observer(disp, callback, read_start(x0, warm_start, model.n))
            if settings or handle.has_options:
                apply_options(handle, settings)
            key = self._key if model is self._model else None
            result = _core.solve(handle, model, x0, warm_start, observer, (), None, key)
        except ValueError as error:
            label_error(error, labels)
            raise
        finally:
            self._idle[:] = (handle,)
        if disp:
            _observers.print_ending(result)
        return result if labels is None else add_labels(result, labels)

    def _observer(self, disp: bool, callback: Function | None, start: Array) -> Observer | None:
        observers: list[Observer] = [_observers.print_step] if disp else []
        if self._intermediate is not None:
            observers.append(_observers.from_intermediate(self._intermediate, start))
        if callback is not None:
            observers.append(_observers.from_callback(callback))
        return _observers.join(observers)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_idle": [], "_key": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Protocols 0 and 1 bypass Model's defaults, so an older pickle would lack the newer fields.
        self.__dict__.update(state, _model=Model(*state["_model"]), _key=object())

    def __repr__(self) -> str:
        return f"<pymalm.Problem with n={self.n}, m={self.m}>"


def _read_size(value: Any, name: str, least: int) -> int:
    try:
        size = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not a {type(value).__name__}") from None
    if not least <= size <= _LARGEST_SIZE:
        raise ValueError(f"{name} is {size}; expected {least} to {_LARGEST_SIZE}")
    return size


def _read_functions(model: Any, m: int) -> tuple[Function | None, ...]:
    functions = [getattr(model, name, None) for name in _NAMES]
    if m == 0:
        functions[2] = functions[3] = None
    elif functions[2] is None:
        raise TypeError(f"m is {m}, but the model has no method constraints(x)")
    if functions[0] is None and (m == 0 or functions[1] is not None):
        raise TypeError("the model has no method objective(x)")
    for function in functions:
        if function is not None and not callable(function):
            name = next(name for name in _NAMES if getattr(model, name, None) is function)
            raise TypeError(f"the model's {name} must be a method, not a {type(function).__name__}")
    return tuple(functions)


def _read_limits(lower: Any, upper: Any, size: int, low_name: str, high_name: str) -> tuple[bytes | None, bytes | None]:
    if lower is None and upper is None:
        return None, None
    low, high = read_side(lower, -np.inf, size, low_name), read_side(upper, np.inf, size, high_name)
    check_limits(low, high, f"{low_name} and {high_name}")
    return low.tobytes(), high.tobytes()


def _read_linear(linear: Any, m: int) -> bytes | None:
    """Returns the rows' gaps. Numbers are refused, because a list of indices would pass for a mask."""
    if linear is False or linear is None:
        return None
    mask = np.asarray(linear)
    if mask.dtype != bool and mask.size:
        raise TypeError(f"linear holds values of type {mask.dtype}; expected True, False or a bool for each row")
    if mask.shape not in ((), (m,)):
        raise ValueError(f"linear has shape {mask.shape}; expected one bool or {m}")
    return np.where(np.broadcast_to(mask, m), _abi.LINEAR, 0).astype(np.uint8).tobytes()


def _read_pattern(model: Any, name: str, dense_size: int, function: Function | None) -> Pattern:
    method = getattr(model, name, None)
    structure = None if method is None else method()
    if structure is None:
        if function is None:
            return Pattern(0)
        check_dense(dense_size, name.removesuffix("structure").capitalize(), f"a method {name}()")
        return Pattern(dense_size)
    try:
        rows, columns = structure if len(structure) else ((), ())
    except (TypeError, ValueError):
        raise ValueError(f"{name} must return the pair (rows, columns)") from None
    rows, columns = as_indices(rows, name), as_indices(columns, name)
    if len(rows) != len(columns):
        raise ValueError(f"{name} has {len(rows)} rows and {len(columns)} columns; expected one of each for an entry")
    if len(rows) == 0 and function is None and name == "hessianstructure":  # how cyipopt's models say "no Hessian"
        return Pattern(0)
    return Pattern(len(rows), rows.tobytes(), columns.tobytes())


def _with_sparsity(model: Model, jacobian: Any, hessian: Any) -> Model:
    """Gives patterns to the derivatives that are estimated."""
    n = model.n
    if jacobian is not None:
        if model.functions[3] is not None:
            raise TypeError("jac_sparsity is for a model without jacobian(); use jacobianstructure()")
        keys = entry_keys(as_matrix(jacobian, "jac_sparsity", (model.m, n)))
        model = model._replace(jacobian_pattern=pack(SparseLayout((model.m, n), keys).keys(), n))
    if hessian is not None:
        if model.functions[4] is not None:
            raise TypeError("hess_sparsity is for a model without hessian(); use hessianstructure()")
        keys = symmetric_keys(as_matrix(hessian, "hess_sparsity", (n, n)))
        model = model._replace(hessian_pattern=pack(SparseLayout((n, n), keys, lower=True).keys(), n))
    return model
