"""Results on stdout, all else on stderr. Colour and live progress only on a terminal, and only there is rich loaded."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TextIO

from hfsolve.report.summary import number
from hfsolve.solutions.records import printable

if TYPE_CHECKING:
    from hfsolve.model.progress import Progress

_COLOURS = {"optimal": "bold green", "infeasible": "bold cyan", "unbounded": "bold cyan", "refuted": "bold red"}
# Seconds between progress updates on a terminal, and between progress lines elsewhere.
_LIVE_INTERVAL, _LINE_INTERVAL = 0.1, 10.0


def write(stream: TextIO, text: str) -> None:
    """Once the reader has gone, the rest is discarded quietly and the exit code still tells the status."""
    try:
        stream.write(text.encode(stream.encoding or "utf-8", "backslashreplace").decode(stream.encoding or "utf-8"))
        stream.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(kind: str, message: str) -> None:
    write(sys.stderr, f"hfsolve: {kind}: {printable(message)}\n")


def show_json(fields: dict[str, Any]) -> None:
    write(sys.stdout, json.dumps(fields, allow_nan=False) + "\n")


def show_rows(stream: TextIO, rows: list[tuple[str, str]]) -> None:
    if not stream.isatty():
        width = max(len(label) for label, _ in rows) + 2
        write(stream, "".join(f"{label:{width}}{printable(value)}\n" for label, value in rows))
        return
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim", no_wrap=True)
    table.add_column(overflow="fold")
    for label, value in rows:
        style = _COLOURS.get(value.replace(",", " ").split()[0], "bold yellow") if label == "status" else ""
        table.add_row(label, Text(printable(value), style))
    Console(file=stream).print(table)


def _progress_line(progress: Progress) -> str:
    return (
        f"objective {number(progress.objective, '.7g')}  bound {number(progress.bound, '.7g')}  "
        f"gap {number(progress.gap, '.1e')}  {progress.gradients} gradients  {progress.time:.1f} s"
    )


def _throttled(show: Callable[[str], object], interval: float) -> Callable[[Progress], None]:
    due = interval

    def update(progress: Progress) -> None:
        nonlocal due
        if progress.time >= due:
            due = progress.time + interval
            show(_progress_line(progress))

    return update


@contextmanager
def progress_display() -> Iterator[Callable[[Progress], None]]:
    if not sys.stderr.isatty():
        yield _throttled(lambda line: write(sys.stderr, line + "\n"), _LINE_INTERVAL)
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True)
    with Live(Text("starting"), console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        live.refresh()
        yield _throttled(lambda line: live.update(Text(line), refresh=True), _LIVE_INTERVAL)
    console.print()
