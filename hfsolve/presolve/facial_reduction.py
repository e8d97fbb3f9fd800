"""Facial reduction: where the data force a matrix to be singular, solve for the part of it that is left.

Without it, a residual moves the objective by its square root. The other side's point then needs a large multiple of
the exposing matrix, which is the larger the nearer that point lies to its boundary.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hfsolve.faces.exposing import MOST_ORDER, Face, bilinear, exposed_faces
from hfsolve.linalg.arrays import (
    Array,
    Sparse,
    join,
    largest,
    max_by,
    row_of_entries,
    scale_rows,
    selection,
    sparse,
    stack,
)
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual, Point
from hfsolve.presolve.rewrite import SideBySideRewrite
from hfsolve.presolve.standardise import linear_rows

# A reduction that would make more entries than this is not worth its fill.
_MOST_ENTRIES = 5e6
# A sum this small against its terms is zero.
_CANCELLATION = 1e-13


def restricted(matrices: MatrixInequalities, bases: dict[int, Array]) -> MatrixInequalities:
    """With `W' S W` for each block S that has a basis W. A block with nothing left becomes the number 1."""
    maps = []
    orders = matrices.orders.copy()
    places = []
    for block, span in enumerate(matrices.spans):
        if block in bases:
            width = bases[block].shape[1]
            orders[block] = max(width, 1)
            row, column = np.triu_indices(orders[block])
            basis = bases[block] if width else np.zeros((len(bases[block]), 1))
            maps.append(bilinear(matrices, block, basis, basis)[row * width + column])
        else:
            row, column = matrices.row[span], matrices.column[span]
            maps.append(selection(np.arange(span.start, span.stop), len(matrices.constant)))
        places.append(np.array([np.full(len(row), block), row, column]))
    positions = np.hstack(places)
    coefficients, constant = _mapped(stack(maps), matrices, np.isin(positions[0], list(bases)))
    constant[np.isin(positions[0], [block for block, basis in bases.items() if not basis.size])] = 1.0
    return MatrixInequalities(coefficients, constant, orders, *positions).without_zeros()


def _mapped(entry_map: Sparse, matrices: MatrixInequalities, computed: Array) -> tuple[Sparse, Array]:
    """A `computed` row comes from a basis, whose rounding is relative to the largest entry of each matrix."""
    terms = sp.hstack([sp.csr_array(matrices.constant[:, None]), matrices.coefficients], format="csr")
    noise = _CANCELLATION * max_by(terms.indices, np.abs(terms.data), terms.shape[1])
    mapped = sp.csr_array(entry_map @ terms)
    mapped.data[np.abs(mapped.data) <= noise[mapped.indices] * computed[row_of_entries(mapped)]] = 0.0
    mapped.eliminate_zeros()
    return mapped[:, 1:], mapped[:, :1].toarray().ravel()


def _needed_multiple(face: Face, on_face: Array, coupling: Array) -> float:
    """The least t that makes `on_face + t diag(values) - coupling coupling'` semidefinite, despite rounding."""
    roots = np.sqrt(face.values)
    least = float(np.linalg.eigvalsh((on_face - coupling @ coupling.T) / roots / roots[:, None])[0])
    return 1.1 * max(-least, 0.0)


def reduce_slack(problem: Problem) -> ReduceSlack | None:
    """For rows that say `<V, S> <= 0` of semidefinite V and slack S, as `v'X v = 0` does of a matrix variable."""
    matrices = problem.matrices
    linear = linear_rows(problem)
    if not len(matrices) or matrices.orders.min() > MOST_ORDER:
        return None
    rows = stack([problem.A, -problem.G[:linear]])
    constants = np.r_[-problem.b, -problem.h[:linear]]
    signs = np.r_[np.zeros(len(problem.b)), np.ones(linear)]
    used = (np.diff(matrices.coefficients.indptr) > 0) | (matrices.constant != 0)
    touched = np.bincount(join([end[used] for end in matrices.ends], np.int64), minlength=matrices.orders.sum()) > 0
    empty_rows = touched & (matrices.diagonal(used.astype(float)) == 0)
    if not len(signs) and not empty_rows.any():
        return None
    for prefer_last in (False, True)[: len(matrices)]:
        candidates = _as_matrices(matrices, rows, constants, prefer_last)
        weights, faces = exposed_faces(matrices, candidates, signs, empty_rows)
        fill = sum(np.count_nonzero(face.basis) * (len(face.basis) + np.count_nonzero(face.basis)) for face in faces)
        if faces and fill <= _MOST_ENTRIES:
            return ReduceSlack(problem, weights, faces)
    return None


def _as_matrices(matrices: MatrixInequalities, rows: Sparse, constants: Array, prefer_last: bool) -> Sparse:
    """For each row, a V with `<V, S(x)> = row x + constant`, if its variables are entries of blocks; else zero."""
    terms = matrices.coefficients
    variables = rows.shape[1]
    position = row_of_entries(terms)
    variable = terms.indices
    block = matrices.block[position]
    pair = block * variables + variable
    plain = ~np.isin(pair, pair[np.diff(terms.indptr)[position] > 1])
    rank = -block if prefer_last else block
    home = np.full(variables, len(matrices))
    np.minimum.at(home, variable[plain], rank[plain])
    chosen = plain & (rank == home[variable])
    position = position[chosen]
    variable = variable[chosen]
    value = terms.data[chosen]
    squares = np.bincount(variable, matrices.multiplicity[position] * value**2, variables)
    candidates = sp.csr_array(rows @ sparse(value / squares[variable], variable, position, terms.shape[::-1]))
    constant = matrices.multiplicity * matrices.constant
    matches = np.abs(candidates @ constant - constants) <= _CANCELLATION * (abs(candidates) @ np.abs(constant))
    return scale_rows(candidates, matches & (abs(rows) @ (squares == 0).astype(float) == 0))


class ReduceSlack(SideBySideRewrite):
    """`S basis = 0` becomes equations, and only the kept rows and columns of S remain a matrix inequality."""

    def __init__(self, original: Problem, weights: Array, faces: list[Face]) -> None:
        self.original = original
        self._weights = weights
        self._faces = faces
        matrices = original.matrices
        kept = {face.block: np.eye(len(face.basis))[:, face.kept] for face in faces}
        maps = []
        for face in faces:
            rank = face.basis.shape[1]
            row, column = np.triu_indices(rank)
            maps.append(bilinear(matrices, face.block, kept[face.block], face.basis))
            maps.append(bilinear(matrices, face.block, face.basis, face.basis)[row * rank + column])
        entry_map = stack(maps)
        A, minus_b = _mapped(entry_map, matrices, np.ones(entry_map.shape[0]))
        # The inequalities that exposed the faces now hold with equality, and would leave no interior.
        implied = weights[len(original.b) :] != 0
        self._rows = np.r_[~implied, np.ones(len(original.h) - len(implied), bool)]
        self.problem = original.rewritten(
            A=stack([original.A, A]),
            b=np.r_[original.b, -minus_b],
            G=scale_rows(original.G, self._rows),
            h=original.h * self._rows,
            matrices=restricted(matrices, kept),
        )

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        y, rest = np.split(dual.y, [len(self.original.b)])
        parts = []
        for face in self._faces:
            rank = face.basis.shape[1]
            across, upper, rest = np.split(rest, np.cumsum([len(face.kept) * rank, rank * (rank + 1) // 2]))
            on_face = np.zeros((rank, rank))
            on_face[np.triu_indices(rank)] = upper / 2
            factor = dual.factors[face.block][: len(face.kept)]
            coupling = np.linalg.lstsq(factor, across.reshape(len(face.kept), rank) / 2)[0].T
            parts.append((face, factor, on_face + on_face.T, coupling))
        multiple = max(_needed_multiple(face, on_face, coupling) for face, _, on_face, coupling in parts)
        factors = list(dual.factors)
        for face, factor, on_face, coupling in parts:
            values, vectors = np.linalg.eigh(on_face + multiple * np.diag(face.values) - coupling @ coupling.T)
            whole = face.basis @ np.hstack([coupling, vectors * np.sqrt(np.maximum(values, 0.0))])
            whole[face.kept, : factor.shape[1]] += factor
            factors[face.block] = whole
        on_equations, on_rows = np.split(multiple * self._weights, [len(y)])
        z = dual.z * self._rows
        z[: len(on_rows)] += on_rows
        return replace(dual, y=y - on_equations, z=z, factors=tuple(factors))

    def apply(self, point: Point) -> Point:
        return Point(point.x)


def reduce_dual(problem: Problem) -> ReduceDual | None:
    """For variables that cost nothing and only add semidefinite matrices, so that every dual vanishes on those."""
    matrices = problem.matrices
    linear = linear_rows(problem)
    if not len(matrices):
        return None
    elsewhere = abs(stack([problem.A, problem.G[linear:]])).sum(axis=0)
    rising, falling = ((sign * problem.G[:linear] > 0).sum(axis=0) > 0 for sign in (1, -1))
    free = np.flatnonzero((problem.c == 0) & (elsewhere == 0) & ~(rising & falling))
    if not len(free):
        return None
    signs = rising[free].astype(float) - falling[free]
    weights, faces = exposed_faces(matrices, matrices.coefficients.T.tocsr()[free], signs)
    fill = sum((len(face.basis) + np.count_nonzero(face.basis)) ** 2 * face.basis.shape[1] for face in faces)
    if not faces or fill > _MOST_ENTRIES:
        return None
    return ReduceDual(problem, weights @ selection(free, problem.variables), faces)


class ReduceDual(SideBySideRewrite):
    """Each Y is `W Z W'`, where W spans the complement of the face's basis. Moving x along `direction` is free."""

    def __init__(self, original: Problem, direction: Array, faces: list[Face]) -> None:
        self.original = original
        self._direction = direction
        self._faces = faces
        self._complements: dict[int, Array] = {}
        for face in faces:
            complement = np.eye(len(face.basis))[:, face.kept]
            pivots = np.delete(np.arange(len(face.basis)), face.kept)
            complement[pivots] = -np.linalg.solve(face.basis[pivots].T, face.basis[face.kept].T)
            self._complements[face.block] = complement
        self.problem = original.rewritten(matrices=restricted(original.matrices, self._complements))

    def invert_x(self, x: Array, ray: bool) -> Array:
        matrices = self.original.matrices
        multiple = 0.0
        entries = matrices.coefficients @ x if ray else matrices.entries(x)
        for face in self._faces if np.isfinite(entries).all() else ():
            slack = matrices.assemble(face.block, entries)
            complement = self._complements[face.block]
            values, vectors = np.linalg.eigh(complement.T @ (slack @ complement))
            # A point outside the reduced cone is lifted as if it were that far inside.
            sizes = np.maximum(np.abs(values), _CANCELLATION * largest(values) or 1.0)
            image = slack @ face.basis
            coupling = image.T @ complement @ vectors / np.sqrt(sizes)
            multiple = max(multiple, _needed_multiple(face, face.basis.T @ image, coupling))
        return x + multiple * self._direction

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        factors = list(dual.factors)
        for block, complement in self._complements.items():
            factors[block] = complement @ factors[block][: complement.shape[1]]
        return replace(dual, factors=tuple(factors))

    def apply(self, point: Point) -> Point:
        return Point(point.x)
