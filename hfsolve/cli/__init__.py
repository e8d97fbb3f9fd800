"""The command line. These modules import the solver only when they run, so that --help is quick."""

from __future__ import annotations

import importlib
import os
import sys
from contextlib import suppress
from itertools import takewhile

import click

from hfsolve.cli.shared import USAGE_ERROR
from hfsolve.report.terminal import say, show_json
from hfsolve.runtime.errors import InputError
from hfsolve.solutions.records import error_fields
from hfsolve.termination.watchdog import has_stragglers

_SUBCOMMANDS = ("verify", "batch", "plot", "convert", "design")


def main() -> None:
    """`hfsolve FILE` solves; a first word that names a subcommand runs that instead."""
    arguments = sys.argv[1:]
    name = "hfsolve"
    module = "solve"
    if arguments and arguments[0] in _SUBCOMMANDS:
        module = arguments[0]
        name = f"hfsolve {arguments[0]}"
        arguments = arguments[1:]
    command: click.Command = importlib.import_module(f"hfsolve.cli.{module}").command
    try:
        code = command.main(arguments, name, standalone_mode=False)
    except click.ClickException as error:
        error.show()
        code = _refusal(error.format_message(), arguments)
    except (InputError, OSError, MemoryError) as error:  # an OSError is such as a full disk behind stdout
        message = "the input does not fit in memory" if isinstance(error, MemoryError) else str(error)
        say("error", message)
        code = _refusal(message, arguments)
    except click.Abort:
        code = 130
    if has_stragglers():  # an orderly exit would wait for a kernel that a limit has left behind
        os._exit(code or 0)
    sys.exit(code)


def _refusal(message: str, arguments: list[str]) -> int:
    """The flag is looked for by hand, since the fault may be that the arguments cannot be parsed."""
    if {"--json", "--jsonl"} & set(takewhile("--".__ne__, arguments)):
        with suppress(OSError):
            show_json(error_fields(message))
    return USAGE_ERROR
