"""Runs the chosen parts, and stores each result."""

import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from functools import partial

from . import catalogue, files, launch, machine
from .attempt import attempt, warm_up
from .isolate import isolated
from .nl_table import TOLERANCE
from .outcome import Outcomes, count
from .parts import PARTS, family
from .programs import PROGRAMS
from .store import Store
from .suites import Suite, prepare, suites


def run(args: Namespace, store: Store) -> bool:
    """Returns False if the budget ended the run early."""
    known, deadline = suites(args.nist, args.data), time.monotonic() + args.budget
    if unknown := set(args.cases or ()).difference(*known.values(), *map(catalogue.names, known), [launch.TINY.stem]):
        raise RuntimeError(f"no suite has a case called {', '.join(sorted(unknown))}")
    chosen = list(_chosen(args))
    if not chosen:
        raise RuntimeError("none of those parts has those solvers and suites")
    store.write({"description": machine.describe()}, "machine")
    for part, suite, solver in chosen:
        start = time.monotonic()
        if not suite:
            summary = _run_program(store, part, solver, args.keep)
        elif part == launch.PART:
            summary = _run_launches(store, solver, suite, args, deadline)
        elif obstacle := prepare(suite, known[suite], args.data):
            summary = f"SKIPPED: {obstacle}"
        elif part == "nl":
            summary = _compare_with_asl(store, suite, args)
        else:
            wanted = set(args.cases or known[suite]) - _kept(store.outcomes(part, solver, suite), args.keep)
            cases = {name: build for name, build in known[suite].items() if name in wanted}
            summary = _run_suite(store, part, solver, suite, cases, deadline) if cases else ""
            summary += _missing(suite, known[suite], args.cases)
        if summary:
            print(f"{part:12}{suite:15}{solver:17}{time.monotonic() - start:6.1f} s  {summary}", flush=True)
        if time.monotonic() > deadline:
            return False
    return True


def _chosen(args: Namespace) -> Iterator[tuple[str, str, str]]:
    for name in args.parts:
        part = PARTS[name]
        for suite in part.suites or ("",):
            if suite and args.suites and suite not in args.suites:
                continue
            for solver in part.solvers_of(suite):
                if not args.solvers or {solver, family(solver)} & set(args.solvers):
                    yield name, suite, solver


def _missing(suite: str, found: Suite, wanted: list[str] | None) -> str:
    listed = catalogue.names(suite) if suite in files.SUFFIXES else []
    names = [name for name in listed if name not in found and (not wanted or name in wanted)]
    return f"\n    SKIPPED {len(names)} without a file, such as {names[0]}{files.SUFFIXES[suite]}" if names else ""


def _kept(old: Outcomes, keep: str) -> set[str]:
    return {name for name in old if keep == "all" or (keep == "unsolved" and not old[name].solved)}


def _counts(outcomes: Outcomes) -> str:
    return f"solved {count(outcomes, 'solved')} of {len(outcomes)}, false {count(outcomes, 'false')}"


def _run_launches(store: Store, solver: str, suite: str, args: Namespace, deadline: float) -> str:
    cases = launch.cases(suite, args.data)
    if obstacle := launch.lack(solver) if cases else "it needs --data":
        return f"SKIPPED: {obstacle}"
    wanted = set(args.cases or cases) - _kept(store.outcomes(launch.PART, solver, suite), args.keep)
    outcomes: Outcomes = {}
    for name in sorted(wanted.intersection(cases)):
        outcomes[name] = launch.attempt(solver, suite, name, cases[name])
        store.add(launch.PART, solver, suite, outcomes)
        if time.monotonic() > deadline:
            break
    return _counts(outcomes)


def _run_program(store: Store, part: str, solver: str, keep: str) -> str:
    if keep == "all" and store.read(part, solver):
        return ""
    figures = PROGRAMS[part, solver]()
    store.write(figures, part, solver)
    return str(figures)


def _compare_with_asl(store: Store, suite: str, args: Namespace) -> str:
    from . import nl_files  # a run of the peers alone does not need pymalm

    cases = store.read("nl", "pymalm", suite)
    for name, path in files.find(args.data, suite).items():
        if name in (args.cases or (name,)) and not (args.keep == "all" and name in cases):
            cases[name] = nl_files.compare(path)
    store.write(cases, "nl", "pymalm", suite)
    apart = [name for name, case in cases.items() if case["difference"] > TOLERANCE]
    return f"DIFFER from ASL: {', '.join(apart)}" if apart else f"{len(cases)} agree with ASL"


def _run_suite(store: Store, name: str, solver: str, suite: str, cases: Suite, deadline: float) -> str:
    part = PARTS[name]
    jobs = [partial(attempt, solver, part, build, catalogue.best(suite, case)) for case, build in cases.items()]
    outcomes: Outcomes = {}
    try:
        with closing(isolated(jobs, partial(warm_up, solver), share=not part.large)) as results:
            for case, outcome in zip(cases, results, strict=True):
                outcomes[case] = outcome
                if time.monotonic() > deadline:
                    break
    finally:
        store.add(name, solver, suite, outcomes)
    errors = "".join(f"\n    {case}: {o.note}" for case, o in outcomes.items() if o.verdict == "error")
    return _counts(outcomes) + errors
