"""Sorts the options of CasADi's `nlpsol` by whom they concern."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from . import _ipopt
from ._arrays import as_scalar
from ._options import merge_options
from ._solving import _observers
from ._solving._callbacks import Observer

_OF_FUNCTIONS = ("jit", "jit_options", "jit_cleanup", "jit_name", "jit_temp_suffix", "compiler", "cse")

# These choose CasADi's own output, or help it with work that MALM does by itself.
_IGNORED = (
    "print_time", "record_time", "verbose", "verbose_init", "show_eval_warnings", "warn_initial_bounds",
    "bound_consistency", "calc_f", "calc_g", "calc_lam_x", "calc_multipliers", "no_nlp_grad", "detect_simple_bounds",
    "discrete", "equality", "inputs_check", "regularity_check", "clip_inactive_lam", "pass_nonlinear_variables",
)  # fmt: skip


class Settings:
    """`core`, `model`, `casadi` and `functions` hold the options of each. `left_out` names functions not to build."""

    def __init__(self, given: Mapping[str, Any] | None) -> None:
        if given is not None and not isinstance(given, Mapping):
            raise TypeError(f"options must be a dict, not a {type(given).__name__}")
        self.given = dict(given or {})
        self.core: dict[str, Any] = {}
        self.functions: dict[str, Any] = {}
        self.model: dict[str, Any] = {"omega": 0.0, "x_scale": None, "row_scale": None, "objective_scale": None}
        self.casadi = {"expand": False, "error_on_fail": False, "calc_lam_p": True}
        self.left_out: set[str] = set()
        self.sign = 1.0
        self.warm_start: bool | None = None
        self._callback: Any = None
        for name, value in _flatten(self.given):
            if name.startswith("ipopt."):
                self._set_for_ipopt(name.removeprefix("ipopt."), value)
            else:
                self._set(name.removeprefix("malm."), value)
        if not self.casadi["calc_lam_p"]:
            self.left_out.add("lam_p")
        self.disp = bool(self.core.pop("disp", False))
        observers: list[Observer] = [] if self._callback is None else [_observers.from_callback(self._callback)]
        self.observer = _observers.join([_observers.print_step, *observers] if self.disp else observers)

    def _set(self, name: str, value: Any) -> None:
        if name in self.model:
            self.model[name] = value
        elif name in self.casadi:
            self.casadi[name] = bool(value)
        elif name in _OF_FUNCTIONS:
            self.functions[name] = value
        elif name == "warm_start":
            self.warm_start = None if value is None else bool(value)
        elif name == "callback":
            self._callback = value
        elif name == "discrete" and any(value):
            raise ValueError(f"the option discrete marks x[{list(value).index(True)}]; MALM has no integer unknowns")
        elif name not in _IGNORED:
            self.core |= merge_options(None, {name: value})

    def _set_for_ipopt(self, name: str, value: Any) -> None:
        if name in _ipopt.APPROXIMATIONS:
            if value != "exact":
                self.left_out.add(name.removesuffix("_approximation"))
        elif name == "obj_scaling_factor":
            self.sign = -1.0 if as_scalar(value, name) < 0 else 1.0
        else:
            self.core |= _ipopt.translate(name, value)


def _flatten(options: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """CasADi takes {"ipopt": {"tol": 1}} and {"ipopt.tol": 1} alike."""
    for name, value in options.items():
        if name in ("ipopt", "malm") and isinstance(value, Mapping):
            yield from ((f"{name}.{inner}", item) for inner, item in value.items())
        else:
            yield str(name), value
