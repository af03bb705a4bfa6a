"""One thread's solves of a CasADi problem. All is set up once, so that a solve does little but copy numbers."""

from __future__ import annotations

import weakref
from ctypes import addressof, sizeof
from typing import Any

import numpy as np

from ._casadi_functions import NAMES, Derivatives, Workspace
from ._casadi_native import Column
from ._casadi_options import Settings
from ._model import Model
from ._modelling._limits import check_limits, read_omega, read_scales
from ._options import apply_options
from ._result import Result
from ._runtime import _abi
from ._runtime._library import Handle
from ._solving import _core
from ._solving._callbacks import Callbacks, address_of


class Session:
    """The core reads its start from the columns and leaves its answer there, which is then the next warm start."""

    def __init__(self, made: Derivatives, settings: Settings) -> None:
        n, m, given = made.n, made.m, settings.model
        self.busy = False
        self.status: int | None = None
        """That of the last solve, or None if there was none or it was refused."""
        self._settings = settings
        self.handle = Handle()
        apply_options(self.handle, settings.core)

        sizes = (1, n, n, m, m, made.parameters)
        self._f, self._x, self._z, self._y, self._c, self._lam_p = map(Column, sizes)
        self._gradient = np.zeros(n)
        arrays = (self._y.values, self._z.values, self._c.values, self._gradient)
        self._outcome = _abi.Result(sizeof(_abi.Result), 0, 0, *(address_of(a) if len(a) else None for a in arrays))

        self._workspace = workspace = Workspace(made)
        self._find_lam_p = workspace.bind_lam_p(self._x.values, self._y.values, self._lam_p.values)
        self._x_bytes, self._p_bytes = self._x.values.data.cast("B"), workspace.p_bytes
        model = Model(
            n, m, workspace.functions, NAMES, read_omega(given["omega"], m), None, None, None, None,
            made.jacobian_pattern, made.hessian_pattern, made.row_gaps, 0,
            read_scales(given["x_scale"], given["row_scale"], given["objective_scale"], n, m),
        )  # fmt: skip
        self._callbacks = Callbacks()
        weakref.finalize(self, self._callbacks.close)
        self._problem = self._callbacks.bind(model, settings.observer)
        if workspace.routines is not None:
            self._callbacks.redirect(self._problem, workspace.routines, self.handle.library)
        x = address_of(self._x.values)
        self._addresses = self.handle.address, addressof(self._problem), x, addressof(self._outcome)

    def set_start(self, x0: bytes, lam_x: bytes, lam_g: bytes) -> None:
        """The caller's multipliers come first. Zeros are CasADi's default, and so count as none."""
        outcome, remember = self._outcome, self._settings.warm_start
        continues = self.status == 0 and remember is not False
        self.status = None
        if x0 or not (continues and remember):
            x0 = x0 or bytes(len(self._x_bytes))
            warm = continues and (remember or x0 == self._x_bytes.tobytes())
            self._x_bytes[:] = x0
        else:
            warm = True
        if lam_x != bytes(len(lam_x)) or lam_g != bytes(len(lam_g)):
            warm = True
            for given, column in ((lam_x, self._z), (lam_g, self._y)):
                np.multiply(np.frombuffer(given) if given else 0.0, -self._settings.sign, column.values)
        if not continues:
            outcome.omega_tilde = outcome.barrier = 0.0
        outcome.warm_start = warm

    def solve(self, p: bytes, lbx: bytes, ubx: bytes, lbg: bytes, ubg: bytes) -> None:
        """After an exception from a callback, or Ctrl-C, the session stays busy and serves no more."""
        problem = self._problem
        problem.x_lower, problem.x_upper, problem.c_lower, problem.c_upper = lbx, ubx, lbg, ubg
        self._p_bytes[:] = p
        self.busy = True
        code = _core.call(self._callbacks, self.handle.library.solve, self._addresses)
        self.busy = False
        if code < 0:
            # The core does not know the limits by the caller's names.
            for lower, upper, names in ((lbx, ubx, "lbx and ubx"), (lbg, ubg, "lbg and ubg")):
                check_limits(np.frombuffer(lower), np.frombuffer(upper), names)
            raise self.handle.refusal(code)
        self.status = code

    def outputs(self) -> dict[str, Any]:
        """Returns new DMs, in CasADi's signs."""
        sign = self._settings.sign
        self._f.values[0] = sign * self._outcome.objective
        self._find_lam_p()
        return {
            "f": self._f.copy(),
            "g": self._c.copy(),
            "lam_g": self._y.copy(-sign),
            "lam_p": self._lam_p.copy(-sign),
            "lam_x": self._z.copy(-sign),
            "x": self._x.copy(),
        }

    def result(self) -> Result:
        """Returns the last solve as MALM's own result."""
        arrays = (self._x.values, self._gradient, self._c.values, self._y.values, self._z.values)
        return _core.last_result(self.handle, self._outcome, arrays)
