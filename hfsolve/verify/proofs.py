"""Whether a ray proves infeasibility or unboundedness. docs/verifier.md states the rule."""

from __future__ import annotations

import numpy as np

from hfsolve.linalg.arrays import Array, largest, max_by
from hfsolve.model.result import Dual
from hfsolve.verify.rows import Rows, with_witnessed
from hfsolve.verify.scale_estimates import ScaleEstimates

# A certificate must be exact for data within this relative distance of the problem's, entry by entry.
CERTIFICATE = 1e-8
# Its improvement must stand this far above its error, and above rounding.
_MARGIN, _LEAST_ERROR = 1e3, 1e-15
# Its residual must not hide a solution up to this many times the size that the data give.
# With only linear constraints a certificate can always be made exact.
_PLAUSIBLE, _PLAUSIBLE_IF_LINEAR = 1e10, 1e14
# A relative residual this small is what float64 makes of an exact proof.
_EXACT = 1e-13


def farkas_error(rows: Rows, sizes: ScaleEstimates, dual: Dual) -> float | None:
    """The relative error of a proof of infeasibility, or None if it is no proof."""
    if (witnessed := with_witnessed(rows.problem, dual)) is None:
        return None
    multipliers = rows.multipliers(witnessed)
    improvement = -float(rows.constant @ multipliers)
    if not improvement > 0:
        return None
    # An entry counts as large as its cone allows, and must vanish where that allows nothing.
    row_scales = rows.on_rows(rows.multiplier_sizes(witnessed))
    if multipliers[row_scales == 0].any():
        return None
    outside = rows.dual_violation(witnessed.z, row_scales[rows.in_cones])
    residual = np.abs(multipliers @ rows.matrix)
    terms = row_scales @ rows.absolute
    error = largest(np.r_[_relative(residual, terms), outside])
    if not _convincing(error, rows.condition(witnessed.z), improvement, float(np.abs(rows.constant) @ row_scales)):
        return None
    # Whatever other rows suggest, a variable may be so large that its terms match the certificate's own constants.
    columns = np.maximum(sizes.primal.columns, _relative(np.abs(rows.constant) @ row_scales, terms))
    hidden = np.maximum(residual - _EXACT * terms, 0.0) @ columns
    return error if _plausible(rows) * hidden < improvement else None


def ray_error(rows: Rows, sizes: ScaleEstimates, ray: Array) -> float | None:
    """The relative error of an improving direction of the feasible set, or None if it is none."""
    cost = rows.problem.sign * rows.problem.c
    improvement = -float(cost @ ray)
    if not improvement > 0:
        return None
    if (P := rows.problem.P) is not None and (np.abs(P @ ray) > _EXACT * (sizes.curvature @ np.abs(ray))).any():
        return None
    values = rows.matrix @ ray
    terms = rows.absolute @ np.abs(ray)
    # Dividing by the row scales lets no large entry excuse a small one. Where it is zero, the entry must vanish.
    scaling_groups = rows.on_scaling_groups(terms)
    row_scales = rows.on_rows(scaling_groups)
    stray = _relative(np.abs(values), terms) * (row_scales == 0)
    if largest(stray) > CERTIFICATE:
        return None
    outside = rows.violation(values, row_scales)[0]
    error = largest(np.r_[outside, max_by(rows.group_of_row, stray, rows.groups)])
    if not _convincing(error, rows.condition(values[rows.in_cones]), improvement, float(np.abs(cost) @ np.abs(ray))):
        return None
    multipliers = np.maximum(sizes.dual.scaling_groups, _relative(np.abs(cost) @ np.abs(ray), scaling_groups))
    hidden = (np.maximum(outside - _EXACT, 0.0)[rows.cone_of_scaling_group] * scaling_groups) @ multipliers
    return error if _plausible(rows) * hidden < improvement else None


def _plausible(rows: Rows) -> float:
    return _PLAUSIBLE if rows.problem.is_curved else _PLAUSIBLE_IF_LINEAR


def _relative(errors: Array, sizes: Array) -> Array:
    return errors / np.where(sizes > 0, sizes, 1.0)


def _convincing(error: float, condition: Array, improvement: float, improvement_size: float) -> bool:
    """Where a cone is balanced, an error in its small spectral value is larger by the ratio of its spectral values."""
    balanced_error = max(error, _LEAST_ERROR) * max(largest(condition), 1.0)
    return error <= CERTIFICATE and improvement > _MARGIN * balanced_error * improvement_size
