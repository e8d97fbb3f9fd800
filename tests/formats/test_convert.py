import shutil
import subprocess
import warnings

import highspy
import numpy as np
import pytest
from helpers import DATA, assert_optimal, cli, random_symmetric
from hypothesis import given, settings
from hypothesis import strategies as st

import hfsolve
from hfsolve import MatrixInequalities, Problem, cones
from hfsolve.cones.norms import MaxNorm, OneNorm
from hfsolve.formats.layout import layout_of
from hfsolve.formats.write import write_with_notes
from hfsolve.presolve.lift import with_more_variables

ENDINGS = ("mps", "cbf", "dat-s", "hyp.json")
NO_SDPA, NO_MPS = ("mps", "cbf", "hyp.json"), ("cbf", "dat-s", "hyp.json")
# Each cone, a point inside it, and the formats that hold it.
CONES = [
    (cones.Nonnegative(3), [1, 1, 1], ENDINGS),
    (cones.SecondOrder([3, 2]), [2, 1, 0, 1, 0], ENDINGS),
    (cones.RotatedSecondOrder([2, 4]), [1, 1, 1, 2, 1, 0], ENDINGS),
    (cones.Semidefinite(3), [1, 0, 0, 1, 0, 1], NO_MPS),
    (cones.Exponential(2), [3, 1, 0, 1, 1, -1], NO_SDPA),
    (cones.DualExponential(1), [2, 1, -1], NO_SDPA),
    (cones.Power([1, 3], 2), [1, 1, 0, 0], NO_SDPA),
    (cones.Power([1, 2, 3]), [1, 1, 1, 0], NO_SDPA),
    (cones.Power([1, 2], one_sided=True), [1, 1, 0], NO_SDPA),
    (cones.DualPower([2, 1]), [1, 1, 0], NO_SDPA),
    (cones.DualPower([2, 1, 1], one_sided=True), [1, 1, 1, -0.5], NO_SDPA),
    (OneNorm(1, 3), [1, 0, 0], ENDINGS),
    (MaxNorm(1, 3), [1, 0, 0], ENDINGS),
    (cones.ElementarySymmetric(4, 3), [1, 1, 1, 1], ("hyp.json",)),
]


def converted(problem, path):
    write_with_notes(problem, path)
    return hfsolve.read(path)


def in_a_box(seed, chosen, sense="min", is_quadratic=False, has_matrices=False):
    """With an equation and an offset. The origin is inside."""
    random = np.random.default_rng(seed)
    G = [np.eye(4), -np.eye(4), *(5 * random.standard_normal((cone.size, 4)) for cone, _, _ in chosen)]
    h = np.concatenate([random.uniform(1, 3, 8), *(inside for _, inside, _ in chosen)])
    root, terms = random.standard_normal((2, 4)), [random_symmetric(random, 2) for _ in range(4)]
    return Problem(
        random.standard_normal(4),
        random.standard_normal((1, 4)),
        [0],
        np.vstack(G),
        h,
        [cones.Nonnegative(8), *(cone for cone, _, _ in chosen)],
        MatrixInequalities.from_matrices((np.eye(2), terms)) if has_matrices else None,
        random.standard_normal(),
        sense,
        P=(1 if sense == "min" else -1) * root.T @ root if is_quadratic else None,
    )


@settings(max_examples=40)
@given(
    st.integers(0, 2**32),
    st.lists(st.sampled_from(CONES), max_size=2),
    st.sampled_from(["min", "max"]),
    st.booleans(),
    st.booleans(),
    st.permutations(ENDINGS),
)
def test_the_optimum_survives_a_tour_of_the_formats(tmp_path_factory, seed, chosen, sense, quadratic, matrices, tour):
    problem, folder = in_a_box(seed, chosen, sense, quadratic, matrices), tmp_path_factory.mktemp("tour")
    optimum = hfsolve.solve(problem, 1e-7).objective
    held = set(NO_MPS if matrices else ENDINGS).intersection(*(endings for _, _, endings in chosen))
    for ending in (ending for ending in tour if ending in held):
        if ending == "dat-s":
            optimum, held = problem.sign * optimum, held - {"mps"}
        if ending in held:
            problem = converted(problem, folder / f"m.{ending}")
            assert_optimal(problem, optimum, 1e-5)


@pytest.mark.parametrize("case", CONES, ids=lambda case: case[0].name)
def test_a_cone_is_held_or_refused_by_name(tmp_path, case):
    problem = in_a_box(1, [case])
    optimum = hfsolve.solve(problem, 1e-7).objective
    loose = problem.changed(G=problem.G[:8], h=problem.h[:8], cones=problem.cones[:1])
    assert optimum > hfsolve.solve(loose, 1e-7).objective + 1e-3, "the cone must bind"
    for ending in ENDINGS:
        if ending in case[2]:
            assert_optimal(converted(problem, tmp_path / f"m.{ending}"), optimum, 1e-5)
        else:
            with pytest.raises(hfsolve.InputError, match=f"cannot hold the {case[0].name} cone"):
                hfsolve.write(problem, tmp_path / f"m.{ending}")
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(f"m.{ending}" for ending in case[2])


NUMBERS = st.floats(-1e19, 1e19).filter(lambda value: abs(value) > 1e-90)


@settings(max_examples=25)
@given(st.lists(NUMBERS, min_size=12, max_size=12), st.sampled_from(ENDINGS), st.sampled_from(["", ".gz", ".xz"]))
def test_every_digit_survives(tmp_path_factory, numbers, ending, packed):
    c, h, G = np.array(numbers[:2]), np.array(numbers[2:5]), np.reshape(numbers[5:11], (3, 2))
    extras = {} if ending == "dat-s" else {"offset": numbers[11], "sense": "max"}
    problem = Problem(c, G=G, h=h, cones=[cones.Nonnegative(3)], **extras)
    again = converted(problem, tmp_path_factory.mktemp("digits") / f"m.{ending}{packed}")
    assert (again.sense, again.offset) == (problem.sense, problem.offset)
    assert (again.c.tolist(), again.h.tolist(), again.G.toarray().tolist()) == (c.tolist(), h.tolist(), G.tolist())


NAMED = """NAME          my model
OBJSENSE
    MAX
ROWS
 N  {profit}
 L  rhs
 E  {band}
 G  free
COLUMNS
    {bread}     {profit}                 3   rhs       .12345678901
    {bread}     {band}                   1   free                 1
    bound     {profit}                -1   {band}           1e-05
    idle      {profit}                 0
RHS
    b         {profit}                -7   rhs                0.3
    b         {band}                 0.1   free             -1e30
RANGES
    r         {band}                 0.2
BOUNDS
 MI b         {bread}
 UP b         {bread}                9
 LO b         bound               -2
 FX b         idle                 4
QMATRIX
    {bread}     {bread}               -2
    {bread}     bound                1
    bound     {bread}                1
    bound     bound               -2
ENDATA
"""


def read_by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    return highs


@pytest.mark.parametrize("names", [("profit", "band", "bread"), ("net up", "a bd", "rye 1")])
def test_mps_keeps_its_names_and_ranges(read, tmp_path, names):
    text = NAMED.format(profit=names[0], band=names[1], bread=names[2])
    fixed = "\n".join(map(in_fixed_columns, text.splitlines()))
    problem = read("in.mps", fixed)
    again = converted(problem, tmp_path / "out.mps")
    assert again.layout.names() == {"column_names": [names[2], "bound", "idle"], "row_names": ["rhs", names[1], "free"]}
    assert (again.layout.model.name, next(iter(again.layout.model.rows))) == ("my model", names[0])
    assert (again.sense, again.offset, again.h.tolist()) == ("max", 7, problem.h.tolist())
    assert (again.G != problem.G).nnz == 0
    if " " not in names[0]:  # HiGHS reads neither a sense nor a quadratic in fixed format
        highs = read_by_highs(tmp_path / "out.mps")
        assert highs.getLp().col_names_ == ["bread", "bound", "idle"]
        assert_optimal(problem, highs.getObjectiveValue())


def in_fixed_columns(line):
    if not line.startswith(" ") or len(fields := [word.strip() for word in line[4:].split("  ") if word.strip()]) < 2:
        return line
    fields += [""] * (5 - len(fields))
    return "{}{:10}{:10}{:>12}   {:10}{:>12}".format(line[:4], *fields).rstrip()


def test_highs_solves_a_quadratic_program_from_arrays(tmp_path):
    problem = in_a_box(3, [CONES[0]], "max", is_quadratic=True)
    hfsolve.write(problem, tmp_path / "m.mps")
    assert_optimal(problem, read_by_highs(tmp_path / "m.mps").getObjectiveValue())


def test_quadratic_rows_and_cone_sections_stay_as_they_are(read, tmp_path):
    text = (
        "NAME\nROWS\n N c\n L disc\nCOLUMNS\n x c -1\n y c -1\n t c 1\nRHS\n b disc 2\nQSECTION disc\n x x 2\n x y 1\n"
        " y y 2\nCSECTION top 0 QUAD\n t\n y\nENDATA\n"
    )
    problem = read("in.mps", text)
    again = converted(problem, tmp_path / "out.mps")
    assert again.layout.labels(again) == problem.layout.labels(problem) and (again.G != problem.G).nnz == 0


@pytest.mark.parametrize("name", sorted(path.name for path in DATA.glob("*") if path.suffix not in (".md", ".csv")))
def test_a_file_in_its_own_format_keeps_its_variables_and_rows(tmp_path, name):
    problem = hfsolve.read(DATA / name)
    again = converted(problem, tmp_path / name)
    assert layout_of(again).labels(again)[:2] == layout_of(problem).labels(problem)[:2]
    assert again.c.tolist() == problem.c.tolist() and (again.G != problem.G).nnz == (again.A != problem.A).nnz == 0


def test_short_decimals_come_back_from_the_rows_of_a_cone(tmp_path):
    values = np.arange(1, 200) / 100
    terms = [np.array([[0, value], [value, 0]]) for value in values]
    problem = Problem(values, matrices=MatrixInequalities.from_matrices((np.eye(2), terms)))
    again = converted(converted(problem, tmp_path / "m.hyp.json"), tmp_path / "m.dat-s")
    assert again.matrices.coefficients.data.tolist() == values.tolist()


@pytest.mark.skipif(not shutil.which("csdp"), reason="CSDP is not installed")
def test_csdp_solves_the_sdpa_file(tmp_path):
    problem = in_a_box(5, CONES[1:4], is_quadratic=True)
    unused = with_more_variables(problem, 1)
    write_with_notes(unused, tmp_path / "m.dat-s")
    printed = subprocess.run(["csdp", "m.dat-s"], cwd=tmp_path, capture_output=True, text=True).stdout
    assert_optimal(problem, float(printed.split("Dual objective value:")[1].split()[0]), 1e-5)


def test_python_warns_where_the_meaning_changes(tmp_path):
    problem = in_a_box(0, [], "max")
    with pytest.warns(UserWarning) as caught:
        hfsolve.write(problem, tmp_path / "m.dat-s")
    for warning, words in zip(caught, ["negated", "a pair of inequalities", "1 more variable,"], strict=True):
        assert words in str(warning.message)
    with warnings.catch_warnings(action="error"):
        hfsolve.write(problem, tmp_path / "m.cbf")


def test_a_constant_that_mps_takes_for_infinite_is_refused(tmp_path):
    with pytest.raises(hfsolve.InputError, match="infinite"):
        hfsolve.write(Problem([1], A=[[1]], b=[1e25]), tmp_path / "m.mps")


def test_the_command(tmp_path):
    done = cli("convert", "-", tmp_path / "m.cbf.gz", input=(DATA / "pentagon.dat-s").read_text())
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert_optimal(hfsolve.read(tmp_path / "m.cbf.gz"), 5**0.5)
    (tmp_path / "old.mps").write_text("kept")
    for target, cause in [("old.mps", "semidefinite"), ("m.lp", "must end in"), ("m.cbf.gz", "overwrite")]:
        done = cli("convert", tmp_path / "m.cbf.gz", tmp_path / target)
        assert done.returncode == 2 and cause in done.stderr
    assert (tmp_path / "old.mps").read_text() == "kept" and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    "name",
    ["netlib/e226.mps.gz", "qp/QSC205.qps.gz", "sdplib/truss1.dat-s", "cblib/sambal.cbf.gz", "exp/gptest.cbf.gz"],
)
def test_public_files_keep_their_optimum(benchmarks, tmp_path, name):
    problem = hfsolve.read(benchmarks / name)
    optimum = hfsolve.solve(problem, 1e-7).objective
    for ending in {"sdplib": NO_MPS, "exp": NO_SDPA}.get(name.partition("/")[0], ENDINGS):
        assert_optimal(converted(problem, tmp_path / f"m.{ending}"), optimum, 1e-5)


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("free", [0, 1])
def test_a_standard_form_becomes_sdpas_dual_side(tmp_path, sense, free):
    random = np.random.default_rng(free)
    listed = [cones.Nonnegative(2), cones.SecondOrder(3), cones.RotatedSecondOrder(3), cones.Semidefinite(3)]
    inside = np.r_[np.zeros(free), 1, 1, 1, 0, 0, 1, 1, 0, 1, 0, 0, 1, 0, 1]
    A, G = random.standard_normal((4, len(inside))), np.eye(len(inside))[free:] * np.r_[np.ones(free), 2, np.ones(13)]
    sign = 1 if sense == "min" else -1
    problem = Problem(sign * (inside + random.standard_normal(4) @ A), A, A @ inside, G, None, listed, sense=sense)
    notes = write_with_notes(problem, tmp_path / "p.dat-s")
    written = hfsolve.read(tmp_path / "p.dat-s")
    assert written.variables == 4 and "dual side" in notes[0] and any("DSDP" in note for note in notes) == free
    assert_optimal(written, -sign * hfsolve.solve(problem, 1e-8).objective, 1e-5)
