"""A proof is about the numbers that the user gave, or there is none."""

import decimal
import itertools
import json
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from helpers import DATA, cli, cli_json

import hfsolve
from hfsolve import Problem, cones
from hfsolve.cvxpy import HFSolve
from hfsolve.cvxpy.data import problem_of
from hfsolve.formats.write import write_with_notes

# Its Q has a pivot of 1e-12, which a root drops. The optimum is -1/2.
NEARLY_SINGULAR = """NAME
ROWS
 N cost
COLUMNS
 u cost 0
 v cost -1e-6
BOUNDS
 LO b u -5e6
 UP b u 5e6
 LO b v -2e6
 UP b v 2e6
QUADOBJ
 u u 1
 u v 1
 v v 1.000000000001
ENDATA
"""


def one_row(kind, coefficient, constant, more="", cost=1):
    return f"NAME\nROWS\n N c\n {kind} r\nCOLUMNS\n x c {cost} r {coefficient}\nRHS\n b r {constant}\n{more}ENDATA\n"


def holds(enclosure, optimum):
    lower, upper = enclosure
    return (lower is None or lower <= optimum) and (upper is None or optimum <= upper)


def test_a_quadratic_is_solved_proved_and_verified_as_it_is(write, tmp_path):
    path = write("flat.mps", NEARLY_SINGULAR)
    assert cli(path, "--prove", "--solution", tmp_path / "s.sol").returncode == 0
    code, fields = cli_json("verify", path, tmp_path / "s.sol")
    assert code == 0 and fields["objective"] == pytest.approx(-0.5, rel=1e-3) and holds(fields["enclosure"], -0.5)


def test_a_copy_of_a_problem_that_was_read_has_no_proof(read):
    result = hfsolve.solve(read("flat.mps", NEARLY_SINGULAR).changed(offset=0.0), prove=True)
    assert result.enclosure == (None, None) and "changed" in result.unproved


def test_arrays_are_proved_as_they_are_now():
    problem = Problem([1.0], G=[[1.0]], h=[-1.0], cones=[cones.Nonnegative(1)])
    assert hfsolve.solve(problem, prove=True).proved_for == "doubles"
    problem.G.data[0] = 4.0
    result = hfsolve.solve(problem, prove=True)
    assert result.proved and holds(result.enclosure, 0.25)


def test_edited_arrays_are_no_longer_the_files():
    problem = hfsolve.read(DATA / "bakery.mps")
    assert hfsolve.solve(problem, prove=True).proved_for == "decimals"
    problem.c[0] += 1
    assert "edited" in hfsolve.solve(problem, prove=True).unproved


def test_a_symmetrised_quadratic_gets_no_bound_that_rounding_made():
    result = hfsolve.solve(Problem([1.0, 1.0], P=np.array([[1, 1 + 2.0**-52], [1, 1]])), prove=True)
    assert result.enclosure[0] is None


def test_an_equation_that_cvxpy_solves_without_still_counts():
    x, y = cp.Variable(), cp.Variable()
    problem = cp.Problem(cp.Minimize(x + y), [1e-14 * x == 2e-14, 1e3 * y == 1e3, x >= 0])
    problem.solve(solver=HFSolve(), prove=True)
    assert holds(problem.solver_stats.extra_stats.enclosure, 3)


def test_a_range_is_an_exact_sum_whatever_the_comments_hold(read):
    text = "* 12345678901234567890\n" + one_row("G", 1, -200000000.3, "RANGES\n s r 200000000.5\nBOUNDS\n FR b x\n", -1)
    result = hfsolve.solve(read("p.mps", text), 1e-9, prove=True)
    assert result.proved_for == "decimals" and holds(result.enclosure, Fraction(-1, 5))


def test_the_callers_decimal_context_rounds_nothing(read):
    text = one_row("E", 3, "3.70370367", "BOUNDS\n FX b x 1.23456789\n")
    with decimal.localcontext(prec=4):
        result = hfsolve.solve(read("p.mps", text), prove=True)
    assert result.proved and holds(result.enclosure, Fraction("1.23456789"))


def test_a_number_that_underflows_has_no_proof(read):
    result = hfsolve.solve(read("p.mps", one_row("G", "1e-400", "1e-200", cost="1e-200")), 1e-9, prove=True)
    assert result.enclosure == (None, None) and "too small" in result.unproved


@pytest.mark.parametrize("divisor", [3, 7, 11, 13])
def test_the_enclosure_holds_as_printed(write, divisor):
    text = one_row("E", divisor, 20).replace(" N c", " N c\n E s").replace("RHS", f" x s {divisor}\nRHS\n b s 20")
    printed = json.loads(cli(write("p.mps", text), "--require-proof", "--json").stdout, parse_float=Fraction)
    assert printed["proved"] and holds(printed["enclosure"], Fraction(20, divisor))


def test_a_far_row_counts_once_it_is_met(read):
    text = "VER\n3\nOBJSENSE\nMAX\nVAR\n1 1\nF 1\nCON\n1 1\nL+ 1\n"
    text += "OBJACOORD\n1\n0 1\nACOORD\n1\n0 0 -1\nBCOORD\n1\n0 1e21\n"
    assert hfsolve.solve(read("p.cbf", text)).objective == pytest.approx(1e21, rel=1e-3)


def test_the_result_says_whether_hyperbolicity_was_assumed():
    for name, is_assumed in (("vamos.hyp.json", True), ("relaxed-orthant.hyp.json", False)):
        result = hfsolve.solve(hfsolve.read(DATA / name), prove=True)
        assert result.proved and result.assumes_hyperbolicity == is_assumed


@pytest.mark.parametrize("change", [(0.01, 0.02), (-0.02, -0.01)])
def test_verify_refutes_a_false_enclosure(tmp_path, change):
    path = tmp_path / "s.json"
    cli(DATA / "pentagon.dat-s", "--prove", "--solution", path)
    assert cli("verify", DATA / "pentagon.dat-s", path, "--require-proof").returncode == 0
    path.write_text(json.dumps(json.loads(path.read_text()) | {"enclosure": [5**0.5 + shift for shift in change]}))
    code, fields = cli_json("verify", DATA / "pentagon.dat-s", path)
    assert (code, fields["status"]) == (1, "refuted")


def test_a_required_proof_decides_the_exit_code(write, tmp_path):
    unprovable = write("tiny.mps", one_row("G", 1, 1, cost="1e-320"))
    infeasible = write("none.mps", one_row("G", 1, 2, "BOUNDS\n UP b x 1\n"))
    for path, plain, required in ((DATA / "bakery.mps", 0, 0), (infeasible, 3, 3), (unprovable, 0, 5)):
        assert cli(path, "--solution", tmp_path / "s.json").returncode == plain
        assert cli(path, "--require-proof").returncode == required
        assert cli("verify", path, tmp_path / "s.json", "--require-proof").returncode == 5 * (required == 5)
        assert cli("batch", path, "--require-proof").returncode == 5 * (required == 5)


@pytest.mark.parametrize("ending", [None, "dat-s", "cbf"])
def test_a_sum_of_squares_on_the_full_basis_is_proved(tmp_path, ending):
    """The six-hump camel has no y^6, so the Gram matrix has rows of zeros."""
    camel = {(2, 0): 4, (4, 0): -2.1, (6, 0): 1 / 3, (1, 1): 1, (0, 2): -4, (0, 4): 4}
    basis = [(i, j) for i in range(4) for j in range(4 - i)]
    gram, least, sums = cp.Variable((10, 10), PSD=True), cp.Variable(), {}
    for (a, left), (b, right) in itertools.product(enumerate(basis), repeat=2):
        sums.setdefault((left[0] + right[0], left[1] + right[1]), []).append(gram[a, b])
    rules = [sum(terms) == camel.get(key, 0) - least * (key == (0, 0)) for key, terms in sums.items()]
    problem = problem_of(cp.Problem(cp.Minimize(-least), rules).get_problem_data(HFSolve())[0])
    if ending:
        write_with_notes(problem, tmp_path / f"p.{ending}")
        problem = hfsolve.read(tmp_path / f"p.{ending}")
    result = hfsolve.solve(problem, prove=True)
    assert result.proved and np.abs(result.enclosure) == pytest.approx(1.0316284535, rel=1e-3)


def test_a_certificate_can_be_checked_from_the_manual_alone(write, tmp_path):
    """The dependent equations call for a point in rationals, and this is all that checking one takes."""
    model = {
        "objective": [1, 2],
        "equalities": {"A": [[3, 1], [6, 2]], "b": [1, 2]},
        "cones": [{"type": "nonnegative"}],
    }
    cli(write("p.hyp.json", json.dumps(model)), "--prove", "--solution", tmp_path / "s.json")
    solution = json.loads((tmp_path / "s.json").read_text())
    claim = solution["certificates"]["primal"]
    x = [Fraction(int(word, 16), int(claim["denominator"], 16)) for word in claim["numerators"]]
    assert min(x) >= 0 and 3 * x[0] + x[1] == 1 and x[0] + 2 * x[1] <= solution["enclosure"][1]
