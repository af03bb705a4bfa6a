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
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._arrays import FLOAT, as_real
from ._casadi_functions import Derivatives, read_problem
from ._casadi_native import casadi, packed
from ._casadi_options import Settings
from ._casadi_session import Session
from ._report._status import Status
from ._runtime._library import load
from ._solving import _observers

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
        self._no_limits = [np.full(size, value).tobytes() for size in (made.n, made.m) for value in (-np.inf, np.inf)]
        self._p_shape = nlp.size_in(1)
        self._threads = threading.local()
        self._latest = self._threads.session = Session(made, settings)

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
        made, settings, no_limits = self._derivatives, self._settings, self._no_limits
        n, m = made.n, made.m
        start = _pack(x0, "x0", n), _pack(lam_x0, "lam_x0", n), _pack(lam_g0, "lam_g0", m)
        data = (
            _pack(p, "p", made.parameters) or bytes(8 * made.parameters),
            _pack(lbx, "lbx", n) or no_limits[0],
            _pack(ubx, "ubx", n) or no_limits[1],
            _pack(lbg, "lbg", m) or no_limits[2],
            _pack(ubg, "ubg", m) or no_limits[3],
        )
        session = getattr(self._threads, "session", None)
        if session is None or session.busy or session.handle.library is not load():  # it is not, after a fork
            session = Session(made, settings)
        self._latest = self._threads.session = session
        session.set_start(*start)
        session.solve(*data)
        self._latest = self._threads.session = session  # a callback may have solved too

        if settings.disp:
            _observers.print_ending(session.result())
        if session.status and settings.casadi["error_on_fail"]:
            raise RuntimeError(f"nlpsol failed with {Status(session.status).name}: {session.handle.message()}")
        outputs = session.outputs()
        if self._p_shape[1] != 1:
            outputs["lam_p"] = casadi.reshape(outputs["lam_p"], self._p_shape)
        return outputs

    def stats(self) -> dict[str, Any]:
        """Describes this thread's last solve, or else any thread's, with the keys of CasADi's IPOPT.

        `malm` is MALM's own `Result`.
        """
        session = getattr(self._threads, "session", self._latest)
        if session.status is None:
            session = self._latest
        if session.status is None or session.handle.library is not load():
            raise RuntimeError("there are no statistics until a solve has ended in this process")
        result = session.result()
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
