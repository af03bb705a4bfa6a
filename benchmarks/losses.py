"""The cases where a peer still wins."""

from collections.abc import Iterator

from .markdown import NOT_RUN, figure, table
from .outcome import Outcomes, fastest, ratios
from .parts import COMPARED, LARGE, PARTS, family, title
from .store import Store

# Of a suite's cases where a peer is faster, this many are named.
NAMED = 4


def _contests(store: Store, *parts: str) -> Iterator[tuple[str, Outcomes, dict[str, Outcomes]]]:
    """A label, our outcomes, and those of the peers that were given the same derivatives."""
    for name in parts:
        part = PARTS[name]
        for ours in (solver for solver in part.solvers if family(solver) == "pymalm"):
            given = ours.partition("-")[2]
            peers = [solver for solver in part.solvers if solver != ours and solver.partition("-")[2] == given]
            for suite in part.suites:
                theirs = {title(peer): store.outcomes(name, peer, suite) for peer in peers}
                yield f"`{suite}`" + (f", {given} only" if given else ""), store.outcomes(name, ours, suite), theirs


def unsolved(store: Store) -> str:
    rows = []
    for label, ours, peers in _contests(store, *COMPARED, "derivatives"):
        cases = []
        for name, outcome in ours.items():
            winners = [peer for peer, theirs in peers.items() if name in theirs and theirs[name].solved]
            if winners and not outcome.solved:
                cases.append(f"{name}{' **false**' if outcome.verdict == 'false' else ''} ({', '.join(winners)})")
        if cases:
            rows.append([label, ", ".join(cases)])
    return table(["Suite", "Cases, and who solves them"], rows, words=2) if rows else "None among the cases run."


def slower(store: Store) -> str:
    rows = []
    for label, ours, peers in _contests(store, *COMPARED):
        best = fastest(list(peers.values()))
        factors = ratios(ours, best)
        lost = sorted((name for name in factors if factors[name] < 1), key=factors.__getitem__)
        worst = []
        for name in lost[:NAMED]:
            winner = next(peer for peer, theirs in peers.items() if theirs.get(name) is best[name])
            worst.append(f"{name} ({winner}, {figure(1 / factors[name], '×')})")
        if lost:
            rows.append([label, f"{len(lost)} of {len(factors)}", ", ".join(worst)])
    header = ["Suite", "A peer is faster on", "The worst cases, with MALM's time over the peer's"]
    return table(header, rows, words=3) if rows else "None among the cases run."


def memory(store: Store) -> str:
    factors: dict[str, float] = {}
    for _, ours, peers in _contests(store, *LARGE):
        factors |= ratios(ours, peers[title("ipopt")], "memory")
    if not factors:
        return NOT_RUN
    cases = [f"`{name}` ({figure(1 / factor, '×')})" for name, factor in factors.items() if factor < 1]
    return f"MALM adds more to peak memory than IPOPT on {', '.join(cases) or 'none of the large cases run'}."
