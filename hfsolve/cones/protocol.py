"""What the solver and the verifier may ask of a cone."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from hfsolve.cones.central_path import ConeScaling
from hfsolve.cones.terms import checked_inverse_weights, checked_log_weight
from hfsolve.cones.toolkit import Toolkit
from hfsolve.linalg.arrays import Array, Sparse
from hfsolve.linalg.schur.metric import Cliques, LowRankTerm, RowMetric
from hfsolve.paper.smoothing import Smoothed
from hfsolve.runtime.errors import InputError
from hfsolve.runtime.workers import Workers

# Of an entry's size: the margin that is assumed in a cone which does not measure it.
_ASSUMED_MARGIN = 1e-3

Weights = float | Sequence[float] | Array | None


class ScalingGroups(NamedTuple):
    """The parts of a cone that can be rescaled one by one without changing it, such as a matrix's diagonal entries.

    Each row scales like the geometric mean of its `left` and its `right` one. `counts` has their number in each group.
    """

    left: Array
    right: Array
    counts: Array


class Constraint(Toolkit):
    """A cone as a `Problem` states it: a run of consecutive groups of rows, each group in a cone of its own."""

    # A minimum gets `inverse_weights . grad ln p - log_weight ln p` added, and a maximum has it taken off.
    log_weight: float | Array = 0.0
    inverse_weights: Array | None = None

    @property
    def has_terms(self) -> bool:
        return self.inverse_weights is not None or not isinstance(self.log_weight, float) or self.log_weight > 0

    def with_terms(self, log_weight: Weights = 0.0, inverse_weights: Weights = None) -> Self:
        """The same cone with these terms in place of its own."""
        cone = copy.copy(self)
        cone._take_terms(log_weight, inverse_weights)
        return cone

    def _take_terms(self, log_weight: Weights, inverse_weights: Weights) -> None:
        if self.has_terms or inverse_weights is not None or not (type(log_weight) is float and log_weight == 0):
            self.log_weight = checked_log_weight(self, log_weight)
            self.inverse_weights = checked_inverse_weights(self, inverse_weights)
            if self.has_terms and not self.is_hyperbolic:
                raise InputError(f"the {self.name} cone has no polynomial, so it takes no terms")

    @abstractmethod
    def group_sizes(self) -> Array: ...

    @abstractmethod
    def violation(self, point: Array) -> Array:
        """For each group, how far along the cone's direction the point lies outside; 0 inside."""

    @abstractmethod
    def row_scales(self, sizes: Array) -> Array:
        """How large each entry of a point of the cone can be, given `sizes` on the rows that bound the others.

        Where it is positive, dividing by it maps the cone onto itself.
        """

    def scaling_groups(self) -> ScalingGroups:
        """By default each group is one."""
        sizes = self.group_sizes()
        group = np.arange(len(sizes)).repeat(sizes)
        return ScalingGroups(group, group, np.ones(len(sizes), np.int64))

    def measured_groups(self) -> ScalingGroups:
        """Those that have a size each, against which a violation is measured."""
        return self.scaling_groups()

    def relative_violation(self, point: Array, sizes: Array) -> Array:
        return self.violation(point / np.where(sizes > 0, sizes, np.inf))

    def dual(self) -> Constraint:
        """For any cone that is not `Witnessed`."""
        return self

    def entry_margins(self, point: Array) -> Array:
        """Roughly how far each entry can move before the point leaves the cone."""
        return _ASSUMED_MARGIN * self.row_scales(np.abs(point))

    def argument_rows(self) -> Array:
        """As a mask: the arguments of a function that the cone stands for, which has no value if they are negative."""
        return np.zeros(self.size, bool)

    def step_into_domain(self, point: Array) -> Array:
        """To the nearest point of the cone, where that function has no value outside it; else zero."""
        return np.zeros(self.size)

    def shortfall(self, point: Array) -> Array:
        """The name of `violation` up to release 0.2."""
        return self.violation(point)

    def envelope(self, sizes: Array) -> Array:
        """The name of `row_scales` up to release 0.2."""
        return self.row_scales(sizes)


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

    def primal_dual_scaling(self, s: Array, z: Array) -> ConeScaling:
        """The cone's part of the Newton equations. Raises LinAlgError unless both sides are seen to be interior."""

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


class Projectable(Protocol):
    """A cone that the splitting takes. `degree` is the identity's squared norm, and `dual` asks about the dual cone.

    An eigenvalue may be off by `tolerance`.
    """

    size: int

    @property
    def degree(self) -> int: ...

    @property
    def projection_work(self) -> int:
        """In units of `costs.EIGEN_CUBE`."""

    def scaling_groups(self) -> ScalingGroups: ...

    def identity(self) -> Array: ...

    def project(self, point: Array, tolerance: float = 0.0, /) -> Array: ...

    def least_on_side(self, point: Array, tolerance: float, dual: bool) -> float: ...

    def is_inside(self, point: Array, dual: bool) -> bool: ...

    def lift_on_side(self, point: Array, interior: Array, dual: bool) -> float:
        """The least t that puts `point + t interior` inside."""


class SelfDual(Constraint):
    """Its two sides are one."""

    @abstractmethod
    def identity(self) -> Array: ...

    @abstractmethod
    def least(self, point: Array) -> float: ...

    @abstractmethod
    def lift(self, point: Array, interior: Array) -> float: ...

    def interior_point(self) -> Array:
        return self.identity()

    def least_on_side(self, point: Array, tolerance: float, dual: bool) -> float:
        return self.least(point)

    def is_inside(self, point: Array, dual: bool) -> bool:
        return self.least(point) > 0

    def lift_on_side(self, point: Array, interior: Array, dual: bool) -> float:
        return self.lift(point, interior)
