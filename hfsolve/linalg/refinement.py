"""Iterative refinement by generalised conjugate residuals.

Unlike plain refinement, it still converges where a factor has lost all digits in a few directions.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hfsolve.linalg.arrays import Array

# It goes on while so many steps cut the residual to this share.
_WINDOW, _PROGRESS = 3, 0.7


def refined(
    solution: Array,
    residual: Array,
    correction: Callable[[Array], tuple[Array, Array]],
    is_small: Callable[[Array], bool],
    most_steps: int,
) -> tuple[Array, Array]:
    """The solution and its residual. `correction` gives a step against a residual, and what that step removes."""
    searched: list[tuple[Array, Array]] = []
    sizes: list[float] = []
    while len(searched) < most_steps and not is_small(residual):
        sizes.append(float(np.linalg.norm(residual)))
        if len(sizes) > _WINDOW and sizes[-1] > _PROGRESS * sizes[-1 - _WINDOW]:
            break
        step, image = correction(residual)
        for old_step, old_image in searched:
            overlap = old_image @ image
            step, image = step - overlap * old_step, image - overlap * old_image
        if not 0 < (length := np.linalg.norm(image)) < np.inf:
            break
        searched.append((step := step / length, image := image / length))
        share = image @ residual
        solution, residual = solution + share * step, residual - share * image
    return solution, residual


def below(limit: float) -> Callable[[Array], bool]:
    """A test of a residual's norm, which NaN passes, since no step would mend it."""
    return lambda residual: not np.linalg.norm(residual) > limit
