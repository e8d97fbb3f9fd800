"""`hfsolve FILE`."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from typing import TYPE_CHECKING, Any

import click

import hfsolve
from hfsolve.cli.quick_import import import_solver
from hfsolve.cli.shared import (
    READING,
    SETTINGS,
    SOLVING,
    USAGE_ERROR,
    Interrupted,
    Signals,
    pick,
    reading_options,
    solving_options,
)
from hfsolve.model.options import DEFAULT_CHECKPOINT_INTERVAL, Options
from hfsolve.model.progress import Progress
from hfsolve.model.status import Status
from hfsolve.report.log import log_writer, require_log_name
from hfsolve.report.summary import explanation_fields, plan_fields, plan_rows, problem_fields, problem_rows, result_rows
from hfsolve.report.terminal import progress_display, say, show_json, show_rows
from hfsolve.runtime.clock import Stopwatch
from hfsolve.runtime.errors import InputError
from hfsolve.runtime.files import atomic_writer, require_distinct
from hfsolve.solutions.records import result_fields
from hfsolve.termination.watchdog import Watchdog

if TYPE_CHECKING:
    from hfsolve.model.problem import Problem
    from hfsolve.model.result import Result

_EPILOG = """\b
Other commands, each with its own --help:
  hfsolve design CANDIDATES         choose runs from a table, or edges from a graph
  hfsolve verify PROBLEM SOLUTION   recheck a solution file
  hfsolve batch FILES_OR_FOLDERS    solve many files, and check their optima
  hfsolve convert IN OUT            write a model in another format
  hfsolve plot LOG                  draw a convergence log

\b
Exit codes: 0 optimal, 2 bad usage or input, 3 infeasible, 4 unbounded,
5 limit, stall or no required proof, 130 and 143 interrupted."""

_DISPLAY_INTERVAL = 0.05


@click.command(context_settings=SETTINGS, epilog=_EPILOG, no_args_is_help=True)
@click.argument("file")
@solving_options
@click.option("--solution", metavar="FILE", help="Write the solution: JSON for .json, else the format's own layout.")
@click.option("--log", metavar="FILE", help="Write a row for each iterate to a .csv or .jsonl file.")
@click.option("--plot", metavar="FILE", help="Draw the convergence to a .png or .svg file.")
@click.option("--start", metavar="FILE", help="Go on from a solution file or a checkpoint.")
@click.option("--checkpoint", metavar="FILE", help="Save the best point at intervals, as a JSON solution.")
@click.option(
    "--checkpoint-interval",
    type=click.FloatRange(min=0),
    default=DEFAULT_CHECKPOINT_INTERVAL,
    metavar="S",
    help=f"Seconds between checkpoints.  [default: {DEFAULT_CHECKPOINT_INTERVAL:g}]",
)
@click.option("--explain", is_flag=True, help="Name a minimal conflict if infeasible, or the ray if unbounded.")
@reading_options
@click.option("--check", is_flag=True, help="Read, validate and describe the file, and print the plan.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@click.option("-q", "--quiet", is_flag=True, help="Print no summary and no progress.")
@click.version_option(hfsolve.__version__, message="%(prog)s %(version)s")
def command(file: str, check: bool, as_json: bool, quiet: bool, require_proof: bool, **arguments: Any) -> int:
    """Solve a linear, second-order cone, semidefinite or hyperbolic program, and certify the answer.

    FILE is in SDPA, MPS, CBF, SeDuMi or .hyp.json format, compressed or not. - reads standard input.
    """
    clock = Stopwatch(None if check else arguments["time_limit"])
    signals = Signals()
    arguments["prove"] |= require_proof
    try:
        _refuse_early(file, arguments)
        import_solver()
        problem = _read(file, arguments, clock)
        if check:
            _describe(problem, Options(**pick(arguments, SOLVING)), as_json)
            return 0
        _introduce(problem, quiet)
        arguments["time_limit"] = clock.seconds_left
        result, history = _solve(problem, arguments, signals, quiet)
    except Interrupted:
        say("interrupted", "the solve had not begun")
        if as_json:
            show_json(result_fields(None, None))
        return signals.exit_code
    except _OutOfTime:
        return _report_unread(arguments["solution"], as_json)
    fields = result_fields(problem, result)
    try:
        _save(problem, result, history, arguments)
        if arguments["explain"]:
            fields |= _explain(problem, result, arguments | {"time_limit": clock.seconds_left}, signals)
    except (InputError, OSError, MemoryError) as error:  # the answer still stands, and is the one object of --json
        fields["error"] = str(error) or "the memory ran out"
    finally:
        show_json(fields) if as_json else show_rows(sys.stdout, result_rows(fields))
    if "error" in fields:
        say("error", fields["error"])
        return USAGE_ERROR
    if result.status == Status.INTERRUPTED or (require_proof and not result.proved and signals.event.is_set()):
        return signals.exit_code
    return Status.LIMIT.exit_code if require_proof and not result.proved else result.status.exit_code


class _OutOfTime(Exception):
    """The time limit has passed while the file was being read."""


def _read(file: str, arguments: dict[str, Any], clock: Stopwatch) -> Problem:
    """Beside the main thread, which so stays free to take a signal."""
    watchdog = Watchdog(lambda: _OutOfTime() if clock.is_up() else None)
    problem = watchdog.run(lambda: hfsolve.read(file, **pick(arguments, READING)))
    for warning in problem.layout.warnings if problem.layout else []:
        say("warning", warning)
    return problem


def _report_unread(solution: str | None, as_json: bool) -> int:
    fields = result_fields(None, None)
    fields.update(status=str(Status.LIMIT), feasible=False, message="the time limit was reached while reading the file")
    if solution is not None and solution.lower().endswith(".json"):
        with atomic_writer(solution) as stream:
            stream.write(json.dumps(fields | {"x": None}) + "\n")
    show_json(fields) if as_json else show_rows(sys.stdout, result_rows(fields))
    return Status.LIMIT.exit_code


def _native(problem: Problem) -> Problem:
    from hfsolve.formats.layout import layout_of

    return layout_of(problem).native(problem).problem


def _introduce(problem: Problem, quiet: bool) -> None:
    if not quiet:
        show_rows(sys.stderr, problem_rows(problem_fields(_native(problem))))


def _describe(problem: Problem, options: Options, as_json: bool) -> None:
    from hfsolve.routes.driver import plan_for

    native = _native(problem)
    fields = problem_fields(native) | plan_fields(plan_for(native, options))
    show_json(fields) if as_json else show_rows(sys.stdout, problem_rows(fields) + plan_rows(fields))


def _refuse_early(file: str, arguments: dict[str, Any]) -> None:
    Options(**pick(arguments, SOLVING))
    if file == "-" and arguments["start"] == "-":
        raise InputError("the problem and the start cannot both come from standard input")
    require_distinct([file], {f"--{name}": arguments[name] for name in ("solution", "log", "plot", "checkpoint")})
    if arguments["log"] is not None:
        require_log_name(arguments["log"])
    if arguments["plot"] is not None:
        from hfsolve.report.plot import require_plotting

        require_plotting(arguments["plot"])


def _solve(problem: Problem, arguments: dict[str, Any], signals: Signals, quiet: bool) -> tuple[Result, list[Progress]]:
    from hfsolve.api import solve
    from hfsolve.solutions.files import require_fitting_layout

    if arguments["solution"] is not None:
        require_fitting_layout(arguments["solution"], problem)
    history: list[Progress] = []
    with ExitStack() as stack:
        observers: list[Callable[[Progress], None]] = [history.append] if arguments["plot"] else []
        if arguments["log"]:
            # Opened at its first row, so that a start that does not fit costs no earlier log.
            log = cache(lambda: stack.enter_context(log_writer(arguments["log"])))
            observers.append(lambda progress: log()(progress))
        # Each call crosses from the solve's thread to this one, which a mere display is not worth.
        interval = 0.0 if observers else _DISPLAY_INTERVAL
        observers += [] if quiet else [stack.enter_context(progress_display())]

        def observe(progress: Progress) -> None:
            for observer in observers:
                observer(progress)

        signals.deferred = True
        settings = pick(arguments, (*SOLVING, "start", "checkpoint", "checkpoint_interval"))
        result = solve(
            problem,
            callback=observe if observers else None,
            callback_interval=interval,
            interrupt=signals.event,
            **settings,
        )
    return result, history


def _explain(problem: Problem, result: Result, arguments: dict[str, Any], signals: Signals) -> dict[str, Any]:
    settings = pick(arguments, ("time_limit", "threads", "memory_limit"))
    return explanation_fields(hfsolve.explain(problem, result, interrupt=signals.event, **settings))


def _save(problem: Problem, result: Result, history: list[Progress], arguments: dict[str, Any]) -> None:
    from hfsolve.solutions.files import write_solution

    with suppress(BrokenPipeError):
        if arguments["solution"] is not None:
            write_solution(arguments["solution"], problem, result, *Options(**pick(arguments, SOLVING)).tolerances)
    if arguments["plot"] is not None:
        from hfsolve.report.plot import draw

        draw(history, arguments["plot"], problem.layout.name if problem.layout else "")
