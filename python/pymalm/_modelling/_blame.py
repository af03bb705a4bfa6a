"""Restates the report of `check_derivatives` with the names of `minimize`'s arguments."""

from __future__ import annotations

import re
from collections.abc import Callable

from .._model import Model
from ._assembly import Assembly


def restate(report: str, assembly: Assembly, check: Callable[[Model], str | None]) -> str:
    """`check` returns the core's report on a model. The core sees one sum of Hessians, so each is checked alone."""
    if "Hessian[" not in report:
        report = report.replace("gradient[", "jac[")
        return re.sub(r"Jacobian\[(\d+),", lambda found: "{}[{},".format(*assembly.owner(int(found[1]))), report)
    lines = []
    for name, weighted, model in assembly.single_hessians():
        found = (check(model) or "").replace("Hessian[", f"{name}[").splitlines()[1:]
        lines += [line + (" (with test weights v)" if weighted and name in line else "") for line in found]
    return "\n".join([report.splitlines()[0], *lines]) if lines else report
