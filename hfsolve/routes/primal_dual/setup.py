"""Give the iteration its program, its solver and its settings."""

from __future__ import annotations

from functools import partial

from hfsolve.linalg.kkt.sparse_system import KktSettings
from hfsolve.model.result import Point, Result
from hfsolve.newton.choice import newton_system
from hfsolve.presolve.equilibrate import Equilibrate, is_balanced
from hfsolve.presolve.lift import shorten
from hfsolve.presolve.pipeline import Presolve, presolve
from hfsolve.programs.conic import Assembly, HyperbolicProgram, SparseAssembly
from hfsolve.routes.common import general_costs
from hfsolve.routes.common.attempts import InsufficientProgress, stall_of
from hfsolve.routes.common.costs import THREADED_ORDER
from hfsolve.routes.primal_dual import estimates
from hfsolve.routes.primal_dual.estimates import Solver
from hfsolve.routes.primal_dual.iteration import InteriorPoint, Settings
from hfsolve.routes.shape import shape_of
from hfsolve.termination.context import SolverContext

_RESCUES = 3
# From this many rows of a dense Hessian on, its factorisation gains from more BLAS threads.
_THREADED_ROWS = 1000


def iterate_densely(
    context: SolverContext, start: Result | None = None, only_embedding: bool = False
) -> InsufficientProgress:
    """From any form of a problem. An infeasible start goes first, since it ends exactly in the cones."""
    context = context.through(presolve(context.problem, Presolve(dense=True)))
    context = context if is_balanced(context.problem) else context.through(Equilibrate(context.problem))
    assembly = Assembly(context.problem)
    program, point = assembly.program, context.begin("primal-dual", start)

    def attempt(homogeneous: bool, point: Point | None = None) -> InsufficientProgress:
        settings = Settings(
            homogeneous,
            rescues=_RESCUES * program.self_dual,
            superlinear=program.self_dual,
            most_short_steps=None if homogeneous else 2,
        )
        method = InteriorPoint(context, assembly, newton_system(program, context.workers), settings)
        return stall_of(context, partial(method.solve, point))

    if point is not None:
        attempt(not program.self_dual, point)
    if program.self_dual and not only_embedding:
        attempt(homogeneous=False)
    return attempt(homogeneous=True)


def _splits_evenly(program: HyperbolicProgram) -> bool:
    """Whether the blocks do better on a thread each than on BLAS's threads."""
    work = [getattr(cone, "count", 1) * getattr(cone, "order", 0) ** 3.0 for cone in program.cone.cones]
    return max(work) < 0.7 * sum(work)


def iterate(
    context: SolverContext, solver: Solver, homogeneous: bool, start: Result | None = None
) -> InsufficientProgress:
    """From a standard form."""
    context = context.through(shorten(context.problem) or ())
    context = context.through(Equilibrate(context.problem))
    problem, shape = context.problem, shape_of(context.problem)
    hessian_free = general_costs.large_cones(shape) if solver == Solver.HESSIAN_FREE else frozenset()
    assembly = SparseAssembly(problem) if solver == Solver.SPARSE_BLOCKS else Assembly(problem, hessian_free)
    program = assembly.program
    # Pivoting can cost twenty plain factorisations, so such care is left to the surer attempt.
    kkt_settings = KktSettings(may_pivot=homogeneous, keeps_rows=homogeneous and program.self_dual)
    on_threads = solver in (Solver.SPARSE_BLOCKS, Solver.ITERATIVE) and _splits_evenly(program)
    break_even = estimates.break_even(shape, context.options) if solver == Solver.ITERATIVE else 0.0
    system = newton_system(program, context.workers, kkt_settings, break_even, context.check_limits, on_threads)
    has_cheap_solves = solver in (Solver.DIRECT, Solver.CLIQUES) and not shape.general
    settings = Settings(
        homogeneous,
        corrections=estimates.corrections(shape) * has_cheap_solves,
        rescues=_RESCUES * (has_cheap_solves and program.self_dual),
        verify_every=None if shape.general else 5,
        # Without matrices the embedding costs little more, so it soon takes over.
        most_short_steps=2 if program.self_dual and not (homogeneous or shape.blocks) else None,
        inexact=solver == Solver.ITERATIVE,
        cones_on_threads=on_threads,
    )
    point = context.begin(solver.method, start)
    hessians = [cone.rows for place, cone in enumerate(shape.general) if not cone.rank and place not in hessian_free]
    threads = (
        context.workers.all_blas(max(hessians, default=0) >= _THREADED_ROWS, owner="scipy")
        if shape.general
        else context.workers.all_blas(shape.largest_order >= THREADED_ORDER and not settings.cones_on_threads)
    )
    with threads:
        return stall_of(context, partial(InteriorPoint(context, assembly, system, settings).solve, point))
