"""The answer, as a frozen value."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hfsolve.linalg.arrays import Array
from hfsolve.model.status import Status


@dataclass(frozen=True, eq=False)
class Dual:
    """Multipliers with `A'y + G'z + F*(Y) = c` for a minimum, and `= -c` for a maximum.

    z lies in the dual cones, and `Y = U U'` for each U of `factors`, one per matrix inequality. For each cone that is
    not self-dual, in order, `witnesses` holds an interior point at which the gradient of ln p is that cone's part of z;
    for a determinant cone it may hold a matrix, as `Determinant` says.
    `edges` may repeat two numbers of z for each square `(t + 1, t - 1, ..)`, as their sum and difference over sqrt 2:
    in z the smaller of those is lost to rounding when t is huge.

    With a quadratic objective or terms, c stands for the objective's gradient at the point `tangent`.
    """

    y: Array
    z: Array
    factors: tuple[Array, ...] = ()
    witnesses: tuple[Array, ...] = ()
    edges: Array | None = None
    tangent: Array | None = None

    def scaled(self, multiple: float) -> Dual:
        factors = tuple(factor * multiple**0.5 for factor in self.factors)
        witnesses = tuple(witness / multiple for witness in self.witnesses)
        edges = None if self.edges is None else multiple * self.edges
        return Dual(multiple * self.y, multiple * self.z, factors, witnesses, edges, self.tangent)


@dataclass(frozen=True, eq=False)
class Point:
    """Either side of a solution, or both. With `ray`, they solve the homogeneous constraints."""

    x: Array | None = None
    dual: Dual | None = None
    ray: bool = False


@dataclass(frozen=True, eq=False)
class Result:
    """What the verifier found, in the problem's own sense. None stands for unknown.

    | status     | x                  | dual                        | ray                    |
    |------------|--------------------|-----------------------------|------------------------|
    | optimal    | feasible           | feasible, within the gap    |                        |
    | infeasible |                    | a Farkas certificate        |                        |
    | unbounded  | feasible           |                             | an improving direction |
    | any other  | the best one found | the best one found          |                        |

    `feasible` tells whether x is; `bound` is given only where the dual is. `centre` is the last distinguished
    direction, from which a later solve can go on.

    `enclosure` holds the optimum in exact arithmetic: None stands for a side that is not proved, and `unproved` says
    why. Both sides are infinite where infeasibility or unboundedness is proved. `certificates` are those of `prove`.
    `proved` tells whether the enclosure lies within the gap, or is the infinite optimum that the status claims. Where a
    side is proved, `proved_for` is "decimals" or "doubles", and `assumes_hyperbolicity` tells whether it rests on the
    claim that a polynomial of the user's own is hyperbolic.
    """

    status: Status
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    feasible: bool = False
    primal_residual: float | None = None
    dual_residual: float | None = None
    gradients: int = 0
    seconds: float = 0.0
    method: str = ""
    message: str = ""
    x: Array | None = None
    dual: Dual | None = None
    ray: Array | None = None
    centre: Array | None = None
    enclosure: tuple[float | None, float | None] = (None, None)
    unproved: str = ""
    certificates: Mapping[str, Any] | None = None
    proved: bool = False
    proved_for: str = ""
    assumes_hyperbolicity: bool = False
    # The seconds that the gradients take on a nominal core. Unlike `seconds`, this is the same in every run.
    work: float = 0.0


def notes(*parts: str) -> str:
    """Several remarks as one message."""
    return "; ".join(filter(None, parts))
