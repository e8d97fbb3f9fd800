"""The weights that balance slack and multipliers, from how far each has moved.

The logarithm of the penalty has three parts: a common one, one for each piece, and one for each scaling group.
A matrix's scaling groups are its diagonal entries, so its weights are a congruence and leave its cone as it is.
"""

from __future__ import annotations

import numpy as np

from hfsolve.linalg.arrays import Array, join, starts_of, sum_by
from hfsolve.programs.packed import PackedProgram
from hfsolve.routes.splitting.iteration import Iterate

# The share of each measured imbalance that is taken out. Beyond a factor of e all is, until margins begin.
_DAMPING, _GROUP_DAMPING = 0.5, 0.3
# The ratio of the two sides' norms has this say beside that of their moves, and keeps the weights within this factor.
_NORMS_SHARE, _MOST_DRIFT = 0.3, 100.0
# How far a piece may stray from the common part, and a scaling group from its piece.
_MOST_PIECE_FACTOR, _MOST_GROUP_FACTOR = 100.0, 1000.0
# A piece or a scaling group that hardly moves is taken to move by this share of the mean.
_LEAST_PIECE_MOVE, _LEAST_GROUP_MOVE = 1e-3, 0.1
# A change costs the acceleration's memory, so a smaller one is put off. Where factors are expensive, it must be larger.
_LEAST_CHANGE, _LEAST_EXPENSIVE_CHANGE = 1.3, 4.0


def _imbalance(squares: Array) -> Array:
    """From a row for each side."""
    return np.log(squares[1] / squares[0]) / 2


class Balance:
    def __init__(self, program: PackedProgram, factor_is_expensive: bool) -> None:
        """With an expensive factor only the common part moves. That needs no new one, unless there is a P."""
        self._program = program
        self._uniform = factor_is_expensive
        self._least_change = _LEAST_EXPENSIVE_CHANGE if factor_is_expensive and program.P is not None else _LEAST_CHANGE
        ends = [piece.scaling_groups() for piece in program.cone.cones]
        self._counts = np.array([groups.counts.sum() for groups in ends])
        offsets = starts_of(self._counts)
        self._left, self._right = (
            join([end[side] + first for end, first in zip(ends, offsets, strict=True)], np.int64) for side in (0, 1)
        )
        self._common = 0.0
        self._of_pieces = np.zeros(len(ends))
        self._of_groups = np.zeros(self._counts.sum())
        self._last: tuple[Array, Array] | None = None

    def _weights(self) -> Array:
        roots = np.exp((self._common + np.repeat(self._of_pieces, self._counts) + self._of_groups) / 4)
        return roots[self._left] * roots[self._right]

    def of_norms(self, slack: Array, z: Array) -> Array:
        """The weights that give an unweighted pair one length."""
        if slack.any() and z.any():
            self._common = float(np.log(np.linalg.norm(z) / np.linalg.norm(slack)))
        return self._weights()

    def renewed(self, iterate: Iterate, weights: Array, has_margins: bool) -> Array | None:
        """None where the present weights may stay."""
        # Halfway between the cones and the equations, neither side is zero or all residual.
        slack = iterate.slack - iterate.residual / 2
        z = iterate.z + iterate.residual / 2
        last = self._last
        self._last = slack / weights, z * weights
        moves = (slack**2, z**2) if last is None else ((slack - last[0] * weights) ** 2, (z - last[1] / weights) ** 2)
        totals = np.array([self._program.cone.totals(move) for move in moves])
        of_moves = _imbalance(totals.sum(axis=1))
        of_norms = np.log(np.linalg.norm(z) / np.linalg.norm(slack))
        if not np.isfinite(of_moves + of_norms):
            return None
        common = of_norms + np.clip(
            (1 - _NORMS_SHARE) * (of_moves - of_norms), -np.log(_MOST_DRIFT), np.log(_MOST_DRIFT)
        )
        near = common if last is None else np.clip(common, -1.0, 1.0)
        self._common += float(_DAMPING * near + (0.0 if has_margins else common - near))
        if not self._uniform:
            self._renew_parts(moves, totals)
        new = self._weights()
        return new if 2 * np.abs(np.log(new / weights)).max() > np.log(self._least_change) else None

    def _renew_parts(self, moves: tuple[Array, Array], totals: Array) -> None:
        sizes = self._program.cone.sizes
        count = len(self._of_groups)
        totals = totals + _LEAST_PIECE_MOVE * totals.sum(axis=1, keepdims=True) * sizes / sizes.sum()
        self._of_pieces += _DAMPING * (_imbalance(totals) - _imbalance(totals.sum(axis=1)))
        self._of_pieces.clip(-np.log(_MOST_PIECE_FACTOR), np.log(_MOST_PIECE_FACTOR), out=self._of_pieces)
        sums = np.array([sum_by(self._left, move, count) + sum_by(self._right, move, count) for move in moves])
        sums += _LEAST_GROUP_MOVE * np.repeat(2 * totals / self._counts, self._counts, axis=1)
        self._of_groups += _GROUP_DAMPING * (_imbalance(sums) - np.repeat(_imbalance(totals), self._counts))
        self._of_groups.clip(-np.log(_MOST_GROUP_FACTOR), np.log(_MOST_GROUP_FACTOR), out=self._of_groups)
