"""Solution files: their content, and that `verify` accepts the true ones and no others."""

import json

import highspy
import numpy as np
import pytest
from helpers import DATA, ROOT, cli, cli_json
from samples import CASES

import hfsolve
from hfsolve.api.recheck import recheck
from hfsolve.report.log import read_log
from hfsolve.solutions.files import read_solution, write_solution


def solved(problem, path, eps=1e-6, **options):
    write_solution(path, problem, hfsolve.solve(problem, eps, **options), eps)
    return path


@pytest.mark.parametrize("ending", ["json", "sol"])
@pytest.mark.parametrize("name", CASES)
def test_every_file_that_is_written_verifies(read, tmp_path, name, ending):
    problem = read(name, CASES[name][0])
    result, honest = recheck(problem, read_solution(solved(problem, tmp_path / f"s.{ending}"), problem), None)
    assert (result.status, honest) == (CASES[name][1], True)


@pytest.mark.parametrize("path", sorted((ROOT / "tests" / "stored").glob("*.v1.*")), ids=lambda path: path.name)
def test_files_of_format_version_1_still_open(path):
    problem = hfsolve.read(DATA / path.name.partition(".v1.")[0])
    result, honest = recheck(problem, read_solution(path, problem), None)
    assert (result.status, honest) == ("optimal", True)


def test_mps_values_come_in_the_users_names_and_sense(tmp_path):
    fields = json.loads(solved(hfsolve.read(DATA / "bakery.mps"), tmp_path / "s.json", 1e-9).read_text())
    assert (fields["column_names"], fields["row_names"]) == (["LOAVES", "CAKES"], ["FLOUR", "OVEN"])
    for key, values in {
        "x": [30, 20],
        "row_activities": [80, 90],
        "duals": [0.8, 1.4],
        "reduced_costs": [0, 0],
    }.items():
        assert fields[key] == pytest.approx(values, abs=1e-5)


def test_a_quadratic_rows_dual_is_the_objectives_derivative(read, tmp_path):
    fields = json.loads(solved(read("p.mps", CASES["disc.mps"][0]), tmp_path / "s.json", 1e-9).read_text())
    assert fields["row_activities"] == pytest.approx([4])
    assert fields["duals"] == pytest.approx([-5 / 4], rel=1e-3)


def test_sdpa_blocks_come_in_file_order(tmp_path):
    square, diagonal = json.loads(
        solved(hfsolve.read(DATA / "hyperbola.dat-s"), tmp_path / "s.json", 1e-9).read_text()
    )["Y"]
    assert np.array(square["factor"]) @ np.array(square["factor"]).T == pytest.approx(
        np.array([[4, -4], [-4, 4]]), abs=1e-3
    )
    assert diagonal["diagonal"] == pytest.approx([3], abs=1e-3)


def test_cblibs_layout(tmp_path):
    blocks = solved(hfsolve.read(DATA / "distance.cbf"), tmp_path / "s.sol", 1e-9).read_text().split("\n\n")
    (_, claim), (primal, *x), (dual, *y) = (block.split() for block in blocks[:3])
    assert (claim, primal, dual) == ("INTEGER_OPTIMALITY", "PRIMVAR", "DUALVAR")
    assert np.array(x + y, float) == pytest.approx([18**0.5, 0, 1, 1, 0.5**0.5, 0.5**0.5, -(0.5**0.5)], abs=1e-3)


@pytest.mark.parametrize("name", ["bakery.mps", "quadratic.mps"])
def test_highs_reads_our_file(write, tmp_path, name):
    path, highs = write(name, CASES[name][0]), highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    assert highs.readSolution(str(solved(hfsolve.read(path), tmp_path / "s.sol")), 0) == highspy.HighsStatus.kOk
    assert highs.getSolution().col_value == pytest.approx([30, 20] if name == "bakery.mps" else [2], abs=1e-3)


def test_we_verify_highs_own_file(tmp_path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(DATA / "bakery.mps"))
    highs.run()
    highs.writeSolution(str(tmp_path / "s.sol"), 0)
    assert cli("verify", DATA / "bakery.mps", tmp_path / "s.sol", "--eps", 1e-9).returncode == 0


@pytest.mark.parametrize(
    ("x", "y_22", "code"), [("1 1", 4, 0), ("1 2", 4, 5), ("1 0.9", 4, 1), ("1 1", 3, 5), ("1", 4, 2)]
)
def test_a_file_in_csdps_layout(write, x, y_22, code):
    path = write("s.sol", f"{x}\n1 1 1 1 1.0\n2 1 1 1 4.0e+00\n2 1 1 2 -4\n2 1 2 2 {y_22}\n2 2 1 1 3\n")
    assert cli("verify", DATA / "hyperbola.dat-s", path).returncode == code


@pytest.mark.parametrize(
    "change",
    [
        {"x": [31, 20]},
        {"x": [20, 20]},
        {"duals": [0.8, 1.3]},
        {"objective": 200},
        {"status": "infeasible"},
        {"status": "unbounded"},
    ],
)
def test_a_doctored_file_is_refuted(tmp_path, change):
    path = solved(hfsolve.read(DATA / "bakery.mps"), tmp_path / "s.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    code, findings = cli_json("verify", DATA / "bakery.mps", path)
    assert (code, findings["status"]) == (1, "refuted")


@pytest.mark.parametrize(("flags", "code"), [(["--max-gradients", 5], 5), (["--method", "paper", "--eps", 0.01], 0)])
def test_stopped_and_paper_solutions_verify(tmp_path, flags, code):
    assert cli(DATA / "pentagon.dat-s", "--solution", tmp_path / "s.json", *flags).returncode == code
    assert cli("verify", DATA / "pentagon.dat-s", tmp_path / "s.json").returncode == code


@pytest.mark.parametrize("name", ["log-v1.csv", "log-v1.jsonl"])
def test_logs_of_format_version_1_still_open(name):
    first, *_, last = read_log(str(ROOT / "tests" / "stored" / name))
    assert (first.gradients, last.track, last.mu) == (1, "final", None)
    assert last.objective == pytest.approx(190, rel=1e-3)


def test_control_characters_in_names_are_escaped_and_still_verify(write, tmp_path):
    text = "NAME\nROWS\n N c\n G r\x07\nCOLUMNS\n \x1b[2Jx c 1 r\x07 1\nRHS\n b r\x07 2\nENDATA\n"
    model, solution = write("m.mps", text), tmp_path / "m.sol"
    assert cli(model, "--solution", solution).returncode == 0
    written = solution.read_text()
    assert written.replace("\n", "").isprintable() and "\n\\x1b[2Jx " in written and "\nr\\x07 " in written
    assert cli("verify", model, solution).returncode == 0
    unescaped = write("old.sol", written.replace("\\x1b", "\x1b").replace("\\x07", "\x07"))
    assert cli("verify", model, unescaped).returncode == 0
