"""Small problems with known answers, and the ways to restate one in other units."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from helpers import random_symmetric

from hfsolve import MatrixInequalities, Problem
from hfsolve.cones import Nonnegative, SecondOrder

VARIABLES = 7
CHANGES = ("objective", "row", "cone", "variable", "constants")


def planted(random, status, with_matrix):
    """Two equations, five inequalities, the square `x_0^2 <= x_6` as CVXPY writes it, and perhaps a matrix.

    Returns the problem, and its optimum if it has one.
    """
    x = random.standard_normal(VARIABLES)
    x[6] = x[0] ** 2
    A, rows = random.standard_normal((2, VARIABLES)), random.standard_normal((5, VARIABLES))
    A[:, 6] = rows[:, 6] = 0
    square = np.zeros((3, VARIABLES))
    square[:2, 6], square[2, 0] = 1, 2
    terms = np.array([random_symmetric(random, 3) for _ in range(6)] + [np.zeros((3, 3))]) * with_matrix
    axes = np.linalg.qr(random_symmetric(random, 3))[0]
    S, Y = axes[:, 1:] @ axes[:, 1:].T, axes[:, :1] @ axes[:, :1].T
    s, z = np.r_[0, 0, 0.5 + random.random(3)], np.r_[0.5 + random.random(2), 0, 0, 0]
    on_square = np.array([x[6] + 1, 1 - x[6], -2 * x[0]]) / 2
    y = random.standard_normal(2)
    if status == "infeasible":
        rows[0] -= (y @ A + z @ rows + np.tensordot(terms, Y)) / z[0]
        s[0] = -1
    if status == "unbounded":
        ray = np.r_[0, random.standard_normal(4), 1, 0]
        A[:, 5] -= A @ ray
        rows[:, 5] += 1 - rows @ ray
        terms[5] += np.eye(3) - np.tensordot(ray, terms, 1)
    c = y @ A + z @ rows + on_square @ square + np.tensordot(terms, Y)
    if status == "unbounded":
        c[5] -= c @ ray + 1
    constant = S - np.tensordot(x, terms, 1)
    matrices = MatrixInequalities.from_matrices(((constant + constant.T) / 2, list(terms))) if with_matrix else None
    G, h = np.vstack([rows, square]), np.r_[s - rows @ x, 1, -1, 0]
    problem = Problem(c, A, A @ x, G, h, [Nonnegative(5), SecondOrder(3)], matrices)
    return problem, c @ x if status == "optimal" else None


def restated(problem, change, factor, random):
    """The same problem with one thing multiplied by the factor, and what that multiplies its value by."""
    matrices = problem.matrices
    equations, rows, columns = np.ones(len(problem.b)), np.ones(len(problem.h)), np.ones(problem.variables)
    cost, constants, block = (factor if change == name else 1.0 for name in ("objective", "constants", None))
    if change == "row":
        chosen = random.choice(2)
        (equations, rows)[chosen][random.integers((2, 5)[chosen])] = factor
    elif change == "variable":
        columns[random.integers(problem.variables)] = factor
    elif change == "cone" and len(matrices) and random.random() < 0.5:
        block = factor
    elif change == "cone":
        rows[5:] = factor
    across = sp.diags_array(columns)
    return replace(
        problem,
        c=cost * problem.c * columns,
        A=sp.diags_array(equations) @ problem.A @ across,
        b=constants * equations * problem.b,
        G=sp.diags_array(rows) @ problem.G @ across,
        h=constants * rows * problem.h,
        matrices=matrices.with_terms(block * matrices.coefficients @ across, constants * block * matrices.constant),
    ), cost * constants
