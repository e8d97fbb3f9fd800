"""Options and signal handling that several commands have."""

from __future__ import annotations

import os
import signal
from collections.abc import Callable
from threading import Event
from types import FrameType
from typing import Any

import click

from hfsolve.formats.names import FORMATS, SQUARE_MATRICES, SVEC_ORDERS
from hfsolve.model.options import DEFAULT_EPS, DEFAULT_SIZE_LIMIT, METHODS, STEPPERS
from hfsolve.runtime.clock import Stopwatch

SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 100}
USAGE_ERROR = 2
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _all_of(*options: Decorator) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


reading_options = _all_of(
    click.option(
        "--format", type=click.Choice(list(FORMATS)), help="The format, if neither name nor content is to tell."
    ),
    click.option("--relax", is_flag=True, help="Take the continuous relaxation of an integer model."),
    click.option(
        "--instance", type=click.IntRange(min=1), metavar="N", help="Which instance of a CBF file with CHANGE."
    ),
    click.option(
        "--svec-order",
        type=click.Choice(SVEC_ORDERS),
        help="The triangle that a CBF file's SVECPSD lists by columns.  [default: lower]",
    ),
    click.option(
        "--square-matrix",
        type=click.Choice(SQUARE_MATRICES),
        help="What a SeDuMi file's square matrix holds.  [default: At, as in SeDuMi]",
    ),
    click.option(
        "--size-limit",
        type=click.IntRange(min=1),
        default=DEFAULT_SIZE_LIMIT,
        metavar="N",
        help=f"The most variables, rows or entries that a file may declare.  [default: {DEFAULT_SIZE_LIMIT}]",
    ),
)
READING = ("format", "relax", "instance", "svec_order", "square_matrix", "size_limit")

require_proof_option = click.option(
    "--require-proof", is_flag=True, help="As --prove, and exit with 5 unless the verdict is proved."
)

solving_options = _all_of(
    click.option("--eps", type=float, help=f"The relative gap to certify.  [default: {DEFAULT_EPS}]"),
    click.option("--eps-abs", type=float, help="An absolute gap instead; beside --eps, either suffices."),
    click.option("--time-limit", type=float, metavar="S", help="Stop after this many seconds."),
    click.option("--memory-limit", metavar="SIZE", help="Such as 500M or 8G.  [default: most of the machine's]"),
    click.option("--max-gradients", type=int, metavar="N", help="Stop after this many gradients."),
    click.option("--threads", type=int, metavar="N", help="Threads for one solve.  [default: all cores]"),
    click.option(
        "--method",
        type=click.Choice(METHODS),
        default="auto",
        metavar="NAME",
        help=f"auto (the default); paper, for MainAlgo as printed; or one route: {', '.join(METHODS[2:])}.",
    ),
    click.option("--stepper", type=click.Choice(STEPPERS), default="auto", help="The gradient method inside MainAlgo."),
    click.option("--prove", is_flag=True, help="Work for a proof of both sides of the enclosure."),
    require_proof_option,
)
SOLVING = ("eps", "eps_abs", "method", "stepper", "threads", "time_limit", "memory_limit", "max_gradients", "prove")


def pick(arguments: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: arguments[name] for name in names}


class Interrupted(BaseException):
    """A signal came while there was nothing to save."""


class Signals:
    """The first SIGINT or SIGTERM sets `event`, and raises Interrupted unless it is `deferred`. A second one exits."""

    def __init__(self) -> None:
        self.event = Event()
        self.deferred = False
        self.exit_code = 130
        self._echo = Stopwatch()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._handle)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self.event.is_set():
            # `timeout` and shells deliver one signal twice, to the process and to its group.
            if self._echo.is_up():
                os._exit(128 + number)
            return
        self.exit_code = 128 + number
        self._echo = Stopwatch(1.0)
        self.event.set()
        if not self.deferred:
            raise Interrupted
