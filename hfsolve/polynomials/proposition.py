"""Proposition 3.3 as printed. It needs exact multiplicities, so it is a reference for tests, in any number type."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from math import prod
from typing import Any

# From each monomial's exponents to its coefficient.
Terms = Mapping[tuple[int, ...], Any]


def _derivative(p: Terms, direction: Sequence[Any]) -> Terms:
    result: dict[tuple[int, ...], Any] = {}
    for exponents, coefficient in p.items():
        for i, power in enumerate(exponents):
            if power and direction[i]:
                lowered = (*exponents[:i], power - 1, *exponents[i + 1 :])
                result[lowered] = result.get(lowered, 0) + coefficient * power * direction[i]
    return result


def _value(p: Terms, x: Sequence[Any]) -> Any:
    return sum(c * prod(entry**power for entry, power in zip(x, exponents, strict=True)) for exponents, c in p.items())


def smoothing_gradient(
    p: Terms, e: Sequence[Any], x: Sequence[Any], eigenvalues: Mapping[Any, int], mu: Any, exp: Callable[[Any], Any]
) -> list[Any]:
    """The gradient of f_mu, the smoothing of lambda_max. `eigenvalues` maps each distinct one to its multiplicity."""
    derivatives = [p]
    for _ in range(max(eigenvalues.values())):
        derivatives.append(_derivative(derivatives[-1], e))
    axes = [[int(i == j) for j in range(len(x))] for i in range(len(x))]
    total = sum(m * exp(value / mu) for value, m in eigenvalues.items())
    gradient = [0] * len(x)
    for value, m in eigenvalues.items():
        y = [entry - value * step for entry, step in zip(x, e, strict=True)]
        weight = m * exp(value / mu) / total / _value(derivatives[m], y)
        for i, axis in enumerate(axes):
            gradient[i] += weight * _value(_derivative(derivatives[m - 1], axis), y)
    return gradient
