"""Optimal designs and their like, solved by hfsolve or by the special method that each field uses.

    python scripts/designs.py EPS THREADS hfsolve|special CRITERION FAMILY SIZE ORDER

Both sides stop at a loss of efficiency of a tenth of EPS, or of EPS under E. Imports are not timed.
"""

from __future__ import annotations

import json
import sys
import time
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.linalg import qr
from scipy.sparse.linalg import eigsh

from hfsolve import Problem, design, solve
from hfsolve.cones import Nonnegative
from hfsolve.linalg.arrays import Array


class Candidates(NamedTuple):
    """With `runs`, so many are chosen and each at most once. A graph's rows are pairs of nodes."""

    rows: Any
    runs: int | None = None
    fixed: Array | None = None


def random(size: int, order: int, generator: Generator) -> Candidates:
    """Correlated regressors with heavier tails than the normal's."""
    return Candidates(generator.standard_t(8, (size, order)) @ np.triu(np.ones((order, order))))


def surface(levels: int, factors: int, generator: Generator) -> Candidates:
    """A cubic in each factor and all products of two, on a grid."""
    points = np.stack(np.meshgrid(*[np.linspace(-1, 1, levels)] * factors), axis=-1).reshape(-1, factors)
    first, second = np.triu_indices(factors, 1)
    return Candidates(np.c_[np.ones(len(points)), points, points**2, points**3, points[:, first] * points[:, second]])


def sensors(size: int, order: int, generator: Generator) -> Candidates:
    """Places on a line, which see a smooth field's modes."""
    return Candidates(
        np.cos(np.outer(generator.random(size), np.pi * np.arange(order))) * generator.uniform(0.5, 1, (size, 1)),
        3 * order,
    )


def walk(nodes: int, reach: int, generator: Generator) -> Candidates:
    """A robot's path, and a fifth of the loop closures between poses that lie near each other."""
    from scipy.spatial import KDTree

    places = np.cumsum(generator.standard_normal((nodes, 2)), axis=0) % (nodes**0.5 * 2)
    near = KDTree(places).query_pairs(reach, output_type="ndarray")
    near = near[near[:, 1] - near[:, 0] > 5]
    edges = np.r_[np.c_[: nodes - 1, 1:nodes], near[np.lexsort(near.T)]]
    return Candidates(edges, len(near) // 5, np.arange(len(edges)) < nodes - 1)


def mixture(samples: int, atoms: int, generator: Generator) -> Candidates:
    """The likelihoods of counts under a grid of Poisson rates, each sample's largest being 1."""
    counts, rates = generator.poisson(generator.gamma(2, 5, samples)), np.linspace(0.1, 70, atoms)
    logs = counts[:, None] * np.log(rates) - rates
    return Candidates(np.exp(logs - logs.max(axis=1, keepdims=True)))


def by_hfsolve(criterion: str, candidates: Candidates, gap: float, threads: int) -> float:
    rows, count, fixed = candidates
    if criterion != "mixture":
        settings: dict[str, Any] = {"total": count, "once": bool(count), "fixed": fixed, "graph": fixed is not None}
        found = design(rows, criterion=criterion, eps=gap, threads=threads, **settings)
        assert found.efficiency > 1 - 1.1 * gap
        return found.value
    samples, atoms = rows.shape
    cones = [Nonnegative(atoms), Nonnegative(samples, log_weight=1 / samples)]
    problem = Problem(np.zeros(atoms), np.ones((1, atoms)), [1], np.r_[np.eye(atoms), rows], cones=cones, sense="max")
    result = solve(problem, eps_abs=gap, threads=threads)
    assert result.status == "optimal" and result.objective is not None
    return result.objective


def _vertex_exchange(rows: Array, is_d: bool, gap: float) -> float:
    """Fedorov and Wynn's steps with Atwood's away steps, each the best along its line, by updates of rank one."""
    order, weights = rows.shape[1], np.zeros(len(rows))
    weights[qr(rows.T, mode="r", pivoting=True)[1][:order]] = 1 / order
    while True:
        inverse = np.linalg.inv(rows[weights > 0].T * weights[weights > 0] @ rows[weights > 0])
        images = rows @ inverse
        leverages, squares = np.einsum("ij,ij->i", images, rows), np.einsum("ij,ij->i", images, images)
        for _ in range(1000):  # then all is computed afresh, against drift
            slopes, mean = (leverages, order) if is_d else (squares, inverse.trace())
            up, down = slopes.argmax(), np.where(weights > 0, slopes, np.inf).argmin()
            if slopes[up] <= (1 + gap) * mean:
                return float(-np.linalg.slogdet(inverse)[1] / order if is_d else mean)
            row = up if slopes[up] + slopes[down] > 2 * mean else down
            d, q = leverages[row], squares[row]
            root = 0.0 if is_d else np.sqrt(max(q * (d - 1), 0.0) / (mean * d - q))
            step = max((d - order) / (d * (order - 1)) if is_d else (root - 1) / d, -weights[row])
            solved, share = inverse @ rows[row], step / (1 + step * d)
            along = rows @ solved
            if not is_d:
                squares = (1 + step) ** 2 * (
                    squares + share * along * (share * q * along - 2 * rows @ (inverse @ solved))
                )
            leverages = (1 + step) * (leverages - share * along**2)
            inverse = (1 + step) * (inverse - share * np.outer(solved, solved))
            weights[row] += step
            weights /= 1 + step


def _frank_wolfe(slopes_at: Any, size: int, count: int, gap: float) -> float:
    """`slopes_at` gives a concave value, its gradient, and what the gap is measured against."""
    weights, best, bound, steps = np.full(size, count / size), -np.inf, np.inf, 0
    while True:
        value, slopes, scale = slopes_at(weights)
        corner = np.zeros(size)
        corner[np.argpartition(slopes, -count)[-count:]] = 1.0
        best, bound, steps = max(best, value), min(bound, value + slopes @ (corner - weights)), steps + 1
        if bound - best <= gap * scale:
            return float(best)
        weights += (corner - weights) * 2 / (steps + 2)


def by_special_method(criterion: str, candidates: Candidates, gap: float) -> float:
    rows, count, fixed = candidates
    if criterion == "mixture":  # EM
        weights = np.full(rows.shape[1], 1 / rows.shape[1])
        while (slopes := (1 / (rows @ weights)) @ rows / len(rows)).max() > 1 + gap:
            weights = np.maximum(weights * slopes, 1e-150)
        return float(np.log(rows @ weights).mean())
    if count is None:
        return _vertex_exchange(rows, criterion == "D", gap)

    def of_sensors(weights: Array) -> tuple[float, Array, float]:
        matrix = rows.T * weights @ rows
        images = rows @ np.linalg.inv(matrix)
        return np.linalg.slogdet(matrix)[1] / len(matrix), np.einsum("ij,ij->i", images, rows) / len(matrix), 1.0

    if fixed is None:
        return _frank_wolfe(of_sensors, len(rows), count, gap)
    signs, ends = np.tile([1.0, -1.0], len(rows)), 2 * np.arange(len(rows) + 1)
    incidence = sp.csr_array((signs, rows.ravel(), ends))

    def of_graph(weights: Array) -> tuple[float, Array, float]:
        laplacian = incidence.T @ sp.diags_array(np.r_[np.ones(fixed.sum()), weights]) @ incidence
        values, vectors = eigsh(sp.csc_array(laplacian), 2, sigma=-1e-6, v0=np.sin(np.arange(laplacian.shape[0])))
        return values.max(), (incidence @ vectors[:, values.argmax()])[~fixed] ** 2, values.max()

    return _frank_wolfe(of_graph, int((~fixed).sum()), count, gap)


def main(eps: str, threads: str, solver: str, criterion: str, family: str, size: str, order: str) -> None:
    candidates = globals()[family](int(size), int(order), np.random.default_rng(0))
    gap = float(eps) / (1 if criterion == "E" else 10)
    started = time.perf_counter()
    if solver == "hfsolve":
        value = by_hfsolve(criterion, candidates, gap, int(threads))
    else:
        value = by_special_method(criterion, candidates, gap)
    print(json.dumps({"solved": True, "seconds": time.perf_counter() - started, "objective": value}))


if __name__ == "__main__":
    main(*sys.argv[1:])
