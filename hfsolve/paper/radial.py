"""The radial step, which makes any point of the affine set feasible. Points are displacements from an interior e."""

from __future__ import annotations

from hfsolve.linalg.arrays import Array


def radial_projection(point: Array, least: float) -> Array:
    """pi(x): where the half-line from e through the point leaves the cone. It needs `least < 1`."""
    return point / (1 - least)


def outer_iterate(point: Array, least: float) -> Array:
    """The point of that half-line with lambda_min = 1/4 (step 2 and footnote 5)."""
    return 3 / 4 * radial_projection(point, least)
