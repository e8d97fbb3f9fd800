"""AGM with projection, for a concave criterion over bounds and general rows.

`form.py` finds the criterion and the feasible set in a problem, `agm.py` and `newton.py` are the steps, and `ascent.py`
runs them in rounds on a working set.
"""

from __future__ import annotations

import math

from hfsolve.model.options import Options
from hfsolve.routes.common.given import Given
from hfsolve.routes.polytope.rival import DELAY_ALLOWED, seconds_as_matrices
from hfsolve.routes.route import Estimate, Route, loaded_later
from hfsolve.runtime.costs import OVERHEAD

# For each digit of the gap: passes over all variables, and steps on the working set.
_PASSES, _STEPS = 5, 100
_BYTES_PER_ROW = 60


def assess(given: Given, options: Options) -> Estimate | str:
    from hfsolve.routes.polytope.form import form_of  # other problems need not load the criteria

    if isinstance(form := given.kept(form_of), str):
        return form
    digits = -math.log10(options.accuracy)
    # What no working set makes cheaper.
    step = form.linear_rows.polytope.seconds + (0.0 if form.criterion.saves_by_columns else form.criterion.seconds)
    if digits * _STEPS * step > seconds_as_matrices(given.root.problem, options) + DELAY_ALLOWED:
        return "its steps would take longer than interior-point steps on the matrices"
    gradients = digits * (_STEPS + _PASSES * form.criterion.seconds / OVERHEAD)
    return Estimate(gradients, OVERHEAD, _BYTES_PER_ROW * len(given.root.problem.h), patience=math.inf)


ROUTE = Route("polytope", assess, loaded_later("polytope"), follows_paper=True)
