"""Worker processes that are replaced when they die.

The standard pools do not serve: after a death `ProcessPoolExecutor` fails every task, and `Pool` waits for ever.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from typing import Any

from ._jobs import Job, Outcome, Task

# A dead worker's pipe stays open if it has left children, so the processes themselves are checked this often.
_SECONDS_BETWEEN_CHECKS = 0.5

_MAIN_GUARD = 'With spawned processes, as under JAX, a script must start its solves under `if __name__ == "__main__":`'


_starting = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child is born while its parent holds the lock
    os.register_at_fork(after_in_child=lambda: globals().update(_starting=threading.Lock()))


class _Worker:
    """A process and its pipe. It says that it is ready, receives the job, and then answers one task at a time."""

    def __init__(self, context: Any) -> None:
        self.task: Task | None = None
        self.greeted = False
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,), name="pymalm-worker")
        with far_end, _children_allowed():
            self.process.start()

    def give(self, job: Job, task: Task) -> None:
        is_first, self.task = self.task is None, task
        with suppress(OSError):  # the next receive reports the death
            if is_first:
                self.pipe.send(job)
            self.pipe.send(task)

    def receive(self) -> Outcome | None:
        """Returns None for the greeting, and raises EOFError or OSError if the process has died."""
        if not self.pipe.poll():
            raise EOFError
        outcome: Outcome | None = self.pipe.recv()
        self.greeted = True
        return outcome

    def end(self) -> str:
        """Ends the process, and says how it ended."""
        self.process.kill()
        self.process.join()
        self.pipe.close()
        code = self.process.exitcode
        return f"exit code {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"


def run(job: Job, tasks: Iterable[Task], count: int, context: Any = None) -> Generator[Outcome, None, None]:
    """Yields outcomes as they arrive. However the generator ends, no process outlives it."""
    job.pack()
    context = context or _choose_context()
    waiting = deque(tasks)
    workers: list[_Worker] = []

    def hire() -> None:
        with _interrupts_deferred():
            workers.append(_Worker(context))

    def dismiss(worker: _Worker) -> str:
        ending = worker.end()
        workers.remove(worker)
        return ending

    ending = ""
    try:
        for _ in range(min(count, len(waiting))):
            hire()
        while workers and (waiting or any(worker.task for worker in workers)):
            for worker in _ready(workers):
                try:
                    outcome = worker.receive()
                except (EOFError, OSError):
                    ending = dismiss(worker)
                    if worker.task is not None:  # one that could not even start is not replaced
                        yield Outcome.failure(worker.task[0], RuntimeError(f"the worker process died ({ending})"))
                        if waiting:
                            hire()
                    continue
                if waiting:
                    worker.give(job, waiting.popleft())
                else:
                    dismiss(worker)
                if outcome is not None:
                    yield outcome
    finally:
        with _interrupts_deferred():
            for worker in workers:
                worker.end()
    for index, _ in waiting:
        message = f"the worker processes ended as they started ({ending}). {_MAIN_GUARD}"
        yield Outcome.failure(index, RuntimeError(message))


class Crew:
    """Processes that serve one job again and again. They start at the first `map`, and a death is an error."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._workers: list[_Worker] = []

    def map(self, job: Job, items: list[Any]) -> list[Any]:
        """Returns the job's value for each item, or raises the first exception that arrives."""
        waiting, values = deque(enumerate(items)), dict[int, Any]()
        while len(self._workers) < min(self._count, len(items)):
            with _interrupts_deferred():
                self._workers.append(_Worker(_choose_context()))
        for worker in self._workers:
            if worker.greeted and waiting:
                worker.give(job, waiting.popleft())
        while len(values) < len(items):
            for worker in _ready(self._workers):
                outcome = self._receive(worker)
                if outcome is not None:
                    values[outcome.index] = outcome.value
                if waiting:
                    worker.give(job, waiting.popleft())
        return [values[index] for index in range(len(items))]

    def _receive(self, worker: _Worker) -> Outcome | None:
        try:
            outcome = worker.receive()
        except (EOFError, OSError):
            self._workers.remove(worker)
            advice = "" if worker.greeted else f". {_MAIN_GUARD}"
            raise RuntimeError(f"a worker process died ({worker.end()}){advice}") from None
        if outcome is not None and outcome.error is not None:
            raise outcome.error
        return outcome

    def close(self) -> None:
        """Ends the processes."""
        with _interrupts_deferred():
            while self._workers:
                self._workers.pop().end()


def _ready(workers: list[_Worker]) -> list[_Worker]:
    """Waits a while for workers that have answered or died."""
    ready = wait([worker.pipe for worker in workers], _SECONDS_BETWEEN_CHECKS)
    return [worker for worker in workers if worker.pipe in ready or not worker.process.is_alive()]


def _choose_context() -> Any:
    """Follows multiprocessing's start method, except that JAX would deadlock in a forked child."""
    method = multiprocessing.get_start_method()
    return multiprocessing.get_context("spawn" if method == "fork" and "jax" in sys.modules else method)


@contextmanager
def _children_allowed() -> Iterator[None]:
    """Lets a daemon, such as a worker of Dask or of a Pool, start processes. Ours end with it, and are no orphans."""
    process = multiprocessing.current_process()
    if not process.daemon and not _starting.locked():
        yield
        return
    with _starting:
        was_daemon, process.daemon = process.daemon, False
        try:
            yield
        finally:
            process.daemon = was_daemon


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Holds back Ctrl-C, which would otherwise lose a process that has started but is not yet on the list."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[Any] = []
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])


def _serve(pipe: Any) -> None:
    # A terminal sends Ctrl-C to every process, and the parent deals with it. SIG_IGN would pass to users' subprocesses.
    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        pipe.send(None)
        job = pipe.recv()
        while True:
            outcome = job(pipe.recv())
            for stream in (sys.stdout, sys.stderr):  # the process may be killed once it has answered
                with suppress(AttributeError, OSError, ValueError):
                    stream.flush()
            pipe.send(outcome)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
