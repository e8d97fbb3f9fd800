"""Write a problem as MPS. One that was read from MPS keeps its names, rows, ranges and sections."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator
from itertools import count
from math import copysign, inf
from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve import cones
from hfsolve.cones.power_3d import PowerCones3d
from hfsolve.formats.mps import MpsLayout
from hfsolve.formats.mps_parser import OBJECTIVE, ConeSection, MpsModel, Quadratic
from hfsolve.formats.numbers import digits
from hfsolve.formats.quadratic_rows import QuadraticForms
from hfsolve.formats.restate import cannot_hold, lone_columns, note_new_variables, within
from hfsolve.linalg.arrays import Sparse, entries_of, selection, stack, widened
from hfsolve.model.problem import NO_BOUND, Problem

_KINDS = {
    cones.SecondOrder: "QUAD",
    cones.RotatedSecondOrder: "RQUAD",
    cones.Exponential: "PEXP",
    cones.DualExponential: "DEXP",
    cones.Power: "PPOW",
    cones.DualPower: "DPOW",
    PowerCones3d: "PPOW",
}
_FIELD_WIDTH = 12


def write_mps(problem: Problem, note: Callable[[str], None]) -> bytes:
    layout = problem.layout
    if isinstance(layout, MpsLayout) and problem is layout.problem:
        model, coefficients = layout.model, layout.coefficients
    else:
        if len(problem.matrices):
            raise cannot_hold("MPS", "the semidefinite cone", "SDPA, CBF or .hyp.json")
        model, coefficients = _model(within(problem, "MPS", _is_held))
        note_new_variables(note, len(model.columns) - problem.variables)
        if model.cones:
            note("the cones are written as MOSEK's CSECTION, which a solver of LPs and QPs such as HiGHS refuses")
    return "\n".join([*_Text(model).lines(coefficients), ""]).encode()


def _is_held(cone: Any) -> bool:
    if isinstance(cone, cones.Power | cones.DualPower):
        return cone.exponents.shape[1] == 2 and not cone.one_sided
    return type(cone) in (cones.Nonnegative, *_KINDS)


def _model(problem: Problem) -> tuple[MpsModel, Sparse]:
    """A cone's members are variables that no other cone has, so each other row gets one, and an equation."""
    G, h, variables = problem.G, problem.h, problem.variables
    if np.abs(np.r_[problem.b, h, problem.offset]).max() >= NO_BOUND:
        raise cannot_hold("MPS", f"a constant of {NO_BOUND:g} or more, which it takes for infinite", "CBF")
    is_linear = problem.is_linear_row
    below, above = (lone_columns(G, is_linear, side) for side in (1.0, -1.0))
    plain, own = lone_columns(G, ~is_linear & (h == 0), 1.0)
    inequalities = np.setdiff1d(np.flatnonzero(is_linear), np.r_[below[0], above[0]])
    defined = np.setdiff1d(np.flatnonzero(~is_linear), plain)
    member = np.zeros(len(h), np.int64)
    member[plain], member[defined] = own, variables + np.arange(len(defined))
    total = variables + len(defined)

    model = MpsModel(problem.sense == "max")
    model.row_types = ["E"] * len(problem.b) + ["G"] * len(inequalities) + ["E"] * len(defined)
    model.rows = {f"r{row}": row for row in range(len(model.row_types))}
    model.columns = {f"x{column}": column for column in range(total)}
    model.right = dict(enumerate(np.r_[problem.b, -h[inequalities], -h[defined]].tolist()))
    model.right[OBJECTIVE] = -problem.offset
    model.lower = dict.fromkeys(range(total), -inf) | dict(zip(below[1].tolist(), -h[below[0]], strict=True))
    model.upper = dict(zip(above[1].tolist(), h[above[0]], strict=True))
    if problem.P is not None:
        row, column, value = (part.tolist() for part in entries_of(problem.P))
        entries = dict(zip(zip(row, column, strict=True), value, strict=True))
        model.quadratics[OBJECTIVE] = Quadratic("QMATRIX", 0, False, entries)
    for cone, rows in problem.cone_rows():
        if kind := _KINDS.get(type(cone)):
            groups = np.split(member[rows], cone.group_sizes().cumsum()[:-1])
            for members, weights in zip(groups, getattr(cone, "exponents", np.zeros((len(groups), 1))), strict=True):
                model.cones.append(ConeSection(0, kind, weights[0], members.tolist(), f"k{len(model.cones)}"))
    A, G, c = (widened(part, len(defined)) for part in (problem.A, G, sp.csr_array(problem.c[None])))
    return model, stack([A, G[inequalities], G[defined] - selection(member[defined], total), c])


def _unused(name: str, *taken: Container[str]) -> str:
    names = (f"{name}{suffix or ''}" for suffix in count())
    return next(name for name in names if not any(name in group for group in taken))


def _compact(value: float) -> str:
    """The same digits in the fewest characters."""
    mantissa, exponent = np.format_float_scientific(abs(value), trim="-").split("e")
    whole, power = mantissa.replace(".", ""), int(exponent) + 1
    positional = np.format_float_positional(abs(value), trim="-").lstrip("0")
    spellings = f"{mantissa}e{power - 1}", f"{whole}e{power - len(whole)}", f".{whole}e{power}"
    return "-" * (value < 0) + min(positional, *spellings, key=len)


class _Text:
    """Fields stand in the columns of fixed MPS where they fit, and a model with blanks in its names always does."""

    def __init__(self, model: MpsModel) -> None:
        self._model = model
        objective = next((name for name, row in model.rows.items() if row == OBJECTIVE), _unused("obj", model.rows))
        self._rows = [*(name for name, row in model.rows.items() if row >= 0), objective]
        self._columns = list(model.columns)

    def lines(self, coefficients: Sparse) -> Iterator[str]:
        model, rows, columns = self._model, self._rows, self._columns
        yield f"NAME          {model.name}".rstrip()
        yield from ["OBJSENSE", "    MAX"] * model.maximise
        yield from ("ROWS", f" N  {rows[OBJECTIVE]}")
        yield from (f" {kind}  {name}" for kind, name in zip(model.row_types, rows, strict=False))
        yield "COLUMNS"
        by_column = sp.csc_array(coefficients)
        pointers, indices, values = by_column.indptr.tolist(), by_column.indices.tolist(), by_column.data.tolist()
        for name, start, end in zip(columns, pointers, pointers[1:], strict=False):
            entries = [_entry(name, rows[indices[k]], values[k]) for k in range(start, end)]
            yield from entries or [_entry(name, rows[OBJECTIVE], 0)]
        yield "RHS"
        name = _unused("rhs", model.rows)
        yield from (_entry(name, rows[row], value) for row, value in model.right.items() if value)
        yield from ["RANGES"] * bool(model.ranges)
        yield from (_entry(name, rows[row], value) for row, value in model.ranges.items() if row != OBJECTIVE)
        bounds = list(self._bounds())
        yield from ["BOUNDS"] * bool(bounds) + bounds
        yield from self._quadratics()
        for cone in model.cones:
            yield f"CSECTION      {cone.name:8}  {digits(cone.exponent):>12}   {cone.kind}"
            yield from (f"    {columns[member]}" for member in cone.members)
        yield "ENDATA"

    def _bounds(self) -> Iterator[str]:
        model = self._model
        bound = _unused("bound", model.columns)
        for column, name in enumerate(self._columns):
            lower, upper = model.lower.get(column, 0.0), model.upper.get(column, inf)
            if lower == upper:
                yield _entry(bound, name, lower, "FX")
                continue
            if lower == -inf:
                yield f" {'FR' if upper == inf else 'MI'} {bound:8}  {name}"
            elif lower or upper < 0:
                yield _entry(bound, name, lower, "LO")
            if upper < inf:
                yield _entry(bound, name, upper, "UP")

    def _quadratics(self) -> Iterator[str]:
        """In the two spellings that most tools read."""
        if not self._model.quadratics:
            return
        parts = dict(sorted(self._model.quadratics.items(), key=lambda pair: pair[0] != OBJECTIVE))
        forms = QuadraticForms(parts, len(self._columns))
        names = [self._columns[variable] for variable in forms.variable.tolist()]
        first, second, values = entries_of(forms.matrix)
        ends = np.searchsorted(forms.owner[first], np.arange(len(parts) + 1)).tolist()
        for row, start, end in zip(parts, ends, ends[1:], strict=False):
            yield "QUADOBJ" if row == OBJECTIVE else f"QCMATRIX      {self._rows[row]}"
            for i, j, value in zip(*(part[start:end].tolist() for part in (first, second, values)), strict=True):
                if row != OBJECTIVE or i <= j:
                    yield _entry(names[i], names[j], 2 * value if row == OBJECTIVE else value)


def _entry(first: str, second: str, value: float, kind: str = "") -> str:
    number = digits(copysign(1e30, value) if abs(value) == inf else value)
    # No more digits than a field holds, so it may have come from one.
    if len(number) > _FIELD_WIDTH and float(f"{value:.{_FIELD_WIDTH}g}") == value:
        number = _compact(value)
    return f" {kind:2} {first:8}  {second:8}  {number:>{_FIELD_WIDTH}}"
