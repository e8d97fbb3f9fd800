"""The extreme eigenvalues of a symmetric matrix from products with it: estimates, and a verdict with a known risk."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, Sparse
from hfsolve.linalg.sparse.products import repeated_product

# The chance that a verdict is wrong, over its random start.
_FAILURE_CHANCE = 1e-12
_CHECK_STEPS, _MOST_STEPS, _LENGTH_STEPS = 50, 100_000, 5
_RADIUS_STEPS = 8
# For the top of a spectrum: the steps, and the share of its width that is added for safety.
_TOP_STEPS, _TOP_MARGIN = 12, 0.03
# Single precision tells an eigenvalue to this share of the spectrum's size.
_SINGLE_PRECISION = 3e-6


class _Lanczos:
    """The three-term recurrence from a random start; its extreme Ritz values need no reorthogonalisation."""

    def __init__(
        self,
        apply: Callable[[Array], Array],
        order: int,
        top: float,
        excluded: Array | None = None,
        precision: type = np.float64,
    ) -> None:
        """`top` is the size of the spectrum."""
        self._excluded = excluded if excluded is not None and excluded.shape[1] else None
        start: Array = self._project(np.random.default_rng(1).standard_normal(order)).astype(precision)
        self._apply = apply
        self._vector = start / np.linalg.norm(start)
        self._previous = np.zeros_like(start)
        self._diagonal: list[float] = []
        self._off_diagonal = [0.0]
        self.top = top
        self.exhausted = False

    @property
    def steps(self) -> int:
        return len(self._diagonal)

    def _project(self, vector: Array) -> Array:
        return vector if self._excluded is None else vector - self._excluded @ (vector @ self._excluded)

    def advance(self, steps: int) -> float:
        """Take more steps, and return the least Ritz value."""
        for _ in range(steps):
            image = self._previous
            image *= -self._off_diagonal[-1]
            image += self._apply(self._vector)
            self._diagonal.append(float(image @ self._vector))
            image -= self._diagonal[-1] * self._vector
            image = self._project(image)
            self._off_diagonal.append(float(np.linalg.norm(image)))
            self.exhausted = (
                self._off_diagonal[-1] <= 4 * np.finfo(image.dtype).eps * self.top or self.steps >= _MOST_STEPS
            )
            if self.exhausted:
                break
            image /= self._off_diagonal[-1]
            self._previous, self._vector = self._vector, image
        return float(scipy.linalg.eigvalsh_tridiagonal(*self._tridiagonal(), select="i", select_range=(0, 0))[0])

    def _tridiagonal(self) -> tuple[Array, Array]:
        return np.array(self._diagonal), np.array(self._off_diagonal[1:-1])

    def ritz_values(self) -> tuple[Array, Array]:
        """All of them, and the norms of their residuals."""
        values, mixtures = scipy.linalg.eigh_tridiagonal(*self._tridiagonal())
        return values, self._off_diagonal[-1] * np.abs(mixtures[-1])


def _radius_bound(matrix: Sparse, start: Array) -> float:
    """Collatz and Wielandt: for any positive v, no eigenvalue exceeds the largest ratio of `|M| v` to v."""
    sizes = abs(matrix)
    image = sizes @ start
    for _ in range(_RADIUS_STEPS):
        start, image = image, sizes @ image
    return float((image / start).max())


def is_surely_definite(matrix: Sparse) -> bool:
    """Kuczynski and Wozniakowski (1992): after k steps from a random start, the least Ritz value is off by more
    than a share d of the spectrum's width with a chance of at most `1.648 sqrt(n) exp(-(2k - 1) sqrt d)`."""
    # At a unit diagonal the spectrum is narrower.
    roots = np.sqrt(matrix.diagonal())
    scaled = sp.csr_array(sp.diags_array(1 / roots) @ matrix @ sp.diags_array(1 / roots))
    lanczos = _Lanczos(repeated_product(scaled), len(roots), _radius_bound(scaled, roots))
    exponent = np.log(1.648 * np.sqrt(matrix.shape[0]) / _FAILURE_CHANCE)
    while True:
        ritz = lanczos.advance(max(_CHECK_STEPS, lanczos.steps // 8))
        needed = (exponent * np.sqrt(lanczos.top / ritz) + 1) / 2 if ritz > 0 else np.inf
        if needed <= lanczos.steps or needed > _MOST_STEPS or lanczos.exhausted:
            return bool(needed <= _MOST_STEPS)


def estimate_least(
    matrix: Sparse | Array,
    tolerance: float,
    excluded: Array | None = None,
    first_steps: int = _CHECK_STEPS,
    share: float = 0.0,
) -> float:
    """The least eigenvalue away from the `excluded` orthonormal columns, from above. It proves nothing.

    A negative one is wanted only to this `share` of itself.
    """
    top = float(abs(matrix).sum(axis=1).max())
    precision: type = np.float64
    # A sparse product waits for memory, so half the bytes take half the time.
    if sp.issparse(matrix) and excluded is None and tolerance > _SINGLE_PRECISION * top and 1e-15 < top < 1e15:
        matrix, precision = matrix.astype(np.float32), np.float32
    lanczos = _Lanczos(repeated_product(matrix), matrix.shape[0], top, excluded, precision)
    previous = np.inf
    while True:
        ritz = lanczos.advance(max(first_steps, lanczos.steps // 4))
        if lanczos.exhausted or previous - ritz <= max(tolerance, -share * ritz):
            return ritz
        previous = ritz


def estimate_greatest(matrix: Sparse | Array, excluded: Array) -> float:
    """A little above the greatest eigenvalue away from the `excluded` orthonormal columns, as a rule."""
    lanczos = _Lanczos(matrix.__matmul__, matrix.shape[0], float(abs(matrix).max()), excluded)
    lanczos.advance(_TOP_STEPS)
    values, residuals = lanczos.ritz_values()
    return float(values[-1] + residuals[-1] + _TOP_MARGIN * (values[-1] - values[0]))


def estimate_least_of(apply: Callable[[Array], Array], order: int, accuracy: float) -> float:
    """For the length of a step: on the low side as a rule, by `accuracy` times its size or times 1."""
    lanczos = _Lanczos(apply, order, 1.0)
    ritz = lanczos.advance(_LENGTH_STEPS)
    while not lanczos.exhausted:
        previous = ritz
        ritz = lanczos.advance(_LENGTH_STEPS)
        if not previous - ritz > accuracy * max(-ritz, 1.0):
            break
    return ritz - accuracy * max(-ritz, 1.0) / 2
