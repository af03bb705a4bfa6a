"""`least_squares`: fits with bounds, constraints and standard errors."""

from __future__ import annotations

import functools
import inspect
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._arrays import INDEX, Array, is_sparse
from ._minimize import minimize
from ._model import Model
from ._modelling._assembly import Assembly, Objective
from ._modelling._functions import Function, is_jax, read_derivative, read_function
from ._modelling._limits import read_limits, read_start
from ._modelling._residuals import Residuals, mixes_rows
from ._modelling._rows import Block, read_constraints
from ._modelling._stack import PatternGrewError
from ._options import apply_options, merge_options
from ._report._status import Status
from ._result import Result
from ._runtime._library import Handle
from ._runtime._warn import warn
from ._solving import _covariance

# Away from a solution a covariance means nothing. A stalled fit is often one that rounding keeps from its last digit.
_AT_A_SOLUTION = (Status.CONVERGED, Status.STALLED)
_LEADING_FIELDS = ("message", "success", "status", "x", "stderr", "cost", "fun", "residuals", "covariance")
_ESTIMATED_FIELDS = ("stderr", "covariance", "dof", "rank", "reduced_chi_square", "jac", "grad", "active_mask")


def least_squares(
    fun: Function,
    x0: Any = None,
    *,
    jac: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    bounds: Any = None,
    constraints: Any = (),
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    x_scale: Any = None,
    row_scale: Any = None,
    objective_scale: float | None = None,
    covariance: bool = True,
    callback: Function | None = None,
    warm_start: Result | None = None,
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> Result:
    """Minimises ‖fun(x) / sigma‖² / 2, subject to `bounds` and `constraints`, and estimates the errors of x.

    Args:
        fun: The m residuals, as fun(x, *args, **kwargs).
        x0: The start. It is never changed.
        jac: Their m×n Jacobian, dense or sparse; None for differences; or "jax".
        sigma: The residuals' standard deviations, one for all or one each, or their m×m covariance matrix.
        absolute_sigma: True takes `sigma` as it is. False takes it up to a factor, which the residuals' scatter gives.
        bounds: SciPy's `Bounds`, or (lb, ub), each a number or n of them. This is not `minimize`'s list of pairs.
        constraints: Hard rows, as in `minimize`.
        args: Further arguments for `fun` and `jac`.
        kwargs: Keywords for `fun` and `jac`.
        x_scale: The size of a typical change of each unknown, as in SciPy. "jac", None and 0 leave it to the solver.
        row_scale: The same for the rows: the residuals divided by `sigma`, then those of `constraints`.
        objective_scale: The same for `cost`.
        covariance: False skips the covariance.
        callback: As in `minimize`. An `intermediate_result` also has `cost`.
        warm_start: An earlier fit. Its x is the default `x0`.
        options: Options by name, such as `tol`, `maxiter` and `jac_sparsity`, which may also be given as keywords.

    Returns:
        A `Result` as from `minimize`, with these fields changed or added.

        - `cost` is ‖fun‖² / 2, where `fun` holds the residuals divided by `sigma`; `residuals` holds them undivided.
        - `jac` is the Jacobian of `fun`, sparse if `jac` or `jac_sparsity` is, and `grad` is the gradient of `cost`.
        - `active_mask` is −1 for an unknown on its lower bound, 1 on its upper bound, and otherwise 0.
        - `covariance` and `stderr` are of first order, within the active bounds and constraints. An unknown on a bound
          has an error of 0. One that the data do not determine has an infinite error, with a `RuntimeWarning`.
        - `rank` counts the free directions that the data determine, `dof` is m − rank, and `reduced_chi_square` is
          2·cost / dof.
        - `constr` and `multipliers` hold the residuals' rows, then those of `constraints`.

        `covariance`, `stderr`, `rank`, `dof` and `reduced_chi_square` are None unless the fit converged or stalled,
        n ≤ 1000, m·n² ≤ 2e10 and memory suffices; `message` says why. When `max_time` runs out or `fun` has no value,
        so are `jac`, `grad` and `active_mask`.

    >>> import numpy as np
    >>> t, y = np.arange(5.0), np.array([2.1, 1.2, 0.75, 0.42, 0.3])
    >>> fit = least_squares(lambda p: p[0] * np.exp(-p[1] * t) - y, [1.0, 1.0], bounds=(0, np.inf))
    >>> fit.x.round(3), fit.stderr.round(3), fit.dof
    (array([2.085, 0.522]), array([0.034, 0.017]), 3)
    """
    began = time.monotonic()
    start = read_start(x0, warm_start, None)
    pairs = np.column_stack(_read_bounds(bounds, len(start)))
    settings = merge_options(options, more_options)
    if isinstance(x_scale, str):
        if x_scale != "jac":
            raise ValueError(f"x_scale is {x_scale!r}; expected 'jac' or numbers")
        x_scale = None
    args = tuple(args) if isinstance(args, (tuple, list)) else (args,)
    residuals = Residuals(
        read_function(_with_keywords(fun, kwargs), "fun", args),
        None if is_jax(jac) else read_derivative(_with_keywords(jac, kwargs), "jac", args),
        sigma,
    )
    if mixes_rows(sigma):
        settings.pop("jac_sparsity", None)
    sparsity: Any = settings.get("jac_sparsity")
    if is_sparse(sparsity):
        residuals.sparse_type = type(sparsity.tocsr())

    # The blocks serve the covariance too: they keep their counts, and the derivatives that JAX compiled.
    # `cons` is an iterator, because minimize would take a list of blocks for a start.
    weighted, hard = [residuals.block], read_constraints(constraints, len(start))
    result = minimize(
        None, iter(weighted), start, omega=1.0, jac="jax" if is_jax(jac) else None, bounds=pairs, constraints=hard,
        x_scale=x_scale, row_scale=row_scale, objective_scale=objective_scale,
        callback=_with_cost(callback), warm_start=warm_start, options=settings,
    )  # fmt: skip

    result.update(dict.fromkeys(_ESTIMATED_FIELDS), cost=result.penalty, fun=result.constr[: residuals.m].copy())
    result.residuals = residuals.weights.undo(result["fun"])
    if result.status not in (Status.TIME_LIMIT, Status.EVALUATION_ERROR):
        assembly = Assembly(
            Objective(None, None, None, ()), _first_order(weighted), _first_order(hard), result.x,
            omega=1.0, bounds=pairs, jac_sparsity=sparsity, hess_sparsity=None,
            scales=(x_scale, row_scale, objective_scale),
        )  # fmt: skip
        handle = _handle_with_limits(settings, time.monotonic() - began)
        _add_errors(result, handle, assembly, residuals, covariance, bool(absolute_sigma))
    result.nfev, result.njev = residuals.block.nfev, residuals.block.njev
    return Result({name: result[name] for name in _LEADING_FIELDS} | result)


def _first_order(blocks: list[Block]) -> list[Block]:
    for block in blocks:
        block.hess = None
    return blocks


def _handle_with_limits(settings: dict[str, Any], seconds_spent: float) -> Handle:
    handle = Handle()
    limits: dict[str, Any] = {name: settings[name] for name in ("max_time", "max_memory") if name in settings}
    if "max_time" in limits:
        limits["max_time"] = max(0.0, float(limits["max_time"]) - seconds_spent)
    apply_options(handle, limits)
    return handle


def _read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return read_limits(bounds.lb, bounds.ub, n, "bounds")
    try:
        lower, upper = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise ValueError("bounds must be a Bounds object or (lb, ub), and not a pair for each unknown") from None
    return read_limits(lower, upper, n, "bounds")


def _with_keywords(function: Any, keywords: Mapping[str, Any] | None) -> Any:
    return functools.partial(function, **keywords) if keywords and callable(function) else function


def _with_cost(callback: Any) -> Any:
    try:
        if list(inspect.signature(callback).parameters) != ["intermediate_result"]:
            return callback
    except (TypeError, ValueError):  # None, or a built-in function without a signature
        return callback

    def observe(intermediate_result: Result) -> None:
        intermediate_result.cost = intermediate_result.penalty
        callback(intermediate_result=intermediate_result)

    return observe


def _add_errors(
    result: Result, handle: Handle, assembly: Assembly, residuals: Residuals, wanted: bool, absolute_sigma: bool
) -> None:
    fault = _covariance.size_fault(len(result.x), len(result.constr))
    if result.status not in _AT_A_SOLUTION:
        fault = "x is not a solution"
    found = None
    while found is None:
        model = assembly.model()
        try:
            found = _covariance.estimate(
                handle, model, result, wanted=wanted and not fault, absolute_sigma=absolute_sigma
            )
        except PatternGrewError:
            continue
        except _covariance.NoRoomError as error:
            fault = str(error)
        except _covariance.UnavailableError as error:
            result.message += f" There is no Jacobian or covariance: {error}."
            return
    result.jac = _jacobian_of(model, found.jacobian, residuals)
    result.grad = result.jac.T @ result["fun"]
    result.active_mask = found.active_bounds.astype(int)
    if wanted and fault:
        result.message += f" There is no covariance: {fault}."
    elif wanted:
        figures = found.figures
        result.update(covariance=found.matrix, stderr=found.stderr, dof=figures.degrees_of_freedom, rank=figures.rank)
        result.reduced_chi_square = figures.reduced_chi_square
        if result.status is Status.STALLED:
            result.message += " The standard errors hold only if x is a solution."
        if figures.undetermined:
            result.message += f" {found.message}"
            warn(found.message)


def _jacobian_of(model: Model, values: Array, residuals: Residuals) -> Any:
    """Returns the residuals' rows of the model's Jacobian."""
    shape, pattern = (residuals.m, model.n), model.jacobian_pattern
    if pattern.rows is None or pattern.columns is None:
        return values.reshape(model.m, model.n)[: residuals.m]
    rows, columns = np.frombuffer(pattern.rows, INDEX), np.frombuffer(pattern.columns, INDEX)
    own = rows < residuals.m
    if residuals.sparse_type is not None:
        return residuals.sparse_type((values[own], (rows[own], columns[own])), shape=shape)
    if shape[0] * shape[1] > 1e8:  # a pattern that JAX found, of a matrix that may not fit as an array
        from scipy.sparse import csr_array

        return csr_array((values[own], (rows[own], columns[own])), shape=shape)
    dense = np.zeros(shape)
    dense[rows[own], columns[own]] = values[own]
    return dense
