"""The page's tables, from the store. What has not been run is a dash."""

from collections.abc import Iterator
from math import nan
from statistics import geometric_mean

from . import nl_table
from .markdown import NOT_RUN, NOTHING, figure, mebibytes, table
from .outcome import Outcome, Outcomes, count, fastest, lower, middle, ratios
from .parts import COMPARED, LARGE, PARTS, title
from .store import Store

PEERS = ("ipopt", "pounce", "uno")
SOLVERS = ("pymalm", *PEERS)
ABSENT = Outcome(NOTHING)


def _suites(store: Store, *parts: str) -> Iterator[tuple[str, dict[str, Outcomes]]]:
    """Each suite's outcomes by solver."""
    for part in parts:
        for suite in PARTS[part].suites:
            yield suite, {s: store.outcomes(part, s, suite) for s in (*SOLVERS, *PARTS[part].solvers)}


def _size(runs: dict[str, Outcomes]) -> int:
    return max(map(len, runs.values()))


def _tally(outcomes: Outcomes, size: int) -> str:
    if not outcomes:
        return NOTHING
    false = count(outcomes, "false")
    partial = f" of {len(outcomes)} run" if len(outcomes) < size else ""
    return f"{count(outcomes, 'solved')}{f' ({false})' if false else ''}{partial}"


def _mean(factors: dict[str, float]) -> str:
    return figure(geometric_mean(factors.values()), "×") if factors else NOTHING


def solved(store: Store) -> str:
    rows, remarks = [], ""
    for suite, runs in _suites(store, *COMPARED):
        size = _size(runs)
        rows.append([f"`{suite}`", str(size or "not run"), *(_tally(runs[solver], size) for solver in SOLVERS)])
        if runs.get("minpack"):
            remarks += (
                f"\n\nOn `{suite}`, SciPy's MINPACK at its tightest tolerances solves {_tally(runs['minpack'], size)}."
            )
    return table(["Suite", "Cases", *map(title, SOLVERS)], rows) + remarks


def steps(store: Store) -> str:
    rows = []
    for suite, runs in _suites(store, *COMPARED):
        if _size(runs):
            ours, ipopt = runs["pymalm"], runs["ipopt"]
            medians = [figure(middle(runs[solver], "steps")) for solver in SOLVERS]
            ends = [str(lower(ours, ipopt)), str(lower(ipopt, ours))] if ours.keys() & ipopt.keys() else [NOTHING] * 2
            rows.append([f"`{suite}`", *medians, _mean(ratios(ours, ipopt, "steps")), *ends])
    return table(["Suite", *map(title, SOLVERS), "IPOPT's over MALM's", "MALM ends lower", "MALM ends higher"], rows)


def times(store: Store) -> str:
    rows = []
    for suite, runs in _suites(store, *COMPARED):
        if ours := runs["pymalm"]:
            others = [runs[peer] for peer in PEERS]
            factors = [_mean(ratios(ours, theirs)) for theirs in (*others, fastest(others))]
            rows.append([f"`{suite}`", figure(1e3 * middle(ours, "seconds"), " ms"), *factors])
    return table(["Suite", "MALM's median", *map(title, PEERS), "Fastest peer on each case"], rows)


def derivatives(store: Store) -> str:
    rows = []
    for given in ("gradients", "values"):
        for suite, runs in _suites(store, "derivatives"):
            ours, theirs = runs[f"pymalm-{given}"], runs[f"slsqp-{given}"]
            if ours or theirs:
                tallies = [_tally(outcomes, _size(runs)) for outcomes in (ours, theirs)]
                calls = [figure(middle(outcomes, "calls")) for outcomes in (ours, theirs)]
                rows.append([given, f"`{suite}`", *tallies, *calls, _mean(ratios(ours, theirs, "calls"))])
    header = ["Given", "Suite", "MALM solves", "SLSQP solves", "MALM's calls", "SLSQP's calls", "SLSQP's over MALM's"]
    return table(header, rows, words=2)


def sqp(store: Store) -> str:
    rows = []
    for suite, runs in _suites(store, "sqp"):
        ours, theirs = runs["pymalm-sqp"], runs["uno"]
        if ours or theirs:
            tallies = [_tally(outcomes, _size(runs)) for outcomes in (ours, theirs)]
            rows.append([f"`{suite}`", *tallies, _mean(ratios(ours, theirs, "steps")), _mean(ratios(ours, theirs))])
    return table(["Suite", "MALM solves", "Uno solves", "Uno's steps over MALM's", "Uno's time over MALM's"], rows)


def predictive(store: Store) -> str:
    runs, rows = {solver: store.read("predictive", solver) for solver in PARTS["predictive"].solvers}, []
    for plant, ours in runs["pymalm"].items():
        for solver, loops in runs.items():
            if loop := loops.get(plant):
                effort = [figure(loop["steps"]), str(loop["most"]), figure(1e3 * loop["seconds"], " ms")]
                counts = [str(loop["unknowns"]), f"{loop['right']} of {loop['solves']}"]
                rows.append([plant, title(solver), *counts, *effort, figure(loop["seconds"] / ours["seconds"], "×")])
    header = ["Plant", "Solver", "Unknowns", "Right", "Mean steps", "Most steps", "Time a solve", "Over MALM's"]
    return table(header, rows, words=2)


def _effort(outcome: Outcome) -> str:
    return f"{figure(outcome.seconds, ' s')} / {outcome.steps}" if outcome.solved else outcome.verdict


def large(store: Store) -> str:
    solvers, rows = PARTS["large"].solvers, []
    for _, runs in _suites(store, *LARGE):
        factors = ratios(runs["pymalm"], fastest([runs[peer] for peer in PEERS]))
        for name, ours in runs["pymalm"].items():
            efforts = [_effort(runs[solver].get(name, ABSENT)) for solver in solvers]
            memory = [mebibytes(outcome.memory) for outcome in (ours, runs["ipopt"].get(name, ABSENT))]
            sizes = [figure(ours.n), figure(ours.m)] if ours.n else [NOTHING] * 2
            rows.append([f"`{name}`", *sizes, *efforts, figure(factors.get(name, nan), "×"), *memory])
    header = ["Case", "Unknowns", "Rows", *map(title, solvers), "Faster peer over MALM", "MALM adds", "IPOPT adds"]
    return table(header, rows)


def growth(store: Store, part: str = "growth") -> str:
    outcomes, rows = store.outcomes(part, "pymalm", part), []
    for name in [key.removesuffix("-x1") for key in outcomes if key.endswith("-x1")]:
        small, big = outcomes[f"{name}-x1"], outcomes.get(f"{name}-x10", ABSENT)
        a, b = (1e3 * outcome.seconds / max(outcome.steps, 1) for outcome in (small, big))
        ends = [str(outcome.steps) if outcome.solved else outcome.verdict for outcome in (small, big)]
        time = [f"{figure(a, ' ms')} → {figure(b, ' ms')}", figure(b / a, "×")]
        memory = [
            f"{mebibytes(small.memory)} → {mebibytes(big.memory)}",
            figure(big.memory / (small.memory or nan), "×"),
        ]
        rows.append([f"`{name}`", " → ".join(ends), *time, *memory])
    return table(["Case", "Steps", "Time a step", "Growth", "Added memory", "Growth"], rows)


def million(store: Store) -> str:
    if not (run := store.read("million", "pymalm")):
        return NOT_RUN
    figures = [figure(run["n"]), figure(run["m"]), str(run["steps"]), figure(run["seconds"], " s")]
    row = [f"`{run['status']}`", *figures, mebibytes(run["memory"] or nan), f"{run['violation']:.0e}"]
    return table(["Status", "Unknowns", "Rows", "Steps", "Time", "Peak memory", "Largest violation"], [row])


def repeats(store: Store) -> str:
    rows = [[f"{int(solves):,}", mebibytes(size)] for solves, size in store.read("repeats", "pymalm").items()]
    return table(["Solves", "Resident memory"], rows, words=0)


def nl(store: Store) -> str:
    suites = {suite: store.read("nl", "pymalm", suite) for suite in PARTS["nl"].suites}
    return nl_table.summary({suite: cases for suite, cases in suites.items() if cases})


def nl_growth(store: Store) -> str:
    if not (runs := store.read("nl-growth", "pymalm")):
        return NOT_RUN
    small, big = runs.values()
    rows = [
        [figure(int(n)), mebibytes(run["bytes"]), figure(1e3 * run["seconds"], " ms"), mebibytes(run["memory"])]
        for n, run in runs.items()
    ]
    rows.append(["Growth", *(figure(big[key] / small[key], "×") for key in ("bytes", "seconds", "memory"))])
    return table(["Unknowns", "File", "Time", "Added memory"], rows)


def casadi(store: Store) -> str:
    ours, theirs = store.read("casadi", "pymalm"), store.read("casadi", "ipopt")
    rows = []
    for form in ours:
        if form in theirs:
            runs = ours[form], theirs[form]
            costs = [f"{figure(1e6 * run['seconds'], ' µs')} / {run['steps']:.1f}" for run in runs]
            rows.append([form, *costs, figure(runs[1]["seconds"] / runs[0]["seconds"], "×")])
    return table(["Functions", "MALM: time / steps", "IPOPT: time / steps", "Ratio of times"], rows)


def dense(store: Store) -> str:
    if not (ours := store.read("dense", "pymalm")):
        return NOT_RUN
    theirs = store.read("dense", "openblas") or dict.fromkeys(ours, nan)
    rows = [[k, figure(ours[k]), figure(theirs[k]), figure(100 * ours[k] / theirs[k], "%")] for k in ("1", "2")]
    rows.append(["2 over 1", *(figure(rates["2"] / rates["1"], "×") for rates in (ours, theirs)), ""])
    return table(["Threads", "MALM's LDLᵀ, GFLOP/s", "OpenBLAS's Cholesky, GFLOP/s", "MALM over OpenBLAS"], rows)
