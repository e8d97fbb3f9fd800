"""The command line. These modules import the solver only when they run, so that --help is quick."""

from __future__ import annotations

import importlib
import os
import sys

import click

from hfsolve.report.terminal import say
from hfsolve.runtime.errors import InputError
from hfsolve.supervision.watchdog import has_stragglers

USAGE_ERROR = 2
_SUBCOMMANDS = ("verify", "batch", "plot", "convert")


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
        code = USAGE_ERROR
    except InputError as error:
        say("error", str(error))
        code = USAGE_ERROR
    except OSError as error:  # such as a full disk behind stdout
        say("error", str(error))
        code = USAGE_ERROR
    except MemoryError:
        say("error", "the input does not fit in memory")
        code = USAGE_ERROR
    except click.Abort:
        code = 130
    if has_stragglers():  # an orderly exit would wait for a kernel that a limit has left behind
        os._exit(code or 0)
    sys.exit(code)
