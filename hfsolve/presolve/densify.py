"""Hold a small problem's matrices as NumPy arrays, whose products cost a tenth of a sparse one's overhead."""

from __future__ import annotations

from hfsolve.model.problem import Problem
from hfsolve.presolve.rewrite import SideBySideRewrite


class Densify(SideBySideRewrite):
    """Only the dense steps of presolve, and `Equilibrate`, take its problem."""

    def __init__(self, original: Problem) -> None:
        self.original = original
        self.problem = original.dense
