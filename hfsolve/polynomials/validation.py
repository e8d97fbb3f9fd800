"""Checks that a user's polynomial is homogeneous and hyperbolic. They can refute it, but never prove it."""

from __future__ import annotations

import numpy as np

from hfsolve.arrays import Array, largest
from hfsolve.errors import InputError
from hfsolve.polynomials.oracle import Oracle

MOST_DEGREE = 1000
_TEST_LINES, _ROOT_ITERATIONS = 32, 60
# A root counts as complex from this imaginary part on, against the largest root.
_COMPLEX = 1e-5


def _listed(values: Array) -> str:
    return "[" + ", ".join(f"{value:g}" for value in values) + "]"


def checked_degree(oracle: Oracle, direction: Array) -> int:
    """The degree. Raises InputError, with the reason and a witness, for a polynomial that cannot define a cone."""
    random = np.random.default_rng(0)
    size = largest(direction) or 1.0
    # Rounded, so that a witness line can be printed exactly.
    points = np.round(random.standard_normal((_TEST_LINES, len(direction))), 2)
    points[::2] *= random.random(points[::2].shape) < 0.6
    points = points[points.any(axis=1)] * 10 ** np.round(np.log10(size))
    with np.errstate(all="ignore"):
        at_direction = oracle.log_evaluate(direction[None])
        if not np.isfinite(at_direction[0][0]) or not largest(at_direction[1]) * size < 1e13:
            raise InputError(f"the polynomial vanishes at its direction {_listed(direction)}")
        generic = np.vstack([direction, direction + size * random.standard_normal((4, len(direction)))])
        euler = (oracle.log_evaluate(generic)[1] * generic).sum(axis=1)
        degree = round(float(euler[0]))
        if not largest(euler - degree) <= 1e-6 * max(degree, 1):
            point = generic[worst := np.argmax(np.abs(euler - degree))]
            value = euler[worst]
            raise InputError(
                f"the polynomial is not homogeneous: <grad p(x), x> / p(x) must be its degree everywhere, "
                f"but is {value:g} at x = {_listed(point)}"
            )
        if not 1 <= degree <= MOST_DEGREE:
            raise InputError(f"the polynomial has degree {degree}; it must lie between 1 and {MOST_DEGREE}")
        _require_real_roots(oracle, points[: max(4, 400 // degree)], direction, degree)
    return degree


def _require_real_roots(oracle: Oracle, points: Array, direction: Array, degree: int) -> None:
    def root_sums(z: Array, stretch: float = 1.0) -> Array:
        """`sum 1 / (root - z)` on each line."""
        on_lines = (points[:, None] - z[:, :, None] * direction).reshape(-1, len(direction))
        return (oracle.log_evaluate(stretch * on_lines)[1] @ direction).reshape(z.shape) * stretch

    # Aberth's iteration, which needs only that sum.
    radius = np.abs(points).max(axis=1, keepdims=True) / largest(direction)
    roots = radius * np.exp(2j * np.pi * (np.arange(degree) + 0.3) / degree)
    for _ in range(_ROOT_ITERATIONS):
        gaps = roots[:, None, :] - roots[:, :, None]
        gaps[:, np.arange(degree), np.arange(degree)] = np.inf
        steps = np.nan_to_num(1 / (root_sums(roots) - (1 / gaps).sum(axis=2)), posinf=0.0, neginf=0.0)
        roots = roots + steps
        if largest(steps / radius) < 1e-10:
            break
    # With real roots the sum has a positive imaginary part above the axis, so a negative one is a proof. Rounding near
    # a repeated root can fake one, but not the same one twice.
    heights = np.abs(roots.imag)
    probes = roots.real + 0.9j * heights
    sums = root_sums(probes)
    refuted = (heights > _COMPLEX * np.abs(roots).max(axis=1, keepdims=True)) & (sums.imag * heights < -1)
    for stretch in (1.37, 0.71):
        refuted &= np.abs(root_sums(probes, stretch) - sums) < 1e-4 * np.abs(sums)
    if refuted.any():
        line, root = np.argwhere(refuted)[0]
        raise InputError(
            f"the polynomial is not hyperbolic: on the line x - t direction, with x = {_listed(points[line])}, "
            f"it has the complex root t = {roots[line, root]:.4g}"
        )
