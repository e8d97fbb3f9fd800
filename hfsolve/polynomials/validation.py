"""Checks that a user's polynomial is homogeneous and hyperbolic. They can refute it, but never prove it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hfsolve.linalg.arrays import Array, largest
from hfsolve.polynomials.oracle import Oracle
from hfsolve.polynomials.program import MOST_DEGREE, Program
from hfsolve.runtime.errors import InputError

_MOST_LINES, _LEAST_LINES, _ROOT_ITERATIONS = 32, 3, 60
# The lines of a large program share this many operations.
_LINE_OPERATIONS = 3e7
# A root counts as complex from this imaginary part on, against the largest root.
_COMPLEX = 1e-5
# Products that go into the search for the line whose roots have the least variance.
_VARIANCE_PRODUCTS = 12
# Beyond this degree the roots of a line's coefficients are mostly rounding.
_MOST_COMPANION_DEGREE = 60
_MOST_LISTED = 40


def _listed(values: Array) -> str:
    more = f", and {len(values) - _MOST_LISTED:,} more" if len(values) > _MOST_LISTED else ""
    return "[" + ", ".join(f"{value:g}" for value in values[:_MOST_LISTED]) + more + "]"


def checked_degree(oracle: Oracle, direction: Array) -> int:
    """The degree. Raises InputError, with the reason and a witness, for a polynomial that cannot define a cone."""
    size = largest(direction) or 1.0
    with np.errstate(all="ignore"):
        jet = oracle.jet(direction)
        if not np.isfinite(jet.log_value) or not np.abs(jet.gradient) @ np.abs(direction) < 1e13:
            raise InputError(f"the polynomial vanishes at its direction {_listed(direction)}")
        degree = oracle.degree if isinstance(oracle, Program) else _degree_by_euler(oracle, direction, size)
        if not 1 <= degree <= MOST_DEGREE:
            raise InputError(f"the polynomial has degree {degree}; it must lie between 1 and {MOST_DEGREE}")
        affordable = int(_LINE_OPERATIONS / (oracle.operations * degree))
        count = min(_MOST_LINES, max(4, 400 // degree), max(affordable, _LEAST_LINES))
        _require_real_roots(oracle, _test_lines(len(direction), count, size), direction, degree)
        require_hyperbolic_at(oracle, direction, degree)
    return degree


def require_hyperbolic_at(oracle: Oracle, inside: Array, degree: int) -> None:
    """Every interior point is a direction of hyperbolicity, so along it the roots of no line have a negative variance.

    The variance is a quadratic form in the line, `H - g g' / degree`. Its least eigenvector finds a fault in a few
    variables, which random lines miss among many.
    """
    if degree == 1:
        return
    jet = oracle.jet(inside)
    units = np.abs(inside) + 1e-3 * largest(inside)
    rows = [np.random.default_rng(0).standard_normal(len(inside))]
    images: list[Array] = []
    # Along the point itself the variance is zero, so the lines are taken from the tangent plane, where H is -S.
    normal = jet.gradient * units / np.linalg.norm(jet.gradient * units)
    basis = normal[None]
    while len(images) < min(_VARIANCE_PRODUCTS, len(inside) - 1):
        vector = (images or rows)[-1] / (largest((images or rows)[-1]) or 1.0)
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
        if not (length := np.linalg.norm(vector)) > 1e-9:
            break
        basis = np.vstack([basis, vector / length])
        images.append(-units * jet.second(units * basis[-1:])[0])
    form = basis[1:] @ np.reshape(images, (-1, len(inside))).T
    if len(form) and np.isfinite(form).all():
        values, vectors = np.linalg.eigh(form + form.T)
        if values[0] < -1e-9 * np.abs(values).max():
            line = units * (vectors[:, 0] @ basis[1:])
            _require_real_roots(
                oracle,
                line[None] * (largest(inside) / largest(line)),
                inside,
                degree,
                f" and the interior point {_listed(inside)} as direction",
            )


def _test_lines(variables: int, count: int, size: float) -> Array:
    """Full, thinned and sparse ones in turn. They are rounded, so that a witness can be printed exactly."""
    random = np.random.default_rng(0)
    points = np.round(random.standard_normal((count, variables)), 2)
    points[::3] *= random.random(points[::3].shape) < 0.6
    points[2::3] *= random.random(points[2::3].shape) < 4 / variables
    return points[points.any(axis=1)] * 10 ** np.round(np.log10(size))


def _degree_by_euler(oracle: Oracle, direction: Array, size: float) -> int:
    generic = np.vstack([direction, direction + size * np.random.default_rng(1).standard_normal((4, len(direction)))])
    euler = (oracle.log_evaluate(generic)[1] * generic).sum(axis=1)
    degree = round(float(euler[0]))
    if not largest(euler - degree) <= 1e-6 * max(degree, 1):
        worst = np.argmax(np.abs(euler - degree))
        raise InputError(
            f"the polynomial is not homogeneous: <grad p(x), x> / p(x) must be its degree everywhere, "
            f"but is {euler[worst]:g} at x = {_listed(generic[worst])}"
        )
    return degree


def _root_sums(oracle: Oracle, points: Array, direction: Array, z: Array, stretch: float = 1.0) -> Array:
    """`sum 1 / (root - z)` on each line, at each of its z."""
    on_lines = (points[:, None] - z[:, :, None] * direction).reshape(-1, len(direction))
    return (oracle.log_evaluate(stretch * on_lines)[1] @ direction).reshape(z.shape) * stretch


def _aberth_roots(oracle: Oracle, points: Array, direction: Array, degree: int) -> Array:
    radius = np.abs(points).max(axis=1, keepdims=True) / largest(direction)
    roots = radius * np.exp(2j * np.pi * (np.arange(degree) + 0.3) / degree)
    for _ in range(_ROOT_ITERATIONS):
        gaps = roots[:, None, :] - roots[:, :, None]
        gaps[:, np.arange(degree), np.arange(degree)] = np.inf
        sums = _root_sums(oracle, points, direction, roots)
        steps = np.nan_to_num(1 / (sums - (1 / gaps).sum(axis=2)), posinf=0.0, neginf=0.0)
        roots = roots + steps
        if largest(steps / radius) < 1e-10:
            break
    return roots


def _suspect_roots(oracle: Oracle, points: Array, direction: Array, degree: int) -> Iterator[tuple[Array, complex]]:
    """Each line with those of its computed roots that lie furthest from the axis. Rounding may have put them there."""
    if isinstance(oracle, Program):
        lines = [(point, _program_roots(oracle, point, direction)) for point in points]
    else:
        lines = list(zip(points, _aberth_roots(oracle, points, direction, degree), strict=True))
    for point, roots in lines:
        suspects = roots[roots.imag > _COMPLEX * largest(roots)]
        for root in suspects[np.argsort(-suspects.imag)][: 3 if degree <= _MOST_COMPANION_DEGREE else 10].tolist():
            yield point, root


def _program_roots(oracle: Program, point: Array, direction: Array) -> Array:
    """From the line's coefficients, about the roots' mean and in units of their spread."""
    total, squares = oracle.power_sums(direction, point, 0.0)
    mean = total / oracle.degree
    spread = abs(squares / oracle.degree - mean * mean) ** 0.5 or 1.0
    coefficients = oracle.line_coefficients((point - mean * direction) / spread, direction, precise=True)
    if not (np.isfinite(coefficients).all() and coefficients[-1]):
        return np.zeros(0, complex)
    return mean - spread * np.roots(coefficients[::-1])


def _require_real_roots(oracle: Oracle, points: Array, direction: Array, degree: int, along: str = "") -> None:
    """With real roots, `sum 1 / (root - z)` has a positive imaginary part above the axis, so a negative one is a proof.

    Rounding near a repeated root can fake one, but not the same one three times.
    """
    for point, root in _suspect_roots(oracle, points, direction, degree):
        probe = np.array([[root.real + 0.9j * root.imag]])
        found = _root_sums(oracle, point[None], direction, probe)[0, 0]
        repeats = (_root_sums(oracle, point[None], direction, probe, stretch)[0, 0] for stretch in (1.37, 0.71))
        if found.imag * root.imag < -1 and all(abs(again - found) < 1e-4 * abs(found) for again in repeats):
            raise InputError(
                f"the polynomial is not hyperbolic: on the line x - t direction, with x = {_listed(point)}{along}, "
                f"it has the complex root t = {root:.4g}"
            )
