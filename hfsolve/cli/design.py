"""`hfsolve design`."""

from __future__ import annotations

import math
import sys
from contextlib import nullcontext, suppress
from typing import TYPE_CHECKING, Any

import click

from hfsolve.cli.quick_import import import_solver
from hfsolve.cli.shared import SETTINGS, USAGE_ERROR, Interrupted, Signals
from hfsolve.model.status import Status
from hfsolve.report.terminal import progress_display, say, show_json, show_rows, write
from hfsolve.runtime.errors import InputError
from hfsolve.runtime.files import atomic_writer, require_distinct

if TYPE_CHECKING:
    from hfsolve.experiments.answer import Design
    from hfsolve.model.progress import Progress

_EPILOG = """\b
Examples:
  hfsolve design candidates.csv --terms quadratic --runs 20 --limit 'cost <= 500'
  hfsolve design --factor temp=150:200 --factor catalyst=a,b,c --runs 12
  hfsolve design poses.g2o --criterion E --runs 500 --output kept.g2o

\b
Exit codes: 0 done, 2 bad usage or input, 5 time limit, 130 and 143 interrupted."""
# A terminal shows so many of the chosen rows.
_SHOWN_ROWS = 60


@click.command(context_settings=SETTINGS, epilog=_EPILOG, no_args_is_help=True)
@click.argument("file", required=False)
@click.option("--runs", type=int, metavar="N", help="Choose so many new runs or edges. Without it, weights are given.")
@click.option(
    "--criterion",
    default="D",
    metavar="NAME",
    help="D (the default) for all estimates together, A for their mean variance, I for prediction, c for one "
    "--contrast, E for the worst direction. On a graph: D or trees, A or resistance, E or connectivity.",
)
@click.option("--factor", multiple=True, metavar="NAME=LEVELS", help="Make a grid instead: a,b,c or LOW:HIGH[:COUNT].")
@click.option(
    "--terms",
    type=click.Choice(["columns", "linear", "interactions", "quadratic"]),
    help="The model. columns takes them as they stand, with no intercept.  [default: linear]",
)
@click.option("--columns", metavar="A,B", help="The factors.  [default: all but names and those with another role]")
@click.option("--ignore", metavar="A,B", help="Columns that are no factors.")
@click.option("--categorical", metavar="A,B", help="Columns of numbers that only name levels.")
@click.option("--uncoded", is_flag=True, help="Keep the factors' units, instead of coding them from -1 to 1.")
@click.option("--graph", is_flag=True, help="The rows are edges: from, to and optionally weight.")
@click.option("--fixed", metavar="COLUMN", help="Counts the runs already made.  [default: a column named fixed]")
@click.option("--once", is_flag=True, help="No repeats.")
@click.option("--cap", metavar="N|COLUMN", help="The most runs of each candidate, with those already made.")
@click.option("--limit", multiple=True, metavar="RULE", help="'cost <= 100', 'site=north >= 3' or 'site=* <= 5'.")
@click.option("--trial", metavar="COLUMN", help="Rows with one label there are chosen together.")
@click.option("--prior", metavar="P|FILE", help="A prior's precision: a number, one for each term, or a matrix's file.")
@click.option("--contrast", metavar="TERM=C,..", help="For the criterion c.")
@click.option("--total", type=float, help="Without --runs, what the weights add up to.  [default: 1]")
@click.option("--decimal", type=click.Choice([".", ","]), help="The file's decimal mark, where it could be either.")
@click.option("--eps", type=float, help="The efficiency that the weights may lose.")
@click.option("--seed", type=int, default=0, help="Another seed gives another search.  [default: 0]")
@click.option("--effort", type=float, default=1.0, help="Search so many times as long.  [default: 1]")
@click.option("--prove", is_flag=True, help="Prove the efficiency under rounding, even where that takes long.")
@click.option("--time-limit", type=float, metavar="S", help="Give the best design so far after this many seconds.")
@click.option("--threads", type=int, metavar="N", help="[default: all cores]")
@click.option("-o", "--output", metavar="FILE", help="Save the chosen rows as CSV or TSV, or the kept edges as .g2o.")
@click.option("--plot", metavar="FILE", help="Draw the design to a .png or .svg file.")
@click.option("--json", "as_json", is_flag=True, help="Print the design as one JSON object.")
@click.option("-q", "--quiet", is_flag=True, help="Print no progress.")
def command(
    file: str | None, output: str | None, plot: str | None, as_json: bool, quiet: bool, **arguments: Any
) -> int:
    """Choose the best runs among candidates, or edges of a graph, and say how near to the best possible they are.

    FILE is a CSV or TSV table with a header and a row for each candidate, or a g2o pose graph. - reads standard input.
    """
    signals = Signals()
    try:
        require_distinct([name for name in (file, arguments["prior"]) if name], {"--output": output, "--plot": plot})
        if plot is not None:
            from hfsolve.report.plot import require_plotting

            require_plotting(plot)
        if output and output.lower().endswith(".g2o") and (arguments["runs"] is None or not _may_be_g2o(file)):
            raise InputError("a .g2o file is written from a g2o file, and needs --runs")
        import_solver()
        found = _designed(file, _translated(arguments), signals, quiet)
    except Interrupted:
        say("interrupted", "there was no design yet")
        if as_json:
            show_json({"status": "interrupted", "counts": None, "weights": None, "efficiency": None})
        return signals.exit_code
    from hfsolve.experiments import report

    for warning in found.warnings:
        say("warning", warning)
    failure = _saved(found, output, plot)
    if as_json:
        show_json(report.fields_of(found) | ({"error": failure} if failure else {}))
    else:
        write(sys.stdout, report.table_text(found, _SHOWN_ROWS if sys.stdout.isatty() or output else None) + "\n")
        show_rows(sys.stdout, report.summary_rows(found))
    if failure:
        say("error", failure)
        return USAGE_ERROR
    return {"done": 0, "limit": Status.LIMIT.exit_code, "interrupted": signals.exit_code}[found.status]


def _may_be_g2o(file: str | None) -> bool:
    return file is not None and not file.lower().endswith((".csv", ".tsv"))


def _designed(file: str | None, arguments: dict[str, Any], signals: Signals, quiet: bool) -> Design:
    from hfsolve.experiments.api import design

    with nullcontext(None) if quiet else progress_display() as show:

        def observe(progress: Progress) -> None:
            signals.deferred = True  # from now on there is a design to keep
            if show is not None:
                show(progress)

        return design(file, **arguments, callback=observe, interrupt=signals.event)


def _pairs(words: Any, example: str) -> dict[str, str]:
    pairs = [word.rpartition("=")[::2] for word in words]
    if not all(name.strip() and value.strip() for name, value in pairs) or len(dict(pairs)) < len(pairs):
        raise InputError(f"write each name once, as in {example}")
    return {name.strip(): value.strip() for name, value in pairs}


def _numbers(text: str) -> list[float] | None:
    from hfsolve.experiments.table import parsed_number

    numbers = [parsed_number(word) for word in text.split(",")]
    return None if any(map(math.isnan, numbers)) else numbers


def _prior(text: str) -> Any:
    from hfsolve.experiments.spreadsheet import read_table
    from hfsolve.formats.text import open_source

    if (numbers := _numbers(text)) is not None:
        return numbers if len(numbers) > 1 else numbers[0]
    table = read_table(open_source(text))
    return [table.numbers(name) for name in table.columns if table.is_numeric(name)]


def _translated(arguments: dict[str, Any]) -> dict[str, Any]:
    """As those of `design`."""
    factors, cap, prior, contrast = (arguments.pop(name) for name in ("factor", "cap", "prior", "contrast"))
    arguments["factors"] = _pairs(factors, "--factor temp=150:200") or None
    arguments["limits"], arguments["coded"] = arguments.pop("limit"), not arguments.pop("uncoded")
    arguments["cap"] = cap and (_numbers(cap) or [cap])[0]
    arguments["prior"] = prior and _prior(prior)
    arguments["contrast"] = contrast and (_numbers(contrast) or _pairs(contrast.split(","), "--contrast x1=1,x2=-1"))
    return arguments


def _saved(found: Design, output: str | None, plot: str | None) -> str:
    """What went wrong, if anything. The design is printed all the same."""
    from hfsolve.experiments.report import file_text

    try:
        if output is not None:
            if output.lower().endswith(".g2o") and not found._candidates.g2o:
                raise InputError("a .g2o file is written only from a g2o file")
            with suppress(BrokenPipeError), atomic_writer(output) as stream:
                stream.write(file_text(found, output))
        if plot is not None:
            from hfsolve.experiments.plot import draw

            draw(found, plot)
    except (InputError, OSError) as error:
        return str(error)
    return ""
