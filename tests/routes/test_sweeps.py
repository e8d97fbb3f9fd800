import numpy as np
import pytest
import scipy.sparse as sp
from helpers import random_graph

from hfsolve.linalg.sparse import products
from hfsolve.linalg.sparse.colouring import colour_rows
from hfsolve.linalg.spectra.lanczos import estimate_least, is_surely_definite
from hfsolve.routes.low_rank import sweeps
from hfsolve.runtime.workers import Workers


@pytest.mark.parametrize("degree", [0, 3, 90, 3000])
def test_neighbours_never_share_a_colour(degree):
    graph = random_graph(300, degree)
    colours = colour_rows(graph)
    rows, columns = graph.nonzero()
    assert (colours[rows] != colours[columns]).all()
    assert 0 == colours.min() <= colours.max() <= np.diff(graph.indptr).max()


@pytest.mark.parametrize("threads", [1, 3])
def test_product_by_bands_is_the_plain_product(threads):
    graph = random_graph(140_000, 8)
    vector = np.random.default_rng(1).standard_normal(140_000)
    with Workers.start(threads):
        np.testing.assert_allclose(products.repeated_product(graph)(vector), graph @ vector, atol=1e-13)


@pytest.mark.parametrize("seed", range(4))
def test_lanczos_tells_the_two_sides_of_the_boundary(seed):
    graph = random_graph(300, 12, seed)
    least = np.linalg.eigvalsh(graph.toarray())[0]
    assert estimate_least(graph, 1e-4) == pytest.approx(least, abs=1e-3)
    units = sp.diags_array(10.0 ** np.random.default_rng(seed).uniform(-3, 3, 300))
    for share, expected in ((1.0001, True), (0.9999, False)):
        assert is_surely_definite(sp.csr_array(units @ (graph - share * least * sp.eye_array(300)) @ units)) is expected


def swept_values(pulls, threads):
    with Workers.start(threads) as workers:
        ascend = sweeps.Sweeps(pulls, workers)
        ascend.begin(np.zeros((pulls.shape[0], 0)), 8, np.float64)
        values = []
        for _ in range(8):
            ascend.sweep()
            factor = ascend.factor()
            np.testing.assert_allclose(np.linalg.norm(factor, axis=1), 1.0)
            np.testing.assert_allclose(ascend.alignments(), (factor * (pulls @ factor)).sum(axis=1), atol=1e-12)
            values.append(ascend.alignments().sum())
    return np.array(values)


@pytest.mark.parametrize("order", [400, 130_000], ids=["in the cache", "beyond it"])
def test_sweeps_rise_alike_with_any_threads(order):
    pulls = -random_graph(order, 4)
    values = swept_values(pulls, 1)
    assert (np.diff(values) > 0).all()
    np.testing.assert_allclose(swept_values(pulls, 2), values, rtol=1e-10)
