"""The same input gives the same digits, however fast the machine is and whenever checkpoints are written."""

import re
import time

import cvxpy as cp
import numpy as np
import pytest
from helpers import ROOT, planted_sdp

import hfsolve
from hfsolve.cvxpy import HFSolve


def test_one_module_reads_the_clock():
    readers = [
        path.name for path in (ROOT / "hfsolve").rglob("*.py") if re.search(r"(import|from) time\b", path.read_text())
    ]
    assert readers == ["clock.py"]


def test_a_slow_machine_gets_the_same_digits(monkeypatch):
    def answers():
        random, X = np.random.default_rng(0), cp.Variable((40, 40), PSD=True)
        cut = cp.Problem(cp.Maximize(cp.trace(random.standard_normal((40, 40)) @ X)), [cp.diag(X) == 1])
        cut.solve(solver=HFSolve())
        result = hfsolve.solve(planted_sdp(0)[0], prove=True)
        return cut.value, cut.solver_stats.num_iters, cut.solver_stats.extra_stats.enclosure, result.enclosure

    plain, clock = answers(), time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: 1e4 * clock())
    assert answers() == plain


@pytest.mark.parametrize("method", ["rounds", "embedding", "low-rank", "partial-spectrum", "splitting", "primal-dual"])
@pytest.mark.parametrize("name", ["mcp100", "theta1"])
def test_checkpoints_do_not_change_the_answer(benchmarks, tmp_path, method, name):
    problem = hfsolve.read(benchmarks / "sdplib" / f"{name}.dat-s")
    plain = hfsolve.solve(problem, method=method)
    saved = hfsolve.solve(problem, method=method, checkpoint=tmp_path / "point.json", checkpoint_interval=0)
    assert (saved.objective, saved.bound, saved.gradients) == (plain.objective, plain.bound, plain.gradients)
