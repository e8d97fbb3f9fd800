"""From an MPS model to a problem, and from the problem's points back to rows and columns."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.exponential import DualExponential, Exponential
from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.power import DualPower, Power
from hfsolve.cones.protocol import Constraint
from hfsolve.cones.rotated import RotatedSecondOrder
from hfsolve.cones.second_order import SecondOrder
from hfsolve.formats.layout import Fields, Labels, Layout, NativeForm, array_field
from hfsolve.formats.mps_parser import OBJECTIVE, ConeSection, MpsModel, Quadratic, parse_mps
from hfsolve.formats.numbers import digits, shown, to_fraction
from hfsolve.formats.quadratic import ConicRows, QuadraticObjective, below_affine
from hfsolve.formats.quadratic_rows import NonConvex, QuadraticCones, QuadraticForms
from hfsolve.formats.text import Source
from hfsolve.linalg.arrays import Array, Sparse, join, scale_rows, selection, sparse, stack
from hfsolve.linalg.sparse.square_root import square_root
from hfsolve.model.problem import Problem
from hfsolve.model.provenance import CHANGED, NOT_CONVEX, Provenance
from hfsolve.model.result import Dual
from hfsolve.runtime.errors import InputError


def read_mps(source: Source) -> Problem:
    return MpsLayout(source, parse_mps(source)).problem


def _dense(values: dict[int, float], size: int, default: float) -> Array:
    """The last entry is the objective's."""
    result = np.full(size + 1, default)
    result[list(values)] = list(values.values())
    return result


def _coordinates(entries: dict[tuple[int, int], float]) -> tuple[Array, Array, Array]:
    rows, columns = np.array(list(entries), np.int64).reshape(-1, 2).T
    return np.fromiter(entries.values(), float, len(entries)), rows, columns


def _far_limit(source: Source, right: str, width: str, downward: bool) -> float:
    """Of a range. The file means the sum of its decimals, and that of their doubles may have lost every digit."""
    near = to_fraction(right)
    total = near + abs(to_fraction(width)) * (-1 if downward else 1)
    far = float(total)
    if far == float(near) or 0 < abs(total) < sys.float_info.min:
        source.unprovable = "a range is too narrow for doubles"
    source.has_rounded |= not source.has_long_number and to_fraction(repr(far)) != total
    return far


def _warn_of_shift(source: Source, part: Quadratic, shift: float) -> None:
    cause = f"{part.section} is semidefinite only up to rounding; its diagonal is enlarged by a relative shift of"
    source.warn(part.line, f"{cause} {shift:.1e}")


def _cones(source: Source, sections: list[ConeSection]) -> Iterator[Constraint]:
    """Neighbours of one kind form a batch."""
    for section in sections:
        kind, size = section.kind, len(section.members)
        if (kind != "QUAD" and size < 2) or (kind.endswith("EXP") and size != 3):
            needed = "three" if kind.endswith("EXP") else "at least two"
            raise source.error(section.line, f"{'an' if kind == 'RQUAD' else 'a'} {kind} cone needs {needed} members")
    for (kind, size), run in groupby(sections, key=lambda section: (section.kind, len(section.members))):
        weights = [[section.exponent, 1 - section.exponent] for section in run]
        if kind.endswith("EXP"):
            yield (Exponential if kind == "PEXP" else DualExponential)(len(weights))
        elif kind.endswith("POW"):
            yield (Power if kind == "PPOW" else DualPower)(weights, size - 2)
        elif size == 1:
            yield Nonnegative(len(weights))
        else:
            yield (RotatedSecondOrder if kind == "RQUAD" else SecondOrder)([size] * len(weights))


class MpsLayout(Layout):
    """Rows and then columns are expressions between `lower` and `upper`. A quadratic objective adds a last variable."""

    format = "mps"

    def __init__(self, source: Source, model: MpsModel) -> None:
        super().__init__(source)
        self.row_names = [name for name, row in model.rows.items() if row >= 0]
        self.column_names = list(model.columns)
        self._rows, self._columns = len(self.row_names), len(self.column_names)
        self._variables = self._columns + (OBJECTIVE in model.quadratics)
        values, row, column = _coordinates(model.entries)
        whole = sparse(values, row % (self._rows + 1), column, (self._rows + 1, self._variables))
        whole.eliminate_zeros()
        self.expressions = stack([whole[:-1], sp.eye_array(self._columns, self._variables, format="csr")])
        self._provenance = CHANGED
        self._set_limits(source, model)
        # For the writer. The objective's coefficients are the last row.
        self.model, self.coefficients = replace(model, entries={}), whole[:, : self._columns]
        parts = dict(model.quadratics)
        objective = parts.pop(OBJECTIVE, None)

        sign = -1.0 if model.maximise else 1.0
        c = whole[[self._rows]].toarray()[0]
        self._quadratic_rows = np.array(list(parts), np.int64)
        self._first_cone_rows, self._convex_rows = np.zeros(0, np.int64), np.zeros(0, bool)
        self._row_forms = self._forms(source, parts) if parts else None
        conic = [] if self._row_forms is None else [self._conic_rows(source, self._row_forms)]
        if sections := [section for section in model.cones if section.members]:
            members = np.array([member for section in sections for member in section.members])
            cones = list(_cones(source, sections))
            conic.append(ConicRows(selection(members, self._variables), np.zeros(len(members)), cones))
        self._objective_root: Sparse | None = None
        if objective is not None:
            conic.append(self._epigraph(source, objective, sign))
            c[-1] = sign

        linear = np.ones(len(self.lower), bool)
        linear[self._quadratic_rows] = False
        self._equal = np.flatnonzero(linear & (self.lower == self.upper))
        linear[self._equal] = False
        above, below = (np.flatnonzero(linear & np.isfinite(limit)) for limit in (self.lower, self.upper))
        self._bounded = np.r_[above, below]
        self._sides = np.r_[np.ones(len(above)), -np.ones(len(below))]
        if len(self._bounded):
            G = scale_rows(self.expressions[self._bounded], self._sides)
            h = np.r_[-self.lower[above], self.upper[below]]
            conic.insert(0, ConicRows(G, h, [Nonnegative(len(h))]))
        self.problem = Problem(
            c,
            self.expressions[self._equal],
            self.lower[self._equal],
            stack([part.G for part in conic]) if conic else None,
            join([part.h for part in conic]),
            [cone for part in conic for cone in part.cones],
            offset=0.0 - model.right.get(OBJECTIVE, 0.0),
            sense="max" if model.maximise else "min",
            layout=self,
            no_bound=np.inf,
        )

    def _set_limits(self, source: Source, model: MpsModel) -> None:
        kinds = np.array(model.row_types, "U1")
        right = _dense(model.right, self._rows, 0.0)[:-1]
        width = _dense(model.ranges, self._rows, np.nan)[:-1]
        extent = np.where(np.isnan(width), np.where(kinds == "E", 0.0, np.inf), np.abs(width))
        downward = (kinds == "L") | ((kinds == "E") & (width < 0))
        with np.errstate(invalid="ignore"):
            far = right + np.where(downward, -extent, extent)
        for row in np.flatnonzero(np.isfinite(far) & (extent > 0)).tolist():
            far[row] = _far_limit(source, *model.range_words[row], downward[row])
        lower, upper = np.where(downward, far, right), np.where(downward, right, far)
        lower[np.isinf(right)] = -np.inf
        upper[np.isinf(right)] = np.inf
        self.lower = np.r_[lower, _dense(model.lower, self._columns, 0.0)[:-1]]
        self.upper = np.r_[upper, _dense(model.upper, self._columns, np.inf)[:-1]]

    def attest(self, problem: Problem, provenance: Provenance) -> None:
        """A quadratic objective is proved as it is, in the native form."""
        self._provenance = provenance
        factored = Provenance(fault="the reader has factored the objective, with rounding")
        problem.attest(provenance if self._objective_root is None else factored)

    def _forms(self, source: Source, parts: dict[int, Quadratic]) -> QuadraticForms:
        forms = QuadraticForms(parts, self._variables)
        forms.require_symmetry(source)
        if part := forms.cancelling():
            source.unprovable = f"the reader has added entries of {part.section} that cancel"
        source.has_rounded |= forms.has_rounded
        return forms

    def _conic_rows(self, source: Source, forms: QuadraticForms) -> ConicRows:
        def refusal(form: int, cause: str) -> InputError:
            name = shown(self.row_names[forms.rows[form]])
            return source.error(forms.parts[form].line, f"the quadratic row {name} {cause}")

        lower, upper = self.lower[forms.rows], self.upper[forms.rows]
        is_upper = np.isfinite(upper)
        if len(faulty := np.flatnonzero(np.isfinite(lower) == is_upper)):
            raise refusal(faulty[0], "is non-convex unless it has exactly one limit")
        try:
            cones = QuadraticCones(
                forms,
                np.where(is_upper, 1.0, -1.0),
                self.expressions[forms.rows],
                np.where(is_upper, upper, lower),
                self.lower[self._rows :],
                lambda form, shift: _warn_of_shift(source, forms.parts[form], shift),
            )
        except NonConvex as error:
            (form,) = error.args
            raise refusal(form, f"({forms.parts[form].section}) is non-convex") from None
        self._first_cone_rows, self._convex_rows = cones.first_rows, cones.is_convex
        source.has_rounded = True
        for row in forms.coupled()[-1:]:
            source.unprovable = f"the reader has factored the quadratic row {shown(self.row_names[row])}, with rounding"
        return cones.conic_rows()

    def _epigraph(self, source: Source, part: Quadratic, sign: float) -> ConicRows:
        def on_shift(shift: float) -> None:
            _warn_of_shift(source, part, shift)
            source.unprovable = NOT_CONVEX
            self._objective_form += shift * sp.diags_array(self._objective_form.diagonal())

        self._objective_form: Sparse = self._forms(source, {OBJECTIVE: part}).total()
        self._objective_root = square_root(2 * sign * self._objective_form, on_shift)
        if self._objective_root is None:
            needed = "positive" if sign > 0 else "negative"
            raise source.error(
                part.line, f"the objective ({part.section}) is non-convex: Q is not {needed} semidefinite"
            )
        return below_affine(self._objective_root, selection(np.array([self._columns]), self._variables), 0.0, 1.0)

    def native(self, problem: Problem) -> NativeForm:
        if self._objective_root is None or problem is not self.problem:
            return NativeForm(problem)
        form = QuadraticObjective(problem, 2 * self._objective_form, self._objective_root)
        if problem.is_as_attested:
            form.problem.attest(self._provenance)
        return form

    def tighten(self, x: Array, ray: bool) -> Array:
        """Give the last variable the value of the objective's quadratic term."""
        if self._objective_root is None:
            return x
        return np.r_[x[:-1], 0.0 if ray else np.linalg.norm(self._objective_root @ x) ** 2 / 2]

    def export_x(self, problem: Problem, x: Array) -> Fields:
        return {"x": x[: self._columns]}

    def restore_x(self, problem: Problem, fields: Mapping[str, Any], ray: bool = False) -> Array:
        return self.tighten(
            np.r_[array_field(fields, "x", self._columns), np.zeros(self._variables - self._columns)], ray
        )

    def names(self) -> Fields:
        return {"column_names": self.column_names, "row_names": self.row_names}

    def labels(self, problem: Problem) -> Labels:
        if problem is not self.problem:
            return super().labels(problem)

        def label(place: int, relation: str, limits: Array) -> str:
            if place < self._rows:
                return self.row_names[place]
            return f"{self.column_names[place - self._rows]} {relation} {digits(limits[place])}"

        equations = [label(place, "=", self.lower) for place in self._equal.tolist()]
        groups = [
            label(place, ">=", self.lower) if side > 0 else label(place, "<=", self.upper)
            for place, side in zip(self._bounded.tolist(), self._sides.tolist(), strict=True)
        ]
        bounds = {*equations, *groups} - set(self.row_names)
        groups += [self.row_names[row] for row in self._quadratic_rows.tolist()]
        groups += [f"cone {section.name}" for section in self.model.cones if section.members]
        return Labels(self.column_names, equations, groups, [], bounds)

    def describe_x(self, problem: Problem, x: Array) -> Fields:
        activities = (self.expressions @ x)[: self._rows]
        if self._row_forms is not None:
            activities[self._quadratic_rows] += self._row_forms.values(x)
        return {"row_activities": activities}

    def export_dual(self, problem: Problem, dual: Dual, ray: bool) -> Fields:
        """HiGHS's signs: each value is the objective's derivative by the limit that binds."""
        on_limits, on_cones = np.split(dual.z, [len(self._bounded)])
        net = np.bincount(np.r_[self._equal, self._bounded], np.r_[dual.y, self._sides * on_limits], len(self.lower))
        net = net.astype(float)
        rows, first = self._quadratic_rows[self._convex_rows], self._first_cone_rows[self._convex_rows]
        net[rows] = (
            np.where(np.isfinite(self.upper[rows]), -1, 1) * on_cones[first] / problem.h[len(on_limits) + first + 1]
        )
        duals, reduced_costs = np.split((1.0 if ray else problem.sign) * net + 0.0, [self._rows])
        return {"duals": duals, "reduced_costs": reduced_costs} | ({"cone_duals": on_cones} if len(on_cones) else {})

    def restore_dual(self, problem: Problem, fields: Mapping[str, Any], ray: bool) -> Dual | None:
        if fields.get("duals") is None:
            return None
        net = np.r_[array_field(fields, "duals", self._rows), array_field(fields, "reduced_costs", self._columns)]
        net *= 1.0 if ray else problem.sign
        cone_rows = len(problem.h) - len(self._bounded)
        has_cones = cone_rows and fields.get("cone_duals") is not None
        on_cones = array_field(fields, "cone_duals", cone_rows) if has_cones else np.zeros(cone_rows)
        tangent = None
        if cone_rows and not has_cones and not ray and fields.get("x") is not None:
            x = self.restore_x(problem, fields)
            on_cones = self._implied_cone_duals(problem, x, net)
            tangent = None if self._objective_root is None else x
        crossed = (self.lower > self.upper)[self._bounded]
        if ray and crossed.any():  # two multipliers that cancel in the net one are the whole proof
            return Dual(np.zeros(len(self._equal)), np.r_[crossed, 0 * on_cones])
        return Dual(
            net[self._equal], np.r_[np.maximum(self._sides * net[self._bounded], 0.0), on_cones], tangent=tangent
        )

    def _implied_cone_duals(self, problem: Problem, x: Array, net: Array) -> Array:
        """Other tools list none. That of a convex quadratic is its multiplier times the tangent at x."""
        slack = (problem.G @ x + problem.h)[len(self._bounded) :]
        ends = np.cumsum(problem.group_sizes[len(self._bounded) :])
        weights = np.maximum(np.where(np.isfinite(self.upper), -net, net)[self._quadratic_rows], 0.0)
        weighted = [(cone, weights[cone]) for cone in np.flatnonzero(self._convex_rows).tolist()]
        weighted += [] if self._objective_root is None else [(len(ends) - 1, 1.0)]
        duals = np.zeros(len(slack))
        for cone, weight in weighted:
            span = slice(ends[cone - 1] if cone else 0, ends[cone])
            balance = slack[span][1]
            tail = slack[span][2:]
            duals[span] = weight * np.r_[balance, tail @ tail / (2 * balance), -tail]
        return duals
