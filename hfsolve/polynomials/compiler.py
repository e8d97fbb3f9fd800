"""Build the C++ of `kernels/` with the compiler in the ziglang wheel, once, and load it.

The library is cached outside the installation, under a name that tells its sources and its instruction set.
"""

from __future__ import annotations

import ctypes
import os
import sys
import threading
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from hfsolve.linalg.arrays import Array
from hfsolve.runtime.errors import InputError

_SOURCES = Path(__file__).with_name("kernels")
_FLAGS = ("-O2", "-g0", "-shared", "-std=c++17", "-fno-exceptions", "-fno-rtti", "-fno-sanitize=all", "-Wno-psabi")
# Elsewhere the loader finds the C library's memset and memcpy, and a build need not wait for stubs of it.
_LINKING = {"win32": (), "darwin": ()}.get(sys.platform, ("-nostdlib", "-fno-stack-protector"))
_LOADING = threading.Lock()


def _processor() -> str:
    """A level that many machines share, since they may share the cache too."""
    try:
        from numpy._core._multiarray_umath import __cpu_features__ as features
    except ImportError:
        return "baseline"
    return "x86_64_v3" if all(features.get(name) for name in ("AVX2", "FMA3", "F16C")) else "baseline"


def _library_name() -> str:
    machine = os.uname().machine if hasattr(os, "uname") else os.environ.get("PROCESSOR_ARCHITECTURE", "")
    recipe = b"".join(path.read_bytes() for path in sorted(_SOURCES.glob("*pp"))) + repr((_FLAGS, _LINKING)).encode()
    digest = f"{zlib.crc32(recipe):08x}{zlib.adler32(recipe):08x}"
    return f"kernels-{sys.platform}-{machine}-{_processor()}-{digest}.{'dll' if sys.platform == 'win32' else 'so'}"


def _cache_folders() -> Iterator[Path]:
    if chosen := os.environ.get("HFSOLVE_CACHE_DIR"):
        yield Path(chosen)
    with suppress(RuntimeError):  # there may be no home
        yield Path(
            os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache", "hfsolve"
        )
    import tempfile

    with suppress(OSError):
        # Code is loaded from here, so a folder that anyone else could have filled is passed over.
        user = os.getuid() if hasattr(os, "getuid") else None
        folder = Path(tempfile.gettempdir(), f"hfsolve-{user}")
        folder.mkdir(0o700, exist_ok=True)
        if user is None or (folder.lstat().st_uid == user and not folder.lstat().st_mode & 0o077):
            yield folder
        with tempfile.TemporaryDirectory(prefix="hfsolve-", ignore_cleanup_errors=True) as passing:
            yield Path(passing)


def _build(library: Path) -> None:
    import subprocess
    import tempfile

    library.parent.mkdir(parents=True, exist_ok=True)
    # Other processes may be building too, and must never see half a file.
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        built = Path(folder, library.name)
        command = [sys.executable, "-m", "ziglang", "cc", *_FLAGS, *_LINKING, f"-mcpu={_processor()}"]
        done = subprocess.run(
            [*command, str(_SOURCES / "kernels.cpp"), "-o", built.name],
            env=os.environ | {"ZIG_GLOBAL_CACHE_DIR": "zig", "ZIG_LOCAL_CACHE_DIR": "zig"},
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise OSError(f"the compiler failed: {done.stderr.strip()[-500:]}")
        built.replace(library)


@cache
def load() -> ctypes.CDLL:
    name = _library_name()
    faults = []
    for folder in _cache_folders():
        library = folder.absolute() / name
        with suppress(OSError):
            return ctypes.CDLL(str(library))
        try:
            _build(library)
            return ctypes.CDLL(str(library))
        except OSError as error:
            faults.append(f"{folder}: {error}")
    raise InputError(
        "this cone needs compiled kernels, which could not be built; HFSOLVE_CACHE_DIR names a folder for them "
        f"({'; '.join(faults) or 'no folder can be written'})"
    )


def call(kernel: str, *arguments: Array | int) -> None:
    """Arrays must be contiguous, and of the kernel's own types. The interpreter's lock is free meanwhile."""
    with _LOADING:
        function = getattr(load(), kernel)
    function(
        *(
            ctypes.c_void_p(value.ctypes.data) if isinstance(value, np.ndarray) else ctypes.c_int64(value)
            for value in arguments
        )
    )
