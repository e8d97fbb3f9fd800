"""Units for the rows of general cones.

A general cone is measured along one direction, against one size. That is fair only if its rows are of like size, and
the direction too. So where they are not, each row gets its own unit, and the direction is chosen anew.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.protocol import Witnessed
from hfsolve.linalg.arrays import Array, scale_rows
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.verify.rows import Rows
from hfsolve.verify.scale_estimates import ScaleEstimates

# Sizes within this ratio are alike.
_ALIKE = 1e4
# A row's constant is its size, down to this share of its terms.
_LEAST_CONSTANT = 1e-3


def _row_sizes(problem: Problem) -> Array:
    """For G's rows, with those of general cones taken one by one; zero where the data say nothing."""
    cones = tuple(Nonnegative(cone.size) if isinstance(cone, Witnessed) else cone for cone in problem.cones)
    rows = Rows(problem.rewritten(cones=cones))
    terms = (rows.absolute @ ScaleEstimates(rows).reached.columns)[rows.in_cones]
    return np.where(problem.h != 0, np.maximum(np.abs(problem.h), _LEAST_CONSTANT * terms), terms)


def _has_units(cone: Any) -> bool:
    """A determinant cone measures each row against its own size as it is."""
    return hasattr(type(cone), "own_units") and cone.name != "determinant"


def _rescaled(cone: Any, sizes: Array) -> tuple[Any, Array]:
    """The cone in its rows' units, which are powers of two; or as it is."""
    own, is_known = cone.own_units, sizes > 0
    typical = np.exp(np.log(sizes[is_known] / own[is_known]).mean()) if is_known.any() else 1.0
    sizes = cone.implied_sizes(np.where(is_known, sizes, typical * own))
    if sizes.max() <= _ALIKE * sizes.min() and own.max() <= _ALIKE * own.min() and 1 / _ALIKE < own.max() < _ALIKE:
        return cone, np.ones(cone.size)
    from hfsolve.cones.rescaled import Rescaled  # other problems need not load the kernels' modules

    centre = cone.centre_within(sizes)
    units = 2.0 ** np.round(np.log2(np.minimum(sizes, cone.units_at(centre))))
    return Rescaled(cone, units, centre), units


class RowUnits:
    """`problem` is `original` with each row of G divided by its unit."""

    def __init__(self, original: Problem) -> None:
        self.original = self.problem = original
        general = [(cone, rows) for cone, rows in original.cone_rows() if isinstance(cone, Witnessed)]
        if not any(_has_units(cone) for cone, _ in general):
            return
        self._spans = [rows for _, rows in general]
        self._units, sizes, cones = np.ones(len(original.h)), _row_sizes(original), []
        for cone, rows in original.cone_rows():
            if _has_units(cone):
                cone, self._units[rows] = _rescaled(cone, sizes[rows])
            cones.append(cone)
        if cones != list(original.cones):
            self._cones = tuple(cones)
            self.problem = self.applied_to(original)

    def applied_to(self, problem: Problem) -> Problem:
        """The original may be held densely or sparsely."""
        return problem.rewritten(G=scale_rows(problem.G, 1 / self._units), h=problem.h / self._units, cones=self._cones)

    def scaled(self, dual: Dual, power: int = 1) -> Dual:
        """The same multipliers for `problem`; with the power -1, back again."""
        if self.problem is self.original:
            return dual
        units = self._units**power
        pairs = zip(dual.witnesses, self._spans, strict=False)
        witnesses = tuple(witness / units[rows] if witness.ndim == 1 else witness for witness, rows in pairs)
        return replace(dual, z=dual.z * units, witnesses=witnesses)
