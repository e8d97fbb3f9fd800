"""The verifier: every claim is recomputed here, from the problem as the user gave it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from hfsolve.arrays import Array, Sparse, join, largest, starts_of
from hfsolve.linalg.definiteness import DENSE_ORDER, estimate_least, is_definite
from hfsolve.problem import Problem
from hfsolve.result import Dual

FEASIBILITY = 1e-6
# A certificate must be exact for data within this relative distance of the problem's, entry by entry.
CERTIFICATE = 1e-8
# Its gain must stand this far above its error, and above rounding.
_CERTIFICATE_MARGIN, _ROUNDING = 1e3, 1e-15


@runtime_checkable
class Witnessed(Protocol):
    """A cone that is not self-dual. Its dual points are gradients of ln p at interior points."""

    def dual_point(self, witness: Array) -> Array | None:
        """The gradient at the witness; zero for a zero witness; None unless the witness is interior."""

    def witness(self, dual: Array, near: Array) -> Array:
        """The inverse of `dual_point`, sought from a multiple of the interior point `near`."""


@dataclass(frozen=True, eq=False)
class PrimalCheck:
    """`equations`, `rows` and `blocks` hold the absolute violations. `outside` is the cones' part of the residual."""

    x: Array
    objective: float
    residual: float
    outside: float
    equations: Array
    rows: Array
    blocks: Array

    @property
    def feasible(self) -> bool:
        return self.residual <= FEASIBILITY


@dataclass(frozen=True, eq=False)
class DualCheck:
    dual: Dual
    bound: float
    residual: float
    equations: Array

    @property
    def feasible(self) -> bool:
        return self.residual <= FEASIBILITY


def relative_gap(objective: float, bound: float) -> float:
    return abs(objective - bound) / max(1.0, abs(objective))


class Verifier:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._cost = problem.sign * problem.c
        self._heads = starts_of(problem.group_sizes)

    @cached_property
    def _absolute(self) -> tuple[Sparse, Sparse, Sparse]:
        return abs(self.problem.A), abs(self.problem.G), abs(self.problem.matrices.coefficients)

    def group_max(self, values: Array) -> Array:
        return np.maximum.reduceat(np.abs(values), self._heads) if len(values) else values

    def envelope(self, sizes: Array) -> Array:
        return join([cone.envelope(sizes[rows]) for cone, rows in self.problem.cone_rows()])

    def primal(self, x: Array) -> PrimalCheck:
        """Violations count against `1 + the largest constant`, or a row's own terms where those are smaller.

        So one huge right-hand side does not excuse the other rows.
        """
        problem, (abs_a, abs_g, _) = self.problem, self._absolute
        equations, rows = np.abs(problem.A @ x - problem.b), self._row_shortfall(problem.G @ x + problem.h)
        blocks = self._block_shortfall(problem.matrices.entries(x))
        ceiling = max(largest(problem.b), largest(problem.h))
        equation_scale = 1 + np.minimum(abs_a @ np.abs(x) + np.abs(problem.b), ceiling)
        row_scale = 1 + np.minimum(self.group_max(abs_g @ np.abs(x) + np.abs(problem.h)), ceiling)
        block_scale = 1 + largest(problem.matrices.constant)
        outside = largest(np.r_[rows / row_scale, blocks / block_scale])
        residual = largest(np.r_[equations / equation_scale, outside])
        return PrimalCheck(x, float(problem.c @ x) + problem.offset, residual, outside, equations, rows, blocks)

    def _row_shortfall(self, slack: Array) -> Array:
        return join([cone.shortfall(slack[rows]) for cone, rows in self.problem.cone_rows()])

    def _block_shortfall(self, entries: Array) -> Array:
        matrices = self.problem.matrices
        if not np.isfinite(entries).all():
            return np.full(len(matrices), np.inf)
        shortfall = np.zeros(len(matrices))
        for blocks, positions in matrices.batches:
            if matrices.orders[blocks[0]] > DENSE_ORDER:
                shortfall[blocks] = [_large_shortfall(matrices.assemble(block, entries)) for block in blocks]
                continue
            stacked = matrices.assemble_batch(blocks, positions, entries)
            try:
                np.linalg.cholesky(stacked)
            except np.linalg.LinAlgError:
                shortfall[blocks] = np.maximum(-np.linalg.eigvalsh(stacked)[:, 0], 0.0)
        return shortfall

    def dual(self, dual: Dual) -> DualCheck:
        """DIMACS errors 1 and 2, and each equation against its own terms where those are smaller than c."""
        dual, outside = self._inside(dual)
        image, value = self._combine(dual)
        equations, ceiling = np.abs(image - self._cost), largest(self._cost)
        own_scale = 1 + np.minimum(self._term_sizes(dual)[0] + np.abs(self._cost), ceiling)
        overall = np.r_[np.linalg.norm(equations), outside] / (1 + ceiling)
        residual = largest(np.r_[overall, equations / own_scale])
        return DualCheck(dual, self.problem.sign * value + self.problem.offset, residual, equations)

    def _inside(self, dual: Dual) -> tuple[Dual, Array]:
        """The dual with the witnessed parts of z recomputed, and how far each group of z is outside its cone."""
        z, witnesses = dual.z.copy(), iter(dual.witnesses)
        for cone, rows in self.problem.cone_rows():
            if isinstance(cone, Witnessed):
                witness = next(witnesses, None)
                gradient = None if witness is None else cone.dual_point(witness)
                if gradient is None:
                    return dual, np.array([np.inf])
                z[rows] = gradient
        return Dual(dual.y, z, dual.factors, dual.witnesses), self._dual_shortfall(z)

    def _dual_shortfall(self, z: Array) -> Array:
        return join([cone.shortfall(z[at]) for cone, at in self.problem.cone_rows() if not isinstance(cone, Witnessed)])

    def _combine(self, dual: Dual) -> tuple[Array, float]:
        """`A'y + G'z + F*(Y)` and `b.y - h.z - <H, Y>`."""
        problem, matrices = self.problem, self.problem.matrices
        entries = matrices.multiplicity * matrices.sample(dual.factors)
        image = problem.A.T @ dual.y + problem.G.T @ dual.z + matrices.coefficients.T @ entries
        return image, float(problem.b @ dual.y - problem.h @ dual.z - matrices.constant @ entries)

    def gain(self, dual: Dual) -> float:
        return self._combine(dual)[1]

    def _term_sizes(self, dual: Dual) -> tuple[Array, float]:
        """The two sums of `_combine` with nothing cancelling. An entry counts as large as its cone allows."""
        problem, matrices, (abs_a, abs_g, abs_f) = self.problem, self.problem.matrices, self._absolute
        y, z = np.abs(dual.y), self.envelope(np.abs(dual.z))
        diagonal = join([np.einsum("ij,ij->i", factor, factor) for factor in dual.factors])
        entries = matrices.multiplicity * matrices.envelope(diagonal)
        value = np.abs(problem.b) @ y + np.abs(problem.h) @ z + np.abs(matrices.constant) @ entries
        return abs_a.T @ y + abs_g.T @ z + abs_f.T @ entries, float(value)

    def slippage(self, primal: PrimalCheck, dual: DualCheck) -> float:
        """To first order, how far the two points' residuals may have moved objective and bound."""
        point = dual.dual
        traces = np.array([np.vdot(factor, factor) for factor in point.factors])
        moved = np.abs(point.y) @ primal.equations + self.group_max(point.z) @ primal.rows + traces @ primal.blocks
        return float(moved + np.abs(primal.x) @ dual.equations)

    @staticmethod
    def optimal(primal: PrimalCheck, dual: DualCheck, allowed_gap: float) -> bool:
        return primal.feasible and dual.feasible and abs(primal.objective - dual.bound) <= allowed_gap

    def farkas_error(self, dual: Dual) -> float | None:
        """The relative error of a proof of infeasibility, or None if it is no proof."""
        dual, outside = self._inside(dual)
        if np.isfinite(outside).all():
            outside = self._dual_shortfall(_relative(dual.z, self.envelope(np.abs(dual.z))))
        (image, gain), (sizes, gain_size) = self._combine(dual), self._term_sizes(dual)
        return _certified(np.r_[_relative(image, sizes), outside], gain, gain_size)

    def ray_error(self, ray: Array) -> float | None:
        """The relative error of an improving direction of the feasible set, or None if it is none."""
        gain, length = -float(self._cost @ ray), np.abs(ray)
        if not gain > 0:
            return None
        problem, matrices, (abs_a, abs_g, abs_f) = self.problem, self.problem.matrices, self._absolute
        row_terms, entry_terms = abs_g @ length, abs_f @ length
        errors = [_relative(problem.A @ ray, abs_a @ length)]
        # Dividing by the envelope lets no large entry excuse a small one. Where it is zero, the entry must vanish.
        for values, terms, envelope, shortfall in (
            (problem.G @ ray, row_terms, self.envelope(row_terms), self._row_shortfall),
            (
                matrices.coefficients @ ray,
                entry_terms,
                matrices.envelope(matrices.diagonal(entry_terms)),
                self._block_shortfall,
            ),
        ):
            errors += [shortfall(_relative(values, envelope) * (envelope > 0)), _relative(values, terms)[envelope == 0]]
        return _certified(join(errors), gain, float(np.abs(self._cost) @ length))


def _relative(errors: Array, sizes: Array) -> Array:
    return errors / np.where(sizes > 0, sizes, 1.0)


def _certified(errors: Array, gain: float, gain_size: float) -> float | None:
    error = largest(errors)
    convincing = error <= CERTIFICATE and gain > _CERTIFICATE_MARGIN * max(error, _ROUNDING) * gain_size
    return error if convincing else None


def _large_shortfall(matrix: Sparse | Array) -> float:
    """A proven upper bound on `max(0, -lambda_min)`."""
    # A row with no entry off the diagonal often holds an exact zero, which would hide the margin of all others.
    diagonal = matrix.diagonal()
    coupled = (matrix != 0).sum(axis=1) > (diagonal != 0)
    lone = max(-float(diagonal[~coupled].min(initial=0.0)), 0.0)
    matrix = matrix if coupled.all() else matrix[coupled][:, coupled]
    if not coupled.any() or is_definite(matrix):
        return lone
    margin = 1e-13 * float(abs(matrix).max())
    shortfall = max(-estimate_least(matrix, 1e3 * margin), 0.0)
    margin += 1e-3 * shortfall
    while not is_definite(matrix, shortfall + margin):
        margin *= 30
    return max(shortfall + margin, lone)
