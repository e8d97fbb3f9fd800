"""Run one solver on one case as a whole process, and judge its point with hfsolve's verifier."""

from __future__ import annotations

import gzip
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hfsolve
from hfsolve.formats.layout import layout_of
from hfsolve.linalg.arrays import Array
from hfsolve.verify import Verifier

SCRIPTS = Path(__file__).resolve().parent
# A solver that asks for more address space fails at once, and leaves the machine alive.
MOST_BYTES = 14 * 2**30
# SDPA's defaults, but for the gap, its own "stable" start, no cut-off of the objective, and x alone in the output.
SDPA_PARAMETERS = "100 {eps} 1e4 2.0 -1e30 1e30 0.1 0.2 0.9 1e-6 %+.16e NOPRINT NOPRINT %+.16e"


class Settings(NamedTuple):
    limit: float
    eps: float = 1e-3
    threads: int = 2


@dataclass
class Measurement:
    """`solved` is the solver's own claim. For a file, `objective` and `infeasibility` are measured on its x."""

    solved: bool
    seconds: float
    megabytes: float | None
    objective: float | None = None
    infeasibility: float | None = None
    gradients: int | None = None
    route: str | None = None


def _run(command: list[str], folder: Path, settings: Settings) -> tuple[Measurement, str]:
    """And what it printed. Needs GNU time, timeout and prlimit."""
    limits = ["prlimit", f"--as={MOST_BYTES}", "timeout", "--signal=KILL", str(settings.limit)]
    environment = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(settings.threads))
    started = time.perf_counter()
    done = subprocess.run(
        ["time", "-f", "%M", "-o", "memory", *limits, *command],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    seconds = time.perf_counter() - started
    # The peak of a process that was killed never reaches GNU time.
    megabytes = int((folder / "memory").read_text().split()[-1]) / 1024 if seconds < settings.limit else None
    return Measurement(done.returncode == 0, seconds, megabytes), done.stdout


def _peer_command(solver: str, path: Path, folder: Path, settings: Settings) -> list[str]:
    (_, eps, threads) = settings
    if solver not in ("csdp", "dsdp5", "sdpa"):
        return [sys.executable, str(SCRIPTS / "peers.py"), solver, str(path), str(eps), str(threads), "x.npy"]
    if path.suffix == ".gz":
        with gzip.open(path) as packed, (path := folder / path.stem).open("wb") as plain:
            shutil.copyfileobj(packed, plain)
    if solver == "sdpa":
        (folder / "param").write_text("".join(f"{word} -\n" for word in SDPA_PARAMETERS.format(eps=eps).split()))
        return ["sdpa", "-ds", str(path), "-o", "sdpa.out", "-p", "param", "-numThreads", str(threads)]
    # These two would go on to print dense matrices. Their first line is x, and closing the pipe after it ends them.
    os.mkfifo(folder / "pipe")
    (folder / "param.csdp").write_text("".join(f"{key}={eps}\n" for key in ("axtol", "atytol", "objtol")))
    call = 'csdp "$0" pipe' if solver == "csdp" else f'dsdp5 "$0" -gaptol {eps} -save pipe'
    return ["sh", "-c", f"head -n 1 pipe > x.txt & {call}; : <> pipe; wait", str(path)]


def _peer_point(folder: Path) -> Array | None:
    if (folder / "x.npy").exists():
        point: Array = np.load(folder / "x.npy")
        return point
    text = ""
    if (folder / "sdpa.out").exists():
        found = re.search(r"pdOPT.*xVec = \s*\{(.*?)\}", (folder / "sdpa.out").read_text(), flags=re.S)
        text = found[1].replace(",", " ") if found else ""
    elif (folder / "x.txt").exists():
        text = (folder / "x.txt").read_text()
    return np.array(text.split(), float) if text else None


def measure_file(solver: str, path: Path, settings: Settings) -> Measurement:
    name, *flags = solver.split()
    path = path.resolve()
    with tempfile.TemporaryDirectory() as folder:
        if name == "hfsolve":
            flags += [f"--eps={settings.eps}", f"--threads={settings.threads}", "--json", "--quiet"]
            run, printed = _run([sys.executable, "-m", "hfsolve", str(path), *flags], Path(folder), settings)
            if run.solved:
                result = json.loads(printed)
                run.objective = result["objective"]
                run.infeasibility = result["primal_residual"]
                run.gradients = result["gradients"]
                run.route = result["method"]
            return run
        run = _run(_peer_command(name, path, Path(folder), settings), Path(folder), settings)[0]
        x = _peer_point(Path(folder)) if run.solved else None
    if x is None or not np.isfinite(x).all():
        run.solved = False
        return run
    problem = hfsolve.read(path)
    layout = layout_of(problem)
    native = layout.native(problem).problem
    x = layout.restore_x(problem, {"x": x}) if name == "highs" else x
    check = Verifier(native).primal(x[: native.variables])
    run.objective = check.objective
    run.infeasibility = check.residual
    return run


def measure_script(name: str, arguments: list[str], settings: Settings) -> Measurement:
    """The script prints some fields as JSON, among them its own `seconds`."""
    command = [sys.executable, str(SCRIPTS / f"{name}.py"), str(settings.eps), str(settings.threads), *arguments]
    with tempfile.TemporaryDirectory() as folder:
        run, printed = _run(command, Path(folder), settings)
    return Measurement(**vars(run) | json.loads(printed)) if run.solved else run
