"""`explain`: why a problem is infeasible or unbounded, in its user's own names."""

from __future__ import annotations

from dataclasses import replace
from threading import Event

import numpy as np

from hfsolve.api.answer import answer
from hfsolve.api.conflict import Members, find_conflict
from hfsolve.formats.layout import layout_of
from hfsolve.linalg.arrays import Array, largest
from hfsolve.model.explanation import Explanation
from hfsolve.model.options import Options
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result
from hfsolve.model.status import Status
from hfsolve.runtime.arguments import wrong_type
from hfsolve.runtime.errors import InputError
from hfsolve.termination.limits import Limits
from hfsolve.termination.supervisor import Hooks
from hfsolve.verify import Verifier
from hfsolve.verify.far_rows import far_rows, relaxed

# A part of a problem can be on the very edge of feasibility. Its solve may take so many times the whole's
# work, or so long on a nominal core.
_TRIAL_MULTIPLE, _LEAST_TRIAL_SECONDS = 10, 10.0
# Only near the optimum do the multipliers that a vertex does not need fall away.
_TRIAL_EPS = 1e-8
_CAUSES = {Status.LIMIT: "the time limit came first", Status.INTERRUPTED: "the search was interrupted"}


def explain(
    problem: Problem,
    result: Result | None = None,
    *,
    time_limit: float | None = None,
    threads: int | None = None,
    memory_limit: float | str | None = None,
    interrupt: Event | None = None,
) -> Explanation:
    """Name a conflict or a ray. `result` is that of `solve` for this problem; without it, the problem is solved first.

    At the time limit, or when `interrupt` is set, the conflict is the smallest found so far.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, such as hfsolve.read returns, not a {type(problem).__name__}")
    if not isinstance(result, Result | None):
        raise wrong_type("result", "what hfsolve.solve returned", result)
    options = Options(threads=threads, time_limit=time_limit, memory_limit=memory_limit)
    limits, hooks = Limits(options, interrupt), Hooks(interrupt=interrupt)
    layout = layout_of(problem)
    native = layout.native(problem)
    result = answer(native.problem, options, hooks) if result is None else native.to_native(result)
    if result.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        return Explanation(result.status)
    labels, verifier = layout.labels(problem), Verifier(relaxed(native.problem, far_rows(native.problem)))
    if result.status == Status.UNBOUNDED:
        assert result.ray is not None
        ray = _without_noise(result.ray, verifier)
        moving = np.argsort(-np.abs(ray), kind="stable")[: np.count_nonzero(ray)].tolist()
        return Explanation(result.status, ray={labels.variables[k]: float(ray[k]) for k in moving})
    trial = replace(options, eps=_TRIAL_EPS, work_limit=max(_TRIAL_MULTIPLE * result.work, _LEAST_TRIAL_SECONDS))

    def solve(part: Problem) -> Result | None:
        if limits.outside_stop():
            return None
        return answer(part, replace(trial, time_limit=limits.clock.seconds_left), hooks)

    assert result.dual is not None
    conflict, doubtful = find_conflict(Members(native.problem, labels), result.dual, solve)
    if not doubtful:
        return Explanation(result.status, conflict, True)
    stop = limits.outside_stop()
    cause = f"no verdict was reached without {doubtful[0]}" if stop is None else _CAUSES[stop.status]
    return Explanation(result.status, conflict, message=f"it may not be minimal, since {cause}")


def _without_noise(ray: Array, verifier: Verifier) -> Array:
    """Without its smallest entries, as far as the verifier still takes it for a ray."""
    ray = ray / largest(ray)
    shorter = (np.where(np.abs(ray) > least, ray, 0.0) for least in (1e-3, 1e-6, 1e-9, 1e-12))
    return next((short for short in shorter if verifier.ray_error(short) is not None), ray)
