"""From a CBF model to a problem, and from the problem's points back to the file's variables and rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.protocol import Constraint
from hfsolve.cones.rotated import RotatedSecondOrder
from hfsolve.cones.second_order import SecondOrder
from hfsolve.cones.svec import Semidefinite, triangle_order
from hfsolve.formats.cbf_cones import closed_form_cones
from hfsolve.formats.cbf_parser import CONES, CbfModel, parse_cbf
from hfsolve.formats.layout import Fields, Labels, Layout, array_field, factor_fields, list_field
from hfsolve.formats.text import Source
from hfsolve.linalg.arrays import Array, join, scale_rows, sparse, stack, starts_of, sum_by
from hfsolve.linalg.symmetric import factorise
from hfsolve.model.matrices import CONSTANT, MatrixInequalities
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual

_RELATIONS = {"L+": ">=", "L-": "<=", "L=": "="}


def read_cbf(source: Source) -> Problem:
    return CbfLayout(source, parse_cbf(source)).problem


def _svec_rows(source: Source, sizes: Array) -> Array:
    """Where the file has each row of its SVECPSD cones, which `Semidefinite` takes as the lower triangle by columns."""
    orders = [triangle_order(int(size)) for size in sizes]
    if source.svec_order is None and max(orders, default=0) >= 3:
        source.warn(None, "SVECPSD is read as the lower triangle by columns; QICS's files need --svec-order upper")
    if source.svec_order != "upper":
        return np.arange(sizes.sum())
    places = [j * (j + 1) // 2 + i for i, j in map(np.triu_indices, orders)]
    return join(places, np.int64) + np.repeat(starts_of(sizes), sizes)


class CbfLayout(Layout):
    """x is the scalar variables, then each PSDVAR's upper triangle by rows. PSDCON blocks come before PSDVAR ones.

    The CON rows and then the scalar variables are the `expressions` that lie in cones.
    """

    format = "cbf"

    def __init__(self, source: Source, model: CbfModel) -> None:
        super().__init__(source)
        # For the writer, whose SVECPSD has the default order.
        self.model = None if source.svec_order == "upper" else model
        self._cone_table = np.vstack([model.cones["CON"], model.cones["VAR"]])
        self.scalars, self.rows = model.size("VAR"), model.size("CON")
        self.variable_orders, self.constraint_orders = model.orders["PSDVAR"], model.orders["PSDCON"]
        triangles = self.variable_orders * (self.variable_orders + 1) // 2
        self._first_entries = self.scalars + starts_of(triangles)
        variables = self.scalars + int(triangles.sum())
        data = model.data
        (column, value) = data["OBJACOORD"]
        (entry, weight) = self._on_entries(*data["OBJFCOORD"])
        c = sum_by(np.r_[column, entry], np.r_[value, weight], variables)
        row, column, value = data["ACOORD"]
        entry, weight = self._on_entries(*data["FCOORD"][1:])
        rows = sparse(np.r_[value, weight], np.r_[row, data["FCOORD"][0]], np.r_[column, entry], (self.rows, variables))
        self._expressions = stack([rows, sp.eye_array(self.scalars, variables, format="csr")])
        self._constants = sum_by(data["BCOORD"][0], data["BCOORD"][1], self.rows + self.scalars)

        codes, sizes, _ = self._cone_table.T
        kinds = np.repeat(codes, sizes)
        at = {name: np.flatnonzero(kinds == code) for code, name in enumerate(CONES)}
        of = {name: sizes[codes == code] for code, name in enumerate(CONES)}
        at["SVECPSD"] = at["SVECPSD"][_svec_rows(source, of["SVECPSD"])]
        self._equal = at["L="]
        curved = list(closed_form_cones(model))
        symmetric = [at[name] for name in ("L+", "L-", "Q", "QR", "SVECPSD")]
        self._conic = join([*symmetric, *(places for _, places in curved)], np.int64)
        self._sides = np.where(kinds[self._conic] == CONES.index("L-"), -1.0, 1.0)
        self._linear = len(at["L+"]) + len(at["L-"])
        cones: list[Constraint] = [Nonnegative(self._linear)] if self._linear else []
        cones += [kind(of[name]) for name, kind in (("Q", SecondOrder), ("QR", RotatedSecondOrder)) if len(of[name])]
        cones += [Semidefinite(triangle_order(int(size))) for size in of["SVECPSD"]]
        cones += [cone for cone, _ in curved]
        self.problem = Problem(
            c,
            self._expressions[self._equal],
            -self._constants[self._equal],
            scale_rows(self._expressions[self._conic], self._sides),
            self._constants[self._conic] * self._sides,
            cones,
            self._matrices(model, variables),
            model.offset,
            "max" if model.maximise else "min",
            self,
            no_bound=np.inf,
        )

    def _on_entries(self, block: Array, i: Array, j: Array, value: Array) -> tuple[Array, Array]:
        """The variables and coefficients of terms `<F, X>`."""
        order = self.variable_orders[block]
        return self._first_entries[block] + i * order - i * (i + 1) // 2 + j, np.where(i == j, value, 2 * value)

    def _matrices(self, model: CbfModel, variables: int) -> MatrixInequalities:
        block, i, j, value = model.data["DCOORD"]
        parts = [model.data["HCOORD"], [block, np.full(len(block), CONSTANT), i, j, value]]
        for index, (order, first) in enumerate(zip(self.variable_orders, self._first_entries, strict=True)):
            i, j = np.triu_indices(order)
            block = np.full(len(i), len(self.constraint_orders) + index)
            parts.append([block, first + np.arange(len(i)), i, j, np.ones(len(i))])
        orders = np.r_[self.constraint_orders, self.variable_orders]
        return MatrixInequalities.from_entries(variables, orders, *map(np.concatenate, zip(*parts, strict=True)))

    def export_x(self, problem: Problem, x: Array) -> Fields:
        triangles = np.split(x, self._first_entries)[1:]
        return {"x": x[: self.scalars], "psd_variables": [from_triangle(entries) for entries in triangles]}

    def restore_x(self, problem: Problem, fields: Mapping[str, Any], ray: bool = False) -> Array:
        blocks = zip(list_field(fields, "psd_variables", len(self.variable_orders)), self.variable_orders, strict=True)
        matrices = [array_field({"psd_variables": rows}, "psd_variables", order, order) for rows, order in blocks]
        return join([array_field(fields, "x", self.scalars), *(to_triangle((m + m.T) / 2) for m in matrices)])

    def labels(self, problem: Problem) -> Labels:
        if problem is not self.problem:
            return super().labels(problem)
        codes, sizes, _ = self._cone_table.T
        cone_of, starts = np.repeat(np.arange(len(sizes)), sizes), starts_of(sizes)

        def label(place: int) -> str:
            cone = cone_of[place]
            kind = CONES[codes[cone]]
            if kind in _RELATIONS:
                is_row = place < self.rows
                return self._row_label(place) if is_row else f"{variables[place - self.rows]} {_RELATIONS[kind]} 0"
            return self._cone_label(kind, int(starts[cone]), int(sizes[cone]))

        variables = self._variable_labels()
        firsts = self._conic[starts_of(problem.group_sizes)].tolist()
        equations, groups = [label(place) for place in self._equal.tolist()], [label(place) for place in firsts]
        own = [self._matrix_label(block) for block in range(len(self.variable_orders))]
        places = zip([*self._equal.tolist(), *firsts], [*equations, *groups], strict=True)
        bounds = {*own, *(name for place, name in places if place >= self.rows)}
        blocks = [f"PSDCON {block}" for block in range(len(self.constraint_orders))]
        return Labels(variables, equations, groups, blocks + own, bounds)

    def _variable_labels(self) -> list[str]:
        return [f"x{column}" for column in range(self.scalars)] + [
            f"X{block}[{j},{i}]"
            for block, order in enumerate(self.variable_orders.tolist())
            for i in range(order)
            for j in range(i, order)
        ]

    def _row_label(self, row: int) -> str:
        return f"row {row}"

    def _cone_label(self, kind: str, start: int, size: int) -> str:
        if start < self.rows:
            return f"{kind} cone on rows {start} to {start + size - 1}"
        return f"{kind} cone on x{start - self.rows} to x{start - self.rows + size - 1}"

    def _matrix_label(self, block: int) -> str:
        return f"PSDVAR {block}"

    def describe_x(self, problem: Problem, x: Array) -> Fields:
        return {"row_activities": (self._expressions @ x + self._constants)[: self.rows]}

    def export_dual(self, problem: Problem, dual: Dual, ray: bool) -> Fields:
        """CBLIB's signs: for a maximum, the multipliers lie in the negated dual cones, and so do minus `U U'`."""
        net = np.zeros(len(self._constants))
        net[self._equal] = dual.y
        net[self._conic] = self._sides * dual.z
        duals, reduced_costs = np.split(problem.sign * net + 0.0, [self.rows])
        factors = [{"factor": factor} for factor in dual.factors]
        count = len(self.constraint_orders)
        return {
            "duals": duals,
            "reduced_costs": reduced_costs,
            "psd_duals": factors[:count],
            "psd_reduced_costs": factors[count:],
        }

    def restore_dual(self, problem: Problem, fields: Mapping[str, Any], ray: bool) -> Dual | None:
        if fields.get("duals") is None:
            return None
        net = problem.sign * np.r_[array_field(fields, "duals", self.rows), np.zeros(self.scalars)]
        factors = factor_fields(fields, "psd_duals", self.constraint_orders)
        if fields.get("reduced_costs") is None:
            return self._with_implied_costs(problem, net, factors, ray)
        net[self.rows :] = problem.sign * array_field(fields, "reduced_costs", self.scalars)
        factors += factor_fields(fields, "psd_reduced_costs", self.variable_orders)
        return Dual(net[self._equal], self._sides * net[self._conic], factors)

    def _with_implied_costs(self, problem: Problem, net: Array, factors: tuple[Array, ...], ray: bool) -> Dual:
        """CBLIB's file has no reduced costs: they are what the dual equations leave over, moved into their cones."""
        matrices = problem.matrices
        blank = (np.zeros((order, 1)) for order in self.variable_orders)
        left = (0.0 if ray else problem.sign * problem.c) - net @ self._expressions
        left -= (matrices.multiplicity * matrices.sample((*factors, *blank))) @ matrices.coefficients
        net[self.rows :] = left[: self.scalars]
        z = self._sides * net[self._conic]
        z[: self._linear] = np.where(self._conic >= self.rows, np.maximum(z, 0.0), z)[: self._linear]
        for entries in np.split(left, self._first_entries)[1:]:
            doubled = from_triangle(entries)
            factors += (factorise((doubled + np.diag(doubled.diagonal()))[None] / 2)[0],)
        return Dual(net[self._equal], z, factors)


def to_triangle(matrix: Array) -> Array:
    """The lower triangle by columns, which is the upper one by rows."""
    return matrix[np.triu_indices(len(matrix))]


def from_triangle(entries: Array) -> Array:
    order = triangle_order(len(entries))
    matrix = np.empty((order, order))
    (rows, columns) = np.triu_indices(order)
    matrix[rows, columns] = matrix[columns, rows] = entries
    return matrix
