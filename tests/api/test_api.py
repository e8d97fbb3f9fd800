import numpy as np
import pytest
import scipy.sparse as sp
from helpers import DATA, assert_optimal

import hfsolve
from hfsolve import MatrixInequalities, Problem
from hfsolve.cones import Nonnegative


def test_the_public_names_exist():
    for module in (hfsolve, hfsolve.cones):
        assert all(getattr(module, name).__name__.endswith(name) for name in module.__all__)


@pytest.mark.parametrize("kind", [list, np.array, sp.csr_matrix, sp.coo_array])
def test_any_kind_of_matrix(kind):
    assert_optimal(Problem([1, 2], A=kind([[1, 1]]), b=[3], cones=[Nonnegative(2)]), 3)


def test_a_problem_keeps_its_own_copy_and_is_frozen():
    c = np.ones(2)
    problem, c[0] = Problem(c), 5
    assert problem.c.tolist() == [1, 1]
    with pytest.raises(AttributeError):
        problem.offset = 1


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Problem([1, np.nan]), "infinite or NaN"),
        (lambda: Problem([1, 2], A=[[1, 2, 3]], b=[1]), "expected 2 columns"),
        (lambda: Problem([1, 2], A=[[1, 2]], b=[1, 2]), "b has shape"),
        (lambda: Problem([1, 2], cones=[Nonnegative(3)]), "take 3 rows, but G has 2"),
        (lambda: MatrixInequalities.from_matrices((np.eye(2), [[[0, 1], [0, 0]]])), "not symmetric"),
        (lambda: hfsolve.solve("file.mps"), "expected a Problem"),
        (lambda: hfsolve.solve(Problem([0]), method="newton"), "method is one of"),
    ],
)
def test_bad_arguments_get_their_cause(build, cause):
    with pytest.raises(hfsolve.InputError, match=cause):
        build()


def test_an_interval_thins_the_callbacks_but_keeps_the_last():
    problem, seen = hfsolve.read(DATA / "pentagon.dat-s"), []
    hfsolve.solve(problem, callback=seen.append, callback_interval=3600)
    assert [progress.track == "final" for progress in seen] == [False, True]
    with pytest.raises(hfsolve.InputError, match="callback_interval"):
        hfsolve.solve(problem, callback_interval=-1)
