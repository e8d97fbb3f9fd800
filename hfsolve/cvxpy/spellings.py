"""Recognise `sum w_i a_i a_i'` in the ways that people write it, before CVXPY expands it to all its entries."""

from __future__ import annotations

from typing import Any, NamedTuple

import cvxpy
import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Matrix, largest, stack
from hfsolve.linalg.outer.dense import semidefinite_root

# Against the largest entry: two matrices that differ by no more are the same but for rounding.
_SAME = 1e-14
# People hold a graph's incidence matrix in an array too. Below this share of nonzeros, vectors are made sparse.
_SPARSE_SHARE = 0.05
_WRAPPERS = ("transpose", "psd_wrap", "nsd_wrap", "symmetric_wrap", "hermitian_wrap")


class Piece(NamedTuple):
    """`sum weights_i a_i a_i'` over the rows of `vectors`; or of the identity, if that is None.

    It is `exact` if the vectors are the model's own numbers, and no factor of them.
    """

    vectors: Matrix | None
    weights: Any
    exact: bool = True


def _kind(expression: Any) -> str:
    return type(expression).__name__


def _constant(expression: Any) -> Matrix | None:
    """Its value, unless that can change between two solves."""
    if not expression.is_constant() or expression.parameters():
        return None
    value = expression.value
    return sp.csr_array(value) if sp.issparse(value) else np.asarray(value, float)


def _scalar(expression: Any) -> Any:
    """The scalar that CVXPY has spread over a matrix, or None."""
    if expression.size == 1:
        return cvxpy.reshape(expression, (), order="F") if expression.shape else expression
    return _scalar(expression.args[0]) if _kind(expression) in ("Promote", "broadcast_to") else None


def _along(expression: Any, axis: int) -> Any:
    """The vector that CVXPY has spread over a matrix, so that it changes along this axis alone; or None."""
    if _kind(expression) == "broadcast_to":
        vector = expression.args[0]
    elif _kind(expression) == "MulExpression" and (ones := _constant(expression.args[1 - axis])) is not None:
        vector = expression.args[axis] if not sp.issparse(ones) and (ones == 1).all() else None
    else:
        return None
    shape = None if vector is None else (1,) * (2 - vector.ndim) + vector.shape
    fits = shape == ((expression.shape[0], 1), (1, expression.shape[1]))[axis]
    return cvxpy.vec(vector, order="F") if fits else None


def _multiple(left: Matrix, right: Matrix) -> float | None:
    """The c with `left = c right'`."""
    if left.shape != right.shape[::-1] or left.ndim != 2:
        return None
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray) and np.array_equal(left, right.T):
        return 1.0
    left, right = sp.csr_array(left), sp.csr_array(right.T)
    if not (square := float(right.data @ right.data)):
        return None
    multiple = float((left * right).sum()) / square
    multiple = 1.0 if not (left != right).nnz else multiple
    return multiple if largest((left - multiple * right).data) <= _SAME * largest(left.data) else None


def _of_constant(matrix: Matrix, most_rank: float) -> list[Piece] | None:
    if matrix.ndim != 2 or _multiple(matrix, matrix) is None:
        return [] if matrix.ndim == 2 and not abs(matrix).sum() else None
    if (matrix != 0).sum() == np.count_nonzero(diagonal := matrix.diagonal()):
        return [Piece(None, diagonal)]
    matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    pivot = int(np.abs(diagonal).argmax())
    row = matrix[pivot] / (diagonal[pivot] or 1.0)
    if largest(matrix - diagonal[pivot] * np.outer(row, row)) <= _SAME * largest(matrix):
        return [
            Piece(
                row[None],
                diagonal[[pivot]],
                exact=bool(
                    np.isin(np.abs(row), (0, 1)).all() and (np.abs(matrix[matrix != 0]) == abs(diagonal[pivot])).all()
                ),
            )
        ]
    if most_rank == 1 or largest(matrix - matrix.T) > _SAME * largest(matrix):
        return None
    roots = [(semidefinite_root(sign * matrix)[0], sign) for sign in (1.0, -1.0)]
    return [Piece(root.T, np.full(root.shape[1], sign), exact=False) for root, sign in roots if root.size]


def _factors(expression: Any) -> list[Any]:
    """Of a product of matrices. A constant part stays whole."""
    if _kind(expression) != "MulExpression" or _constant(expression) is not None:
        return [expression]
    return [factor for part in expression.args for factor in _factors(part)]


def _product(factors: list[Matrix]) -> Matrix | None:
    return factors[0] if len(factors) == 1 else _product([factors[0] @ factors[1], *factors[2:]]) if factors else None


def _of_product(expression: Any) -> list[Piece] | None:
    """`A' M A`, `A' multiply(w, A)` or `multiply(A', w) A`."""
    factors = _factors(expression)
    values = list(map(_constant, factors))
    if len(varying := [place for place, value in enumerate(values) if value is None]) != 1:
        return None
    middle, before, after = factors[varying[0]], values[: varying[0]], values[varying[0] + 1 :]
    pieces = outer_products(middle) if before and after else None
    if pieces is None and _kind(middle) == "multiply" and bool(before) != bool(after):
        for spread, other in (middle.args, middle.args[::-1]):
            if (matrix := _constant(other)) is not None and (weights := _along(spread, int(not before))) is not None:
                pieces, before, after = [Piece(None, weights)], before or [matrix], after or [matrix]
                break
    left, right = _product(before), _product(after)
    if pieces is None or right is None or (multiple := _multiple(left, right)) is None:
        return None
    is_exact = multiple == 1 and len(before) == len(after) == 1
    return [
        Piece(
            right if own is None else own @ right,
            weights if multiple == 1 else multiple * weights,
            exact and is_exact and own is None,
        )
        for own, weights, exact in pieces
    ]


def _scaled(pieces: list[Piece] | None, scale: Any) -> list[Piece] | None:
    return None if pieces is None else [piece._replace(weights=scale(piece.weights)) for piece in pieces]


def outer_products(expression: Any, most_rank: float = np.inf) -> list[Piece] | None:
    """None unless the matrix is such a sum. A constant is factored, up to that rank, unless it is diagonal."""
    if expression.ndim != 2 or expression.shape[0] != expression.shape[1] or not expression.is_real():
        return None
    if (matrix := _constant(expression)) is not None:
        return _of_constant(matrix, most_rank)
    kind, parts = _kind(expression), expression.args
    if kind == "diag_vec" and not expression.k:
        return [Piece(None, cvxpy.vec(parts[0], order="F"))]
    if kind in _WRAPPERS:
        return outer_products(parts[0])
    if kind == "NegExpression":
        return _scaled(outer_products(parts[0]), lambda weights: -weights)
    if kind == "AddExpression":
        pieces = []
        for part in parts:
            if (own := outer_products(part)) is None:
                return None
            pieces += own
        return pieces
    if kind == "DivExpression" and (divisor := _scalar(parts[1])) is not None:
        return _scaled(outer_products(parts[0]), lambda weights: weights / divisor)
    for first, second in (parts, parts[::-1]) if kind == "multiply" else ():
        if (factor := _scalar(first)) is not None:
            # A sum of many whole matrices with a variable each is better left as it is.
            found = outer_products(second, np.inf if factor.is_constant() else 1)
            return _scaled(found, lambda weights, factor=factor: factor * weights)
    return _of_product(expression) if kind == "MulExpression" else None


def joined(pieces: list[Piece], order: int) -> tuple[Matrix, Any]:
    """All vectors as rows, and their weights as one expression."""
    given = [piece.vectors for piece in pieces if piece.vectors is not None]
    most_nonzeros = _SPARSE_SHARE * sum(map(np.size, given))
    is_sparse = any(map(sp.issparse, given)) or sum(map(np.count_nonzero, given)) < most_nonzeros
    unit = sp.eye_array(order) if is_sparse else np.eye(order)
    parts = [unit if piece.vectors is None else piece.vectors for piece in pieces]
    parts = [sp.csr_array(part) if is_sparse else part for part in parts]
    if len(pieces) == 1:
        return parts[0], pieces[0].weights
    return stack(parts), cvxpy.hstack([piece.weights for piece in pieces])
