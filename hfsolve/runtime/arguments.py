"""Checks of the types of arguments, so that a wrong one raises InputError at the door."""

from __future__ import annotations

import os
from numbers import Real
from typing import Any

from hfsolve.runtime.errors import InputError


def wrong_type(name: str, expected: str, value: Any) -> InputError:
    return InputError(f"{name} must be {expected}, not {value!r:.60}")


def real_number(name: str, value: Any) -> float:
    is_scalar = isinstance(value, Real) or (hasattr(value, "__float__") and getattr(value, "size", 1) == 1)
    try:
        if is_scalar:
            return float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise wrong_type(name, "a number", value)


def whole_number(name: str, value: Any) -> int:
    """A float such as 3.0 will do."""
    try:
        if (number := real_number(name, value)).is_integer():
            return int(number)
    except InputError:
        pass
    raise wrong_type(name, "a whole number", value)


def require_path(name: str, value: Any) -> None:
    if not isinstance(value, str | os.PathLike):
        raise wrong_type(name, "a path", value)
