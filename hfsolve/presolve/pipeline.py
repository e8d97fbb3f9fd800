"""The one pipeline of rewrites: to a standard form, then reductions. None of them decides a status."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

from hfsolve.model.problem import Problem
from hfsolve.presolve.degenerate import AddNonnegativeVariable
from hfsolve.presolve.densify import Densify
from hfsolve.presolve.drop_dependent import drop_dependent
from hfsolve.presolve.dualise import dualise
from hfsolve.presolve.flat_exponentials import flatten_exponentials
from hfsolve.presolve.half_spaces import flatten_half_spaces
from hfsolve.presolve.lift import lift
from hfsolve.presolve.merge_columns import merge_columns
from hfsolve.presolve.merge_rows import drop_empty_rows, merge_rows
from hfsolve.presolve.rewrite import Rewrite
from hfsolve.presolve.split_blocks import split_blocks
from hfsolve.presolve.standardise import Standardise
from hfsolve.presolve.substitute import substitute

# Passes repeat while one removes this share of the rows and columns.
_WORTH_ANOTHER_PASS, _MOST_PASSES = 0.02, 8

Finder = Callable[[Problem], Rewrite | None]


class Presolve(NamedTuple):
    """With `dense`, a small problem goes into dense arrays and skips what would cost more than its solve."""

    may_dualise: bool = True
    may_eliminate: bool = True
    dense: bool = False


def _size(problem: Problem) -> int:
    return problem.variables + len(problem.b) + len(problem.h)


def _in_turn(problem: Problem, *finders: Finder) -> Generator[Rewrite, None, Problem]:
    """Each rewrite takes the problem of the one before."""
    for find in finders:
        if (rewrite := find(problem)) is not None:
            problem = rewrite.problem
            yield rewrite
    return problem


def standard_form(problem: Problem, settings: Presolve) -> Generator[Rewrite, None, Problem]:
    """The first half, which keeps the model's own rows and variables recognisable."""
    steps: list[tuple[Finder, bool]] = [
        (flatten_half_spaces, True),
        (flatten_exponentials, True),
        (lift, True),
        (Densify, settings.dense),
        (Standardise, True),
        (dualise, settings.may_dualise and not settings.dense),
        (split_blocks, not settings.dense),
    ]
    return _in_turn(problem, *(step for step, applies in steps if applies))


def reductions(problem: Problem, settings: Presolve) -> Iterator[Rewrite]:
    """The second half. With a quadratic objective, only rows go."""
    if settings.dense:
        problem = yield from _in_turn(problem, drop_empty_rows)
    elif problem.P is None:
        if settings.may_eliminate:
            problem = yield from _eliminations(problem)
        problem = yield from _in_turn(problem, drop_dependent)
    elif len(problem.h):
        problem = yield from _in_turn(problem, merge_rows)
    if problem.variables == 0 or len(problem.h) + len(problem.matrices) == 0:
        yield AddNonnegativeVariable(problem)


def _eliminations(problem: Problem) -> Generator[Rewrite, None, Problem]:
    for _ in range(_MOST_PASSES):
        before = _size(problem)
        if len(problem.b) + len(problem.h):
            problem = yield from _in_turn(problem, merge_rows, substitute, merge_columns)
        if before - _size(problem) <= _WORTH_ANOTHER_PASS * before:
            break
    return problem


def presolve(problem: Problem, settings: Presolve) -> Iterator[Rewrite]:
    problem = yield from standard_form(problem, settings)
    yield from reductions(problem, settings)
