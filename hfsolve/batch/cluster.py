"""Run jobs on Dask Distributed. Each file's content travels with its job, so workers need no shared file system."""

from __future__ import annotations

import warnings
from collections.abc import Generator
from pathlib import Path
from typing import Any

from hfsolve.batch.job import Job, Row, solve_content
from hfsolve.errors import InputError
from hfsolve.extras import require_extra
from hfsolve.report.terminal import say

_CONNECT_SECONDS = 10


def connect(address: str) -> Any:
    require_extra("cluster", "distributed")
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None


def run_on_cluster(client: Any, jobs: list[Job], at_once: int | None) -> Generator[Row, None, None]:
    """Rows as they finish. The scheduler gives a dead worker's job to another."""
    from distributed import as_completed

    waiting, running, finished = jobs[::-1], dict[Any, Job](), as_completed(loop=client.loop)
    with client:
        if not client.nthreads():
            say("note", "the scheduler has no workers yet; waiting for one")
        while waiting or running:
            # Only as many files are in memory as keep the workers busy.
            room = at_once or 2 * max(sum(client.nthreads().values()), 1)
            while waiting and len(running) < room:
                job = waiting.pop()
                try:
                    content = Path(job.file).read_bytes()
                except OSError as error:
                    yield job.failure(f"{job.file}: cannot be read: {error.strerror}")
                    continue
                # Dask would have large data scattered, but that is lost with the worker that holds it.
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    future = client.submit(solve_content, job, content, pure=False)
                running[future] = job
                finished.add(future)
            if running:
                job = running.pop(future := next(finished))
                try:
                    yield future.result()
                except Exception as error:  # whatever the cluster raises is this row's alone
                    yield job.failure(f"the cluster failed: {type(error).__name__}: {error}")
                if client.status != "running":
                    yield from (job.failure("the scheduler is gone") for job in [*running.values(), *waiting])
                    return
