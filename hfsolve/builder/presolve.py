"""The order of the rewrites that every route shares. None of them decides a status."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator

from hfsolve.builder.degenerate import AddNonnegativeVariable
from hfsolve.builder.densify import Densify
from hfsolve.builder.drop_dependent import drop_dependent
from hfsolve.builder.dualise import dualise
from hfsolve.builder.flat_exponentials import flatten_exponentials
from hfsolve.builder.half_spaces import flatten_half_spaces
from hfsolve.builder.lift import lift
from hfsolve.builder.merge_columns import merge_columns
from hfsolve.builder.merge_rows import drop_empty_rows, merge_rows
from hfsolve.builder.rewrite import Rewrite
from hfsolve.builder.split_blocks import split_blocks
from hfsolve.builder.standardise import Standardise
from hfsolve.builder.substitute import substitute
from hfsolve.model.problem import Problem

# Passes repeat while one removes this share of the rows and columns.
_WORTH_ANOTHER_PASS, _MOST_PASSES = 0.02, 8

Finder = Callable[[Problem], Rewrite | None]


def _size(problem: Problem) -> int:
    return problem.variables + len(problem.b) + len(problem.h)


def _in_turn(problem: Problem, *finders: Finder) -> Generator[Rewrite, None, Problem]:
    """Each rewrite takes the problem of the one before."""
    for find in finders:
        if (rewrite := find(problem)) is not None:
            problem = rewrite.problem
            yield rewrite
    return problem


def standard_form(problem: Problem, may_dualise: bool) -> Generator[Rewrite, None, Problem]:
    """The rewrites that keep the model's own rows and variables recognisable."""
    return _in_turn(
        problem,
        flatten_half_spaces,
        flatten_exponentials,
        lift,
        Standardise,
        *([dualise] if may_dualise else []),
        split_blocks,
    )


def dense_form(problem: Problem) -> Iterator[Rewrite]:
    """Of a small problem: the standard form with no reduction, in dense arrays."""
    problem = yield from _in_turn(problem, flatten_half_spaces, flatten_exponentials, lift, Densify)
    problem = yield from _in_turn(problem, Standardise, drop_empty_rows)
    if _lacks_a_part(problem):
        yield AddNonnegativeVariable(problem)


def _lacks_a_part(problem: Problem) -> bool:
    return problem.variables == 0 or len(problem.h) + len(problem.matrices) == 0


def reductions(problem: Problem, may_eliminate: bool = True) -> Iterator[Rewrite]:
    """Of a problem in standard form. With a quadratic objective, only rows go."""
    is_linear = problem.P is None
    if not is_linear and len(problem.h):
        problem = yield from _in_turn(problem, merge_rows)
    for _ in range(_MOST_PASSES if may_eliminate and is_linear else 0):
        before = _size(problem)
        if len(problem.b) + len(problem.h):
            problem = yield from _in_turn(problem, merge_rows, substitute, merge_columns)
        if before - _size(problem) <= _WORTH_ANOTHER_PASS * before:
            break
    if is_linear:
        problem = yield from _in_turn(problem, drop_dependent)
    if _lacks_a_part(problem):
        yield AddNonnegativeVariable(problem)


def presolve(problem: Problem, may_dualise: bool, may_reduce: bool = True) -> Iterator[Rewrite]:
    problem = yield from standard_form(problem, may_dualise)
    yield from reductions(problem, may_reduce)
