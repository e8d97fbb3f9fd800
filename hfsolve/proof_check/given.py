"""The one record of the user's data that the checker reads."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve.model.problem import Problem
from hfsolve.proof_check.balls import require


@dataclass(frozen=True, eq=False)
class Given:
    """`problem` has the data as given, in read-only arrays. The other fields are those of `Provenance`."""

    problem: Problem
    is_decimal: bool
    is_rounded: bool


def given_of(problem: Problem) -> Given:
    """Raises Unproved unless it is known how the problem's arrays relate to the user's numbers."""
    provenance = problem.provenance
    require(not provenance.fault, provenance.fault)
    require(problem.is_as_attested, "the problem's arrays were edited after its data were given")
    record = problem.afresh()
    vars(record).update(provenance.originals)
    vars(record).update({name: _read_only(getattr(record, name)) for name in ("c", "A", "b", "G", "h", "P")})
    if len(matrices := record.matrices):
        vars(record).update(matrices=matrices.with_terms(*map(_read_only, (matrices.coefficients, matrices.constant))))
    return Given(record, provenance.is_decimal, provenance.is_rounded)


def _read_only(values: Any) -> Any:
    if isinstance(values, np.ndarray):
        view = values.view()
        view.flags.writeable = False
        return view
    if not sp.issparse(values):
        return values
    values.sum_duplicates()  # or SciPy might try that on the view
    matrix = copy.copy(values)
    matrix.data = _read_only(values.data)
    return matrix
