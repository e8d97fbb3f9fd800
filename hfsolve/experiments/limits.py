"""Budgets and quotas: linear limits on the counts."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hfsolve.experiments.table import Table, listed, parsed_number
from hfsolve.linalg.arrays import Array
from hfsolve.runtime.errors import InputError

_LIMIT = re.compile(
    r"(?P<column>[^=<>]+?)\s*(?:=\s*(?P<level>[^=<>]+?)\s*)?(?P<relation><=|>=|==|=)(?P<number>[^=<>]+)"
)
_EXAMPLES = "such as 'cost <= 100', 'site=north >= 3' or 'site=* <= 5'"


class Limit(NamedTuple):
    """`low <= values . counts <= high`, with a value for each row. A budget names its `column`."""

    text: str
    values: Array
    low: float
    high: float
    column: str | None = None
    counts_trials: bool = False


def _limit(text: str, values: Array, relation: str, number: float, column: str | None = None) -> Limit:
    return Limit(
        text, values, -math.inf if relation == "<=" else number, math.inf if relation == ">=" else number, column
    )


def _quota(text: str, has_level: Array, relation: str, number: float) -> Limit:
    return _limit(text, 1.0 * has_level, relation, number)._replace(counts_trials=True)


def _from_text(table: Table, text: str) -> list[Limit]:
    match = _LIMIT.fullmatch(text.strip().replace("≤", "<=").replace("≥", ">="))
    if match is None or math.isnan(number := parsed_number(match["number"])):
        raise InputError(f"the limit {text!r} cannot be read; write one {_EXAMPLES}")
    column, level, relation = table.named(match["column"], f"the limit {text!r}"), match["level"], match["relation"]
    if level is None:
        if "" in (cells := table.texts(column)):
            count, first = cells.count(""), table.place(cells.index(""))
            table.warnings.append(f"{first}: an empty cell of {column!r} counts as 0 ({count:,} in all)")
        return [_limit(text, table.numbers(column, empty=0.0), relation, number, column)]
    texts = np.array(table.texts(column))
    levels = list(filter(None, dict.fromkeys(texts.tolist())))
    if level == "*":
        return [_quota(f"{column}={own} {relation} {number:g}", texts == own, relation, number) for own in levels]
    if not (has_level := (texts == level) | (table.values(column) == parsed_number(level))).any():
        raise InputError(f"the limit {text!r} names a level that no row has; the levels are {listed(levels)}")
    return [_quota(text, has_level, relation, number)]


def limits_of(table: Table, given: Iterable[Any]) -> list[Limit]:
    """Each is text, or a triple of one value for each row, a relation and a number."""
    found = []
    for place, limit in enumerate([given] if isinstance(given, str) else given):
        if isinstance(limit, str):
            found += _from_text(table, limit)
            continue
        try:
            values, relation, number = np.array(limit[0], float), limit[1], float(limit[2])
            is_usable = (
                values.shape == (len(table),) and np.isfinite(values.sum() + number) and relation in ("<=", ">=", "==")
            )
        except (TypeError, ValueError, IndexError, KeyError):
            is_usable = False
        if not is_usable:
            raise InputError(f"limits[{place}] must be text, {_EXAMPLES}, or (one value for each row, '<=', a number)")
        found.append(_limit(f"limits[{place}]", values, relation, number))
    return found
