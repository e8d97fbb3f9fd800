"""Find a semidefinite matrix among the combinations of some given ones. Such a matrix exposes a face of the cone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse, largest, max_by, row_of_entries, scale_rows, sum_by
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.model.problem import Problem

# Against a matrix's largest eigenvalue: what is rounding, and from where on an eigenvalue is clearly positive.
_ZERO, _POSITIVE = 1e-13, 1e-7
# The search uses dense arithmetic on a block, and on the candidates that it combines.
MOST_ORDER, _MOST_COMBINED = 1000, 1000
# Every candidate that is tried costs an eigendecomposition.
_MOST_WORK = 1e10


class Face(NamedTuple):
    """The exposing matrix of a block is `basis diag(values) basis'`. The basis is orthonormal.

    A matrix that vanishes on the basis is known from its `kept` rows and columns.
    """

    block: int
    basis: Array
    values: Array
    kept: Array


def _spectra(matrices: MatrixInequalities, positions: Array, entries: Array) -> list[tuple[int, Array, Array]] | None:
    """Each block's positive eigenvalues and their vectors; None unless all other eigenvalues are zero."""
    spectra = []
    for block in np.unique(matrices.block[positions]).tolist():
        own = matrices.block[positions] == block
        ends = np.r_[matrices.row[positions[own]], matrices.column[positions[own]]]
        support, places = np.unique(ends, return_inverse=True)
        row, column = places.reshape(2, -1)
        dense = np.zeros((len(support), len(support)))
        dense[row, column] = dense[column, row] = entries[own]
        values, vectors = np.linalg.eigh(dense)
        positive = values > _POSITIVE * largest(values)
        if largest(values[~positive]) > _ZERO * largest(values):
            return None
        basis = np.zeros((matrices.orders[block], positive.sum()))
        basis[support] = vectors[:, positive]
        spectra.append((block, values[positive], basis))
    return spectra


def _definite_signs(matrices: MatrixInequalities, candidates: Sparse) -> Array:
    """For each candidate: 1 or -1 if that multiple of it is semidefinite, else 0."""
    count = candidates.shape[0]
    order = np.int64(matrices.orders.sum())
    owner = row_of_entries(candidates)
    position = candidates.indices
    value = candidates.data
    on_diagonal = (matrices.row == matrices.column)[position]
    signs = np.sign(sum_by(owner, value * on_diagonal, count))
    if not on_diagonal.any():
        return signs
    keys = (owner * order + matrices.ends[0][position])[on_diagonal]
    diagonal = (value * signs[owner])[on_diagonal]
    ranking = np.argsort(keys)
    products = np.ones(len(value))
    for end in matrices.ends:
        wanted = owner * order + end[position]
        found = ranking[np.minimum(np.searchsorted(keys, wanted, sorter=ranking), len(keys) - 1)]
        products *= np.maximum(diagonal[found], 0.0) * (keys[found] == wanted)
    signs[owner[value**2 > (1 + _POSITIVE) * products]] = 0.0
    work = 0.0
    for candidate in np.flatnonzero(signs * np.bincount(owner, ~on_diagonal, count)):
        span = slice(*candidates.indptr[candidate : candidate + 2])
        work += float(on_diagonal[span].sum()) ** 3 + _MOST_WORK / 1e4
        if work > _MOST_WORK or _spectra(matrices, position[span], signs[candidate] * value[span]) is None:
            signs[candidate] = 0.0
    return signs


def _nearest_to_identity(matrices: MatrixInequalities, candidates: Sparse) -> Array:
    """This finds `v v'` among the rows of `X v = 0`, none of which is semidefinite."""
    gram = (candidates @ scale_rows(candidates.T.tocsr(), matrices.multiplicity)).toarray()
    return np.linalg.lstsq(gram, candidates @ (matrices.row == matrices.column).astype(float), rcond=1e-12)[0]


def exposed_faces(
    matrices: MatrixInequalities, candidates: Sparse, signs: Array, empty_rows: Array | None = None
) -> tuple[Array, list[Face]]:
    """Weights for the rows of `candidates`, which hold entries of `matrices`, and the faces that their sum exposes.

    A weight has its candidate's sign, where that is not 0. `empty_rows` adds 1 on the diagonal of the whole matrix.
    """
    sizes = max_by(row_of_entries(candidates), np.abs(candidates.data), len(signs))
    too_large = abs(candidates) @ (matrices.orders > MOST_ORDER)[matrices.block].astype(float) > 0
    shrink = ~too_large / np.where(sizes > 0, sizes, np.inf)
    unit = scale_rows(candidates, shrink).copy()
    unit.eliminate_zeros()
    weights = _definite_signs(matrices, unit)
    weights[weights * signs < 0] = 0.0
    others = np.flatnonzero((weights == 0) & (signs == 0) & (shrink > 0))
    if 1 < len(others) <= _MOST_COMBINED and (unit[others] @ (matrices.row == matrices.column).astype(float)).any():
        blend = _nearest_to_identity(matrices, unit[others])
        entries = blend @ unit[others]
        positions = np.flatnonzero(np.abs(entries) > _ZERO * largest(entries))
        if largest(entries) > _POSITIVE and _spectra(matrices, positions, entries[positions]) is not None:
            weights[others] = blend
    entries = weights @ unit
    positions = np.flatnonzero(np.abs(entries) > _ZERO * largest(entries))
    spectra = _spectra(matrices, positions, entries[positions]) or []
    found = {block: (basis * values) @ basis.T for block, values, basis in spectra}
    owner = np.repeat(np.arange(len(matrices)), matrices.orders)
    empty_rows = np.zeros(len(owner), bool) if empty_rows is None else empty_rows
    for block in np.unique(owner[empty_rows]).tolist():
        if matrices.orders[block] <= MOST_ORDER:
            found[block] = found.get(block, 0.0) + np.diag(empty_rows[owner == block].astype(float))
    return weights * shrink * bool(spectra), [_face(block, matrix) for block, matrix in sorted(found.items())]


def _face(block: int, exposing: Array) -> Face:
    support = np.flatnonzero(exposing.diagonal())
    values, vectors = np.linalg.eigh(exposing[np.ix_(support, support)])
    positive = values > _POSITIVE * values[-1]
    basis = np.zeros((len(exposing), positive.sum()))
    basis[support] = vectors[:, positive]
    pivots = scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1]
    return Face(block, basis, values[positive], np.sort(pivots[basis.shape[1] :]))


def bilinear(matrices: MatrixInequalities, block: int, left: Array, right: Array) -> Sparse:
    """The map from the entries of `matrices` to `left' S right`, by rows, for the block S."""
    span = matrices.spans[block]
    order = int(matrices.orders[block])
    row, column = matrices.row[span], matrices.column[span]
    places = np.r_[row * order + column, column * order + row]
    halves = np.tile(matrices.multiplicity[span] / 2, 2)
    positions = np.tile(np.arange(span.start, span.stop), 2)
    whole = sp.csr_array((halves, (places, positions)), shape=(order * order, len(matrices.constant)))
    return sp.csr_array(sp.kron(sp.csr_array(left.T), sp.csr_array(right.T), format="csr") @ whole)


class RankOneFace(NamedTuple):
    """A costless variable whose only matrix is `sign vector vector'`. Every dual point is orthogonal to the vector."""

    variable: int
    block: int
    sign: float
    vector: Array


def rank_one_faces(c: Array, matrices: MatrixInequalities) -> list[RankOneFace]:
    """They show in the pattern, so blocks of any order are searched.

    At most one for each block is taken, which keeps the vectors independent and the block large.
    """
    columns: Sparse = matrices.coefficients.T.tocsr()
    entries = np.diff(columns.indptr)
    on_diagonal = abs(columns).sign() @ (matrices.row == matrices.column).astype(float)
    faces: dict[int, RankOneFace] = {}
    for variable in np.flatnonzero((c == 0) & (on_diagonal > 1) & (2 * entries == on_diagonal * (on_diagonal + 1))):
        span = slice(*columns.indptr[variable : variable + 2])
        positions, values = columns.indices[span], columns.data[span]
        block = int(matrices.block[positions[0]])
        row = matrices.row[positions]
        column = matrices.column[positions]
        if block in faces or (matrices.block[positions] != block).any():
            continue
        # Positions are sorted, so the first is a diagonal one and its row is a multiple of the vector.
        vector = np.zeros(matrices.orders[block])
        sign = float(np.sign(values[0]))
        vector[column[row == row[0]]] = sign * values[row == row[0]] / np.sqrt(abs(values[0]))
        if np.allclose(sign * vector[row] * vector[column], values, rtol=1e-13, atol=0):
            faces[block] = RankOneFace(int(variable), block, sign, vector)
    return list(faces.values())


def has_rank_one_faces(problem: Problem) -> bool:
    return not problem.c.all() and bool(rank_one_faces(problem.c, problem.matrices))
