"""How a problem's points look in the names, order and signs of the file that it came from."""

from __future__ import annotations

from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from hfsolve.cones.protocol import Witnessed
from hfsolve.formats.text import Source
from hfsolve.linalg.arrays import Array, starts_of
from hfsolve.model.problem import Problem
from hfsolve.model.provenance import Provenance
from hfsolve.model.result import Dual, Result
from hfsolve.runtime.errors import InputError

Fields = dict[str, Any]
ANY_WIDTH = -1


class Labels(NamedTuple):
    """What the user calls each variable, equation, group of rows of G and matrix inequality of the native problem.

    Constraints with one label are one to the user. Those among `bounds` are the variables' own.
    """

    variables: list[str]
    equations: list[str]
    groups: list[str]
    blocks: list[str]
    bounds: Set[str] = frozenset()


class NativeForm:
    """The problem without the variables and cones that its reader added. Here there are none."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def to_native(self, result: Result) -> Result:
        return result

    def to_stated(self, result: Result) -> Result:
        return result


class Layout:
    """The plain layout, in which a file's points are the problem's own. Formats override what differs."""

    format = "arrays"

    def __init__(self, source: Source | None = None) -> None:
        self.name = source.name if source else ""
        self.warnings = source.warnings if source else []
        self.relaxed = bool(source and source.relaxed)

    def attest(self, problem: Problem, provenance: Provenance) -> None:
        """Vouch for the problem as it was read."""
        problem.attest(provenance)

    def native(self, problem: Problem) -> NativeForm:
        """The form in which the problem is solved and verified."""
        return NativeForm(problem)

    def export_x(self, problem: Problem, x: Array) -> Fields:
        """The fields that `restore_x` reads."""
        return {"x": x}

    def restore_x(self, problem: Problem, fields: Mapping[str, Any], ray: bool = False) -> Array:
        return array_field(fields, "x", problem.variables)

    def names(self) -> Fields:
        return {}

    def labels(self, problem: Problem) -> Labels:
        spans = zip(starts_of(problem.group_sizes).tolist(), problem.group_sizes.tolist(), strict=True)
        return Labels(
            [f"x[{column}]" for column in range(problem.variables)],
            [f"A[{row}]" for row in range(len(problem.b))],
            [f"G[{start}]" if size == 1 else f"G[{start}:{start + size}]" for start, size in spans],
            [f"matrices[{block}]" for block in range(len(problem.matrices))],
        )

    def describe_x(self, problem: Problem, x: Array) -> Fields:
        """Further fields, which follow from x."""
        return {}

    def export_dual(self, problem: Problem, dual: Dual, ray: bool) -> Fields:
        fields = {"y": dual.y, "z": dual.z, "Y": [{"factor": factor} for factor in dual.factors]}
        return fields | {"witnesses": list(dual.witnesses)}

    def restore_dual(self, problem: Problem, fields: Mapping[str, Any], ray: bool) -> Dual | None:
        """None if the fields hold no dual."""
        if fields.get("z") is None:
            return None
        general = [cone for cone in problem.cones if isinstance(cone, Witnessed)]
        witnesses = zip(list_field(fields, "witnesses", len(general)), general, strict=True)
        return Dual(
            array_field(fields, "y", len(problem.b)),
            array_field(fields, "z", len(problem.h)),
            factor_fields(fields, "Y", problem.matrices.orders),
            tuple(_witness(values, cone) for values, cone in witnesses),
        )


def _witness(values: Any, cone: Any) -> Array:
    is_matrix = cone.name == "determinant" and isinstance(values, list | np.ndarray) and np.ndim(values[:1]) == 2
    return array_field(
        {"witnesses": values}, "witnesses", *((cone.order, ANY_WIDTH) if is_matrix else (cone.size, None))
    )


def layout_of(problem: Problem) -> Layout:
    return problem.layout if isinstance(problem.layout, Layout) else Layout()


def array_field(fields: Any, key: str, length: int, width: int | None = None) -> Array:
    """A vector; or, with a `width`, a matrix. ANY_WIDTH leaves its number of columns open."""
    dimensions = 1 if width is None else 2
    if not isinstance(fields, Mapping) or fields.get(key) is None:
        raise InputError(f"it has no '{key}'")
    try:
        values = np.array(fields[key], float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"its '{key}' is not an array of numbers") from None
    if values.ndim != dimensions or not np.isfinite(values).all():
        raise InputError(f"its '{key}' is not a {'list' if dimensions == 1 else 'list of rows'} of finite numbers")
    if len(values) != length:
        raise InputError(f"its '{key}' has {len(values)} entries, but the problem needs {length}")
    if width not in (None, ANY_WIDTH, values.shape[-1]):
        raise InputError(f"its '{key}' has {values.shape[1]} columns, but the problem needs {width}")
    return values


def list_field(fields: Mapping[str, Any], key: str, length: int) -> list[Any]:
    values = fields.get(key) or []
    if not isinstance(values, list) or len(values) != length:
        raise InputError(f"its '{key}' is not a list of {length} entries, as the problem needs")
    return values


def factor_fields(fields: Mapping[str, Any], key: str, orders: Array) -> tuple[Array, ...]:
    blocks = zip(list_field(fields, key, len(orders)), orders, strict=True)
    return tuple(array_field(block, "factor", order, ANY_WIDTH) for block, order in blocks)
