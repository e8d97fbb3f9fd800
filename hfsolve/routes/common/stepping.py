"""The choice between AGM and L-BFGS for the tracks' step."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

from hfsolve.model.options import Options
from hfsolve.paper.agm import agm
from hfsolve.paper.track import Stepper
from hfsolve.routes.common.adaptive_agm import adaptive_agm
from hfsolve.routes.common.lbfgs import Curvature, lbfgs


class Stepping(NamedTuple):
    """An iterate costs `effort` gradients, so budgets are multiplied by it."""

    name: str
    track: Stepper
    effort: int

    def continuing(self, memory: int) -> Stepper:
        """For a sequence of runs on similar functions, each of which may use what the last one learnt."""
        return partial(lbfgs, curvature=Curvature(memory)) if self.track is lbfgs else self.track


ADAPTIVE_AGM = Stepping("agm", adaptive_agm, 1)
LBFGS = Stepping("lbfgs", lbfgs, 1)


def choose_stepping(options: Options) -> Stepping:
    if options.method == "paper":
        return Stepping("agm", agm, 3)
    if options.stepper == "lbfgs":
        return LBFGS
    return ADAPTIVE_AGM
