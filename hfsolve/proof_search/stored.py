"""Certificates as the plain values of a solution file. Integers are written in hexadecimal, which has no size limit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.proof_check.check import Certificate, ExactPoint, NearPoint
from hfsolve.proof_check.integers import Rationals


def _in_hex(integers: Array | None) -> Any:
    return None if integers is None else np.array(np.frompyfunc(hex, 1, 1)(integers)).tolist()


def _from_hex(words: Any) -> Array:
    integers: Array = np.frompyfunc(lambda word: int(word, 16), 1, 1)(np.array(words, object))
    return integers


def certificate_fields(certificate: Certificate) -> dict[str, Any]:
    if isinstance(certificate, NearPoint):
        return {key: value for key, value in vars(certificate).items() if key != "tangent" or value is not None}
    return {
        "numerators": _in_hex(certificate.values.numerators),
        "denominator": hex(certificate.values.denominator),
        "blocks": list(map(_in_hex, certificate.blocks)),
        "kernels": list(map(_in_hex, certificate.kernels)),
    }


def certificate_of(fields: Mapping[str, Any]) -> Certificate:
    """Raises KeyError, TypeError or ValueError if the fields hold none."""
    if "numerators" in fields:
        kernels = tuple(None if kernel is None else _from_hex(kernel) for kernel in fields["kernels"])
        point = Rationals(_from_hex(fields["numerators"]), int(fields["denominator"], 16))
        return ExactPoint(point, tuple(map(_from_hex, fields["blocks"])), kernels)
    values, weights, roots = (np.array(fields[key] or [], float) for key in ("values", "weights", "roots"))
    factors, witnesses = (tuple(np.array(part, float) for part in fields[key]) for key in ("factors", "witnesses"))
    tangent = None if fields.get("tangent") is None else np.array(fields["tangent"], float)
    return NearPoint(
        values, weights, float(fields["least"]), factors, roots, witnesses, float(fields["margin"]), tangent
    )
