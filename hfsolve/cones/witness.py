"""Find the interior point at which the gradient of ln p is a given dual point."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.cones.hessians import Hessian
from hfsolve.linalg.arrays import Array, largest
from hfsolve.polynomials.oracle import Jet

_MOST_STEPS = 80
# Below the first decrement a full Newton step is safe, and one that fails to halve it shows that conjugate gradients
# fall short. Below the second, it meets rounding.
_SAFE_DECREMENT, _FINAL_DECREMENT = 0.3, 1e-2
_SHORTEST_STEP = 1e-12
_SOLVE_ACCURACY = 1e-3

JetAt = Callable[[Array], Jet | None]


def _error(dual: Array, gradient: Array) -> float:
    """Of the gradient's direction. Near the boundary its length is mostly rounding, and the verifier fits that."""
    multiple = (dual @ gradient) / (gradient @ gradient)
    return largest(dual - multiple * gradient) / largest(dual) if abs(multiple - 1) < _FINAL_DECREMENT else np.inf


def find_witness(
    dual: Array, start: Array, jet_at: JetAt, hessian_at: Callable[[Array, Jet], Hessian], accuracy: float
) -> Array:
    """Minimise `<dual, w> - ln p(w)`. Zero if there is no start."""
    if (jet := jet_at(start)) is None:
        return np.zeros(len(dual))
    point = best = start
    least_error = previous = np.inf
    for _ in range(_MOST_STEPS):
        if (error := _error(dual, jet.gradient)) <= least_error:
            best, least_error = point, error
        if error <= accuracy:
            break
        try:
            hessian = hessian_at(point, jet)
        except LinAlgError:
            break
        step = hessian.solve(jet.gradient - dual, _SOLVE_ACCURACY)
        decrement = abs(float(step @ (jet.gradient - dual))) ** 0.5
        if previous / 2 < decrement < (_FINAL_DECREMENT if hessian.exact else _SAFE_DECREMENT):
            break
        previous = decrement
        if (moved := _moved(dual, hessian, step, decrement, jet_at)) is None:
            break
        point, jet = moved
    return best


def _moved(dual: Array, hessian: Hessian, step: Array, decrement: float, jet_at: JetAt) -> tuple[Array, Jet] | None:
    point, here = hessian.point, hessian.jet

    def gains(trial: Array, there: Jet) -> bool:
        return bool(there.log_value - here.log_value > dual @ (trial - point))

    # The dual is `H (point - step)`. In a symmetric cone, `H^-1 grad ln p(point - step)` would be the answer.
    if decrement > _FINAL_DECREMENT and (mirrored := jet_at(point - step)) is not None:
        trial = hessian.solve(mirrored.gradient, _SOLVE_ACCURACY)
        if (there := jet_at(trial)) is not None and gains(trial, there):
            return trial, there
    length = 1.0
    while length > _SHORTEST_STEP:
        is_safe = decrement < _SAFE_DECREMENT or length * (1 + decrement) <= 1
        if (there := jet_at(trial := point + length * step)) is not None and (is_safe or gains(trial, there)):
            return trial, there
        length /= 2
    return None
