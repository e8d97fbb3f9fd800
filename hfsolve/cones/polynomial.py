"""The cone of a polynomial that is given as monomials, as a straight-line program, or as a function to trace."""

from __future__ import annotations

import re
import traceback
from collections.abc import Sequence
from typing import Any

import numpy as np

from hfsolve.cones.hyperbolic import HyperbolicCone
from hfsolve.cones.protocol import Weights
from hfsolve.linalg.arrays import Array, largest
from hfsolve.polynomials.monomials import Factors, Term, term_nodes
from hfsolve.polynomials.program import Program
from hfsolve.polynomials.straight_line import Instructions, flattened, instructions
from hfsolve.polynomials.symbolic import function_of, is_expression
from hfsolve.polynomials.tracing import Function, Untraceable, traced
from hfsolve.polynomials.validation import OffendingLine, checked_degree, offending_line, require_hyperbolic_at
from hfsolve.runtime.arguments import whole_number, wrong_type
from hfsolve.runtime.errors import InputError

# Against a point's size: how far from it the polynomial is tested, clear of rounding at the boundary.
_INSIDE = 1e-3
_DETERMINANT_ADVICE = (
    "for the determinant of `sum x_i a_i a_i'` use cones.Determinant, and for that of any symmetric matrix "
    "cones.Semidefinite; else "
)


def as_direction(direction: Array | Sequence[float]) -> Array:
    try:
        vector = np.array(direction, float)
    except (TypeError, ValueError, OverflowError):
        vector = np.zeros(0)
    if vector.ndim != 1 or len(vector) == 0 or not np.isfinite(vector).all():
        raise InputError("the direction must be a list of finite numbers")
    return vector


def _trace_of(fault: Untraceable) -> str:
    """Its message, and the names of the functions in which it arose."""
    frames = traceback.extract_tb(fault.__cause__.__traceback__) if fault.__cause__ else []
    return " ".join([str(fault), *(frame.name for frame in frames)])


def traced_program(function: Function, direction: Array) -> Program:
    """Raises Untraceable unless the program has the function's own values, which a test of types could change."""
    program = Program(traced(function, len(direction)), direction)
    for offset in np.random.default_rng(0).standard_normal((2, len(direction))):
        point = direction + 0.1 * largest(direction) * offset
        with np.errstate(all="ignore"):
            own = np.log(np.abs(np.asarray(function(point.copy()), float).item()))
        jet = program.jet(point)
        if np.isfinite(own) and not abs(own - jet.log_value) <= 1e-6 * (np.abs(jet.gradient) @ np.abs(point)):
            raise Untraceable("it gives other values for numbers than for symbols")
    return program


class UsersCone(HyperbolicCone):
    """Its polynomial is hyperbolic only as far as tests have seen."""

    def require_hyperbolic_near(self, point: Array) -> None:
        """Raises InputError if it is seen not to be, just inside a point of the cone."""
        inside = point + _INSIDE * largest(point) / largest(self.identity()) * self.identity()
        if self.jet(inside) is not None:
            require_hyperbolic_at(self.oracle, inside, self.degree)

    def _offending_line(self, lines: int, seed: int) -> OffendingLine | None:
        return offending_line(self.oracle, self.identity(), self.degree, lines, seed)


class Polynomial(UsersCone):
    """The component around `direction` of the set where p is not zero; or that of p's `derivative` along it.

    p is given in one of four ways. `terms` are pairs of a coefficient and one exponent for each row. For `program`,
    see docs/formats.md. `function` takes a NumPy vector, and may add, subtract, multiply and take whole powers.
    `expression` is one of SymPy's, in `variables`: by default its symbols, in the order of their names.
    """

    name = "polynomial"

    def __init__(
        self,
        direction: Array | Sequence[float],
        *,
        terms: Sequence[Term] | Factors | None = None,
        program: Instructions | None = None,
        derivative: int = 0,
        function: Function | None = None,
        expression: Any = None,
        variables: Sequence[Any] | None = None,
        log_weight: Weights = 0.0,
        inverse_weights: Weights = None,
    ) -> None:
        vector, derivative = as_direction(direction), whole_number("the derivative's order", derivative)
        if function is not None and is_expression(function) and expression is None:
            expression, function = function, None
        if expression is not None and function is None:
            function = function_of(expression, variables, len(vector))
        if not (function is None or callable(function)):
            raise wrong_type("the function", "callable", function)
        if terms is not None and program is None and function is None:
            whole = Program(term_nodes(terms, len(vector)), vector)
        elif program is not None and terms is None and function is None:
            whole = Program(flattened(program, len(vector)), vector)
        elif function is not None and terms is None and program is None:
            try:
                whole = traced_program(function, vector)
            except Untraceable as cause:
                advice = _DETERMINANT_ADVICE if re.search(r"\b(slog)?det\b", _trace_of(cause)) else ""
                raise InputError(
                    f"the function cannot be traced ({cause}); {advice}cones.Custom takes it as it is"
                ) from cause
        else:
            raise InputError("a polynomial has either terms or a program, or in Python a function or an expression")
        degree = checked_degree(whole, vector)
        if not 0 <= derivative < degree:
            raise InputError(f"the derivative's order must lie between 0 and {degree - 1}, not {derivative}")
        self.derivative = derivative
        self._nodes = whole.nodes
        super().__init__(Program(whole.nodes, vector, derivative) if derivative else whole, vector, degree - derivative)
        self._take_terms(log_weight, inverse_weights)

    @property
    def program(self) -> list[list[Any]]:
        """p itself, before any derivative, as `.hyp.json` holds it."""
        return instructions(self._nodes)
