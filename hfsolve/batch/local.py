"""Run jobs on this machine."""

from __future__ import annotations

from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from threading import Event

from hfsolve.batch.job import Job, Row


def run_locally(jobs: list[Job], at_once: int) -> Generator[Row, None, None]:
    """Rows as they finish. Closing the generator kills what is still running."""
    closed = Event()
    pool = ThreadPoolExecutor(at_once)
    try:
        yield from (future.result() for future in as_completed([pool.submit(job.run, closed.is_set) for job in jobs]))
    finally:
        closed.set()
        pool.shutdown(cancel_futures=True)
