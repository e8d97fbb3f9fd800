"""Write and read solution files, choosing the layout."""

from __future__ import annotations

import importlib
import os
from typing import Any

import numpy as np
import orjson

from hfsolve.formats.json_text import parse_json
from hfsolve.formats.layout import layout_of
from hfsolve.formats.text import open_source
from hfsolve.model.problem import Problem
from hfsolve.model.result import Result
from hfsolve.runtime.errors import FormatError, InputError
from hfsolve.runtime.files import PathLike, atomic_writer
from hfsolve.solutions.fields import Claim, claim_of, solution_fields
from hfsolve.solutions.records import FORMAT_VERSION, printable

# For each format, the module whose `write` and `read` have its customary text layout.
_TEXT_LAYOUTS = {"sdpa": "csdp", "mps": "highs", "cbf": "cblib"}
# CSDP's layout lists every entry of Y.
_MOST_TEXT_ENTRIES = 50_000_000
# A solution is as large as its problem, which has passed the size limit already.
_SIZE_LIMIT = 400_000_000


def _text_layout(problem: Problem) -> Any:
    name = _TEXT_LAYOUTS.get(layout_of(problem).format)
    return name and importlib.import_module(f"hfsolve.solutions.{name}")


def _wants_json(path: PathLike, problem: Problem) -> bool:
    return os.fspath(path).lower().endswith(".json") or _text_layout(problem) is None


def require_fitting_layout(path: PathLike, problem: Problem) -> None:
    if not _wants_json(path, problem) and (problem.matrices.orders.astype(float) ** 2).sum() / 2 > _MOST_TEXT_ENTRIES:
        raise InputError(f"{path}: this layout would list a huge dense matrix; a name ending in .json gets its factor")


def write_json(path: PathLike, problem: Problem, result: Result, eps: float, eps_abs: float = 0.0) -> None:
    """With orjson, since the standard library would take longer over a large factor than the solve did."""
    fields = solution_fields(problem, result, eps)
    if eps_abs:
        fields["eps_abs"] = eps_abs
    fields["warnings"] = [printable(warning) for warning in fields["warnings"]]
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
    with atomic_writer(path, binary=True) as stream:
        stream.write(orjson.dumps(fields, default=np.ascontiguousarray, option=options))


def write_solution(path: PathLike, problem: Problem, result: Result, eps: float, eps_abs: float = 0.0) -> None:
    if layout_of(problem).format == "sedumi" and os.fspath(path).lower().endswith(".mat"):
        from hfsolve.solutions import matlab

        with atomic_writer(path, binary=True) as stream:
            stream.write(matlab.write(solution_fields(problem, result, eps)))
        return
    if _wants_json(path, problem):
        write_json(path, problem, result, eps, eps_abs)
        return
    with atomic_writer(path) as stream:
        stream.writelines(
            line + "\n" for line in _text_layout(problem).write(problem, solution_fields(problem, result, eps))
        )


def read_solution(path: PathLike, problem: Problem) -> Claim:
    """The layout is told by content."""
    source = open_source(path, size_limit=_SIZE_LIMIT)
    try:
        if source.binary:
            from hfsolve.solutions import matlab

            if layout_of(problem).format != "sedumi":
                raise InputError("a MAT-file holds the solution of a problem in SeDuMi's format")
            return claim_of(problem, matlab.read(source))
        if next(line for line in source.lines if line.strip()).lstrip()[0] != "{" and _text_layout(problem):
            return claim_of(problem, _text_layout(problem).read(problem, source))
        fields = parse_json(source)
        if (version := fields.get("format_version", 1)) not in range(1, FORMAT_VERSION + 1):
            raise source.error(None, f"has format version {version!r}; this hfsolve reads up to {FORMAT_VERSION}")
        return claim_of(problem, fields)
    except FormatError:
        raise
    except InputError as error:
        raise source.error(None, f"does not fit the problem: {error}") from None
