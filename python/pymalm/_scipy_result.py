"""Results in the terms of SLSQP and trust-constr."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._arrays import Array, as_matrix
from ._modelling._limits import NO_LIMIT, read_limits
from ._modelling._rows import Block
from ._result import Result

_SHARED_FIELDS = ("message", "success", "status", "fun", "x", "nit", "jac", "nfev", "njev", "nhev", "maxcv")

# MALM has none of these parts of trust-constr, but scripts that log them must still run.
_ABSENT_PARTS = {
    "tr_radius": np.nan,
    "constr_penalty": np.nan,
    "barrier_tolerance": np.nan,
    "cg_niter": 0,
    "cg_stop_cond": 0,
}


def as_scipy_state(step: Result, blocks: list[Block], bounded: bool) -> Any:
    """Returns what a callback sees, with trust-constr's names beside MALM's."""
    from scipy.optimize import OptimizeResult

    figures = _trust_constr_fields(step, blocks, bounded, step["seconds"])
    return OptimizeResult(step, lagrangian_grad=step["dual_residual"], **figures)


def as_scipy_result(result: Result, blocks: list[Block], bounded: bool, seconds: float) -> Any:
    """Returns an OptimizeResult with the fields of both methods."""
    from scipy.optimize import OptimizeResult

    multipliers = _split(result.multipliers, blocks)
    converted = OptimizeResult(
        {name: result[name] for name in _SHARED_FIELDS},
        multipliers=_slsqp_multipliers(blocks, multipliers),
        bound_multipliers=result.bound_multipliers,
        lagrangian_grad=_lagrangian_gradient(result, blocks, multipliers),
        optimality=result.optimality,
        **_trust_constr_fields(result, blocks, bounded, seconds),
    )
    vars(converted)["malm"] = result  # not an item, or SciPy would print all of it
    return converted


def _split(values: Array, blocks: list[Block]) -> list[Array]:
    return np.split(values.copy(), np.cumsum([block.size for block in blocks], dtype=int))[:-1]


def _trust_constr_fields(point: Result, blocks: list[Block], bounded: bool, seconds: float) -> dict[str, Any]:
    """Lists have an item for each constraint and one for the bounds."""
    return {
        "grad": point.jac,
        "constr": _split(point.constr, blocks) + [point.x.copy()] * bounded,
        "v": _split(-point.multipliers, blocks) + [-point.bound_multipliers] * bounded,
        "constr_nfev": [0 if block.matrix is not None else block.nfev for block in blocks] + [0] * bounded,
        "constr_njev": [block.njev for block in blocks] + [0] * bounded,
        "constr_nhev": [block.nhev for block in blocks] + [0] * bounded,
        "method": "malm",
        "niter": point.nit,
        "constr_violation": point.maxcv,
        "barrier_parameter": point.barrier,
        "execution_time": seconds,
        **_ABSENT_PARTS,
    }


def _slsqp_multipliers(blocks: list[Block], multipliers: list[Array]) -> Array:
    """SLSQP lists equalities and then inequalities, with one multiplier ≥ 0 for each finite limit.

    Within a constraint, lower limits come before upper ones. The inequalities of a constraint that also holds
    equalities come last.
    """
    equalities, inequalities, last = [np.empty(0)], list[Array](), list[Array]()
    for block, y in zip(blocks, multipliers, strict=True):
        lower, upper = read_limits(block.lower, block.upper, block.size, block.name)
        equal = lower == upper
        equalities.append(y[equal])
        sides = np.concatenate([y[~equal & (lower > -NO_LIMIT)], -y[~equal & (upper < NO_LIMIT)]])
        (last if equal.any() else inequalities).append(np.maximum(sides, 0.0))
    return np.concatenate(equalities + inequalities + last)


def _lagrangian_gradient(result: Result, blocks: list[Block], multipliers: list[Array]) -> Array | None:
    """Returns None if a Jacobian was estimated, since the core keeps its estimates."""
    gradient = result.jac - result.bound_multipliers
    for block, y in zip(blocks, multipliers, strict=True):
        if block.matrix is not None:
            gradient -= block.matrix.T @ y
        elif block.size and block.jac is None:
            return None
        elif block.size and block.jac is not None:
            block.njev += 1
            shape = (block.size, len(gradient))
            gradient -= as_matrix(block.jac(result.x.copy()), f"the value of {block.jac_name}", shape).T @ y
    return gradient
