"""`scipy_method`: MALM as a `method` of `scipy.optimize.minimize`, in the place of SLSQP or trust-constr."""

from __future__ import annotations

import functools
import time
from typing import Any

import numpy as np

from ._arrays import Array, as_scalar
from ._minimize import minimize
from ._modelling._functions import Function, is_jax, read_function
from ._modelling._rows import read_constraints
from ._options import describe_options
from ._report._status import Status
from ._result import Result
from ._runtime._warn import warn
from ._scipy_result import as_scipy_result, as_scipy_state

# These tune parts of SLSQP and trust-constr that MALM does not have, or that it tunes for itself.
_STEP_OPTIONS = ("eps", "finite_diff_rel_step")
_IGNORED_OPTIONS = (
    *_STEP_OPTIONS,
    "xtol",
    "barrier_tol",
    "sparse_jacobian",
    "factorization_method",
    "initial_tr_radius",
    "initial_constr_penalty",
    "initial_barrier_parameter",
    "initial_barrier_tolerance",
    "workers",
)

# Scripts write 0 or 1e-30 for "as well as you can", and 1 for "roughly".
_TIGHTEST_TOL, _LOOSEST_TOL = 1e-14, 0.1


def scipy_method(
    fun: Function,
    x0: Any,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Function | None = None,
    **options: Any,
) -> Any:
    """Solves for `scipy.optimize.minimize(..., method=scipy_method)`, and returns an `OptimizeResult`.

    It takes the options of SLSQP, of trust-constr and of `minimize`, and also `warm_start`, `x_scale`, `row_scale` and
    `objective_scale`. The smaller of `ftol` and `gtol` is the tolerance.
    `hess="jax"` takes every derivative from JAX, because SciPy drops `jac="jax"` on the way.
    `options={"method": "paper"}` chooses among MALM's own methods.

    The result has the fields of both methods. Where they disagree, on `jac` and `status`, it follows SLSQP. Its
    attribute `malm` is the `Result` that `minimize` would return.

    >>> from scipy.optimize import minimize
    >>> line = {"type": "eq", "fun": lambda x: x[0] + x[1] - 2}
    >>> minimize(lambda x: x @ x, [3, 0], method=scipy_method, constraints=line).x.round(5)
    array([1., 1.])
    """
    began = time.perf_counter()
    if is_jax(hess):
        jac = hess
    elif hessp is not None and not callable(hess):
        hess = functools.partial(_operator, read_function(hessp, "hessp"))
    unused_steps = [name for name in _STEP_OPTIONS if options.get(name) is not None]
    verbosity, tol, warm_start = _pop_verbosity(options), _pop_tolerance(options), options.pop("warm_start", None)
    if isinstance(options.get("maxiter"), (float, np.floating)):
        options["maxiter"] = np.floor(options["maxiter"])
    scales = {name: options.pop(name, None) for name in ("x_scale", "row_scale", "objective_scale")}
    blocks = read_constraints(constraints, np.size(x0))
    result = minimize(
        fun,
        x0=x0,
        args=args,
        jac=jac,
        hess=hess,
        bounds=bounds,
        constraints=blocks,
        tol=tol,
        callback=None if callback is None else _with_scipy_states(callback),
        warm_start=getattr(warm_start, "malm", warm_start),
        options=_known_options(options),
        disp=verbosity >= 2,
        **scales,
    )
    if unused_steps and result.status is Status.STALLED:
        result.message += f" The option {unused_steps[0]} was not used: MALM chooses the steps of its differences."
    if verbosity == 1:
        print(f"{result.status.name}: {result.message}")
    if verbosity >= 1:
        print(f"fun = {result.fun!r} after {result.nit} steps, {result.nfev} calls of fun and {result.njev} of jac")
    return as_scipy_result(result, blocks, bounds is not None, time.perf_counter() - began)


# shgo looks up `method.lower()` in a table of what each method accepts, in which "_custom" accepts everything.
vars(scipy_method)["lower"] = lambda: "_custom"


def _operator(hessp: Function, x: Array, *args: Any) -> Any:
    from scipy.sparse.linalg import LinearOperator

    return LinearOperator((len(x), len(x)), lambda p: np.asarray(hessp(x.copy(), p, *args)), dtype=float)


def _pop_verbosity(options: dict[str, Any]) -> int:
    """Returns 0 for silence, 1 for the ending, and more for every step."""
    disp, iprint, verbose = (options.pop(name, None) for name in ("disp", "iprint", "verbose"))
    return int(max(verbose or 0, (1 if iprint is None else iprint) if disp else 0))


def _pop_tolerance(options: dict[str, Any]) -> float | None:
    """As in SciPy, `tol` counts only where the method's own tolerances are not given."""
    values = {name: options.pop(name, None) for name in ("ftol", "gtol", "tol")}
    given = {name: as_scalar(value, name) for name, value in values.items() if value is not None}
    for name, value in given.items():
        if not value >= 0:
            raise ValueError(f"{name} is {value}; expected a number >= 0")
    if len(given) > 1:
        given.pop("tol", None)
    return min(max(min(given.values()), _TIGHTEST_TOL), _LOOSEST_TOL) if given else None


def _known_options(options: dict[str, Any]) -> dict[str, Any]:
    """SciPy may pass a method new keywords in any release, so unknown ones only warn."""
    from scipy.optimize import OptimizeWarning

    known = describe_options()
    unknown = [name for name in options if name not in known and name not in _IGNORED_OPTIONS]
    if unknown:
        warn(f"scipy_method ignores the unknown options {', '.join(unknown)}", OptimizeWarning)
    return {name: value for name, value in options.items() if name in known}


def _with_scipy_states(callback: Function) -> Function:
    """The wrapper keeps the callback's signature, from which `minimize` tells what it wants."""

    def convert(value: Any) -> Any:
        return as_scipy_state(value) if isinstance(value, Result) else value

    @functools.wraps(read_function(callback, "callback"), updated=())
    def relay(*values: Any, **named: Any) -> Any:
        return callback(*map(convert, values), **{name: convert(value) for name, value in named.items()})

    return relay
