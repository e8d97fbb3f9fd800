"""Output files: refused early if they cannot be written, and replaced whole or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from hfsolve.runtime.errors import InputError

PathLike = str | os.PathLike[str]


def is_stream(path: PathLike) -> bool:
    """A device or a pipe, such as /dev/stdout, which must be written in place."""
    return os.path.exists(path) and (
        not os.path.isfile(path) or os.path.abspath(path).startswith(("/dev/std", "/dev/fd/"))
    )


def unwritable(path: PathLike, error: OSError) -> InputError:
    return InputError(f"{os.fspath(path)}: cannot be written: {error.strerror or error}")


def require_writable(path: PathLike) -> None:
    if os.fspath(path) == "-":
        raise InputError("'-' names no output file; /dev/stdout is standard output")
    try:
        if os.path.isdir(path) or os.fspath(path).endswith(os.sep):
            raise IsADirectoryError("it is a folder")
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise PermissionError("it is read-only")
        if not is_stream(path):
            target = Path(os.path.realpath(path))
            target.exists()  # raises for a name that is too long
            tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise unwritable(path, error) from None


def require_distinct(inputs: list[str], outputs: dict[str, str | None]) -> None:
    """Refuse an output that cannot be written, or that would overwrite an input or another output."""
    taken = {os.path.realpath(path): "an input" for path in inputs}
    for option, path in outputs.items():
        if path is None:
            continue
        require_writable(path)
        if not is_stream(path) and (owner := taken.setdefault(os.path.realpath(path), option)) != option:
            raise InputError(f"{path}: {option} would overwrite the file of {owner}")


@contextmanager
def atomic_writer(path: PathLike, binary: bool = False) -> Iterator[IO[Any]]:
    mode, encoding = ("b", None) if binary else ("", "utf-8")
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:100]}.{os.getpid()}.tmp")
    try:
        if is_stream(path):
            with open(path, "a" + mode, encoding=encoding) as stream:
                yield stream
            return
        try:
            with open(temporary, "w" + mode, encoding=encoding) as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise unwritable(path, error) from None
