"""What the solvers and the check need of a case, whether CasADi or a data file stands behind it."""

from typing import Any, Protocol

from .arrays import Array, Indices


class Model(Protocol):
    """Functions under cyipopt's names. `seconds` is the time spent inside them, and `calls` counts those of f."""

    seconds: float
    calls: int

    def objective(self, x: Array, /) -> float: ...
    def gradient(self, x: Array, /) -> Array: ...
    def constraints(self, x: Array, /) -> Array: ...
    def jacobian(self, x: Array, /) -> Array: ...
    def hessian(self, x: Array, w: Array, sigma: float, /) -> Array: ...
    def jacobianstructure(self) -> tuple[Indices, ...]: ...
    def hessianstructure(self) -> tuple[Indices, ...]: ...


class Problem(Protocol):
    """The fields mean what those of `Case` do."""

    n: int
    m: int
    x0: Array
    omega: Any
    cl: Any
    cu: Any
    lb: Any
    ub: Any
    answer: Array | None
    slack: Any

    def callbacks(self) -> Model: ...
