import tracemalloc

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import assert_optimal, assert_refused
from samples import model

import hfsolve

inf = np.inf


@pytest.mark.parametrize(
    ("kind", "width", "limits"),
    [("G", -3, (2, 5)), ("L", 3, (-1, 2)), ("L", -3, (-1, 2)), ("E", 3, (2, 5)), ("E", -3, (-1, 2)), ("E", 0, (2, 2))],
)
def test_ranges(read, kind, width, limits):
    layout = read("p.mps", model(f" {kind} r", rest=f"RHS\n rhs r 2\nRANGES\n r {width}")).layout
    assert (layout.lower[0], layout.upper[0]) == limits


@pytest.mark.parametrize(
    ("bounds", "limits"),
    [
        (" LO b x -1\n UP b x 4", (-1, 4)),
        (" FX b x 3", (3, 3)),
        (" FR b x", (-inf, inf)),
        (" FR x", (-inf, inf)),
        (" MI b x 0", (-inf, inf)),
        (" MI b x\n UP b x 2", (-inf, 2)),
        (" PL b x", (0, inf)),
        (" UP x 7", (0, 7)),
        (" UP b x 0", (0, 0)),
        (" UP b x -2", (-inf, -2)),
        (" UP b x -2\n LO b x -5", (-5, -2)),
        (" UP b x 1e30\n LO b x -Infinity", (-inf, inf)),
        (" BV b x", (0, 1)),
        (" LI b x 2\n UI b x 6", (2, 6)),
        (" LO b x 2\n SC b x 6", (0, 6)),
        (" SI b x 6", (0, 6)),
    ],
)
def test_bounds(read, bounds, limits):
    layout = read("p.mps", model(rest=f"BOUNDS\n{bounds}"), relax=True).layout
    assert (layout.lower[1], layout.upper[1]) == limits


@pytest.mark.parametrize("sense", ["OBJSENSE\n MAX", "OBJSENSE MAX", "OBJSENSE\nMAXIMIZE", "OBJSENSE    maximize"])
def test_the_sense_and_the_constant(read, sense):
    problem = read("p.mps", model(" L r", rest="RHS\n rhs r 2 obj -10", head=f"NAME a b\n{sense}"))
    assert_optimal(problem, 12)
    assert "constant" in problem.layout.warnings[0]


def test_extra_free_rows_and_objname(read):
    text = model(" N other\n G r", " x obj 1 r 1\n x other 5")
    assert_optimal(read("p.mps", text), 2)
    assert_optimal(read("p.mps", text.replace("ROWS", "OBJNAME\n other\nROWS")), 10)


def test_an_undeclared_row_is_ignored_as_in_highs_but_not_silently(read):
    problem = read("p.mps", model(columns=" x obj 1 s 1\n x r 1"))
    assert "line 6: the row 's' is not declared" in problem.layout.warnings[0]
    assert_optimal(problem, 2)


def test_names_that_look_like_something_else(read):
    text = model(
        " G RHS\n G $r", " RHS obj 1 RHS 1 $ a remark\n BOUNDS $r 1 obj 1\nROWS obj 1", "RHS\nRHS RHS 2 $r 3D0"
    )
    problem = read("p.mps", text)
    assert problem.layout.column_names == ["RHS", "BOUNDS", "ROWS"]
    assert_optimal(problem, 5)


def test_fixed_format_with_blanks_in_names(read):
    text = (
        "NAME\nROWS\n N  THE COST\n G  ROW 1\nCOLUMNS\n"
        "    X 1       THE COST  3.0\n              ROW 1     2.0\n"
        "RHS\n              ROW 1     8.0\nBOUNDS\n UP           X 1       9.0\nENDATA"
    )
    problem = read("p.mps", text)
    assert (problem.layout.column_names, problem.layout.row_names) == (["X 1"], ["ROW 1"])
    assert_optimal(problem, 12)


MARKED = " m 'MARKER' 'INTORG'\n x obj -1 r 1\n m 'MARKER' 'INTEND'"


def test_marked_columns_are_binary_until_bounded(read):
    assert_optimal(read("p.mps", model(" L r", MARKED), relax=True), -1)
    assert_optimal(read("p.mps", model(" L r", MARKED, "RHS\n rhs r 2\nBOUNDS\n LO b x 0"), relax=True), -2)


@pytest.mark.parametrize(
    "section",
    [
        "QUADOBJ\n x x 2\n x y 1\n y y 2",
        "QMATRIX\n x x 2\n x y 1\n y x 1\n y y 2",
        "QSECTION obj\n x x 2\n y x 1\n y y 2",
    ],
)
def test_quadratic_objectives(read, section):
    """x^2 + x y + y^2 with x + y >= 2."""
    result = assert_optimal(read("p.mps", model(columns=" x r 1\n y r 1", rest=f"RHS\n rhs r 2\n{section}")), 3)
    x, y = result.x[:2]
    assert result.objective == pytest.approx(x * x + x * y + y * y, rel=1e-12)


@pytest.mark.parametrize("size", [1e-3, 1e3, 1e6])
def test_a_quadratic_objective_of_any_size(read, size):
    assert_optimal(read("p.mps", model(columns=" x r 1", rest=f"RHS\n rhs r {size}\nQUADOBJ\n x x 2")), size**2, 1e-4)
    text = model(columns=f" x r 1 obj {-2 * size}", rest="QUADOBJ\n x x 2")
    assert_optimal(read("p.mps", text), -(size**2), 1e-4)


def test_a_singular_quadratic_can_be_unbounded(read):
    text = model(columns=" x obj -1 r 1\n y r 1", rest="QUADOBJ\n x x 1\n x y -1\n y y 1")
    assert hfsolve.solve(read("p.mps", text)).status == "unbounded"


@pytest.mark.parametrize(
    ("rows", "columns", "rest", "optimum"),
    [
        (" L r", " x obj -3\n y obj -4", "RHS\n rhs r 4\nQCMATRIX r\n x x 1\n y y 1", -10),
        (" G r", " x obj -3\n y obj -4", "RHS\n rhs r -4\nQCMATRIX r\n x x -1\n y y -1", -10),
        (" L r", " t obj 1\n x obj 0", "BOUNDS\n LO b x 3\nQCMATRIX r\n x x 4\n t t -1", 6),
        (" L r", " u obj 1\n v obj 1\n x obj 0", "BOUNDS\n LO b x 3\nQCMATRIX r\n x x 1\n u v -0.5\n v u -0.5", 6),
        (" G r", " t obj 1\n x r 1\n y r 1", "RHS\n rhs r 2\nCSECTION k 0.0 QUAD\n t\n x\n y", 2**0.5),
        (" G r", " u obj 1\n v obj 1\n x r 1", "RHS\n rhs r 2\nCSECTION k RQUAD\n u\n v\n x", 8**0.5),
    ],
)
def test_quadratic_rows_and_cones(read, rows, columns, rest, optimum):
    assert_optimal(read("p.mps", model(rows, columns, rest)), optimum)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (model(columns=" x obj nan"), 6, "not a finite number"),
        (model(columns=" x obj 1,5"), 6, "decimal mark"),
        (model(columns=" x r 1\n x r 2"), 7, "duplicate"),
        (model(" G r\n L r"), 5, "duplicate row"),
        (model().removesuffix("ENDATA\n"), 8, "truncated"),
        (model(rest="QUADOBJ\n x y 1"), 8, "'y' is not declared"),
        (model(rest="BOUNDS\n XX b x 1"), 8, "no bound type"),
        (model(rest="BOUNDS\n SC b x 1"), 8, "semi-continuous.*--relax"),
        (model(columns=MARKED), 7, "integer.*--relax"),
        (model(rest="SOS\n S1 s"), 7, "SOS"),
        (model(rest="QUADOBJ\n x x -1"), 7, "objective.*non-convex"),
        (model(rest="QCMATRIX r\n x x 1"), 7, "'r'.*non-convex"),
        (model(" E r", rest="QCMATRIX r\n x x 1"), 7, "'r'.*non-convex"),
        (model(" L r", " t obj 1\n x obj 1", "BOUNDS\n FR b t\nQCMATRIX r\n x x 1\n t t -1"), 10, "non-convex"),
        (model(rest="CSECTION k PEXP\n x"), 7, "PEXP"),
        (model(head="NAME\nOBJSENSE\n BIGGEST"), 3, "MIN or MAX"),
    ],
)
def test_faults_get_their_line_and_cause(read, text, line, cause):
    assert_refused(read, "p.mps", text, line, cause)


def test_every_benchmark_reads_as_in_highs(benchmarks):
    paths = sorted(benchmarks.glob("*/*.mps*"))
    assert len(paths) >= 17
    for path in paths:
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("small_matrix_value", 1e-12)
        highs.readModel(str(path))
        lp, problem = highs.getLp(), hfsolve.read(path, relax=True)
        layout, stored = problem.layout, lp.a_matrix_
        theirs = sp.csc_array((stored.value_, stored.index_, stored.start_), shape=(lp.num_row_, lp.num_col_))
        assert abs(layout.expressions[: lp.num_row_, : lp.num_col_] - theirs).max() <= 1e-12, path
        assert np.array_equal(problem.c[: lp.num_col_], lp.col_cost_), path
        limits = np.array([np.r_[lp.row_lower_, lp.col_lower_], np.r_[lp.row_upper_, lp.col_upper_]])
        # HiGHS adds a range in doubles, where hfsolve adds the decimals.
        for row in layout.model.range_words:
            ours = np.array([layout.lower[row], layout.upper[row]])
            assert np.abs(ours - limits[:, row]).max() <= 2 * np.spacing(np.abs(ours).max()), path
            limits[:, row] = ours
        assert np.array_equal([layout.lower, layout.upper], limits), path
        assert (problem.offset, problem.sign) == (lp.offset_, int(lp.sense_)), path
        if (hessian := highs.getModel().hessian_).dim_:
            x = np.random.default_rng(0).standard_normal(lp.num_col_)
            half = sp.csc_array((hessian.value_, hessian.index_, hessian.start_), shape=(len(x), len(x)))
            assert layout.restore_x(problem, {"x": x})[-1] == pytest.approx(x @ half @ x - half.diagonal() @ x**2 / 2)


def with_quadratic_rows(count, entries):
    lines = ["NAME", "ROWS", " N cost", *(f" L r{k}" for k in range(count)), "COLUMNS"]
    lines += [*(f" x{k} cost -1" for k in range(2 * count)), "RHS", *(f" rhs r{k} {k + 1}" for k in range(count))]
    for k in range(count):
        lines += [f"QCMATRIX r{k}", *(f" x{2 * k + i} x{2 * k + j} {value}" for i, j, value in entries)]
    return "\n".join([*lines, "ENDATA"])


@pytest.mark.parametrize("entries", [[(0, 0, 1)], [(0, 0, 2), (0, 1, 1), (1, 0, 1), (1, 1, 2)]])
def test_the_memory_for_quadratic_rows_grows_as_their_number(read, entries):
    peaks = []
    for count in (10, 300, 3000):
        text = with_quadratic_rows(count, entries)
        tracemalloc.start()
        read("m.mps", text)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 13 * peaks[1]


def test_each_of_many_quadratic_rows_keeps_its_own_form(read):
    """`2 (x^2 + x y + y^2) <= k` allows `x + y` up to `sqrt(2 k / 3)`."""
    text = with_quadratic_rows(30, [(0, 0, 2), (0, 1, 1), (1, 0, 1), (1, 1, 2)])
    assert_optimal(read("m.mps", text), -sum((2 * k / 3) ** 0.5 for k in range(1, 31)))
    with pytest.raises(hfsolve.InputError, match=r"row 'r17' \(QCMATRIX\) is non-convex"):
        read("m.mps", text.replace(" x34 x34 2", " x34 x34 0.25"))


@pytest.mark.parametrize("section", ["QUADOBJ", "QCMATRIX r0", "QCMATRIX r0\n x0 x0 0"])
def test_a_quadratic_section_may_be_empty(read, tmp_path, section):
    problem = read("m.mps", f"NAME\nROWS\n N c\n L r0\nCOLUMNS\n x0 c -1 r0 1\nRHS\n b r0 2\n{section}\nENDATA")
    assert_optimal(problem, -2)
    hfsolve.write(problem, tmp_path / "again.mps")
    assert_optimal(hfsolve.read(tmp_path / "again.mps"), -2)
