"""Run jobs on Dask Distributed. Each file's content travels with its job, so workers need no shared file system."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any

from hfsolve.batch.job import Job, Row
from hfsolve.report.terminal import say
from hfsolve.runtime.errors import InputError
from hfsolve.runtime.extras import require_extra

_CONNECT_SECONDS = 10


def connect(address: str) -> Any:
    require_extra("cluster", "distributed")
    from distributed import Client

    # Dask logs a lost connection with tracebacks. The rows tell of it instead.
    logging.disable()
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None


def solve_content(job: Job, content: bytes) -> Row:
    """Runs on a worker. Dask cannot stop a task, and only marks it once nobody waits for it any more."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return job.run(lambda: task.state == "cancelled" or worker.status.name in ("closing", "closed"), content)


def run_on_cluster(client: Any, jobs: list[Job], at_once: int | None) -> Generator[Row, None, None]:
    """Rows as they finish. The scheduler gives a dead worker's job to another."""
    waiting = jobs[::-1]
    running = dict[Any, Job]()
    try:
        yield from _run(client, waiting, running, at_once)
    except (OSError, RuntimeError, CancelledError):
        yield from (job.failure("the scheduler is gone") for job in [*running.values(), *waiting[::-1]])
    finally:
        with suppress(OSError, RuntimeError):
            client.close(timeout=_CONNECT_SECONDS)


def _run(client: Any, waiting: list[Job], running: dict[Any, Job], at_once: int | None) -> Iterator[Row]:
    """A job leaves `waiting` and `running` only with its row."""
    from distributed import as_completed

    finished = as_completed(loop=client.loop)
    if not client.nthreads():
        say("note", "the scheduler has no workers yet; waiting for one")
    while waiting or running:
        # Only as many files are in memory as keep the workers busy.
        capacity = at_once or 2 * max(sum(client.nthreads().values()), 1)
        while waiting and len(running) < capacity:
            job = waiting[-1]
            try:
                content = Path(job.file).read_bytes()
            except OSError as error:
                yield waiting.pop().failure(f"{job.file}: cannot be read: {error.strerror}")
                continue
            _require_scheduler(client)
            # Dask would have large data scattered, but that is lost with the worker that holds it.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                future = client.submit(solve_content, job, content, pure=False)
            running[future] = waiting.pop()
            finished.add(future)
        if running:
            future = next(finished)
            try:
                row = future.result()
            except Exception as error:  # whatever a live cluster raises is this row's alone
                _require_scheduler(client)
                row = running[future].failure(f"the cluster failed: {type(error).__name__}: {error}")
            del running[future]
            yield row


def _require_scheduler(client: Any) -> None:
    if client.status != "running":
        raise ConnectionError
