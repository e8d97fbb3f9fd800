"""Checks that a user's polynomial is homogeneous and hyperbolic. They can refute it, but never prove it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hfsolve.linalg.arrays import Array, largest
from hfsolve.polynomials import eigenvalues
from hfsolve.polynomials.complex_roots import COMPLEX, complex_root
from hfsolve.polynomials.oracle import Oracle
from hfsolve.polynomials.program import MOST_DEGREE, Program
from hfsolve.runtime.errors import InputError

_MOST_LINES, _LEAST_LINES = 32, 3
# Lines with small whole entries: how many, up to which degree, and how complex a root must be, since theirs repeat.
_MOST_WHOLE_LINES, _MOST_WHOLE_DEGREE, _CLEARLY_COMPLEX = 400, 12, 3e-3
# The lines of a large program share this many operations.
_LINE_OPERATIONS = 3e7
# Products that go into the search for the line whose roots have the least variance.
_VARIANCE_PRODUCTS = 12
_MOST_LISTED = 40
# A longer test takes so many lines at a time, and with each batch so many interior points.
_BATCH, _INNER_POINTS = 200, 2
# Against a point's largest eigenvalue: how far inside the cone it is moved.
_DEPTHS = (0.02, 1.0)


class OffendingLine(NamedTuple):
    """`p(point - root direction) = 0` for a root that is not real, although the direction lies inside the cone."""

    point: Array
    direction: Array
    root: complex


class NotHyperbolic(InputError):
    def __init__(self, message: str, line: OffendingLine | None = None) -> None:
        super().__init__(message)
        self.line = line


def _listed(values: Array) -> str:
    more = f", and {len(values) - _MOST_LISTED:,} more" if len(values) > _MOST_LISTED else ""
    return "[" + ", ".join(f"{value:g}" for value in values[:_MOST_LISTED]) + more + "]"


def _decades(units: Array) -> Array:
    """The largest one's for all, unless they differ widely."""
    return 10 ** np.round(np.log10(np.where(units < 1e-2 * units.max(), units, units.max())))


def checked_degree(oracle: Oracle, direction: Array) -> int:
    """The degree. Raises InputError, with the reason and a witness, for a polynomial that cannot define a cone."""
    with np.errstate(all="ignore"):
        jet = oracle.jet(direction)
        if not np.isfinite(jet.log_value) or not np.abs(jet.gradient) @ np.abs(direction) < 1e13:
            raise InputError(f"the polynomial vanishes at its direction {_listed(direction)}")
        units = _decades(oracle.units_at(direction))
        degree = oracle.degree if isinstance(oracle, Program) else _degree_by_euler(oracle, direction, units)
        if not 1 <= degree <= MOST_DEGREE:
            raise InputError(f"the polynomial has degree {degree}; it must lie between 1 and {MOST_DEGREE}")
        affordable = int(_LINE_OPERATIONS / (oracle.operations * degree))
        count = min(_MOST_LINES, max(4, 400 // degree), max(affordable, _LEAST_LINES))
        _require_real_roots(oracle, units * _test_lines(len(direction), count), direction, degree)
        if 2 < degree <= _MOST_WHOLE_DEGREE:
            # Without coefficients, each root takes some tens of values.
            count = min(_MOST_WHOLE_LINES, affordable // (1 if isinstance(oracle, Program) else 10))
            _require_real_roots(
                oracle, units * _whole_lines(len(direction), count), direction, degree, "", _CLEARLY_COMPLEX
            )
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
    units = np.abs(inside) + 1e-3 * oracle.units_at(inside)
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


def _test_lines(variables: int, count: int, random: np.random.Generator | None = None) -> Array:
    """Full, thinned and sparse ones in turn. They are rounded, so that a witness can be printed exactly."""
    random = random or np.random.default_rng(0)
    points = np.round(random.standard_normal((count, variables)), 2)
    points[::3] *= random.random(points[::3].shape) < 0.6
    points[2::3] *= random.random(points[2::3].shape) < 4 / variables
    return points[points.any(axis=1)]


def _whole_lines(variables: int, count: int, random: np.random.Generator | None = None) -> Array:
    """A fault of a polynomial with whole coefficients lies where roots meet, which they do on such lines."""
    random = random or np.random.default_rng(0)
    spans = 1 + np.arange(count)[:, None] % 3
    points = random.integers(-spans // 2, spans + 1, (count, variables)).astype(float)
    return points[points.any(axis=1)]


def _degree_by_euler(oracle: Oracle, direction: Array, units: Array) -> int:
    generic = np.vstack([direction, direction + units * np.random.default_rng(1).standard_normal((4, len(direction)))])
    euler = (oracle.log_evaluate(generic)[1] * generic).sum(axis=1)
    degree = round(float(euler[0]))
    if not largest(euler - degree) <= 1e-6 * max(degree, 1):
        worst = np.argmax(np.abs(euler - degree))
        raise InputError(
            f"the polynomial is not homogeneous: <grad p(x), x> / p(x) must be its degree everywhere, "
            f"but is {euler[worst]:g} at x = {_listed(generic[worst])}"
        )
    return degree


def _require_real_roots(
    oracle: Oracle, points: Array, direction: Array, degree: int, along: str = "", height: float = COMPLEX
) -> None:
    if (found := complex_root(oracle, points, direction, degree, height)) is not None:
        raise NotHyperbolic(
            f"the polynomial is not hyperbolic: on the line x - t direction, with x = {_listed(found[0])}{along}, "
            f"it has the complex root t = {found[1]:.4g}",
            OffendingLine(found[0], direction, found[1]),
        )


def offending_line(oracle: Oracle, direction: Array, degree: int, lines: int, seed: int) -> OffendingLine | None:
    """Among so many lines: random ones, those with small whole entries, and those that seem worst from inside."""
    random, units = np.random.default_rng(seed), _decades(oracle.units_at(direction))
    try:
        for first in range(0, lines if degree > 1 else 0, _BATCH):
            count = min(_BATCH, lines - first)
            points = units * _test_lines(len(direction), -(-count // 2), random)
            _require_real_roots(oracle, points, direction, degree)
            _require_real_roots(
                oracle,
                units * _whole_lines(len(direction), count // 2, random),
                direction,
                degree,
                "",
                _CLEARLY_COMPLEX,
            )
            for point in points[:_INNER_POINTS]:
                least = eigenvalues.bracket_least(oracle, point, direction, 0.0)
                # A sparse point's least eigenvalue may be zero, and along the boundary a root can seem complex.
                depth = random.uniform(*_DEPTHS) * eigenvalues.spectral_radius(oracle, point, direction)
                require_hyperbolic_at(oracle, point + (depth - least) * direction, degree)
    except NotHyperbolic as fault:
        return fault.line
    return None
