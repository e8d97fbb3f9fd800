"""From a table's columns to the terms of a linear model."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hfsolve.experiments.table import Table
from hfsolve.linalg.arrays import Array
from hfsolve.runtime.errors import InputError

TERMS = ("columns", "linear", "interactions", "quadratic")
# Columns of these names label the rows, if no two of their cells are alike.
_LABELS = ("id", "run", "row", "name", "label", "index", "no", "no.", "#")
# The most numbers that the regressors may have.
_MOST_ENTRIES = 4e8


class Regressors(NamedTuple):
    """A row for each of the table's, and a column for each of the `names`. `factors` are the columns that they use."""

    matrix: Array
    names: list[str]
    factors: list[str]


def default_factors(table: Table, reserved: Collection[str]) -> list[str]:
    """All columns but those with another role, and those of names, of one remark throughout, or mostly empty."""

    def is_label(name: str) -> bool:
        if table.is_numeric(name) and name.lower() not in _LABELS:
            return False
        texts = table.texts(name)
        filled = list(filter(None, texts))
        return 2 * len(filled) <= len(texts) or (len(set(filled)) in (1, len(filled)) and len(table.columns) > 1)

    return [name for name in table.columns if name not in reserved and not is_label(name)]


def _coded(values: Array) -> Array:
    low, high = values.min(), values.max()
    return (2 * values - (low + high)) / (high - low)


def _main_effects(table: Table, name: str, is_categorical: bool, coded: bool, contrasts: bool) -> dict[str, Array]:
    if not is_categorical:
        values = table.numbers(name)
        if contrasts and values.min() == values.max():
            raise InputError(f"the column {name!r} never changes, so its effect cannot be told from the intercept")
        return {name: _coded(values) if coded else values}
    levels, places = table.levels(name)
    if contrasts and len(levels) == 1:
        raise InputError(f"the column {name!r} never changes, so its effect cannot be told from the intercept")
    last = contrasts * (places == len(levels) - 1)
    return {f"{name}[{level}]": (places == k) - 1.0 * last for k, level in enumerate(levels[: len(levels) - contrasts])}


def regressors_of(
    table: Table, factors: Sequence[str], categorical: Collection[str], terms: str, coded: bool
) -> Regressors:
    """With an intercept, numbers are `coded` to run from -1 to 1, and a category's effects add up to zero.

    Under `columns` numbers stand as they are, and the first categorical column has a term for each of its levels.
    """
    if terms not in TERMS:
        raise InputError(f"the terms are one of {', '.join(TERMS)}, not {terms!r}")
    if not factors:
        raise InputError("no column is left to be a factor; --columns names them")
    kinds = {name: name in categorical or not table.is_numeric(name) for name in factors}
    has_intercept, whole = terms != "columns", next(filter(kinds.get, factors), None)
    for name in filter(kinds.get, factors):
        _require_size(len(table), len(table.levels(name)[0]))
    effects = {
        name: _main_effects(table, name, kind, coded and has_intercept, has_intercept or (kind and name != whole))
        for name, kind in kinds.items()
    }
    columns = {"intercept": np.ones(len(table))} if has_intercept else {}
    for own in effects.values():
        columns |= {f"{name} (column)" if name in columns else name: values for name, values in own.items()}
    pairs = list(combinations(effects.values(), 2)) if terms in ("interactions", "quadratic") else []
    _require_size(len(table), len(columns) + sum(len(first) * len(second) for first, second in pairs))
    for first, second in pairs:
        columns |= {f"{a}*{b}": first[a] * second[b] for a in first for b in second}
    for name in factors if terms == "quadratic" else ():
        # Two levels cannot show curvature.
        if not kinds[name] and len(np.unique(effects[name][name])) > 2:
            columns[f"{name}^2"] = effects[name][name] ** 2
    return Regressors(np.column_stack(list(columns.values())), list(columns), list(factors))


def _require_size(rows: int, terms: int) -> None:
    if rows * terms > _MOST_ENTRIES:
        raise InputError(
            f"{terms:,} terms on {rows:,} candidates are too many; is a column of names taken for a factor?"
        )
