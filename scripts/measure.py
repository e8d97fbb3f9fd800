"""Run one solver on one file as a whole process, and judge its point with hfsolve's verifier."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hfsolve.arrays import Array
from hfsolve.formats.layout import layout_of
from hfsolve.problem import Problem
from hfsolve.verify import Verifier

TIMED_OUT = 124


@dataclass
class Measurement:
    """`error` and `infeasibility` are those of the solver's x, whatever the solver claims; None without an x."""

    seconds: float
    megabytes: float | None
    finished: bool
    objective: float | None = None
    error: float | None = None
    infeasibility: float | None = None
    gradients: int | None = None


def _command(solver: str, path: Path, eps: float, threads: int, limit: float, folder: Path) -> list[str]:
    name, *flags = solver.split()
    if name == "hfsolve":
        settings = [f"--eps={eps}", f"--threads={threads}", f"--time-limit={limit}", "--solution=x.json"]
        return [sys.executable, "-m", "hfsolve", str(path), "--quiet", *settings, *flags]
    if name not in ("csdp", "dsdp5"):
        return [
            sys.executable,
            str(Path(__file__).with_name("peers.py")),
            name,
            str(path),
            str(eps),
            str(threads),
            "x.npy",
        ]
    # These two would go on to print dense matrices. Their first line is x, and closing the pipe after it ends them.
    os.mkfifo(folder / "pipe")
    (folder / "param.csdp").write_text("".join(f"{key}={eps}\n" for key in ("axtol", "atytol", "objtol")))
    call = 'csdp "$0" pipe' if name == "csdp" else f'dsdp5 "$0" -gaptol {eps} -save pipe'
    return ["sh", "-c", f"head -n 1 pipe > x.txt & {call}; wait", str(path)]


def _point(folder: Path) -> tuple[Array | None, int | None]:
    if (folder / "x.json").exists():
        fields = json.loads((folder / "x.json").read_text())
        return fields["x"], fields["gradients"]
    if (folder / "x.npy").exists():
        return np.load(folder / "x.npy"), None
    text = (folder / "x.txt").read_text() if (folder / "x.txt").exists() else ""
    return np.array(text.split(), float) if text else None, None


def measure(
    solver: str, path: Path, problem: Problem, optimum: float | None, eps: float, threads: int, limit: float
) -> Measurement:
    """Needs GNU time and timeout. A run that is cut off counts with the time limit."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = _command(solver, path.resolve(), eps, threads, limit, folder)
        patience = limit + 10 * solver.startswith("hfsolve")
        command = ["time", "-f", "%M", "-o", "memory", "timeout", str(patience), *command]
        environment = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
        started = time.perf_counter()
        code = subprocess.run(command, cwd=folder, env=environment, capture_output=True).returncode
        seconds = min(time.perf_counter() - started, limit)
        # The peak of a process that was killed never reaches GNU time.
        megabytes = None if code == TIMED_OUT else int((folder / "memory").read_text().split()[-1]) / 1024
        result = Measurement(seconds, megabytes, code == 0)
        x, result.gradients = _point(folder)
    if x is None or not np.isfinite(x).all():
        result.finished = False
        return result
    check = Verifier(problem).primal(layout_of(problem).restore_x(problem, {"x": x}))
    result.objective, result.infeasibility = check.objective, check.residual
    result.error = None if optimum is None else abs(check.objective - optimum) / max(1.0, abs(optimum))
    return result
