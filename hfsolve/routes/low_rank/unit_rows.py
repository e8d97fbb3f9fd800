"""The ascent on a factor whose rows have fixed lengths, as in max-cut."""

from __future__ import annotations

from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from hfsolve.linalg.arrays import Array, scale_rows, sum_by
from hfsolve.linalg.spectra.definiteness import has_thin_factor
from hfsolve.model.result import Point
from hfsolve.paper.track import plain_step
from hfsolve.routes.low_rank.certify import Certifier
from hfsolve.routes.low_rank.factored import FactorEquations
from hfsolve.routes.low_rank.sweeps import Sweeps
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import Stalled, Stop

TRACK = "factor"

# The first rank is this, plus so much for each decade of the order. It grows by this factor.
_BASE_RANK, _RANK_PER_DECADE, _WIDENING = -12, 11, 1.5
_SMALLEST_RANK = 12
# A large graph that is no mesh needs more, or its gap settles just short of 1e-3: so much for each decade beyond this.
_EXPANDER_RANK_PER_DECADE, _EXPANDER_DECADES = 21, 4
# Below this relative gap, single precision cannot tell the multipliers.
_SINGLE_PRECISION_GAP = 3e-5
_FIRST_CHECK, _CHECK_GROWTH = 30, 1.3
# The verifier is asked once the estimate is below the first share of the allowed gap, for a step of the second.
_ASK, _FINISH = 0.8, 0.98
# After asking in vain, the estimate must fall by this factor, or to this share.
_WARIER, _LEAST_ASK = 0.7, 0.1
# From this order on a proof may outlast a stop. So a step of so many times the gap comes first, which is proved sooner.
_SLOW_PROOF_ORDER, _QUICK_PROOF = 20_000, 30.0
# The rank is too low if twice the steps take less than this share off the gap.
_SLOW = 0.3
# The route has stalled after this many widenings, or times at the full rank, that bring nothing.
_PATIENCE = 4


class UnitRows:
    """The rank grows while the gap lags. The sweeps see minus the constant off its diagonal, for rows of length 1."""

    def __init__(self, program: FactorEquations, context: SolverContext) -> None:
        self._program = program
        self._context = context
        self._certifier = Certifier(program, context.workers)
        self._stiefel_blocks = program.stiefel_blocks[0]
        self._lengths = lengths = self._stiefel_blocks.lengths.ravel()
        pulls = -program.constant * ~program.on_diagonal * lengths[program.rows] * lengths[program.columns]
        matrix = sp.csr_array(program.pattern.fill(pulls), copy=True)
        matrix.eliminate_zeros()
        self._sums = abs(matrix).sum(axis=1)
        self._sums[self._sums == 0] = 1.0
        # Each row is divided by its own sum, which keeps single precision in range.
        self._matrix = scale_rows(matrix, 1 / self._sums)
        self._sweeps = Sweeps(self._matrix, context.workers)
        self._full_rank = int(np.sqrt(2 * program.order)) + 2
        self._steps = 0
        self._estimate = 0.0

    def _step(self) -> None:
        self._steps += 1
        self._context.count(plain_step(self._sweeps.sweep()), TRACK)

    def _multipliers(self) -> Array:
        """Those that leave the slack orthogonal to the factor, row by row."""
        program = self._program
        stiefel_blocks = self._stiefel_blocks
        constant = sum_by(program.rows, program.constant * program.on_diagonal, program.order)
        x = np.empty(program.order)
        x[stiefel_blocks.variables.ravel()] = (
            self._sweeps.alignments() * self._sums / self._lengths**2 - constant
        ) / stiefel_blocks.slopes.ravel()
        return x

    def _submit_dual(self, context: SolverContext) -> None:
        factor = self._sweeps.factor().astype(float)
        factor *= (self._lengths / np.sqrt(np.einsum("ij,ij->i", factor, factor)))[:, None]
        context.submit(Point(dual=self._program.dual(factor)))

    def _first_rank(self) -> int:
        decades = np.log10(self._program.order)
        rank = max(_BASE_RANK + _RANK_PER_DECADE * decades, _SMALLEST_RANK)
        if decades > _EXPANDER_DECADES and not has_thin_factor(self._matrix):
            rank += _EXPANDER_RANK_PER_DECADE * (decades - _EXPANDER_DECADES)
        return min(int(rank), self._full_rank)

    def solve(self, start: Point | None) -> NoReturn:
        """Ends by raising Finished, Stop or Stalled."""
        program = self._program
        context = self._context
        width = self._first_rank()
        factor = np.zeros((program.order, 0))
        if start is not None and start.dual is not None:
            factor = program.whole.whole_factor(start.dual, 3 * width) / self._lengths[:, None]
        self._sweeps.begin(factor, width, np.float32)
        try:
            context.check_limits()
            self._ascend()
        except (Stop, Stalled):
            self._submit_all(context)
            raise

    def _submit_all(self, context: SolverContext) -> None:
        self._submit_dual(context)
        x = self._multipliers()
        allowed = context.allowed_gap(self._program.problem.objective(x))
        if self._program.order >= _SLOW_PROOF_ORDER:
            self._certifier.submit(context, x, _QUICK_PROOF * max(allowed, self._estimate))
        self._certifier.submit_any(context, x, allowed / 2)

    def _ascend(self) -> NoReturn:
        context = self._context
        certifier = self._certifier
        sweeps = self._sweeps
        history: list[tuple[int, float]] = []
        ask = _ASK
        idle = 0
        begun = 0
        least = np.inf
        while idle < _PATIENCE:
            context.new_round()
            for _ in range(max(_FIRST_CHECK - self._steps + begun, int((_CHECK_GROWTH - 1) * self._steps), 1)):
                self._step()
            x = self._multipliers()
            bound = self._program.problem.objective(x)
            allowed = context.allowed_gap(bound)
            gap = certifier.estimated_cost(x, allowed / 20)
            self._estimate = gap
            context.preview(bound + gap, bound)
            if gap < ask * allowed:
                ask = max(_WARIER * gap / allowed, _LEAST_ASK)
                if certifier.submit(context, x, _FINISH * allowed):
                    self._submit_dual(context)
                else:
                    gap = allowed  # the estimate has missed an eigenvalue
            context.checkpoint(self._submit_all)
            least = min(least, gap)
            earlier = min((old for steps, old in history if 2 * (steps - begun) <= self._steps - begun), default=np.inf)
            history.append((self._steps, gap))
            is_fine = gap < _SINGLE_PRECISION_GAP * float(self._sums.sum())
            if is_fine and allowed < gap and sweeps.precision is np.float32:
                sweeps.begin(sweeps.factor(), sweeps.width, np.float64)
            elif least >= (1 - _SLOW) * earlier:
                sweeps.begin(sweeps.factor(), min(int(_WIDENING * sweeps.width), self._full_rank), sweeps.precision)
                idle = idle + 1 if least > history[0][1] / 2 else 0
                history = [(self._steps, least)]
                begun = self._steps
                least = np.inf
        raise Stalled("the factor no longer closes the gap", hands_over=True)
