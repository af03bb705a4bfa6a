"""Runs a job on whatever `workers` is: a number, a map-like callable, an executor or a Dask client."""

from __future__ import annotations

import numbers
import os
import sys
from collections.abc import Generator, Sequence
from concurrent import futures
from typing import Any

from . import _pool
from ._jobs import Job, Outcome, Task

Outcomes = Generator[Outcome, None, None]


def run(job: Job, tasks: list[Task], workers: Any, shared: Sequence[Any] = ()) -> Outcomes:
    """Yields one outcome for each task, in any order. Closing the generator cancels what is left.

    `shared` are futures of the Dask client in `workers`, whose values the job gets.
    """
    if isinstance(workers, numbers.Integral) and not isinstance(workers, bool):
        if workers == 1:
            return (job(task) for task in tasks)
        return _pool.run(job, tasks, count_processes(int(workers)))
    if is_dask_client(workers):
        if workers.asynchronous:
            raise TypeError("workers is an asynchronous Dask client; expected a blocking one")
        return _on_dask(job, tasks, workers, list(shared))
    if isinstance(workers, futures.Executor):
        return _on_executor(job, tasks, workers)
    if callable(workers):
        return _on_map(job, tasks, workers)
    raise TypeError(
        "workers must be a number of processes, a map-like callable such as pool.map, a concurrent.futures executor "
        f"or a Dask client, not a {type(workers).__name__}"
    )


def is_dask_client(workers: Any) -> bool:
    """Recognises one without importing Dask."""
    return isinstance(workers, getattr(sys.modules.get("distributed"), "Client", ()))


def count_processes(workers: int) -> int:
    """Reads a number of workers, where −1 stands for all processors."""
    if workers == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if workers < 1:
        raise ValueError(f"workers is {workers}; expected 1 or more, or -1 for all processors")
    return workers


def _on_map(job: Job, tasks: list[Task], mapper: Any) -> Outcomes:
    missing = dict(tasks)
    error: Exception = ValueError("workers(function, items) must return function(item) for each item")
    try:
        for outcome in mapper(job, tasks):
            if not isinstance(outcome, Outcome) or missing.pop(outcome.index, None) is None:
                break
            yield outcome
    except Exception as raised:
        error = raised
    failure = Outcome.failure(0, error)
    for index in missing:
        yield Outcome(index, None, error, failure.trace)


def _on_executor(job: Job, tasks: list[Task], executor: futures.Executor) -> Outcomes:
    is_process_pool = isinstance(executor, futures.ProcessPoolExecutor)
    if is_process_pool:
        job.pack()
    pending: dict[futures.Future[Outcome], Task] = {}
    orphans: list[Task] = []
    try:
        for task in tasks:
            try:
                pending[executor.submit(job, task)] = task
            except futures.BrokenExecutor as error:
                if not pending:
                    raise
                pending[_failed_future(error)] = task
        for future in futures.as_completed(pending):
            failure = futures.CancelledError() if future.cancelled() else future.exception()
            if is_process_pool and isinstance(failure, futures.BrokenExecutor):
                orphans.append(pending[future])
            else:
                yield future.result() if failure is None else Outcome.failure(pending[future][0], failure)
    finally:
        for future in pending:
            future.cancel()
    if orphans:  # one death fails all that a process pool holds
        yield from _pool.run(job, orphans, getattr(executor, "_max_workers", 1), getattr(executor, "_mp_context", None))


def _failed_future(error: Exception) -> futures.Future[Outcome]:
    future: futures.Future[Outcome] = futures.Future()
    future.set_exception(error)
    return future


def _on_dask(job: Job, tasks: list[Task], client: Any, shared: list[Any]) -> Outcomes:
    distributed = sys.modules["distributed"]
    job.pack()
    submitted = client.map(job, tasks, key="pymalm-multistart", pure=False, shared=shared)
    pending = dict(zip(submitted, tasks, strict=True))
    suspects: list[Task] = []
    try:
        for future in distributed.as_completed(submitted, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                if isinstance(error, distributed.KilledWorker) and len(tasks) > 1:
                    suspects.append(pending[future])
                    continue
                outcome = Outcome.failure(pending[future][0], error)
            future.release()  # or the loss of its worker would have it solved again
            yield outcome
    finally:
        if client.status == "running":
            client.cancel(submitted)
    # Dask blames a death on every task that the worker held. Run alone, only the guilty one fails again.
    for task in suspects:
        yield from _on_dask(job, [task], client, shared)
