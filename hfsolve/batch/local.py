"""Run jobs on this machine."""

from __future__ import annotations

import subprocess
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from threading import Lock

from hfsolve.batch.job import Job, Row


def run_locally(jobs: list[Job], at_once: int) -> Generator[Row, None, None]:
    """Rows as they finish. Closing the generator kills what is still running."""
    running: set[subprocess.Popen[bytes]] = set()
    lock, closed = Lock(), False

    def run(job: Job) -> Row:
        with lock:
            if closed:
                return job.failure("the batch was interrupted")
            try:
                running.add(process := job.start())
            except OSError as error:
                return job.failure(f"no worker could be started: {error}")
        row = job.finish(process)
        with lock:
            running.remove(process)
        return row

    with ThreadPoolExecutor(at_once) as pool:
        try:
            yield from (future.result() for future in as_completed([pool.submit(run, job) for job in jobs]))
        finally:
            with lock:
                closed = True
                for process in running:
                    process.kill()
