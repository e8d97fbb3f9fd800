"""Tell a file's format, and read it."""

from __future__ import annotations

import gc
import importlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from hfsolve.formats.layout import layout_of
from hfsolve.formats.names import FORMATS, SQUARE_MATRICES, SVEC_ORDERS, format_of_name
from hfsolve.formats.text import Source, open_source
from hfsolve.model.options import DEFAULT_SIZE_LIMIT
from hfsolve.model.problem import Problem
from hfsolve.runtime.arguments import real_number, require_path, whole_number
from hfsolve.runtime.errors import InputError

_MPS_OPENINGS = ("NAME", "ROWS", "OBJSENSE", "OBJSENS", "OBJNAME")


def read(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    relax: bool = False,
    size_limit: int = DEFAULT_SIZE_LIMIT,
    instance: int | None = None,
    svec_order: str | None = None,
    square_matrix: str | None = None,
) -> Problem:
    """Read an SDPA, MPS, CBF, SeDuMi or .hyp.json file, compressed or not; "-" is standard input.

    The format comes from the name, else from the content. `relax` drops integrality. `instance` picks one of a CBF
    file's instances, from 1, and `svec_order` tells which triangle its SVECPSD lists by columns. `square_matrix`
    tells whether a SeDuMi file's square matrix is "A" or "At".

    Raises InputError, with the line and the cause, for a file that cannot be used.
    """
    require_path("path", path)
    real_number("size_limit", size_limit)
    instance = None if instance is None else whole_number("instance", instance)
    if format not in (None, *FORMATS):
        raise InputError(f"the format is one of {', '.join(FORMATS)}, not {format!r}")
    if svec_order not in (None, *SVEC_ORDERS):
        raise InputError(f"the order of SVECPSD is one of {', '.join(SVEC_ORDERS)}, not {svec_order!r}")
    if square_matrix not in (None, *SQUARE_MATRICES):
        raise InputError(f"a square matrix is one of {', '.join(SQUARE_MATRICES)}, not {square_matrix!r}")
    format = format or format_of_name(os.fspath(path))
    source = open_source(path, relax, size_limit, binary=format == "sedumi")
    source.instance = instance
    source.svec_order = svec_order
    source.square_matrix = square_matrix
    format = format or _format_of_content(source)
    if source.binary and format != "sedumi":
        raise source.error(None, f"is a MAT-file, not {format}; --format sedumi reads it")
    if instance not in (None, 1) and format != "cbf":
        raise source.error(None, f"only a CBF file can hold an instance {instance}")
    # Imported on demand, so that a small solve loads one reader.
    reader = getattr(importlib.import_module(f"hfsolve.formats.{format}"), f"read_{format}")
    with _without_collection():
        problem: Problem = reader(source)
    layout_of(problem).attest(problem, source.provenance)
    return problem


@contextmanager
def _without_collection() -> Iterator[None]:
    """A large file becomes a million small objects, which the garbage collector would scan over and over."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _format_of_content(source: Source) -> str:
    if source.binary:
        return "sedumi"
    for index, line in enumerate(source.lines):
        words = line.split()
        if not words or words[0][0] in '"*#':
            continue
        if words[0].upper() in _MPS_OPENINGS:
            return "mps"
        if words[0] == "VER":
            return "cbf"
        if re.match(r"[{(]?\s*\+?\d", line.strip()):
            return "sdpa"
        if words[0][0] == "{":
            return "hyp"
        raise source.error(index, "this begins no SDPA, MPS, CBF, SeDuMi or .hyp.json file; --format names the format")
    raise source.error(None, "holds only comments")
