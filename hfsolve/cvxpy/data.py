"""CVXPY's data as a problem, and its multipliers in CVXPY's order."""

from __future__ import annotations

from itertools import groupby
from typing import Any

import cvxpy.settings as keys
import numpy as np
import scipy.sparse as sp

from hfsolve import cones
from hfsolve.cones.protocol import Constraint
from hfsolve.linalg.arrays import Array, Sparse, largest, max_by, row_of_entries, scale_rows, selection, stack
from hfsolve.model.problem import NO_BOUND, Problem
from hfsolve.model.result import Dual
from hfsolve.runtime.errors import InputError

# An equation is only rounding if it is this small against the largest one, and this small in itself.
_ROUNDING_SHARE, _ROUNDING = 1e-15, 1e-12


def problem_of(data: Any) -> Problem:
    """CVXPY's `b - A x` in its cones. Fixed variables follow its equations, and other bounds precede its rows."""
    dims = data[keys.DIMS]
    rows, constants = sp.csr_array(data[keys.A]), data[keys.B]
    if np.isinf(constants[: dims.zero]).any() or np.isneginf(constants).any():
        raise InputError("a constraint has an infinite constant that no point can meet")
    A, b = _without_rounding(rows[: dims.zero], constants[: dims.zero])
    G, h = -rows[dims.zero :], constants[dims.zero :]
    variables = rows.shape[1]
    lower, upper = (
        np.full(variables, missing) if data.get(key) is None else data[key]
        for key, missing in ((keys.LOWER_BOUNDS, -np.inf), (keys.UPPER_BOUNDS, np.inf))
    )
    if len(fixed := np.flatnonzero(lower == upper)):
        A, b = stack([A, selection(fixed, variables)]), np.r_[b, lower[fixed]]
    below, above = (np.flatnonzero((lower != upper) & (limit < NO_BOUND)) for limit in (-lower, upper))
    if len(sides := np.r_[np.ones(len(below)), -np.ones(len(above))]):
        G = stack([scale_rows(selection(np.r_[below, above], variables), sides), G])
        h = np.r_[-lower[below], upper[above], h]
    offset = float(np.ravel(data[keys.OFFSET])[0])
    P = None if data.get(keys.P) is None else (data[keys.P] + data[keys.P].T) / 2
    return Problem(data[keys.C], A, b, G, h, _cones(dims, len(sides)), offset=offset, P=P)


def _cones(dims: Any, bounds: int) -> list[Constraint]:
    listed: list[Constraint] = [cones.Nonnegative(bounds + dims.nonneg)] if bounds + dims.nonneg else []
    # A second-order cone of one row is that row's sign.
    for is_sign, run in groupby(dims.soc, key=lambda size: size == 1):
        sizes = list(run)
        listed.append(cones.Nonnegative(len(sizes)) if is_sign else cones.SecondOrder(sizes))
    listed += [cones.Semidefinite(order) for order in dims.psd]
    listed += [cones.Exponential(dims.exp)] if dims.exp else []
    listed += [cones.Power(np.c_[dims.p3d, 1 - np.array(dims.p3d)])] if len(dims.p3d) else []
    return listed


def _without_rounding(A: Sparse, b: Array) -> tuple[Sparse, Array]:
    """CVXPY splits `trace(R @ X) == 1` of Hermitian matrices in two. The imaginary part is `0 = 0` but for rounding."""
    sizes = np.maximum(max_by(row_of_entries(A), np.abs(A.data), len(b)), np.abs(b))
    meant = (sizes > min(_ROUNDING_SHARE * largest(A.data), _ROUNDING)) | (np.diff(A.indptr) == 0)
    return scale_rows(A, meant), b * meant


def multipliers(dual: Dual, dims: Any) -> tuple[Array, Array]:
    """Of the equations and of the cones. CVXPY reverses each exponential cone on the way in, but not back."""
    rows = dims.nonneg + sum(dims.soc) + sum(order * (order + 1) // 2 for order in dims.psd)
    end = len(dual.z) - 3 * len(dims.p3d)
    start = end - 3 * dims.exp
    exponential = dual.z[start:end].reshape(-1, 3)[:, ::-1].ravel()
    return -dual.y[: dims.zero], np.r_[dual.z[start - rows : start], exponential, dual.z[end:]]
