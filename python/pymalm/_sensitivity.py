"""`sensitivity`: the derivatives of a solution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array, as_real, as_vector
from ._modelling._functions import Function
from ._modelling._parametric import KEYWORDS, Instance, Parametric
from ._options import merge_options
from ._record import Record
from ._report import _html
from ._result import Result
from ._runtime import _abi
from ._runtime._memory import check_dense
from ._runtime._warn import warn
from ._solving._analysis import differentiate

# With one ω for each row, the derivatives in ω are left out beyond this many numbers.
_MOST_IN_OMEGA = 1_000_000

_FIELDS = {"x": "x", "multipliers": "multipliers", "bound_multipliers": "bound_multipliers", "fun": "objective"}
_FIELDS |= {name: name for name in ("penalty", "below", "above")}


class Sensitivity(Record):
    """The derivatives of a result's fields in k parameters, which are along the last axis."""

    __module__ = "pymalm"
    __slots__ = ()

    message: str
    """Says what, if anything, casts doubt on the derivatives."""
    near_change: bool
    """True if a limit is about to become active or inactive."""
    x: Array
    multipliers: Array
    bound_multipliers: Array
    fun: Array
    penalty: Array
    below: Array
    """How far each parameter can fall, to first order, before the active limits change. It is ≤ 0."""
    above: Array
    """How far it can rise."""
    active_bounds: NDArray[np.int8]
    """−1 at a lower limit, 1 at an upper one, and otherwise 0."""
    active_rows: NDArray[np.int8]
    omega: Sensitivity | None
    """The same derivatives in `omega`. For one number they have no last axis."""

    def __repr__(self) -> str:
        return repr(Result({**self, "omega": ", ".join(self["omega"])} if self.get("omega") else self))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        return _html.sensitivity_table(self)


def sensitivity(fun: Function | None, cons: Any, result: Mapping[str, Any], p: Any, **settings: Any) -> Sensitivity:
    """Returns the derivatives of a solution in the parameters p and in `omega`.

    It warns if the active set is about to change, or if the derivatives do not exist; they are then NaN.

    Args:
        fun: f(x, p, *args), or None.
        cons: c(x, p, *args), in any form that `minimize` takes. A SciPy constraint gets p if its function needs one
            more argument, or if p itself is in its `args`.
        result: A successful solve of this problem, as by `minimize(fun, cons, x0, args=(p,), **settings)`.
        p: A number or an array. Its k elements count by rows.
        settings: Those of the solve. `args` may leave p out. With `jac="jax"` the derivatives are exact.

    >>> from pymalm import minimize
    >>> fun, cons = (lambda x, p: x @ x), (lambda x, p: x[0] + 2 * x[1] - p)
    >>> result = minimize(fun, cons, [0.0, 0.0], args=(5.0,))
    >>> sensitivity(fun, cons, result, 5.0).x.round(6).tolist()
    [[0.2], [0.4]]
    """
    solved, values = _read_solution(result), as_real(p, "p")
    if not np.isfinite(values).all():
        raise ValueError("p holds NaN or infinity; expected finite numbers")
    problem, options = read_settings(settings)
    for name in ("callback", "warm_start", "disp"):
        options.pop(name, None)
    instance = Instance(
        Parametric(fun, cons, problem, lambda flat: flat.reshape(values.shape).copy()[()], p),
        values.ravel(),
        solved["x"],
    )
    if instance.m != len(solved["multipliers"]):
        raise ValueError(
            f"the result has {len(solved['multipliers'])} rows, but cons and constraints have {instance.m}"
        )

    k, rows, common = values.size, instance.weighted_rows, np.size(problem.get("omega", 0.0)) == 1
    in_omega = np.zeros((0, instance.m))
    if rows and common:
        in_omega = np.array([np.arange(instance.m) < rows], np.float64)
    elif rows * (len(solved["x"]) + instance.m) <= _MOST_IN_OMEGA:
        in_omega = np.eye(rows, instance.m)
    found = in_parameters(instance, solved, options, in_omega)
    if found["doubts"] & _abi.CONTRADICTORY_LIMITS and np.isfinite(found["objective"][:k]).all():
        found = in_parameters(instance, solved, options, in_omega := in_omega[:0])  # redundant hard rows, softened
    if found["doubts"] & ~_abi.DEPENDENT_LIMITS:
        warn(found["message"])

    def columns(which: Any) -> Sensitivity:
        return Sensitivity({name: found[field][which].T for name, field in _FIELDS.items()})

    return Sensitivity(
        message=found["message"],
        near_change=bool(found["doubts"] & _abi.NEAR_CHANGE),
        **columns(slice(k)),
        active_bounds=found["active_bounds"],
        active_rows=found["active_rows"],
        omega=columns(k if common else slice(k, None)) if len(in_omega) else None,
    )


def read_settings(settings: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Parts the keywords of `minimize` into those that describe the problem, and the rest."""
    rest = dict(settings)
    problem = {name: rest.pop(name) for name in KEYWORDS if name in rest and not name.endswith("_sparsity")}
    others = {name: rest.pop(name) for name in ("callback", "warm_start") if name in rest}
    options = merge_options(rest.pop("options", None), rest)
    problem.update({name: options.pop(name) for name in KEYWORDS if name in options})
    return problem, options | others


def in_parameters(
    instance: Instance, solved: Mapping[str, Any], options: Mapping[str, Any], in_omega: Array
) -> dict[str, Any]:
    """Differentiates in each parameter, and then along each given change of ω."""
    k, x, y = len(instance.parameters), solved["x"], solved["multipliers"]
    count = k + len(in_omega)
    check_dense(count * (4 * len(x) + 4 * len(y) + k), f"set of {count} derivatives", "fewer parameters")
    exact = instance.rates(x, y, np.eye(k))
    rates: dict[str, Array] = {}
    if exact is not None:
        padded = (np.concatenate([part, np.zeros((len(in_omega), *part.shape[1:]))]) for part in exact)
        rates = dict(zip(("objective_rates", "gradient_rates", "constraint_rates"), padded, strict=True))
    rates["omega_rates"] = np.vstack([np.zeros((k, len(y))), in_omega])
    return differentiate(instance.assembly, solved, options, count, parameters=instance.parameters, **rates)


def _read_solution(result: Any) -> dict[str, Array]:
    result = getattr(result, "malm", result)  # a result of scipy_method
    names = ("x", "multipliers", "bound_multipliers")
    if not isinstance(result, Mapping) or any(result.get(name) is None for name in names):
        raise TypeError(
            f"result must be what a solve returned, with its multipliers, and not a {type(result).__name__}"
        )
    if not result.get("success", True):
        raise ValueError(f"only a solution has derivatives, but the solve ended so: {result.get('message')}")
    n = np.size(result["x"])
    return {name: as_vector(result[name], f"result.{name}", None if name == "multipliers" else n) for name in names}
