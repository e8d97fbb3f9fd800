"""The problem, as a frozen value."""

from __future__ import annotations

import math
import zlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.protocol import Constraint
from hfsolve.cones.svec import Semidefinite
from hfsolve.linalg.arrays import Array, Sparse, entries_of, join, largest, row_lengths, scale_rows, with_values
from hfsolve.linalg.sparse.square_root import convexified, is_semidefinite
from hfsolve.model.matrices import MatrixInequalities
from hfsolve.model.provenance import AS_GIVEN, CHANGED, NOT_CONVEX, Provenance
from hfsolve.runtime.arguments import real_number, wrong_type
from hfsolve.runtime.errors import InputError

if TYPE_CHECKING:
    from hfsolve.criteria.criterion import Criterion

# HiGHS, Gurobi and their users write a missing bound as a number of at least this size.
NO_BOUND = 1e20
# Mirrored entries of P may differ by this share of its largest, as they do in float32.
_ASYMMETRY = 1e-6
# Dense arrays are the quicker ones up to so many entries, and so many operations for a normal matrix.
_DENSE_ENTRIES, _DENSE_OPERATIONS = 600_000, 1e8


class NonConvex(InputError):
    """The quadratic objective curves the wrong way."""


class Origin(Protocol):
    """The file that a problem came from."""

    name: str
    format: str
    warnings: list[str]
    relaxed: bool


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Minimise or maximise `c.x + x'Px / 2 + offset` subject to `A x = b`, `G x + h` in `cones`, and `matrices`.

    Matrices may be NumPy arrays, SciPy sparse ones or lists of rows. The cones take the rows of G in order.
    With cones but no G, G is the identity; h defaults to zero. A nonnegative row whose h is `no_bound` or more
    is dropped. A cone's `log_weight` and `inverse_weights` add its terms to the objective.
    P is symmetric, and makes a minimum convex or a maximum concave; `assume_convex` saves the check of that.
    Where only rounding spoils that, P's diagonal is enlarged, and `is_convexified` says so.
    """

    c: Array
    A: Sparse
    b: Array
    G: Sparse
    h: Array
    cones: tuple[Constraint, ...]
    matrices: MatrixInequalities
    offset: float
    sense: str
    layout: Origin | None
    P: Sparse | None
    is_convexified: bool
    no_bound: float
    # Each copy falls back on this, so that nothing is proved about one unless somebody vouches for it.
    provenance = CHANGED

    def __init__(
        self,
        c: Any,
        A: Any = None,
        b: Any = None,
        G: Any = None,
        h: Any = None,
        cones: Sequence[Constraint] = (),
        matrices: MatrixInequalities | None = None,
        offset: float = 0.0,
        sense: str = "min",
        layout: Origin | None = None,
        *,
        P: Any = None,
        assume_convex: bool = False,
        is_convexified: bool = False,
        no_bound: float = NO_BOUND,
    ) -> None:
        if not isinstance(cones, Collection) or not all(isinstance(cone, Constraint) for cone in cones):
            raise wrong_type("cones", "a list of objects from hfsolve.cones", cones)
        if not isinstance(matrices, MatrixInequalities | None):
            raise wrong_type("matrices", "MatrixInequalities", matrices)
        offset, no_bound = real_number("the offset", offset), real_number("no_bound", no_bound)
        c = _vector("c", c, None)
        A = _matrix("A", A, len(c))
        G = _matrix("G", sp.eye_array(len(c)) if G is None and cones else G, len(c))
        matrices = MatrixInequalities.none(len(c)) if matrices is None else matrices
        rows = sum(cone.size for cone in cones)
        if rows != G.shape[0]:
            raise InputError(f"the cones take {rows} rows, but G has {G.shape[0]}")
        if matrices.coefficients.shape[1] != len(c):
            raise InputError(f"the matrix inequalities have {matrices.coefficients.shape[1]} variables, not {len(c)}")
        if sense not in ("min", "max"):
            raise InputError(f"the sense is 'min' or 'max', not {sense!r}")
        _finite("the matrix inequalities", join([matrices.coefficients.data, matrices.constant]))
        _finite("the offset", np.float64(offset))
        b = _vector("b", b, A.shape[0])
        h = _vector("h", h, rows, checked=False)
        if (is_infinite := h >= no_bound).any():
            G, h = without_rows(G, h, is_infinite & _is_linear_row(cones, with_terms=False))
        _finite("h", h)
        vars(self).update(c=c, A=A, b=b, G=G, h=h, cones=tuple(cones), matrices=matrices)
        vars(self).update(offset=offset, sense=sense, layout=layout, no_bound=no_bound)
        P, is_symmetrised = _quadratic(P, len(c))
        vars(self).update(P=P, is_convexified=is_convexified)
        if self.P is not None and not assume_convex and not is_semidefinite(self.P if sense == "min" else -self.P):
            if (enlarged := convexified(self.sign * self.P)) is None:
                needed = "positive" if sense == "min" else "negative"
                raise NonConvex(f"the objective is non-convex: P is not {needed} semidefinite")
            vars(self).update(P=self.sign * enlarged, is_convexified=True)
        if self.is_convexified:
            self.attest(Provenance(fault=NOT_CONVEX))
        elif is_symmetrised or matrices.is_symmetrised:
            # Only the reader of a file knows what its numbers stand for.
            self.attest(Provenance(is_rounded=True, fault="" if layout is None else CHANGED.fault))
        elif layout is None:
            vars(self).update(provenance=AS_GIVEN)

    def attest(self, provenance: Provenance) -> None:
        """For whoever has built the problem from the user's data. What building it has changed still counts."""
        fault = provenance.fault or NOT_CONVEX * self.is_convexified
        is_rounded = provenance.is_rounded or self.provenance.is_rounded
        vars(self).update(provenance=provenance._replace(fault=fault, is_rounded=is_rounded, checksum=self._checksum()))

    def _checksum(self) -> int:
        matrices, total = self.matrices, 0
        arrays = [self.c, self.b, self.h, matrices.constant, matrices.orders, matrices.block]
        for matrix in (self.A, self.G, matrices.coefficients, *([] if self.P is None else [self.P])):
            matrix.sum_duplicates()  # SciPy may sort a matrix's entries at any time
            arrays += [matrix.data, matrix.indices, matrix.indptr]
        for array in (*arrays, matrices.row, matrices.column):
            total = zlib.crc32(np.ascontiguousarray(array).data, total)
        return total

    @property
    def is_as_attested(self) -> bool:
        """Whether nobody has edited the arrays since."""
        return self.provenance.checksum is None or self.provenance.checksum == self._checksum()

    def changed(self, **fields: Any) -> Problem:
        """A copy with other fields, whose objective is known to be as convex as this one's.

        It can be proved only if this problem's arrays are themselves the user's data.
        """
        fields["assume_convex"] = True
        other = replace(self, **fields)
        if self.provenance is not AS_GIVEN:
            vars(other).pop("provenance", None)
        return other

    def rewritten(self, **fields: Any) -> Problem:
        """The solver's own such copy. It keeps every row, and has no proof."""
        if self.is_dense:
            return self._unchecked(**fields)
        other = self.changed(no_bound=math.inf, **fields)
        vars(other).pop("provenance", None)
        return other

    def afresh(self) -> Problem:
        """The same arrays, without what was derived from them, since the user may have edited them."""
        matrices = self.matrices
        return self._unchecked(
            matrices=matrices.with_terms(matrices.coefficients, matrices.constant) if len(matrices) else matrices,
            provenance=self.provenance,
        )

    def _unchecked(self, **values: Any) -> Problem:
        other, own = object.__new__(Problem), vars(self)
        vars(other).update({name: own[name] for name in self.__dataclass_fields__}, **values)
        return other

    @cached_property
    def is_small(self) -> bool:
        """Whether dense arrays are the quicker ones."""
        if self.has_criteria:
            return False
        orders = [
            *self.matrices.orders.tolist(),
            *(cone.order for cone in self.cones if isinstance(cone, Semidefinite)),
        ]
        rows = len(self.b) + len(self.h) + sum(order**2 for order in orders) + self.variables
        width = max([self.variables, *orders])
        return rows * width <= _DENSE_ENTRIES and rows * width**2 <= _DENSE_OPERATIONS

    @property
    def is_dense(self) -> bool:
        return isinstance(self.A, np.ndarray)

    @cached_property
    def dense(self) -> Problem:
        """With NumPy arrays for its matrices. It is for the solver's own use, and its copies are not checked."""
        if self.is_dense:
            return self
        matrices = self.matrices.dense
        P = None if self.P is None else self.P.toarray()
        return self._unchecked(A=self.A.toarray(), G=self.G.toarray(), P=P, matrices=matrices)

    def objective(self, x: Array) -> float:
        """Outside the interior of a cone with terms, it is infinitely bad."""
        quadratic = 0.0 if self.P is None else float(x @ (self.P @ x)) / 2
        value = float(self.c @ x) + quadratic + self.offset
        if not self.has_terms:
            return value
        tangent = self.terms.at(x)
        return self.sign * math.inf if tangent is None else value - self.sign * tangent.value

    @cached_property
    def has_terms(self) -> bool:
        return any(cone.has_terms for cone in self.cones)

    @cached_property
    def has_criteria(self) -> bool:
        """Whether it has terms or a determinant cone. Presolve knows of neither, so it takes routes of its own."""
        return self.has_terms or any(cone.name == "determinant" for cone in self.cones)

    @cached_property
    def terms(self) -> Criterion:
        """What the cones add to a maximum, and take from a minimum."""
        from hfsolve.criteria.choice import criterion_of  # other problems need not load these

        return criterion_of(self.cone_rows(), self.G, self.h)

    def without_terms(self, **fields: Any) -> Problem:
        return self.rewritten(
            **{"cones": [cone.with_terms() if cone.has_terms else cone for cone in self.cones]} | fields
        )

    @property
    def variables(self) -> int:
        return len(self.c)

    @cached_property
    def nonzeros(self) -> int:
        parts = self.A, self.G, self.matrices.coefficients, self.P
        return sum(int(np.count_nonzero(part)) if self.is_dense else part.nnz for part in parts if part is not None)

    @property
    def is_curved(self) -> bool:
        """Whether any constraint or term is not linear."""
        return self.has_criteria or bool(len(self.matrices)) or len(self.group_sizes) < len(self.h)

    @property
    def is_linear_row(self) -> Array:
        """For each row of G."""
        return _is_linear_row(self.cones)

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return 1.0 if self.sense == "min" else -1.0

    def cone_rows(self) -> Iterator[tuple[Constraint, slice]]:
        start = 0
        for cone in self.cones:
            yield cone, slice(start, start + cone.size)
            start += cone.size

    @cached_property
    def group_sizes(self) -> Array:
        """The sizes of the smallest runs of rows of G that form cones of their own."""
        return join([cone.group_sizes() for cone in self.cones], np.int64)

    @cached_property
    def flat_exponentials(self) -> Array:
        """The first rows of the exponential cones in which that row cannot be positive, so that the second is zero.

        Such a row is `0`, or `a x_j` beside an equation `x_j = 0` or a linear row `-a x_j >= 0`, up to positive
        factors. The second row's multiplier is then free.
        """
        firsts = [np.arange(rows.start, rows.stop, 3) for cone, rows in self.cone_rows() if cone.name == "exponential"]
        if not firsts:
            return np.zeros(0, np.int64)
        first = join(firsts, np.int64)
        signed, fixed = _lone_variables(self.G, self.h), _lone_variables(self.A, self.b)
        nonpositive = np.r_[-signed[self.is_linear_row], fixed, -fixed]
        is_zero = (row_lengths(self.G) == 0) & (self.h == 0)
        return first[is_zero[first] | np.isin(signed[first], nonpositive[nonpositive != 0])]


def _lone_variables(matrix: Sparse, constant: Array) -> Array:
    """For a row `a x_j` with no constant, j + 1 with the sign of a; 0 for any other."""
    rows, columns, values = entries_of(matrix)
    codes = np.zeros(len(constant), np.int64)
    codes[rows] = (columns + 1) * np.sign(values)
    return codes * ((row_lengths(matrix) == 1) & (constant == 0))


def _is_linear_row(cones: Sequence[Constraint], with_terms: bool = True) -> Array:
    kinds = [isinstance(cone, Nonnegative) and (with_terms or not cone.has_terms) for cone in cones]
    return np.repeat(np.array(kinds, bool), [cone.size for cone in cones])


def without_rows(G: Sparse, h: Array, rows: Array) -> tuple[Sparse, Array]:
    """Each row of the mask becomes `0 >= 0`, so that the others keep their places."""
    G = scale_rows(G, ~rows).copy()
    G.eliminate_zeros()
    return G, np.where(rows, 0.0, h)


def _quadratic(values: Any, variables: int) -> tuple[Sparse | None, bool]:
    """With whether the triangles were averaged, which rounds."""
    if values is None:
        return None, False
    P = _matrix("P", values, variables)
    if P.shape[0] != variables:
        raise InputError(f"P has shape {P.shape}; expected one row per variable")
    whole = P.toarray() if variables**2 <= _DENSE_ENTRIES else P
    if (difference := largest(entries_of(whole - whole.T)[2])) > _ASYMMETRY * largest(P.data):
        raise InputError("P is not symmetric; give both triangles")
    return (sp.csr_array(P / 2 + P.T / 2), True) if difference else (P if P.nnz else None, False)


def _finite(name: str, values: Any) -> None:
    if not np.isfinite(values).all():
        raise InputError(f"a number in {name} is infinite or NaN")


def _vector(name: str, values: Any, size: int | None, checked: bool = True) -> Array:
    if values is None and size is not None:
        return np.zeros(size)
    try:
        vector = np.array(values, float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} is not a vector of numbers: {error}") from None
    if vector.ndim != 1 or size not in (None, len(vector)):
        raise InputError(f"{name} has shape {vector.shape}; expected a vector" + (f" of {size}" if size else ""))
    if checked:
        _finite(name, vector)
    return vector


def _own_copy(values: Any) -> Sparse:
    if type(values) is not sp.csr_array or values.dtype != float:
        return sp.csr_array(values if sp.issparse(values) else np.array(values, float), dtype=float, copy=True)
    matrix = with_values(values, values.data.copy())
    matrix.indices, matrix.indptr = values.indices.copy(), values.indptr.copy()
    return matrix


def _matrix(name: str, values: Any, columns: int) -> Sparse:
    if values is None:
        return sp.csr_array((0, columns))
    try:
        matrix = _own_copy(values)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} is not a matrix of numbers: {error}") from None
    if matrix.ndim != 2 or matrix.shape[1] != columns:
        raise InputError(f"{name} has shape {matrix.shape}; expected {columns} columns, one per variable")
    matrix.sum_duplicates()
    if np.count_nonzero(matrix.data) < len(matrix.data) or len(matrix.data) > matrix.nnz:
        matrix.eliminate_zeros()
    _finite(name, matrix.data)
    return matrix
