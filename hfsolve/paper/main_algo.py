"""MainAlgo of the paper's Section 4. Points are displacements from the distinguished direction e."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import log
from typing import NamedTuple

from hfsolve.linalg.arrays import Array
from hfsolve.paper.radial import outer_iterate, radial_projection
from hfsolve.paper.track import Objective, Step, Stepper

__all__ = [
    "COARSE",
    "FINE",
    "Iterate",
    "log_degree",
    "main_algo",
    "outer_iterate",
    "radial_projection",
    "smoothing_parameters",
]

COARSE, FINE = "AGM1", "AGM2"
SideBySide = Callable[[Sequence[Callable[[], Step | None]]], list[Step | None]]


class Iterate(NamedTuple):
    outer: int
    track: str
    mu: float
    step: Step


def log_degree(degree: int) -> float:
    """ln n, kept away from zero at degree 1."""
    return log(max(degree, 2))


def smoothing_parameters(degree: int, eps: float) -> tuple[float, float]:
    """mu_1 and mu_2."""
    return 1 / (12 * log_degree(degree)), eps / (6 * log_degree(degree))


def main_algo(
    function: Callable[[float], Objective],
    start: Array,
    mus: tuple[float, float],
    stepper: Stepper,
    side_by_side: SideBySide,
    fine_delay: int = 0,
) -> Iterator[Iterate]:
    """Yield every gradient of both tracks, which advance in lockstep. `start` is v_1, and `function` takes mu.

    The paper has `fine_delay = 0`. Otherwise AGM2 waits until AGM1 has taken that many steps without a restart, and
    sets out from its iterate: AGM2's work before the last restart is lost anyway.
    """
    outer = 1
    v = start
    while True:
        # (1) The estimate of L_1 is 1, which Corollary 3.4 gives for the barrier's inner product.
        tracks = {COARSE: stepper(function(mus[0]), v, 1 / mus[0])}
        steps_taken = 0
        w = None
        while w is None:
            if steps_taken == fine_delay or (not tracks and steps_taken < fine_delay):
                tracks[FINE] = stepper(function(mus[1]), v, 1 / mus[1])
                steps_taken = fine_delay
            if not tracks:
                return
            steps = side_by_side([partial(next, track, None) for track in tracks.values()])
            steps_taken += 1
            for name, step in zip(list(tracks), steps, strict=True):
                if step is None:
                    del tracks[name]
                    continue
                yield Iterate(outer, name, mus[name == FINE], step)
                if step.least >= 1:  # Lemma 2.2: the half-line never leaves the cone.
                    return
                if name == COARSE and step.accepted:
                    v = step.point
                    w = step if step.least >= 1 / 2 else None
        # (2)
        outer = outer + 1
        v = outer_iterate(w.point, w.least)
