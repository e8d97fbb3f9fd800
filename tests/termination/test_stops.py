"""Whenever a solve stops, and however its threads are scheduled."""

import threading
from itertools import product

import numpy as np
import pytest
from helpers import assert_optimal, least_eigenvalues, planted_sdp

import hfsolve
from hfsolve.cones.psd import PsdBatch


@pytest.mark.parametrize(
    ("method", "limit"), [*product(["rounds", "paper"], [0, 1, 7, 30, 55]), *product(["auto"], [0, 1, 7, 14])]
)
def test_the_point_is_in_the_cone_at_every_stop(method, limit):
    problem, optimum = planted_sdp(3)
    result = hfsolve.solve(problem, 1e-9, method=method, max_gradients=limit)
    assert (result.status, result.feasible, result.gradients) == ("limit", True, limit)
    assert least_eigenvalues(problem, result.x).min() >= 0
    assert result.objective == pytest.approx(problem.c @ result.x)
    assert result.bound is None or result.bound <= optimum <= result.objective


def test_an_unreachable_eps_stalls_with_a_good_point():
    problem, optimum = planted_sdp(3)
    result = hfsolve.solve(problem, 1e-18)
    assert (result.status, result.feasible) == ("stalled", True)
    assert result.objective == pytest.approx(optimum, rel=1e-8)


def test_the_callback_can_stop_the_solve():
    result = hfsolve.solve(planted_sdp(3)[0], callback=lambda progress: progress.gradients >= 20)
    assert (result.status, result.feasible) == ("interrupted", True)
    assert 20 <= result.gradients < 30


def test_the_tracks_run_side_by_side_and_the_answer_does_not_depend_on_it(monkeypatch):
    problem, optimum = planted_sdp(0, order=90, variables=5)
    alone = assert_optimal(problem, optimum, 1e-3, threads=1)
    smooth, inside, overlapped = PsdBatch.smooth, threading.Semaphore(0), []

    def meeting(cone, point, mu):
        """The second thread waits for a gradient of the first to begin, which it could not if they took turns."""
        if threading.current_thread() is threading.main_thread():
            inside.release()
        else:
            overlapped.append(inside.acquire(timeout=10))
        return smooth(cone, point, mu)

    monkeypatch.setattr(PsdBatch, "smooth", meeting)
    together = hfsolve.solve(problem, threads=2)
    assert overlapped and all(overlapped)
    assert np.array_equal(alone.x, together.x)
    assert alone.gradients == together.gradients


@pytest.mark.parametrize("method", ["rounds", "embedding"])
def test_a_start_saves_gradients(method):
    problem, optimum = planted_sdp(4, order=15, variables=20)
    cold = assert_optimal(problem, optimum, 1e-7, method=method)
    stopped = hfsolve.solve(problem, 1e-7, method=method, max_gradients=3 * cold.gradients // 4)
    assert assert_optimal(problem, optimum, 1e-7, method=method, start=stopped).gradients < 0.7 * cold.gradients
    assert assert_optimal(problem, optimum, 1e-7, method=method, start=cold).gradients == 0


def test_any_start_is_safe():
    problem, optimum = planted_sdp(4)
    for start in (np.zeros(6), np.full(6, -1e4), hfsolve.solve(problem, 0.1).x):
        assert_optimal(problem, optimum, start=start)
    with pytest.raises(hfsolve.InputError, match="has 5 entries, but the problem needs 6"):
        hfsolve.solve(problem, start=np.zeros(5))
