"""Power cones with any number of weights, and their duals."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.nonsymmetric import ClosedFormCone, Lifting
from hfsolve.cones.power_3d import PowerCones3d, mean_holds
from hfsolve.cones.protocol import Constraint
from hfsolve.cones.second_order import SecondOrder
from hfsolve.linalg.arrays import Array, scale_rows, selection, stack
from hfsolve.runtime.arguments import whole_number
from hfsolve.runtime.errors import InputError


class _Weighted(ClosedFormCone):
    def __init__(self, weights: Any, tail: int = 1, one_sided: bool = False) -> None:
        try:
            table = np.atleast_2d(np.array(weights, float))
        except (TypeError, ValueError):
            table = np.zeros((0, 0))
        if table.ndim != 2 or not table.size or not (np.isfinite(table) & (table > 0)).all():
            raise InputError("a power cone's weights are positive numbers: a list, or a row for each cone")
        if (tail := whole_number("the tail", tail)) < 0 or (one_sided and tail != 1):
            raise InputError(
                f"a power cone has a row for each weight and then {'one' if one_sided else 'any'} more, not {tail}"
            )
        self.exponents = table / table.sum(axis=1, keepdims=True)
        self.tail = tail
        self.one_sided = one_sided
        super().__init__(len(table), table.shape[1] + self.tail)

    def interior_point(self) -> Array:
        return np.tile(np.r_[np.ones(self.width - self.tail), np.full(self.tail, -0.5 * self.one_sided)], self.count)


class Power(_Weighted):
    """Cones `prod x_i^a_i >= |tail|` with every `x_i >= 0`, where a is `weights` over their sum.

    `weights` may have a row for each of many cones. If `one_sided`, the tail is one number, which may be any below.
    """

    name = "power"

    def argument_rows(self) -> Array:
        return np.tile(np.arange(self.width) < self.width - self.tail, self.count)

    def step_into_domain(self, point: Array) -> Array:
        is_3d = self.width == 3 and self.tail == 1 and not self.one_sided
        return PowerCones3d(self.exponents[:, 0]).step_into_domain(point) if is_3d else np.zeros(self.size)

    def holds(self, points: Array, margin: Array) -> Array:
        heads = self.exponents.shape[1]
        tails = points[:, heads:] if self.one_sided else np.abs(points[:, heads:])
        return mean_holds(points[:, :heads] + margin[:, :heads], self.exponents, tails - margin[:, heads:])

    def dual(self) -> ClosedFormCone:
        return DualPower(self.exponents, self.tail, self.one_sided)

    def lifting(self) -> Lifting:
        """A chain of three-dimensional cones, each of which takes one more weight into the mean."""
        count, heads = self.exponents.shape
        own = np.arange(self.size).reshape(count, -1)
        if self.tail == 0:
            return Lifting(selection(own.ravel(), self.size), sp.csr_array((self.size, 0)), [Nonnegative(self.size)])
        is_direct = self.tail == 1 and heads > 1 and not self.one_sided
        extras = self.size + np.arange(count * (heads - 1 - is_direct)).reshape(count, -1)
        means = np.c_[own[:, :1], extras, own[:, heads : heads + is_direct]]
        total = self.size + extras.size
        parts = []
        cones = list[Constraint]()
        if heads > 1:
            sums = self.exponents.cumsum(axis=1)
            parts.append(selection(np.stack([means[:, :-1], own[:, 1:heads], means[:, 1:]], axis=2).ravel(), total))
            cones.append(PowerCones3d((sums[:, :-1] / sums[:, 1:]).ravel()))
        if self.one_sided:
            parts += [selection(means[:, -1], total) - selection(own[:, -1], total), selection(own[:, 0], total)]
            cones.append(Nonnegative(2 * count))
        elif not is_direct:
            parts.append(selection(np.c_[means[:, -1], own[:, heads:]].ravel(), total))
            cones.append(SecondOrder(np.full(count, 1 + self.tail)))
        whole = stack(parts)
        return Lifting(whole[:, : self.size], whole[:, self.size :], cones)


class DualPower(_Weighted):
    """Cones `prod (x_i / a_i)^a_i >= |tail|`. If `one_sided`, the tail is one number, which is at most 0."""

    name = "dual power"

    def holds(self, points: Array, margin: Array) -> Array:
        heads = self.exponents.shape[1]
        raised = (points[:, :heads] + margin[:, :heads]) / self.exponents
        inside = mean_holds(raised, self.exponents, np.abs(points[:, heads:]) - margin[:, heads:])
        return inside & (points[:, -1] <= margin[:, -1]) if self.one_sided else inside

    def dual(self) -> ClosedFormCone:
        return Power(self.exponents, self.tail, self.one_sided)

    def lifting(self) -> Lifting:
        rows, extra, cones = Power(self.exponents, self.tail).lifting()
        rows = scale_rows(rows.T.tocsr(), np.c_[1 / self.exponents, np.ones((self.count, self.tail))].ravel()).T.tocsr()
        if not self.one_sided:
            return Lifting(rows, extra, cones)
        signs = -selection(np.arange(self.width - 1, self.size, self.width), self.size)
        nothing = sp.csr_array((self.count, extra.shape[1]))
        return Lifting(stack([rows, signs]), stack([extra, nothing]), [*cones, Nonnegative(self.count)])
