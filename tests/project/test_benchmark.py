"""The benchmark script, on rows that are written out. Nothing is timed."""

import json
import shutil

import pytest
from helpers import DATA, assert_optimal, script

import hfsolve

ROWS = """suite,case,solver,limit,solved,seconds,megabytes,objective,infeasibility,gradients,route
netlib,netlib/a.mps.gz,hfsolve,15,True,1,70,1,0,9,embedding
netlib,netlib/a.mps.gz,highs,15,True,4,30,1,0.01,,
netlib,netlib/b.mps.gz,hfsolve,15,True,0.6,90,1,0,9,embedding
netlib,netlib/b.mps.gz,highs,15,False,15.1,,,,,
"""


def test_finished_runs_are_kept_and_summarised(tmp_path):
    (tmp_path / "netlib").mkdir()
    for name in "ab":
        shutil.copy(DATA / "bakery.mps", tmp_path / "netlib" / f"{name}.mps.gz")
    (tmp_path / "rows.csv").write_text(ROWS)
    (tmp_path / "performance.md").write_text("before\n<!-- summary -->\nold\n<!-- end -->\nafter\n")
    done = script("benchmark.py", "netlib", "--benchmarks", tmp_path, "--rows", tmp_path / "rows.csv")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "rows.csv").read_text() == ROWS
    assert done.stdout.splitlines()[2:] == [
        "| Netlib's LPs | 15 s | hfsolve | 2 of 2 | 2 |  |  | 1.0 s | 90 MB |",
        "|  |  | highs | 1 of 2 | 0 | 4 | 10 | 4.0 s | 30 MB |",
    ]
    assert (tmp_path / "performance.md").read_text() == f"before\n<!-- summary -->\n{done.stdout}<!-- end -->\nafter\n"


@pytest.mark.parametrize(("family", "order", "optimum"), [("theta", 2, 2.0), ("maxcut", 2, 1.0)])
def test_generated_problems_of_two_vertices(tmp_path, family, order, optimum):
    assert script("generate.py", family, order, tmp_path / "p.dat-s").returncode == 0
    assert_optimal(hfsolve.read(tmp_path / "p.dat-s"), optimum)


@pytest.mark.parametrize("family", ["denoise", "neighbours", "budget", "exponentials", "spectral"])
def test_generated_cones_give_the_same_optimum_in_two_solves(tmp_path, family):
    assert script("generate_cones.py", family, 21, 3, tmp_path / "p.hyp.json").returncode == 0
    problem = hfsolve.read(tmp_path / "p.hyp.json")
    other = "auto" if family == "exponentials" else "rounds"
    assert_optimal(problem, hfsolve.solve(problem, 1e-7, method="primal-dual").objective, 1e-4, method=other)


@pytest.mark.parametrize(
    "case", ["D random 60 4", "A surface 5 2", "D sensors 40 3", "E walk 60 2", "mixture mixture 50 8"]
)
def test_the_special_methods_agree_with_hfsolve(case):
    runs = [script("designs.py", 1e-2, 1, solver, *case.split()) for solver in ("hfsolve", "special")]
    ours, theirs = (json.loads(run.stdout or pytest.fail(run.stderr))["objective"] for run in runs)
    assert ours == pytest.approx(theirs, rel=1e-2, abs=1e-3)
