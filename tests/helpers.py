import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import hfsolve
from hfsolve import MatrixInequalities, Problem

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "data"
COMMAND = [sys.executable, "-m", "hfsolve"]


def cli(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, timeout=120, **{"text": True} | options
    )


def cli_json(*arguments, **options):
    done = cli(*arguments, "--json", **options)
    return done.returncode, json.loads(done.stdout, parse_constant=pytest.fail)


def script(name, *arguments):
    command = [sys.executable, ROOT / "scripts" / name, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def assert_optimal(problem, optimum, eps=1e-6, **options):
    """The objective is within eps of the optimum, and the bound is on the right side of it."""
    result = hfsolve.solve(problem, eps, time_limit=100, **options)
    assert result.status == "optimal", result.message
    scale = max(1, abs(result.objective))
    assert abs(result.objective - optimum) <= 1.001 * eps * scale
    assert problem.sign * (result.bound - optimum) <= eps * scale
    return result


def assert_refused(read, name, content, line, cause, **options):
    with pytest.raises(hfsolve.InputError, match=cause) as caught:
        read(name, content, **options)
    assert caught.value.line == line


def random_symmetric(random, order):
    matrix = random.standard_normal((order, order))
    return matrix + matrix.T


def planted_sdp(seed, order=8, variables=6):
    """A problem with interior points on both sides, and its optimal value."""
    random = np.random.default_rng(seed)
    basis = np.linalg.qr(random.standard_normal((order, order)))[0]
    low, high = basis[:, : order // 3], basis[:, order // 3 :]
    terms = [np.eye(order) + np.diag(random.random(order))]
    terms += [random_symmetric(random, order) for _ in range(variables - 1)]
    x, dual = random.standard_normal(variables), low @ low.T
    constant = high @ high.T - np.tensordot(x, terms, 1)
    c = np.array([np.vdot(term, dual) for term in terms])
    return Problem(c, matrices=MatrixInequalities.from_matrices(((constant + constant.T) / 2, terms))), c @ x


def least_eigenvalues(problem, x):
    """Of each matrix inequality, computed without the verifier."""
    matrices, entries, values = problem.matrices, problem.matrices.entries(x), []
    for order, span in zip(matrices.orders, matrices.spans, strict=True):
        dense = np.zeros((order, order))
        dense[matrices.row[span], matrices.column[span]] = entries[span]
        values.append(np.linalg.eigvalsh(dense, "U")[0])
    return np.array(values)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def rows_in(path):
    return path.read_text().count("\n") if path.exists() else 0


def random_graph(order, degree, seed=0):
    """Its adjacency matrix."""
    ends = np.random.default_rng(seed).integers(order, size=(2, order * degree // 2))
    half = sp.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(order, order))
    upper = sp.triu(half + half.T, 1).sign()
    return sp.csr_array(upper + upper.T)


def laplacian(graph):
    return sp.csr_array(sp.diags_array(graph.sum(axis=1)) - graph)
