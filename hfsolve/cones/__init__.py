"""The cones that a `Problem` can list: one kind per file, behind the protocols of `protocol`."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

__all__ = [
    "Custom",
    "Determinant",
    "DualExponential",
    "DualPower",
    "ElementarySymmetric",
    "Exponential",
    "Nonnegative",
    "Polynomial",
    "Power",
    "PsdDerivative",
    "RotatedSecondOrder",
    "SecondOrder",
    "Semidefinite",
]

if TYPE_CHECKING:
    from hfsolve.cones.custom import Custom
    from hfsolve.cones.determinant import Determinant
    from hfsolve.cones.elementary_symmetric import ElementarySymmetric
    from hfsolve.cones.exponential import DualExponential, Exponential
    from hfsolve.cones.nonnegative import Nonnegative
    from hfsolve.cones.polynomial import Polynomial
    from hfsolve.cones.power import DualPower, Power
    from hfsolve.cones.psd_derivative import PsdDerivative
    from hfsolve.cones.rotated import RotatedSecondOrder
    from hfsolve.cones.second_order import SecondOrder
    from hfsolve.cones.svec import Semidefinite

# Imported on first use, so that a solve loads only the cones that it has.
_HOMES = {
    "Custom": "custom",
    "Determinant": "determinant",
    "ElementarySymmetric": "elementary_symmetric",
    "DualExponential": "exponential",
    "DualPower": "power",
    "Exponential": "exponential",
    "Power": "power",
    "Nonnegative": "nonnegative",
    "Polynomial": "polynomial",
    "PsdDerivative": "psd_derivative",
    "RotatedSecondOrder": "rotated",
    "SecondOrder": "second_order",
    "Semidefinite": "svec",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hfsolve.cones' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hfsolve.cones.{_HOMES[name]}"), name)
