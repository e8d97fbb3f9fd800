"""The keywords of `problem.solve`: hfsolve's own, and those that programs give to SCS and Clarabel."""

from __future__ import annotations

import difflib
import inspect
import warnings
from typing import Any

from cvxpy.error import SolverError

from hfsolve.api import solve
from hfsolve.cvxpy.accuracy import FINE_EPS
from hfsolve.runtime.errors import InputError

# CVXPY takes `method` for itself.
_OWN = {"route" if name == "method" else name: name for name in list(inspect.signature(solve).parameters)[1:]}
_FOREIGN = {
    "eps_rel": "eps",
    "tol_gap_rel": "eps",
    "tol_gap_abs": "eps_abs",
    "max_iters": "max_gradients",
    "max_iter": "max_gradients",
    "time_limit_secs": "time_limit",
    "max_threads": "threads",
}
_CVXPYS = ("use_quad_obj",)
_SCS = """acceleration_interval acceleration_lookback adaptive_scale alpha cudss eps_infeas gpu linear_solver
    log_csv_filename mkl normalize rho_x scale use_indirect write_data_filename"""
_CLARABEL = """accept_unknown chordal_decomposition_compact chordal_decomposition_complete_dual
    chordal_decomposition_enable chordal_decomposition_merge_method direct_kkt_solver direct_solve_method
    dynamic_regularization_delta dynamic_regularization_enable dynamic_regularization_eps equilibrate_enable
    equilibrate_max_iter equilibrate_max_scaling equilibrate_min_scaling input_sparse_dropzeros
    iterative_refinement_abstol iterative_refinement_enable iterative_refinement_max_iter iterative_refinement_reltol
    iterative_refinement_stop_ratio linesearch_backtrack_step max_step_fraction min_switch_step_length
    min_terminate_step_length pardiso_iparm pardiso_verbose presolve_enable reduced_tol_feas reduced_tol_gap_abs
    reduced_tol_gap_rel reduced_tol_infeas_abs reduced_tol_infeas_rel reduced_tol_ktratio
    static_regularization_constant static_regularization_enable static_regularization_proportional tol_feas
    tol_infeas_abs tol_infeas_rel tol_ktratio"""
_WITHOUT_MEANING = dict.fromkeys(_SCS.split(), "SCS") | dict.fromkeys(_CLARABEL.split(), "Clarabel")
_warned: set[str] = set()


class Refusal(InputError, SolverError):
    """CVXPY's `solver_path` goes on to the next solver only after a `SolverError`."""


class UnknownOption(Refusal, TypeError):
    """A keyword that the solver does not take."""


def translated(given: dict[str, Any]) -> dict[str, Any]:
    """As arguments of `solve`. Of two names for one setting, hfsolve's own counts."""
    known = [*_OWN, *_FOREIGN, *_WITHOUT_MEANING, *_CVXPYS]
    for name in given:
        if name not in known:
            nearest = "".join(f" Did you mean {word!r}?" for word in difflib.get_close_matches(name.lower(), known, 1))
            raise UnknownOption(f"hfsolve has no option {name!r}.{nearest} Its own options are {', '.join(_OWN)}")
    for name in given.keys() & _WITHOUT_MEANING.keys() - _warned:
        _warned.add(name)
        warnings.warn(f"hfsolve ignores {_WITHOUT_MEANING[name]}'s option {name!r}", stacklevel=2)
    # To those solvers, 0 turns a tolerance or a limit off. It does not do so for iterations.
    options = {
        _FOREIGN[name]: value
        for name, value in given.items()
        if name in _FOREIGN and (value or _FOREIGN[name] == "max_gradients")
    }
    if "eps_abs" in options and "tol_gap_rel" not in given:
        options.setdefault("eps", FINE_EPS)  # Clarabel's own relative gap still suffices
    options |= {_OWN[name]: value for name, value in given.items() if name in _OWN}
    if options.get("eps_abs") == 0:
        del options["eps_abs"]
    return options
