"""What the steps that routes share cost on a problem of a given shape."""

from __future__ import annotations

import math
from typing import NamedTuple

from hfsolve.newton.direct import DENSE_SHARE
from hfsolve.routes.shape import Shape
from hfsolve.runtime.costs import DENSE_FLOP, EIGEN_CUBE, OVERHEAD, SPARSE_FLOP, STREAM

# A sparse factor has about this many times the entries of its matrix's dense terms, and of its other ones.
_CLIQUE_FILL, _SPARSE_FILL = 2, 8
# A round of MainAlgo takes about so many gradients, and one factorisation.
GRADIENTS_PER_ROUND = 22
# From this order on, a block gains from more BLAS threads.
THREADED_ORDER = 200


def eigendecompositions(shape: Shape) -> float:
    """Of every block once."""
    return sum(b.number * (EIGEN_CUBE * b.order**3.0 + 8e-8 * b.order**2.0 + 1e-6) for b in shape.blocks)


def digits(eps: float) -> float:
    return max(-math.log10(eps), 1.0)


class NormalMatrix(NamedTuple):
    seconds_to_factor: float
    seconds_to_solve: float
    peak_bytes: float


def normal_matrix(shape: Shape, hessian_free: frozenset[int] = frozenset()) -> NormalMatrix:
    """That of the barrier's inner product, in which all variables of a block or of a dense Hessian meet."""
    size = float(shape.variables + shape.equations)
    cliques = [(blocks.number, float(blocks.users)) for blocks in shape.blocks]
    cliques += [
        (1, float(c.users)) for place, c in enumerate(shape.general) if not c.rank and place not in hessian_free
    ]
    filled = sum(number * users**2 for number, users in cliques)
    # A block's terms are paired entry by entry, or multiplied out one by one, whichever is cheaper.
    pairing = 3 * STREAM * float(shape.block_nonzeros) ** 2 / max(sum(b.number for b in shape.blocks), 1)
    multiplying = STREAM * sum(b.number * b.users * (b.order**2.0 + b.entries) for b in shape.blocks)
    assembly = min(pairing, multiplying) + 3 * STREAM * filled
    others = shape.row_nonzeros + 2 * shape.quadratic_nonzeros
    if filled + others >= DENSE_SHARE * size**2:
        largest = max((users for _, users in cliques), default=0.0)
        return NormalMatrix(assembly + DENSE_FLOP * size**3 / 3, STREAM * size**2 / 4, 16 * size**2 + 16 * largest**2)
    entries = _CLIQUE_FILL * filled / 2 + _SPARSE_FILL * others
    flops = _CLIQUE_FILL**2 * sum(number * users**3 for number, users in cliques) / 3 + 20 * entries + others**2 / size
    return NormalMatrix(assembly + SPARSE_FLOP * flops, 2 * STREAM * entries, 60 * filled + 40 * entries)


def barrier_gradient(
    shape: Shape, gradients_per_round: float, hessian_free: frozenset[int] = frozenset()
) -> tuple[float, float]:
    """Seconds and bytes for a gradient in the barrier's inner product, with its share of the round's factorisation."""
    normal = normal_matrix(shape, hessian_free)
    products = 8 * DENSE_FLOP * sum(blocks.number * blocks.order**3.0 for blocks in shape.blocks)
    streamed = 10 * shape.area + 20 * shape.rows + 4 * shape.nonzeros
    seconds = OVERHEAD + 0.7 * eigendecompositions(shape) + products + STREAM * streamed + normal.seconds_to_solve
    peak = normal.peak_bytes + 200 * shape.area + 400 * (shape.rows + shape.variables)
    return seconds + normal.seconds_to_factor / gradients_per_round, peak
