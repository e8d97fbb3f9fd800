"""A quadratic objective as a second-order cone, and the way back from that cone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.protocol import Constraint
from hfsolve.cones.rotated import RotatedSecondOrder
from hfsolve.formats.layout import NativeForm
from hfsolve.linalg.arrays import Array, Sparse, stack
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result
from hfsolve.model.status import Status


class ConicRows(NamedTuple):
    """`G x + h` in `cones`."""

    G: Sparse
    h: Array
    cones: Sequence[Constraint]


def below_affine(root: Sparse, linear: Sparse, constant: float, balance: float) -> ConicRows:
    """`|root x|^2 / 2 <= linear x + constant`. The cone's first two rows are of one size when `|root x| = balance`."""
    G = stack([linear / balance, sp.csr_array(linear.shape), root])
    return ConicRows(G, np.r_[constant / balance, balance, np.zeros(root.shape[0])], [RotatedSecondOrder(G.shape[0])])


class QuadraticObjective(NativeForm):
    """The stated problem has a last variable for the term `|root x|^2 / 2`, and a last cone. This one has P instead."""

    def __init__(self, stated: Problem, P: Sparse, root: Sparse) -> None:
        self._root = root[:, :-1]
        self._rows = len(stated.h) - stated.cones[-1].size
        self.problem = stated.rewritten(
            c=stated.c[:-1],
            P=P[:-1, :-1],
            A=stated.A[:, :-1],
            G=stated.G[: self._rows, :-1],
            h=stated.h[: self._rows],
            cones=stated.cones[:-1],
            matrices=None,
        )

    def to_native(self, result: Result) -> Result:
        def shortened(x: Array | None) -> Array | None:
            return None if x is None else x[:-1]

        dual = result.dual
        if dual is not None:
            dual = replace(
                dual, z=dual.z[: self._rows], tangent=shortened(result.x if dual.tangent is None else dual.tangent)
            )
        return replace(
            result, x=shortened(result.x), dual=dual, ray=shortened(result.ray), centre=shortened(result.centre)
        )

    def to_stated(self, result: Result) -> Result:
        def with_term(x: Array | None) -> Array | None:
            return None if x is None else np.r_[x, np.linalg.norm(self._root @ x) ** 2 / 2]

        dual = result.dual
        if dual is not None:
            image = np.zeros(self._root.shape[0]) if dual.tangent is None else self._root @ dual.tangent
            z = np.r_[dual.z, float(result.status != Status.INFEASIBLE), image @ image / 2, -image]
            dual = replace(dual, z=z, tangent=with_term(dual.tangent))
        ray = None if result.ray is None else np.r_[result.ray, 0.0]
        return replace(result, x=with_term(result.x), dual=dual, ray=ray, centre=with_term(result.centre))
