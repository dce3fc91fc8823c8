"""Independent tasks, in local processes or on a Dask cluster, through one interface.

A task's function must be importable by name and free of side effects: when a Dask worker is
lost, its tasks run again elsewhere.
"""

import multiprocessing
import os
import signal
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from connectors.errors import InputError

__all__ = ["RunCalls", "cores", "run_tasks", "worker_pool"]

Task = TypeVar("Task")
Result = TypeVar("Result")
RunCalls = Callable[[Sequence[Callable[[], Any]]], list[Any]]

CONNECT_TIMEOUT_S = 10.0
WORKER_PATIENCE_S = 120.0


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    scheduler: str | None = None,
    workers: int | None = None,
) -> list[Result]:
    """`function(task)` for each task, in the order given. See `worker_pool` for the options."""
    calls = [partial(function, task) for task in tasks]
    with worker_pool(scheduler=scheduler, workers=workers) as run:
        return run(calls)


@contextmanager
def worker_pool(*, scheduler: str | None = None, workers: int | None = None) -> Iterator[RunCalls]:
    """Workers that stay for several rounds; gives a function from calls to their results.

    With `scheduler`, the address of a Dask scheduler, they are its workers. Otherwise they are
    up to `workers` local processes, by default one for each core; one worker is this process.
    """
    with _cluster(scheduler) if scheduler else _processes(workers or cores()) as run:
        yield run


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _processes(workers: int) -> Iterator[RunCalls]:
    # Spawned, because forking a process with threads can deadlock. Ctrl-C is the parent's.
    pool = ProcessPoolExecutor(
        workers,
        multiprocessing.get_context("spawn"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )

    def run(calls: Sequence[Callable[[], Any]]) -> list[Any]:
        if workers == 1 or len(calls) == 1:
            return [call() for call in calls]
        try:
            return [future.result() for future in [pool.submit(call) for call in calls]]
        except BrokenExecutor:
            raise InputError(
                "a worker process was killed, perhaps for lack of memory; use fewer workers"
            ) from None

    try:
        yield run
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[RunCalls]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install nereda-twin with its extra [dask]"
        ) from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"no Dask scheduler answers at {address}; give the address that it printed at "
            "its start, such as tcp://10.0.0.5:8786"
        ) from None

    def run(calls: Sequence[Callable[[], Any]]) -> list[Any]:
        # Inputs travel inside the task, so the scheduler can repeat it without a lost worker.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = [client.submit(call, key=_fresh_key(), pure=False) for call in calls]
        return [_await_result(client, future, address) for future in futures]

    with client:
        yield run


def _fresh_key() -> str:
    return f"nereda-twin-{os.urandom(16).hex()}"


def _await_result(client: Any, future: Any, address: str) -> Any:
    from distributed import KilledWorker
    from distributed.client import FutureCancelledError

    while True:
        try:
            return future.result(timeout=WORKER_PATIENCE_S)
        except TimeoutError:
            if future.status == "error":
                raise
            if not client.nthreads():
                raise InputError(
                    f"the Dask scheduler at {address} has no workers; start some with "
                    f"`dask worker {address}`"
                ) from None
        except (KilledWorker, FutureCancelledError):
            raise InputError(
                f"the Dask cluster at {address} could not finish a task; see its logs, and "
                "give every worker this version of nereda-twin"
            ) from None
