"""Graphs as candidates: an edge list, or a pose graph in the g2o format."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hfsolve.experiments.table import Table, listed
from hfsolve.formats.text import Source
from hfsolve.linalg.arrays import Array, Sparse, sparse
from hfsolve.runtime.errors import InputError

EDGE_COLUMNS = ("from", "to", "weight")
_END_NAMES = (("from", "to"), ("source", "target"), ("u", "v"), ("tail", "head"))
# For each kind of edge: the numbers of its measurement, and the orders of its information and of the rotation's.
_G2O_EDGES = {"EDGE_SE2": (3, 3, 1), "EDGE_SE3:QUAT": (7, 6, 3)}
_G2O_LINE = re.compile(r"\s*(VERTEX|EDGE)_\w+(:\w+)?\s")


class Graph(NamedTuple):
    """Edge i joins the nodes `first[i]` and `second[i]`. `places` may hold each node's position in the plane."""

    nodes: list[str]
    first: Array
    second: Array
    weights: Array
    columns: tuple[str, ...]
    places: Array | None = None

    def incidence(self) -> Sparse:
        """Rows whose outer products add up to the Laplacian, without its first node."""
        rows, roots = np.arange(len(self.first)), np.sqrt(self.weights)
        shape = len(rows), len(self.nodes)
        return sp.csr_array(
            sparse(np.r_[roots, -roots], np.r_[rows, rows], np.r_[self.first, self.second], shape)[:, 1:]
        )

    def components(self, used: Array) -> tuple[int, Array]:
        from scipy.sparse.csgraph import connected_components  # slow to import

        used = used & (self.weights > 0)
        joins = sparse(np.ones(used.sum()), self.first[used], self.second[used], (len(self.nodes),) * 2)
        count, labels = connected_components(joins, directed=False)
        return int(count), labels

    def require_connected(self, used: Array) -> None:
        count, labels = self.components(used)
        if count > 1:
            smallest = np.flatnonzero(labels == np.bincount(labels).argmin())
            names = listed([self.nodes[node] for node in smallest], 5)
            parts = "in two" if count == 2 else f"into {count:,} parts"
            raise InputError(f"the graph falls {parts}, whichever edges are chosen: nothing joins {names} to the rest")


def graph_of(table: Table, places: dict[str, tuple[float, float]] | None = None) -> Graph:
    """The ends are the columns `from` and `to`, or the first two. A column `weight` may follow."""
    pairs = ([table.find(name) for name in names] for names in _END_NAMES)
    ends = next((pair for pair in pairs if all(pair)), list(table.columns)[:2])
    if len(ends) < 2 or table.find("weight") in ends:
        raise InputError("a graph needs two columns of node names, such as from and to")
    (names, first), (others, second) = (table.levels(str(end)) for end in ends)
    nodes = {name: node for node, name in enumerate(dict.fromkeys([*names, *others]))}
    if len(nodes) < 2:
        raise InputError("a graph needs at least two nodes")
    weight = table.find("weight")
    weights = table.numbers(weight) if weight else np.ones(len(table))
    if weights.min() < 0:
        raise InputError(f"{table.place(int(weights.argmin()))}: an edge's weight cannot be negative")
    second = np.array([nodes[name] for name in others])[second]
    known = np.array([places[name] for name in nodes]) if places and all(name in places for name in nodes) else None
    return Graph(list(nodes), first, second, weights, tuple(filter(None, [*ends, weight])), known)


def is_g2o(source: Source) -> bool:
    return source.name.lower().endswith(".g2o") or any(map(_G2O_LINE.match, source.lines[:20]))


def _rotational_precision(numbers: Array, order: int, rotations: int) -> float:
    """That of the isotropic noise which is nearest to the edge's, as SE-Sync and MAC take it."""
    information = np.zeros((order, order))
    information[np.triu_indices(order)] = numbers
    block = (information + np.triu(information, 1).T)[-rotations:, -rotations:]
    if not np.linalg.eigvalsh(block)[0] > 0:
        raise ValueError("its information on the rotation is not positive definite")
    return float(block[0, 0] if rotations == 1 else 3 / (2 * np.linalg.inv(block).trace()))


def read_g2o(source: Source) -> tuple[Table, dict[str, tuple[float, float]]]:
    """The edges, and the poses' places. An edge between consecutive poses is odometry, and is there already."""
    edges, places = [], {}
    for index, line in enumerate(source.lines):
        kind, *words = line.split("#")[0].split() or [""]
        try:
            if kind.startswith("VERTEX_SE"):
                places[str(int(words[0]))] = float(words[1]), float(words[2])
            elif kind in _G2O_EDGES:
                measured, order, rotations = _G2O_EDGES[kind]
                numbers = np.array(words[2:], float)
                if len(numbers) != measured + order * (order + 1) // 2 or not np.isfinite(numbers).all():
                    raise ValueError(f"it needs two poses and {measured + order * (order + 1) // 2} finite numbers")
                first, second = int(words[0]), int(words[1])
                weight = _rotational_precision(numbers[measured:], order, rotations)
                edges.append((first, second, weight, int(abs(first - second) == 1), index + 1))
            elif kind.startswith("EDGE"):
                raise ValueError(f"only {' and '.join(_G2O_EDGES)} are read")
        except (ValueError, IndexError) as error:
            raise source.error(index, f"this {kind} cannot be used: {error}") from None
    if not edges:
        raise source.error(None, "holds no edges")
    *columns, lines = map(np.array, zip(*edges, strict=True))
    return Table(dict(zip((*EDGE_COLUMNS, "fixed"), columns, strict=True)), source.name, lines.tolist()), places


def kept_lines(lines: Sequence[str], table: Table, is_kept: Array) -> str:
    """The g2o file without the edges that were not chosen."""
    dropped = set(np.array(table.lines)[~is_kept].tolist())
    return "".join(line + "\n" for number, line in enumerate(lines, 1) if number not in dropped)
