"""Order the routes and give each a budget: a pure function of the problem's sizes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from hfsolve.model.options import Options
from hfsolve.routes.common.given import Given
from hfsolve.routes.route import Estimate, Route
from hfsolve.runtime.memory import in_words

if TYPE_CHECKING:
    from hfsolve.routes.shape import Shape

# The interpreter and its libraries, and for each nonzero the problem's rewritten copies and the verifier's.
_BASE_BYTES, _BYTES_PER_NONZERO = 70e6, 120
_PATIENCE_WHEN_SLOWER = 1.5
# The methods that are one way of running a route.
ROUTE_OF_METHOD = {"paper": "rounds", "partial-spectrum": "low-rank"}


class Stage(NamedTuple):
    """`budget` counts gradients. `peak_bytes` includes what the whole solve holds."""

    route: Route
    seconds: float
    peak_bytes: float
    budget: float
    seconds_per_gradient: float = 0.0


class Plan(NamedTuple):
    """`left_out` gives the reason for each other route; those of `too_large` lack only the memory."""

    stages: list[Stage]
    left_out: dict[str, str]
    too_large: list[str]


def plan(shape: Shape | Given, options: Options, memory: float, routes: Sequence[Route]) -> Plan:
    """The quickest route comes first, and may work for as long as the next one is expected to take."""
    wanted = None if options.method == "auto" else ROUTE_OF_METHOD.get(options.method, options.method)
    held = _BASE_BYTES + _BYTES_PER_NONZERO * shape.nonzeros
    fitting: list[tuple[Route, Estimate]] = []
    left_out = {}
    too_large = []
    for route in routes:
        is_wanted = wanted in (None, route.name.partition(" (")[0])
        estimate = route.assess(shape, options) if is_wanted else f"the method is {options.method}"
        if isinstance(estimate, str):
            left_out[route.name] = estimate
        elif held + estimate.peak_bytes > memory:
            left_out[route.name] = f"it needs {in_words(held + estimate.peak_bytes)}, of {in_words(memory)} allowed"
            too_large.append(route.name)
        else:
            fitting.append((route, estimate))
    fitting.sort(key=lambda pair: pair[1].seconds)
    fitting = _with_paper_first(fitting)
    following = [estimate.seconds for _, estimate in fitting[1:]] + [math.inf]
    stages = [
        Stage(
            route,
            estimate.seconds,
            held + estimate.peak_bytes,
            _budget(estimate, next_seconds),
            estimate.seconds_per_gradient,
        )
        for (route, estimate), next_seconds in zip(fitting, following, strict=False)
    ]
    return Plan(stages, left_out, too_large)


def _with_paper_first(ranked: list[tuple[Route, Estimate]]) -> list[tuple[Route, Estimate]]:
    """If the quicker routes allow the delay. It then gets little more than the gradients that it should need."""
    place = next((place for place, (route, _) in enumerate(ranked) if route.follows_paper), 0)
    if not place or ranked[place][1].seconds >= min(quick.seconds + quick.delay_allowed for _, quick in ranked[:place]):
        return ranked
    route, estimate = ranked[place]
    return [(route, estimate._replace(patience=_PATIENCE_WHEN_SLOWER)), *ranked[:place], *ranked[place + 1 :]]


def _budget(estimate: Estimate, next_seconds: float) -> float:
    return max(next_seconds / estimate.seconds_per_gradient, estimate.patience * estimate.gradients)
