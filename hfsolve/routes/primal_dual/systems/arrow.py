"""The Newton system of linear rows over a table of data: a few dense columns, and a narrow band among all others.

Scenario models, such as CVaR and drawdown portfolios, and regressions in the 1-norm have this shape. With `B = W G`
split into its band columns and its dense ones, the band is eliminated first:

    X = (B_band' B_band + P_band)^-1 B_band' B_dense,    R = B_dense - B_band X.

The Schur complement is formed as `R'R`, in which nothing cancels. Equations and long rows join it as unknowns.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, Sparse, entries_of, ranges, row_of_entries, sparse, starts_of, transposed
from hfsolve.routes.common.least_squares import Fit
from hfsolve.routes.common.program import HyperbolicProgram

# A column is dense from this many entries on. A row is long beyond this many in the others, as is a band.
_DENSE, _WIDEST = 40, 8
# The Schur complement's greatest order, and the least share of nonzeros in the dense columns.
_MOST_DENSE, _LEAST_FILL = 400, 0.1
# Against the diagonal: the shift that outweighs rounding.
_SHIFT = 1e-15


class Arrow(NamedTuple):
    """`band` lists the other columns, in the order that makes it narrow."""

    dense: Array
    band: Array
    long_rows: Array


def arrow_of(program: HyperbolicProgram, P: Sparse | None) -> Arrow | None:
    """Of a program with linear rows alone, if it has that shape."""
    rows, columns, _ = entries_of(program.operator)
    height, variables = program.operator.shape
    counts = np.bincount(columns, minlength=variables)
    is_dense = counts >= _DENSE
    if counts[is_dense].sum() <= _LEAST_FILL * is_dense.sum() * height:
        return None
    if P is not None:
        is_dense[P.indices[P.indices != row_of_entries(P)]] = True
    is_long = np.bincount(rows, ~is_dense[columns], height) > _WIDEST
    in_band = ~is_dense[columns] & ~is_long[rows]
    rows, columns = rows[in_band], columns[in_band]
    is_dense = np.bincount(columns, minlength=variables) == 0
    if is_dense.sum() + is_long.sum() + len(program.b) > min(_MOST_DENSE, variables / 4):
        return None
    order = np.arange(variables)
    if (np.diff(rows) == 0).any():
        from scipy.sparse.csgraph import reverse_cuthill_mckee  # slow to import, and seldom needed

        left, right = (columns[side] for side in _pairs(rows))
        order = reverse_cuthill_mckee(sparse(np.ones(len(left)), left, right, (variables, variables)), True)
        place = np.argsort(order)
        if np.abs(place[left] - place[right]).max() > _WIDEST:
            return None
    return Arrow(np.flatnonzero(is_dense), order[~is_dense[order]], np.flatnonzero(is_long))


def _pairs(rows: Array) -> tuple[Array, Array]:
    """All pairs of entries in the same row, for entries that are sorted by row."""
    counts = np.bincount(rows)
    return np.arange(len(rows)).repeat(counts[rows]), ranges(starts_of(counts)[rows], counts[rows])


class ArrowSystem:
    def __init__(self, program: HyperbolicProgram, P: Sparse | None, arrow: Arrow) -> None:
        self.arrow = arrow
        G, count = program.operator, len(arrow.band)
        self.is_short = np.ones(G.shape[0])
        self.is_short[arrow.long_rows] = 0.0
        self.G_band, self.G_dense = G[:, arrow.band], G[:, arrow.dense].toarray()
        self.band_adjoint = transposed(self.G_band)
        # The equations, and then the long rows.
        whole = np.vstack([program.A.toarray(), G[arrow.long_rows].toarray()])
        self.border_band, self.border_dense = whole[:, arrow.band], whole[:, arrow.dense]
        self.P_band = np.zeros(count) if P is None else P.diagonal()[arrow.band]
        self.P_dense = 0.0 if P is None else P[arrow.dense][:, arrow.dense].toarray()

        rows, columns, values = entries_of(self.G_band)
        rows, columns, values = (part[self.is_short[rows] > 0] for part in (rows, columns, values))
        left, right = _pairs(rows)
        left, right = (side[columns[left] >= columns[right]] for side in (left, right))
        depths = columns[left] - columns[right]
        shape = (depths.max() + 1) * count, G.shape[0]
        # From the rows' squared factors to the band's diagonals, one after the other.
        self.to_band = sparse(values[left] * values[right], depths * count + columns[right], rows[left], shape)

    def at(self, scaling: Any) -> _Factored:
        return _Factored(self, scaling.scalings[0].factors)


def _band_solver(diagonals: Array) -> Callable[[Array], Array]:
    """For matrices of right sides."""
    if len(diagonals) == 1:
        return lambda right: right / diagonals.T
    factor, failure = scipy.linalg.lapack.dpbtrf(diagonals, lower=True)
    if failure:
        raise LinAlgError("the normal matrix is not positive definite")
    return lambda right: scipy.linalg.lapack.dpbtrs(factor, right, lower=True)[0]


class _Factored:
    def __init__(self, system: ArrowSystem, factors: Array) -> None:
        self._system = system
        self._long_factors = factors[system.arrow.long_rows]
        self._factors = factors = factors * system.is_short
        squares = factors * factors
        diagonals = (system.to_band @ squares).reshape(-1, len(system.P_band))
        diagonals[0] = (1 + _SHIFT) * diagonals[0] + system.P_band
        self._solve_band = _band_solver(diagonals)
        self._X = X = self._solve_band(system.band_adjoint @ (system.G_dense * squares[:, None]))
        self._R = R = system.G_band @ X
        np.subtract(system.G_dense, R, out=R)
        R *= factors[:, None]
        self._Y = self._solve_band(system.border_band.T)

        corner = R.T @ R + system.P_dense
        if system.P_band.any():
            corner += (X.T * system.P_band) @ X
        border = system.border_dense - system.border_band @ X
        softness = system.border_band @ self._Y
        width, equations = len(corner), len(border) - len(self._long_factors)
        schur = np.empty((width + len(border),) * 2)
        schur[:width, :width], schur[width:, width:] = corner, -softness
        schur[width:, :width], schur[:width, width:] = border, border.T
        diagonal = np.einsum("ii->i", schur)
        diagonal[width + equations :] -= self._long_factors**-2.0
        diagonal *= 1 + _SHIFT
        self._scale = np.abs(schur).max(axis=1) ** -0.5
        self._lu, self._pivots, failure = scipy.linalg.lapack.dgetrf(schur * self._scale * self._scale[:, None])
        if failure or not np.isfinite(self._lu).all():
            raise LinAlgError("the Newton system is singular")

    def fit(self, target: Array | None, gain: Array | None, shift: Array | None, tolerance: float = 0.0) -> Fit:
        system, (dense, band, long_rows) = self._system, self._system.arrow
        equations = len(system.border_band) - len(long_rows)
        target = np.zeros(len(self._factors)) if target is None else target
        gain = np.zeros(len(dense) + len(band)) if gain is None else gain
        band_gain = gain[band]
        first = self._solve_band((system.band_adjoint @ (self._factors * target) + band_gain)[:, None])[:, 0]
        wanted = np.concatenate(
            [np.zeros(equations) if shift is None else shift, target[long_rows] / self._long_factors]
        )
        right = np.concatenate(
            [target @ self._R + gain[dense] - band_gain @ self._X, wanted - system.border_band @ first]
        )
        solution = self._scale * scipy.linalg.lapack.dgetrs(self._lu, self._pivots.copy(), self._scale * right)[0]
        on_dense, multipliers = solution[: len(dense)], solution[len(dense) :]
        first = first - self._Y.dot(multipliers)
        x = np.empty(len(gain))
        x[dense], x[band] = on_dense, first - self._X @ on_dense
        remainder = target - self._R @ on_dense - self._factors * (system.G_band @ first)
        remainder[long_rows] = -multipliers[equations:] / self._long_factors
        return Fit(x, multipliers[:equations], remainder)

    def contradictions(self) -> tuple[None, None]:
        """They make this system singular, and the next attempt finds them."""
        return None, None
