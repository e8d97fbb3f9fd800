"""Solve one small CVXPY model for many values of its parameter, at the solver's own default gap.

    python scripts/small.py EPS THREADS SOLVER MODEL

The time is that of all solves but the first, which compiles the model. EPS is not used.
"""

from __future__ import annotations

import json
import sys
import time
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.random import Generator

from hfsolve.cvxpy import HFSolve

VARIABLES, SOLVES = 15, 100


def linear(x: Any, random: Generator) -> list[Any]:
    return [random.standard_normal((2 * VARIABLES, VARIABLES)) @ x <= 1, cp.norm_inf(x) <= 1]


def second_order(x: Any, random: Generator) -> list[Any]:
    return [cp.sum(x) == 1, x >= 0, cp.norm(random.standard_normal((5, VARIABLES)) @ x) <= 1]


def semidefinite(x: Any, random: Generator) -> list[Any]:
    return [cp.sigma_max(cp.reshape(x, (3, -1), order="F") - random.standard_normal((3, VARIABLES // 3))) <= 1]


def exponential(x: Any, random: Generator) -> list[Any]:
    return [cp.sum(x) == 1, cp.sum(cp.entr(x)) >= 1 + random.random()]


def main(_: str, threads: str, solver: str, model: str) -> None:
    random, x, cost = np.random.default_rng(0), cp.Variable(VARIABLES), cp.Parameter(VARIABLES)
    problem = cp.Problem(cp.Minimize(cost @ x), globals()[model](x, random))
    options = {"solver": HFSolve(), "threads": int(threads)} if solver == "hfsolve" else {"solver": solver.upper()}
    ends, statuses = [], set()
    for cost.value in random.standard_normal((1 + SOLVES, VARIABLES)):
        problem.solve(**options)
        ends.append(time.perf_counter())
        statuses.add(problem.status)
    print(json.dumps({"solved": statuses == {cp.OPTIMAL}, "seconds": ends[-1] - ends[0], "objective": problem.value}))


if __name__ == "__main__":
    main(*sys.argv[1:])
