"""Runs jobs in a child process, so that a crash or a hang costs one case."""

import multiprocessing
import os
import signal
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.connection import Connection

from .outcome import Outcome

Job = Callable[[], Outcome]

# Seconds on the clock after which a child that uses no processor time counts as hung.
PATIENCE = 900


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Ends the process after that much processor time, which a busy machine does not use up sooner."""
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def isolated(jobs: Sequence[Job], warm_up: Job, share: bool = True) -> Generator[Outcome, None, None]:
    """Yields each job's outcome. Jobs share a process until one ends it, unless `share` is false."""
    context, done = multiprocessing.get_context("fork"), 0
    while done < len(jobs):
        batch = jobs[done:] if share else jobs[done : done + 1]
        ours, theirs = context.Pipe(duplex=False)
        child = context.Process(target=_work, args=([warm_up, *batch], theirs), daemon=True)
        child.start()
        theirs.close()
        try:
            first = _receive(ours)
            if first is None or first.verdict == "error":
                raise RuntimeError(f"the solver does not start: {first.note if first else 'its process died'}")
            for _ in batch:
                outcome = _receive(ours)
                done += 1
                if outcome is None:
                    child.join(1)
                    late = child.exitcode in (None, -signal.SIGVTALRM)
                    yield Outcome("timeout") if late else Outcome("error", note=f"exit code {child.exitcode}")
                    break
                yield outcome
        finally:
            child.kill()
            child.join()
            ours.close()


def _receive(pipe: Connection) -> Outcome | None:
    try:
        return pipe.recv() if pipe.poll(PATIENCE) else None
    except EOFError:
        return None


def _work(jobs: Sequence[Job], pipe: Connection) -> None:
    warnings.simplefilter("ignore")
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    for job in jobs:
        try:
            pipe.send(job())
        except Exception as error:
            pipe.send(Outcome("error", note=repr(error)[:200]))
