"""Solve a sparse linear system in fractions, moving the variables that have the widest margins."""

from __future__ import annotations

import heapq
from fractions import Fraction

from hfsolve.proof_check.balls import CountWork, require
from hfsolve.runtime.costs import FRACTION_OPERATION

Row = dict[int, Fraction]
# A pivot, times its variable's weight, is at least this share of the largest in its row.
_THRESHOLD = 0.05


def solve_exactly(rows: list[Row], right: list[Fraction], weights: list[float], count_work: CountWork) -> Row:
    """A solution with few nonzeros, by Markowitz's rule. Rows may be dependent. Both lists are used up."""
    holders: dict[int, set[int]] = {}
    for index, row in enumerate(rows):
        for column in row:
            holders.setdefault(column, set()).add(index)

    def best_pivot(index: int) -> tuple[int, int]:
        """With the fill that it may cause."""
        row = rows[index]
        count_work(FRACTION_OPERATION * len(row) / 3)
        effects = [(abs(float(value)) * weights[column], column) for column, value in row.items()]
        least = _THRESHOLD * max(effects, default=(0.0, 0))[0]
        count, _, column = min(
            ((len(holders[j]), -size, j) for size, j in effects if size >= least), default=(1, 0, -1)
        )
        return (len(row) - 1) * (count - 1), column

    queue = sorted((best_pivot(index)[0], index) for index in range(len(rows)))
    pending = set(range(len(rows)))
    pivots = []
    while queue:
        promised, index = heapq.heappop(queue)
        if index not in pending:
            continue
        fill, column = best_pivot(index)
        if fill > 2 * promised and queue and fill > queue[0][0]:
            heapq.heappush(queue, (fill, index))
            continue
        pending.remove(index)
        row = rows[index]
        if not row:
            require(right[index] == 0, "the rows that seem to hold with equality contradict each other")
            continue
        for j in row:
            holders[j].remove(index)
        pivot = row.pop(column)
        pivots.append((index, column, pivot))
        for other in holders.pop(column):
            target = rows[other]
            ratio = target.pop(column) / pivot
            count_work(FRACTION_OPERATION * (len(row) + 2) * (1 + (ratio.denominator.bit_length() / 500) ** 1.5))
            right[other] -= ratio * right[index]
            for j, value in row.items():
                if entry := target.get(j, 0) - ratio * value:
                    target[j] = entry
                    holders[j].add(other)
                else:
                    del target[j]
                    holders[j].remove(other)
            if len(target) < 2:
                heapq.heappush(queue, (0, other))
        for lonely in {next(iter(holders[j])) for j in row if len(holders[j]) == 1}:
            if len(rows[lonely]) < 100:
                heapq.heappush(queue, (0, lonely))
    solution: Row = {}
    for index, column, pivot in reversed(pivots):
        terms = [value * solution[j] for j, value in rows[index].items() if j in solution]
        if change := (right[index] - sum(terms)) / pivot:
            solution[column] = change
            count_work(FRACTION_OPERATION * (len(terms) + 1) * (1 + (change.denominator.bit_length() / 500) ** 1.5))
    return solution
