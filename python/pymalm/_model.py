"""The problem in the core's terms, to which `Problem` and `minimize` both reduce."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple


class Pattern(NamedTuple):
    """The positions of a matrix's `size` values as packed int32. Without indices the matrix is dense or estimated."""

    size: int
    rows: bytes | None = None
    columns: bytes | None = None


class Scales(NamedTuple):
    """The user's scales, packed as in `Model`. None and 0 leave a scale to the core."""

    x: bytes | None = None
    row: bytes | None = None
    objective: float = 0.0


class Differences(NamedTuple):
    """The user's steps, packed as in `Model`, and functions that fill a row of values for each row of points."""

    absolute_step: bytes | None = None
    relative_step: bytes | None = None
    batch_objective: Callable[[Any, Any], None] | None = None
    batch_constraints: Callable[[Any, Any], None] | None = None


class Model(NamedTuple):
    """Functions return flat values, and None leaves one to the core.

    Arrays are packed float64. As bytes they cannot change under a solve, and ctypes takes their address for free.
    """

    n: int
    m: int
    functions: tuple[Callable[..., Any] | None, ...]
    """objective(x), gradient(x), constraints(x), jacobian(x) and hessian(x, weights, sigma)."""
    names: tuple[str, ...]
    """What the user calls each function."""
    omega: bytes | None
    x_lower: bytes | None
    x_upper: bytes | None
    c_lower: bytes | None
    c_upper: bytes | None
    jacobian_pattern: Pattern
    hessian_pattern: Pattern
    row_gaps: bytes | None = None
    objective_gaps: int = 0
    scales: Scales = Scales()
    loss: Callable[..., Any] | None = None
    """loss(z) returns ρ, ρ′ and ρ″ for all the rows."""
    differences: Differences = Differences()
