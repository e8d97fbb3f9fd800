"""The two sides of a problem in one form: a point w with `E w + f = 0`, in some cones, has the value `g.w + w'Q w / 2`.

With s = 1 for a minimum and -1 for a maximum, and without the offset:

    primal  w = x                 A x = b                             s optimum <= s (c.x + x'P x / 2)
    dual    w = (y, z, m Y, t)    A'y + G'z + F*(Y) = s (c + P t)    -s optimum <= -b.y + h.z + <H, Y> + s t'P t / 2

With terms, the primal's value has them taken off, and the dual is that of a plane above them.
m is 2 off the diagonal. A ray drops the constants, and proves its claim if its value is negative.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from hfsolve.linalg.arrays import Array, stack, transposed
from hfsolve.model.problem import Problem
from hfsolve.proof_check.given import Given

# Up to this many entries, dense matrices are the quicker ones.
_SMALL = 20_000


@dataclass(frozen=True, eq=False)
class Side:
    """The cones hold `rows w + constant`, which is G's rows and then the matrices' entries.

    `curved` is Q's part of w.
    """

    given: Given
    is_dual: bool
    is_ray: bool
    E: Any
    f: Array
    g: Array
    Q: Any
    curved: slice
    rows: Any = None
    constant: Any = None
    # Once the terms are replaced by a plane: the radius of f, and what the plane adds to the value.
    f_radius: Array | float = 0.0
    addend: Fraction = Fraction()
    latest_plane: list[Any] = field(default_factory=list, init=False)
    # The weights for which `gram` was last asked, and its answer. A claim's author and its check both need it.
    latest_gram: list[Any] = field(default_factory=list, init=False)

    @property
    def problem(self) -> Problem:
        return self.given.problem

    @property
    def outwards(self) -> int:
        """1 if this side's bound lies above the optimum, and -1 if below."""
        return int(self.problem.sign) * (-1 if self.is_dual else 1)

    @property
    def in_cones(self) -> slice:
        """Of a dual's w, which lies in the cones itself."""
        return slice(len(self.problem.b), self.curved.start)

    @property
    def is_decimal(self) -> bool:
        return self.given.is_decimal


def side_of(given: Given, is_dual: bool, is_ray: bool = False) -> Side:
    problem = given.problem
    entries = (len(problem.b) + len(problem.h) + len(problem.matrices.constant)) * problem.variables
    data = problem.dense if entries + problem.variables**2 * (problem.P is not None) <= _SMALL else problem
    matrices = data.matrices
    cost = problem.sign * problem.c
    P = None if data.P is None else problem.sign * data.P
    constant = np.concatenate([problem.h, matrices.constant])
    if not is_dual:
        rows = stack([data.G, matrices.coefficients])
        E = stack([data.A, P] if is_ray and P is not None else [data.A])
        f, constant = (np.zeros(E.shape[0]), 0 * constant) if is_ray else (-problem.b, constant)
        return Side(given, False, is_ray, E, f, cost, None if is_ray else P, slice(0, len(cost)), rows, constant)
    Q = None if is_ray else P
    E = transposed(stack([data.A, data.G, matrices.coefficients, *([] if Q is None else [-Q.T])]))
    first = len(problem.b) + len(constant)
    g = np.concatenate([-problem.b, constant, np.zeros(E.shape[1] - first)])
    return Side(given, True, is_ray, E, -cost * (not is_ray), g, Q, slice(first, len(g)))
