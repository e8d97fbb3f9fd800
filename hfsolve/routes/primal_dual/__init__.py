"""Newton's method on the primal-dual central path. It gets the most out of each factorisation."""

from __future__ import annotations

from functools import partial

from hfsolve.builder.chordal import Decompose
from hfsolve.builder.equilibrate import Equilibrate
from hfsolve.builder.lift import shorten
from hfsolve.model.options import Options
from hfsolve.model.result import Result
from hfsolve.routes.common import costs
from hfsolve.routes.common.attempts import Jammed, jam_of, on_dual_face, on_slack_face, rebalanced
from hfsolve.routes.primal_dual import general
from hfsolve.routes.primal_dual.follow import Follower
from hfsolve.routes.primal_dual.sparse_follow import SparseFollower
from hfsolve.routes.route import Estimate, Route, Task
from hfsolve.routes.shape import Shape, shape_of
from hfsolve.supervision.link import Link

# Each step counts its predictor and its corrector.
_GRADIENTS_PER_STEP = 2
_FIRST_STEPS, _STEPS_PER_DIGIT = 6, 4
# A step takes this many dense products of each block, beside one eigendecomposition.
_PRODUCTS = 20
# MainAlgo, whose points are feasible sooner, keeps every problem on which this route would save fewer seconds than
# this for each digit: with semidefinite blocks, and without.
_LEAST_SAVING, _LEAST_SAVING_ON_ROWS = 0.2, 0.08
# The route notices a stall itself.
_PATIENCE = 30
# A step may spend about as long on corrections as on its factorisation, and take at most so many.
_MOST_CORRECTIONS = 8
# From this order on, the products gain from more BLAS threads.
_THREADED_ORDER = 200
_DENSE, _CLIQUES, _SPARSE = "dense", "cliques", "sparse"
# Blocks are kept sparse from this order on, if they are so few, so empty, and each variable has so few entries in one.
_LEAST_SPARSE_ORDER, _MOST_SPARSE_BLOCKS, _SPARSE_SHARE, _MOST_TERM_ENTRIES = 100, 8, 0.05, 100
# A step on a sparse block takes this many times its order cubed, in operations.
_SPARSE_PRODUCTS = 5


def _solve_seconds(shape: Shape) -> float:
    """For one direction."""
    products = _PRODUCTS * costs.DENSE_FLOP * sum(blocks.number * blocks.order**3.0 for blocks in shape.blocks)
    streamed = 25 * shape.area + 60 * shape.rows + 12 * shape.nonzeros
    solves = 4 * costs.normal_matrix(shape).seconds_to_solve
    return 3 * costs.OVERHEAD + costs.eigendecompositions(shape) / 2 + products + costs.STREAM * streamed + solves


def assess(shape: Shape, options: Options) -> Estimate | str:
    if options.method == "auto" and options.stepper != "auto" and not shape.triple_rows:
        return "a stepper was chosen, and it takes none"
    if shape.hyperbolic_rows:
        return general.estimates(shape, options)[0][1]
    return min(_estimates(shape, options).values(), key=lambda estimate: estimate.seconds)


def _estimates(shape: Shape, options: Options) -> dict[str, Estimate]:
    """For each way to treat the blocks."""
    found = {_DENSE: _estimate(shape, options)}
    if shape.decomposed is not None:
        found[_CLIQUES] = _estimate(shape.decomposed, options)
    if _has_few_sparse_blocks(shape):
        found[_SPARSE] = _sparse_estimate(shape, options)
    return found


def _has_few_sparse_blocks(shape: Shape) -> bool:
    if shape.triple_rows or shape.quadratic_nonzeros or shape.largest_order < _LEAST_SPARSE_ORDER:
        return False
    is_few = sum(blocks.number for blocks in shape.blocks) <= _MOST_SPARSE_BLOCKS
    is_light = shape.block_nonzeros <= _MOST_TERM_ENTRIES * sum(b.number * b.users for b in shape.blocks)
    return is_few and is_light and sum(b.number * b.entries for b in shape.blocks) < _SPARSE_SHARE * shape.area


def _sparse_estimate(shape: Shape, options: Options) -> Estimate:
    size = float(shape.variables + shape.equations)
    pairing = float(shape.block_nonzeros) ** 2 / sum(blocks.number for blocks in shape.blocks) / 5
    dense = size**3 / 3 + _SPARSE_PRODUCTS * sum(blocks.number * blocks.order**3.0 for blocks in shape.blocks)
    seconds = costs.DENSE_FLOP * dense + costs.STREAM * (pairing + 10 * size**2 + 40 * shape.area)
    seconds = 10 * costs.OVERHEAD + seconds / _GRADIENTS_PER_STEP
    return _with_steps(shape, options, seconds, 32 * size**2 + 110 * shape.area)


def _estimate(shape: Shape, options: Options) -> Estimate:
    normal = costs.normal_matrix(shape)
    seconds = _solve_seconds(shape) + normal.seconds_to_factor / _GRADIENTS_PER_STEP
    return _with_steps(shape, options, seconds, normal.peak_bytes + 220 * shape.area)


def _with_steps(shape: Shape, options: Options, seconds_per_gradient: float, peak: float) -> Estimate:
    gradients = _GRADIENTS_PER_STEP * (_FIRST_STEPS + _STEPS_PER_DIGIT * costs.digits(options.accuracy))
    saving = (_LEAST_SAVING if shape.blocks else _LEAST_SAVING_ON_ROWS) * costs.digits(options.accuracy)
    saving *= not (shape.quadratic_nonzeros or shape.triple_rows)
    peak += 400 * (shape.rows + shape.variables)
    return Estimate(gradients, seconds_per_gradient + saving / gradients, peak, _PATIENCE)


def solve(task: Task) -> None:
    """Infeasible steps are the quicker ones. The homogeneous embedding is surer, and yields certificates."""
    forms = task.forms
    homogeneous = partial(_attempt, homogeneous=True)
    is_warm = task.start is not None and not task.handed_over
    if forms.shape.hyperbolic_rows:
        general.solve(forms, task.start if is_warm else None)
    on_slack_face(forms, homogeneous)
    estimates = _estimates(forms.shape, forms.root.options)
    if min(estimates, key=lambda way: estimates[way].seconds) == _SPARSE and not is_warm:
        link = forms.native.through(Equilibrate(forms.native.problem))
        link.begin("primal-dual", None)
        jam = jam_of(link, SparseFollower(link).solve)
        if min(estimate.peak_bytes for way, estimate in estimates.items() if way != _SPARSE) > link.options.memory:
            raise jam
    if estimates.get(_CLIQUES, estimates[_DENSE]).seconds < estimates[_DENSE].seconds:
        link = forms.native.through(Decompose(forms.native.problem, forms.clique_trees))
        _attempt(link, False)
        raise homogeneous(link)
    quick = partial(_attempt, homogeneous=forms.shape.triple_rows > 0)
    if is_warm:
        quick(forms.native, start=task.start)
    if forms.shape.triple_rows:
        _attempt(forms.native, False)
    else:
        rebalanced(forms.root, quick(forms.native), quick, most=1)
    on_dual_face(forms, homogeneous)
    raise rebalanced(forms.root, homogeneous(forms.native), homogeneous)


def _attempt(link: Link, homogeneous: bool, start: Result | None = None) -> Jammed:
    link = link.through(shorten(link.problem) or ())
    link = link.through(Equilibrate(link.problem))
    shape = shape_of(link.problem)
    dearness = costs.normal_matrix(shape).seconds_to_factor / _solve_seconds(shape)
    corrections = min(int(dearness), _MOST_CORRECTIONS)
    point = link.begin("primal-dual", start)
    with link.workers.all_blas(shape.largest_order >= _THREADED_ORDER):
        return jam_of(link, partial(Follower(link, homogeneous, corrections).solve, point))


ROUTE = Route("primal-dual", assess, solve)
