"""SciPy's LAPACK, called through the pointers that it publishes for compiled code.

Its Python wrappers hold the interpreter's lock, so that neither a second core nor a limit could act during a call.
They also leave out some routines. Matrices are passed as they lie in memory, so LAPACK sees a C-ordered one transposed.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from hfsolve.linalg.arrays import Array


@cache
def _routine(name: str) -> Callable[..., None]:
    from scipy.linalg import cython_lapack  # slow to import, and some solves never need it

    capsule = cython_lapack.__pyx_capi__[name]
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    if not signature.endswith(b" int *)"):
        raise ImportError(f"this SciPy's LAPACK does not take 32-bit integers: {signature.decode()}")
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (signature.count(b",") + 1))(pointer(capsule, signature))


def _by_reference(value: bytes | int | Array) -> Any:
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    return value if isinstance(value, bytes) else ctypes.byref(ctypes.c_int(value))


def call(name: str, *arguments: bytes | int | Array) -> int:
    """The routine's status, which is its last argument. Arrays must be contiguous, and of the routine's own type."""
    status = ctypes.c_int()
    _routine(name)(*map(_by_reference, arguments), ctypes.byref(status))
    return status.value


def cholesky_in_place(matrix: Array) -> bool:
    """Whether a contiguous float64 matrix is positive definite. In Fortran order, its lower half is then L."""
    order = len(matrix)
    return order == 0 or (
        call("dpotrf", b"L", order, matrix, order) == 0 and bool(np.isfinite(matrix.diagonal()).all())
    )


def inverse_of_lower(lower: Array) -> Array:
    inverse = np.array(lower, float, order="C")
    call("dtrtri", b"U", b"N", len(inverse), inverse, len(inverse))
    return inverse
