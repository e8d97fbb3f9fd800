"""The compiled kernels. `build_kernels.py` makes their libraries from the C++ here, when the package is built."""

from __future__ import annotations

import ctypes
import sys
from functools import cache
from pathlib import Path

import numpy as np

from hfsolve.runtime.errors import InputError

_FOLDER = Path(__file__).parent
_ENDING = ".dll" if sys.platform == "win32" else ".so"


def _has_vector_instructions() -> bool:
    try:
        from numpy._core._multiarray_umath import __cpu_features__ as features
    except ImportError:
        return False
    return bool(features.get("AVX2") and features.get("FMA3"))


@cache
def library() -> ctypes.CDLL:
    """The one for AVX2 where the processor has that, and else the baseline. Both give the same digits."""
    vector, baseline = (_FOLDER / f"lib{name}{_ENDING}" for name in ("avx2", "baseline"))
    try:
        return ctypes.CDLL(str(vector if _has_vector_instructions() and vector.exists() else baseline))
    except OSError as error:
        raise InputError(f"the compiled kernels cannot be loaded; install hfsolve again with pip ({error})") from None


def call(kernel: str, *arguments: np.ndarray | int) -> None:
    """Arrays must be contiguous, and of the kernel's own types. The interpreter's lock is free meanwhile."""
    getattr(library(), kernel)(
        *(
            ctypes.c_void_p(value.ctypes.data) if isinstance(value, np.ndarray) else ctypes.c_int64(value)
            for value in arguments
        )
    )
