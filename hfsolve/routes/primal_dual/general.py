"""The route's estimates and attempts for programs with general hyperbolic cones."""

from __future__ import annotations

from functools import partial
from typing import NoReturn

from hfsolve.builder.equilibrate import Equilibrate
from hfsolve.builder.lift import shorten
from hfsolve.model.options import Options
from hfsolve.model.result import Result
from hfsolve.routes.common import costs, general_costs
from hfsolve.routes.common.attempts import Jammed, jam_of, on_slack_face
from hfsolve.routes.common.forms import Forms
from hfsolve.routes.primal_dual.follow import Follower
from hfsolve.routes.route import Estimate
from hfsolve.routes.shape import Shape
from hfsolve.supervision.link import Link

# For each step: passes over the polynomials, numbers streamed for each row, and the interpreter's shares.
_PASSES, _STREAMED, _OVERHEADS = 25, 300, 20
# The steps at the lowest degree are so many, and one for each digit. From this total degree on they are twice as many.
_FIRST_STEPS, _HIGH_DEGREE = 3, 100
# An estimate of the Hessian takes this many times the steps, and each this many times the passes.
_INEXACT_STEPS, _INEXACT_PASSES = 3, 3
_PATIENCE = 30
# From this many rows of a dense Hessian on, its factorisation gains from more BLAS threads.
_THREADED_ROWS = 1000


def _estimate(shape: Shape, options: Options, hessian_free: frozenset[int]) -> Estimate:
    normal = costs.normal_matrix(shape, hessian_free)
    hessians = general_costs.hessians(shape, hessian_free)
    passes = _PASSES * (_INEXACT_PASSES if hessian_free else 1) * general_costs.passes(shape)
    others = _OVERHEADS * costs.OVERHEAD + _STREAMED * costs.STREAM * (shape.rows + shape.area)
    seconds = normal.seconds_to_factor + hessians.seconds + passes + others + 10 * costs.eigendecompositions(shape)
    steps = (_FIRST_STEPS + costs.digits(options.accuracy)) * (_INEXACT_STEPS if hessian_free else 1)
    steps *= 1 + min(general_costs.total_degree(shape) / _HIGH_DEGREE, 1.0)
    peak = normal.peak_bytes + hessians.peak_bytes + 220 * shape.area + 400 * (shape.rows + shape.variables)
    return Estimate(2 * steps, seconds / 2, peak, _PATIENCE)


def estimates(shape: Shape, options: Options) -> list[tuple[frozenset[int], Estimate]]:
    """Each choice of the cones that go without their Hessian, the quickest first; of those that fit, if any does."""
    exact = frozenset[int](), _estimate(shape, options, frozenset())
    large = general_costs.large_cones(shape)
    if not large:
        return [exact]
    found = sorted([exact, (large, _estimate(shape, options, large))], key=lambda pair: pair[1].seconds)
    return [pair for pair in found if pair[1].peak_bytes < options.memory] or [
        min(found, key=lambda p: p[1].peak_bytes)
    ]


def solve(forms: Forms, start: Result | None) -> NoReturn:
    """From a guessed interior point both sides become exactly feasible. The embedding yields certificates."""
    for hessian_free, _ in estimates(forms.shape, forms.root.options):
        attempt = partial(_attempt, shape=forms.shape, hessian_free=hessian_free)
        if start is not None:  # a start near the boundary can jam where a cold one does not
            attempt(forms.native, False, start)
        attempt(forms.native, False)
        on_slack_face(forms, partial(attempt, homogeneous=True))
        jam = attempt(forms.native, True)
    raise jam


def _attempt(
    link: Link, homogeneous: bool, start: Result | None = None, *, shape: Shape, hessian_free: frozenset[int]
) -> Jammed:
    link = link.through(shorten(link.problem) or ())
    link = link.through(Equilibrate(link.problem))
    point = link.begin("primal-dual (hessian-free)" if hessian_free else "primal-dual", start)
    dense = [cone.rows for place, cone in enumerate(shape.general) if not cone.rank and place not in hessian_free]
    with link.workers.all_blas(max(dense, default=0) >= _THREADED_ROWS, owner="scipy"):
        return jam_of(link, partial(Follower(link, homogeneous, 0, hessian_free).solve, point))
