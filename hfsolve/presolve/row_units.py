"""Solve with each row of a general cone in the unit in which it is verified."""

from __future__ import annotations

from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.presolve.rewrite import SideBySideRewrite
from hfsolve.verify.row_units import RowUnits


class InRowUnits(SideBySideRewrite):
    def __init__(self, original: Problem, units: RowUnits) -> None:
        self._units = units
        self.original, self.problem = original, units.applied_to(original)

    def invert_dual(self, dual: Dual, ray: bool) -> Dual:
        return self._units.scaled(dual, -1)

    def apply_dual(self, dual: Dual) -> Dual:
        return self._units.scaled(dual)
