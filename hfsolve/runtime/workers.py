"""The threads of one solve. Work is dealt out by size alone, so results never depend on scheduling."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import lru_cache, partial
from pathlib import Path
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
_ITEMS_PER_THREAD = 6
# From this many of the kernels' operations on, a job is worth a second thread.
_THREADED_OPERATIONS = 1e6
# The threads of the running solve, for kernels that are handed no workers.
THREADS: ContextVar[int] = ContextVar("threads", default=1)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@lru_cache(maxsize=1)
def _blas_libraries(loaded_modules: int) -> ThreadpoolController:
    """The search takes longer than a small solve, and only an import can bring another library."""
    return ThreadpoolController().select(user_api="blas")


class Workers:
    """BLAS runs on one thread unless a caller asks for more: on small matrices its threads only cost."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._blas = _blas_libraries(len(sys.modules))
        self._pool = ThreadPoolExecutor(threads - 1, "hfsolve") if threads > 1 else None
        self._closed = False

    @classmethod
    @contextmanager
    def start(cls, threads: int | None) -> Iterator[Workers]:
        workers = cls(threads or available_cores())
        token = THREADS.set(workers.threads)
        before = [(library, library.num_threads) for library in workers._blas.lib_controllers]
        try:
            for library, _ in before:
                library.set_num_threads(1)
            yield workers
        finally:
            THREADS.reset(token)
            workers._closed = True
            for library, count in before:
                library.set_num_threads(count)
            if workers._pool is not None:
                workers._pool.shutdown(wait=False)

    @contextmanager
    def all_blas(self, worthwhile: bool = True, shared_by: int = 1, owner: str = "numpy") -> Iterator[None]:
        """NumPy and SciPy may each bring a BLAS, whose idle threads spin. Only that of the `owner` gets more."""
        share = max(min(self.threads, available_cores()) // shared_by, 1)
        limiter = None
        if worthwhile and self.threads > 1 and not self._closed:
            paths = [library.filepath for library in self._blas.lib_controllers]
            own = [path for path in paths if Path(path).parent.name.startswith(owner)]
            limiter = self._blas.select(filepath=own or paths).limit(limits=share)
        try:
            yield
        finally:
            # A kernel that has outlasted its solve must not undo the process's own setting.
            if limiter is not None and not self._closed:
                limiter.restore_original_limits()

    def run(self, jobs: Sequence[Callable[[], T]], threaded: bool) -> list[T]:
        """Each job's result, in order."""
        if not threaded or self._pool is None:
            return [job() for job in jobs]
        others = [self._pool.submit(copy_context().run, job) for job in jobs[1:]]
        try:
            first = jobs[0]()
        finally:
            wait(others)
        return [first, *(future.result() for future in others)]

    def for_each(self, job: Callable[[T], object], items: Sequence[T]) -> None:
        """For jobs that write to separate places, and of which a few together are worth a thread."""

        def run_share(first: int) -> None:
            for item in items[first::count]:
                job(item)

        count = min(self.threads, 1 + len(items) // _ITEMS_PER_THREAD)
        with self.all_blas(count > 1, shared_by=count):
            self.run([partial(run_share, first) for first in range(count)], threaded=count > 1)


def side_by_side(jobs: Sequence[Callable[[], T]], operations: float) -> list[T]:
    """Each job's result, for kernels that are handed no workers. The caller may be one of theirs, so it has its own."""
    threads = min(THREADS.get(), len(jobs))
    if threads == 1 or operations < _THREADED_OPERATIONS:
        return [job() for job in jobs]
    waiting, results = iter(list(enumerate(jobs))), {}

    def take_jobs() -> None:
        for place, job in waiting:
            results[place] = job()

    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(copy_context().run, take_jobs) for _ in range(threads - 1)]
        take_jobs()
        for other in others:
            other.result()
    return [results[place] for place in range(len(jobs))]
