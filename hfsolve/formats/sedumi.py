"""SeDuMi's format: minimise c.x with `A x = b` and x in K. That is a CBF model whose rows are all equations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve.formats.cbf import CbfLayout, from_triangle, to_triangle
from hfsolve.formats.cbf_parser import CONES, CbfModel
from hfsolve.formats.layout import Fields, array_field
from hfsolve.formats.mat_file import read_structs, read_variables
from hfsolve.formats.numbers import LARGEST_NUMBER
from hfsolve.formats.sedumi_complex import RealForm
from hfsolve.formats.text import Source
from hfsolve.linalg.arrays import Array, Sparse, entries_of, join, sparse, stack, starts_of, sum_by
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual

# In the order of x, with CBF's names.
_SCALAR_CONES = {"f": "F", "l": "L+", "q": "Q", "r": "QR"}
_NAMES = ("A", "At", "F_struc", "b", "c", "C", "K")
# Fields of K that YALMIP adds and SeDuMi does not know.
_YALMIP_FIELDS = {"rank", "dualrank", "sos", "schur_funs"}


def read_sedumi(source: Source) -> Problem:
    variables = _variables(source)
    fields = _fields(source, variables.get("K"))
    name, A, b, c = _data(source, variables)
    K, others = _cones(source, fields)
    length = _entries(K)
    source.check_size(None, "the number of variables that K describes", length)
    if A.shape[0] == A.shape[1] > 0:
        A = _square(source, A, is_settled=name != "A" or bool(_YALMIP_FIELDS & set(fields)))
    else:
        A = _oriented(A if name == "A" else _adjoint(A), b, length or _length(c))
    if not length and not others:
        source.warn(None, "K names no cone, so every variable is nonnegative, as in SeDuMi")
        length = A.shape[1]
        K["l"] = np.array([length])
    if A.shape[1] != length:
        cause = f"K describes {length:,} variables, but {name} is {A.shape[0]:,} by {A.shape[1]:,}"
        raise source.error(None, cause + "".join(f"; K.{key} is not one of f, l, q, r, s and z" for key in others))
    if not length:
        raise source.error(None, "the model has no variables")
    c, b = _row(source, "c", c, length), _row(source, "b", b, A.shape[0])
    form = _real_form(source, fields, K, A.shape[0])
    if not form.is_complex and any(part.data.imag.any() for part in (A, b, c)):
        source.warn(None, "K declares nothing as complex, so the data's imaginary parts do not count, as in SeDuMi")
    rows = stack([form.rows(part) for part in (A, -1j * A[form.equations], c.conj())])
    b = sp.csr_array(sp.hstack([b.real, b[:, form.equations].imag], format="csr"))
    model, source.has_rounded = _model(rows, b, form.K)
    return SedumiLayout(source, model, form).problem


def _has_matrix(variables: dict[str, Any], names: tuple[str, ...] = _NAMES[:3]) -> bool:
    return any(name in variables for name in names)


def _variables(source: Source) -> dict[str, Any]:
    """The file's own, or the fields of the one struct that is a model."""
    if _has_matrix(variables := read_variables(source, _NAMES)):
        return variables
    models = {name: own for name, own in read_structs(source, _NAMES).items() if "K" in own and _has_matrix(own)}
    # Beside the model that it exports, YALMIP returns its inner form of the same one.
    models = {name: own for name, own in models.items() if _has_matrix(own, ("A", "At"))} or models
    if len(models) > 1:
        raise source.error(None, f"holds several models ({', '.join(models)}); save one of them alone")
    if not models:
        raise source.error(None, "holds no variable A or At; SeDuMi's format has one of them, b, c and K")
    return next(iter(models.values()))


def _data(source: Source, variables: dict[str, Any]) -> tuple[str, Sparse, Sparse, Sparse]:
    """The matrix's name, the matrix, b and c."""
    if not _has_matrix(variables, ("A", "At")):  # YALMIP's own form is the dual: min c.y with F_struc (1, y) in K
        F, costs = (_matrix(source, key, variables.get(key, np.zeros((0, 0)))) for key in ("F_struc", "c"))
        return "F_struc", -F[:, 1:], -costs, F[:, :1]
    name = "A" if "A" in variables and ("At" not in variables or min(variables["A"].shape)) else "At"
    cost = "c" if "c" in variables or "C" not in variables else "C"
    if missing := [key for key in ("b", cost) if key not in variables]:
        source.warn(None, f"there is no variable {' or '.join(missing)}; it is taken as zero")
    if name == "A" and "At" in variables and variables["At"].shape == variables["A"].shape:
        name = "At"
    A, b, c = (_matrix(source, key, variables.get(key, np.zeros((0, 0)))) for key in (name, "b", cost))
    return name, A, b, c


def _matrix(source: Source, name: str, value: Any) -> Sparse:
    if value.dtype.kind not in "biufc" or value.ndim != 2:
        raise source.error(None, f"{name} is no matrix of numbers")
    value = sp.csc_array(value) if sp.issparse(value) else value
    is_complex = (value.data if sp.issparse(value) else value).imag.any()
    matrix = sp.csr_array(value.astype(complex) if is_complex else value.real.astype(float))
    if not (np.abs(matrix.data) <= LARGEST_NUMBER).all():
        raise source.error(None, f"a number in {name} is NaN, infinite or too large")
    matrix.eliminate_zeros()
    return matrix


def _fields(source: Source, K: Any) -> dict[str, Any]:
    if K is not None and K.size and (K.dtype.kind not in "VO" or K.size > 1 or (not K.dtype.names and K.item())):
        raise source.error(None, "K is no struct with the fields f, l, q, r and s")
    return {key: K[key].item() for key in K.dtype.names or ()} if K is not None and K.size else {}


def _whole_numbers(source: Source, fields: dict[str, Any], key: str, what: str, least: int = 1) -> Array:
    """Those that are not zero, by columns."""
    if key not in fields or not fields[key].size:
        return np.zeros(0, np.int64)
    values = _matrix(source, f"K.{key}", fields[key]).tocsc().data
    if np.iscomplexobj(values) or ((values < least) | (values % 1 != 0)).any():
        raise source.error(None, f"K.{key} must hold whole {what}" + f", of at least {least}" * (least > 1))
    source.check_size(None, f"the size of K.{key}", int(values.max(initial=0)) ** (1 + (key in ("s", "z"))))
    return values.astype(np.int64)


def _cones(source: Source, fields: dict[str, Any]) -> tuple[dict[str, Array], list[str]]:
    """The sizes in each field that is known, with z's blocks after those of s; and the other fields that are in use."""
    K = {key: _whole_numbers(source, fields, key, "sizes", 1 + (key == "r")) for key in (*_SCALAR_CONES, "s", "z")}
    used = [key for key, value in fields.items() if value.size and (value.dtype.kind not in "biuf" or value.sum())]
    others = [key for key in used if key not in K and key not in _YALMIP_FIELDS and not key.endswith("complex")]
    K["s"] = np.r_[K["s"], K.pop("z")]
    return K, others


def _entries(K: dict[str, Array]) -> int:
    return sum(int((sizes**2 if key == "s" else sizes).sum()) for key, sizes in K.items())


def _real_form(source: Source, fields: dict[str, Any], K: dict[str, Array], equations: int) -> RealForm:
    def listed(key: str, most: int) -> Array:
        indices = np.unique(_whole_numbers(source, fields, key, "indices")) - 1
        if (indices >= most).any():
            raise source.error(None, f"K.{key} lists {indices[-1] + 1:,}, but there are only {most:,}")
        return indices

    own = len(K["s"]) - len(_whole_numbers(source, fields, "z", "sizes"))
    blocks = np.r_[listed("scomplex", own), np.arange(own, len(K["s"]))]
    entries = listed("xcomplex", _entries(K) - int((K["s"] ** 2).sum()))
    count = _entries(K) + len(entries) + 3 * int((K["s"][blocks] ** 2).sum())
    source.check_size(None, "the number of real variables", count)
    return RealForm(K, entries, blocks, listed("ycomplex", equations))


def _adjoint(matrix: Sparse) -> Sparse:
    return sp.csr_array(matrix.T.conj())


def _square(source: Source, matrix: Sparse, is_settled: bool) -> Sparse:
    """Its sizes do not tell A from At."""
    if source.square_matrix is None and not is_settled and (matrix != _adjoint(matrix)).nnz:
        source.warn(None, "A is square, and is taken for At, as SeDuMi does; --square-matrix A takes it for A")
    return matrix if source.square_matrix == "A" else _adjoint(matrix)


def _length(vector: Sparse) -> int | None:
    """None for the lone zero or the empty matrix that stands for zeros."""
    length = vector.shape[0] * vector.shape[1]
    return length if length > 1 or vector.nnz else None


def _oriented(A: Sparse, b: Sparse, variables: int | None) -> Sparse:
    if not min(A.shape) and not _length(b):
        return sp.csr_array((0, variables or max(A.shape)))
    wanted, found = (variables, A.shape[::-1]) if variables else (_length(b), A.shape)
    return _adjoint(A) if found[0] != wanted == found[1] else A


def _row(source: Source, name: str, vector: Sparse, length: int) -> Sparse:
    """A matrix counts by columns, as MATLAB's `c(:)` does."""
    if _length(vector) not in (None, length):
        raise source.error(None, f"{name} has {_length(vector):,} entries, but the problem needs {length:,}")
    row, column, value = entries_of(vector)
    return sp.csr_array((value, (0 * row, column.astype(np.int64) * vector.shape[0] + row)), shape=(1, length))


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
    """The file's x lists each semidefinite block in full, by columns. Its y has `c - A'y` in the dual cone.

    Imaginary parts stand under `x_imag` and `y_imag`. The reduced costs are those of the real form.
    """

    format = "sedumi"

    def __init__(self, source: Source, model: CbfModel, form: RealForm) -> None:
        super().__init__(source, model)
        self._form, K = form, form.K
        self._equations = self.rows - len(form.equations)
        self._full_starts = self.scalars + starts_of(self.variable_orders**2)
        keys = [f"K.{key}({index + 1})" for key in _SCALAR_CONES for index in range(len(K[key]))]
        self._cone_names = dict(zip((self.rows + starts_of(model.cones["VAR"][:, 1])).tolist(), keys, strict=True))

    def export_x(self, problem: Problem, x: Array) -> Fields:
        scalars, *triangles = np.split(x, self._first_entries)
        return self._parts("x", self._form.to_file(join([scalars, *(from_triangle(own).ravel() for own in triangles)])))

    def _parts(self, key: str, values: Array) -> Fields:
        return {key: values.real.copy(), f"{key}_imag": values.imag.copy()} if self._form.is_complex else {key: values}

    def _whole(self, fields: Mapping[str, Any], key: str, length: int) -> Array:
        values = array_field(fields, key, length)
        return values if fields.get(f"{key}_imag") is None else values + 1j * array_field(fields, f"{key}_imag", length)

    def restore_x(self, problem: Problem, fields: Mapping[str, Any], ray: bool = False) -> Array:
        scalars, *blocks = np.split(
            self._form.from_file(self._whole(fields, "x", self._form.length)), self._full_starts
        )
        matrices = (block.reshape(order, order) for block, order in zip(blocks, self.variable_orders, strict=True))
        return join([scalars, *(to_triangle((matrix + matrix.T) / 2) for matrix in matrices)])

    def describe_x(self, problem: Problem, x: Array) -> Fields:
        return {}

    def export_dual(self, problem: Problem, dual: Dual, ray: bool) -> Fields:
        fields = super().export_dual(problem, dual, ray)
        y, imaginary = np.split(fields["duals"], [self._equations])
        if self._form.is_complex:
            y = y + 1j * sum_by(self._form.equations, imaginary, len(y))
        return self._parts("y", y) | {key: fields[key] for key in ("reduced_costs", "psd_reduced_costs")}

    def restore_dual(self, problem: Problem, fields: Mapping[str, Any], ray: bool) -> Dual | None:
        if fields.get("y") is None:
            return None
        y = self._whole(fields, "y", self._equations)
        return super().restore_dual(problem, {**fields, "duals": np.r_[y.real, y.imag[self._form.equations]]}, ray)

    def _variable_labels(self) -> list[str]:
        blocks = zip(self._full_starts.tolist(), self.variable_orders.tolist(), strict=True)
        lower = [first + to_triangle(np.arange(order**2).reshape(order, order)) for first, order in blocks]
        own = join([np.arange(self.scalars), *lower], np.int64)
        parts = zip((self._form.places[own] + 1).tolist(), self._form.units[own].imag.tolist(), strict=True)
        return [f"imag(x({place}))" if is_imaginary else f"x({place})" for place, is_imaginary in parts]

    def _row_label(self, row: int) -> str:
        return f"row {(row if row < self._equations else self._form.equations[row - self._equations]) + 1}"

    def _cone_label(self, kind: str, start: int, size: int) -> str:
        return self._cone_names[start]

    def _matrix_label(self, block: int) -> str:
        return f"K.s({block + 1})"
