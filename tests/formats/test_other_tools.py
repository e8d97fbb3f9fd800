"""Models and solution files as other tools write them."""

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import DATA, assert_optimal, assert_refused, cli, cli_json
from samples import cbf, model

import hfsolve
from hfsolve.batch.job import find_files
from hfsolve.linalg.kkt.quasi_definite import QuasiDefinite
from hfsolve.linalg.sparse.square_root import square_root

TWO = " x obj -3 r 1\n y obj -3 r 1"
CAPPED = "RHS\n rhs r 9\n"


def warnings_of(problem):
    return " ".join(problem.layout.warnings)


@pytest.mark.parametrize(("head", "optimum"), [("NAME", 9), ("NAME\nOBJSENSE\n MIN", 0)])
def test_pulps_comment_gives_the_sense_unless_objsense_does(read, head, optimum):
    problem = read("p.mps", "*SENSE:Maximize\n" + model(" L r", rest=CAPPED, head=head))
    assert_optimal(problem, optimum)
    assert ("maximised" in warnings_of(problem)) == (optimum == 9)


@pytest.mark.parametrize(
    ("section", "optimum", "warning"),
    [
        ("QSECTION\n x x 4\n x y 2\n y y 4", -1.5, ""),
        ("QUADOBJ\n x x 4\n x y 1\n y x 1\n y y 4", -1.5, "both triangles"),
        ("QMATRIX\n x x 4\n x y 1\n y x 1\n y y 4", -1.8, ""),
    ],
)
def test_quadratic_sections(read, section, optimum, warning):
    problem = read("p.mps", model(" L r", TWO, CAPPED + section))
    assert_optimal(problem, optimum)
    assert warning in warnings_of(problem) and bool(warning) == bool(problem.layout.warnings)


def test_a_qmatrix_with_one_triangle_is_refused(read):
    assert_refused(read, "p.mps", model(" L r", TWO, "QMATRIX\n x x 4\n x y 1\n y y 4"), 8, "not symmetric")


@pytest.mark.parametrize("bounds", [" LO b idle 4\n UP b idle 5", " FX idle 4.5", " MI b 7\n LO b idle 4"])
def test_a_column_may_appear_only_in_bounds(read, bounds):
    problem = read("p.mps", model(rest=CAPPED + "BOUNDS\n" + bounds))
    assert assert_optimal(problem, 9).x[problem.layout.column_names.index("idle")] >= 4 - 1e-6
    assert "first in BOUNDS" in warnings_of(problem)


@pytest.mark.parametrize("header", ["LAZYCONS", "LAZYCONS 2", "LAZYCONS 3"])
def test_lazy_rows_of_any_level_count(read, header):
    assert_optimal(read("p.mps", model(f" G r\n{header}\n G s", " x obj 1 r 1\n x s 1", "RHS\n rhs r 1 s 6")), 6)


@pytest.mark.parametrize(("bounds", "optimum"), [(" FX b x 0\n BV b x", 0), (" BV b x\n FX b x 0", 0), (" BV b x", -1)])
def test_a_binary_column_may_be_fixed(read, bounds, optimum):
    assert_optimal(read("p.mps", model(columns=" x obj -1 r 1", rest="BOUNDS\n" + bounds), relax=True), optimum)


def test_a_covariance_that_is_semidefinite_but_for_rounding(read):
    samples = np.random.default_rng(0).standard_normal((15, 4))
    covariance, names = samples @ samples.T, [f"w{k}" for k in range(15)]

    def text(digits, shift=0.0):
        matrix = covariance - shift * np.eye(15)
        entries = (f" w{i} w{j} {matrix[i, j]:.{digits}g}" for i, j in zip(*np.triu_indices(15), strict=True))
        columns = "\n".join(f" {name} obj {-k / 10} r 1" for k, name in enumerate(names))
        return model(" E r", columns, "RHS\n rhs r 1\nQUADOBJ\n" + "\n".join(entries))

    exact, rounded = read("p.mps", text(17)), read("p.mps", text(6))
    assert_optimal(rounded, hfsolve.solve(exact, 1e-7).objective, 1e-4)
    assert not exact.layout.warnings and "relative shift of" in warnings_of(rounded)
    with pytest.raises(hfsolve.InputError, match="non-convex"):
        read("p.mps", text(6, 1e-2))


def test_a_large_singular_matrix_has_a_sparse_root():
    order = 6000
    rows = np.arange(order)
    columns = np.r_[rows, (3 * rows + 1) % order, (5 * rows + 2) % order]
    terms = sp.csr_array((np.tile(1.0 + rows, 3), (np.tile(rows, 3), columns)))[rows % 3 > 0]
    root = square_root(matrix := sp.csr_array(terms.T @ terms))
    assert abs(root.T @ root - matrix).max() <= 1e-8 * matrix.max()


@pytest.mark.parametrize("marker", ["*INTEGER", "*INTEGERS*", "*INTEGER*"])
def test_scip_sdps_marker_is_a_prefix(read, marker):
    assert_refused(read, "p.dat-s", f"1\n1\n-1\n2\n0 1 1 1 1.5\n1 1 1 1 1\n{marker}\n*1\n", 7, "--relax")


DENSE = '"two blocks"\n2 = mDIM\n2 = nBLOCK\n(2, -2) = bLOCKsTRUCT\n{1, 4}\n'
MATRICES = "{\n{ {0, -1},\n {-1, 0} }\n{0, 1}\n}\n{ { {1, 0}, {0, 0} } {1, 0} }\n{ { {0, 0}, {0, 1} } {0, 1} }\n"


@pytest.mark.parametrize("name", ["p.dat", "p.dat-s", "p"])
@pytest.mark.parametrize("matrices", [MATRICES, MATRICES.translate(str.maketrans("{},", "   "))])
def test_sdpas_dense_format(read, name, matrices):
    """`x y >= 1` with `y >= 1`."""
    assert_optimal(read(name, DENSE + matrices), 5)


def test_faults_in_the_dense_format(read):
    assert_refused(read, "p.dat", DENSE + MATRICES.replace("{-1, 0}", "{1, 0}"), 7, "not symmetric")
    assert_refused(read, "p.dat", DENSE + MATRICES[:-10], 12, "truncated")


def test_a_folder_holds_only_those_dat_files_that_are_models(write, tmp_path):
    write("table.dat", "1 2\n3 4\n5 6\n")
    assert [str(write("p.dat", DENSE + MATRICES))] == find_files([str(tmp_path)])


def test_words_of_hyp_json_in_any_case(read):
    cone = '{"Type": "POLYNOMIAL", "direction": [1, 1], "program": [["MUL", 0, 1]]}'
    text = f'{{"Sense": "MAX", "objective": [1, 2], "equalities": {{"a": [[1, 1]], "B": [3]}}, "cones": [{cone}]}}'
    assert_optimal(read("p.hyp.json", text), 6, 1e-4)


@pytest.mark.parametrize(("order", "diagonal"), [(None, (0, 3, 5)), ("lower", (0, 3, 5)), ("upper", (0, 2, 5))])
def test_both_orders_of_svecpsd(read, order, diagonal):
    """The least eigenvalue of diag(3, 2, 4)."""
    costs = " | ".join(f"{k} {cost}" for k, cost in zip(diagonal, (3, 2, 4), strict=True))
    trace = " | ".join(f"0 {k} 1" for k in diagonal)
    parts = "VAR | 6 1 | SVECPSD 6", "CON | 1 1 | L= 1", f"OBJACOORD | 3 | {costs}", f"ACOORD | 3 | {trace}"
    problem = read("p.cbf", cbf(*parts, "BCOORD | 1 | 0 -1"), svec_order=order)
    assert assert_optimal(problem, 2).x[diagonal[1]] == pytest.approx(1, abs=1e-4)
    assert ("--svec-order" in warnings_of(problem)) == (order is None)


def solved_by_highs(path, style=0):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    highs.run()
    highs.writeSolution(solution := str(path) + ".sol", style)
    return solution


INTEGER = " m 'MARKER' 'INTORG'\n x obj -1 r 2\n m 'MARKER' 'INTEND'"


@pytest.mark.parametrize(
    ("text", "style", "code"),
    [
        (model(" L r", TWO, "RHS\n rhs r 0.5\nQUADOBJ\n x x 4\n x y 1\n y y 2"), 0, 0),
        (model(" L r", TWO, "RHS\n rhs r 0.5\nQUADOBJ\n x x -4\n y y -2", "NAME\nOBJSENSE\n MAX"), 0, 0),
        (model(" L r", " x obj -1 r 1\n y obj 1 r 1\n z obj -1", CAPPED + "BOUNDS\n UP b z 2"), 4, 5),
        (model(columns=" x obj -1 r 1"), 0, 5),
        (model(rest=CAPPED + "BOUNDS\n UP b x 1"), 0, 5),
        (model(" L r", INTEGER, CAPPED + "BOUNDS\n UP b x 20"), 0, 5),
        (model(" E r", INTEGER, CAPPED + "BOUNDS\n UP b x 20"), 0, 5),
    ],
    ids=["quadratic", "concave", "sparse", "unbounded", "infeasible", "integer", "integer-infeasible"],
)
def test_highs_right_answers_are_never_refuted(write, text, style, code):
    path = write("p.mps", text)
    done = cli("verify", path, solved_by_highs(path, style), "--relax")
    assert done.returncode == code, done.stdout + done.stderr


def test_highs_sparse_style_is_a_start(write):
    path = write("p.mps", model(" L r", " x obj -1 r 1\n y obj 1 r 1", CAPPED))
    code, fields = cli_json(path, "--start", solved_by_highs(path, 4), "--max-gradients", 0)
    assert (fields["objective"], fields["feasible"]) == (-9, True)
    assert code in (0, 5)


UNBOUNDED = cbf(
    "VAR | 2 1 | L+ 2", "CON | 1 1 | L= 1", "OBJACOORD | 1 | 0 -1", "ACOORD | 2 | 0 0 1 | 0 1 -1", "BCOORD | 1 | 0 2"
)
INFEASIBLE = cbf(
    "VAR | 1 1 | L+ 1", "CON | 1 1 | L= 1", "OBJACOORD | 1 | 0 -5", "ACOORD | 1 | 0 0 1", "BCOORD | 1 | 0 2"
)


@pytest.mark.parametrize(
    ("text", "solution", "status", "code"),
    [
        (INFEASIBLE, "DUALVAR\n-1\n", "infeasible", 0),
        (INFEASIBLE, "DUALVAR\n1\n", "limit", 5),
        (INFEASIBLE, "CLAIM\nINTEGER_INFEASIBILITY\n", "limit", 5),
        (INFEASIBLE, "CLAIM\nINTEGER_INFEASIBILITY\n\nDUALVAR\n1\n", "refuted", 1),
        (UNBOUNDED, "PRIMVAR\n1\n1\n", "unbounded", 0),
        (UNBOUNDED, "PRIMVAR\n0\n2\n\n# RAYVAR\n# 1.0\n# 1.0\n", "unbounded", 0),
        (UNBOUNDED, "PRIMVAR\n2\n1\n", "refuted", 1),
    ],
)
def test_cblibs_certificates(write, text, solution, status, code):
    found, fields = cli_json("verify", write("p.cbf", text), write("p.sol", solution))
    assert (fields["status"], found) == (status, code)


def test_a_ray_is_written_where_cblib_expects_it(write, tmp_path):
    assert cli(write("p.cbf", UNBOUNDED), "--solution", tmp_path / "s.sol").returncode == 4
    keyword, *ray = (tmp_path / "s.sol").read_text().split()
    assert (keyword, np.array(ray, float)) == ("PRIMVAR", pytest.approx([1, 1]))


def test_a_gap_that_is_too_wide_is_no_false_claim(tmp_path):
    assert cli(DATA / "pentagon.dat-s", "--eps", 0.01, "--solution", tmp_path / "s.json").returncode == 0
    assert cli("verify", DATA / "pentagon.dat-s", tmp_path / "s.json", "--eps", 1e-9).returncode == 5


def test_a_zero_pivot_in_a_later_factorisation_is_noticed():
    """The unknowns are neither variables nor equations, so no shift hides the pivot."""
    matrix = QuasiDefinite(np.array([0, 0, 1]), np.array([0, 1, 1]), 0, 0, 2)
    matrix.factor(np.array([2.0, 1.0, 2.0]), np.zeros(0), False)
    factor = matrix.factor(np.array([0.0, 1.0, 0.0]), np.zeros(0), False)
    assert factor.solve(np.array([3.0, 4.0]), accurate=False) == pytest.approx([4, 3])
