"""Tables for notebooks. Every text passes through `escape`.

Styles are inline, because notebooks strip style sheets from untrusted output. Text keeps the page's colour and tints
are translucent, so one table suits light and dark themes.
"""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from ._status import Status
from ._text import printable

Item = TypeVar("Item")

_MOST_ELEMENTS = 8
_MOST_ROWS = 30
_MOST_FIELDS = 100
_MOST_CHARACTERS = 2000

_GREEN, _AMBER, _RED = "46,160,67", "210,153,34", "248,81,73"
_UNFINISHED = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STOPPED)

_NO_MATH = "tex2jax_ignore mathjax_ignore"  # or dollar signs in users' text would start formulas
_TABLE = "border-collapse:collapse;border:none;margin:0.4em 0;table-layout:auto;color:inherit"
_ROW = "background:transparent;border-bottom:1px solid rgba(128,128,128,0.25)"
_CELL = "padding:0.25em 0.8em;vertical-align:top;border:none;max-width:none;"
_NUMBERS = "font-family:var(--jp-code-font-family,monospace);"

_MAIN_FIELDS = {
    "x": "the point",
    "fun": "f(x)",
    "stderr": "standard errors",
    "cost": "half the sum of squares, or of the loss",
    "reduced_chi_square": "2·cost / dof",
    "penalty": "‖c‖²/(2ω)",
    "constr": "c(x)",
    "multipliers": "one for each row",
    "maxcv": "largest hard violation",
    "optimality": "largest dual residual",
    "nit": "Newton steps",
    "nfev": "calls of fun",
}
_MINOR_IN_FITS = ("fun", "penalty", "constr", "multipliers")  # there they only restate the residuals


def abridge(value: Any) -> str:
    """Returns a short plain text for a value of any size."""
    if isinstance(value, Status):
        return value.name
    if isinstance(value, (float, np.floating)):
        return f"{value:.8g}" if 1e-4 <= abs(float(value)) < 1e8 else f"{value:.4g}"
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        return _abridge_array(value)
    text = reprlib.repr(value) if type(value) in (list, tuple, set, dict) else str(value)
    return printable(text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + "…")


def _abridge_array(array: Any) -> str:
    if array.ndim == 0:
        return abridge(array.item())
    if array.ndim > 2 or (array.ndim == 2 and max(array.shape) > _MOST_ELEMENTS):
        return f"array of shape {array.shape}"
    if array.ndim == 2:
        return "\n".join(map(_abridge_array, array))
    if len(array) <= _MOST_ELEMENTS:
        return f"[{_numbers(array)}]"
    return f"[{_numbers(array[:3])}, …, {_numbers(array[-2:])}] ({len(array):,} values)"


def _numbers(vector: Any) -> str:
    return ", ".join(f"{number:.6g}" if isinstance(number, float) else str(number) for number in vector.tolist())


def badge(status: Status) -> str:
    """Returns the status's name on a tint."""
    tint = _GREEN if status is Status.CONVERGED else _AMBER if status in _UNFINISHED else _RED
    style = f"background:rgba({tint},0.22);border:1px solid rgb({tint});border-radius:1em;padding:0 0.6em"
    return f'<span style="{style};font-weight:600;font-size:0.9em;white-space:nowrap">{status.name}</span>'


def headline(status: Any, message: Any) -> str:
    """Returns the status and the message in one paragraph."""
    mark, text = "", abridge(message)
    if isinstance(status, Status):
        mark, text = badge(status), text.removeprefix(f"{status.name.capitalize()}: ")
    style = "margin:0.4em 0;max-width:56em;display:flex;gap:0.6em;align-items:baseline"
    return f'<div class="{_NO_MATH}" style="{style}">{mark}{escape(text)}</div>'


def result_table(result: Mapping[str, Any]) -> str:
    """Shows the main fields, and folds away the rest and those that say nothing."""
    main = [name for name in _MAIN_FIELDS if name in result and not _is_idle(name, result[name])]
    if "cost" in result:
        main = [name for name in main if name not in _MINOR_IN_FITS]
    columns = _labelled_columns(result)
    shown = {*main, "message", *columns}
    rest = list(islice((name for name in result if name not in shown), _MOST_FIELDS))
    parts = [headline(result.get("status"), result.get("message", ""))]
    if columns:
        unknowns = range(len(result["labels"]))
        parts.append(listing(["", *columns[1:]], unknowns, lambda j: [result[name][j] for name in columns]))
    parts.append(_fields(result, [name for name in main if name not in columns], _MAIN_FIELDS))
    if rest:
        summary = f'<summary style="cursor:pointer;opacity:0.7;display:list-item">{len(rest)} more fields</summary>'
        parts.append(f"<details>{summary}{_fields(result, rest, {})}</details>")
    return f"<div>{''.join(parts)}</div>"


def sensitivity_table(derivatives: Mapping[str, Any]) -> str:
    """Shows the derivatives of a solution."""
    meanings = {"x": "dx/dp", "multipliers": "dy/dp", "fun": "df/dp", "penalty": "d penalty/dp"}
    meanings |= {"below": "the fall of p that changes the active set", "above": "the rise that does"}
    shown = [name for name in meanings if name in derivatives]
    return f"<div>{headline(None, derivatives.get('message', ''))}{_fields(derivatives, shown, meanings)}</div>"


def _labelled_columns(result: Mapping[str, Any]) -> list[str]:
    """Returns the fields that get a table with a row for each unknown, which they do if those have labels."""
    labels = result.get("labels")
    if not isinstance(labels, list):
        return []
    columns = [name for name in ("x", "stderr") if getattr(result.get(name), "shape", None) == (len(labels),)]
    return ["labels", *columns] if columns else []


def _is_idle(name: str, value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.size == 0
    return value is None or (name == "penalty" and isinstance(value, float) and value == 0)


def _fields(result: Mapping[str, Any], names: list[str], notes: Mapping[str, str]) -> str:
    return _table(
        f'<th style="{_CELL}text-align:right">{escape(abridge(name))}</th>'
        f'<td style="{_CELL}{_NUMBERS}text-align:left;white-space:pre-wrap">{_content(result[name])}</td>'
        f'<td style="{_CELL}text-align:left;opacity:0.7">{notes.get(name, "")}</td>'
        for name in names
    )


def _content(value: Any) -> str:
    return badge(value) if isinstance(value, Status) else escape(abridge(value))


def listing(columns: Sequence[str], items: Sequence[Item], cells: Callable[[Item], Iterable[Any]]) -> str:
    """Shows a row for each item. A long list keeps its two ends."""

    def row(item: Item) -> str:
        return "".join(f'<td style="{_CELL}{_NUMBERS}text-align:right">{_content(cell)}</td>' for cell in cells(item))

    rows = ["".join(f'<th style="{_CELL}text-align:right">{escape(column)}</th>' for column in columns)]
    if len(items) <= _MOST_ROWS:
        return _table([*rows, *map(row, items)])
    end = _MOST_ROWS // 3
    gap = f'<td colspan="{len(columns)}" style="{_CELL}text-align:center">… {len(items) - 2 * end:,} more …</td>'
    return _table([*rows, *map(row, items[:end]), gap, *map(row, items[-end:])])


def _table(rows: Iterable[str]) -> str:
    body = "".join(f'<tr style="{_ROW}">{row}</tr>' for row in rows)
    return f'<table class="{_NO_MATH}" style="{_TABLE}">{body}</table>'
