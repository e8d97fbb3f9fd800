"""What is asked of a term: a concave function of the rows s of one cone."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Matrix


class Evaluation(ABC):
    """A term at one point. Derivatives are computed when they are first asked for.

    A smoothed term stands for a function whose own value is `value + smoothing_error`. Raised by `plane_offset`,
    the tangent plane lies above that function. Its gradient is then a multiplier of the cone, with this `witness`.
    """

    value: float
    smoothing_error = plane_offset = 0.0

    @property
    def witness(self) -> Array | None:
        return None

    @property
    @abstractmethod
    def gradient(self) -> Array: ...

    @abstractmethod
    def diagonal(self) -> Array:
        """That of the negative Hessian, or an estimate."""

    @abstractmethod
    def curvature(self, columns: Matrix) -> Matrix:
        """`columns' (-Hessian) columns`."""

    def curvature_root(self, columns: Matrix) -> Matrix | None:
        """An F with `F'F` as that, if it has fewer rows than columns."""
        return None

    def recall(self) -> None:  # noqa: B027
        """The next point will lie near this one, for a term that starts from its last result."""

    def on_rows(self, rows: Array, is_rough: bool) -> Term | None:
        """The term with all other rows held, where that is cheaper. If it `is_rough`, six digits will do."""
        return None


class Term(ABC):
    """`seconds` is what a gradient takes on a nominal core. With `saves_by_rows`, its evaluations have `on_rows`."""

    seconds: float
    degree: int
    saves_by_rows = False
    is_smoothed = False
    # What all its evaluations so far took beyond `seconds`, where the work depends on the point.
    extra_seconds = 0.0

    @abstractmethod
    def at(self, s: Array, softness: float) -> Evaluation | None:
        """None outside the domain. A smoothed term may differ from its function by about `softness`."""

    @abstractmethod
    def curvature_seconds(self, columns: int) -> float: ...


class Remembered(Term):
    """A route's last pass is the verifier's first, and on many candidates a pass is a good share of the solve."""

    def __init__(self, term: Term) -> None:
        self._term = term
        self.seconds, self.degree, self.saves_by_rows = term.seconds, term.degree, term.saves_by_rows
        self._last: tuple[Array, Evaluation | None] | None = None

    def at(self, s: Array, softness: float) -> Evaluation | None:
        last = self._last
        if last is None or not np.array_equal(last[0], s):
            last = self._last = None
            last = self._last = s, self._term.at(s, softness)
        return last[1]

    def curvature_seconds(self, columns: int) -> float:
        return self._term.curvature_seconds(columns)


def as_array(matrix: Matrix) -> Array:
    array: Array = matrix.toarray() if sp.issparse(matrix) else matrix
    return array


def between(columns: Matrix, form: Array) -> Array:
    """`columns' form columns` for a symmetric form."""
    product: Array = columns.T @ (columns.T @ form).T
    return product
