"""One file, solved in a process of its own, so that whatever happens to it costs only its row."""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from subprocess import PIPE
from typing import Any

from hfsolve.formats.names import format_of_name
from hfsolve.model.options import Options
from hfsolve.runtime.clock import Stopwatch
from hfsolve.runtime.errors import InputError

Row = dict[str, Any]
ERROR = "error"
# No column: under this key a row carries its solution file home, since a worker may have another file system.
SOLUTION = "solution"
COLUMNS = (
    *("file", "status", "objective", "bound", "gap", "feasible", "primal_residual", "dual_residual"),
    *("gradients", "seconds", "method", "relaxed", "eps", "verdict", "message", "enclosure", "proved"),
)
# A solve that has not ended this long after twice its time limit is stuck.
_GRACE_SECONDS = 60
# How often a running job looks whether it is still wanted.
_POLL_SECONDS = 0.2
# SDPA's comments, and then its first two lines, each with one whole number.
_SDPA_OPENING = re.compile(rb'(\s*["*].*\n)*(\s*\d+[ \t]*([=A-Za-z"*].*)?\r?\n){2}')


def _is_model(path: str) -> bool:
    """Many files end in .dat, so one of those must also begin as SDPA's do."""
    if os.path.basename(path).startswith("."):
        return False
    if not (path.lower().endswith(".dat") and os.path.isfile(path)):
        return format_of_name(path) is not None
    with suppress(OSError), open(path, "rb") as stream:
        return _SDPA_OPENING.match(stream.read(1 << 14)) is not None
    return False


def find_files(places: list[str]) -> list[str]:
    """Each file once. A folder stands for the files below it whose names tell their format."""
    files: list[str] = []
    for place in places:
        found = [place]
        if os.path.isdir(place):
            below = (os.path.join(folder, name) for folder, _, names in os.walk(place) for name in names)
            found = sorted(filter(_is_model, below))
            if not found:
                raise InputError(f"{place}: holds no SDPA, MPS, CBF or .hyp.json file")
        files += map(os.path.normpath, found)
    return list(dict.fromkeys(files))


@dataclass(frozen=True)
class Job:
    """`settings` are the command line's options, by their Python names."""

    file: str
    settings: dict[str, Any]
    keeps_solution: bool = False

    def row(self, fields: Row) -> Row:
        eps = Options(self.settings["eps"], eps_abs=self.settings.get("eps_abs")).tolerances[0]
        return {column: fields.get(column) for column in COLUMNS} | {"file": self.file, "eps": eps}

    def failure(self, cause: str) -> Row:
        return self.row({"status": ERROR, "message": cause})

    def run(self, is_cancelled: Callable[[], bool], content: bytes | None = None) -> Row:
        """With `content`, the file is not opened."""
        if not self.keeps_solution:
            return self._run(is_cancelled, content, None)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "solution.json")
            row = self._run(is_cancelled, content, path)
            return row | {SOLUTION: path.read_bytes()} if path.exists() else row

    def _run(self, is_cancelled: Callable[[], bool], content: bytes | None, solution: Path | None) -> Row:
        try:
            process = subprocess.Popen(
                self._command(content, solution), bufsize=0, stdin=PIPE, stdout=PIPE, stderr=PIPE
            )
        except OSError as error:
            return self.failure(f"no worker could be started: {error}")
        # The worker lives only while this stays open, and `communicate` would close it.
        lifeline = process.stdin
        process.stdin = None
        assert lifeline is not None
        with process, lifeline:
            with suppress(OSError), open(lifeline.fileno(), "wb", closefd=False) as stream:
                stream.write(content or b"")
            return self._wait(process, is_cancelled)

    def _command(self, content: bytes | None, solution: Path | None) -> list[str]:
        settings = self.settings | {
            "format": self.settings["format"] or format_of_name(self.file),
            "solution": solution,
        }
        flags = [
            f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
            for name, value in settings.items()
            if value is not None and value is not False
        ]
        program = [sys.executable, "-P", "-m", "hfsolve.cli.child", str(len(content or b""))]
        return [*program, "--json", "--quiet", *flags, "--", self.file if content is None else "-"]

    def _wait(self, process: subprocess.Popen[bytes], is_cancelled: Callable[[], bool]) -> Row:
        limit = self.settings["time_limit"]
        clock = Stopwatch(None if limit is None else 2 * limit + _GRACE_SECONDS)
        while True:
            try:
                output, errors = process.communicate(timeout=_POLL_SECONDS)
                break
            except subprocess.TimeoutExpired:
                if (cancelled := is_cancelled()) or clock.is_up():
                    process.kill()
                    process.communicate()
                    return self.failure(
                        "it was cancelled" if cancelled else "it ran far past its time limit, and was killed"
                    )
        if process.returncode < 0:
            return self.failure(f"the worker was killed by signal {-process.returncode}")
        try:
            fields = json.loads(output)
        except ValueError:
            last = errors.decode(errors="replace").strip().rpartition("\n")[2]
            return self.failure(last or f"exit code {process.returncode}")
        cause = fields["message"] if fields["status"] == ERROR else fields.get("error")
        return self.row(fields) if cause is None else self.failure(cause.replace("standard input", self.file))


def names_below_common_folder(files: list[str]) -> dict[str, str]:
    try:
        folder = os.path.commonpath([os.path.dirname(os.path.abspath(file)) for file in files])
    except ValueError:  # files on different Windows drives have none
        return {file: os.path.abspath(file).replace(":", "").lstrip(os.sep) for file in files}
    return {file: os.path.relpath(file, folder) for file in files}
