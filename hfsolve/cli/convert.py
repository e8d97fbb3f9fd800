"""`hfsolve convert IN OUT`."""

from __future__ import annotations

from typing import Any

import click

import hfsolve
from hfsolve.cli.shared import SETTINGS, reading_options
from hfsolve.formats.names import written_format
from hfsolve.report.terminal import say
from hfsolve.runtime.files import require_distinct


@click.command(context_settings=SETTINGS, no_args_is_help=True)
@click.argument("source", metavar="IN")
@click.argument("target", metavar="OUT")
@reading_options
def command(source: str, target: str, **reading: Any) -> int:
    """Write the model IN in the format of OUT's ending: .cbf, .mps, .dat-s or .hyp.json, then .gz, .bz2 or .xz at will.

    A cone that the format lacks is rewritten exactly. If it cannot be, nothing is written and the exit code is 2.
    """
    from hfsolve.formats.write import write_with_notes

    written_format(target)
    require_distinct([source], {"OUT": target})
    problem = hfsolve.read(source, **reading)
    for warning in [*(problem.layout.warnings if problem.layout else []), *write_with_notes(problem, target)]:
        say("warning", warning)
    return 0
