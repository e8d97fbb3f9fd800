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
from hfsolve.cvxpy.marks import ConeMark, marks_of
from hfsolve.linalg.arrays import Array, Sparse, join, largest, max_by, row_of_entries, scale_rows
from hfsolve.linalg.sparse.square_root import shifted_to_convex
from hfsolve.model.problem import NonConvex, Problem
from hfsolve.model.provenance import Provenance
from hfsolve.model.result import Dual, Result
from hfsolve.runtime.errors import InputError

# An equation is only rounding if it is this small against the largest one, and this small in itself.
_ROUNDING_SHARE, _NEGLIGIBLE_ROW = 1e-15, 1e-12
# CVXPY takes a quadratic form for convex down to an eigenvalue of -1e-10, and may then scale it. So a shift counts as
# small below the first of these, or below the second's share of the largest entry.
_SMALL_SHIFT, _SHIFT_SHARE = 1e-8, 1e-5


class Translation:
    """`problem` has CVXPY's own cones, then those of `in_cone`, then those with terms. It has no stand-in."""

    def __init__(self, data: Any) -> None:
        dims, self._data = data[keys.DIMS], data
        rows, constants = without_marks(data)
        marks = sorted(marks_of(data, ConeMark), key=lambda pair: pair[0].stand_in is not None)
        self.is_plain = not marks
        self._order = self._columns = None
        c, P, listed = data[keys.C], data.get(keys.P), _cones(dims, sum(len(places) for _, places in marks))
        if marks:
            is_marked, is_kept = np.zeros(len(constants), bool), np.ones(len(c), bool)
            for mark, places in marks:
                is_marked[places], cone = True, mark.cone
                if mark.stand_in is not None:
                    own = _stand_in_columns(data, mark)
                    is_kept[own], cone = False, _with_term(mark, c[own])
                listed.append(cone)
            self._order = join([np.flatnonzero(~is_marked), *(places for _, places in marks)], np.int64)
            rows, constants = rows[self._order], constants[self._order]
            if not is_kept.all():
                if rows[:, np.flatnonzero(~is_kept)].count_nonzero():
                    raise InputError("CVXPY has moved a term of the objective into a constraint")
                self._columns = kept = np.flatnonzero(is_kept)
                c, rows, P = c[kept], rows[:, kept], None if P is None else sp.csr_array(P)[kept][:, kept]
        self.has_own_cones = any(mark.stand_in is None for mark, _ in marks)
        self.keeps_variables = self._columns is None
        self.problem = _problem(data, c, P, rows, constants, listed)
        if not all(mark.exact for mark, _ in marks):
            self.problem.attest(Provenance(fault="a matrix of the model was factored or multiplied out"))

    def x(self, result: Result) -> Array | None:
        """In CVXPY's variables. Nothing reads a stand-in."""
        if result.x is None or self._columns is None:
            return None if result.x is None else result.x[: len(self._data[keys.C])]
        x = np.zeros(len(self._data[keys.C]))
        x[self._columns] = result.x[: len(self._columns)]
        return x

    def multipliers(self, dual: Dual) -> tuple[Array, Array]:
        """Of the equations and of the cones. CVXPY reverses each exponential cone on the way in, but not back."""
        dims, z = self._data[keys.DIMS], dual.z
        if self._order is not None:  # a lifted problem has other rows in place of the terms', which nobody reads
            places, z = self._order[dims.zero :] - dims.zero, np.zeros(len(self._order) - dims.zero)
            z[places[: len(dual.z)]] = dual.z[: len(places)]
        end = len(z) - 3 * len(dims.p3d)
        start = end - 3 * dims.exp
        return -dual.y, np.r_[z[:start], z[start:end].reshape(-1, 3)[:, ::-1].ravel(), z[end:]]


def _stand_in_columns(data: Any, mark: ConeMark) -> slice:
    program = data[keys.PARAM_PROB]
    first = program.var_id_to_col[mark.stand_in]
    return slice(first, first + program.id_to_var[mark.stand_in].size)


def _with_term(mark: ConeMark, costs: Array) -> Constraint:
    """CVXPY minimises."""
    if mark.inverse_weights is not None:
        return mark.cone.with_terms(inverse_weights=costs[0] * mark.inverse_weights)
    return mark.cone.with_terms(-costs if len(costs) > 1 else -costs[0])


def problem_of(data: Any) -> Problem:
    return Translation(data).problem


def _problem(data: Any, c: Array, P: Any, rows: Sparse, constants: Array, listed: list[Constraint]) -> Problem:
    """CVXPY's `b - A x` in its cones."""
    dims = data[keys.DIMS]
    if np.isinf(constants[: dims.zero]).any() or np.isneginf(constants).any():
        raise InputError("a constraint has an infinite constant that no point can meet")
    A, b = rows[: dims.zero], constants[: dims.zero]
    is_noise = _is_rounding(A, b, rows)
    parts = (
        c,
        scale_rows(A, ~is_noise),
        b * ~is_noise,
        -rows[dims.zero :],
        constants[dims.zero :],
        listed,
    )
    fields: dict[str, Any] = {"offset": float(np.ravel(data[keys.OFFSET])[0]), "no_bound": np.inf}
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


def _cones(dims: Any, marked: int) -> list[Constraint]:
    listed: list[Constraint] = [cones.Nonnegative(dims.nonneg - marked)] if dims.nonneg > marked else []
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
