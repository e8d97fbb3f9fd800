"""Solve one CVXPY model with hfsolve or SCS, and print the result as JSON. For the benchmark only.

python scripts/models.py EPS THREADS SOLVER MODEL
"""

from __future__ import annotations

import json
import sys
import time
from typing import Any

import cvxpy as cp
import numpy as np
from generate import random_edges
from numpy.random import Generator

from hfsolve.cvxpy import HFSolve


def cut(random: Generator, order: int = 500) -> Any:
    first, second = random_edges(order, 4 * order, random).T
    gram = cp.Variable((order, order), PSD=True)
    return cp.Maximize(cp.sum(1 - gram[first, second]) / 2), [cp.diag(gram) == 1]


def theta(random: Generator, order: int = 200) -> Any:
    first, second = random_edges(order, order**2 // 12, random).T
    gram = cp.Variable((order, order), PSD=True)
    return cp.Maximize(cp.sum(gram)), [gram[first, second] == 0, cp.trace(gram) == 1]


def correlation(random: Generator, order: int = 300) -> Any:
    """The nearest correlation matrix to estimates that were made pair by pair."""
    noise = random.uniform(-0.3, 0.3, (order, order))
    estimates = np.corrcoef(random.standard_normal((order, 20))) + noise + noise.T
    matrix = cp.Variable((order, order), PSD=True)
    return cp.Minimize(cp.sum_squares(matrix - estimates)), [cp.diag(matrix) == 1]


def completion(random: Generator, order: int = 150) -> Any:
    left, right = random.standard_normal((2, order, 4))
    seen = np.nonzero(random.random((order, order)) < 0.3)
    matrix = cp.Variable((order, order))
    return cp.Minimize(cp.normNuc(matrix)), [matrix[seen] == (left @ right.T)[seen]]


def _covariance(random: Generator, order: int) -> Any:
    """Of samples whose first ten features share a factor."""
    samples = random.standard_normal((3 * order, order))
    samples[:, :10] += random.standard_normal((3 * order, 1))
    return np.cov(samples.T)


def sparse_pca(random: Generator, order: int = 150) -> Any:
    outer = cp.Variable((order, order), PSD=True)
    explained = cp.sum(cp.multiply(_covariance(random, order), outer))
    return cp.Maximize(explained - 0.1 * cp.sum(cp.abs(outer))), [cp.trace(outer) == 1]


def fidelity(random: Generator, order: int = 40) -> Any:
    """Of two quantum states, in a Hermitian block."""
    roots = random.standard_normal((2, order, 2 * order, 2)) @ [1, 1j]
    first, second = (root @ root.conj().T / np.linalg.norm(root) ** 2 for root in roots)
    overlap = cp.Variable((order, order), complex=True)
    return cp.Maximize(cp.real(cp.trace(overlap))), [cp.bmat([[first, overlap], [overlap.H, second]]) >> 0]


def precision(random: Generator, order: int = 100) -> Any:
    """A sparse inverse covariance."""
    matrix = cp.Variable((order, order), PSD=True)
    fit = cp.log_det(matrix) - cp.sum(cp.multiply(_covariance(random, order), matrix))
    return cp.Maximize(fit - 0.05 * cp.sum(cp.abs(matrix))), []


def logistic(random: Generator, features: int = 150) -> Any:
    samples = random.standard_normal((10 * features, features))
    labels = np.sign(samples[:, :10].sum(axis=1) + random.standard_normal(len(samples)))
    weights = cp.Variable(features)
    return cp.Minimize(cp.sum(cp.logistic(-cp.multiply(labels, samples @ weights))) + 5 * cp.norm1(weights)), []


def lasso(random: Generator, features: int = 1500) -> Any:
    samples = random.standard_normal((features // 3, features))
    response = samples[:, :30].sum(axis=1) + random.standard_normal(len(samples))
    weights = cp.Variable(features)
    return cp.Minimize(cp.sum_squares(samples @ weights - response) + 100 * cp.norm1(weights)), []


def _information(random: Generator, size: int, order: int) -> Any:
    rows, weights = random.standard_normal((size, order)), cp.Variable(size, nonneg=True)
    return rows.T @ cp.multiply(weights[:, None], rows), [cp.sum(weights) == 1]


def d_optimal(random: Generator) -> Any:
    matrix, rules = _information(random, 2000, 20)
    return cp.Maximize(cp.log_det(matrix)), rules


def a_optimal(random: Generator) -> Any:
    matrix, rules = _information(random, 1000, 10)
    return cp.Minimize(cp.tr_inv(matrix)), rules


def e_optimal(random: Generator) -> Any:
    matrix, rules = _information(random, 2000, 10)
    return cp.Maximize(cp.lambda_min(matrix)), rules


def log_optimal(random: Generator, periods: int = 2000, assets: int = 300) -> Any:
    """The portfolio that grows fastest."""
    returns, shares = random.lognormal(0, 0.3, (periods, assets)), cp.Variable(assets, nonneg=True)
    return cp.Maximize(cp.sum(cp.log(returns @ shares)) / periods), [cp.sum(shares) == 1]


def main(eps: str, threads: str, solver: str, model: str) -> None:
    """A peer runs at CVXPY's defaults, as its users have it. The time includes CVXPY's own work."""
    problem = cp.Problem(*globals()[model](np.random.default_rng(0)))
    options = {"solver": HFSolve(), "eps": float(eps), "threads": int(threads)} if solver == "hfsolve" else {}
    started = time.perf_counter()
    value = problem.solve(**options or {"solver": solver.upper()})
    seconds = time.perf_counter() - started
    route = problem.solver_stats.extra_stats.method if options else None
    print(json.dumps({"solved": problem.status == cp.OPTIMAL, "seconds": seconds, "objective": value, "route": route}))


if __name__ == "__main__":
    main(*sys.argv[1:])
