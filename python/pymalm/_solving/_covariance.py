"""One call of malm_estimate_covariance."""

from __future__ import annotations

from ctypes import sizeof
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array
from .._model import Model
from .._report._status import Status
from .._result import Result
from .._runtime import _abi
from .._runtime._library import Handle
from ._analysis import analyse


class Estimate(NamedTuple):
    """What the core found at a fit's point. `figures` holds the numbers of the malm_covariance."""

    jacobian: Array
    active_bounds: NDArray[np.int8]
    matrix: Array | None
    stderr: Array | None
    figures: _abi.Covariance
    message: str
    loss_slopes: Array
    loss_curvatures: Array


def size_fault(n: int, m: int) -> str | None:
    """Says why a fit is too large for a covariance, if it is."""
    unknowns, work = _abi.COVARIANCE_MAX_UNKNOWNS, _abi.COVARIANCE_MAX_WORK
    if n <= unknowns and m * n * n <= work:
        return None
    return f"it is limited to n = {unknowns} and m·n² = {work:.0e}, but n is {n} and m is {m}"


def estimate(handle: Handle, model: Model, solved: Result, *, wanted: bool, absolute_sigma: bool) -> Estimate:
    """Linearises the model at the result's point and, if `wanted`, estimates the covariance.

    Raises what the model's functions raise, `NoRoomError` or `UnavailableError`.
    """
    n = model.n
    jacobian, active = np.zeros(model.jacobian_pattern.size), np.zeros(n, np.int8)
    matrix, stderr = (np.empty((n, n)), np.empty(n)) if wanted else (None, None)
    addresses = [None if array is None else array.ctypes.data for array in (matrix, stderr, jacobian, active)]
    figures = _abi.Covariance(sizeof(_abi.Covariance), absolute_sigma, not wanted, *addresses)
    slopes, curvatures = np.ones(model.m), np.ones(model.m)
    figures.loss_slopes, figures.loss_curvatures = slopes.ctypes.data, curvatures.ctypes.data
    code = analyse(handle.library.estimate_covariance, handle, model, solved, figures)
    if code == _abi.TOO_LARGE and wanted:
        raise NoRoomError(str(handle.refusal(code)))
    if code in (Status.TIME_LIMIT, _abi.INVALID_INPUT, _abi.TOO_LARGE):
        raise UnavailableError(str(handle.refusal(code)))
    if code != 0:
        raise handle.refusal(code)
    return Estimate(jacobian, active, matrix, stderr, figures, handle.message(), slopes, curvatures)


class UnavailableError(Exception):
    """The core could not describe the point, which is no reason to lose the fit."""


class NoRoomError(Exception):
    """The covariance does not fit in memory, though the Jacobian alone may."""
