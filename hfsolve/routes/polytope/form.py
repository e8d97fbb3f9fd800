"""Find a criterion and a polytope in a problem, and turn their points into the problem's."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.criteria.affine import affine_map
from hfsolve.criteria.choice import barrier_of, is_own_barrier, least_eigenvalue_of
from hfsolve.criteria.criterion import Part, Tangent
from hfsolve.criteria.protocol import Term
from hfsolve.feasibility.polytope import Support
from hfsolve.linalg.arrays import Array, Sparse, largest, row_view
from hfsolve.model.problem import Problem
from hfsolve.model.result import Dual
from hfsolve.routes.common.concave import whole_criterion, with_smoothed_cones
from hfsolve.routes.polytope.linear_rows import LinearRows

# Against the rows' size: the first shift that is tried, where a least eigenvalue is not positive; and how many.
_FIRST_SHIFT, _MOST_SHIFTS = 1e-6, 40


class Epigraph(NamedTuple):
    """A variable that only its cone holds back. At its best it is a least eigenvalue. It is worth `gain`."""

    variable: int
    gain: float
    direction: Array
    term: Term


def _epigraph(problem: Problem, cone: object, rows: slice) -> Epigraph | None:
    G, count = row_view(problem.G, rows), problem.variables
    uses = sum(
        np.bincount(part.indices, minlength=count) for part in (problem.A, problem.G, problem.P) if part is not None
    )
    found = np.flatnonzero((uses == np.bincount(G.indices, minlength=count)) & (problem.c != 0))
    if len(found) != 1:
        return None
    gain = -problem.sign * float(problem.c[found[0]])
    direction = G @ (np.arange(count) == found[0]) / -gain
    term = least_eigenvalue_of(cone, direction) if direction.any() else None
    return None if term is None else Epigraph(int(found[0]), gain, direction, term)


def form_of(problem: Problem) -> PolytopeForm | str:
    """Or the reason why there is none."""
    if len(problem.matrices):
        return "it takes no matrix inequalities"
    epigraphs = {}
    for place, (cone, rows) in enumerate(problem.cone_rows()):
        if not (cone.has_terms or isinstance(cone, Nonnegative)):
            if (epigraph := _epigraph(problem, cone, rows)) is None:
                return f"a {cone.name} cone has no term, and is not there for its least eigenvalue"
            epigraphs[place] = epigraph
    if len(epigraphs) == problem.variables:
        return "no variable is left to choose"
    form = PolytopeForm(problem, epigraphs)
    return form.linear_rows.refusal or form


class PolytopeForm:
    """The polytope has all variables but those of `epigraphs`, which are listed by the places of their cones."""

    def __init__(self, problem: Problem, epigraphs: dict[int, Epigraph]) -> None:
        self._problem, self._epigraphs = problem, epigraphs
        self._kept = (
            np.delete(np.arange(problem.variables), [e.variable for e in epigraphs.values()]) if epigraphs else None
        )
        G, A = (self._on_kept(matrix) for matrix in (problem.G, problem.A))
        self.linear_rows = LinearRows(problem, G, A)
        self._owners: list[int] = []
        self._shifts = dict.fromkeys(epigraphs, 0.0)
        parts, own_parts = [], iter(problem.terms.parts)
        for place, (cone, rows) in enumerate(problem.cone_rows()):
            if cone.has_terms:
                term, mapped = next(own_parts)
                mapped = mapped if self._kept is None else affine_map(row_view(G, rows), problem.h[rows])
                parts += [Part(term, mapped)] + ([] if is_own_barrier(cone) else [Part(barrier_of(cone), mapped)])
            elif place in epigraphs:
                parts.append(Part(epigraphs[place].term, affine_map(row_view(G, rows), problem.h[rows])))
            self._owners += [place] * (len(parts) - len(self._owners))
        self.criterion = whole_criterion(problem, parts, self._kept)

    def _on_kept(self, matrix: Sparse) -> Sparse:
        return matrix if self._kept is None else matrix[:, self._kept]

    @property
    def is_positive(self) -> bool:
        """Whether the criterion is a sum of least eigenvalues of definite matrices."""
        criterion = self.criterion
        is_bare = criterion.linear is None and criterion.Q is None and not criterion.constant
        return is_bare and len(criterion.parts) == len(self._epigraphs)

    def shift_until_definite(self, x: Array) -> None:
        """Add a multiple of its direction to each matrix whose least eigenvalue at x is not positive."""
        parts = list(self.criterion.parts)
        for place, epigraph in self._epigraphs.items():
            term, rows = parts[index := self._owners.index(place)]
            s = rows(x)
            first = _FIRST_SHIFT * (largest(s) or 1.0) / largest(epigraph.direction)
            shifts = (0.0, *(first * 4.0**power for power in range(_MOST_SHIFTS)))
            enough = next((shift for shift in shifts if term.at(s + shift * epigraph.direction, 0.0)), 0.0)
            self._shifts[place] = 2 * enough
            parts[index] = Part(
                term, affine_map(sp.csr_array(rows.matrix), rows.constant + 2 * enough * epigraph.direction)
            )
        constant = self.criterion.constant - sum(self._shifts.values())
        self.criterion = replace(self.criterion, parts=tuple(parts), constant=constant)

    def chosen(self, x: Array) -> Array:
        """The polytope's variables, from the problem's."""
        return x if self._kept is None else x[self._kept]

    def x_of(self, tangent: Tangent, margin: float = 0.0) -> Array:
        """Each epigraph's variable takes the radial step: it falls until its cone holds, and by the margin more."""
        if self._kept is None:
            return tangent.x
        x = np.empty(self._problem.variables)
        x[self._kept] = tangent.x
        for place, epigraph in self._epigraphs.items():
            evaluation = tangent.evaluations[self._owners.index(place)]
            least = evaluation.value + evaluation.smoothing_error - self._shifts[place]
            x[epigraph.variable] = (least - margin) / epigraph.gain
        return x

    def dual_of(self, tangent: Tangent, support: Support, margin: float) -> Dual:
        problem = self._problem
        y, z = self.linear_rows.multipliers(support, margin)
        witnesses = with_smoothed_cones(problem, tangent, self._owners, z)
        is_linear = problem.P is None and not problem.has_terms
        return Dual(y, z, (), witnesses, tangent=None if is_linear else self.x_of(tangent))
