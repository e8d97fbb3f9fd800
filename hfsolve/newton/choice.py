"""Which back end solves a program's Newton systems."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from hfsolve.linalg.kkt.sparse_system import KktSettings
from hfsolve.newton.dense import DenseSystem
from hfsolve.newton.direct import Projector
from hfsolve.newton.protocol import NewtonSystem
from hfsolve.programs.conic import HyperbolicProgram
from hfsolve.runtime.workers import Workers


def newton_system(
    program: HyperbolicProgram,
    workers: Workers,
    settings: KktSettings | None = None,
    break_even: float = 0.0,
    check: Callable[[], None] = lambda: None,
    on_threads: bool = False,
) -> NewtonSystem:
    """Dense for a program in dense arrays. Else conjugate gradients, while a step takes under `break_even` products.

    They call `check` for each product, and with `on_threads` deal the cones out. The direct solver takes what is left.
    """
    if isinstance(program.operator, np.ndarray):
        return DenseSystem(program, program.P)
    direct = partial(Projector, program, workers, keep_equations=False, P=program.P, kkt_settings=settings)
    if not break_even:
        return direct()
    from hfsolve.newton.iterative import IterativeSystem  # few solves need it

    return IterativeSystem(program, check, direct, break_even, workers if on_threads else None)
