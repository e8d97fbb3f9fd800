"""Amounts of memory: as people write them, and what is free."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from hfsolve.runtime.errors import InputError

MEGABYTE = 2**20
_UNITS = {"k": 2**10, "m": MEGABYTE, "": MEGABYTE, "g": 2**30, "t": 2**40}
_AMOUNT = re.compile(r"\s*(\d+\.?\d*(?:e[+-]?\d+)?|inf)\s*(?:([kmgt])(?:i?b)?)?\s*", re.IGNORECASE)
# For control groups of version 2 and 1: their folder, limit, usage, and the part of the usage that can be reclaimed.
_CONTROL_GROUPS = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def to_bytes(amount: float | str) -> float:
    """A bare number counts megabytes."""
    match = _AMOUNT.fullmatch(str(amount))
    if match is None or float(match[1]) == 0:
        raise InputError(f"the memory limit is a size such as 500M or 8G, or a number of megabytes; not {amount!r}")
    return float(match[1]) * _UNITS[(match[2] or "").lower()]


def in_words(size: float) -> str:
    return f"{size / _UNITS['g']:,.1f} GB" if size >= _UNITS["g"] else f"{max(size / MEGABYTE, 1):.0f} MB"


@cache
def keep_freed_blocks() -> None:
    """glibc hands freed work arrays back to the system, and then faults in each page of the next ones.

    It keeps up to twice the largest block that it has seen freed, for blocks up to 32 MB. This one is never touched.
    """
    bytes(30 * MEGABYTE)


@cache
def total_bytes(root: Path = Path("/")) -> float:
    """What the machine has, or this process's container if that is less."""
    return min([_machine(root, "MemTotal", "total"), *(limit for limit, _ in _containers(root))])


def free_bytes(root: Path = Path("/")) -> float:
    """The same for what is free now."""
    return min([_machine(root, "MemAvailable", "available"), *(limit - used for limit, used in _containers(root))])


def _machine(root: Path, on_linux: str, in_psutil: str) -> float:
    with suppress(OSError):  # importing psutil would add a tenth to a small solve
        if match := re.search(rf"{on_linux}:\s*(\d+)", (root / "proc/meminfo").read_text()):
            return float(match[1]) * _UNITS["k"]
    import psutil

    return float(getattr(psutil.virtual_memory(), in_psutil))


def _containers(root: Path) -> list[tuple[float, float]]:
    """Each limit, and the bytes in use under it. One may stand on the process's own control group, or any above it."""
    try:
        groups = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return []
    found = []
    for controller, limit, usage, cached in _CONTROL_GROUPS:
        own = next((Path(path.lstrip("/")) for _, names, path in groups if controller in names.split(",")), Path())
        for group in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controller / group
            with suppress(OSError, ValueError):
                most, used = (float((folder / name).read_text()) for name in (limit, usage))
                reclaimable = re.search(rf"^{cached} (\d+)", (folder / "memory.stat").read_text(), re.MULTILINE)
                found.append((most, used - (float(reclaimable[1]) if reclaimable else 0.0)))
    return found
