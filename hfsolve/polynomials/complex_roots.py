"""Look for a line on which a polynomial has a complex root. Every search only guesses, and one probe decides."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hfsolve.linalg.arrays import Array, largest
from hfsolve.polynomials.oracle import Oracle
from hfsolve.polynomials.program import Program

_ABERTH_STEPS, _NEWTON_STEPS, _MOST_SUSPECTS = 60, 4, 3
# A root counts as complex from this imaginary part on, against the largest root.
COMPLEX = 1e-5
# Beyond the second degree the roots of a line's coefficients are mostly rounding. From the first on, some may be.
_HIGH_DEGREE, _MOST_COMPANION_DEGREE = 12, 60
# Where the sum over the roots is sampled, about their mean and in units of the line's size.
_SAMPLES = np.outer(2.0 ** np.arange(-7, 4), np.exp(1j * np.pi * np.array([0.06, 0.25, 0.5, 0.75, 0.94]))).ravel()
# Against the largest: an eigenvalue of Pick's matrix that is rounding.
_PICK_ROUNDING = 1e-13
# What rounding may have changed in a coefficient.
_COEFFICIENT_ROUNDING = 1e-15


def complex_root(
    oracle: Oracle, points: Array, direction: Array, degree: int, height: float = COMPLEX
) -> tuple[Array, complex] | None:
    """One of the points x and a t with `p(x - t direction) = 0`, at least `height` times the largest above the axis."""
    for point, roots in _guesses(oracle, points, direction, degree):
        suspects = roots[roots.imag > height * largest(roots)]
        for root in suspects[np.argsort(-suspects.imag)][:_MOST_SUSPECTS].tolist():
            if _is_complex_root(oracle, point, direction, degree, root):
                return point, root
    return None


def _is_complex_root(oracle: Oracle, point: Array, direction: Array, degree: int, root: complex) -> bool:
    """With real roots, `sum 1 / (root - z)` has a positive imaginary part above the axis, so a negative one is a proof.

    This near below a root, its own term is ten times all the others. Rounding near a repeated root can fake that, but
    not the same value at three scales, nor once the coefficients are rounded another way.
    """
    probe = np.array([[root.real + (1 - 0.1 / degree) * 1j * root.imag]])

    def root_sum(oracle: Oracle, stretch: float = 1.0) -> complex:
        return complex(root_sums(oracle, point[None], direction, probe, stretch)[0, 0])

    if not (found := root_sum(oracle)).imag * root.imag < -1:
        return False
    if not all(abs(root_sum(oracle, stretch) - found) < 1e-4 * abs(found) for stretch in (1.37, 0.71)):
        return False
    if not isinstance(oracle, Program):
        return True
    return abs(root_sum(oracle.perturbed(_COEFFICIENT_ROUNDING)) - found) < 1e-2 * abs(found)


def root_sums(oracle: Oracle, points: Array, direction: Array, z: Array, stretch: float = 1.0) -> Array:
    """`sum 1 / (root - z)` on each line, at each of its z."""
    on_lines = (points[:, None] - z[:, :, None] * direction).reshape(-1, len(direction))
    return (oracle.log_evaluate(stretch * on_lines)[1] @ direction).reshape(z.shape) * stretch


def _guesses(oracle: Oracle, points: Array, direction: Array, degree: int) -> Iterator[tuple[Array, Array]]:
    if degree <= _MOST_COMPANION_DEGREE and len(points):
        if isinstance(oracle, Program):
            yield from zip(points, _companion_roots(oracle, points, direction), strict=True)
        else:
            yield from zip(points, _aberth_roots(oracle, points, direction, degree), strict=True)
    if degree > _HIGH_DEGREE:
        yield from ((point, _pick_roots(oracle, point, direction, degree)) for point in points)


def _aberth_roots(oracle: Oracle, points: Array, direction: Array, degree: int) -> Array:
    radius = np.abs(points).max(axis=1, keepdims=True) / largest(direction)
    roots = radius * np.exp(2j * np.pi * (np.arange(degree) + 0.3) / degree)
    for _ in range(_ABERTH_STEPS):
        gaps = roots[:, None, :] - roots[:, :, None]
        gaps[:, np.arange(degree), np.arange(degree)] = np.inf
        sums = root_sums(oracle, points, direction, roots)
        steps = np.nan_to_num(1 / (sums - (1 / gaps).sum(axis=2)), posinf=0.0, neginf=0.0)
        roots = roots + steps
        if largest(steps / radius) < 1e-10:
            break
    return roots


def _companion_roots(oracle: Program, points: Array, direction: Array) -> Array:
    """From the lines' coefficients, about the roots' mean; at a high degree, in units of their spread too."""
    degree = oracle.degree
    means, spreads = points @ oracle.jet(direction).gradient / degree, np.ones(len(points))
    centred = points - means[:, None] * direction
    if degree > _HIGH_DEGREE:
        spreads = np.array([abs(oracle.power_sums(direction, own, 0.0)[1] / degree) ** 0.5 or 1.0 for own in centred])
    coefficients = oracle.coefficients_of_lines(centred / spreads[:, None], direction, precise=True)
    companions = np.tile(np.eye(degree, k=-1), (len(points), 1, 1))
    companions[:, 0] = -coefficients[:, -2::-1] / coefficients[:, -1:]
    companions[~np.isfinite(companions).all(axis=(1, 2))] = 0.0
    return means[:, None] - spreads[:, None] * np.linalg.eigvals(companions)


def _pick_roots(oracle: Oracle, point: Array, direction: Array, degree: int) -> Array:
    """The poles of a rational fit to the sum over the roots, at a cost that does not grow with the degree.

    With real roots, Pick's matrix of the samples is semidefinite, and then the fit's poles are real too.
    """
    mean = oracle.jet(direction).gradient @ point / degree
    size = largest(point - mean * direction) / largest(direction) or 1.0
    values = size * root_sums(oracle, point[None], direction, mean + size * _SAMPLES[None])[0]
    if not np.isfinite(values).all():
        return np.zeros(0, complex)
    weights = np.sqrt(_SAMPLES.imag / np.abs(values))
    pick, shifted = (
        np.subtract.outer(own, own.conj()) / np.subtract.outer(_SAMPLES, _SAMPLES.conj()) * np.outer(weights, weights)
        for own in (values, _SAMPLES * values)
    )
    sizes, vectors = np.linalg.eigh(pick)
    kept = np.abs(sizes) > _PICK_ROUNDING * largest(sizes)
    poles = np.linalg.eigvals(vectors[:, kept].conj().T @ shifted @ vectors[:, kept] / sizes[kept, None])
    roots = mean + size * poles[poles.imag > COMPLEX * np.abs(poles)]
    for _ in range(_NEWTON_STEPS if len(roots) else 0):
        steps = 1 / root_sums(oracle, point[None], direction, roots[None])[0]
        roots = roots + np.nan_to_num(steps, posinf=0.0, neginf=0.0)
    return roots
