"""Whether a point solves a case, recomputed from the case's own functions."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import lsq_linear

from .arrays import Array
from .problem import Model, Problem

TOL = 1e-6
EPS = np.finfo(float).eps


def check(case: Problem, model: Model, x: Array, y: Array | None, best: float = np.nan) -> tuple[bool, float]:
    """Returns whether x is right, and its objective with the penalty (NaN if x is infeasible).

    Right means close to the exact answer where there is one. Elsewhere it means feasible, and either a
    first-order point or as good as `best`, which covers minimisers that have no multipliers.
    """
    c, soft = model.constraints(x), case.omega > 0
    excess = c - np.clip(c, case.cl, case.cu)
    value = model.objective(x) + np.sum(excess[soft] ** 2 / case.omega[soft]) / 2
    outside = np.r_[excess[~soft], x - np.clip(x, case.lb, case.ub)]
    if not (np.isfinite(value) and np.all(abs(outside) <= TOL * np.maximum(1, abs(np.r_[c[~soft], x])))):
        return False, np.nan
    if case.answer is not None:
        return bool(np.all(abs(x - case.answer) <= case.slack)), value
    if not soft.any() and value <= best + TOL * max(1, abs(best)):
        return True, value
    g = model.gradient(x)
    jac = sp.csr_array((model.jacobian(x), model.jacobianstructure()), (case.m, case.n))
    if not (np.isfinite(g).all() and np.isfinite(jac.data).all()):
        return False, value
    right = y is not None and _first_order(case, x, y, c, g, jac, value)
    if not right and (case.n + case.m) ** 2 <= 1e6:
        right = _first_order(case, x, _estimate(case, x, c, g, jac), c, g, jac, value)
    return right, value


def _first_order(case: Problem, x: Array, y: Array, c: Array, g: Array, jac: Any, value: float) -> bool:
    scale = max(1, abs(g).max())
    z = g - jac.T @ y
    z = np.sign(z) * np.maximum(abs(z) - min(100 * EPS * (abs(jac).T @ abs(y)).max(initial=0), TOL * scale), 0)
    errors = [abs(c + case.omega * y - np.clip(c + case.omega * y, case.cl, case.cu)) / np.maximum(1, abs(c))]
    for dual, point, low, high in ((z, x, case.lb, case.ub), (y, c + case.omega * y, case.cl, case.cu)):
        gap = np.where(low == high, 0, np.maximum(np.where(dual > 0, point - low, high - point), 0))
        errors.append(abs(dual) * np.minimum(1 / scale, gap / max(1, abs(value))))
    return bool(np.all(np.concatenate(errors) <= TOL))


def _estimate(case: Problem, x: Array, c: Array, g: Array, jac: Any) -> Array:
    """The multipliers that suit x best, for a solver that gives none or poor ones."""
    point, low, high = np.r_[c, x], np.r_[case.cl, case.lb], np.r_[case.cu, case.ub]
    near = TOL * np.maximum(1, abs(point))
    floor, ceiling = np.where(high - point <= near, -np.inf, 0), np.where(point - low <= near, np.inf, 0)
    free, scale = floor < ceiling, max(1, abs(g).max())
    matrix = np.block(
        [[jac.T.toarray() / scale, np.eye(case.n) / scale], [np.diag(case.omega), np.zeros((case.m, case.n))]]
    )
    duals = np.zeros(len(point))
    if free.any():
        target = np.r_[g / scale, np.clip(c, case.cl, case.cu) - c]
        duals[free] = lsq_linear(matrix[:, free], target, (floor[free], ceiling[free]), "bvls").x
    return duals[: case.m]
