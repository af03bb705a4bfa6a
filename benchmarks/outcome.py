"""What one solver did on one case, and the statistics over many."""

from math import nan
from statistics import median
from typing import NamedTuple


class Outcome(NamedTuple):
    verdict: str  # solved, false (success at a wrong point), failed, error or timeout
    seconds: float = nan  # in the solver, without the callbacks
    steps: int = 0
    calls: int = 0  # of f
    value: float = nan
    memory: float = nan  # bytes added to the process's peak
    n: int = 0
    m: int = 0
    note: str = ""

    @property
    def solved(self) -> bool:
        return self.verdict == "solved"


Outcomes = dict[str, Outcome]


def count(outcomes: Outcomes, verdict: str) -> int:
    return sum(outcome.verdict == verdict for outcome in outcomes.values())


def middle(outcomes: Outcomes, cost: str) -> float:
    """The median cost of the solved cases."""
    costs = [getattr(outcome, cost) for outcome in outcomes.values() if outcome.solved]
    return float(median(costs)) if costs else nan


def ratios(ours: Outcomes, theirs: Outcomes, cost: str = "seconds") -> dict[str, float]:
    """Their cost over ours, on the cases that both solve."""
    both = [name for name in ours if name in theirs and ours[name].solved and theirs[name].solved]
    pairs = {name: (getattr(theirs[name], cost), getattr(ours[name], cost)) for name in both}
    return {name: a / b for name, (a, b) in pairs.items() if a > 0 and b > 0}


def lower(ours: Outcomes, theirs: Outcomes) -> int:
    """On how many of the cases that both solve our objective is lower, by over 1% and 1e-5."""
    both = [name for name in ours if name in theirs and ours[name].solved and theirs[name].solved]
    return sum(ours[k].value < theirs[k].value - 0.01 * max(abs(theirs[k].value), 1e-3) for k in both)


def fastest(peers: list[Outcomes]) -> Outcomes:
    """On each case that any of them solves, the quickest solve."""
    solves = [(name, outcome) for peer in peers for name, outcome in peer.items() if outcome.solved]
    return dict(sorted(solves, key=lambda solve: -solve[1].seconds))


def profiles(runs: dict[str, Outcomes], cost: str) -> tuple[dict[str, list[float]], int]:
    """Each solver's sorted costs over the best on each case that it solves, and the number of cases that all ran."""
    cases = set.intersection(*map(set, runs.values()))
    factors: dict[str, list[float]] = {solver: [] for solver in runs}
    for name in cases:
        # A solve without a step or a call counts as one, so that the others' factors are finite.
        costs = {solver: getattr(run[name], cost) or 1 for solver, run in runs.items() if run[name].solved}
        for solver, spent in costs.items():
            factors[solver].append(spent / min(costs.values()))
    return {solver: sorted(values) for solver, values in factors.items()}, len(cases)
