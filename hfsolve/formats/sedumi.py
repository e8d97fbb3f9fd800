"""SeDuMi's format: minimise c.x with `A x = b` and x in K. That is a CBF model whose rows are all equations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve.formats.cbf import CbfLayout, from_triangle, to_triangle
from hfsolve.formats.cbf_parser import CONES, CbfModel
from hfsolve.formats.layout import Fields, array_field
from hfsolve.formats.mat_file import read_variables
from hfsolve.formats.numbers import LARGEST_NUMBER
from hfsolve.formats.text import Source
from hfsolve.linalg.arrays import Array, Sparse, entries_of, join, sparse, stack, starts_of
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual

# In the order of x, with CBF's names.
_SCALAR_CONES = {"f": "F", "l": "L+", "q": "Q", "r": "QR"}
_COMPLEX = (
    "complex data are not read; give real and imaginary parts variables of their own, "
    "and state a Hermitian block R + iS as the real block [R -S; S R]"
)


def read_sedumi(source: Source) -> Problem:
    variables = read_variables(source, ("A", "At", "b", "c", "C", "K"))
    name = "A" if "A" in variables and ("At" not in variables or min(variables["A"].shape)) else "At"
    cost = "c" if "c" in variables or "C" not in variables else "C"
    if name not in variables:
        raise source.error(None, "holds no variable A or At; SeDuMi's format has one of them, b, c and K")
    if missing := [key for key in ("b", cost) if key not in variables]:
        source.warn(None, f"there is no variable {' or '.join(missing)}; it is taken as zero")
    A, b, c = (_matrix(source, key, variables.get(key, np.zeros((0, 0)))) for key in (name, "b", cost))
    K, others = _cones(source, variables.get("K"))
    length = sum(int((sizes**2 if key == "s" else sizes).sum()) for key, sizes in K.items())
    A = _oriented(sp.csr_array(A.T) if name == "At" else A, b, length or _length(c))
    if not length and not others:
        source.warn(None, "K names no cone, so every variable is nonnegative, as in SeDuMi")
        length = A.shape[1]
        K["l"] = np.array([length])
    if A.shape[1] != length:
        cause = f"K describes {length:,} variables, but {name} is {A.shape[0]:,} by {A.shape[1]:,}"
        raise source.error(None, cause + "".join(f"; K.{key} is not one of f, l, q, r and s" for key in others))
    if not length:
        raise source.error(None, "the model has no variables")
    rows = stack([A, _row(source, cost, c, length)])
    model, source.has_rounded = _model(rows, _row(source, "b", b, A.shape[0]), K)
    return SedumiLayout(source, model, K).problem


def _matrix(source: Source, name: str, value: Any) -> Sparse:
    if value.dtype.kind not in "biufc" or value.ndim != 2:
        raise source.error(None, f"{name} is no matrix of numbers")
    value = sp.csc_array(value) if sp.issparse(value) else value
    values = value.data if sp.issparse(value) else value
    if values.imag.any():
        raise source.error(None, f"{name} has an imaginary part, and {_COMPLEX}")
    if not (np.abs(values.real.astype(float)) <= LARGEST_NUMBER).all():
        raise source.error(None, f"a number in {name} is NaN, infinite or too large")
    matrix = sp.csr_array(value.real.astype(float))
    matrix.eliminate_zeros()
    return matrix


def _cones(source: Source, K: Any) -> tuple[dict[str, Array], list[str]]:
    """The sizes in each field that is known, and the other fields that are in use."""
    if K is not None and K.size and (K.dtype.kind not in "VO" or K.size > 1 or (not K.dtype.names and K.item())):
        raise source.error(None, "K is no struct with the fields f, l, q, r and s")
    fields = {key: K[key].item() for key in K.dtype.names or ()} if K is not None and K.size else {}
    used = {
        key: value for key, value in fields.items() if value.size and (value.dtype.kind not in "biuf" or value.sum())
    }
    if any(key.endswith("complex") for key in used):
        raise source.error(None, f"K declares complex variables or rows, and {_COMPLEX}")
    found = {}
    for key in (*_SCALAR_CONES, "s"):
        sizes = np.zeros(0) if key not in fields else _matrix(source, f"K.{key}", fields[key]).data
        if ((sizes < 1 + (key == "r")) | (sizes % 1 != 0)).any():
            raise source.error(None, f"K.{key} must hold whole sizes" + ", of at least 2" * (key == "r"))
        source.check_size(None, f"the size of K.{key}", int((sizes**2 if key == "s" else sizes).sum()))
        found[key] = sizes.astype(np.int64)
    return found, [key for key in used if key not in found]


def _length(vector: Sparse) -> int | None:
    """None for the lone zero or the empty matrix that stands for zeros."""
    length = vector.shape[0] * vector.shape[1]
    return length if length > 1 or vector.nnz else None


def _oriented(A: Sparse, b: Sparse, variables: int | None) -> Sparse:
    """Where both ways fit, the variable's name has told."""
    if not min(A.shape) and not _length(b):
        return sp.csr_array((0, variables or max(A.shape)))
    wanted, found = (variables, A.shape[::-1]) if variables else (_length(b), A.shape)
    return sp.csr_array(A.T) if found[0] != wanted == found[1] else A


def _row(source: Source, name: str, vector: Sparse, length: int) -> Sparse:
    """A matrix counts by columns, as MATLAB's `c(:)` does."""
    if _length(vector) not in (None, length):
        raise source.error(None, f"{name} has {_length(vector):,} entries, but the problem needs {length:,}")
    row, column, value = entries_of(vector)
    return sparse(value, 0 * row, column.astype(np.int64) * vector.shape[0] + row, (1, length))


def _model(rows: Sparse, b: Sparse, K: dict[str, Array]) -> tuple[CbfModel, bool]:
    """`rows` has A and then c. Also tells whether taking symmetric parts may have rounded."""
    model = CbfModel()
    cones = [
        ("L+" if (kind, size) == ("Q", 1) else kind, size) for key, kind in _SCALAR_CONES.items() for size in K[key]
    ]
    equations, orders = b.shape[1], K["s"]
    model.cones["VAR"] = np.array([(CONES.index(kind), size, 0) for kind, size in cones], np.int64).reshape(-1, 3)
    model.cones["CON"] = np.array([(CONES.index("L="), equations, 0)])[: bool(equations)]
    model.orders["PSDVAR"] = orders
    scalars = model.size("VAR")
    firsts = starts_of(orders**2)

    def entries(matrix: Sparse) -> list[Array]:
        row, place, value = entries_of(matrix)
        block = np.searchsorted(firsts, place, "right") - 1
        return [row, block, *np.divmod(place - firsts[block], orders[block]), value]

    listed = rows[:, scalars:]
    row, block, i, j, value = entries(listed)
    places = firsts[block] + np.minimum(i, j) * orders[block] + np.maximum(i, j)
    halves = [sparse(value[at], row[at], places[at], listed.shape) for at in (i <= j, i >= j)]
    for objective, constraints, columns in (
        ("OBJACOORD", "ACOORD", entries_of(rows[:, :scalars])),
        ("OBJFCOORD", "FCOORD", entries((halves[0] + halves[1]) / 2)),
    ):
        model.data[objective] = [column[columns[0] == equations] for column in columns[1:]]
        model.data[constraints] = [column[columns[0] < equations] for column in columns]
    model.data["BCOORD"] = [b.indices, -b.data]
    model.data |= {key: [np.zeros(0, np.int64)] * count for key, count in (("HCOORD", 5), ("DCOORD", 4))}
    return model, bool(((halves[0] - halves[1]) * halves[0] * halves[1]).count_nonzero())


class SedumiLayout(CbfLayout):
    """The file's x lists each semidefinite block in full, by columns. Its y has `c - A'y` in the dual cone."""

    format = "sedumi"

    def __init__(self, source: Source, model: CbfModel, K: dict[str, Array]) -> None:
        super().__init__(source, model)
        self._full_starts = self.scalars + starts_of(self.variable_orders**2)
        self._length = self.scalars + int((self.variable_orders**2).sum())
        keys = [f"K.{key}({index + 1})" for key in _SCALAR_CONES for index in range(len(K[key]))]
        self._cone_names = dict(zip((self.rows + starts_of(model.cones["VAR"][:, 1])).tolist(), keys, strict=True))

    def export_x(self, problem: Problem, x: Array) -> Fields:
        scalars, *triangles = np.split(x, self._first_entries)
        return {"x": join([scalars, *(from_triangle(entries).ravel() for entries in triangles)])}

    def restore_x(self, problem: Problem, fields: Mapping[str, Any], ray: bool = False) -> Array:
        scalars, *blocks = np.split(array_field(fields, "x", self._length), self._full_starts)
        matrices = (block.reshape(order, order) for block, order in zip(blocks, self.variable_orders, strict=True))
        return join([scalars, *(to_triangle((matrix + matrix.T) / 2) for matrix in matrices)])

    def describe_x(self, problem: Problem, x: Array) -> Fields:
        return {}

    def export_dual(self, problem: Problem, dual: Dual, ray: bool) -> Fields:
        fields = super().export_dual(problem, dual, ray)
        return {"y": fields["duals"]} | {key: fields[key] for key in ("reduced_costs", "psd_reduced_costs")}

    def restore_dual(self, problem: Problem, fields: Mapping[str, Any], ray: bool) -> Dual | None:
        if fields.get("y") is None:
            return None
        return super().restore_dual(problem, {**fields, "duals": array_field(fields, "y", self.rows)}, ray)

    def _variable_labels(self) -> list[str]:
        blocks = zip(self._full_starts.tolist(), self.variable_orders.tolist(), strict=True)
        lower = [first + to_triangle(np.arange(order**2).reshape(order, order)) for first, order in blocks]
        return [f"x({place + 1})" for place in join([np.arange(self.scalars), *lower], np.int64).tolist()]

    def _row_label(self, row: int) -> str:
        return f"row {row + 1}"

    def _cone_label(self, kind: str, start: int, size: int) -> str:
        return self._cone_names[start]

    def _matrix_label(self, block: int) -> str:
        return f"K.s({block + 1})"
