"""What the solver and the verifier may ask of a cone."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

from hfsolve.linalg.arrays import Array, Sparse
from hfsolve.linalg.schur.metric import Cliques, LowRankTerm, RowMetric
from hfsolve.paper.smoothing import Smoothed
from hfsolve.runtime.workers import Workers


class Constraint(Protocol):
    """A cone as a `Problem` states it: a run of consecutive groups of rows, each group in a cone of its own."""

    name: str
    size: int

    def group_sizes(self) -> Array: ...

    def shortfall(self, point: Array) -> Array:
        """For each group, how far along the cone's direction the point lies outside; 0 inside."""

    def envelope(self, sizes: Array) -> Array:
        """How large each entry of a point of the cone can be, given `sizes` on the rows that bound the others.

        Where it is positive, dividing by it maps the cone onto itself.
        """


class Witnessed(ABC):
    """A cone that is not self-dual. Its dual points are gradients of ln p at interior points.

    Any class with these methods is one. A `Protocol` would say the same, but takes 20 microseconds for each test.
    """

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        return (cls is Witnessed and hasattr(other, "dual_point") and hasattr(other, "witness")) or NotImplemented

    @abstractmethod
    def dual_point(self, witness: Array) -> Array | None:
        """The gradient at the witness; zero for a zero witness; None unless the witness is interior."""

    @abstractmethod
    def witness(self, dual: Array, near: Array, accuracy: float = 0.0) -> Array:
        """The inverse of `dual_point`, to this relative accuracy, sought from a multiple of the interior `near`."""


class Cone(Protocol):
    """A hyperbolicity cone of a polynomial p with a distinguished direction e.

    The eigenvalues of x are the roots of `t -> p(x - t e)`, and there are `degree` of them.
    """

    size: int
    degree: int

    def identity(self) -> Array:
        """The distinguished direction e."""

    def least(self, point: Array) -> float:
        """lambda_min."""

    def smooth(self, point: Array, mu: float) -> Smoothed:
        """`-mu ln sum exp(-lambda_j / mu)` of (3.8). Its gradient lies in the dual cone and has <gradient, e> = 1."""

    def barrier(self, point: Array) -> Smoothed | None:
        """`ln p(point) - ln p(e)`, or None outside the interior."""

    def scaling(self, direction: Array) -> Scaling:
        """Coordinates in which `direction` is the identity, and the Hessian of -ln p there is Euclidean.

        Raises LinAlgError unless the direction is interior.
        """

    def lift(self, point: Array, interior: Array) -> float:
        """The least t that puts `point + t interior` into the dual cone, or a larger one.

        Raises LinAlgError unless `interior` is seen to be interior to the dual cone.
        """


class Scaling(Protocol):
    """A linear map W, and the image of a cone under it."""

    @property
    def cone(self) -> Cone: ...

    def apply(self, point: Array) -> Array: ...

    def adjoint(self, covector: Array) -> Array: ...

    def undo(self, point: Array) -> Array: ...

    def undo_adjoint(self, covector: Array) -> Array: ...


@runtime_checkable
class RowScaling(Protocol):
    """A scaling that acts on small or structured groups of rows, and so keeps the normal matrix sparse."""

    def row_metric(self) -> RowMetric: ...


class LowRankScaling(Protocol):
    """That of a cone which `has_low_rank_metric`: W'W is a diagonal plus a term of low rank."""

    def low_rank_metric(self) -> tuple[RowMetric, LowRankTerm]: ...


@runtime_checkable
class DenseCone(Protocol):
    """A cone whose scalings mix all rows of a block."""

    def gram_builder(self, operator: Sparse, workers: Workers | None = None) -> Callable[[Any], list[Cliques]]:
        """A function from a scaling W to `operator' W' W operator`."""


@runtime_checkable
class SymmetricCone(Cone, Protocol):
    """A self-dual cone that its scalings map onto itself."""

    def weighted_barrier(self, point: Array) -> Smoothed | None:
        """The barrier with factors of p raised to powers. That leaves the cone as it is, and moves its central path."""

    def balance(self, primal: Array, dual: Array) -> Scaling:
        """The Nesterov-Todd scaling: `W primal` equals the inverse adjoint's image of `dual`."""
