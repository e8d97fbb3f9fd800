"""Determinant cones as the matrices that they stand for, which every route takes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.protocol import Witnessed
from hfsolve.linalg.arrays import Array, Sparse, join, ranges, row_of_entries, sparse, stack
from hfsolve.linalg.outer import dense
from hfsolve.linalg.sparse.ldl import require_memory
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual, Point
from hfsolve.presolve.rewrite import SideBySideRewrite


def outer_products(vectors: Any) -> tuple[Array, Array, Sparse]:
    """The rows and columns of M's upper entries that can be nonzero, and the map from the weights to those entries."""
    rows, order = sp.csr_array(vectors), vectors.shape[1]
    require_memory(float((np.diff(rows.indptr) ** 2.0).sum()))
    owners, entries = row_of_entries(rows), np.arange(rows.nnz)
    partners = rows.indptr[owners + 1] - entries
    first, second = entries.repeat(partners), ranges(entries, partners)
    places, slots = np.unique(rows.indices[first] * np.int64(order) + rows.indices[second], return_inverse=True)
    products = sparse(rows.data[first] * rows.data[second], slots, owners[first], (len(places), rows.shape[0]))
    return places // order, places % order, products


def triangle_map(vectors: Any) -> Sparse:
    """From the weights to M, listed as in `Semidefinite`."""
    (row, column, products), order = outer_products(vectors), vectors.shape[1]
    places, weights = row * order - row * (row + 1) // 2 + column, np.where(row == column, 1.0, 2**0.5)
    return sp.csr_array(sparse(weights, places, np.arange(len(row)), (order * (order + 1) // 2, len(row))) @ products)


def _congruence(cone: Any) -> Array | None:
    """Dense vectors are whitened, on their span: their units would else be the solver's."""
    if not isinstance(cone.vectors, np.ndarray):
        return None
    basis = dense.range_basis(dense.triangular_root(cone.vectors, np.ones(cone.size)))
    return basis if basis.shape[1] else np.eye(cone.order, 1)


class ExpandDeterminants(SideBySideRewrite):
    """A cone of full degree becomes a last matrix inequality, and any other a semidefinite derivative in its place."""

    def __init__(self, original: Problem, whitens: bool = True) -> None:
        self.original = original
        self._bases: list[Array | None] = []
        own = original.matrices
        blocks = [(own.coefficients, own.constant, own.orders, own.block, own.row, own.column)]
        cones: list[Any] = []
        G, h = [original.G[:0]], []
        cone: Any
        for cone, rows in original.cone_rows():
            terms, constant = original.G[rows], original.h[rows]
            if cone.name == "determinant" and not cone.is_relaxed:
                self._bases.append(basis := _congruence(cone) if whitens else None)
                vectors = cone.vectors if basis is None else cone.vectors @ basis
                row, column, products = outer_products(vectors)
                block = np.full(len(row), len(own) + len(blocks) - 1)
                blocks.append((products @ terms, products @ constant, np.array([vectors.shape[1]]), block, row, column))
                continue
            if cone.name == "determinant":
                products = triangle_map(cone.vectors)
                cone, terms, constant = cone.relaxation, products @ terms, products @ constant
            cones.append(cone)
            G.append(terms)
            h.append(constant)
        coefficients, *others = zip(*blocks, strict=True)
        constant, orders, block, row, column = map(np.concatenate, others)
        matrices = MatrixInequalities(stack(list(coefficients)), constant, orders, block, row, column)
        self.problem = original.rewritten(G=stack(G), h=join(h), cones=cones, matrices=matrices)

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        own = len(self.original.matrices)
        added, given = zip(self._bases, dual.factors[own:], strict=True), iter(dual.witnesses)
        parts = (dual.z[rows] for _, rows in self.problem.cone_rows())
        z, witnesses = [], []
        cone: Any
        for cone in self.original.cones:
            if cone.name != "determinant":
                z.append(next(parts))
                witnesses += [next(given, 0 * z[-1])] if isinstance(cone, Witnessed) else []
            elif cone.is_relaxed:
                layout, vectors = cone.relaxation.layout, cone.dense_vectors
                z.append(np.einsum("ij,ij->i", vectors @ layout.matrix(next(parts)), vectors))
                witnesses.append(layout.matrix(next(given, np.zeros(layout.size))))
            else:
                basis, factor = next(added)
                witnesses.append(factor if basis is None else basis @ factor)
                z.append(cone.dual_point(witnesses[-1]))
        return replace(dual, z=join(z), factors=dual.factors[:own], witnesses=tuple(witnesses))

    def apply(self, point: Point) -> Point:
        return Point(point.x)
