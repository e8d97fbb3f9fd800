"""Write large semidefinite programs in SDPA format.

python scripts/generate.py maxcut 5000 maxcut-5000.dat-s
"""

from __future__ import annotations

import argparse
import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

MEAN_DEGREE = 5
PARAMETERS = 20


def random_edges(order: int, count: int, random: np.random.Generator) -> NDArray[np.int64]:
    ends = np.sort(random.integers(0, order, (count, 2)), axis=1)
    return np.unique(ends[ends[:, 0] < ends[:, 1]], axis=0)


def entries(matrix: object, rows: object, columns: object, values: object) -> NDArray[np.float64]:
    """Lines `matrix 1 i j value`, from indices that start at 0."""
    table = np.column_stack(np.broadcast_arrays(*map(np.asarray, (matrix, 1, rows, columns, values))))
    return (table + np.array([0, 0, 1, 1, 0])).astype(float)


def max_cut(order: int, random: np.random.Generator) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The Goemans-Williamson relaxation for a random graph with unit weights."""
    edges = random_edges(order, MEAN_DEGREE * order // 2, random)
    return _cut_of(order, edges, np.ones(len(edges)))


def torus_cut(order: int, random: np.random.Generator) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The same for a square torus with weights of either sign. Vertices beyond the largest square have no edges."""
    side = math.isqrt(order)
    grid = np.arange(side**2).reshape(side, side)
    ends = np.vstack([np.c_[grid.ravel(), np.roll(grid, 1, axis).ravel()] for axis in (0, 1)])
    edges = np.unique(np.sort(ends[ends[:, 0] != ends[:, 1]], axis=1), axis=0)
    return _cut_of(order, edges, random.choice([-1.0, 1.0], len(edges)))


def _cut_of(
    order: int, edges: NDArray[np.int64], weights: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    vertices = np.arange(order)
    degrees = np.bincount(edges.ravel(), np.repeat(weights, 2), order)
    laplacian = [entries(0, vertices, vertices, degrees / 4), entries(0, edges[:, 0], edges[:, 1], -weights / 4)]
    return np.ones(order), np.vstack([*laplacian, entries(vertices + 1, vertices, vertices, 1)])


def least_eigenvalue(order: int, random: np.random.Generator) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Maximise the least eigenvalue of `A_0 + sum x_i A_i`, for random sparse A_i with zero diagonals."""
    edges = random_edges(order, MEAN_DEGREE * order // 2, random)
    vertices = np.arange(order)
    owners = random.integers(1, PARAMETERS + 1, len(edges))
    weights = random.uniform(-1, 1, len(edges))
    table = [
        entries(0, edges[:, 0], edges[:, 1], weights + random.uniform(-1, 1, len(edges))),
        entries(owners, edges[:, 0], edges[:, 1], weights),
        entries(PARAMETERS + 1, vertices, vertices, -1),
    ]
    return np.r_[np.zeros(PARAMETERS), -1.0], np.vstack(table)


def theta(order: int, random: np.random.Generator) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Lovasz's number of a random graph that has about a fifth of all edges."""
    edges = random_edges(order, order**2 // 9, random)
    vertices = np.arange(order)
    table = [
        entries(0, *np.triu_indices(order), 1),
        entries(1, vertices, vertices, 1),
        entries(np.arange(len(edges)) + 2, edges[:, 0], edges[:, 1], 1),
    ]
    return np.eye(1, len(edges) + 1)[0], np.vstack(table)


FAMILIES = {"maxcut": max_cut, "torus": torus_cut, "theta": theta, "eigenvalue": least_eigenvalue}


def write(family: str, order: int, path: Path, seed: int = 0) -> None:
    c, table = FAMILIES[family](order, np.random.default_rng(seed))
    with path.open("w") as file:
        file.write(f"{len(c)}\n1\n{order}\n{' '.join(map(str, c))}\n")
        np.savetxt(file, table, fmt="%d %d %d %d %.17g")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("order", type=int)
    parser.add_argument("path", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    write(**vars(parser.parse_args()))
