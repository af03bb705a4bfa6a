"""`least_squares`: fits with bounds, constraints and standard errors."""

from __future__ import annotations

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ._arrays import INDEX, Array
from ._evaluators import open_evaluator
from ._labels import labelling, labels_of
from ._minimize import minimize
from ._model import Model
from ._modelling._assembly import Assembly, Objective
from ._modelling._functions import Function, is_jax, read_args, read_derivative, read_function, with_keywords
from ._modelling._limits import read_limits, read_start
from ._modelling._residuals import Residuals, mixes_rows
from ._modelling._rows import Block, read_constraints
from ._modelling._stack import PatternGrewError
from ._options import apply_options, merge_options
from ._report._status import Status
from ._report._text import name_unknowns
from ._result import Result
from ._runtime._library import Handle
from ._runtime._warn import doubtful_fit, warn
from ._scipy_options import fit_method, smallest_tolerance, steps_within
from ._solving import _covariance
from ._solving._observers import with_states

# Away from a solution a covariance means nothing. A stalled fit is often one that rounding keeps from its last digit.
_AT_A_SOLUTION = (Status.CONVERGED, Status.STALLED)
_COVARIANCE_OPTIONS = ("max_time", "max_memory", "loss", "f_scale")
_LEADING_FIELDS = ("message", "success", "status", "x", "stderr", "cost", "fun", "residuals", "covariance")
_ESTIMATED_FIELDS = (
    "stderr", "covariance", "dof", "rank", "reduced_chi_square", "jac", "grad", "active_mask", "weights",
)  # fmt: skip


@labelling("x0", "warm_start")
def least_squares(
    fun: Function,
    x0: Any = None,
    jac: Any = None,
    bounds: Any = None,
    method: str | None = None,
    ftol: float | None = None,
    xtol: float | None = None,
    gtol: float | None = None,
    x_scale: Any = None,
    loss: str | Function | None = None,
    f_scale: float | None = None,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Function | None = None,
    workers: Any = None,
    *,
    sigma: Any = None,
    absolute_sigma: bool = False,
    constraints: Any = (),
    row_scale: Any = None,
    objective_scale: float | None = None,
    vectorized: bool = False,
    covariance: bool = True,
    warm_start: Result | None = None,
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> Result:
    """Minimises ‖fun(x) / sigma‖² / 2, subject to `bounds` and `constraints`, and estimates the errors of x.

    It takes the arguments of SciPy's `least_squares`, in their order. Its `status` is MALM's, where 0 is success;
    `pymalm.optimize.least_squares` gives SciPy's.

    Args:
        fun: The m residuals, as fun(x, *args, **kwargs).
        x0: The start. It is never changed.
        jac: Their m×n Jacobian, dense or sparse; None for differences; or "jax".
        bounds: SciPy's `Bounds`, or (lb, ub), each a number or n of them. This is not `minimize`'s list of pairs.
        method: As in `minimize`. SciPy's "trf", "dogbox" and "lm" all mean the default.
        ftol: The smallest of this, `xtol` and `gtol` is the default `tol`.
        x_scale: The size of a typical change of each unknown, as in SciPy. "jac", None and 0 leave it to the solver.
        loss: "linear", the default; "huber", "soft_l1", "cauchy" or "arctan"; or a function of z that returns ρ(z),
            ρ′(z) and ρ″(z). A residual r, divided by `sigma`, then costs f_scale²·ρ((r / f_scale)²) / 2.
        f_scale: The size from which a residual counts as an outlier. The default is 1.
        diff_step: The relative steps of differences, for a function that is rough on a smaller scale.
        tr_solver: Is ignored, and so is `tr_options`.
        jac_sparsity: Marks the Jacobian's possible nonzeros.
        max_nfev: One more than the default `maxiter`. As in SciPy, it does not limit the calls for differences.
        verbose: 1 prints the ending, and 2 each step too.
        workers: As in `minimize`.
        sigma: The residuals' standard deviations, one for all or one each, or their m×m covariance matrix.
        absolute_sigma: True takes `sigma` as it is. False takes it up to a factor, which the residuals' scatter gives.
        constraints: Hard rows, as in `minimize`.
        args: Further arguments for `fun` and `jac`.
        kwargs: Keywords for `fun` and `jac`.
        row_scale: As `x_scale`, for the rows: the residuals divided by `sigma`, then those of `constraints`.
        objective_scale: The same for `cost`.
        vectorized: As in `minimize`.
        covariance: False skips the covariance.
        callback: As in `minimize`. An `intermediate_result` also has `cost`, `residuals` and `nfev`.
        warm_start: An earlier fit. Its x is the default `x0`.
        options: Options by name, such as `tol` and `maxiter`, which may also be given as keywords.

    Returns:
        A `Result` as from `minimize`, with these fields changed or added.

        - `cost` is ‖fun‖² / 2, where `fun` holds the residuals divided by `sigma`; `residuals` holds them undivided.
        - `jac` is the Jacobian of `fun`, sparse if `jac` or `jac_sparsity` is, and `grad` is the gradient of `cost`.
        - With a loss, `cost` is the loss's, and `weights` holds its ρ′ for each residual: near 0 for an outlier. As in
          SciPy, the rows of `jac` are then scaled so that JᵀJ is the Gauss–Newton Hessian of `cost`.
        - `active_mask` is −1 for an unknown on its lower bound, 1 on its upper bound, and otherwise 0.
        - `covariance` and `stderr` are of first order, within the active bounds and constraints. An unknown on a bound
          has an error of 0. One that the data do not determine has an infinite error, with a `RuntimeWarning`.
        - `rank` counts the free directions that the data determine, `dof` is m − rank, and `reduced_chi_square` is
          2·cost / dof.
        - `constr` and `multipliers` hold the residuals' rows, then those of `constraints`.

        `covariance`, `stderr`, `rank`, `dof` and `reduced_chi_square` are None unless the fit converged or stalled,
        n ≤ 1000, m·n² ≤ 2e10 and memory suffices; `message` says why. When `max_time` runs out or `fun` has no value,
        so are `jac`, `grad`, `weights` and `active_mask`.

    >>> import numpy as np
    >>> t, y = np.arange(5.0), np.array([2.1, 1.2, 0.75, 0.42, 0.3])
    >>> fit = least_squares(lambda p: p[0] * np.exp(-p[1] * t) - y, [1.0, 1.0], bounds=(0, np.inf))
    >>> fit.x.round(3), fit.stderr.round(3), fit.dof
    (array([2.085, 0.522]), array([0.034, 0.017]), 3)
    """
    began = time.monotonic()
    start = read_start(x0, warm_start, None)
    pairs = np.column_stack(read_fit_bounds(bounds, len(start)))
    if verbose not in (0, 1, 2):
        raise ValueError(f"verbose is {verbose!r}; expected 0, 1 or 2")
    named = {"method": fit_method(method, tr_solver), "loss": loss, "f_scale": f_scale, "jac_sparsity": jac_sparsity}
    implied = {"tol": smallest_tolerance(ftol=ftol, xtol=xtol, gtol=gtol), "maxiter": steps_within(max_nfev)}
    settings = merge_options(implied, {"disp": verbose == 2 or None}) | merge_options(options, named | more_options)
    if isinstance(x_scale, str):
        if x_scale != "jac":
            raise ValueError(f"x_scale is {x_scale!r}; expected 'jac' or numbers")
        x_scale = None
    args = read_args(args, with_keywords(fun, kwargs), (np.ndarray,))
    if mixes_rows(sigma):
        settings.pop("jac_sparsity", None)
    sparsity = settings.get("jac_sparsity")
    residuals = Residuals(
        read_function(with_keywords(fun, kwargs), "fun", args),
        None if is_jax(jac) else read_derivative(with_keywords(jac, kwargs), "jac", args),
        sigma,
        sparsity,
    )

    # The blocks serve the covariance too: they keep their counts, and the derivatives that JAX compiled.
    # `cons` is an iterator, because minimize would take a list of blocks for a start.
    weighted, hard = [residuals.block], read_constraints(constraints, len(start))
    with open_evaluator(workers, vectorized) as evaluator:
        result = minimize(
            None, iter(weighted), start, omega=1.0, jac="jax" if is_jax(jac) else None, bounds=pairs, constraints=hard,
            x_scale=x_scale, row_scale=row_scale, objective_scale=objective_scale,
            diff_step=diff_step, workers=evaluator,
            callback=with_states(callback, lambda step: _with_cost(step, residuals)),
            warm_start=warm_start, options=settings,
        )  # fmt: skip
        result.pop("labels", None)  # a warm start's: they are added once the message is complete

        result.update(dict.fromkeys(_ESTIMATED_FIELDS), cost=result.penalty, fun=result.constr[: residuals.m].copy())
        if not hard:
            result.message = result.message.replace("the constraint function", "the residual")
        result.residuals = residuals.undo(result.constr)
        if result.status not in (Status.TIME_LIMIT, Status.EVALUATION_ERROR):
            assembly = Assembly(
                Objective(None, None, None, ()), _first_order(weighted), _first_order(hard), result.x,
                omega=1.0, bounds=pairs, jac_sparsity=sparsity, hess_sparsity=None,
                scales=(x_scale, row_scale, objective_scale), steps=(None, diff_step), evaluator=evaluator,
                loss=settings.pop("loss") if callable(settings.get("loss")) else None,
            )  # fmt: skip
            handle = _handle_with_limits(settings, time.monotonic() - began)
            doubt = _add_errors(result, handle, assembly, residuals, covariance, bool(absolute_sigma))
            if doubt:
                warn(name_unknowns(doubt, labels_of(x0) or labels_of(warm_start) or ()), doubtful_fit())
    result.nfev, result.njev = residuals.block.nfev, residuals.block.njev
    if verbose == 1:
        print(f"{result.status.name}: {result.message}")
    if verbose:
        print(f"cost = {result.cost:.6e} after {result.nit} steps, {result.nfev} calls of fun and {result.njev} of jac")
    return Result({name: result[name] for name in _LEADING_FIELDS} | result)


def _first_order(blocks: list[Block]) -> list[Block]:
    for block in blocks:
        block.hess = None
    return blocks


def _handle_with_limits(settings: dict[str, Any], seconds_spent: float) -> Handle:
    handle = Handle()
    limits: dict[str, Any] = {name: settings[name] for name in _COVARIANCE_OPTIONS if name in settings}
    if "max_time" in limits:
        limits["max_time"] = max(0.0, float(limits["max_time"]) - seconds_spent)
    apply_options(handle, limits)
    return handle


def read_fit_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    """Reads SciPy's `Bounds`, or (lb, ub)."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return read_limits(bounds.lb, bounds.ub, n, "bounds")
    try:
        lower, upper = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise ValueError("bounds must be a Bounds object or (lb, ub), and not a pair for each unknown") from None
    return read_limits(lower, upper, n, "bounds")


def _with_cost(step: Result, residuals: Residuals) -> Result:
    return Result(step, cost=step.penalty, residuals=residuals.undo(step.constr), nfev=residuals.block.nfev)


def _add_errors(
    result: Result, handle: Handle, assembly: Assembly, residuals: Residuals, wanted: bool, absolute_sigma: bool
) -> str | None:
    """Returns what to warn of."""
    fault = _covariance.size_fault(len(result.x), len(result.constr))
    if result.status not in _AT_A_SOLUTION:
        fault = "x is not a solution"
    try:
        try:
            model, found = _estimate(handle, assembly, result, wanted and not fault, absolute_sigma)
        except _covariance.NoRoomError as error:
            fault = str(error)
            model, found = _estimate(handle, assembly, result, False, absolute_sigma)
    except _covariance.UnavailableError as error:
        result.message += f" There is no Jacobian or covariance: {error}."
        return None
    result.jac, result.weights = _jacobian_of(model, found.jacobian, residuals), found.loss_slopes[: residuals.m]
    result.grad = result.jac.T @ (result.weights * result["fun"])
    if (found.loss_curvatures != 1).any():
        result.jac = _jacobian_of(model, found.jacobian, residuals, np.sqrt(found.loss_curvatures))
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
            return found.message
    return None


def _estimate(
    handle: Handle, assembly: Assembly, at: Result, wanted: bool, absolute_sigma: bool
) -> tuple[Model, _covariance.Estimate]:
    while True:
        model = assembly.model()
        with suppress(PatternGrewError):
            return model, _covariance.estimate(handle, model, at, wanted=wanted, absolute_sigma=absolute_sigma)


def jacobian_at(fun: Function, jac: Function | None, x: Array, bounds: Any, sparsity: Any = None) -> Any:
    """Returns the Jacobian of `fun`, from the core's differences if there is no `jac`. Raises `UnavailableError`."""
    residuals = Residuals(fun, jac, None, sparsity)
    assembly = Assembly(
        Objective(None, None, None, ()), [residuals.block], [], x,
        omega=1.0, bounds=bounds, jac_sparsity=sparsity, hess_sparsity=None, scales=(None, None, None),
    )  # fmt: skip
    at = Result(x=x, multipliers=np.zeros(residuals.m), bound_multipliers=np.zeros(len(x)))
    model, found = _estimate(Handle(), assembly, at, False, False)
    return _jacobian_of(model, found.jacobian, residuals)


def _jacobian_of(model: Model, values: Array, residuals: Residuals, factors: Array | None = None) -> Any:
    """Returns the residuals' rows of the model's Jacobian, each times its factor."""
    shape, pattern = (residuals.m, model.n), model.jacobian_pattern
    if pattern.rows is None or pattern.columns is None:
        matrix = values.reshape(model.m, model.n)
        return (matrix if factors is None else factors[:, None] * matrix)[: residuals.m]
    rows, columns = np.frombuffer(pattern.rows, INDEX), np.frombuffer(pattern.columns, INDEX)
    own, values = rows < residuals.m, values if factors is None else factors[rows] * values
    if residuals.sparse_type is not None:
        return residuals.sparse_type((values[own], (rows[own], columns[own])), shape=shape)
    dense = np.zeros(shape)
    dense[rows[own], columns[own]] = values[own]
    return dense
