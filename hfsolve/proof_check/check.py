"""Check a certificate for one side. Each function returns an upper bound on its value, or raises Unproved."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from hfsolve.cones.protocol import Witnessed
from hfsolve.linalg.arrays import Array, entries_of, join, row_lengths, row_of_entries, scale_rows, sum_by, with_values
from hfsolve.proof_check import balls, cones, definite, integers
from hfsolve.proof_check.balls import DATA_ROUNDINGS, TINY, Ball, CountWork, gamma, require
from hfsolve.proof_check.integers import Rationals
from hfsolve.proof_check.sides import Side
from hfsolve.runtime.costs import DENSE_FLOP, FRACTION_OPERATION


@dataclass(frozen=True, eq=False)
class NearPoint:
    """Claims that `values + weights t` meets the equations for a short t, and lies in the cones for every short t.

    `least` is below the eigenvalues of `gram(side, weights)`. Weights and roots are powers of two, or zero.

    In a dual, block b is `U_b U_b' + margin diag(roots)^2`, and entry (i, j) has the weight `roots_i roots_j`. A
    general cone's z is the multiple of its witness's normal that lies nearest to `values`, plus `margin weights` times
    the cone's `dual_interior`. The objective's terms give way to a plane that about touches them at `tangent`.
    """

    values: Array
    weights: Array
    least: float
    factors: tuple[Array, ...] = ()
    roots: Array | None = None
    witnesses: tuple[Array, ...] = ()
    margin: float = 0.0
    tangent: Array | None = None


@dataclass(frozen=True, eq=False)
class ExactPoint:
    """A dual has the numerators of each whole Y in `blocks`, in place of its part of `values`.

    `kernels` may hold null vectors for each matrix.
    """

    values: Rationals
    blocks: tuple[Array, ...] = ()
    kernels: tuple[Array | None, ...] = ()


Certificate = NearPoint | ExactPoint


def bound_of(side: Side, certificate: Certificate, count_work: CountWork) -> float:
    """The primal's or the dual's bound on the optimum, in the problem's own sense; infinite for a ray."""
    problem = side.problem
    with np.errstate(all="ignore"):
        value = (
            _near(side, certificate, count_work)
            if isinstance(certificate, NearPoint)
            else _exact(side, certificate, count_work)
        )
    sign = side.outwards
    if side.is_ray:
        require(value < 0, "the ray gains nothing")
        return -sign * np.inf
    if offset := Fraction(problem.offset):
        value += sign * offset + Fraction(gamma(0)) * abs(offset)
    return sign * integers.rounded_up(value)


def _require_exact_data(side: Side) -> None:
    require(not side.given.is_rounded, "some numbers are known only to rounding")


def require_convex(side: Side, count_work: CountWork) -> None:
    """The dual bounds the objective's tangent plane, which lies below the objective only if that is convex."""
    if not side.is_dual or side.Q is None:
        return
    rows, columns, entries = entries_of(side.Q)
    upper = rows <= columns
    rows, columns, entries = rows[upper], columns[upper], entries[upper]
    require(not (side.Q != side.Q.T).sum(), "P is not exactly symmetric")
    if not definite.is_semidefinite(rows, columns, Ball(entries, gamma(DATA_ROUNDINGS) * np.abs(entries)), count_work):
        _require_exact_data(side)
        count_work(FRACTION_OPERATION * len(entries))
        exact = Rationals.of_data(entries, side.is_decimal)
        require(
            definite.is_exactly_semidefinite(rows, columns, exact, None, count_work),
            "the objective is not exactly convex",
        )


def gram(side: Side, weights: Array, count_work: CountWork) -> tuple[Array, Array, Any, Any]:
    """The equations that the weights reach, a power of two for each, M and `M M'`.

    M is those rows of `E diag(weights)`, each times its power.
    """
    if side.latest_gram and np.array_equal(side.latest_gram[0], weights):
        return side.latest_gram[1]
    if isinstance(side.E, np.ndarray):
        M = side.E * weights
        norms = np.sqrt((M * M).sum(axis=1))
    else:
        M = with_values(side.E, side.E.data * weights[side.E.indices])
        norms = np.sqrt(sum_by(row_of_entries(M), M.data**2, M.shape[0]))
    reached = (norms > 1e-140).nonzero()[0]
    scale = 2.0 ** -np.frexp(norms[reached])[1]
    M = scale_rows(M[reached], scale)
    if not isinstance(M, np.ndarray):
        M.eliminate_zeros()
        sparse_seconds = 2e-8 * float((np.bincount(M.indices).astype(float) ** 2).sum())
        dense_seconds = M.shape[0] * M.shape[1] * (4e-9 + DENSE_FLOP * M.shape[0] / 2)
        count_work(min(sparse_seconds, dense_seconds))
        M = M.toarray() if dense_seconds < sparse_seconds else M
    side.latest_gram[:] = weights.copy(), (reached, scale, M, M @ M.T)
    return side.latest_gram[1]


def on_plane(side: Side, tangent: Array | None, count_work: CountWork) -> Side:
    """A dual side, with its terms replaced by planes above them."""
    problem = side.problem
    if side.is_ray or not problem.has_terms:
        return side
    require(tangent is not None and tangent.shape == problem.c.shape, "the dual has no tangent")
    assert tangent is not None
    if not (side.latest_plane and np.array_equal(side.latest_plane[0], tangent)):
        from hfsolve.proof_check.terms import plane_above  # other problems need not load it

        slack, slopes, addend = problem.G @ tangent + problem.h, Ball(*np.zeros((2, len(side.g)))), Fraction()
        for cone, rows in problem.cone_rows():
            if cone.has_terms:
                own = slice(len(problem.b) + rows.start, len(problem.b) + rows.stop)
                (slopes.centre[own], slopes.radius[own]), constant = plane_above(cone, slack[rows], count_work)
                addend += constant
        f, radius = balls.affine(side.E, slopes, side.f)
        addend += Fraction(balls.affine(side.g[None], slopes).high[0])
        side.latest_plane[:] = tangent.copy(), replace(side, f=f, f_radius=radius, addend=addend)
    found: Side = side.latest_plane[1]
    return found


def _distance(side: Side, point: Ball, weights: Array, least: float, met: list[int], count_work: CountWork) -> float:
    """Bounds |t| for a solution `point + weights t`: the residual's norm over the least singular value.

    The equations of `met` hold already, and no weight reaches them.
    """
    if not len(side.f):
        return 0.0
    residual = balls.affine(side.E, point, side.f)
    sizes = (1 + gamma(1)) * (np.abs(residual.centre) + residual.radius + side.f_radius)
    sizes[met] = 0.0
    if not sizes.any():
        return 0.0
    reached, scale, M, product = gram(side, weights, count_work)
    if len(reached) < len(sizes):
        others = np.delete(sizes + abs(side.E) @ (weights != 0).astype(float), reached)
        require(not others.any(), "an equation has no variable that can move")
    error = gamma(row_lengths(M).max() + 2 * DATA_ROUNDINGS) * (abs(M) @ abs(M).sum(axis=0)).max()
    require(least > 0 and definite.is_above(product, least + 1.01 * error, count_work), "the equations seem dependent")
    return balls.norm_above(sizes[reached] * scale + TINY) / least**0.5 * (1 + gamma(2))


def _are_powers_of_two(values: Array) -> Array:
    """Or zero."""
    return (np.frexp(values)[0] == 0.5) | (values == 0)


def _near(side: Side, claim: NearPoint, count_work: CountWork) -> Fraction:
    point, weights = Ball(claim.values.astype(float), np.zeros(len(side.g))), claim.weights.astype(float)
    side = on_plane(side, claim.tangent, count_work) if side.is_dual else side
    uses_margin = side.is_dual and _generate(side, claim, point, weights, count_work)
    met = _generate_determinants(side, claim, point, weights, count_work) if side.is_dual else []
    require(_are_powers_of_two(weights) & np.isfinite(point), "the certificate is malformed")
    distance = _distance(side, point, weights, claim.least, met, count_work)
    require(distance <= claim.margin or not uses_margin, "the point is too near to the boundary")
    moves = (weights != 0) & (distance > 0)
    point = Ball(point.centre, (1 + gamma(1)) * (point.radius + distance * weights) + TINY * moves)
    slack = point.part(side.in_cones) if side.is_dual else balls.affine(side.rows, point, side.constant)
    _require_in_cones(side, slack, count_work)
    matrices, entries = side.problem.matrices, slack.part(slice(len(side.problem.h), None))
    for span in () if side.is_dual else matrices.spans:
        is_inside = definite.is_semidefinite(matrices.row[span], matrices.column[span], entries.part(span), count_work)
        require(is_inside, "a matrix is not seen to be semidefinite")
    value = Fraction(balls.affine(side.g[None], point).high[0])
    if side.Q is not None:
        curved = point.part(side.curved)
        value += Fraction(balls.dot(balls.affine(side.Q, curved), curved).high[0]) / 2
    if side.problem.has_terms and not (side.is_dual or side.is_ray):
        from hfsolve.proof_check.terms import least_value

        cone_rows = side.problem.cone_rows()
        value -= sum(least_value(cone, slack.part(rows), count_work) for cone, rows in cone_rows if cone.has_terms)
    return value + side.addend


def _generate_determinants(
    side: Side, claim: NearPoint, point: Ball, weights: Array, count_work: CountWork
) -> list[int]:
    """Overwrites each such cone's z by a multiple of `|U'a_i|^2`. Returns the equations that it then meets exactly.

    That is for a variable in this cone alone, as a least eigenvalue is: no other multiplier could meet its equation.
    """
    problem, met = side.problem, []
    general: list[tuple[Any, slice]] = [pair for pair in problem.cone_rows() if isinstance(pair[0], Witnessed)]
    for (cone, rows), witness in zip(general, claim.witnesses, strict=True):
        if cone.name != "determinant":
            continue
        own = slice(len(problem.b) + rows.start, len(problem.b) + rows.stop)
        claimed = point.centre[own].copy()
        point.centre[own] = weights[own] = 0.0
        if not witness.any():
            continue
        from hfsolve.proof_check import matrices

        require(not cone.is_relaxed, "there is no test for the dual of a determinant cone with a degree")
        U = witness if witness.ndim == 2 else matrices.congruence(cone, witness, count_work)
        normal = Ball(*np.zeros((2, len(side.g))))
        normal.centre[own], normal.radius[own] = matrices.forms(cone, U, None, count_work)
        multiple, spread = max(float(claimed @ normal.centre[own] / (normal.centre @ normal.centre)), 0.0), 0.0
        is_other = np.ones(len(side.g))
        is_other[own] = 0.0
        if len(lone := np.flatnonzero((abs(side.E) @ is_other == 0) & (side.f != 0))):
            total = balls.affine(side.E[lone[:1]], normal)
            wanted, radius = -side.f[lone[0]], np.broadcast_to(side.f_radius, len(side.f))[lone[0]]
            multiple, spread = wanted / total.centre[0], total.radius[0] / abs(total.centre[0]) + radius / abs(wanted)
            require(multiple > 0 and spread < 0.1, "a variable's equation is not met")
            spread = 1.2 * (spread + gamma(DATA_ROUNDINGS + 2))
            met.append(int(lone[0]))
        point.centre[own] = multiple * normal.centre[own]
        point.radius[own] = 1.2 * multiple * (normal.radius + (spread + gamma(1)) * np.abs(normal.centre))[own] + TINY
    return met


def _generate(side: Side, claim: NearPoint, point: Ball, weights: Array, count_work: CountWork) -> bool:
    """Overwrites the parts of a dual that lie in their cones by construction. Returns whether that needs the margin."""
    problem, matrices = side.problem, side.problem.matrices
    uses_margin = False
    general = [(cone, rows) for cone, rows in problem.cone_rows() if isinstance(cone, Witnessed)]
    for (cone, rows), witness in zip(general, claim.witnesses, strict=True):
        if getattr(cone, "name", "") == "determinant":
            continue
        from hfsolve.proof_check import polynomials  # other problems need not load the kernels' modules

        own = slice(len(problem.b) + rows.start, len(problem.b) + rows.stop)
        normal = (
            polynomials.normal(cone, witness, side.is_decimal, count_work) if witness.any() else Ball(witness, witness)
        )
        weights[own] = weights[own.start]
        uses_margin |= bool(weights[own.start])
        inside = (
            polynomials.dual_interior(cone, side.is_decimal, count_work)
            if weights[own.start]
            else Ball(0 * witness, 0 * witness)
        )
        inward_step = claim.margin * weights[own.start]
        along = (point.centre[own] - inward_step * inside.centre) @ normal.centre
        multiple = max(float(along / (normal.centre @ normal.centre or 1.0)), 0.0)
        point.centre[own] = multiple * normal.centre + inward_step * inside.centre
        sizes = multiple * np.abs(normal.centre) + inward_step * np.abs(inside.centre)
        spread = 1.01 * (multiple * normal.radius + inward_step * inside.radius)
        point.radius[own] = spread + gamma(3) * sizes + TINY * (multiple > 0 or inward_step > 0)
    if len(matrices):
        assert claim.roots is not None
        require([len(factor) for factor in claim.factors] == matrices.orders.tolist(), "the certificate is malformed")
        factors = [factor.astype(float) for factor in claim.factors]
        own = slice(len(problem.b) + len(problem.h), side.curved.start)
        first, second = matrices.ends
        require(_are_powers_of_two(claim.roots) & (claim.roots < 1e70), "the certificate is malformed")
        roots = np.where(claim.roots > 1e-70, claim.roots, 0.0)
        weights[own] = roots[first] * roots[second]
        inward = claim.margin * weights[own] * (first == second)
        norms = join([np.sqrt((factor * factor).sum(axis=1) + TINY * factor.any(axis=1)) for factor in factors])
        sizes = norms[first] * norms[second] + inward
        point.centre[own] = matrices.multiplicity * (matrices.sample(factors) + inward)
        point.radius[own] = 2 * gamma(max(factor.shape[1] for factor in factors) + 2) * sizes + TINY * (sizes > 0)
        uses_margin = True
    return uses_margin


def _require_in_cones(side: Side, slack: Ball | Rationals, count_work: CountWork) -> None:
    if side.is_dual and len(flat := side.problem.flat_exponentials):
        # The second row of such a cone is zero. So `u >= 0 >= w` is enough.
        ball = slack.ball() if isinstance(slack, Rationals) else slack
        require(
            (ball.low[flat] >= 0) & (ball.high[flat + 2] <= 0), "the point is not seen to lie in its exponential cone"
        )
        is_flat = np.isin(np.arange(len(ball.centre)), flat[:, None] + np.arange(3))
        slack = (
            Rationals(np.where(is_flat, 0, slack[0]), slack[1])
            if isinstance(slack, Rationals)
            else Ball(*(part * ~is_flat for part in ball))
        )
    for cone, rows in side.problem.cone_rows():
        point = slack.part(rows)
        if cone.has_terms and not (side.is_dual or side.is_ray):
            continue  # the bound on its terms shows that
        if cone.name == "determinant" and isinstance(point, Ball):
            is_inside = side.is_dual or _is_in_determinant_cone(cone, point, count_work)
        elif not isinstance(cone, Witnessed):
            is_inside = cones.contains(cone, point, side.is_dual, count_work)
        elif side.is_dual:
            is_inside = isinstance(point, Ball) or not point.numerators.any()
        else:
            from hfsolve.proof_check import polynomials

            is_inside = polynomials.contains(cone, point, side.is_decimal, count_work)
        require(is_inside, f"the point is not seen to lie in its {cone.name} cone")


def _is_in_determinant_cone(cone: Any, point: Ball, count_work: CountWork) -> bool:
    from hfsolve.proof_check import matrices, polynomials

    if (point.low >= 0).all():
        return True
    if cone.is_relaxed:
        return polynomials.contains(cone.relaxation, matrices.triangle(cone, point, count_work), False, count_work)
    return matrices.whitened(cone, point, count_work)[1].distance_from_identity < 1


def _exact(side: Side, claim: ExactPoint, count_work: CountWork) -> Fraction:
    problem, matrices = side.problem, side.problem.matrices
    require(not problem.has_criteria, "terms and determinant cones take no point in rationals")
    _require_exact_data(side)
    count_work(
        1e-6 * (problem.nonzeros + len(side.g) + len(problem.h)) * (1 + claim.values.denominator.bit_length() / 2000)
    )
    point = Rationals(claim.values.numerators.copy(), claim.values.denominator)
    require(point.denominator > 0 and len(point.numerators) == len(side.g), "the certificate is malformed")
    triangles = []
    if side.is_dual:
        entries = point.numerators[len(problem.b) + len(problem.h) : side.curved.start]
        for block, order, span in zip(claim.blocks, matrices.orders.tolist(), matrices.spans, strict=True):
            entries[span] = block[matrices.row[span], matrices.column[span]] * matrices.multiplicity[span].astype(
                int
            ).astype(object)
            rows, columns = np.triu_indices(order)
            triangles.append((rows, columns, Rationals(block[rows, columns], point.denominator)))
        slack = point.part(side.in_cones)
    else:
        slack = integers.affine(side.rows, point, side.constant, side.is_decimal)
        in_matrices = slack.part(slice(len(problem.h), None))
        triangles = [(matrices.row[span], matrices.column[span], in_matrices.part(span)) for span in matrices.spans]
    require(
        integers.affine(side.E, point, side.f, side.is_decimal).numerators == 0, "an equation does not hold exactly"
    )
    _require_in_cones(side, slack, count_work)
    for triangle, kernel in zip(triangles, claim.kernels or [None] * len(triangles), strict=True):
        require(definite.is_exactly_semidefinite(*triangle, kernel, count_work), "a matrix is not semidefinite")
    value = Rationals.of_data(side.g, side.is_decimal).dot(point)
    if side.Q is not None:
        curved = point.part(side.curved)
        value += integers.affine(side.Q, curved, np.zeros(side.Q.shape[0]), side.is_decimal).dot(curved) / 2
    return value
