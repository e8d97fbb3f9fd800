"""`solve`, which the command line and every other front end call."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from numbers import Real
from threading import Event

from hfsolve.api.answer import answer
from hfsolve.formats.layout import layout_of
from hfsolve.linalg.arrays import Array
from hfsolve.model.options import DEFAULT_CHECKPOINT_INTERVAL, Options
from hfsolve.model.problem import Problem
from hfsolve.model.progress import Progress
from hfsolve.model.result import Result
from hfsolve.runtime.arguments import real_number, require_path, wrong_type
from hfsolve.runtime.errors import InputError
from hfsolve.runtime.files import require_writable
from hfsolve.termination.checkpoints import Checkpoints
from hfsolve.termination.supervisor import Hooks

Start = Result | Array | Sequence[float] | str | os.PathLike[str]


def solve(
    problem: Problem,
    eps: float | None = None,
    *,
    eps_abs: float | None = None,
    callback: Callable[[Progress], object] | None = None,
    start: Start | None = None,
    method: str = "auto",
    stepper: str = "auto",
    threads: int | None = None,
    time_limit: float | None = None,
    max_gradients: int | None = None,
    memory_limit: float | str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = DEFAULT_CHECKPOINT_INTERVAL,
    interrupt: Event | None = None,
    callback_interval: float = 0.0,
    prove: bool = False,
) -> Result:
    """Solve to a relative gap of `eps`, or prove infeasibility or unboundedness.

    `eps` defaults to 1e-3. `eps_abs` alone asks for an absolute gap instead; with both, either suffices.

    `callback` gets a `Progress` for every iterate, or at most one in `callback_interval` seconds, and one at the end.
    A true return value stops the solve, as does setting `interrupt`.
    `start` is an earlier result, a vector x, or the path of a solution file. `checkpoint` names a JSON solution file
    that is rewritten every `checkpoint_interval` seconds, and at the end. `memory_limit` is a size such as "8G", or a
    number of megabytes.

    The result's `enclosure` has what could be proved in about a tenth of the time; with `prove`, by every means.

    Every stop returns a `Result` with the best point so far. Unusable arguments raise `InputError`.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, such as hfsolve.read returns, not a {type(problem).__name__}")
    options = Options(eps, method, stepper, threads, time_limit, max_gradients, eps_abs, memory_limit, bool(prove))
    return solve_with(problem, options, start, callback, callback_interval, checkpoint, checkpoint_interval, interrupt)


def solve_with(
    problem: Problem,
    options: Options,
    start: Start | None = None,
    callback: Callable[[Progress], object] | None = None,
    callback_interval: float = 0.0,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = DEFAULT_CHECKPOINT_INTERVAL,
    interrupt: Event | None = None,
) -> Result:
    """`solve`, for the front ends that make their own options."""
    if not (isinstance(callback_interval, Real) and callback_interval >= 0):
        raise InputError(f"callback_interval must be a number of seconds, 0 or more, not {callback_interval!r}")
    if not (callback is None or callable(callback)):
        raise wrong_type("callback", "a function", callback)
    native = layout_of(problem).native(problem)
    first = checkpoints = None
    if start is not None:
        from hfsolve.solutions.start import read_start  # a plain solve needs no solution files

        first = native.to_native(read_start(problem, start))
    if checkpoint is not None:
        from hfsolve.solutions.files import write_json

        require_path("checkpoint", checkpoint)
        real_number("checkpoint_interval", checkpoint_interval)
        require_writable(checkpoint)
        checkpoints = Checkpoints(
            lambda result: write_json(checkpoint, problem, native.to_stated(result), *options.tolerances),
            checkpoint_interval,
        )
    hooks = Hooks(callback, interrupt, checkpoints, callback_interval)
    return native.to_stated(answer(native.problem, options, hooks, first))
