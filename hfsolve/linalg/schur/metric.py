"""The shapes in which a cone's inner product W'W enters the normal matrix G'W'WG."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hfsolve.linalg.arrays import Array, join


class RowMetric(NamedTuple):
    """W on groups of rows: `factor` times a map that multiplies one unit vector by `ratio` and divides another by it.

    `ratio` has an entry per group, the others per row.
    """

    factor: Array
    stretched: Array
    shrunk: Array
    ratio: Array

    @staticmethod
    def diagonal(factors: Array) -> RowMetric:
        zeros = np.zeros(len(factors))
        return RowMetric(factors, zeros, zeros, np.ones(len(factors)))

    @staticmethod
    def join(metrics: Sequence[RowMetric]) -> RowMetric:
        return RowMetric(*(join([metric[k] for metric in metrics]) for k in range(4)))


class Cliques(NamedTuple):
    """Dense terms of the normal matrix: `gram[k]` is added at the rows and columns `variables[k]`."""

    variables: Array
    gram: Array


class LowRankTerm(NamedTuple):
    """`rows' weights rows`."""

    rows: Array
    weights: Array
