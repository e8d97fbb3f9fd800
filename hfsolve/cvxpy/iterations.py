"""What `verbose=True` prints: a table of iterations, in the model's own sign."""

from __future__ import annotations

import sys
from dataclasses import replace

from hfsolve.model.progress import Progress
from hfsolve.model.result import Result
from hfsolve.report.summary import number
from hfsolve.report.terminal import write

# Every iterate is shown at first, and then one whenever the gradients have grown by this factor.
_GROWTH = 1.08


def _signed(value: float | None, sign: float) -> float | None:
    return None if value is None else sign * value


def in_own_sign(result: Result, sign: float) -> Result:
    """CVXPY hands over a maximum as the minimum of its negative."""
    if sign > 0:
        return result
    enclosure = _signed(result.enclosure[1], sign), _signed(result.enclosure[0], sign)
    unproved = result.unproved.replace("lower", "\0").replace("upper", "lower").replace("\0", "upper")
    values = {"objective": _signed(result.objective, sign), "bound": _signed(result.bound, sign)}
    return replace(result, enclosure=enclosure, unproved=unproved, **values)  # type: ignore[arg-type]


class Iterations:
    def __init__(self, sign: float) -> None:
        self._sign, self._due = sign, 0.0
        self._line("gradients", "step", "objective", "bound", "gap", "seconds")

    @staticmethod
    def _line(*cells: str) -> None:
        write(sys.stderr, "{:>9}  {:10}{:>17}{:>17}{:>10}{:>9}\n".format(*cells))

    def __call__(self, progress: Progress) -> None:
        if progress.gradients >= self._due or progress.track == "final":
            self._due = 0.0 if progress.track == "final" else _GROWTH * progress.gradients
            values = (number(_signed(value, self._sign), ".9g") for value in (progress.objective, progress.bound))
            self._line(
                str(progress.gradients), progress.track, *values, number(progress.gap, ".1e"), f"{progress.time:.2f}"
            )
