"""Write programs over general hyperbolic cones as .hyp.json.

python scripts/generate_cones.py denoise 100000 10 denoise.hyp.json
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from generate import MEAN_DEGREE, random_edges
from numpy.random import Generator

import hfsolve
from hfsolve import Problem, cones
from hfsolve.linalg.arrays import Array, selection, sparse


def _nearest(cone: Any, random: Generator) -> Problem:
    """To a point with heavy tails, whose mean lies below zero. The distance is the first variable."""
    point = random.laplace(size=cone.size)
    point -= point.mean() + cone.size**-0.5
    identity = sp.eye_array(cone.size + 1, format="csr")
    h = np.r_[0, -point, np.zeros(cone.size)]
    listed = [cones.SecondOrder(cone.size + 1), cone]
    return Problem(np.eye(1, cone.size + 1)[0], G=sp.vstack([identity, identity[1:]]), h=h, cones=listed)


def denoise(size: int, degree: int, random: Generator) -> Problem:
    """The nearest point of the cone of e_k."""
    return _nearest(cones.ElementarySymmetric(size, degree), random)


def neighbours(size: int, degree: int, random: Generator) -> Problem:
    """The same for a traced polynomial: e_k of the sums of neighbouring entries."""

    def polynomial(x: Array) -> Any:
        sums: list[Any] = [1] + [0] * degree
        for entry in x + np.roll(x, 1):
            for j in range(degree, 0, -1):
                sums[j] += entry * sums[j - 1]
        return sums[degree]

    return _nearest(cones.Polynomial(np.ones(size), function=polynomial), random)


def budget(size: int, degree: int, random: Generator) -> Problem:
    """The cheapest point of the cone of e_k below random caps, with a given sum in each of ten sectors."""
    sectors = sparse(np.ones(size), np.arange(size) % 10, np.arange(size), (10, size))
    identity = sp.eye_array(size)
    h = np.r_[np.zeros(size), 0.5 + random.random(size)]
    listed: list[Any] = [cones.ElementarySymmetric(size, degree), cones.Nonnegative(size)]
    totals = np.full(10, (size * degree) ** 0.5 / 10)
    return Problem(random.standard_normal(size), sectors, totals, sp.vstack([identity, -identity]), h, listed)


def exponentials(size: int, degree: int, random: Generator) -> Problem:
    """The least sum of `exp(x_i - a_i)` over the cone of e_k. The terms' values follow x."""
    index = np.arange(size)
    triples = sparse(
        np.ones(2 * size), np.r_[3 * index, 3 * index + 2], np.r_[size + index, index], (3 * size, 2 * size)
    )
    h = np.r_[np.zeros(size), np.c_[np.zeros(size), np.ones(size), random.standard_normal(size)].ravel()]
    listed: list[Any] = [cones.ElementarySymmetric(size, degree), cones.Exponential(size)]
    return Problem(np.repeat([0.0, 1.0], size), G=sp.vstack([sp.eye_array(size, 2 * size), triples]), h=h, cones=listed)


def spectral(order: int, degree: int, random: Generator) -> Problem:
    """The cheapest diagonal that takes a graph's adjacency matrix into a derivative of the semidefinite cone."""
    adjacency = np.zeros((order, order))
    adjacency[tuple(random_edges(order, MEAN_DEGREE * order // 2, random).T)] = 1.0
    cone = cones.PsdDerivative(order, order - degree)
    diagonal = selection(np.flatnonzero(cone.identity()), cone.size).T
    return Problem(np.ones(order), G=diagonal, h=cone.layout.vector(adjacency), cones=[cone])


FAMILIES = {family.__name__: family for family in (denoise, neighbours, budget, exponentials, spectral)}


def write(family: str, size: int, degree: int, path: Path, seed: int = 0) -> None:
    hfsolve.write(FAMILIES[family](size, degree, np.random.default_rng(seed)), path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("size", type=int)
    parser.add_argument("degree", type=int)
    parser.add_argument("path", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    write(**vars(parser.parse_args()))
