"""What `--prove` adds: related problems, whose solutions are easier to prove than the answer's own points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hfsolve.cones.protocol import Witnessed
from hfsolve.faces.forced_zeros import ForcedZeros
from hfsolve.faces.kernels import complement, integer_kernel
from hfsolve.linalg.arrays import Array, join
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result
from hfsolve.model.status import Status
from hfsolve.presolve.facial_reduction import restricted
from hfsolve.proof_search.preconditioning import Preconditioned, is_small
from hfsolve.proof_search.prover import DUAL, PRIMAL, Prover

# From a problem, a relative gap and an absolute one, to a result; by interior-point steps where they are affordable.
Solve = Callable[[Problem, float | None, float | None], Result]

# Against the wanted gap: the gap of a second solve, and what a margin may cost.
_GAP_SHARE, _MARGIN_COST = 0.25, 0.05
# The gap at which the rows that hold with equality stand out.
_TIGHT_GAP = 1e-10
# Against the largest: an eigenvalue that is zero at the centre of the dual's feasible set.
_FORCED_ZERO = 1e-6
# Beyond this order no dual is held densely.
_MOST_DENSE_ORDER = 1500


class Escalation:
    def __init__(
        self, prover: Prover, problem: Problem, result: Result, eps: float, solve: Solve, must_stop: Callable[[], bool]
    ) -> None:
        """`problem` is the prover's, in the form in which it was solved."""
        self._prover = prover
        self._problem = problem
        self._result = result
        self._eps = eps * _GAP_SHARE
        self._solve = solve
        self._must_stop = must_stop

    def run(self) -> None:
        steps = (
            self._without_forced_zeros,
            self._further_inside,
            self._preconditioned,
            self._on_dual_face,
            self._to_optimal_face,
            self._with_margins,
        )
        for step in steps:
            if self._prover.is_settled or not self._wanted or self._must_stop():
                return
            step()

    @property
    def _wanted(self) -> list[str]:
        """The sides that are missing; or both, if the enclosure is too wide."""
        missing = [kind for kind in self._prover.targets or (PRIMAL, DUAL) if not self._prover.has(kind)]
        return [kind for kind in missing or (PRIMAL, DUAL) if self._prover.is_provable(kind)]

    def _take(self, result: Result) -> None:
        if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            self._prover.prove_result(result)
            return
        for kind in self._wanted:
            self._prover.prove(kind, result.x if kind == PRIMAL else result.dual, result.centre)

    def _without_forced_zeros(self) -> None:
        """A matrix with a row of zeros has no interior, but the rest of it may."""
        for kind in self._wanted:
            zeros = ForcedZeros(self._prover.side(kind))
            if not zeros.touches_a_matrix or (kind == PRIMAL and zeros.variables.all()):
                continue
            result = self._solve(zeros.reduced(self._problem), self._eps, None)
            if kind == PRIMAL and result.x is not None:
                self._prover.prove(PRIMAL, zeros.x_of(result.x))
            elif kind == DUAL and result.dual is not None and result.status != Status.INFEASIBLE:
                self._prover.prove(DUAL, zeros.dual_of(result.dual))

    def _further_inside(self) -> None:
        """A first-order method ends on the boundary, and an interior-point method inside."""
        self._take(self._solve(self._problem, self._eps, None))

    def _preconditioned(self) -> None:
        """Where the data are ill conditioned, no point in doubles may be good enough."""
        if not is_small(self._problem):
            return
        change = Preconditioned(self._problem, self._must_stop)
        result = self._solve(change.problem, self._eps, None)
        if (x := result.x) is not None:
            self._prover.attempt(PRIMAL, lambda count_work: change.primal(self._prover.side(PRIMAL), x, count_work))
        if (dual := result.dual) is not None and result.status != Status.INFEASIBLE:
            self._prover.attempt(DUAL, lambda count_work: change.dual(self._prover.side(DUAL), dual, count_work))

    def _on_dual_face(self) -> None:
        """Where the equations force Y to be singular, its kernel shows at the centre of the dual's feasible set."""
        problem, matrices = self._problem, self._problem.matrices
        if DUAL not in self._wanted or not 0 < matrices.orders.max(initial=0) <= _MOST_DENSE_ORDER:
            return
        blank = matrices.with_terms(matrices.coefficients, 0 * matrices.constant).without_zeros()
        homogeneous = problem.rewritten(b=0 * problem.b, h=0 * problem.h, matrices=blank, offset=0.0, layout=None)
        if (centre := self._solve(homogeneous, None, _TIGHT_GAP).dual) is None:
            return
        kernels = (integer_kernel(factor @ factor.T, _FORCED_ZERO) for factor in centre.factors)
        if not (bases := {block: complement(kernel) for block, kernel in enumerate(kernels) if kernel is not None}):
            return
        result = self._solve(problem.rewritten(matrices=restricted(matrices, bases), layout=None), self._eps, None)
        if (dual := result.dual) is not None:
            factors = (bases[k] @ u[: bases[k].shape[1]] if k in bases else u for k, u in enumerate(dual.factors))
            self._prover.prove(DUAL, replace(dual, factors=tuple(factors)))
            self._prover.resume(most=1)

    def _to_optimal_face(self) -> None:
        """Without an interior, the rows that hold with equality must be told from those that are only small."""
        self._take(self._solve(self._problem, min(_TIGHT_GAP, self._eps), None))

    def _with_margins(self) -> None:
        """A point that is nearly feasible for a narrower cone lies inside the true one."""
        problem, matrices, result = self._problem, self._problem.matrices, self._result
        if result.status != Status.OPTIMAL or result.x is None or result.dual is None or result.objective is None:
            return
        cost = _MARGIN_COST / _GAP_SHARE * self._eps * max(abs(result.objective), 1.0)
        identity: Array = 1.0 * (matrices.row == matrices.column)
        if PRIMAL in self._wanted:
            inside = join([cone.interior_point() for cone in problem.cones])
            margin = cost / (inside @ result.dual.z + sum(np.vdot(u, u) for u in result.dual.factors) + cost * 1e4)
            narrower = matrices.with_terms(matrices.coefficients, matrices.constant - margin * identity)
            changed = problem.rewritten(h=problem.h - margin * inside, matrices=narrower, layout=None)
            self._prover.prove(PRIMAL, self._solve(changed, self._eps, None).x)
        if DUAL in self._wanted and matrices.orders.max(initial=0) <= _MOST_DENSE_ORDER:
            inside = join([cone.interior_point() * (not isinstance(cone, Witnessed)) for cone in problem.cones])
            size = inside @ (problem.G @ result.x + problem.h) + identity @ matrices.entries(result.x)
            margin = cost / (abs(size) + cost * 1e4)
            pull = problem.sign * margin * (inside @ problem.G + identity @ matrices.coefficients)
            if (
                dual := self._solve(problem.rewritten(c=problem.c - pull, layout=None), self._eps, None).dual
            ) is not None:
                factors = tuple(np.hstack([u, margin**0.5 * np.eye(len(u))]) for u in dual.factors)
                self._prover.prove(DUAL, replace(dual, z=dual.z + margin * inside, factors=factors))
