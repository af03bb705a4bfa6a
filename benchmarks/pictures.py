"""Performance profiles: the share of cases that a solver solves within a factor of the best solver's cost."""

from pathlib import Path
from typing import NamedTuple

from .markdown import NOT_RUN
from .outcome import Outcomes, profiles
from .parts import PARTS, family, title
from .store import Store


class Panel(NamedTuple):
    heading: str
    part: str
    solvers: tuple[str, ...]
    cost: str


_SMALL = ("pymalm", "ipopt", "pounce", "uno")
PICTURES = {
    "profile-time": (
        Panel("Time, small suites", "small", _SMALL, "seconds"),
        Panel("Time, large cases", "large", PARTS["large"].solvers, "seconds"),
    ),
    "profile-calls": (
        Panel("Calls of f, given gradients", "derivatives", ("pymalm-gradients", "slsqp-gradients"), "calls"),
        Panel("Calls of f, given values", "derivatives", ("pymalm-values", "slsqp-values"), "calls"),
    ),
}
STYLES = {
    "pymalm": ("#0072b2", "-"),
    "ipopt": ("#d55e00", "--"),
    "pounce": ("#009e73", "-."),
    "uno": ("#cc79a7", ":"),
    "slsqp": ("#d55e00", "--"),
}
WIDEST = 256


def _pooled(store: Store, part: str, solver: str) -> Outcomes:
    suites = PARTS[part].suites
    return {f"{suite}/{name}": o for suite in suites for name, o in store.outcomes(part, solver, suite).items()}


def _profiles(store: Store, panel: Panel) -> tuple[dict[str, list[float]], int]:
    """Leaves out the solvers that were not run, or no case would be common to all."""
    runs = {solver: pooled for solver in panel.solvers if (pooled := _pooled(store, panel.part, solver))}
    return profiles(runs, panel.cost) if len(runs) > 1 else ({}, 0)


def draw(store: Store, name: str, page: Path) -> str:
    """Writes the picture beside the page, and returns the Markdown that shows it."""
    from matplotlib.figure import Figure

    panels = [(panel, *_profiles(store, panel)) for panel in PICTURES[name]]
    panels = [(panel, factors, cases) for panel, factors, cases in panels if cases]
    if not panels:
        return NOT_RUN
    picture = Figure(figsize=(4.8 * len(panels), 3.6), layout="constrained")
    for k, (panel, factors, cases) in enumerate(panels, 1):
        axes = picture.add_subplot(1, len(panels), k)
        for solver, values in factors.items():
            colour, line = STYLES[family(solver)]
            shares = [100 * solved / cases for solved in (*range(len(values) + 1), len(values))]
            axes.step(
                [1, *values, max([WIDEST, *values])], shares, line, where="post", color=colour, label=title(solver)
            )
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(title=f"{panel.heading} ({cases})", xlim=(1, WIDEST), ylim=(0, 102))
        axes.set(xlabel="Factor over the best solver", ylabel="Cases solved, %")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right")
    (page.parent / "images").mkdir(exist_ok=True)
    picture.savefig(page.parent / f"images/{name}.png", dpi=110, metadata={"Software": None})
    return f"![Performance profiles. {'. '.join(panel.heading for panel, _, _ in panels)}.](images/{name}.png)"
