"""The calls that analyse a solution: malm_differentiate, and what it has in common with malm_estimate_covariance."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from ctypes import Structure, addressof, sizeof
from typing import Any

import numpy as np

from .._arrays import Array
from .._model import Model
from .._modelling._assembly import Assembly
from .._modelling._stack import PatternGrewError
from .._options import apply_options
from .._report._status import Status
from .._runtime import _abi
from .._runtime._library import Handle
from . import _core
from ._callbacks import Callbacks


def analyse(
    call: Callable[..., int], handle: Handle, model: Model, solved: Mapping[str, Any], answer: Structure
) -> int:
    """Returns the library's code, or raises what the model's functions raise."""
    x, y, z = (np.ascontiguousarray(solved[name]) for name in ("x", "multipliers", "bound_multipliers"))
    outcome = _abi.Result(sizeof(_abi.Result), 0, 0, y.ctypes.data, z.ctypes.data)
    callbacks = Callbacks.take()
    problem = callbacks.bind(model, None)
    addresses = handle.address, addressof(problem), x.ctypes.data, addressof(outcome), addressof(answer)
    code: int = _core.call(callbacks, call, addresses)
    callbacks.release()
    return code


def differentiate(
    assembly: Assembly, solved: Mapping[str, Any], options: Mapping[str, Any], count: int, **inputs: Array | None
) -> dict[str, Any]:
    """Takes and returns the fields of malm_sensitivity by name, and adds the message."""
    n, m = len(solved["x"]), len(solved["multipliers"])
    found: dict[str, Any] = {name: np.empty(count) for name in ("objective", "penalty", "below", "above")}
    found.update(x=np.empty((count, n)), multipliers=np.empty((count, m)), bound_multipliers=np.empty((count, n)))
    found.update(active_bounds=np.empty(n, np.int8), active_rows=np.empty(m, np.int8))
    given = {name: np.ascontiguousarray(array, np.float64) for name, array in inputs.items() if array is not None}
    addresses = {name: array.ctypes.data for name, array in (given | found).items()}
    answer = _abi.Sensitivity(sizeof(_abi.Sensitivity), count, len(given.get("parameters", ())), **addresses)
    handle = Handle()
    apply_options(handle, options)
    while True:
        try:
            code = analyse(handle.library.differentiate, handle, assembly.model(), solved, answer)
        except PatternGrewError:
            continue
        if code != 0:
            raise TimeoutError(handle.message()) if code == Status.TIME_LIMIT else handle.refusal(code)
        return found | {"doubts": answer.doubts, "message": handle.message()}
