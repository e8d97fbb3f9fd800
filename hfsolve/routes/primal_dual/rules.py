"""What both followers of the central path go by: how far to step, how much to centre, and when to give up."""

from __future__ import annotations

import numpy as np

from hfsolve.linalg.arrays import Array, largest

TRACK = "newton"
NO_PROGRESS = "Newton's steps no longer close the gap"

# Without the embedding, a start that is too small makes every step short.
START_FACTOR = 50.0
# The fitted direction counts as interior from this least eigenvalue on.
USEFUL_RECESSION = 0.01
# Points are offered once their gap is within this many allowed ones, and otherwise at every so many steps.
OFFER_FROM, _OFFER_INTERVAL = 2.0, 5
# A step goes between these shares of the way to the boundary: the further, the longer the step can be.
_LEAST_REACH, _MOST_REACH = 0.9, 0.99
# The route has stalled when this many steps fail to take a third off both mu and the residuals, or mu is spent.
_PATIENCE, _PROGRESS, _SPENT, _MOST_STEPS = 10, 2 / 3, 1e-26, 300
# Without the embedding, a mu that has grown this much shows that a side may be infeasible.
_DIVERGED = 1e6
# A step may miss the dual equations by this share of their residual, or by this much on equilibrated data.
_REFINED_SHARE, _REFINED = 0.01, 1e-10


def centring_share(predicted_share: float, lengths: Array) -> float:
    """Mehrotra's sigma. After a short predictor, more of the step goes to centring."""
    return float(min(max(predicted_share, 0.0), 1.0) ** max(2.0, 3 * lengths.min() ** 2))


def shortened(lengths: Array) -> Array:
    """From the distances to the boundary."""
    reach = _LEAST_REACH + (_MOST_REACH - _LEAST_REACH) * min(lengths.min(), 1.0)
    return np.minimum(reach * lengths, 1.0)


def refinement_goal(dual_residual: Array, tau: float = 1.0) -> float:
    return max(_REFINED_SHARE * largest(dual_residual), _REFINED * tau)


class Progress:
    def __init__(self) -> None:
        self._history: list[Array] = []

    @property
    def is_due(self) -> bool:
        """Whether the step in hand is one whose point is offered anyway."""
        return (len(self._history) + 1) % _OFFER_INTERVAL == 0

    def goes_on(self, mu: float, residuals: Array) -> bool:
        history = self._history
        history.append(np.array([mu, *residuals]))
        stuck = len(history) > _PATIENCE and (history[-1] >= _PROGRESS * history[-1 - _PATIENCE]).all()
        return not stuck and _SPENT < mu / history[0][0] < _DIVERGED and len(history) < _MOST_STEPS
