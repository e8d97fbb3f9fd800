"""Give the iteration its program, its solver and its settings."""

from __future__ import annotations

from functools import partial

from hfsolve.builder.equilibrate import Equilibrate, is_balanced
from hfsolve.builder.lift import shorten
from hfsolve.builder.presolve import Presolve, presolve
from hfsolve.linalg.kkt.sparse_system import Care
from hfsolve.model.result import Point, Result
from hfsolve.newton.choice import newton_system
from hfsolve.programs.conic import Assembly, HyperbolicProgram, SparseAssembly
from hfsolve.routes.common import general_costs
from hfsolve.routes.common.attempts import InsufficientProgress, stall_of
from hfsolve.routes.common.costs import THREADED_ORDER
from hfsolve.routes.primal_dual import estimates
from hfsolve.routes.primal_dual.estimates import Solver
from hfsolve.routes.primal_dual.iteration import InteriorPoint, Settings
from hfsolve.routes.shape import shape_of
from hfsolve.supervision.link import Link

_RESCUES = 3
# From this many rows of a dense Hessian on, its factorisation gains from more BLAS threads.
_THREADED_ROWS = 1000


def iterate_densely(link: Link, start: Result | None = None, only_embedding: bool = False) -> InsufficientProgress:
    """From any form of a problem. An infeasible start goes first, since it ends exactly in the cones."""
    link = link.through(presolve(link.problem, Presolve(dense=True)))
    link = link if is_balanced(link.problem) else link.through(Equilibrate(link.problem))
    assembly = Assembly(link.problem)
    program, point = assembly.program, link.begin("primal-dual", start)

    def attempt(homogeneous: bool, point: Point | None = None) -> InsufficientProgress:
        settings = Settings(
            homogeneous,
            rescues=_RESCUES * program.self_dual,
            superlinear=program.self_dual,
            most_short_steps=None if homogeneous else 2,
        )
        method = InteriorPoint(link, assembly, newton_system(program, link.workers), settings)
        return stall_of(link, partial(method.solve, point))

    if point is not None:
        attempt(not program.self_dual, point)
    if program.self_dual and not only_embedding:
        attempt(homogeneous=False)
    return attempt(homogeneous=True)


def _splits_evenly(program: HyperbolicProgram) -> bool:
    """Whether the blocks do better on a thread each than on BLAS's threads."""
    work = [getattr(cone, "count", 1) * getattr(cone, "order", 0) ** 3.0 for cone in program.cone.cones]
    return max(work) < 0.7 * sum(work)


def iterate(link: Link, solver: Solver, homogeneous: bool, start: Result | None = None) -> InsufficientProgress:
    """From a standard form."""
    link = link.through(shorten(link.problem) or ())
    link = link.through(Equilibrate(link.problem))
    problem, shape = link.problem, shape_of(link.problem)
    hessian_free = general_costs.large_cones(shape) if solver == Solver.HESSIAN_FREE else frozenset()
    assembly = SparseAssembly(problem) if solver == Solver.SPARSE_BLOCKS else Assembly(problem, hessian_free)
    program = assembly.program
    # Pivoting can cost twenty plain factorisations, so such care is left to the surer attempt.
    care = Care(may_pivot=homogeneous, keeps_rows=homogeneous and program.self_dual)
    on_threads = solver in (Solver.SPARSE_BLOCKS, Solver.ITERATIVE) and _splits_evenly(program)
    break_even = estimates.break_even(shape, link.options) if solver == Solver.ITERATIVE else 0.0
    system = newton_system(program, link.workers, care, break_even, link.check_limits, on_threads)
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
    point = link.begin(solver.method, start)
    hessians = [cone.rows for place, cone in enumerate(shape.general) if not cone.rank and place not in hessian_free]
    threads = (
        link.workers.all_blas(max(hessians, default=0) >= _THREADED_ROWS, owner="scipy")
        if shape.general
        else link.workers.all_blas(shape.largest_order >= THREADED_ORDER and not settings.cones_on_threads)
    )
    with threads:
        return stall_of(link, partial(InteriorPoint(link, assembly, system, settings).solve, point))
