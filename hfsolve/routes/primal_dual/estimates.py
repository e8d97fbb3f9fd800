"""The ways to solve a program's Newton systems, and what each would cost."""

from __future__ import annotations

import math
from enum import Enum
from typing import NamedTuple

from hfsolve.cones.protocol import Witnessed
from hfsolve.cones.three_dimensional import Cones3d
from hfsolve.model.options import Options
from hfsolve.model.problem import Problem
from hfsolve.routes.common import costs, general_costs
from hfsolve.routes.route import Estimate
from hfsolve.routes.shape import Shape
from hfsolve.runtime.costs import DENSE_FLOP, OVERHEAD, STREAM

# The iteration notices a stall itself.
_PATIENCE = 30
# The most that a small problem's dense solve takes, with the interpreter.
_DENSE_BYTES = 150e6
# The most operations for the QR factors of all rows.
_QR_OPERATIONS = 2e9


class Solver(Enum):
    DIRECT = "direct"
    CLIQUES = "direct, on the cliques of sparse blocks"
    SPARSE_BLOCKS = "direct, with sparse blocks kept whole"
    ITERATIVE = "conjugate gradients"
    HESSIAN_FREE = "direct, with estimates of the large cones' Hessians"

    @property
    def method(self) -> str:
        """As a result names it."""
        return "primal-dual" + {Solver.ITERATIVE: " (cg)", Solver.HESSIAN_FREE: " (hessian-free)"}.get(self, "")

    @property
    def is_exact(self) -> bool:
        return self in (Solver.DIRECT, Solver.CLIQUES)


class Choice(NamedTuple):
    solver: Solver
    estimate: Estimate


def choices(shape: Shape, options: Options) -> list[Choice]:
    """Those that fit in the memory, the quickest first; or else the smallest."""
    found = {Solver.DIRECT: _general(shape, options, frozenset()) if shape.general else _direct(shape, options)}
    if large := general_costs.large_cones(shape):
        found[Solver.HESSIAN_FREE] = _general(shape, options, large)
    if shape.decomposed is not None and not shape.general:
        found[Solver.CLIQUES] = _direct(shape.decomposed, options)
    if _has_few_sparse_blocks(shape):
        found[Solver.SPARSE_BLOCKS] = _sparse_blocks(shape, options)
    ranked = sorted((Choice(*pair) for pair in found.items()), key=lambda choice: choice.estimate.seconds)
    fitting = [choice for choice in ranked if choice.estimate.peak_bytes < options.memory]
    return fitting or [min(ranked, key=lambda choice: choice.estimate.peak_bytes)]


def is_dense(problem: Problem, options: Options) -> bool:
    """Whether the route begins in dense arrays, with no presolve."""
    has_memory = options.memory_limit is None or options.memory >= _DENSE_BYTES
    return problem.is_small and has_memory and not any(isinstance(cone, Witnessed) for cone in problem.cones)


def goes_before_presolve(problem: Problem, options: Options) -> bool:
    """Whether presolve and a plan would take longer than the dense solve, and the plan would choose this route."""
    is_best = not options.is_rough or problem.P is not None or any(isinstance(c, Cones3d) for c in problem.cones)
    is_chosen = options.method == "primal-dual" or (options.method == options.stepper == "auto" and is_best)
    return is_chosen and is_dense(problem, options)


def can_afford_qr(shape: Shape) -> bool:
    rows = shape.area + shape.rows + shape.variables
    return bool(shape.blocks) and not shape.general and rows * max(shape.variables, 200) ** 2 <= _QR_OPERATIONS


def eliminations_pay(whole: Shape, reduced: Shape) -> bool:
    """Whether they save each iteration two thirds of its factorisation, and a tenth of a second."""
    before, after = (costs.normal_matrix(shape).seconds_to_factor for shape in (whole, reduced))
    return before > max(3 * after, after + 0.1)


def corrections(shape: Shape) -> int:
    """A step may spend about as long on them as on its factorisation."""
    return min(int(costs.normal_matrix(shape).seconds_to_factor / _direction_seconds(shape)), 8)


def _estimate(shape: Shape, iterations: float, seconds_each: float, peak: float) -> Estimate:
    """An iteration counts as two gradients: its predictor and its corrector."""
    return Estimate(2 * iterations, seconds_each / 2, peak + 400 * (shape.rows + shape.variables), _PATIENCE)


def _symmetric(shape: Shape, options: Options, seconds_each: float, peak: float) -> Estimate:
    iterations = 6 + 4 * costs.digits(options.accuracy)
    estimate = _estimate(shape, iterations, seconds_each, peak)
    if options.is_rough and not (shape.quadratic_nonzeros or shape.rows_in_3d_cones):
        # MainAlgo, whose points are feasible sooner, keeps the problems on which little would be saved.
        return estimate._replace(delay_allowed=(0.15 if shape.blocks else 0.08) * costs.digits(options.accuracy))
    return estimate


def _cubes(shape: Shape) -> float:
    return sum(blocks.number * blocks.order**3.0 for blocks in shape.blocks)


def _direction_seconds(shape: Shape) -> float:
    """Twenty products of each block, half an eigendecomposition, and four solves."""
    streamed = 25 * shape.area + 60 * shape.rows + 12 * shape.nonzeros
    blocks = costs.eigendecompositions(shape) / 2 + 20 * DENSE_FLOP * _cubes(shape)
    return 3 * OVERHEAD + blocks + STREAM * streamed + 4 * costs.normal_matrix(shape).seconds_to_solve


def _direct(shape: Shape, options: Options) -> Estimate:
    normal = costs.normal_matrix(shape)
    seconds = 2 * _direction_seconds(shape) + normal.seconds_to_factor
    return _symmetric(shape, options, seconds, normal.peak_bytes + 220 * shape.area)


def _has_few_sparse_blocks(shape: Shape) -> bool:
    """Up to eight, one of them large, a twentieth full at most, and with few entries for each variable."""
    if shape.rows_in_3d_cones or shape.general or shape.quadratic_nonzeros or shape.largest_order < 100:
        return False
    is_few = sum(blocks.number for blocks in shape.blocks) <= 8
    is_light = shape.block_nonzeros <= 100 * sum(blocks.number * blocks.users for blocks in shape.blocks)
    return is_few and is_light and sum(blocks.number * blocks.entries for blocks in shape.blocks) < shape.area / 20


def _sparse_blocks(shape: Shape, options: Options) -> Estimate:
    size = float(shape.variables + shape.equations)
    pairing = float(shape.block_nonzeros) ** 2 / sum(blocks.number for blocks in shape.blocks) / 5
    seconds = DENSE_FLOP * (size**3 / 3 + 5 * _cubes(shape))
    seconds += STREAM * (pairing + 10 * size**2 + 40 * shape.area) + 20 * OVERHEAD
    return _symmetric(shape, options, seconds, 32 * size**2 + 170 * shape.area)


def _product_seconds(shape: Shape) -> float:
    """With the Schur matrix."""
    streamed = 2 * shape.nonzeros + shape.area
    return OVERHEAD / 2 + 4 * DENSE_FLOP * _cubes(shape) + STREAM * streamed


def break_even(shape: Shape, options: Options) -> float:
    """The products that take as long as a factorisation; infinite if that does not fit in the memory."""
    normal = costs.normal_matrix(shape)
    return (
        normal.seconds_to_factor / _product_seconds(shape) / 2 if normal.peak_bytes < options.memory / 2 else math.inf
    )


def iterative(shape: Shape, options: Options) -> Estimate | str:
    """Bounds on the variables supply the diagonal of the preconditioner."""
    if not shape.blocks or shape.rows > shape.linear_rows or shape.quadratic_nonzeros:
        return "it takes only linear rows and blocks"
    order = sum(blocks.number * blocks.order for blocks in shape.blocks)
    if not 10 * order <= shape.variables <= shape.linear_rows or min(blocks.order for blocks in shape.blocks) < 2:
        return "it needs bounded variables, and ten of them for each row of a block"
    seconds = 4 * costs.eigendecompositions(shape) + 30 * _product_seconds(shape) + 3 * OVERHEAD
    if DENSE_FLOP * shape.variables**3 / 3 < seconds:
        return "a factorisation costs less than its products"
    return _symmetric(shape, options, seconds, 300 * (shape.area + order**2))


def _general(shape: Shape, options: Options, hessian_free: frozenset[int]) -> Estimate:
    """An estimate of the Hessian triples the iterations, and each one's 25 passes over the polynomials."""
    inexact = 3 if hessian_free else 1
    normal, hessians = costs.normal_matrix(shape, hessian_free), general_costs.hessians(shape, hessian_free)
    seconds = normal.seconds_to_factor + hessians.seconds + 25 * inexact * general_costs.passes(shape)
    seconds += 20 * OVERHEAD + 300 * STREAM * (shape.rows + shape.area)
    seconds += 10 * costs.eigendecompositions(shape)
    # A total degree of 100 doubles the iterations.
    iterations = (3 + costs.digits(options.accuracy)) * inexact * (1 + min(general_costs.total_degree(shape) / 100, 1))
    return _estimate(shape, iterations, seconds, normal.peak_bytes + hessians.peak_bytes + 220 * shape.area)
