"""The threads of one solve. Work is dealt out by size alone, so results never depend on scheduling."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """BLAS runs on one thread unless a caller asks for more: on small matrices its threads only cost."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._blas = ThreadpoolController().select(user_api="blas")
        self._pool = ThreadPoolExecutor(max(threads - 1, 1), "hfsolve")
        self._closed = False

    @classmethod
    @contextmanager
    def start(cls, threads: int | None) -> Iterator[Workers]:
        workers = cls(threads or available_cores())
        try:
            with workers._blas.limit(limits=1):
                yield workers
        finally:
            workers._closed = True
            workers._pool.shutdown(wait=False)

    @contextmanager
    def all_blas(self, worthwhile: bool = True, shared_by: int = 1) -> Iterator[None]:
        share = min(self.threads, available_cores()) // shared_by
        limiter = self._blas.limit(limits=share) if worthwhile and share > 1 and not self._closed else None
        try:
            yield
        finally:
            # A kernel that has outlasted its solve must not undo the process's own setting.
            if limiter is not None and not self._closed:
                limiter.restore_original_limits()

    def run(self, jobs: Sequence[Callable[[], T]], threaded: bool) -> list[T]:
        """Each job's result, in order."""
        if not threaded or self.threads == 1:
            return [job() for job in jobs]
        others = [self._pool.submit(copy_context().run, job) for job in jobs[1:]]
        try:
            first = jobs[0]()
        finally:
            wait(others)
        return [first, *(future.result() for future in others)]
