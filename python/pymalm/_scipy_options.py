"""SciPy's tolerances and limits, as MALM's options."""

from __future__ import annotations

from typing import Any

from ._arrays import as_scalar

# Scripts write 0 or 1e-30 for "as well as you can", and 1 for "roughly".
_TIGHTEST_TOL, _LOOSEST_TOL = 1e-14, 0.1

_FIT_METHODS = ("trf", "dogbox", "lm")


def smallest_tolerance(**values: Any) -> float | None:
    """Returns the `tol` for these tolerances, or None if all are None."""
    given = {name: as_scalar(value, name) for name, value in values.items() if value is not None}
    for name, value in given.items():
        if not value >= 0:
            raise ValueError(f"{name} is {value}; expected a number >= 0")
    return min(max(min(given.values()), _TIGHTEST_TOL), _LOOSEST_TOL) if given else None


def fit_method(method: Any, tr_solver: Any) -> Any:
    """Returns None, the default, for each of SciPy's methods."""
    if tr_solver not in (None, "exact", "lsmr"):
        raise ValueError(f"tr_solver is {tr_solver!r}; expected None, 'exact' or 'lsmr'")
    return None if method in _FIT_METHODS else method


def steps_within(max_nfev: Any) -> int | None:
    """SciPy counts one call at the start and one for each trial, and leaves out those for differences."""
    if max_nfev is None:
        return None
    calls = as_scalar(max_nfev, "max_nfev")
    if not calls >= 1:
        raise ValueError(f"max_nfev is {max_nfev}; expected None or a number >= 1")
    return int(min(calls, 2**31)) - 1
