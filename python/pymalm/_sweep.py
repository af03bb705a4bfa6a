"""`sweep`: one problem for many values of ω."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from ._arrays import Array, as_vector
from ._minimize import minimize
from ._modelling._functions import Function
from ._modelling._limits import read_limits
from ._modelling._rows import holds_numbers, read_cons
from ._report import _html, _plots
from ._result import Result
from ._solving._progress import progress_bar

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ("omega", "status", "fun", "cons_norm", "nit")


class Sweep(Sequence[Result]):
    """The results of `sweep`, in the order of `omegas`. It is read like a list, shows as a table and pickles."""

    __module__ = "pymalm"
    __slots__ = ("_results",)

    def __init__(self, results: Iterable[Result] = ()) -> None:
        self._results = list(results)

    @property
    def omegas(self) -> list[float | Array]:
        """Each result's ω."""
        return [result.omega for result in self]

    @property
    def fun(self) -> Array:
        """Each result's f(x)."""
        return np.array([result.fun for result in self])

    @property
    def cons_norm(self) -> Array:
        """Each result's ‖c(x)‖."""
        return np.array([result.cons_norm for result in self])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws f against ‖c‖ with matplotlib, on `ax` or in a new figure, and returns the axes.

        Points are labelled with their ω where there is room. Solves that did not converge are crosses.
        """
        labels = [f"ω = {_spell(omega)}" for omega in self.omegas]
        return _plots.trade_off(self.cons_norm, self.fun, [result.success for result in self], labels, ax)

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sweep: ...
    def __getitem__(self, index: int | slice) -> Result | Sweep:
        return Sweep(self._results[index]) if isinstance(index, slice) else self._results[index]

    def __reduce__(self) -> tuple[Any, ...]:
        return Sweep, (self._results,)

    def __repr__(self) -> str:
        rows = [_COLUMNS, *([_html.abridge(cell) for cell in _cells(result)] for result in self)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)

    def _repr_html_(self) -> str:
        return _html.listing(_COLUMNS, self, _cells)


def _cells(result: Result) -> tuple[Any, ...]:
    return _spell(result.omega), result.status, result.fun, f"{result.cons_norm:.3e}", result.nit


def _spell(omega: float | Array) -> str:
    return f"{omega:.3g}" if isinstance(omega, float) else _html.abridge(omega)


def sweep(
    fun: Function | None,
    cons: Any,
    x0: Any = None,
    *,
    omegas: Any,
    warm_start: Result | None = None,
    progress: bool = False,
    **settings: Any,
) -> Sweep:
    """Runs `minimize` for each ω in turn, each warm-started from the last result that was a success.

    Each result also has `omega` and `cons_norm`. That is ‖c(x)‖₂ over the rows of `cons`, where a row with limits
    counts its distance from them. An exception in a function reaches the caller.

    Args:
        fun: As in `minimize`.
        cons: As in `minimize`.
        x0: The start, until a solve has succeeded.
        omegas: The values of ω, each one number ≥ 0 or one for each row. Going from large to small is usually easiest.
        warm_start: An earlier result, for the first solve.
        progress: Shows a bar, with tqdm (the extra `parallel`).
        settings: Any other arguments of `minimize`. Limits such as `max_time` hold for each solve.

    >>> path = sweep(lambda x: x @ x / 2, lambda x: x - 1, [0.0], omegas=[3, 1, 0])
    >>> path.cons_norm.round(4), path[1].x.round(4)
    (array([0.75, 0.5 , 0.  ]), array([0.5]))
    >>> path.plot().get_ylabel()
    'f(x)'
    """
    if "omega" in settings:
        raise TypeError("sweep takes omegas, not omega")
    if cons is None or holds_numbers(cons):
        raise TypeError("sweep needs cons, the rows that omega weighs, as its second argument")
    values = _read_omegas(omegas)
    cons = reusable(cons)
    settings = {name: reusable(value) for name, value in settings.items()}
    results = []
    limits = None
    with progress_bar(progress, len(values), "sweep") as advance:
        for omega in values:
            result = minimize(fun, cons, x0, omega=omega, warm_start=warm_start, **settings)
            lower, upper = limits = limits or _read_row_limits(cons, result.x, settings.get("args", ()))
            rows = result.constr[: len(lower)]
            with np.errstate(invalid="ignore"):
                result.update(omega=omega, cons_norm=float(np.hypot.reduce(rows - rows.clip(lower, upper), initial=0)))
            results.append(result)
            if result.success:
                x0, warm_start = None, result
            advance()
    return Sweep(results)


def reusable(argument: Any) -> Any:
    """Lists an iterator, such as a `zip` of bounds, which the first solve would use up."""
    return list(argument) if isinstance(argument, Iterator) else argument


def _read_omegas(omegas: Any) -> list[float | Array]:
    try:
        items = iter(omegas)
    except TypeError:
        raise TypeError(f"omegas must be a list of values of omega, not a {type(omegas).__name__}") from None
    values: list[float | Array] = []
    for index, item in enumerate(items):
        omega = as_vector(item, f"omegas[{index}]")
        if not ((omega >= 0) & (omega < np.inf)).all():
            raise ValueError(f"omegas[{index}] is {_html.abridge(item)}; expected finite numbers >= 0")
        values.append(omega.item() if len(omega) == 1 else omega.copy())
    if not values:
        raise ValueError("omegas is empty; expected at least one value")
    if len(lengths := {len(omega) for omega in values if not isinstance(omega, float)}) > 1:
        raise ValueError(f"omegas holds vectors of lengths {sorted(lengths)}; expected one omega for each row")
    return values


def _read_row_limits(cons: Any, x: Array, args: Any) -> tuple[Array, Array]:
    """Calls `cons` once, because only its values tell how many rows it has."""
    lower, upper = [np.empty(0)], [np.empty(0)]
    for block in read_cons(cons, None, None, args if isinstance(args, tuple) else (args,), len(x)):
        size = len(as_vector(block.fun(x.copy()), f"the value of {block.name}"))
        low, high = read_limits(block.lower, block.upper, size, block.name)
        lower.append(low)
        upper.append(high)
    return np.concatenate(lower), np.concatenate(upper)
