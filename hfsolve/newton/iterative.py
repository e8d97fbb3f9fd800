"""The Newton system by conjugate gradients, for many variables and a multiplier of low rank.

The preconditioner is Loraine's (Habibi, Kocvara and Stingl). A block adds `v -> F*(M F(v) M)` to the Schur matrix, and
M has k large eigenvalues, with `M = M0 + U U'`. Then, with `Z Z' = 2 M0 + U U'` and the rows `F_i u_a` of `B_a`,

    Schur matrix = F*(M0 F(.) M0) + sum_a B_a Z Z' B_a'.

The first term is replaced by a diagonal. The second has the rank `k n`, and is inverted by Woodbury's identity.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy
import scipy.sparse as sp

from hfsolve.cones.psd import PsdBatch
from hfsolve.linalg.arrays import Array, concatenated, entries_of, largest, scale_rows, sparse, transposed
from hfsolve.linalg.conjugate_gradients import conjugate_gradients
from hfsolve.newton.protocol import Factorisation, NewtonSystem, Solution
from hfsolve.programs.conic import HyperbolicProgram
from hfsolve.runtime.workers import Workers
from hfsolve.termination.outcomes import Stalled

T = TypeVar("T")

# A multiplier has low rank if so many eigenvalues at most stand above the rest by this factor.
_MOST_RANK, _SEPARATION = 4, 10.0
# The products that one iteration may take without that, and that one solve may take with it.
_PRODUCTS_WITHOUT_LOW_RANK, _MOST_PRODUCTS = 400, 2000
_ACCURACY = 1e-2


class IterativeSystem:
    """For linear rows and blocks, without equations. `check` is called for each product, and may raise.

    The products grow as the gap closes. Once an iteration takes `break_even` of them, the `direct` solver takes over.
    """

    def __init__(
        self,
        program: HyperbolicProgram,
        check: Callable[[], None],
        direct: Callable[[], NewtonSystem],
        break_even: float,
        workers: Workers | None = None,
    ) -> None:
        """With `workers`, the cones are dealt out to their threads."""
        self._workers = workers
        self.operators = [program.operator[rows] for rows in program.cone.slices]
        self.adjoints = list(map(transposed, self.operators))
        self.program, self.check = program, check
        self._make_direct, self._break_even = direct, break_even
        self._direct: NewtonSystem | None = None
        self._latest: _Preconditioned | None = None
        self.squares = program.adjoint.power(2)
        # For each block: the variable, row, column and value of each entry of its terms.
        self.terms = []
        for cone, rows in program.cone.parts():
            if isinstance(cone, PsdBatch):
                for first in range(rows.start, rows.stop, cone.order**2):
                    places, variables, values = entries_of(program.operator[first : first + cone.order**2])
                    self.terms.append((variables, *np.divmod(places, cone.order), values))

    def each(self, job: Callable[[int], T]) -> list[T]:
        """For the place of each cone. The blocks come last, and the calling thread should take one."""
        jobs = [partial(job, place) for place in reversed(range(len(self.operators)))]
        return ([job() for job in jobs] if self._workers is None else self._workers.run(jobs, threaded=True))[::-1]

    def update(self, scaling: Any) -> Factorisation:
        # The first solver has an unscaled matrix, and several systems to solve.
        if (latest := self._latest) is not None and latest.separation > 1 and self._direct is None:
            if latest.products > _PRODUCTS_WITHOUT_LOW_RANK and latest.separation < _SEPARATION:
                raise Stalled("the multiplier does not have low rank")
            if latest.products > self._break_even:
                self._direct = self._make_direct()
        if self._direct is not None:
            return self._direct.update(scaling)
        self._latest = _Preconditioned(self, scaling)
        return self._latest


class _Split(NamedTuple):
    """`diagonal` is that of M0, `inverse` that of `Z Z'`, and `separation` the ratio of eigenvalues where U ends."""

    U: Array
    diagonal: Array
    inverse: Array
    separation: float


def _split(M: Array) -> _Split:
    values, vectors = np.linalg.eigh(M)
    values = np.maximum(values, 1e-16 * values[-1])
    top = values[::-1][: _MOST_RANK + 1]
    ratios = top[:-1] / top[1:]
    rest = values[: len(M) - 1 - int(ratios.argmax())]
    excess = np.r_[0 * rest, values[len(rest) :] - (rest[0] + rest.mean()) / 2]
    root = vectors / np.sqrt(2 * values - excess)
    U = (vectors * np.sqrt(excess))[:, len(rest) :]
    return _Split(U, vectors**2 @ (values - excess), root @ root.T, float(ratios.max()))


class _Preconditioned:
    def __init__(self, system: IterativeSystem, scaling: Any) -> None:
        self._system, self._scaling = system, scaling

        def metric_of(place: int) -> tuple[Array, list[_Split]]:
            W = scaling.scalings[place]
            if not isinstance(W.cone, PsdBatch):
                return W.factors**2, []
            return (metric := W.transform.mT @ W.transform), list(map(_split, metric))

        self._metrics, by_cone = zip(*system.each(metric_of), strict=True)
        splits = list(chain(*by_cone))
        self.separation = max(split.separation for split in splits)
        self.products = 0
        weights = [metric for metric in self._metrics if metric.ndim == 1]
        weights += [np.outer(split.diagonal, split.diagonal).ravel() for split in splits]
        self._diagonal = system.squares @ concatenated(weights)
        columns = [
            sparse(value * u[column], variable, row, (len(self._diagonal), len(u)))
            for split, (variable, row, column, value) in zip(splits, system.terms, strict=True)
            for u in split.U.T
        ]
        B = sp.hstack(columns, format="csr")
        self._weighted = scale_rows(B, 1 / self._diagonal)
        self._transposed = transposed(self._weighted)
        inner = scipy.linalg.block_diag(*(split.inverse for split in splits for _ in split.U.T))
        inner += (self._transposed @ B).toarray()
        inner[np.diag_indices(len(inner))] *= 1 + 1e-13
        self._factor = scipy.linalg.cho_factor(inner, overwrite_a=True, check_finite=False)

    def _multiply(self, x: Array) -> Array:
        self._system.check()
        self.products += 1

        def term(place: int) -> Array:
            metric = self._metrics[place]
            image = (self._system.operators[place] @ x).reshape(metric.shape)
            return (
                self._system.adjoints[place] @ (metric * image if metric.ndim == 1 else metric @ image @ metric).ravel()
            )

        return sum(self._system.each(term), np.zeros(len(x)))

    def _precondition(self, right: Array) -> Array:
        inner = scipy.linalg.cho_solve(self._factor, self._transposed @ right, check_finite=False)
        return right / self._diagonal - self._weighted @ inner

    def solve(
        self,
        rhs_z: Array | None = None,
        rhs_x: Array | None = None,
        rhs_y: Array | None = None,
        accurate: bool = False,
        tolerance: float = 0.0,
    ) -> Solution:
        program, scaling = self._system.program, self._scaling
        right = np.zeros(len(program.c)) if rhs_x is None else rhs_x
        right = right if rhs_z is None else right + program.adjoint @ scaling.adjoint(rhs_z)
        tolerance = tolerance or _ACCURACY**2 * largest(right)
        x = conjugate_gradients(self._multiply, right, _ACCURACY, _MOST_PRODUCTS, self._precondition, tolerance)
        return Solution(x, np.zeros(0), lambda: (0.0 if rhs_z is None else rhs_z) - scaling.apply(program.operator @ x))

    def contradictions(self) -> tuple[None, None]:
        """There are no equations, and the bounds see every direction."""
        return None, None
