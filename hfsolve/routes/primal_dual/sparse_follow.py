"""Follow the central path of a problem with a few large sparse blocks, beside linear and second-order cones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np
from numpy.linalg import LinAlgError

from hfsolve.linalg.arrays import Array, join, largest, stack
from hfsolve.linalg.kkt.dense_system import DenseSystem
from hfsolve.linalg.schur.metric import RowMetric
from hfsolve.linalg.spectra.lanczos import estimate_least
from hfsolve.model.result import Dual, Point
from hfsolve.paper.track import plain_step
from hfsolve.routes.common.attempts import Jammed
from hfsolve.routes.common.projection import THREADED_SYSTEM
from hfsolve.routes.primal_dual import rules
from hfsolve.routes.primal_dual.sparse_block import BlockPoint, SparseBlock
from hfsolve.routes.primal_dual.symmetric import Move, RowsPoint
from hfsolve.supervision.link import Link
from hfsolve.supervision.outcomes import Stalled, Stop

T = TypeVar("T")
Part = BlockPoint | RowsPoint

# Lanczos's method can overrate a step. It is then cut by this factor, at most so many times.
_RETREAT, _MOST_RETREATS = 0.8, 12
# Blocks share the threads unless one has more than this share of the work.
_DOMINANT = 0.7
_MOST_REFINEMENTS = 3


class _Iterate(NamedTuple):
    x: Array
    y: Array
    parts: list[Part]


class _Step(NamedTuple):
    x: Array
    y: Array
    moves: list[Move]


class SparseFollower:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._problem = problem = link.problem
        self._cones: list[Any] = list(problem.cones)
        self._blocks = [SparseBlock(problem.matrices, index) for index in range(len(problem.matrices))]
        self._operator = stack([problem.G, *(block.terms for block in self._blocks)])
        self._adjoint = self._operator.T.tocsr()
        self._constant = join([problem.h, *(block.constant for block in self._blocks)])
        identities = [cone.identity() for cone in self._cones] + [block.identity for block in self._blocks]
        self._identity = join(identities)
        self._cuts = np.cumsum([len(identity) for identity in identities])[:-1]
        self._degree = sum(cone.degree for cone in self._cones) + int(problem.matrices.orders.sum())
        self._system = DenseSystem(problem.A, problem.G, problem.group_sizes)
        works = problem.matrices.orders**3.0
        self._is_shared = works.max() < _DOMINANT * works.sum()
        # The share of each side's first residual that is left.
        self._left = np.ones(2)

    def _each(self, job: Callable[..., T], *columns: Sequence[Any]) -> list[T]:
        """For each part, with its own entry of each column."""
        jobs = [partial(job, *arguments) for arguments in zip(*columns, strict=True)]
        first = len(self._cones)
        with self._link.workers.all_blas(not self._is_shared):
            return [own() for own in jobs[:first]] + self._link.workers.run(jobs[first:], self._is_shared)

    def _split(self, entries: Array) -> list[Array]:
        return np.split(entries, self._cuts)

    def _covector(self, parts: list[Part], multipliers: Sequence[Array]) -> Array:
        return join([part.covector(z) for part, z in zip(parts, multipliers, strict=True)])

    def _parts(self, slack: Array, z: Array) -> list[Part]:
        """From a multiplier that has only the slack's entries."""
        first = len(self._cones)
        pairs = list(zip(self._split(slack), self._split(z), strict=True))
        parts: list[Part] = [RowsPoint(cone, *pair) for cone, pair in zip(self._cones, pairs, strict=False)]
        for block, (own_slack, own_z) in zip(self._blocks, pairs[first:], strict=True):
            parts.append(BlockPoint(block, own_slack, block.pattern.fill(own_z) @ np.eye(block.order)))
        return parts

    def _factor(self, parts: list[Part]) -> Callable[[Array, Array], tuple[Array, Array]]:
        """Solves `N x - A'y = gain` and `A x = shift`, for the normal matrix N."""
        workers = self._link.workers
        blocks = [part for part in parts if isinstance(part, BlockPoint)]
        self._each(lambda part: isinstance(part, BlockPoint) and part.inverse, parts)
        cliques = [part.block.gram.at(part.inverse, part.z, workers) for part in blocks]
        metric = RowMetric.join([part.row_metric() for part in parts if isinstance(part, RowsPoint)])
        self._link.check_limits()
        with workers.all_blas(len(self._problem.c) >= THREADED_SYSTEM, owner="scipy"):
            factor = self._system.factor(metric, cliques)

        def solve(gain: Array, shift: Array) -> tuple[Array, Array]:
            solution = factor.solve(np.r_[gain, shift], accurate=True)
            return solution[: len(gain)], -solution[len(gain) :]

        return solve

    def _least(self, entries: Array) -> float:
        """A little on the low side."""
        own = self._split(entries)
        error = 1e-3 * largest(entries)
        of_rows = [cone.least(part) for cone, part in zip(self._cones, own, strict=False)]
        matrices = (block.pattern.fill(part) for block, part in zip(self._blocks, own[len(of_rows) :], strict=True))
        return min([*of_rows, *(estimate_least(matrix, error) - 3 * error for matrix in matrices)])

    def _start(self) -> _Iterate:
        """The least-norm points of the two affine sets, pushed far into the cone; x is feasible if that is easy."""
        problem = self._problem
        identity = self._identity
        solve = self._factor(self._parts(identity, identity))
        weights = join([np.ones(len(problem.h)), *(2 - block.identity for block in self._blocks)])

        def inside(entries: Array) -> Array:
            entries = entries + identity * max(-1.5 * self._least(entries), 0.0)
            shift = identity @ entries / self._degree + 1e-3 * largest(entries) or 1.0
            return rules.START_FACTOR * (entries + shift * identity)

        x = solve(-self._adjoint @ (weights * self._constant), problem.b)[0]
        slack = inside(self._operator @ x + self._constant)
        along, y = solve(problem.c, 0 * problem.b)
        direction = solve(self._adjoint @ identity, 0 * problem.b)[0]
        if (rate := self._least(self._operator @ direction)) >= rules.USEFUL_RECESSION:
            far = x + direction * largest(slack) / rate
            if self._link.offer(Point(far), may_be_interior=True):
                x = far
                slack = self._operator @ x + self._constant
                self._left[0] = 0.0
        return _Iterate(x, -y, self._parts(slack, inside(self._operator @ along)))

    def solve(self) -> NoReturn:
        """Ends by raising Finished, Stop or Jammed."""
        now = None
        reason = rules.NO_PROGRESS
        try:
            now = self._start()
            progress = rules.Progress()
            while True:
                self._link.new_round()
                now, mu = self._step(now)
                allowed = self._link.allowed_gap(self._problem.objective(now.x))
                if mu * self._degree <= rules.OFFER_FROM * allowed or progress.is_due or self._link.checkpoint_due:
                    self._offer(now)
                if not progress.goes_on(mu, self._left):
                    break
        except LinAlgError as error:
            reason = str(Stalled.by_rounding(error))
        except Stop:
            if now is not None:
                self._offer(now)
            raise
        raise Jammed(reason, None if now is None else self._link.chain.invert(self._offer(now)))

    def _step(self, now: _Iterate) -> tuple[_Iterate, float]:
        link = self._link
        problem = self._problem
        parts = now.parts
        solve = self._factor(parts)
        slack = join([part.s for part in parts])
        z = self._covector(parts, [part.z for part in parts])
        miss = (self._operator @ now.x + self._constant - slack) * bool(self._left[0])
        dual_miss = problem.c - problem.A.T @ now.y - self._adjoint @ z
        for_miss = self._each(lambda part, own: part.response(-own), parts, self._split(miss))

        def direction(targets: list[Array], refinements: int) -> _Step:
            """`targets` are the new multipliers if x stood still."""
            dx = np.zeros(len(now.x))
            y = now.y
            least = np.inf
            for _ in range(1 + refinements):
                gain = self._adjoint @ self._covector(parts, targets) + problem.A.T @ y - problem.c
                if dx.any() and not rules.refinement_goal(dual_miss) < largest(gain) < least / 2:
                    break
                least = largest(gain)
                change, dy = solve(gain, problem.b - problem.A @ (now.x + dx))
                targets = self._each(_less_response, parts, targets, self._split(self._operator @ change))
                dx += change
                y = y + dy
            multipliers = self._each(lambda part, new: part.step_to(new), parts, targets)
            return _Step(dx, y - now.y, list(map(Move, self._split(self._operator @ dx + miss), multipliers)))

        def lengths_of(step: _Step) -> Array:
            return np.min(self._each(lambda part, move: part.lengths(move), parts, step.moves), axis=0)

        def mu_after(step: _Step, lengths: Array) -> float:
            new_slack = slack + lengths[0] * join([move.s for move in step.moves])
            new_z = z + lengths[1] * self._covector(parts, [move.z for move in step.moves])
            return float(new_slack @ new_z) / self._degree

        mu = float(slack @ z) / self._degree
        predicted = direction(for_miss, 0)
        link.count(plain_step(now.x, accepted=False), rules.TRACK)
        lengths = np.minimum(lengths_of(predicted), 1.0)
        aim = mu * rules.centring_share(mu_after(predicted, lengths) / mu, lengths)
        targets = self._each(lambda part, move, base: part.centring(aim, move) + base, parts, predicted.moves, for_miss)
        del predicted
        step = direction(targets, _MOST_REFINEMENTS)
        moved, lengths = self._moved(now, step, rules.shortened(lengths_of(step)))
        if not np.isfinite(mu := mu_after(step, lengths)):
            raise LinAlgError("a step overflowed")
        self._left *= 1 - lengths
        if not self._left[0]:
            link.preview(objective=problem.objective(moved.x))
        link.count(plain_step(moved.x), rules.TRACK, mu)
        return moved, mu

    def _moved(self, now: _Iterate, step: _Step, lengths: Array) -> tuple[_Iterate, Array]:
        def move(part: Part, own: Move) -> Part:
            return part.at(part.s + lengths[0] * own.s, part.z + lengths[1] * own.z)

        for _ in range(_MOST_RETREATS):
            try:
                parts = self._each(move, now.parts, step.moves)
                return _Iterate(now.x + lengths[0] * step.x, now.y + lengths[1] * step.y, parts), lengths
            except LinAlgError:
                lengths = _RETREAT * lengths
        raise LinAlgError("no step stays inside the cone")

    def _offer(self, now: _Iterate) -> Point:
        z = join([part.z for part in now.parts if isinstance(part, RowsPoint)])
        factors = tuple(part.dual_factor() for part in now.parts if isinstance(part, BlockPoint))
        self._link.offer(point := Point(now.x, Dual(now.y, z, factors)))
        return point


def _less_response(part: Part, target: Array, ds: Array) -> Array:
    response = part.response(ds)
    return np.subtract(target, response, out=response)
