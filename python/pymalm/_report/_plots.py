"""The figures, drawn with matplotlib."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._arrays import Array
from .._runtime._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIGURE_INCHES, _FIT_INCHES = (6.4, 3.4), (6.4, 4.6)
_MOST_MARKERS, _MOST_ERROR_BARS = 60, 500

# Labels keep this far apart, as a fraction of the axes.
_LABEL_WIDTH, _LABEL_HEIGHT = 0.15, 0.07


def _prepare(ax: Axes | None) -> Axes:
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot()")
        ax = pyplot.figure(figsize=_FIGURE_INCHES, layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    return ax


def convergence(steps: Sequence[Mapping[str, float]], title: str, ax: Axes | None) -> Axes:
    """Draws what should fall to zero, against the step."""
    ax = _prepare(ax)
    numbers = [step["nit"] for step in steps]
    with np.errstate(invalid="ignore"):
        changes = np.abs(np.diff([step["fun"] + step["penalty"] for step in steps], prepend=np.nan))
    curves = {
        "optimality": np.array([step["optimality"] for step in steps]),
        "maxcv": np.array([step["maxcv"] for step in steps]),
        "change of objective": changes,
    }
    marker = "o" if len(steps) <= _MOST_MARKERS else ""
    for label, values in curves.items():
        visible = np.isfinite(values) & (values > 0)
        if visible.any():
            ax.semilogy(numbers, np.where(visible, values, np.nan), marker=marker, markersize=3.5, label=label)
    if ax.lines:
        ax.legend(frameon=False)
    else:
        note = "Every residual is 0." if steps else "No step was taken."
        ax.text(0.5, 0.5, note, ha="center", transform=ax.transAxes)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel="Newton step", title=title)
    return ax


class Points(NamedTuple):
    """A fit's observations, with their standard deviations if known, and what the curve leaves of them."""

    x: Array
    y: Array
    deviations: Array | None
    residuals: Array


class Curve(NamedTuple):
    """A fitted curve, with the half width of its band if there is one."""

    x: Array
    y: Array
    band: Array | None
    confidence: float


def fit(points: Points, curve: Curve, names: tuple[str, str], ax: tuple[Axes, Axes] | None) -> tuple[Axes, Axes]:
    """Draws the data and the curve on the first axes, and the residuals on the second."""
    if ax is None:
        figure = require("matplotlib.pyplot", "plot()").figure(figsize=_FIT_INCHES, layout="constrained")
        ax = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        for each in figure.axes:
            each.spines[["top", "right"]].set_visible(False)
    if np.shape(ax) != (2,):  # type: ignore[arg-type]
        raise ValueError("ax must be two axes: one for the curve and one for the residuals")
    top, bottom = map(_prepare, ax)
    few = len(points.x) <= _MOST_ERROR_BARS
    for axes, values, label in ((top, points.y, "data"), (bottom, points.residuals, None)):
        deviations = points.deviations if few else None
        axes.errorbar(points.x, values, deviations, fmt="o", ms=3.5 if few else 1, lw=0.8, color="0.45", label=label)
    order = np.argsort(curve.x, kind="stable")
    x, y = curve.x[order], curve.y[order]
    (line,) = top.plot(x, y, label="fit", zorder=3)
    if curve.band is not None:
        band, label = curve.band[order], f"{100 * curve.confidence:g}% confidence"
        top.fill_between(x, y - band, y + band, color=line.get_color(), alpha=0.25, linewidth=0, label=label)
    bottom.axhline(0, color=line.get_color(), linewidth=1)
    top.legend(frameon=False)
    top.set_ylabel(names[1], parse_math=False)
    bottom.set_xlabel(names[0], parse_math=False)
    bottom.set_ylabel("data − fit")
    return top, bottom


def trade_off(norms: Array, values: Array, solved: Sequence[bool], labels: Sequence[str], ax: Axes | None) -> Axes:
    """Draws f against ‖c‖. The line joins the successes alone."""
    ax = _prepare(ax)
    good = np.array(solved, dtype=np.bool_)
    ax.plot(norms[good], values[good], marker="o", markersize=4.5)
    if not good.all():
        ax.plot(norms[~good], values[~good], "x", color="tab:red", label="not converged")
        ax.legend(frameon=False)
    _scale_norms(ax, norms[np.isfinite(norms)])
    ax.margins(0.12)
    ax.set(xlabel="‖c(x)‖", ylabel="f(x)")
    _label_points(ax, np.column_stack([norms, values]), labels)
    return ax


def _scale_norms(ax: Axes, norms: Array) -> None:
    positive = norms[norms > 0]
    if len(positive) and positive.max() > 10 * positive.min():
        if len(positive) == len(norms):
            ax.set_xscale("log")
        else:
            ax.set_xscale("symlog", linthresh=positive.min())


def _label_points(ax: Axes, points: Array, labels: Sequence[str]) -> None:
    ax.autoscale_view()
    to_axes = ax.transData + ax.transAxes.inverted()
    taken: list[Array] = []
    for point, label in zip(points, labels, strict=True):
        if np.isfinite(point).all():
            place = to_axes.transform(point)
            if not any((np.abs(place - other) < (_LABEL_WIDTH, _LABEL_HEIGHT)).all() for other in taken):
                taken.append(place)
                ax.annotate(label, (point[0], point[1]), (4, 5), textcoords="offset points", fontsize="small")
