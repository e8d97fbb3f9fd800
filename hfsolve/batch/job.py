"""One file, solved in a process of its own, so that whatever happens to it costs only its row."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from typing import Any

from hfsolve.errors import InputError
from hfsolve.formats.names import format_of_name

Row = dict[str, Any]
ERROR = "error"
COLUMNS = (
    *("file", "status", "objective", "bound", "gap", "feasible", "primal_residual", "dual_residual"),
    *("gradients", "seconds", "method", "relaxed", "eps", "verdict", "message"),
)
# A solve that has not ended this long after twice its time limit is stuck.
_GRACE_SECONDS = 60


def find_files(places: list[str]) -> list[str]:
    """Each file once. A folder stands for the files below it whose names tell their format."""
    files: list[str] = []
    for place in places:
        found = [place]
        if os.path.isdir(place):
            below = (os.path.join(folder, name) for folder, _, names in os.walk(place) for name in names)
            found = sorted(
                path for path in below if format_of_name(path) and not os.path.basename(path).startswith(".")
            )
            if not found:
                raise InputError(f"{place}: holds no SDPA, MPS, CBF or .hyp.json file")
        files += map(os.path.normpath, found)
    return list(dict.fromkeys(files))


@dataclass(frozen=True)
class Job:
    """`settings` are the command line's options, by their Python names."""

    file: str
    settings: dict[str, Any]

    def row(self, fields: Row) -> Row:
        return {column: fields.get(column) for column in COLUMNS} | {"file": self.file, "eps": self.settings["eps"]}

    def failure(self, cause: str) -> Row:
        return self.row({"status": ERROR, "message": cause})

    def start(self, from_stdin: bool = False) -> subprocess.Popen[bytes]:
        settings = self.settings | {"format": self.settings["format"] or format_of_name(self.file)}
        flags = [
            f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
            for name, value in settings.items()
            if value is not None and value is not False
        ]
        command = [
            sys.executable,
            "-P",
            "-m",
            "hfsolve",
            "--json",
            "--quiet",
            *flags,
            "--",
            "-" if from_stdin else self.file,
        ]
        stdin = subprocess.PIPE if from_stdin else subprocess.DEVNULL
        return subprocess.Popen(command, stdin=stdin, stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    def finish(self, process: subprocess.Popen[bytes], content: bytes | None = None) -> Row:
        limit = self.settings["time_limit"]
        try:
            output, errors = process.communicate(
                content, None if limit is None else min(2 * limit + _GRACE_SECONDS, 1e6)
            )
        except subprocess.TimeoutExpired:
            process.kill()
            process.communicate()
            return self.failure("it ran far past its time limit, and was killed")
        if process.returncode < 0:
            return self.failure(f"the worker was killed by signal {-process.returncode}")
        try:
            return self.row(json.loads(output))
        except ValueError:
            last = errors.decode(errors="replace").strip().rpartition("\n")[2].removeprefix("hfsolve: error: ")
            return self.failure(last.replace("standard input", self.file) or f"exit code {process.returncode}")


def solve_content(job: Job, content: bytes) -> Row:
    """For a machine that cannot see the file."""
    return job.finish(job.start(from_stdin=True), content)
