"""Public instances against their published optima."""

import pytest
from helpers import DATA, cli, least_eigenvalues

import hfsolve
from hfsolve.batch.expectations import Expectations

SAMPLE = {
    "sdplib/{}.dat-s": """arch0 control1 control2 control4 gpp100 gpp124-1 gpp250-1 hinf1 hinf3 hinf10 hinf14
        infd1 infp1 maxG11 maxG32 maxG51 maxG60 mcp100 mcp124-1 mcp500-1 qap5 qap6 qap10 qpG11 ss30
        theta1 theta2 theta4 thetaG11 truss1 truss2 truss5 truss7""",
    "netlib/{}.mps.gz": """adlittle agg2 blend bnl1 boeing1 brandy degen2 e226 fffff800 fit1p forplan greenbea
        maros agg perold pilot4 sierra""",
    "cblib/{}.cbf.gz": """chainsing_1000_1 chainsing_1000_3 nb_L2_bessel nql30 qssp30 sambal
        sched_50_50_orig sched_100_100_orig""",
    "mps/{}.mps": "bell5 bgetam galenet gas11 klein1 primal1 qjh refinery vol1",
    "cbf/{}.cbf": "sdp_cardls sdp_optimalE sdpsoc_infeasible sdpsoc_optimal soc_infeasible socrot_optimal",
    "dense/{}.dat-s.gz": "copo14 fap09 hamming_7_5_6 hamming_8_3_4",
    "lowrank/{}.dat-s.gz": "torusg3-8 toruspm3-15-50",
    "sparse/{}.dat-s.gz": "buck3 mater-2 trto3",
    "qp/{}.qps.gz": "AUG2D CONT-050 CVXQP3_M DPKLO1 HS268 LISWET1 QAFIRO QSHELL STADAT1 YAO",
    "exp/{}.cbf.gz": "HMCR-n20-m400 LogExpCR-n20-m400 beck752 cx02-100 gp_dave_2 mra01",
}
FILES = [pattern.format(name) for pattern, names in SAMPLE.items() for name in names.split()]
ACCURATE = [f"sdplib/{name}.dat-s" for name in ("control1", "maxG51", "mcp100", "theta1", "truss4")]
PUBLISHED = Expectations(str(DATA / "published.csv"))


@pytest.mark.parametrize(("file", "eps"), [(file, 1e-3) for file in FILES] + [(file, 1e-6) for file in ACCURATE])
def test_the_published_answer_is_found(benchmarks, file, eps):
    expected = PUBLISHED.find(file)
    problem = hfsolve.read(benchmarks / file, relax=expected.relax)
    result = hfsolve.solve(problem, eps, max_gradients=5000)
    assert result.status == expected.status, result.message
    if result.status == "optimal":
        assert abs(result.objective - expected.optimum) <= eps * max(1, abs(result.objective)) + expected.uncertainty
    if result.status == "optimal" and file.startswith("sdplib") and problem.matrices.orders.max() <= 1000:
        assert least_eigenvalues(problem, result.x).min() >= -1e-14 * abs(problem.matrices.entries(result.x)).max()


@pytest.mark.parametrize(
    "file", ["dense/cancer_100", "dense/qs_20", "lowrank/G67mc", "lowrank/sesync_intel", "sparse/opf_30_ieee"]
)
def test_files_without_a_published_value_get_a_solution_that_verifies(benchmarks, tmp_path, file):
    path = benchmarks / f"{file}.dat-s.gz"
    assert cli(path, "--solution", tmp_path / "x.json", "--max-gradients", 5000).returncode == 0
    assert cli("verify", path, tmp_path / "x.json").returncode == 0


@pytest.mark.parametrize(("file", "optimum"), [("db_shear_wall", -6.226344), ("sched_100_100_orig", 717367.8)])
def test_huge_multipliers_and_lopsided_cones_cost_few_steps(benchmarks, file, optimum):
    result = hfsolve.solve(hfsolve.read(benchmarks / f"cblib/{file}.cbf.gz"), max_gradients=150)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-3)


def test_an_ill_posed_problem_gets_no_bound_above_its_objective(benchmarks):
    result = hfsolve.solve(hfsolve.read(benchmarks / "sdplib/hinf12.dat-s"))
    assert result.feasible
    assert result.bound is None or result.bound <= result.objective + 1e-3
