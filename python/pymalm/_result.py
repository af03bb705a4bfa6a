"""What a solve returns."""

from __future__ import annotations

import pickle
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from ._arrays import Array
from ._history import History, Step
from ._record import Record
from ._report import _html, _plots
from ._report._status import Status
from ._report._text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A pickle holds only built-in types, so it depends on no private name and on no version of NumPy.
# New fields need no new format; a field that changes its meaning does.
_PICKLE_FORMAT = 1

_PRINT_WIDTH = 100
_PRINTED_ELEMENTS = 12


class Result(Record):
    """The end of a solve: a dict with attribute access, like SciPy's `OptimizeResult`.

    Signs follow ∇f − Jᵀy − z = 0: a multiplier is ≥ 0 at a lower limit and ≤ 0 at an upper one.
    A notebook shows it as a table, and `plot` draws the convergence.
    """

    __module__ = "pymalm"
    __slots__ = ()

    message: str
    """What happened, with the figures, and what to try."""
    success: bool
    """True only if the optimality conditions hold at `x`."""
    status: Status
    fun: float
    """f(x), without the penalty."""
    penalty: float
    """The sum of dist(cᵢ, limits)² / (2ωᵢ) over the rows with ωᵢ > 0."""
    x: Array
    jac: Array
    """∇f(x)."""
    constr: Array
    """c(x): the rows of `cons`, then those of `constraints`."""
    multipliers: Array
    """y, one for each row."""
    bound_multipliers: Array
    """z, one for each unknown."""
    maxcv: float
    """The largest violation of a hard row or a bound."""
    optimality: float
    """The largest dual residual."""
    nit: int
    """Newton steps, in all outer iterations and phases."""
    nfev: int
    """Calls of the objective, those for differences included."""
    njev: int
    """Calls of the objective's gradient."""
    nhev: int
    """Calls of `hess`, or of a model's `hessian`."""
    factorizations: int
    omega_tilde: float
    """The method's last ω̃, which a warm start continues from."""
    barrier: float
    """The method's last μ, which a warm start continues from."""
    history: History
    """One record for each step."""
    labels: list[str]
    """The unknowns' names. It is there only if the start had any, as a pandas Series does."""

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the convergence with matplotlib, on `ax` or in a new figure, and returns the axes.

        The curves are the dual residual, the violation of the hard rows, and how much f + penalty changed in each
        step, on a logarithmic scale. Zeros leave gaps.

        >>> import pymalm
        >>> result = pymalm.minimize(lambda x: -x[0] - x[1], lambda x: x @ x - 2, [2.0, 1.0])
        >>> result.plot().get_xlabel()
        'Newton step'
        """
        status = self.get("status")
        title = status.name.capitalize().replace("_", " ") if isinstance(status, Status) else ""
        return _plots.convergence(self.get("history", ()), title, ax)

    def _repr_html_(self) -> str:
        history = self.get("history")
        return _html.result_table({**self, "history": _count(history)} if isinstance(history, History) else self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def __repr__(self) -> str:
        width = max((len(printable(str(name))) for name in self), default=0)
        indent = " " * (width + 2)
        lines = (
            f"{printable(str(name)):>{width}}: " + _show(value, _PRINT_WIDTH - len(indent)).replace("\n", "\n" + indent)
            for name, value in self.items()
        )
        return "\n".join(lines) or "Result()"

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (), {"format": _PICKLE_FORMAT, "fields": {name: _encode(self[name]) for name in self}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _PICKLE_FORMAT:
            raise pickle.UnpicklingError(f"this result has format {state['format']}, which needs a newer pymalm")
        for name, (kind, value) in state["fields"].items():
            self[name] = _decode(kind, value)


def _count(history: History) -> str:
    return f"{len(history)} step{'' if len(history) == 1 else 's'}"


def _show(value: Any, width: int) -> str:
    if isinstance(value, Status):
        return f"{value.name} ({value.value})"
    if isinstance(value, History):
        return _count(value)
    if isinstance(value, np.ndarray):
        return printable(np.array2string(value, max_line_width=width, threshold=_PRINTED_ELEMENTS))
    if isinstance(value, list) and len(value) > _PRINTED_ELEMENTS:
        return printable(f"{str(value[:3])[:-1]}, ..., {str(value[-3:])[1:]}")
    if isinstance(value, str):
        return "\n".join(textwrap.fill(line, width) for line in printable(value).splitlines())
    return printable(str(value))


def _encode(value: Any) -> tuple[str, Any]:
    if isinstance(value, Status):
        return "status", int(value)
    if isinstance(value, History):
        return "history", [dict(step) for step in value]
    if type(value) is np.ndarray and value.dtype.kind in "fiub":
        return "array", (value.dtype.str, value.shape, value.tobytes())
    return "plain", value


def _decode(kind: str, value: Any) -> Any:
    if kind == "status":
        return Status(value)
    if kind == "history":
        return History([Step(step) for step in value])
    if kind == "array":
        dtype, shape, data = value
        return np.frombuffer(bytearray(data), dtype).reshape(shape)
    return value
