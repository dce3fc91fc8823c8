"""A second process that takes one short job at a time, while its owner goes on working.

A job takes milliseconds. A pool's queues and threads would cost more than that, so it is a pipe.
"""

import multiprocessing
import pickle
import signal
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, TypeVar

Result = TypeVar("Result")


class JobError(Exception):
    """The job raised an exception, or the process is gone. Do the work again without it."""


class Companion:
    """Jobs must be importable by name and free of side effects, so that it matters not where."""

    def __init__(self, prepare: Callable[[], object]) -> None:
        """The process first calls `prepare`. Until that has returned, jobs run in this one."""
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, prepare), daemon=True)
        self._process.start()
        far_end.close()
        self._due = 1  # messages still to come
        self._unclaimed = True  # nobody waits for them

    def is_idle(self, wait_s: float = 0.0) -> bool:
        """Whether the process would take a job now."""
        with suppress(JobError, OSError):
            while self._unclaimed and self._due and self._pipe.poll(wait_s):
                self._result()
        return not self._due

    def start(self, job: Callable[[], Result]) -> Callable[[], Result]:
        """Gives a function that waits for the result. Call that once, or call `abandon`."""
        return self.start_in_parts(partial(_alone, job), 1)

    def start_in_parts(
        self, job: Callable[[], Iterable[Result]], parts: int
    ) -> Callable[[], Result]:
        """The same for a job that yields so many results. Each can be had as soon as it is made."""
        if self.is_idle():
            self._due, self._unclaimed = parts, False
            with suppress(OSError):
                _send(self._pipe, job)
                return self._result
        return iter(list(job())).__next__

    def abandon(self) -> None:
        """Nobody will ask for the result of the job that is running, if there is one."""
        self._unclaimed = True

    def close(self) -> None:
        """End the process."""
        self._pipe.close()
        self._process.kill()
        self._process.join()

    def _result(self) -> Any:
        try:
            done, result = self._pipe.recv()
        except (EOFError, OSError):
            raise JobError("the companion process has ended") from None
        self._due = self._due - 1 if done else 0
        if not done:
            raise JobError(result)
        return result


def _alone(job: Callable[[], Result]) -> list[Result]:
    return [job()]


def _send(pipe: Connection, message: object) -> None:
    # The pipe's own protocol copies arrays twice.
    pipe.send_bytes(pickle.dumps(message, protocol=5))


def _serve(pipe: Connection, prepare: Callable[[], object]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the owner's
    prepare()
    with suppress(EOFError, OSError):  # the owner has gone
        _send(pipe, (True, None))
        while True:
            job = pipe.recv()
            try:
                for result in job():
                    _send(pipe, (True, result))
            except Exception as error:
                _send(pipe, (False, f"{type(error).__name__}: {error}"))
