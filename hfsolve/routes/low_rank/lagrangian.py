"""The augmented Lagrangian on the factor, for any constraints. Stiefel blocks are kept exactly, others penalised."""

from __future__ import annotations

from typing import NamedTuple, NoReturn

import numpy as np

from hfsolve.feasibility.thin_factor import THOROUGH, DualEquations
from hfsolve.linalg.arrays import Array, largest
from hfsolve.model.result import Point
from hfsolve.paper.track import plain_step
from hfsolve.programs.low_rank import spectral_program
from hfsolve.routes.common.lbfgs import Curvature
from hfsolve.routes.low_rank.certify import Certifier
from hfsolve.routes.low_rank.factored import FactorEquations
from hfsolve.routes.low_rank.preconditioner import Preconditioner
from hfsolve.routes.low_rank.stiefel import remove_normal_part, retracted
from hfsolve.routes.low_rank.unit_rows import TRACK
from hfsolve.termination.context import SolverContext
from hfsolve.termination.outcomes import Stalled, Stop

_MEMORY = 10
# A round ends when the gradient has fallen by this factor, or after so many steps.
_FALL, _ROUND_STEPS = 0.1, 100
_SUFFICIENT_INCREASE, _VALUE_NOISE, _MOST_TRIALS = 1e-4, 1e-12, 20
# The penalty moves by this factor towards the side that lags.
_PENALTY_STEP = 2.5
# From here on the verifier may accept the dual.
_FEASIBLE = 1e-6
# The gap to end at, in allowed ones. The verifier is asked once the radial step seems to need this share of its budget.
_FINISH, _ASK = 0.85, 0.8
# Where Lanczos's method cannot tell the step's cost, this share of the gradient's size stands in.
_GRADIENT_COST = 1e-3
# The dual is repaired from this infeasibility on, if a round has taken off less than this factor.
_REPAIR_FROM, _BRISK = 1e-2, 2.0
# A repair costs as much as a thousand steps, so after a failure the infeasibility must fall by this factor.
_REPAIR_FALL = 1000.0
# A sharper preconditioner is tried first, for a fall by this factor.
_BLOCKS_FALL = 10.0
# With only Stiefel blocks, the first rank is this much above theirs; else this multiple of the equations' logarithm.
_SPARE_COLUMNS, _RANK_PER_LOG = 2, 1.5
_WIDENING, _FAINT = 1.5, 0.02
# The rank is too low if the least direction of U is this strong against the mean, and the gap lags this many rounds.
_FULL, _LAGGING_ROUNDS = 1e-3, 3
# The gap lags only if a round moves the bound by less than this share of it.
_SETTLED = 0.1
# The route has stalled when its error has not fallen to this share in so many rounds.
_PROGRESS, _PATIENCE = 0.7, 30
# Where the constant is semidefinite, so many steps of inverse iteration give the first factor.
_INVERSE_STEPS = 3


class _State(NamedTuple):
    factor: Array
    value: float
    gradient: Array
    x: Array
    residuals: Array


class _Standing(NamedTuple):
    """`cost` is that of the radial step. `moved` is the dual's relative residual, as the centre's move shows it."""

    objective: float
    bound: float
    allowed: float
    cost: float
    infeasibility: float
    moved: float


class Lagrangian:
    """Minimises `max over x of <S(x), U U'> - c.x - |x - centre|^2 / (2 penalty)`; then the centre moves to that x."""

    def __init__(self, program: FactorEquations, context: SolverContext) -> None:
        self._program = program
        self._context = context
        self._certifier = Certifier(program, context.workers)
        self._random = np.random.default_rng(0)
        self._centre = program.restricted(np.zeros(program.problem.variables))
        self._dual_size = float(np.linalg.norm(program.problem.c / np.sqrt(program.squares))) or 1.0
        self._penalty = (float(np.sqrt(program.multiplicity @ program.constant**2)) or 1.0) / self._dual_size
        self._full_rank = min(int(np.sqrt(2 * program.problem.variables)) + 2, program.order)
        self._preconditioner = Preconditioner(program)
        # The objective of the best feasible x.
        self._proved = np.inf
        self._repair_from = _REPAIR_FROM
        self._last_infeasibility = np.inf

    def _evaluate(self, factor: Array) -> _State:
        program = self._program
        factor = self._preconditioner.settled(factor)
        residuals = program.residuals(factor)
        steps = self._penalty / program.squares
        x = program.restricted(self._centre + steps * residuals) * program.penalised
        product = program.pattern.fill(program.entries(x)) @ factor
        value = np.vdot(factor, product) - program.problem.c @ x - (x - self._centre) ** 2 @ (0.5 / steps)
        return _State(
            factor, float(value), 2 * remove_normal_part(product, factor, program.stiefel_blocks, x), x, residuals
        )

    def _round(self, state: _State) -> tuple[_State, bool]:
        """L-BFGS on the manifold. The last point, and whether it has converged."""
        stiefel_blocks = self._program.stiefel_blocks
        shape = state.factor.shape
        precondition = self._preconditioner.at(self._centre, state.factor, self._penalty)
        curvature = Curvature(_MEMORY)
        curvature.scale = 0.5
        descent = None
        goal = None
        for _ in range(_ROUND_STEPS):
            gradient = state.gradient.ravel()
            if descent is None:
                descent = remove_normal_part(precondition(state.gradient), state.factor, stiefel_blocks).ravel()
            size = float(gradient @ descent)
            goal = _FALL**2 * size if goal is None else goal
            direction = -remove_normal_part(
                curvature.direction(gradient, descent).reshape(shape), state.factor, stiefel_blocks
            )
            slope = float(np.vdot(gradient, direction))
            if size <= goal or not slope < 0 or (trial := self._search(state, direction, slope)) is None:
                return state, size <= goal
            new = remove_normal_part(precondition(trial.gradient), trial.factor, stiefel_blocks).ravel()
            curvature.learn((trial.factor - state.factor).ravel(), trial.gradient.ravel() - gradient, new - descent)
            self._state = state = trial
            descent = new
        return state, False

    def _search(self, state: _State, direction: Array, slope: float) -> _State | None:
        length = min(1.0, float(np.linalg.norm(state.factor) / np.linalg.norm(direction)))
        for _ in range(_MOST_TRIALS):
            trial = self._evaluate(retracted(state.factor + length * direction, self._program.stiefel_blocks))
            change = trial.value - state.value
            # Near the end the values are all rounding, and the slope must tell.
            is_flat = (
                abs(change) < _VALUE_NOISE * abs(state.value) and np.vdot(trial.gradient, direction) < -0.8 * slope
            )
            accepted = bool(change <= _SUFFICIENT_INCREASE * length * slope or is_flat)
            self._context.count(plain_step(trial.x, accepted), TRACK)
            if accepted:
                return trial
            length *= float(np.clip(np.nan_to_num(-slope * length / (2 * (change - slope * length))), 0.1, 0.5))
        return None

    def _widened(self, factor: Array, width: int) -> Array:
        fresh = self._random.standard_normal((len(factor), max(width - factor.shape[1], 0)))
        size = _FAINT * np.linalg.norm(factor) or np.sqrt(self._dual_size * np.sqrt(width))
        return retracted(
            np.hstack([factor, fresh * size / (np.linalg.norm(fresh) or 1.0)]), self._program.stiefel_blocks
        )

    def solve(self, start: Point | None) -> NoReturn:
        """Ends by raising Finished, Stop or Stalled."""
        program = self._program
        width = (
            max((stiefel_blocks.rows.shape[1] for stiefel_blocks in program.stiefel_blocks), default=1) + _SPARE_COLUMNS
        )
        width = max(width, min(int(_RANK_PER_LOG * np.log(1 + program.penalised.sum())), self._full_rank))
        factor = np.zeros((program.order, 0))
        if start is not None and start.x is not None and start.dual is not None:
            factor = program.whole.whole_factor(start.dual, 3 * width)
            self._centre = program.restricted(start.x) * program.penalised
        is_cold = not factor.size
        factor = self._widened(factor, max(width, factor.shape[1] + 1))
        if is_cold and not program.penalised.any():
            inverse = self._preconditioner.at(self._centre, factor, self._penalty)
            for _ in range(_INVERSE_STEPS * self._preconditioner.is_sharp):
                factor[self._preconditioner.idle] = 0.0
                factor = retracted(inverse(factor), program.stiefel_blocks)
        self._state = self._evaluate(factor)
        try:
            self._context.check_limits()
            self._ascend()
        except (Stop, Stalled):
            self._submit_all(self._context, self._state)
            raise

    def _submit_all(self, context: SolverContext, state: _State) -> None:
        if np.isfinite(state.value):
            context.submit(Point(dual=self._program.dual(state.factor)))
            self._certifier.submit_any(
                context, state.x, context.allowed_gap(self._program.problem.objective(state.x)) / 2
            )

    def _measure(self, state: _State) -> _Standing:
        program = self._program
        c = self._program.problem.c
        objective = program.problem.objective(state.x)
        bound = program.bound(state.factor)
        allowed = self._context.allowed_gap(bound)
        left = program.other_multipliers(state.residuals)[2]
        moved = np.linalg.norm((state.x - self._centre) * program.penalised * np.sqrt(program.squares)) / self._penalty
        if self._certifier.can_estimate:
            cost = self._certifier.estimated_cost(state.x, allowed / 10)
        else:
            cost = _GRADIENT_COST * float(np.linalg.norm(state.gradient) * np.linalg.norm(state.factor))
        infeasibility = float(np.linalg.norm(left)) / (min(1.0, largest(c)) + largest(c))
        return _Standing(objective, bound, allowed, cost, infeasibility, float(moved) / self._dual_size)

    def _try_to_finish(self, state: _State, standing: _Standing) -> bool:
        """Whether a feasible x near enough is known."""
        context = self._context
        certifier = self._certifier
        (objective, bound, allowed, cost, infeasibility, _) = standing
        is_proved = self._proved - bound <= _FINISH * allowed
        gap_budget = 0.9 * (_FINISH * allowed - (objective - bound))
        is_hopeful = abs(objective - bound) < allowed / 2 and (cost < _ASK * gap_budget or not certifier.can_estimate)
        if not is_proved and is_hopeful and (is_proved := certifier.submit(context, state.x, gap_budget)):
            self._proved = self._program.problem.objective(certifier.moved(state.x, gap_budget))
            context.preview(objective=self._proved)
        if infeasibility < _FEASIBLE:
            context.preview(bound=bound)
        if is_proved and infeasibility < _FEASIBLE:
            context.submit(Point(dual=self._program.dual(state.factor)))
        elif is_proved and self._repair_from > infeasibility > self._last_infeasibility / _BRISK:
            if self._preconditioner.take_blocks(state.factor):
                self._repair_from = infeasibility / _BLOCKS_FALL
            else:
                self._repair_from = infeasibility / _REPAIR_FALL
                self._repair(state, max(allowed - (self._proved - bound), 0.0) / 2)
        self._last_infeasibility = infeasibility
        context.checkpoint(lambda aside: self._submit_all(aside, state))
        return is_proved

    def _repair(self, state: _State, gap_budget: float) -> None:
        """At a degenerate solution the penalty crawls, where Gauss-Newton steps on a padded factor do not."""
        spectral = spectral_program(self._program.problem)
        if spectral is None or spectral.faces:
            return
        equations = DualEquations(spectral, self._context.workers)
        factor = spectral.whole_factor(self._program.dual(state.factor))
        padded = equations.padded(factor, spectral.matrices.entries(state.x), gap_budget)
        factor, left = equations.repair(padded, THOROUGH, between=self._context.check_limits)
        if not left:
            self._context.submit(Point(dual=spectral.dual(factor)))

    def _with_more_rank(self, factor: Array) -> Array:
        masses, axes = np.linalg.eigh(factor.T @ factor)
        if masses[0] > _FULL * masses.mean():
            return self._widened(factor, min(int(_WIDENING * factor.shape[1]) + 1, self._full_rank))
        # A column that has died cannot feel a new negative eigenvalue.
        return self._widened(factor @ axes[:, 1:], factor.shape[1])

    def _ascend(self) -> NoReturn:
        least_errors = np.full(2, np.inf)
        idle = 0
        lagging = 0
        last_bound = np.inf
        while idle < _PATIENCE:
            self._context.new_round()
            state, converged = self._round(self._state)
            if not np.isfinite(state.value):
                break
            standing = self._measure(state)
            is_proved = self._try_to_finish(state, standing)
            errors = np.array([standing.cost + abs(standing.objective - standing.bound), standing.infeasibility])
            improved = errors < _PROGRESS * least_errors
            least_errors = np.where(improved, errors, least_errors)
            idle = 0 if improved.any() else idle + 1

            x_lags = not is_proved and standing.cost / (abs(standing.bound) + standing.allowed) > standing.moved
            if x_lags and idle:
                self._penalty /= np.sqrt(_PENALTY_STEP)
            elif not x_lags and converged:
                self._penalty *= _PENALTY_STEP
            has_settled = abs(standing.bound - last_bound) < _SETTLED * max(standing.cost, standing.allowed)
            lagging = lagging + 1 if x_lags and has_settled and not improved[0] else 0
            last_bound = standing.bound
            factor = state.factor
            if lagging >= _LAGGING_ROUNDS and factor.shape[1] < self._full_rank:
                lagging = 0
                factor = self._with_more_rank(factor)
            self._centre = state.x * self._program.penalised
            self._state = self._evaluate(factor)
        raise Stalled("the factor no longer closes the gap", hands_over=True)
