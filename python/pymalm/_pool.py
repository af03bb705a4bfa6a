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

# Windows waits for only so many pipes at once.
_MOST_WORKERS = 61 if sys.platform == "win32" else sys.maxsize


class _Worker:
    """A process and its pipe. It says that it is ready, receives the job, and then answers one task at a time."""

    def __init__(self, context: Any) -> None:
        self.task: Task | None = None
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,), name="pymalm-worker")
        with far_end:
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
        for _ in range(min(count, len(waiting), _MOST_WORKERS)):
            hire()
        while workers and (waiting or any(worker.task for worker in workers)):
            ready = wait([worker.pipe for worker in workers], _SECONDS_BETWEEN_CHECKS)
            for worker in [worker for worker in workers if worker.pipe in ready or not worker.process.is_alive()]:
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
    advice = 'With spawned processes, as under JAX, a script must call multistart under `if __name__ == "__main__":`'
    for index, _ in waiting:
        yield Outcome.failure(index, RuntimeError(f"the worker processes ended as they started ({ending}). {advice}"))


def _choose_context() -> Any:
    """Follows multiprocessing's start method, except that JAX would deadlock in a forked child."""
    method = multiprocessing.get_start_method()
    return multiprocessing.get_context("spawn" if method == "fork" and "jax" in sys.modules else method)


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
