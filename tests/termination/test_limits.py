"""Limits on time and memory, and signals, also inside a kernel that does not end."""

import json
import os
import threading

import numpy as np
import pytest
from helpers import DATA, cli, cli_json, least_eigenvalues, planted_sdp

import hfsolve
from hfsolve.cones import Nonnegative
from hfsolve.cones.psd import PsdBatch
from hfsolve.runtime.memory import free_bytes, to_bytes
from hfsolve.termination.watchdog import has_stragglers


@pytest.mark.parametrize("by", ["interrupt", "time"])
def test_a_stop_does_not_wait_for_a_long_kernel(monkeypatch, by):
    problem = planted_sdp(0, order=150, variables=5)[0]
    interrupt, release, threads = threading.Event(), threading.Event(), set()
    scaling, calls = PsdBatch.scaling, []

    def endless(cone, direction):
        calls.append(None)
        if len(calls) == 4:
            if by == "interrupt":
                interrupt.set()
            release.wait(100)
        return scaling(cone, direction)

    monkeypatch.setattr(PsdBatch, "scaling", endless)
    try:
        result = hfsolve.solve(
            problem,
            1e-9,
            method="rounds",
            interrupt=interrupt,
            time_limit=2 if by == "time" else None,
            callback=lambda _: threads.add(threading.current_thread()),
        )
        assert has_stragglers()
    finally:
        release.set()
    assert (result.status, result.feasible) == ("limit" if by == "time" else "interrupted", True)
    assert least_eigenvalues(problem, result.x).min() >= 0
    assert threads == {threading.current_thread()}


def test_the_time_limit_holds_while_a_file_is_read(tmp_path):
    os.mkfifo(tmp_path / "never.mps")
    code, fields = cli_json(tmp_path / "never.mps", "--time-limit", 0.1, "--solution", tmp_path / "s.json")
    assert (code, fields["status"]) == (5, "limit")
    assert json.loads((tmp_path / "s.json").read_text())["x"] is None


def test_a_point_that_means_nothing_has_no_objective():
    problem = hfsolve.Problem([1, 1], G=[[1, 2], [3, 1]], h=[-4, -5], cones=[Nonnegative(2)])
    result = hfsolve.solve(problem, max_gradients=0, start=np.zeros(2), memory_limit=1)
    assert (result.objective, result.feasible, list(result.x)) == (None, False, [0, 0])


def test_too_little_memory_is_told_at_once():
    code, fields = cli_json(DATA / "pentagon.dat-s", "--memory-limit", "10M")
    assert (code, fields["status"], fields["gradients"]) == (5, "limit", 0)
    assert "rounds: it needs" in fields["message"] and "of 10 MB allowed" in fields["message"]
    assert cli(DATA / "pentagon.dat-s", "--memory-limit", "1G").returncode == 0
    assert cli(DATA / "pentagon.dat-s", "--memory-limit", "lots").returncode == 2


@pytest.mark.parametrize(("amount", "size"), [(3, 3 * 2**20), ("1.5G", 3 * 2**29), ("512 kB", 2**19), ("2GiB", 2**31)])
def test_amounts_of_memory(amount, size):
    assert to_bytes(amount) == size


@pytest.mark.parametrize(("limit", "free"), [("max", 8000 * 1024), ("5000", 5000 - 3000 + 700)])
def test_a_containers_limit_counts(tmp_path, limit, free):
    files = {
        "proc/meminfo": "MemTotal: 9000 kB\nMemAvailable: 8000 kB\n",
        "proc/self/cgroup": "0::/outer/job\n",
        "sys/fs/cgroup/outer/memory.max": limit,
        "sys/fs/cgroup/outer/memory.current": "3000",
        "sys/fs/cgroup/outer/memory.stat": "anon 2000\ninactive_file 700\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert free_bytes(tmp_path) == free
