"""Write a problem in the format that a file's name announces."""

from __future__ import annotations

import importlib
import os
import warnings
from typing import Any

from hfsolve.formats.layout import layout_of
from hfsolve.formats.names import uncompressed_name, written_format
from hfsolve.formats.restate import note_new_variables
from hfsolve.model.problem import Problem
from hfsolve.runtime.arguments import require_path
from hfsolve.runtime.errors import InputError
from hfsolve.runtime.files import PathLike, atomic_writer, require_writable

_PACKERS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}


def write(problem: Problem | Any, path: PathLike) -> None:
    """Save a problem as .cbf, .mps, .dat-s or .hyp.json, compressed if the name goes on with .gz, .bz2 or .xz.

    It may be a CVXPY problem, which is saved in conic form.

    Warns where the file's optimum has the other sign, the file has other variables, or equations became pairs
    of inequalities.
    Raises InputError, and writes nothing, if the format cannot hold the problem.
    """
    for note in write_with_notes(problem, path):
        warnings.warn(note, stacklevel=2)


def write_with_notes(problem: Problem, path: PathLike) -> list[str]:
    if type(problem).__name__ == "Problem" and type(problem).__module__.startswith("cvxpy."):
        problem = importlib.import_module("hfsolve.cvxpy").as_problem(problem)
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem and then a path, not a {type(problem).__name__}")
    require_path("path", path)
    name = os.fspath(path)
    format = written_format(name)
    require_writable(path)
    if not problem.variables:
        raise InputError("no format holds a problem without variables")
    layout = layout_of(problem)
    writer = getattr(importlib.import_module(f"hfsolve.formats.{format}_writer"), f"write_{format}")
    notes: list[str] = []
    is_as_read = format == layout.format and getattr(layout, "problem", None) is problem
    written = problem if is_as_read else layout.native(problem).problem
    if written.has_criteria and format != "hyp":
        from hfsolve.formats.lifted_terms import lifted  # other problems need not load it

        written = lifted(written, format.upper(), holds_exponentials=format != "sdpa")
        note_new_variables(notes.append, written.variables - problem.variables)
    data = writer(written, notes.append)
    if ending := name[len(uncompressed_name(name)) :].lower():
        data = importlib.import_module(_PACKERS[ending]).compress(data)
    with atomic_writer(path, binary=True) as stream:
        stream.write(data)
    return notes
