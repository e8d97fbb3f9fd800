"""Certificates. Where a side is infeasible, the other side's iterates run off along a ray that proves it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hfsolve.linalg.arrays import stack
from hfsolve.model.result import Point
from hfsolve.newton.proximal import ProximalSystem
from hfsolve.programs.packed import PackedAssembly
from hfsolve.routes.splitting.balance import Balance
from hfsolve.routes.splitting.iteration import Data, Iterate, Splitting
from hfsolve.termination.context import SolverContext

# A drift looks like a ray if it violates its cone by less than this share of its improvement, to first order.
_PLAUSIBLE_VIOLATION = 0.1
# The margin, against the drift's typical eigenvalue; and how many drifts out along it the search begins.
_MARGIN, _HEAD_START = 0.03, 3.0
_CHECK_INTERVAL = 10


def _difference(later: Iterate, earlier: Iterate) -> Iterate:
    return Iterate(*(new - old for new, old in zip(later, earlier, strict=True)))


def seek_rays(
    context: SolverContext,
    assembly: PackedAssembly,
    splitting: Splitting,
    drift: tuple[Iterate, Iterate],
    steps: int,
    count: Callable[[], None],
) -> None:
    """`drift` holds two iterates of `splitting` in its present weights.

    The search drops the ray's own side's vectors, so that its iterates meet the ray's equations exactly.
    """
    program, weights = assembly.program, splitting.weights
    latest = drift[1]
    change = _difference(latest, drift[0])
    exact = np.zeros(len(program.cone.cones))
    improvements = -program.c @ change.x, program.b @ change.y - program.constant @ (weights * change.z)
    for side, (improvement, moved, other) in enumerate(
        zip(improvements, (change.slack, change.z), (latest.z, latest.slack), strict=True)
    ):
        violations = np.maximum(-program.cone.least(moved, exact, bool(side)), 0.0)
        if (
            not violations @ np.abs(program.cone.totals(other * program.cone.identity))
            < _PLAUSIBLE_VIOLATION * improvement
        ):
            continue
        A = program.A if side or program.P is None else stack([program.A, program.P])
        data = (
            Data(0 * program.c, program.b, program.constant)
            if side
            else Data(program.c, np.zeros(A.shape[0]), 0 * weights)
        )
        search = Splitting(program, ProximalSystem(None, A, program.operator, weights), data, weights)
        pair = (latest.slack, _HEAD_START * moved) if side else (_HEAD_START * moved, latest.z)
        search.restart(pair[0] / weights, pair[1] * weights, weights)
        search.tolerances = exact
        margins = np.zeros((2, len(exact)))
        margins[side] = _MARGIN * np.linalg.norm(moved) / np.linalg.norm(program.cone.identity)
        search.set_margins(margins)
        _follow(context, assembly, search, bool(side), steps, count)


def _follow(
    context: SolverContext,
    assembly: PackedAssembly,
    search: Splitting,
    dual: bool,
    steps: int,
    count: Callable[[], None],
) -> None:
    """A ray with no room for a margin is found in the differences instead, once the margin is dropped."""
    earlier = None
    balance = Balance(assembly.program, factor_is_expensive=False)
    for taken in range(1, steps + 1):
        iterate = search.step(accurate=taken % _CHECK_INTERVAL == 0)
        count()
        if taken % _CHECK_INTERVAL:
            continue
        for ray in (iterate,) if earlier is None else (iterate, _difference(iterate, earlier)):
            context.submit(
                Point(dual=assembly.dual(ray.y, search.weights * ray.z, None), ray=True)
                if dual
                else Point(ray.x, ray=True)
            )
        earlier = iterate
        old = search.weights
        # New weights press the entries that must vanish to zero far sooner than the iteration does.
        if not search.margins.any() and (new := balance.renewed(iterate, old, has_margins=False)) is not None:
            search.restart(iterate.slack / old, iterate.z * old, new)
            earlier = None
        if 2 * taken >= steps and search.margins.any():
            search.set_margins(0 * search.margins)
