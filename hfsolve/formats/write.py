"""Write a problem in the format that a file's name announces."""

from __future__ import annotations

import importlib
import os

from hfsolve.formats.layout import layout_of
from hfsolve.formats.names import format_of_name, uncompressed_name
from hfsolve.model.problem import Problem
from hfsolve.runtime.errors import InputError
from hfsolve.runtime.files import PathLike, atomic_writer, require_writable

_PACKERS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}


def write(problem: Problem, path: PathLike) -> None:
    """Save a problem as .hyp.json, compressed if the name goes on with .gz, .bz2 or .xz.

    Raises InputError, and writes nothing, if the format cannot hold the problem.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem and then a path, not a {type(problem).__name__}")
    name = os.fspath(path)
    if (format := format_of_name(name)) != "hyp":
        raise InputError(f"{name}: the name must end in .hyp.json")
    require_writable(path)
    writer = getattr(importlib.import_module(f"hfsolve.formats.{format}_writer"), f"write_{format}")
    data = writer(layout_of(problem).native(problem).problem)
    if ending := name[len(uncompressed_name(name)) :].lower():
        data = importlib.import_module(_PACKERS[ending]).compress(data)
    with atomic_writer(path, binary=True) as stream:
        stream.write(data)
