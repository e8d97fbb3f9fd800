"""The user's candidates and settings as a model."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve.experiments import graphs
from hfsolve.experiments.graphs import Graph
from hfsolve.experiments.limits import Limit
from hfsolve.experiments.model import CRITERIA, Model
from hfsolve.experiments.regressors import default_factors, regressors_of
from hfsolve.experiments.spreadsheet import read_table
from hfsolve.experiments.table import Table, grid, listed, table_of
from hfsolve.formats.text import open_source
from hfsolve.linalg.arrays import Array, Matrix, max_by, sum_by
from hfsolve.linalg.outer.dense import semidefinite_root
from hfsolve.runtime.errors import InputError

# The criteria that a graph takes, under their own names too.
_ON_GRAPHS = {"trees": "D", "resistance": "A", "connectivity": "E"}
# At a unit diagonal: an eigenvalue of a prior's precision that is only rounding.
_ROUNDING = 1e-9


@dataclass
class Candidates:
    """`draws` are the regressors, once they are known. `g2o` has the lines of such a file."""

    table: Table
    draws: list[Matrix] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    factors: list[str] = field(default_factory=list)
    graph: Graph | None = None
    g2o: Sequence[str] = ()


def _matrices(given: Any) -> list[Matrix]:
    """One matrix, or several draws of it."""
    try:
        if sp.issparse(given) or (isinstance(given, list | tuple) and given and all(map(sp.issparse, given))):
            draws = [sp.csr_array(draw, dtype=float) for draw in ([given] if sp.issparse(given) else given)]
        elif np.iscomplexobj(given):
            raise TypeError("they are complex")
        else:
            array = np.asarray(given, float)
            draws = list(array) if array.ndim == 3 else [array[:, None] if array.ndim == 1 else array]
    except (TypeError, ValueError) as error:
        raise InputError(f"the candidates are no file, table or array of numbers: {error}") from None
    if not draws or len({draw.shape for draw in draws}) > 1 or draws[0].ndim != 2 or 0 in draws[0].shape:
        raise InputError("the candidates must be a matrix with a row for each, or several such matrices of one shape")
    for draw in draws:
        if len(faulty := np.flatnonzero(~np.isfinite(draw.sum(axis=1)))):
            raise InputError(f"row {faulty[0]} of the candidates holds something that is not a number")
    return draws


def candidates_of(given: Any, factors: Any, is_graph: bool, decimal: str | None, are_regressors: bool) -> Candidates:
    """With `are_regressors`, a bare matrix is taken as it stands."""
    if (given is None) == (factors is None):
        raise InputError("give either candidates or factors")
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark is '.' or ',', not {decimal!r}")
    if factors is not None:
        table = grid(factors)
    elif isinstance(given, str | os.PathLike):
        if graphs.is_g2o(source := open_source(given)):
            table, places = graphs.read_g2o(source)
            return Candidates(table, graph=graphs.graph_of(table, places), g2o=source.lines)
        table = read_table(source, decimal, graphs.EDGE_COLUMNS if is_graph else ())
    elif isinstance(given, Mapping) or hasattr(given, "columns"):
        table = table_of(given)
    elif is_graph:
        try:
            table = table_of(dict(zip(graphs.EDGE_COLUMNS, zip(*given, strict=True), strict=False)))
        except (TypeError, ValueError):
            raise InputError("each edge must be a pair of nodes, or a pair and a weight") from None
    else:
        draws = _matrices(given)
        names = [f"x{place + 1}" for place in range(draws[0].shape[1])]
        is_plain = len(draws) == 1 and isinstance(draws[0], np.ndarray)
        table = Table(dict(zip(names, draws[0].T, strict=True)) if is_plain else {"row": np.arange(draws[0].shape[0])})
        if not (is_plain or are_regressors):
            raise InputError("sparse matrices and draws are regressors as they stand, and take no other terms")
        return Candidates(table, draws, names, names if is_plain else []) if are_regressors else Candidates(table)
    return Candidates(table, graph=graphs.graph_of(table) if is_graph else None)


def choose_terms(
    candidates: Candidates, terms: str, columns: Any, ignore: Any, categorical: Any, coded: bool, reserved: set[str]
) -> None:
    table = candidates.table

    def names(given: Any, role: str) -> list[str]:
        return [table.named(name, role) for name in (given.split(",") if isinstance(given, str) else given or ())]

    if candidates.graph is not None:
        candidates.draws = [candidates.graph.incidence()]
    elif not candidates.draws:
        kinds = names(categorical, "a category")
        factors = names(columns, "a factor") or default_factors(table, reserved | set(names(ignore, "leaving out")))
        factors += [name for name in kinds if name not in factors]
        matrix, candidates.names, candidates.factors = regressors_of(
            table, list(dict.fromkeys(factors)), kinds, terms, coded
        )
        candidates.draws = [matrix]


def column_of(table: Table, given: Any, role: str) -> str | None:
    return table.named(given, role) if isinstance(given, str) else None


def _per_row(table: Table, given: Any, role: str, default: float) -> Array:
    """From a column's name, one number, or one for each row."""
    if (column := column_of(table, given, role)) is not None:
        values = table.numbers(column, empty=default)
    else:
        try:
            values = np.broadcast_to(np.asarray(default if given is None else given, float), len(table))
        except (TypeError, ValueError):
            raise InputError(
                f"{role} must be a column's name, a number, or one for each of {len(table):,} rows"
            ) from None
    if len(faulty := np.flatnonzero(~(values >= 0) | ((values == np.inf) & (default < np.inf)))):
        raise InputError(f"{table.place(int(faulty[0]))}: {role} cannot be {values[faulty[0]]:g}")
    return values


def _trials(table: Table, given: Any) -> Array:
    if given is None:
        return np.arange(len(table))
    if (column := column_of(table, given, "the trials")) is not None:
        return table.levels(column)[1]
    if np.shape(given) != (len(table),):
        raise InputError(f"the trials must be a column's name, or a label for each of {len(table):,} rows")
    return Table({"trial": np.asarray(given)}).levels("trial")[1]


def _per_trial(limit: Limit, trial_of_row: Array, trials: int) -> Limit:
    """A budget adds up a trial's rows. A quota counts a trial once, if any of its rows has the level."""
    return limit._replace(values=(max_by if limit.counts_trials else sum_by)(trial_of_row, limit.values, trials))


def _prior(given: Any, order: int) -> Array | None:
    """Rows whose outer products add up to the precision."""
    if given is None:
        return None
    try:
        matrix = np.asarray(given.toarray() if sp.issparse(given) else given, float)
        matrix = matrix if matrix.ndim == 2 else np.diag(np.broadcast_to(matrix, order))
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape != (order, order) or not np.isfinite(matrix).all():
        raise InputError(
            f"the prior's precision must be one number, one for each of {order:,} terms, or a matrix of that order"
        )
    root, least = semidefinite_root(matrix)
    if least < -_ROUNDING or np.abs(matrix - matrix.T).max() > _ROUNDING * np.abs(matrix).max():
        raise InputError("the prior's precision must be symmetric and positive semidefinite")
    return root.T


def _contrast(given: Any, names: list[str]) -> Array:
    if isinstance(given, Mapping):
        if unknown := [name for name in given if name not in names]:
            raise InputError(f"the contrast names {unknown[0]!r}, but the terms are {listed(names)}")
        given = [given.get(name, 0.0) for name in names]
    try:
        vector = np.asarray(given, float)
    except (TypeError, ValueError):
        vector = np.zeros(0)
    if vector.shape != (len(names),) or not (np.isfinite(vector).all() and vector.any()):
        raise InputError(f"the criterion c needs a contrast that is not zero, on the terms {listed(names)}")
    return vector


def criterion_of(given: Any, is_graph: bool) -> str:
    known = {name.lower(): name for name in ("DAE" if is_graph else CRITERIA)} | (_ON_GRAPHS if is_graph else {})
    if str(given).lower() not in known:
        choices = (
            ", ".join(f"{letter} ({name})" for name, letter in _ON_GRAPHS.items()) if is_graph else ", ".join(CRITERIA)
        )
        raise InputError(f"the criterion{' of a graph' * is_graph} is one of {choices}, not {given!r}")
    return known[str(given).lower()]


def _target(candidates: Candidates, criterion: str, contrast: Any) -> tuple[Matrix, Array] | None:
    order = candidates.draws[0].shape[1]
    if contrast is not None and criterion != "c":
        raise InputError("a contrast is for the criterion c")
    if criterion in "DI":
        return None
    if criterion == "c":
        return _contrast(contrast, candidates.names)[None], np.ones(1)
    if candidates.graph is not None:  # K takes the mean off all nodes, the first included
        return sp.vstack([sp.eye_array(order), np.ones((1, order))]), np.r_[np.ones(order), -1 / (order + 1)]
    return sp.eye_array(order) if sp.issparse(candidates.draws[0]) else np.eye(order), np.ones(order)


def model_of(
    candidates: Candidates, criterion: str, total: float, is_whole: bool, limits: list[Limit], given: Mapping[str, Any]
) -> Model:
    """`given` has the arguments `fixed`, `cap`, `once`, `trial`, `prior` and `contrast` of `design`."""
    table, trial_of_row = candidates.table, _trials(candidates.table, given["trial"])
    trials = int(trial_of_row.max()) + 1
    fixed = max_by(trial_of_row, _per_row(table, given["fixed"], "the runs already made", 0.0), trials)
    caps = np.full(trials, np.inf)
    np.minimum.at(caps, trial_of_row, _per_row(table, given["cap"], "a cap", np.inf))
    caps = np.maximum(np.minimum(caps, 1.0 if given["once"] or candidates.g2o else np.inf) - fixed, 0.0)
    if candidates.graph is not None and given["prior"] is not None:
        raise InputError("a graph takes no prior; fixed edges do that job")
    return Model(
        candidates.draws,
        trial_of_row,
        fixed,
        np.floor(caps) if is_whole else caps,
        [_per_trial(limit, trial_of_row, trials) for limit in limits],
        total,
        criterion,
        _prior(given["prior"], candidates.draws[0].shape[1]),
        _target(candidates, criterion, given["contrast"]),
    )
