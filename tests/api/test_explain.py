import math
from threading import Event

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import cli, cli_json

import hfsolve
from hfsolve import MatrixInequalities, Problem, Result, Status, cones
from hfsolve.api import explanation

BAKERY = """NAME bakery
ROWS
 N cost
 G demand
 L oven
 L mixer
 L idle
COLUMNS
 a cost 1 demand 1
 a oven 1 idle 1
 b cost 1 demand 1
 b mixer 1 idle 1
RHS
 rhs demand 10 oven 4
 rhs mixer 5 idle 100
ENDATA
"""


def test_the_conflict_on_the_command_line(write):
    path = write("bakery.mps", BAKERY)
    code, fields = cli_json(path, "--explain")
    assert (code, fields["conflict"], fields["conflict_is_minimal"]) == (3, ["demand", "oven", "mixer"], True)
    assert cli(path, "--explain").stdout.split()[-6:] == ["conflict", "demand", "oven", "mixer", "minimal", "yes"]
    assert "conflict" not in cli_json(path)[1]


def test_a_model_with_an_optimum_has_nothing_to_explain(write):
    code, fields = cli_json(write("bakery.mps", BAKERY.replace("demand 10", "demand 9")), "--explain")
    assert (code, fields["conflict"], fields["ray_variables"]) == (0, None, None)


@pytest.mark.parametrize(
    ("demand", "rest", "conflict"),
    [
        (8, "BOUNDS\n UP bnd b 2.5\n", ["demand", "oven", "b <= 2.5"]),
        (8, "BOUNDS\n FX bnd a 2\n", ["demand", "mixer", "a = 2"]),
        (1, "BOUNDS\n LO bnd a 3\n UP bnd a 2\n", ["a >= 3", "a <= 2"]),
        (1, "RANGES\n rng idle 90\n", ["idle", "oven", "mixer"]),
        (8, "QCMATRIX idle\n a a 9\n b b 9\nQUADOBJ\n a a 1\n", ["demand", "idle"]),
        (8.5, "BOUNDS\n FR bnd a\n FR bnd b\nCSECTION k 0 QUAD\n a\n b\n", ["demand", "oven", "cone k"]),
    ],
)
def test_bounds_ranges_quadratic_rows_and_cones_have_their_names(read, demand, rest, conflict):
    problem = read("m.mps", BAKERY.replace("demand 10", f"demand {demand}").replace("ENDATA", rest + "ENDATA"))
    found = hfsolve.explain(problem)
    assert (sorted(found.conflict), found.is_minimal) == (sorted(conflict), True)


@pytest.mark.parametrize(
    ("name", "text", "conflict"),
    [
        (
            "m.dat-s",
            "2\n2\n-2 2\n1 1\n1 1 1 1 1\n0 1 2 2 2\n2 1 2 2 1\n0 2 1 1 -1\n0 2 2 2 -1\n2 2 1 2 1\n",
            ["block 1 row 2", "block 2"],
        ),
        (
            "m.cbf",
            "VER\n3\nOBJSENSE\nMIN\nVAR\n7 3\nEXP 3\nEXP 3\nL+ 1\nCON\n2 1\nL= 2\n"
            "ACOORD\n3\n0 0 1\n1 3 1\n1 6 1\nBCOORD\n2\n0 -1\n1 1\n",
            ["row 1", "x6 >= 0", "EXP cone on x3 to x5"],
        ),
        (
            "m.hyp.json",
            '{"objective": [0, 0, 0], "equalities": {"A": [[1, -1, 0]], "b": [0]}, "cones": ['
            '{"type": "elementary_symmetric", "degree": 2, "description": "stable"},'
            '{"type": "nonnegative", "G": [[1, 0, 0], [-1, -1, -1]], "h": [5, -1]}]}',
            ["stable", "cones[1] row 1"],
        ),
    ],
)
def test_each_format_has_names(read, name, text, conflict):
    assert hfsolve.explain(read(name, text)).conflict == conflict


def test_one_cone_of_a_batch_is_named():
    G = np.array([[0, 0], [0, 0], [1, 0], [0, 0], [0, 0], [0, 1]])
    batch = cones.Power([[1, 1], [1, 2]])
    matrices = MatrixInequalities.from_matrices((np.eye(2), [np.eye(2), None]))
    problem = Problem([0, 0], [[0, 1]], [3], G, [1, 1, 0, 1, 4, 0], [batch], matrices)
    assert hfsolve.explain(problem).conflict == ["A[0]", "G[3:6]"]


def test_the_ray_names_what_moves(write):
    text = "NAME\nROWS\n N p\n E tie\nCOLUMNS\n a p -1 tie 1\n b tie -2\n c p -1\nBOUNDS\n UP bnd c 3\nENDATA\n"
    code, fields = cli_json(write("m.mps", text), "--explain")
    assert (code, fields["ray_variables"], fields["ray_rates"]) == (4, ["a", "b"], pytest.approx([1, 0.5]))
    assert cli(write("m.mps", text), "--explain").stdout.split()[-5:] == ["ray", "a", "+1", "b", "+0.5"]


@pytest.mark.parametrize("cause", ["time limit", "interrupted"])
def test_a_stop_gives_the_set_so_far(read, cause):
    problem, stop = read("m.mps", BAKERY), Event()
    stop.set()
    limit = {"time_limit": 0} if cause == "time limit" else {"interrupt": stop}
    found = hfsolve.explain(problem, hfsolve.solve(problem), **limit)
    assert {"demand", "oven", "mixer"} <= set(found.conflict) and not found.is_minimal
    assert "may not be minimal" in found.message and cause in found.message


def test_a_member_without_a_verdict_stays(read, monkeypatch):
    problem = read("m.mps", BAKERY)
    result = hfsolve.solve(problem)
    monkeypatch.setattr(explanation, "answer", lambda *_: Result(Status.STALLED))
    found = hfsolve.explain(problem, result)
    assert {"demand", "oven", "mixer"} <= set(found.conflict) and not found.is_minimal
    assert "no verdict" in found.message


def is_feasible_to_highs(lp, members):
    """With no objective, and only these rows and bounds."""
    part = highspy.HighsLp()
    part.num_col_, part.num_row_, part.a_matrix_ = lp.num_col_, lp.num_row_, lp.a_matrix_
    part.col_cost_ = np.zeros(lp.num_col_)
    is_kept = np.isin(lp.row_names_, list(members))
    part.row_lower_ = np.where(is_kept, lp.row_lower_, -math.inf)
    part.row_upper_ = np.where(is_kept, lp.row_upper_, math.inf)
    lower, upper = np.full(lp.num_col_, -math.inf), np.full(lp.num_col_, math.inf)
    columns = {name: column for column, name in enumerate(lp.col_names_)}
    for name, relation, value in (member.split() for member in members if " " in member):
        for limits in {">=": [lower], "<=": [upper], "=": [lower, upper]}[relation]:
            limits[columns[name]] = float(value)
    part.col_lower_, part.col_upper_ = lower, upper
    for solver in ("simplex", "ipm"):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("solver", solver)
        highs.passModel(part)
        highs.run()
        if (status := highs.getModelStatus().name) != "kUnknown":
            break
    return {"kOptimal": True, "kInfeasible": False}[status]


def assert_minimal_to_highs(path):
    found = hfsolve.explain(hfsolve.read(path))
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    lp, conflict = highs.getLp(), set(found.conflict)
    assert found.is_minimal, found.message
    assert not is_feasible_to_highs(lp, conflict)
    assert [member for member in conflict if not is_feasible_to_highs(lp, conflict - {member})] == []
    return found


@pytest.mark.parametrize("name", ["galenet", "woodinfe", "gams10am", "bgetam", "klein1"])
def test_highs_finds_netlibs_conflicts_minimal(benchmarks, name):
    assert_minimal_to_highs(benchmarks / "mps" / f"{name}.mps")


@pytest.mark.parametrize("seed", range(3))
def test_highs_finds_a_random_conflict_minimal(tmp_path, seed):
    random = np.random.default_rng(seed)
    G = sp.vstack([sp.csr_array(random.standard_normal((40, 6))), sp.eye_array(6)])
    hfsolve.write(
        Problem(np.ones(6), G=G, h=random.uniform(-1, 1, 46), cones=[cones.Nonnegative(46)]), tmp_path / "m.mps"
    )
    assert len(assert_minimal_to_highs(tmp_path / "m.mps").conflict) == 7
