"""The Hessian of -ln p at an interior point: by its square root, or by products and an estimate of that root."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.linalg.conjugate_gradients import conjugate_gradients
from hfsolve.linalg.dense.hessian_roots import (
    DiagonalRoot,
    Root,
    UpdatedRoot,
    floored,
    graded_cholesky,
    orthonormal_rows,
)
from hfsolve.polynomials.oracle import Jet

_PROBES = 7
_MOST_PRODUCTS = 200


@dataclass(frozen=True)
class Hessian:
    """`root' root` is the Hessian. Unless it is `exact`, it only agrees with it on the point itself."""

    point: Array
    jet: Jet
    root: Root
    exact: bool = True

    def solve(self, covector: Array, accuracy: float) -> Array:
        """The accuracy is in the Hessian's own norm."""
        root = self.root
        if self.exact:
            return root.undo(root.undo_adjoint(covector))
        # The point is the exact solution for the gradient, and the largest part of most others.
        along = (covector @ self.point) / (self.jet.gradient @ self.point)
        return along * self.point + conjugate_gradients(
            self.jet.hessian_times,
            covector - along * self.jet.gradient,
            accuracy,
            _MOST_PRODUCTS,
            lambda residual: root.undo(root.undo_adjoint(residual)),
        )


def estimated_diagonal(jet: Jet, inside: Array) -> Array:
    """The Hessian S of p has one positive eigenvalue, so `S u u'S / u'S u - S` is semidefinite for an interior u.

    That is the boundary's curvature. Random probes give the lengths of its rows.
    """
    probes = np.random.default_rng(0).integers(0, 2, (_PROBES + 1, len(inside)), np.int8) * 2.0 - 1
    probes[0] = inside
    images = jet.second(probes)
    if (weight := images[0] @ inside) > 0:
        images[1:] -= np.outer(probes[1:] @ images[0] / weight, images[0])
    return np.sqrt(np.einsum("ij,ij->j", images[1:], images[1:]) / _PROBES)


def estimated_root(point: Array, jet: Jet, diagonal: Array) -> UpdatedRoot:
    """Of `D + (1 - 1 / degree) g g'`, with the BFGS update that takes the point to g."""
    base = DiagonalRoot(np.sqrt(floored(diagonal + 1e-14 * jet.gradient**2)))
    scaled = np.array([base.undo_adjoint(jet.gradient), base.apply(point)])
    basis = orthonormal_rows(scaled)
    # In this basis g is (length, 0), and the point (a, b).
    length = abs(float(basis[0] @ scaled[0]))
    degree = float(jet.gradient @ point)
    if len(basis) == 1:
        return UpdatedRoot.with_lower(base, basis, np.array([[length / degree**0.5]]))
    a, b = basis @ scaled[1]
    heavy = 1 + max(1 - 1 / degree, 0.0) * length**2
    across = np.array([b, -a])
    update = np.outer(across, across) * heavy / (heavy * a * a + b * b)
    return UpdatedRoot.with_lower(base, basis, graded_cholesky(update, length**2 / degree, shifts=(0.0,)))
