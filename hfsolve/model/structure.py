"""What follows from a problem's cones alone is kept, so that a re-solve with new data need not work it out again."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import TypeVar

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.rotated import RotatedSecondOrder
from hfsolve.cones.second_order import SecondOrder
from hfsolve.cones.svec import Semidefinite
from hfsolve.model.problem import Problem

T = TypeVar("T")

# The cones that their sizes describe in full.
_SIZED = frozenset({Nonnegative, SecondOrder, RotatedSecondOrder, Semidefinite})


def _structure(problem: Problem) -> Hashable | None:
    """None unless the problem is a small one, with such cones."""
    kinds, matrices = tuple(map(type, problem.cones)), problem.matrices
    if not (problem.is_dense and _SIZED.issuperset(kinds)):
        return None
    places = problem.group_sizes, matrices.orders, matrices.block, matrices.row, matrices.column
    return len(problem.b), kinds, *[cone.size for cone in problem.cones], *[part.tobytes() for part in places]


def by_structure(derive: Callable[[Problem], T]) -> Callable[[Problem], T]:
    """For a function that reads no coefficient and no constant, and whose result nobody changes."""

    @lru_cache(maxsize=32)
    def slot(structure: Hashable) -> list[T]:
        return []

    @wraps(derive)
    def kept(problem: Problem) -> T:
        if (structure := _structure(problem)) is None:
            return derive(problem)
        if not (found := slot(structure)):
            found.append(derive(problem))
        return found[0]

    return kept
