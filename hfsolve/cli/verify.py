"""`hfsolve verify PROBLEM SOLUTION`."""

from __future__ import annotations

import sys
from typing import Any

import click

import hfsolve
from hfsolve.cli.shared import SETTINGS, reading_options, require_proof_option
from hfsolve.model.options import Options
from hfsolve.model.status import Status
from hfsolve.report.summary import result_rows
from hfsolve.report.terminal import show_json, show_rows
from hfsolve.solutions.records import result_fields

REFUTED = 1


@click.command(context_settings=SETTINGS, no_args_is_help=True)
@click.argument("problem_file", metavar="PROBLEM")
@click.argument("solution")
@click.option("--eps", type=float, help="The gap that counts as optimal.  [default: the file's, else 0.001]")
@click.option("--eps-abs", type=float, help="An absolute gap instead; beside --eps, either suffices.")
@click.option("--prove", is_flag=True, help="Work longer for a proof from the file's points.")
@require_proof_option
@reading_options
@click.option("--json", "as_json", is_flag=True, help="Print the findings as one JSON object.")
def command(
    problem_file: str,
    solution: str,
    eps: float | None,
    eps_abs: float | None,
    prove: bool,
    require_proof: bool,
    as_json: bool,
    **reading: Any,
) -> int:
    """Recheck a solution file of hfsolve, CSDP or HiGHS against its problem.

    \b
    Exit codes: 0 it shows optimality, infeasibility or unboundedness, within
    the tolerances of a solve, or exactly with --require-proof; 1 it claims what
    does not hold; 2 bad usage or input; 5 it shows too little.
    """
    from hfsolve.api.recheck import recheck
    from hfsolve.solutions.files import read_solution

    Options(eps, eps_abs=eps_abs)
    problem = hfsolve.read(problem_file, **reading)
    result, honest = recheck(problem, read_solution(solution, problem), eps, eps_abs, prove or require_proof)
    fields = result_fields(problem, result) | ({} if honest else {"status": "refuted"})
    show_json(fields) if as_json else show_rows(sys.stdout, result_rows(fields))
    is_settled = result.status != Status.LIMIT and (result.proved or not require_proof)
    return REFUTED if not honest else 0 if is_settled else Status.LIMIT.exit_code
