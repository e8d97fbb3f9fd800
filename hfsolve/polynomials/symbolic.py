"""A SymPy expression as a function to trace. It keeps the expression's own factors, and never imports SymPy."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

from hfsolve.linalg.arrays import Array
from hfsolve.polynomials.tracing import Function
from hfsolve.runtime.errors import InputError


def is_expression(value: Any) -> bool:
    return any(kind.__module__.startswith("sympy.") and kind.__name__ == "Basic" for kind in type(value).__mro__)


def _by_name(symbol: Any) -> list[str | int]:
    """So that x2 comes before x10."""
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", str(symbol))]


def function_of(expression: Any, variables: Sequence[Any] | None, size: int) -> Function:
    """Without `variables`, they are a `Poly`'s own, or else the expression's symbols in the order of their names."""
    if not is_expression(expression):
        raise InputError(f"the expression must be one of SymPy's, not {expression!r:.60}")
    if expression.is_Poly:
        expression, variables = expression.as_expr(), expression.gens if variables is None else variables
    symbols = sorted(expression.free_symbols, key=_by_name) if variables is None else list(variables)
    if len(set(symbols)) != size or len(symbols) != size:
        raise InputError(f"the direction has {size} entries, but the variables are {symbols}; `variables` lists them")

    def function(x: Array) -> Any:
        known = dict(zip(symbols, x, strict=True))

        def value(node: Any) -> Any:
            if node in known:
                return known[node]
            if node.is_number and node.is_real:
                known[node] = float(node)
            elif node.is_Add or node.is_Mul:
                known[node] = (sum if node.is_Add else math.prod)(map(value, node.args))
            elif node.is_Pow and node.exp.is_Integer and node.exp >= 0:
                known[node] = value(node.base) ** int(node.exp)
            else:
                raise InputError(f"the expression is no polynomial in {symbols}: it has {node}")
            return known[node]

        return value(expression)

    return function
