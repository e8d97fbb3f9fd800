import numpy as np
import pytest
import scipy.sparse as sp

from hfsolve.linalg.sparse import products
from hfsolve.linalg.sparse.colouring import colour_rows
from hfsolve.linalg.spectra.lanczos import estimate_least, is_surely_definite
from hfsolve.routes.low_rank import sweeps
from hfsolve.runtime.workers import Workers


def random_graph(order, density, seed=0):
    upper = sp.triu(sp.random_array((order, order), density=density, rng=np.random.default_rng(seed)), k=1)
    return sp.csr_array(upper + upper.T)


@pytest.mark.parametrize("density", [0.0, 0.01, 0.3, 1.0])
def test_neighbours_never_share_a_colour(density):
    graph = random_graph(300, density)
    colours = colour_rows(graph)
    rows, columns = graph.nonzero()
    assert (colours[rows] != colours[columns]).all()
    assert 0 == colours.min() <= colours.max() <= np.diff(graph.indptr).max()


@pytest.mark.parametrize("threads", [1, 3])
def test_product_by_bands_is_the_plain_product(monkeypatch, threads):
    monkeypatch.setattr(products, "_BAND", 64)
    monkeypatch.setattr(products, "_ENTRIES_PER_THREAD", 100)
    graph = random_graph(500, 0.02)
    vector = np.random.default_rng(1).standard_normal(500)
    with Workers.start(threads):
        np.testing.assert_allclose(products.repeated_product(graph)(vector), graph @ vector, atol=1e-13)


@pytest.mark.parametrize("seed", range(4))
def test_lanczos_tells_the_two_sides_of_the_boundary(seed):
    graph = random_graph(300, 0.02, seed)
    least = np.linalg.eigvalsh(graph.toarray())[0]
    assert estimate_least(graph, 1e-4) == pytest.approx(least, abs=1e-3)
    units = sp.diags_array(10.0 ** np.random.default_rng(seed).uniform(-3, 3, 300))
    for share, expected in ((1.0001, True), (0.9999, False)):
        assert is_surely_definite(sp.csr_array(units @ (graph - share * least * sp.eye_array(300)) @ units)) is expected


def swept_values(pulls, threads):
    with Workers.start(threads) as workers:
        climb = sweeps.Sweeps(pulls, workers)
        climb.begin(np.zeros((pulls.shape[0], 0)), 8, np.float64)
        values = []
        for _ in range(20):
            climb.sweep()
            factor = climb.factor()
            np.testing.assert_allclose(np.linalg.norm(factor, axis=1), 1.0)
            np.testing.assert_allclose(climb.alignments(), (factor * (pulls @ factor)).sum(axis=1), atol=1e-12)
            values.append(climb.alignments().sum())
    return np.array(values)


def test_sweeps_rise_alike_with_any_threads_and_chunks(monkeypatch):
    pulls = -random_graph(400, 0.01)
    values = swept_values(pulls, 1)
    assert (np.diff(values) > 0).all()
    monkeypatch.setattr(sweeps, "_CHUNK", 64)
    monkeypatch.setattr(sweeps, "_CACHED_BYTES", 0)
    np.testing.assert_allclose(swept_values(pulls, 2), values, rtol=1e-10)
