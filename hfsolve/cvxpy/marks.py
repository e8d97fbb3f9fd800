"""How a cone travels through CVXPY's compilation: as the id of plain rows. Ids survive every reduction."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import cvxpy
import cvxpy.settings as keys
import numpy as np

from hfsolve.cones.protocol import Constraint
from hfsolve.cones.svec import Semidefinite
from hfsolve.linalg.arrays import Array, sparse

NAME = "HFSOLVE"


class ConeMark(int):
    """The rows lie in `cone`, and need not be nonnegative.

    A `stand_in` is the id of a variable that the objective has in place of the cone's ln p; or with `inverse_weights`,
    of that term. Its cost is the term's weight. Unless the cone is `exact`, its vectors were computed.
    """

    cone: Constraint
    stand_in: int | None
    inverse_weights: Array | None
    exact: bool


def marked(
    rows: Any, cone: Constraint, stand_in: Any = None, inverse_weights: Array | None = None, exact: bool = True
) -> Any:
    mark = ConeMark(cvxpy.lin_ops.lin_utils.get_id())
    mark.cone, mark.inverse_weights, mark.exact = cone, inverse_weights, exact
    mark.stand_in = None if stand_in is None else stand_in.id
    return cvxpy.constraints.NonNeg(rows, constr_id=mark)


def marks_of(data: Any, kind: type) -> Iterator[tuple[Any, Array]]:
    """Each with its rows of the data."""
    start = data[keys.DIMS].zero
    program = data.get(keys.PARAM_PROB)
    for constraint in program.constr_map[cvxpy.constraints.NonNeg] if program is not None else ():
        if isinstance(constraint.id, kind):
            yield constraint.id, np.arange(start, start + constraint.size)
        start += constraint.size


def is_ours(solver_context: Any) -> bool:
    return getattr(solver_context, "solver_name", None) == NAME


def triangle_rows(matrix: Any) -> Any:
    """Of a matrix's symmetric part, as in `Semidefinite`."""
    layout, order = Semidefinite(matrix.shape[0]), matrix.shape[0]
    places = np.r_[layout.rows * order + layout.columns, layout.columns * order + layout.rows]
    picks = sparse(np.tile(layout.weights / 2, 2), np.tile(np.arange(layout.size), 2), places, (layout.size, order**2))
    return picks @ cvxpy.vec(matrix, order="F")
