"""`scipy_method`: MALM as a `method` of `scipy.optimize.minimize`, in the place of SLSQP or trust-constr."""

from __future__ import annotations

import functools
import time
from typing import Any

import numpy as np

from ._arrays import Array
from ._minimize import minimize
from ._modelling._functions import Function, is_jax, parameters_of, read_function
from ._modelling._limits import read_bounds, read_gappy_bounds
from ._modelling._rows import read_constraints
from ._options import describe_options
from ._result import Result
from ._runtime._warn import warn
from ._scipy_options import smallest_tolerance
from ._scipy_result import as_scipy_result, as_scipy_state
from ._solving._observers import with_states

# These tune parts of SLSQP and trust-constr that MALM does not have, or that it tunes for itself.
_IGNORED_OPTIONS = (
    "xtol",
    "barrier_tol",
    "sparse_jacobian",
    "factorization_method",
    "initial_tr_radius",
    "initial_constr_penalty",
    "initial_barrier_parameter",
    "initial_barrier_tolerance",
)

_KEYWORDS = ("x_scale", "row_scale", "objective_scale", "eps", "diff_step", "workers", "vectorized")
_SLSQP_OPTIONS = ("ftol", "iprint", "eps")
_TRUST_CONSTR_OPTIONS = ("gtol", "xtol", "barrier_tol", "verbose", "initial_tr_radius", "sparse_jacobian")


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
    hess, bounds = read_scipy_hessian(hess, hessp), read_scipy_bounds(bounds, np.size(x0))
    callback = _offer_state(callback, options)
    verbosity, tol, warm_start = _pop_verbosity(options), _pop_tolerance(options), options.pop("warm_start", None)
    if isinstance(options.get("maxiter"), (float, np.floating)):
        options["maxiter"] = np.floor(options["maxiter"])
    keywords = {name: options.pop(name, None) for name in _KEYWORDS}
    if (relative_step := options.pop("finite_diff_rel_step", None)) is not None:
        keywords["diff_step"] = relative_step
    blocks = read_constraints(constraints, np.size(x0))
    counts = dict.fromkeys(("nfev", "njev", "nhev"), 0)
    if callback is not None:
        fun, jac, hess = (_counted(f, counts, name) for f, name in zip((fun, jac, hess), counts, strict=True))
    result = minimize(
        fun,
        x0=x0,
        args=args,
        jac=jac,
        hess=hess,
        bounds=bounds,
        constraints=blocks,
        tol=tol,
        callback=with_states(callback, lambda step: as_scipy_state(Result(step, **counts), blocks, bounds is not None)),
        warm_start=getattr(warm_start, "malm", warm_start),
        options=_known_options(options),
        disp=verbosity >= 2,
        **keywords,
    )
    if verbosity == 1:
        print(f"{result.status.name}: {result.message}")
    if verbosity >= 1:
        print(f"fun = {result.fun!r} after {result.nit} steps, {result.nfev} calls of fun and {result.njev} of jac")
    return as_scipy_result(result, blocks, bounds is not None, time.perf_counter() - began)


# shgo looks up `method.lower()` in a table of what each method accepts, in which "_custom" accepts everything.
vars(scipy_method)["lower"] = lambda: "_custom"


def read_scipy_bounds(bounds: Any, n: int) -> Array | None:
    """Returns a (low, high) pair for each unknown. SciPy's methods take NaN for no limit even in a `Bounds`."""
    if bounds is None:
        return None
    is_object = hasattr(bounds, "lb") and hasattr(bounds, "ub")
    return np.column_stack(read_gappy_bounds(bounds.lb, bounds.ub, n) if is_object else read_bounds(bounds, n))


def read_scipy_hessian(hess: Any, hessp: Function | None) -> Any:
    """Returns `hess`, or else what `hessp` makes of it."""
    if hessp is None or callable(hess) or is_jax(hess):
        return hess
    return functools.partial(_operator, read_function(hessp, "hessp"))


def _counted(function: Any, counts: dict[str, int], name: str) -> Any:
    """A callback's state holds the calls so far, which the core tells only at the end."""

    def counting(*arguments: Any) -> Any:
        counts[name] += 1
        return function(*arguments)

    return counting if callable(function) else function


def _operator(hessp: Function, x: Array, *args: Any) -> Any:
    from scipy.sparse.linalg import LinearOperator

    return LinearOperator((len(x), len(x)), lambda p: np.asarray(hessp(x.copy(), p, *args)), dtype=float)


def _pop_verbosity(options: dict[str, Any]) -> int:
    """Returns 0 for silence, 1 for the ending, and more for every step."""
    disp, iprint, verbose = (options.pop(name, None) for name in ("disp", "iprint", "verbose"))
    return int(max(verbose or 0, (1 if iprint is None else iprint) if disp else 0))


def _pop_tolerance(options: dict[str, Any]) -> float | None:
    """As in SciPy, `tol` counts only where the method's own tolerances are not given."""
    ftol, gtol, tol = (options.pop(name, None) for name in ("ftol", "gtol", "tol"))
    fallback = smallest_tolerance(tol=tol)
    return smallest_tolerance(ftol=ftol, gtol=gtol) or fallback


def _known_options(options: dict[str, Any]) -> dict[str, Any]:
    """SciPy may pass a method new keywords in any release, so unknown ones only warn."""
    from scipy.optimize import OptimizeWarning

    known = describe_options()
    unknown = [name for name in options if name not in known and name not in _IGNORED_OPTIONS]
    if unknown:
        warn(f"scipy_method ignores the unknown options {', '.join(unknown)}", OptimizeWarning)
    return {name: value for name, value in options.items() if name in known}


def _offer_state(callback: Any, options: dict[str, Any]) -> Any:
    """SLSQP calls callback(x) and trust-constr callback(x, state), so one that takes both forms needs a guess.

    The options tell which method the script was written for. Failing that, `*args` and a second parameter that defaults
    to None get the state, but not one that binds data, as in `lambda x, seen=seen`.
    """
    parameters = parameters_of(callback)
    second = next((p for p in parameters[1:2] if p.kind <= p.POSITIONAL_OR_KEYWORD), None)
    if second is None and not any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return callback
    if not any(name in options for name in _TRUST_CONSTR_OPTIONS) and (
        any(name in options for name in _SLSQP_OPTIONS) or (second is not None and second.default is not None)
    ):
        return callback
    takes_state = True

    def relay(x: Array, state: Result) -> Any:
        nonlocal takes_state
        if takes_state:
            try:
                answer = callback(x.copy(), state)
                return isinstance(answer, (int, np.bool_)) and answer
            except TypeError as error:  # `*args` may pass them on to a function of x alone
                if state.nit > 1 or second is not None or "argument" not in str(error):
                    raise
        takes_state = False
        callback(x)
        return False

    return relay
