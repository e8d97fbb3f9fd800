"""CBF's exponential, power, geometric-mean and norm cones, gathered into batches of one kind and size."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from hfsolve.cones.exponential import DualExponential, Exponential
from hfsolve.cones.norms import MaxNorm, OneNorm
from hfsolve.cones.power import DualPower, Power
from hfsolve.cones.protocol import Constraint
from hfsolve.formats.cbf_parser import CONES, CbfModel, table_of
from hfsolve.linalg.arrays import Array, ranges, starts_of


def closed_form_cones(model: CbfModel) -> Iterator[tuple[Constraint, Array]]:
    """Each batch, and its places among the CON rows followed by the variables."""
    table = np.vstack([model.cones["CON"], model.cones["VAR"]])
    starts = starts_of(table[:, 1])
    chosen = table[:, 0] >= CONES.index("EXP")
    batches: dict[tuple[str, int, int], list[tuple[int, list[float]]]] = defaultdict(list)
    for start, (code, size, index) in zip(starts[chosen].tolist(), table[chosen].tolist(), strict=True):
        name = CONES[code]
        weights = model.weights[table_of(name)][index] if name.startswith("POW") else [1.0] * (size - 1)
        batches[name, size, len(weights)].append((start, weights))
    for (name, size, _), members in batches.items():
        places = ranges(np.array([start for start, _ in members]), np.full(len(members), size))
        yield _batch(name, size, [weights for _, weights in members]), places


def _batch(name: str, size: int, weights: list[list[float]]) -> Constraint:
    family, is_dual = name.rstrip("*"), name.endswith("*")
    if family == "EXP":
        return (DualExponential if is_dual else Exponential)(len(weights))
    if family.endswith("NORM"):
        return (OneNorm if (family == "ONENORM") != is_dual else MaxNorm)(len(weights), size)
    return (DualPower if is_dual else Power)(weights, size - len(weights[0]), one_sided=family in ("GMEAN", "POWH"))
