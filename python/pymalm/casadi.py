"""CasADi's `nlpsol` on MALM, with CasADi's own derivatives.

>>> import casadi
>>> x, p = casadi.SX.sym("x", 2), casadi.SX.sym("p")
>>> solver = nlpsol({"x": x, "p": p, "f": -x[0] - x[1], "g": casadi.sumsqr(x) - p})
>>> solution = solver(x0=[2, 1], p=2, lbg=0, ubg=0)
>>> solution["x"], solution["lam_g"], solver.stats()["success"]
(DM([1, 1]), DM(0.5), True)
"""

from __future__ import annotations

import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._arrays import FLOAT, Array, as_real
from ._casadi_functions import NAMES, Derivatives, Workspace, read_problem
from ._casadi_native import casadi, packed
from ._casadi_options import Settings
from ._model import Model
from ._modelling._limits import check_limits, read_omega, read_scales
from ._options import apply_options
from ._report._status import Status
from ._result import Result
from ._runtime._library import Handle, take_handle
from ._solving import _core, _observers

__all__ = ["Solver", "nlpsol"]

# CasADi's scripts compare `return_status` with IPOPT's words. The second of each pair is `unified_return_status`.
_ENDINGS = {
    Status.CONVERGED: ("Solve_Succeeded", "SOLVER_RET_SUCCESS"),
    Status.INFEASIBLE: ("Infeasible_Problem_Detected", "SOLVER_RET_INFEASIBLE"),
    Status.UNBOUNDED: ("Diverging_Iterates", "SOLVER_RET_UNKNOWN"),
    Status.ITERATION_LIMIT: ("Maximum_Iterations_Exceeded", "SOLVER_RET_LIMITED"),
    Status.TIME_LIMIT: ("Maximum_WallTime_Exceeded", "SOLVER_RET_LIMITED"),
    Status.STALLED: ("Search_Direction_Becomes_Too_Small", "SOLVER_RET_UNKNOWN"),
    Status.EVALUATION_ERROR: ("Invalid_Number_Detected", "SOLVER_RET_NAN"),
    Status.STOPPED: ("User_Requested_Stop", "SOLVER_RET_UNKNOWN"),
}

_DM = casadi.DM


def nlpsol(*arguments: Any, options: Mapping[str, Any] | None = None) -> Solver:
    """Takes (problem, options), or CasADi's own (name, plugin, problem, options), whose first two are ignored.

    `problem` is a dict of `x`, and any of `p`, `f` and `g`. `options` holds MALM's options, `omega`, the scales and
    `warm_start`; IPOPT's under "ipopt"; and CasADi's `expand`, `jit`, `calc_lam_p` and `error_on_fail`.
    """
    if len(arguments) >= 3 and isinstance(arguments[0], str):
        arguments = arguments[2:]
    if options is not None:
        arguments = (*arguments, options)
    if len(arguments) not in (1, 2):
        raise TypeError("nlpsol takes (problem, options) or (name, plugin, problem, options); options may be left out")
    return Solver(*arguments)


class Solver:
    """What `nlpsol` returns. It takes numbers only, and cannot stand in a symbolic expression."""

    def __init__(self, problem: Any, options: Mapping[str, Any] | None = None) -> None:
        self._settings = settings = Settings(options)
        self._nlp = read_problem(problem)
        nlp = self._nlp.expand() if settings.casadi["expand"] else self._nlp
        self._derivatives = made = Derivatives(nlp, settings.sign, settings.left_out, settings.functions)
        n, m, given = made.n, made.m, settings.model
        self._omega = read_omega(given["omega"], m)
        self._scales = read_scales(given["x_scale"], given["row_scale"], given["objective_scale"], n, m)
        self._defaults = [np.full(size, value).tobytes() for size in (n, m) for value in (-np.inf, np.inf)]
        self._p_shape = nlp.size_in(1)
        self._last: Result | None = None
        # Each running solve holds one of each, so that threads share neither. The handle keeps the analysis.
        self._workspaces, self._handles = [Workspace(made)], [Handle()]
        apply_options(self._handles[0], settings.core)

    def __call__(
        self,
        *,
        x0: Any = None,
        p: Any = None,
        lbx: Any = None,
        ubx: Any = None,
        lbg: Any = None,
        ubg: Any = None,
        lam_x0: Any = None,
        lam_g0: Any = None,
    ) -> dict[str, Any]:
        """Returns the DMs `x`, `f`, `g`, `lam_x`, `lam_g` and `lam_p`, in CasADi's signs.

        As in CasADi, a missing limit is no limit, any other missing input is 0, and one number serves for all.
        """
        made, defaults, last = self._derivatives, self._defaults, self._last
        n, m = made.n, made.m
        limits = (
            defaults[0] if lbx is None else _pack(lbx, "lbx", n) or defaults[0],
            defaults[1] if ubx is None else _pack(ubx, "ubx", n) or defaults[1],
            defaults[2] if lbg is None else _pack(lbg, "lbg", m) or defaults[2],
            defaults[3] if ubg is None else _pack(ubg, "ubg", m) or defaults[3],
        )
        if last is not None and not last["success"]:
            last = None
        if x0 is None and last is not None and self._settings.warm_start:
            x0 = last["x"]
        start = _pack(x0, "x0", n) or bytes(8 * n)
        warm_start = self._warm_start(last, start, _pack(lam_x0, "lam_x0", n), _pack(lam_g0, "lam_g0", m))
        parameters = _pack(p, "p", made.parameters)

        try:
            workspace = self._workspaces.pop()
        except IndexError:
            workspace = Workspace(made)
        try:
            workspace.p[:] = np.frombuffer(parameters) if parameters else 0.0
            self._last = result = self._solve(workspace, limits, np.frombuffer(start), warm_start)
            if self._settings.casadi["error_on_fail"] and not result["success"]:
                raise RuntimeError(f"nlpsol failed with {result.status.name}: {result.message}")
            return self._outputs(workspace, result)
        finally:
            self._workspaces.append(workspace)

    def stats(self) -> dict[str, Any]:
        """Describes the last solve with the keys of CasADi's IPOPT. `malm` is MALM's own `Result`."""
        result = self._last
        if result is None:
            raise RuntimeError("there are no statistics before the first solve")
        status, unified = _ENDINGS[result["status"]]
        return {
            "success": result["success"],
            "return_status": status,
            "unified_return_status": unified,
            "iter_count": result["nit"],
            "n_call_nlp_f": result["nfev"],
            "n_call_nlp_grad_f": result["njev"],
            "n_call_nlp_hess_l": result["nhev"],
            "message": result["message"],
            "malm": result,
        }

    def _warm_start(self, last: Result | None, start: bytes, lam_x: bytes, lam_g: bytes) -> Mapping[str, Any] | None:
        """The caller's multipliers come first. Zeros are CasADi's default, and so count as none."""
        remember = self._settings.warm_start
        if remember is False:
            last = None
        if lam_x != bytes(len(lam_x)) or lam_g != bytes(len(lam_g)):
            factor = -self._settings.sign
            return {
                "multipliers": factor * np.frombuffer(lam_g) if lam_g else None,
                "bound_multipliers": factor * np.frombuffer(lam_x) if lam_x else None,
                "omega_tilde": 0.0 if last is None else last["omega_tilde"],
                "barrier": 0.0 if last is None else last["barrier"],
            }
        return last if last is not None and (remember or start == last["x"].tobytes()) else None

    def _solve(self, workspace: Workspace, limits: tuple[bytes, ...], start: Array, warm_start: Any) -> Result:
        made, settings = self._derivatives, self._settings
        model = Model(
            made.n, made.m, workspace.functions, NAMES, self._omega, limits[0], limits[1], limits[2], limits[3],
            made.jacobian_pattern, made.hessian_pattern, made.row_gaps, 0, self._scales,
        )  # fmt: skip
        handle = take_handle(self._handles)
        try:
            if settings.core and not handle.has_options:
                apply_options(handle, settings.core)
            result = _core.solve(handle, model, start, warm_start, settings.observer, routines=workspace.routines)
        except ValueError:
            # The core has refused the limits too, but not by the caller's names.
            check_limits(np.frombuffer(limits[0]), np.frombuffer(limits[1]), "lbx and ubx")
            check_limits(np.frombuffer(limits[2]), np.frombuffer(limits[3]), "lbg and ubg")
            raise
        finally:
            self._handles.append(handle)
        if settings.disp:
            _observers.print_ending(result)
        return result

    def _outputs(self, workspace: Workspace, result: Result) -> dict[str, Any]:
        sign = self._settings.sign
        lam_x, lam_g = -sign * result["bound_multipliers"], -sign * result["multipliers"]
        lam_p = 0.0 if workspace.lam_p is None else workspace.lam_p(result["x"], lam_g, sign)
        lam_p = workspace.p_column(lam_p)
        return {
            "f": workspace.f_column(sign * result["fun"]),
            "g": workspace.g_column(result["constr"]),
            "lam_g": workspace.g_column(lam_g),
            "lam_p": lam_p if self._p_shape[1] == 1 else casadi.reshape(lam_p, self._p_shape),
            "lam_x": workspace.x_column(lam_x),
            "x": workspace.x_column(result["x"]),
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Solver, (self._nlp, self._settings.given)

    def __repr__(self) -> str:
        made = self._derivatives
        return f"<pymalm.casadi.Solver with {made.n} unknowns, {made.parameters} parameters and {made.m} rows>"


def _pack(value: Any, name: str, size: int) -> bytes:
    """Returns `size` float64 by columns, or nothing for an input that is missing or empty."""
    if value is None:
        return b""
    if type(value) is np.ndarray and value.dtype is FLOAT and value.size == size:
        return value.tobytes("F")
    if isinstance(value, (int, float)):
        return struct.pack("d", value) * size
    if isinstance(value, _DM):
        return packed(value, size) or _pack(value.elements(), name, size)
    if type(value) is list:
        try:
            return struct.pack(f"{size}d", *value)
        except struct.error:
            pass
    if isinstance(value, (casadi.SX, casadi.MX)):
        raise TypeError(f"{name} is symbolic; this solver takes numbers, and cannot stand in an expression")
    if hasattr(value, "__DM__"):  # such as the structures of casadi.tools
        return _pack(casadi.DM(value), name, size)
    values = as_real(value, name)
    if values.size not in (0, 1, size):
        raise ValueError(f"{name} has {values.size} numbers; expected one or {size}")
    return values.tobytes("F") * (size if values.size == 1 else 1)
