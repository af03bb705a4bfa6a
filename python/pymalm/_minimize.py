"""`minimize`: the interface in SciPy's manner."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ._evaluators import open_evaluator
from ._labels import labelling
from ._modelling._assembly import Assembly, Objective
from ._modelling._functions import Function
from ._modelling._limits import read_start
from ._modelling._rows import holds_numbers, read_cons, read_constraints
from ._options import merge_options
from ._result import Result
from ._solving import _observers, _restarts
from ._solving._callbacks import Observer


@labelling("x0", "cons", "warm_start")
def minimize(
    fun: Function | None,
    cons: Any = None,
    x0: Any = None,
    *,
    omega: Any = 0.0,
    args: Any = (),
    method: str | None = "malm",
    jac: Any = None,
    hess: Any = None,
    cons_jac: Any = None,
    cons_hess: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    x_scale: Any = None,
    row_scale: Any = None,
    objective_scale: float | None = None,
    eps: Any = None,
    diff_step: Any = None,
    workers: Any = None,
    vectorized: bool = False,
    tol: float | None = None,
    callback: Function | None = None,
    warm_start: Result | None = None,
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> Result:
    """Minimises fun(x) + ‖cons(x)‖² / (2·omega), subject to `bounds` and `constraints`.

    Every derivative is optional, one by one. An exception in a function reaches the caller as it was raised, and NaN
    or infinity at a trial point shortens the step. No function is called outside the bounds.

    Args:
        fun: f(x, *args). None means f = 0.
        cons: The rows that `omega` weighs: a function whose values should be 0, a list of such functions, or SciPy
            constraints. Numbers in this place are `x0`.
        x0: The start. It is never changed.
        omega: One number ≥ 0, or one for each row of `cons`. 0 makes a row hard.
        args: Further arguments for `fun`, `cons` and their derivatives.
        method: "malm"; "paper", which is the paper's own algorithm; or its baselines "penalty" and "alm" (omega = 0).
        jac: ∇f(x, *args), True if `fun` returns (f, ∇f), or "jax" to take every missing derivative from JAX.
        hess: ∇²f(x, *args): dense, sparse or a LinearOperator.
        cons_jac: The m×n Jacobian of `cons`, dense or sparse.
        cons_hess: Σ vᵢ∇²cᵢ as a function of (x, v, *args), dense or sparse.
        bounds: SciPy's `Bounds`, or a (low, high) pair for each unknown, with None for no limit.
        constraints: Hard rows: SciPy's dicts, `LinearConstraint` and `NonlinearConstraint`, one or several.
            A `LinearConstraint`, here or in `cons`, tells the solver that its rows are linear.
        x_scale: The size of a typical change of each unknown, or one for all. None or 0 leaves a scale to the solver.
        row_scale: The same for the rows: those of `cons`, then those of `constraints`.
        objective_scale: The same for f.
        eps: The step of differences, for each unknown or for all. Only measured noise lengthens it.
        diff_step: The same, relative to x. If both are given, the longer step counts.
        workers: Evaluates the points of a difference in parallel: a number of processes, −1 for all processors, a
            map-like callable such as `pool.map`, an executor or a Dask client. The result does not depend on it.
        vectorized: Says that each function without a derivative takes an x of shape (n, k), with a column for each
            point, and returns k values or an (m, k) array. The points of a difference then take one call.
        tol: The tolerance of the optimality conditions.
        callback: Sees a copy of x after each step, or a result if its only parameter is named `intermediate_result`.
            Raising StopIteration ends the solve with `Status.STOPPED`.
        warm_start: An earlier result, whose multipliers are reused. Its x is the default `x0`.
        options: Options by name, which may also be given as keywords. `describe_options` lists them.

    >>> result = minimize(lambda x: -x[0] - x[1], lambda x: x @ x - 2, [2.0, 1.0], omega=1e-8)
    >>> result.success, result.x.round(5)
    (True, array([1., 1.]))
    """
    if holds_numbers(cons):
        if x0 is not None:
            raise TypeError("the start is given twice: as numbers in the place of cons, and as x0 (args is a keyword)")
        cons, x0 = None, cons
    start = read_start(x0, warm_start, None).copy()
    args = args if isinstance(args, tuple) else (args,)
    settings = merge_options(options, {"method": None if method == "malm" else method, "tol": tol, **more_options})
    disp = settings.pop("disp", False)
    observers: list[Observer] = [_observers.print_step] if disp else []
    if callback is not None:
        observers.append(_observers.from_callback(callback))

    with open_evaluator(workers, vectorized) as evaluator:
        assembly = Assembly(
            Objective(fun, jac, hess, args),
            read_cons(cons, cons_jac, cons_hess, args, len(start)),
            read_constraints(constraints, len(start)),
            start,
            omega=omega,
            bounds=bounds,
            jac_sparsity=settings.pop("jac_sparsity", None),
            hess_sparsity=settings.pop("hess_sparsity", None),
            scales=(x_scale, row_scale, objective_scale),
            loss=settings.pop("loss") if callable(settings.get("loss")) else None,
            steps=(eps, diff_step),
            evaluator=evaluator,
        )
        result = _restarts.solve(assembly, start, warm_start, settings, _observers.join(observers))
    if disp:
        _observers.print_ending(result)
    return result
