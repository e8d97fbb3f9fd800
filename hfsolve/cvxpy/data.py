"""CVXPY's data as a problem, and its multipliers in CVXPY's order."""

from __future__ import annotations

from itertools import groupby
from typing import Any

import cvxpy.settings as keys
import numpy as np
import scipy.sparse as sp

from hfsolve import cones
from hfsolve.cones.protocol import Constraint
from hfsolve.cvxpy.domains import without_marks
from hfsolve.linalg.arrays import Array, Sparse, largest, max_by, row_of_entries, scale_rows
from hfsolve.linalg.sparse.square_root import shifted_to_convex
from hfsolve.model.problem import NonConvex, Problem
from hfsolve.model.provenance import Provenance
from hfsolve.model.result import Dual
from hfsolve.runtime.errors import InputError

# An equation is only rounding if it is this small against the largest one, and this small in itself.
_ROUNDING_SHARE, _NEGLIGIBLE_ROW = 1e-15, 1e-12
# CVXPY takes a quadratic form for convex down to an eigenvalue of -1e-10, and may then scale it. So a shift counts as
# small below the first of these, or below the second's share of the largest entry.
_SMALL_SHIFT, _SHIFT_SHARE = 1e-8, 1e-5


def problem_of(data: Any) -> Problem:
    """CVXPY's `b - A x` in its cones."""
    dims = data[keys.DIMS]
    rows, constants = without_marks(data)
    if np.isinf(constants[: dims.zero]).any() or np.isneginf(constants).any():
        raise InputError("a constraint has an infinite constant that no point can meet")
    A, b = rows[: dims.zero], constants[: dims.zero]
    is_noise = _is_rounding(A, b, rows)
    parts = (
        data[keys.C],
        scale_rows(A, ~is_noise),
        b * ~is_noise,
        -rows[dims.zero :],
        constants[dims.zero :],
        _cones(dims),
    )
    fields: dict[str, Any] = {"offset": float(np.ravel(data[keys.OFFSET])[0]), "no_bound": np.inf}
    P = data.get(keys.P)
    is_rounded = P is not None and bool((P != P.T).nnz)
    P = (P + P.T) / 2 if is_rounded else P
    try:
        problem = Problem(*parts, P=P, **fields)
    except NonConvex:
        if (shifted := shifted_to_convex(sp.csr_array(P), max(_SMALL_SHIFT, _SHIFT_SHARE * largest(P.data)))) is None:
            raise
        problem = Problem(*parts, P=shifted, assume_convex=True, is_convexified=True, **fields)
    if is_rounded or is_noise.any():
        problem.attest(Provenance(is_rounded=is_rounded, originals=(("A", A), ("b", b))))
    return problem


def _cones(dims: Any) -> list[Constraint]:
    listed: list[Constraint] = [cones.Nonnegative(dims.nonneg)] if dims.nonneg else []
    # A second-order cone of one row is that row's sign.
    for is_sign, run in groupby(dims.soc, key=lambda size: size == 1):
        sizes = list(run)
        listed.append(cones.Nonnegative(len(sizes)) if is_sign else cones.SecondOrder(sizes))
    listed += [cones.Semidefinite(order) for order in dims.psd]
    listed += [cones.Exponential(dims.exp)] if dims.exp else []
    listed += [cones.Power(np.c_[dims.p3d, 1 - np.array(dims.p3d)])] if len(dims.p3d) else []
    return listed


def _is_rounding(A: Sparse, b: Array, rows: Sparse) -> Array:
    """CVXPY splits `trace(R @ X) == 1` of Hermitian matrices in two. The imaginary part is `0 = 0` but for rounding.

    An equation with a constant may be an ordinary one in small units, so it must be that small in its own columns too.
    """
    owners, entries = row_of_entries(A), np.abs(A.data)
    sizes = np.maximum(max_by(owners, entries, len(b)), np.abs(b))
    is_small = (sizes <= min(_ROUNDING_SHARE * largest(A.data), _NEGLIGIBLE_ROW)) & (np.diff(A.indptr) > 0)
    if not (is_small & (b != 0)).any():
        return is_small
    columns = max_by(rows.indices, np.abs(rows.data), rows.shape[1])
    return is_small & ((b == 0) | (max_by(owners, entries > _ROUNDING_SHARE * columns[A.indices], len(b)) == 0))


def multipliers(dual: Dual, dims: Any) -> tuple[Array, Array]:
    """Of the equations and of the cones. CVXPY reverses each exponential cone on the way in, but not back."""
    end = len(dual.z) - 3 * len(dims.p3d)
    start = end - 3 * dims.exp
    exponential = dual.z[start:end].reshape(-1, 3)[:, ::-1].ravel()
    return -dual.y, np.r_[dual.z[:start], exponential, dual.z[end:]]
