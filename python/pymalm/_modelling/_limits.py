"""Bounds, limits, ω, scales and the start: their forms and their checks."""

from __future__ import annotations

import math
import struct
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import FLOAT, Array, as_scalar, as_vector, broadcast
from .._model import Scales

NO_LIMIT = 1e19

_NO_SCALES = Scales()

# Up to this length, a list is checked faster than an array.
_SHORT = 32

# A probe keeps this far from a bound, relative to its size and to the interval: functions are often singular on it.
_PROBE_MARGIN = 1e-2


def read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    """Reads SciPy's `Bounds`, or a sequence of (low, high) pairs in which None and NaN are no limit."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return read_limits(bounds.lb, bounds.ub, n, "bounds")
    if hasattr(bounds, "columns"):  # a DataFrame iterates over its names
        bounds = bounds.to_numpy(object, na_value=None)
    if isinstance(bounds, np.ndarray) and bounds.ndim == 2 and bounds.shape[1] == 2:
        return read_gappy_bounds(bounds[:, 0], bounds[:, 1], n)
    try:
        pairs = [(low, high) for low, high in bounds]
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be a Bounds object or {n} (low, high) pairs") from None
    if len(pairs) not in (1, n):
        raise ValueError(f"bounds has {len(pairs)} (low, high) pairs; expected {n}, one for each unknown")
    return read_gappy_bounds([low for low, _ in pairs], [high for _, high in pairs], n)


def read_gappy_bounds(lower: Any, upper: Any, n: int) -> tuple[Array, Array]:
    """Reads bounds in which NaN is no limit, which is what pandas makes of None."""
    low = read_side(lower, -np.inf, n, "the lower limit of bounds")
    high = read_side(upper, np.inf, n, "the upper limit of bounds")
    return read_limits(np.fmax(low, -np.inf), np.fmin(high, np.inf), n, "bounds")


def read_limits(lower: Any, upper: Any, size: int, what: str) -> tuple[Array, Array]:
    """Broadcasts and checks a pair of limits."""
    low = read_side(lower, -np.inf, size, f"the lower limit of {what}")
    high = read_side(upper, np.inf, size, f"the upper limit of {what}")
    check_limits(low, high, what)
    return low, high


def read_side(value: Any, absent: float, size: int, what: str) -> Array:
    """Broadcasts the limits of one side. None stands for `absent`."""
    if type(value) is np.ndarray and value.dtype is FLOAT and value.shape == (size,):
        return value
    if value is None:
        value = absent
    elif isinstance(value, (list, tuple)) or (isinstance(value, np.ndarray) and value.dtype.kind == "O"):
        missing = getattr(sys.modules.get("pandas"), "NA", None)
        value = [absent if item is None or item is missing else item for item in np.array(value, object, ndmin=1)]
    return broadcast(value, what, size)


def check_limits(lower: Array, upper: Array, what: str) -> None:
    """Refuses NaN and crossed limits."""
    ordered = lower <= upper
    if _any_false(ordered):
        index = int(ordered.argmin())
        low, high = lower[index], upper[index]
        fault = "are crossed" if low > high else "hold NaN"
        raise ValueError(f"the limits in {what} {fault} at index {index}: ({low}, {high}); expected lower <= upper")


def read_omega(omega: Any, rows: int) -> bytes | None:
    """Returns one packed ω for each row, or None for the number 0."""
    if isinstance(omega, (float, int)) and 0 <= omega < np.inf:
        return struct.pack("d", omega) * rows if omega else None
    values = as_vector(omega, "omega")
    listed = values.tolist() if 0 < len(values) <= _SHORT else None
    if listed is None or not (min(listed) >= 0 and sum(listed) < np.inf):  # a NaN spoils the sum
        _check_sizes(values, "omega")
    return broadcast(values, "omega", rows).tobytes()


def read_scales(x_scale: Any, row_scale: Any, objective_scale: Any, n: int, m: int) -> Scales:
    """Broadcasts and checks the user's scales, any of which may be None."""
    if x_scale is None and row_scale is None and objective_scale is None:
        return _NO_SCALES
    objective = 0.0 if objective_scale is None else as_scalar(objective_scale, "objective_scale")
    _check_sizes(np.array([objective]), "objective_scale")
    return Scales(_read_scale(x_scale, "x_scale", n), _read_scale(row_scale, "row_scale", m), objective)


def _read_scale(scale: Any, name: str, size: int) -> bytes | None:
    if scale is None:
        return None
    values = as_vector(scale, name)
    _check_sizes(values, name)
    return broadcast(values, name, size).tobytes()


def _check_sizes(values: Array, name: str) -> None:
    valid = (values >= 0) & (values < np.inf)
    if _any_false(valid):
        index = int(valid.argmin())
        where = f" at index {index}" if len(values) > 1 else ""
        raise ValueError(f"{name} is {_spell(values[index])}{where}; expected a finite number >= 0")


def _check_start(x0: Array) -> None:
    """Refuses a start that is empty or not finite."""
    if len(x0) == 0:
        raise ValueError("x0 is empty; expected at least one unknown")
    if len(x0) <= _SHORT and math.isfinite(sum(x0.tolist())):
        return
    finite = np.isfinite(x0)
    if _any_false(finite):
        index = int(finite.argmin())
        raise ValueError(f"x0 is {_spell(x0[index])} at index {index}; expected finite numbers")


def _any_false(flags: NDArray[np.bool_]) -> bool:
    return 0 in flags.tobytes()  # on short arrays, many times faster than all()


def _spell(value: float) -> str:
    return "NaN" if np.isnan(value) else str(value)


def read_start(x0: Any, warm_start: Any, n: int | None) -> Array:
    """Returns x0, or failing that the warm start's point."""
    if warm_start is not None and not (isinstance(warm_start, dict) and "x" in warm_start):
        raise TypeError(f"warm_start must be an earlier result, not a {type(warm_start).__name__}")
    if x0 is not None:
        start = as_vector(x0, "x0", n)
    elif warm_start is not None:
        start = as_vector(warm_start["x"], "warm_start.x", n)
    else:
        raise TypeError("x0 is missing: give a start or a warm_start")
    _check_start(start)
    return start


def probe_point(x0: Array, lower: Array, upper: Array) -> Array:
    """Returns x0 with each component that is on or outside a bound moved slightly inside."""
    point = x0.copy()
    low, high = np.where(lower > -NO_LIMIT, lower, -np.inf), np.where(upper < NO_LIMIT, upper, np.inf)
    for outside, bound, inward in ((x0 <= low, low, 1.0), (x0 >= high, high, -1.0)):
        if outside.any():
            edge = bound[outside]
            if np.isfinite(edge).all():
                room = np.minimum(np.maximum(1.0, np.abs(edge)), high[outside] - low[outside])
                point[outside] = edge + inward * _PROBE_MARGIN * room
            else:
                raise ValueError("bounds leave no finite value: a lower bound is +inf or an upper bound is -inf")
    return point
