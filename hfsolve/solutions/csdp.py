"""CSDP's layout: x on the first line, then `1 block i j value` for the slack and `2 block i j value` for Y."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

import numpy as np

from hfsolve.formats.layout import Fields
from hfsolve.formats.numbers import Table, number
from hfsolve.formats.sdpa import SdpaLayout
from hfsolve.formats.text import Source
from hfsolve.linalg.arrays import Array, group_by
from hfsolve.linalg.symmetric import factorise
from hfsolve.model.problem import Problem
from hfsolve.runtime.errors import InputError


def _entries(matrix: int, block: int, rows: Array, columns: Array, values: Array) -> Iterator[str]:
    kept = values != 0
    for i, j, value in zip(rows[kept].tolist(), columns[kept].tolist(), values[kept].tolist(), strict=True):
        yield f"{matrix} {block} {i + 1} {j + 1} {value:.18e}"


def write(problem: Problem, fields: Fields) -> Iterator[str]:
    """As in CSDP, a certificate takes the place of the point: the ray for x, or the proof of infeasibility for Y."""
    layout = cast(SdpaLayout, problem.layout)
    matrices = problem.matrices
    is_point = "ray" not in fields
    x = fields["x"] if is_point else fields["ray"]["x"]
    yield " ".join(f"{value:.18e}" for value in (np.zeros(problem.variables) if x is None else x))
    if x is not None:
        entries = matrices.coefficients @ x + is_point * matrices.constant
        for block, part in enumerate(layout.blocks(problem.G @ x + is_point * problem.h, matrices.spans), 1):
            if isinstance(part, slice):
                yield from _entries(1, block, matrices.row[part], matrices.column[part], entries[part])
            else:
                yield from _entries(1, block, np.arange(len(part)), np.arange(len(part)), part)
    for block, part in enumerate(fields["Y"] or [], 1):
        if "diagonal" in part:
            indices = np.arange(len(part["diagonal"]))
            yield from _entries(2, block, indices, indices, part["diagonal"])
            continue
        factor = part["factor"]
        for row in range(len(factor)):
            columns = np.arange(row, len(factor))
            yield from _entries(2, block, np.full(len(columns), row), columns, factor[row:] @ factor[row])


def read(problem: Problem, source: Source) -> Fields:
    """The slack is recomputed from x. Y becomes a factor, so a negative eigenvalue shows in the dual equations."""
    sizes = cast(SdpaLayout, problem.layout).sizes
    first = next(index for index, line in enumerate(source.lines) if line.strip())
    x = [number(source, first, word) for word in source.lines[first].split()]
    if len(x) != problem.variables:
        raise InputError(f"its x has {len(x)} entries, but the problem needs {problem.variables}")
    table = Table.read(source, range(first + 1, len(source.lines)), ("1|2", "block", "i", "j", "value"), str.split)
    is_dual = table.indices(0, "matrix number", 1, 2) == 1
    block = table.indices(1, "block number", 1, len(sizes))
    rows, columns = (table.indices(field, "index", 1, np.abs(sizes)[block])[is_dual] for field in (2, 3))
    values = table.values[is_dual, 4]
    blocks = list[Fields]()
    for size, own in zip(sizes, group_by(block[is_dual], len(sizes)), strict=True):
        if size < 0:
            blocks.append({"diagonal": np.bincount(rows[own], values[own] * (rows == columns)[own], -size)})
        elif len(own) == 0:
            blocks.append({"factor": np.zeros((size, 1))})
        else:
            matrix = np.zeros((size, size))
            matrix[rows[own], columns[own]] = matrix[columns[own], rows[own]] = values[own]
            blocks.append({"factor": factorise(matrix[None])[0]})
    return {"x": x, "Y": blocks}
