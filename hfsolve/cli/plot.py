"""`hfsolve plot LOG`."""

from __future__ import annotations

import os
import sys

import click

from hfsolve.cli.shared import SETTINGS
from hfsolve.report.log import read_log
from hfsolve.report.plot import draw, require_plotting
from hfsolve.report.terminal import write
from hfsolve.runtime.files import require_distinct
from hfsolve.solutions.records import printable


@click.command(context_settings=SETTINGS, no_args_is_help=True)
@click.argument("log")
@click.option("-o", "--output", metavar="FILE", help="A .png or .svg file.  [default: the log's name with .png]")
def command(log: str, output: str | None) -> int:
    """Draw a log that --log wrote: objective and bound, the gap, both tracks and their restarts."""
    output = output or os.path.splitext(log)[0] + ".png"
    require_plotting(output)
    require_distinct([log], {"--output": output})
    draw(read_log(log), output, log)
    write(sys.stdout, printable(output) + "\n")
    return 0
