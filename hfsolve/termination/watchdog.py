"""Keep a limit even inside a long kernel, which cannot be broken off: run the work on a thread that can be left."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import copy_context
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from hfsolve.runtime.clock import Stopwatch

T = TypeVar("T")

# Work that is told to stop has this long to submit its last point: seconds, and a share of the time so far.
_GRACE_SECONDS, _GRACE_SHARE = 1.2, 0.05
_POLL_SECONDS = 0.05
_THREAD_NAME = "hfsolve-watched"


class Abandoned(BaseException):
    """Ends work that nobody waits for any more."""


def has_stragglers() -> bool:
    """Whether abandoned work is still inside its last kernel."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())


def _settle(future: Future[T], job: Callable[[], T]) -> None:
    try:
        future.set_result(job())
    except BaseException as error:
        future.set_exception(error)


class Watchdog:
    def __init__(self, reason_to_stop: Callable[[], BaseException | None], is_brief: bool = False) -> None:
        """Work that `is_brief` follows other work that may have used the grace, and gets half of it."""
        self._grace = _GRACE_SECONDS / (1 + is_brief)
        self._reason_to_stop = reason_to_stop
        self._requests: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._watching = False
        self._abandoned = False

    def check(self) -> None:
        if self._abandoned:
            raise Abandoned

    def on_caller(self, job: Callable[[], T]) -> T:
        """Run the user's code on the user's thread."""
        if not self._watching:
            return job()
        answer: Future[T] = Future()
        self._requests.put((answer, job))
        while not wait([answer], _POLL_SECONDS).done:
            self.check()
        return answer.result()

    def run(self, job: Callable[[], T]) -> T:
        """The job's result. If it outlasts a reason to stop by more than the grace, that reason is raised."""
        outcome: Future[T] = Future()
        outcome.add_done_callback(lambda _: self._requests.put(None))
        thread = threading.Thread(target=copy_context().run, args=(_settle, outcome, job), name=_THREAD_NAME)
        self._watching = True
        thread.start()
        try:
            self._serve(outcome)
        except BaseException:
            self._abandoned = True
            raise
        finally:
            self._watching = self._abandoned
        thread.join()
        return outcome.result()

    def _serve(self, outcome: Future[Any]) -> None:
        clock, grace = Stopwatch(), None
        while not outcome.done():
            with suppress(Empty):
                if (request := self._requests.get(timeout=_POLL_SECONDS)) is not None:
                    _settle(*request)
            if (reason := self._reason_to_stop()) is not None:
                grace = grace or Stopwatch(self._grace + _GRACE_SHARE * clock.seconds)
                if grace.is_up() and not outcome.done():
                    raise reason
