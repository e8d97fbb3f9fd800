"""`design`, which the command line calls too."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.api import solve_with
from hfsolve.experiments import diagnosis
from hfsolve.experiments.answer import Design
from hfsolve.experiments.candidates import Candidates, candidates_of, choose_terms, column_of, criterion_of, model_of
from hfsolve.experiments.efficiency import is_cheap_to_prove, value_of
from hfsolve.experiments.exchanges import Search
from hfsolve.experiments.few_runs import bound_for_few_runs
from hfsolve.experiments.limits import limits_of
from hfsolve.experiments.model import Model
from hfsolve.linalg.arrays import Array
from hfsolve.model.options import Options
from hfsolve.model.problem import Problem
from hfsolve.model.progress import Progress
from hfsolve.model.result import Result
from hfsolve.model.status import Status
from hfsolve.proof_search.budget import Budget
from hfsolve.runtime.arguments import real_number, whole_number, wrong_type
from hfsolve.runtime.errors import InputError
from hfsolve.runtime.workers import Workers
from hfsolve.termination.limits import Limits

# The loss of efficiency that the weights may have. The least eigenvalue costs more to sharpen.
_WEIGHTS_GAP, _RUNS_GAP, _EIGENVALUE_GAP = 1e-6, 1e-4, 1e-3
# Of a time limit, the relaxation may take this share if exchanges follow.
_RELAXATION_SHARE = 0.6
# What rounding may have added to an efficiency that is not proved; and to one that is, in its last division.
_UNPROVED_MARGIN, _PROVED_MARGIN = 1e-9, 1e-13
# Seconds between two reports of progress.
_INTERVAL = 0.05


def design(
    candidates: Any = None,
    *,
    runs: int | None = None,
    criterion: str = "D",
    factors: Mapping[str, Any] | None = None,
    terms: str | None = None,
    columns: Iterable[str] | None = None,
    ignore: Iterable[str] = (),
    categorical: Iterable[str] = (),
    coded: bool = True,
    graph: bool = False,
    fixed: Any = None,
    once: bool = False,
    cap: Any = None,
    limits: Iterable[Any] = (),
    trial: Any = None,
    prior: Any = None,
    contrast: Any = None,
    total: float | None = None,
    decimal: str | None = None,
    eps: float | None = None,
    seed: int = 0,
    effort: float = 1.0,
    prove: bool = False,
    time_limit: float | None = None,
    threads: int | None = None,
    callback: Callable[[Progress], object] | None = None,
    interrupt: Event | None = None,
) -> Design:
    """Choose so many `runs` among the candidates; or without `runs`, their best weights, which add up to `total` or 1.

    `candidates` is the path of a CSV, TSV or g2o file, a data frame or a mapping of columns, or a dense or sparse
    matrix of regressors. A stack of matrices is a set of draws, over which the criterion is a mean. With `graph`, it is
    a list of edges. Without candidates, `factors` make a grid.

    `fixed`, `cap` and `trial` are each a column's name or a value for each row. docs/design.md has every argument.
    Unusable input raises `InputError`. A time limit, `interrupt` or a true value from `callback` gives the best so far.
    """
    if runs is not None and total is not None:
        raise InputError("give either a number of runs or a total weight")
    total = whole_number("runs", runs) if runs is not None else 1.0 if total is None else real_number("total", total)
    if not 0 < total < (math.inf if runs is None else 2**53):
        raise InputError(
            f"{'the total weight' if runs is None else 'the number of runs'} must be positive, not {total}"
        )
    if not 0 < real_number("effort", effort) < math.inf or whole_number("seed", seed) < 0:
        raise InputError("the effort must be positive, and the seed must not be negative")
    if not (callback is None or callable(callback)):
        raise wrong_type("callback", "a function", callback)
    options = Options(eps, threads=threads, time_limit=time_limit, prove=bool(prove))
    job = _Job(options, interrupt, callback)
    is_bare = terms in (None, "columns") and not (columns or ignore or categorical)
    found = candidates_of(candidates, factors, graph, decimal, is_bare)
    table, rules = found.table, limits_of(found.table, limits)
    given = {"fixed": table.find("fixed") if fixed is None else fixed, "cap": cap, "trial": trial}
    reserved = {column_of(table, value, f"the argument {name}") for name, value in given.items()}
    reserved |= {limit.column for limit in rules} if factors is None else set()
    choose_terms(found, terms or "linear", columns, ignore, categorical, coded, set(filter(None, reserved)))
    given |= {"once": once, "prior": prior, "contrast": contrast}
    model = model_of(found, criterion_of(criterion, found.graph is not None), total, runs is not None, rules, given)
    with Workers.start(options.threads), np.errstate(all="ignore"):
        _require_a_design(found, model, runs is not None)
        return job.solved(found, model, runs is not None, int(seed), float(effort))


def _noun(candidates: Candidates, is_whole: bool) -> str:
    return "unit of weight" if not is_whole else "run" if candidates.graph is None else "edge"


def _require_a_design(candidates: Candidates, model: Model, is_whole: bool) -> None:
    diagnosis.require_capacity(model, _noun(candidates, is_whole))
    if candidates.graph is None:
        diagnosis.require_estimable(model, candidates.names)
        if is_whole:
            diagnosis.require_enough_runs(model)
    else:
        candidates.graph.require_connected(((model.caps > 0) | (model.fixed > 0))[model.trial_of_row])
        if is_whole:
            diagnosis.require_enough_edges(model, candidates.graph)


class _Job:
    def __init__(
        self, options: Options, interrupt: Event | None, callback: Callable[[Progress], object] | None
    ) -> None:
        self._options, self._callback = options, callback
        self._limits = Limits(options, interrupt)
        self._is_called_off = False
        self._next_report = 0.0

    def _tell(self, progress: Progress) -> bool:
        self._is_called_off |= bool(self._callback and self._callback(progress))
        return self._is_called_off

    def _must_stop(self) -> bool:
        return self._is_called_off or self._limits.outside_stop() is not None

    def _solve(self, problem: Problem, share: float = 1.0, **changes: Any) -> Result:
        options = replace(self._options, time_limit=share * self._limits.clock.seconds_left, **changes)
        callback = self._callback and self._tell
        return solve_with(
            problem, options, callback=callback, callback_interval=_INTERVAL, interrupt=self._limits.interrupt
        )

    def solved(self, candidates: Candidates, model: Model, is_whole: bool, seed: int, effort: float) -> Design:
        gap = self._options.eps or (
            _EIGENVALUE_GAP if model.criterion == "E" else _RUNS_GAP if is_whole else _WEIGHTS_GAP
        )
        proves = self._options.prove or is_cheap_to_prove(model)
        gaps = {"eps": None, "eps_abs": gap} if model.criterion == "D" else {"eps": gap}
        relaxed = self._solve(model.problem, _RELAXATION_SHARE if is_whole else 1.0, prove=proves, **gaps)
        if relaxed.status == Status.INFEASIBLE:
            raise diagnosis.conflict(
                model, lambda part: self._solve(part, eps=None, prove=False), _noun(candidates, is_whole)
            )
        if relaxed.x is None or not relaxed.feasible:
            raise InputError(f"no weights were found that keep the limits: {relaxed.message}")
        sign, weights = model.problem.sign, np.clip(relaxed.x[: model.trials], 0.0, model.caps)
        proved_bound = relaxed.enclosure[sign < 0]
        trivial = 0.0 if sign > 0 else math.inf
        bound = next(side for side in (proved_bound, relaxed.bound, trivial) if side is not None)
        counts = None
        if is_whole:
            tighter = bound_for_few_runs(model, weights, self._must_stop)
            if tighter is not None and sign * tighter > sign * bound:
                bound, proved_bound = tighter, None
            counts = self._counts(model, relaxed, weights, bound, seed, effort)
        budget = Budget(math.inf, "", self._limits.overdue) if proved_bound is not None else None
        value, is_proved = value_of(model, weights if counts is None else counts, budget)
        is_stopped = relaxed.status in (Status.LIMIT, Status.INTERRUPTED) or (is_whole and self._must_stop())
        is_asked = self._is_called_off or self._limits.interrupt.is_set()
        notes = [f"the weights stalled at a gap of {relaxed.gap or math.inf:.1e}"] * (relaxed.status == Status.STALLED)
        return Design(
            "done" if not is_stopped else "interrupted" if is_asked else "limit",
            model.criterion,
            weights[model.trial_of_row],
            None if counts is None else counts.astype(np.int64)[model.trial_of_row],
            value,
            bound,
            model.efficiency(value, bound) * (1 - (_PROVED_MARGIN if is_proved else _UNPROVED_MARGIN)),
            is_proved,
            candidates.names,
            self._limits.clock.seconds,
            candidates.table.warnings + notes,
            candidates,
            model,
        )

    def _counts(self, model: Model, relaxed: Result, weights: Array, bound: float, seed: int, effort: float) -> Array:
        sign, clock = model.problem.sign, self._limits.clock

        def report(merit: float) -> bool:
            if self._callback and math.isfinite(merit) and clock.seconds >= self._next_report:
                self._next_report = clock.seconds + _INTERVAL
                values = (
                    -sign * merit,
                    bound,
                    1 - model.efficiency(-sign * merit, bound),
                    relaxed.gradients,
                    clock.seconds,
                )
                self._tell(Progress(0, 1, "exchanges", None, None, None, *values))
            return self._must_stop()

        dislikes = np.zeros(model.trials) if relaxed.dual is None else relaxed.dual.z[: model.trials]
        try:
            search = Search(model, weights, dislikes, seed, effort, report)
        except LinAlgError as error:
            raise InputError(str(error)) from None
        # The weights are as good as the gap can tell.
        search.run(enough=-sign * (relaxed.objective or 0.0) if relaxed.status == Status.OPTIMAL else math.inf)
        if search.best is not None:
            return search.best
        if search.has_kept_limits:
            raise InputError(f"no {model.total:,g} whole runs were found that can estimate every term; more runs may")
        raise InputError("weights can keep the limits, but no whole counts were found that do; loosen one a little")
