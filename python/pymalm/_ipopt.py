"""IPOPT's options in MALM's terms. The table of their names is the library's, which the program malm shares."""

from __future__ import annotations

from typing import Any

from ._options import describe_options
from ._runtime._library import load
from ._runtime._warn import warn

APPROXIMATIONS = ("hessian_approximation", "jacobian_approximation", "gradient_approximation")

_LEVEL_OF_STEPS = 5  # the print_level from which IPOPT prints its steps


def translate(name: str, value: Any) -> dict[str, Any]:
    """Returns what one of IPOPT's options, or of MALM's, sets. One that would change the model is the caller's job."""
    if name in describe_options():
        return {name: value}
    if name == "print_level":
        return {"disp": int(value) >= _LEVEL_OF_STEPS}
    if name == "derivative_test":
        return {"check_derivatives": value != "none"}
    counterpart = load().ipopt_counterpart(name.encode(errors="replace"))
    if counterpart is None:
        warn(f"the option {name!r} has no counterpart in MALM, and is ignored")
    return {counterpart.decode(): value} if counterpart else {}
