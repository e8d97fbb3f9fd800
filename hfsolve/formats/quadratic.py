"""Convex quadratic constraints as second-order cones."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hfsolve.arrays import Array, Sparse, selection, stack
from hfsolve.cones.protocol import Constraint
from hfsolve.cones.rotated import RotatedSecondOrder
from hfsolve.cones.second_order import SecondOrder
from hfsolve.linalg.square_root import square_root


class ConicRows(NamedTuple):
    """`G x + h` in `cone`."""

    G: Sparse
    h: Array
    cone: Constraint


def below_affine(root: Sparse, linear: Sparse, constant: float, balance: float) -> ConicRows:
    """`|root x|^2 / 2 <= linear x + constant`. The cone's first two rows are of one size when `|root x| = balance`."""
    G = stack([linear / balance, sp.csr_array(linear.shape), root])
    return ConicRows(G, np.r_[constant / balance, balance, np.zeros(root.shape[0])], RotatedSecondOrder(G.shape[0]))


def quadratic_row(
    form: Sparse, linear: Sparse, limit: float, lower: Array, on_shift: Callable[[float], None] | None = None
) -> ConicRows | None:
    """`x' form x + linear x <= limit`, given the variables' lower bounds. None if that is not seen to be convex.

    Besides a semidefinite form, this knows `|y|^2 <= a t^2` and `|y|^2 <= a u v` with t, u and v nonnegative.
    """
    if (root := square_root(2 * form, on_shift)) is not None:
        return below_affine(root, -linear, limit, np.sqrt(abs(limit)) or 1.0)
    diagonal, lengths = form.diagonal(), np.diff(form.indptr)
    heads = np.flatnonzero((diagonal <= 0) & (lengths > 0))
    if linear.nnz or limit > 0 or len(heads) not in (1, 2) or (lengths[heads] != 1).any() or (lower[heads] < 0).any():
        return None
    weight, pick = -form[heads[0], heads[-1]], selection(heads, form.shape[0])
    if weight <= 0 or (root := square_root(form - pick.T @ pick @ form, on_shift)) is None:
        return None
    G = stack([pick * np.sqrt(weight), root, sp.csr_array(linear.shape)])
    h = np.r_[np.zeros(G.shape[0] - 1), np.sqrt(-limit)]
    return ConicRows(G, h, (SecondOrder if len(heads) == 1 else RotatedSecondOrder)(len(h)))
