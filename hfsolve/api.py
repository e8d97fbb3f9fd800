"""`solve`, which the command line and every other front end call."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from threading import Event

from hfsolve.arrays import Array
from hfsolve.errors import InputError
from hfsolve.options import DEFAULT_CHECKPOINT_INTERVAL, Options
from hfsolve.problem import Problem
from hfsolve.report.files import require_writable
from hfsolve.result import Result
from hfsolve.solutions.files import write_json
from hfsolve.solutions.start import read_start
from hfsolve.solver.events import Progress
from hfsolve.solver.monitor import Hooks
from hfsolve.solver.routes import run


def solve(
    problem: Problem,
    eps: float | None = None,
    *,
    eps_abs: float | None = None,
    callback: Callable[[Progress], object] | None = None,
    start: Result | Array | Sequence[float] | str | os.PathLike[str] | None = None,
    method: str = "auto",
    stepper: str = "auto",
    threads: int | None = None,
    time_limit: float | None = None,
    max_gradients: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = DEFAULT_CHECKPOINT_INTERVAL,
    interrupt: Event | None = None,
) -> Result:
    """Solve to a relative gap of `eps`, or prove infeasibility or unboundedness.

    `eps` defaults to 1e-3. `eps_abs` alone asks for an absolute gap instead; with both, either suffices.

    `callback` gets a `Progress` for every iterate; a true return value stops the solve, as does setting `interrupt`.
    `start` is an earlier result, a vector x, or the path of a solution file. `checkpoint` names a JSON solution file
    that is rewritten every `checkpoint_interval` seconds, and at the end.

    Every stop returns a `Result` with the best point so far. Unusable arguments raise `InputError`.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, such as hfsolve.read returns, not a {type(problem).__name__}")
    options = Options(eps, method, stepper, threads, time_limit, max_gradients, eps_abs)
    hooks = Hooks(callback, interrupt)
    first = None if start is None else read_start(problem, start)
    if checkpoint is not None:
        require_writable(checkpoint)
        hooks.checkpoint = lambda result: write_json(checkpoint, problem, result, *options.tolerances)
        hooks.checkpoint_interval = checkpoint_interval
    result = run(problem, options, hooks, first)
    if hooks.checkpoint is not None and (result.x is not None or result.dual is not None):
        hooks.checkpoint(result)
    return result
