"""Why no design exists, in the user's own terms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hfsolve.experiments.graphs import Graph
from hfsolve.experiments.model import Model
from hfsolve.experiments.table import listed
from hfsolve.linalg.outer import dense
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result
from hfsolve.model.status import Status
from hfsolve.runtime.errors import InputError

# Against a term's length: a part of it that another term accounts for.
_PART = 1e-6


def _plural(count: float, noun: str) -> str:
    return f"{count:,g} {noun}{'' if count == 1 else 's'}"


def require_capacity(model: Model, noun: str) -> None:
    if model.caps.sum() < model.total:
        raise InputError(
            f"{_plural(model.total, noun)} cannot be chosen: the candidates allow only {model.caps.sum():,g} more"
        )


def require_estimable(model: Model, names: list[str]) -> None:
    """Whether all the candidates together could fit the terms."""
    used = model.weights(1.0 * (model.caps > 0)) > 0
    for cone in model.cones:
        if (rank := cone.rank(used)) == model.order:
            continue
        if used.sum() < model.order:
            raise InputError(f"{_plural(used.sum(), 'candidate')} cannot fit {model.order:,} terms")
        cause = "" if cone.is_sparse else _collinear(dense.triangular_root(cone.dense_vectors, 1.0 * used), names)
        raise InputError(cause or f"the terms are collinear: only {rank:,} of {model.order:,} can be told apart")


def _collinear(root: np.ndarray, names: list[str]) -> str:
    """The first term that is a combination of earlier ones."""
    lengths = np.linalg.norm(root, axis=0)
    if not lengths.all():
        return f"the term {names[lengths.argmin()]!r} is zero for every candidate, so it cannot be estimated"
    root = root / lengths
    if not len(dependent := np.flatnonzero(np.abs(root.diagonal()) < _PART**1.5)):
        return ""
    last = dependent[0]
    shares = np.linalg.solve(root[:last, :last], root[:last, last])
    others = [names[place] for place in np.flatnonzero(np.abs(shares) > _PART)]
    return f"{listed([*others, names[last]])} are collinear, so no design can tell them apart; leave one out"


def require_enough_runs(model: Model) -> None:
    held = model.weights(np.zeros(model.trials)) > 0
    known = min(cone.rank(held) for cone in model.cones) if held.any() else 0
    longest = int(np.bincount(model.trial_of_row).max())
    if known + model.total * longest < model.order:
        beside = f", beside the {known:,} that are covered already" * (known > 0)
        least = -(-(model.order - known) // longest)
        raise InputError(
            f"{_plural(model.total, 'run')} cannot fit {model.order:,} terms{beside}; it takes at least {least:,}"
        )


def require_enough_edges(model: Model, graph: Graph) -> None:
    parts = graph.components(model.fixed[model.trial_of_row] > 0)[0]
    if model.total * np.bincount(model.trial_of_row).max() < parts - 1:
        what = (
            f"{len(graph.nodes):,} nodes"
            if parts == len(graph.nodes)
            else f"the {parts:,} parts that the fixed edges leave"
        )
        raise InputError(f"{_plural(model.total, 'edge')} cannot connect {what}; it takes at least {parts - 1:,}")


def conflict(model: Model, solve: Callable[[Problem], Result], noun: str) -> InputError:
    """For a relaxation that is infeasible. Each limit that it names is needed for the conflict."""

    def is_infeasible(limits: list) -> bool:
        return (
            solve(Problem(np.zeros(model.trials), **replace(model, limits=limits).polytope())).status
            == Status.INFEASIBLE
        )

    needed = list(model.limits)
    if not is_infeasible(needed):
        return InputError("the limits leave too few candidates to estimate every term")
    for limit in model.limits:
        if is_infeasible(others := [other for other in needed if other is not limit]):
            needed = others
    texts, total = listed([limit.text for limit in needed]), _plural(model.total, noun)
    total += " within the caps" * bool(np.isfinite(model.caps).any())
    return InputError(
        f"the limits {texts} conflict, for {total}"
        if len(needed) > 1
        else f"the limit {texts} cannot be kept by {total}"
    )
