"""A design, as a frozen value."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from hfsolve.linalg.arrays import Array

if TYPE_CHECKING:
    from hfsolve.experiments.candidates import Candidates
    from hfsolve.experiments.model import Model


@dataclass(frozen=True, eq=False)
class Design:
    """`weights` and `counts` have an entry for each row of the candidates. Without a number of runs, `counts` is None.

    `value` is the criterion of the counts, or else of the weights, and no design can do better than `bound`. So
    `efficiency` is a lower bound against the best possible design. If it is `proved`, that holds under rounding too.
    `status` is "done", or "limit" or "interrupted" for the best design so far.
    """

    status: str
    criterion: str
    weights: Array
    counts: Array | None
    value: float
    bound: float
    efficiency: float
    proved: bool
    terms: list[str]
    seconds: float
    warnings: list[str]
    _candidates: Candidates = field(repr=False)
    _model: Model = field(repr=False)

    @property
    def amounts(self) -> Array:
        return self.weights if self.counts is None else self.counts

    @property
    def chosen(self) -> Array:
        """The rows that get a run or a weight."""
        return np.flatnonzero(self.amounts)

    def rows(self) -> dict[str, Any]:
        """The chosen rows' own columns, and their `count` or `weight`. A data frame can be made from it."""
        columns = {name: cells[self.chosen] for name, cells in self._candidates.table.columns.items()}
        name = "weight" if self.counts is None else "count"
        while name in columns:
            name = f"design {name}"
        return columns | {name: self.amounts[self.chosen]}
