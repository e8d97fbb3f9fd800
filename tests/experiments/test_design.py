"""`hfsolve.design`, judged by brute force and by the definitions."""

import itertools
from threading import Event

import numpy as np
import pytest
import scipy.sparse as sp

import hfsolve
from hfsolve import design


def merit(draws, counts, criterion, prior=0.0, contrast=None):
    """More is better, and efficiency is its ratio. Zero for a singular design."""
    values = []
    for rows in draws:
        matrix = rows.T * counts @ rows + prior * np.eye(rows.shape[1])
        if (eigenvalues := np.linalg.eigvalsh(matrix))[0] < 1e-9:
            return 0.0
        targets = {
            "A": np.eye(len(matrix)),
            "I": rows.T @ rows / len(rows),
            "c": np.outer(contrast, contrast) if criterion == "c" else 0,
        }
        if criterion in targets:
            values.append(np.trace(np.linalg.solve(matrix, targets[criterion])))
        else:
            values.append(np.log(eigenvalues).mean() if criterion == "D" else eigenvalues[0])
    return {"D": np.exp, "E": float}.get(criterion, np.reciprocal)(np.mean(values))


def all_counts(trials, runs):
    return (
        np.bincount(chosen, minlength=trials) for chosen in itertools.combinations_with_replacement(range(trials), runs)
    )


@pytest.mark.parametrize("seed", range(60))
def test_brute_force_never_contradicts_the_efficiency(seed):
    random = np.random.default_rng(seed)
    criterion, trials, order = "DAIcE"[seed % 5], 7, int(random.integers(2, 5))
    prior, length = random.choice([0, 0.3]), int(random.choice([1, 1, 2]))
    runs = int(random.integers(1, 4)) if prior else order + int(random.integers(2))
    draws = random.standard_normal((random.choice([1, 1, 3]), trials * length, order))
    fixed, costs = (random.random(trials) < 0.15).repeat(length), random.integers(1, 5, trials)
    cap, budget = random.choice([np.inf, 2]), np.median(costs) * runs + random.choice([0, 99])
    contrast = random.standard_normal(order) if criterion == "c" else None
    allowed = [c for c in all_counts(trials, runs) if (c + fixed[::length]).max() <= cap and c @ costs <= budget]
    best = max(merit(draws, counts.repeat(length) + fixed, criterion, prior, contrast) for counts in allowed)
    settings = {"fixed": fixed, "cap": cap, "trial": np.arange(trials).repeat(length), "contrast": contrast}
    limits = [(costs.repeat(length) / length, "<=", budget)]
    found = design(draws, runs=runs, criterion=criterion, prior=prior or None, limits=limits, effort=0.1, **settings)
    assert any((found.counts == counts.repeat(length)).all() for counts in allowed)
    reached = merit(draws, found.counts + fixed, criterion, prior, contrast) / best
    assert 0 < found.efficiency <= reached + 1e-12 and reached > 0.8


@pytest.mark.parametrize("criterion", ["trees", "resistance", "connectivity"])
@pytest.mark.parametrize("seed", range(3))
def test_the_best_edges_of_a_small_graph(criterion, seed):
    random = np.random.default_rng(seed)
    pairs = list(itertools.combinations("abcdef", 2))
    weights, fixed = random.lognormal(0, 0.5, 15), np.array([ord(b) - ord(a) == 1 for a, b in pairs])
    rows = np.array([[(node == a) - (node == b) for node in "abcdef"] for a, b in pairs]) * np.sqrt(weights)[:, None]
    basis = np.linalg.svd(np.ones((1, 6)))[2][1:].T
    letter = {"trees": "D", "resistance": "A", "connectivity": "E"}[criterion]
    best = max(merit([rows @ basis], c + fixed, letter) for c in all_counts(15, 3) if (c + fixed).max() == 1)
    edges = [(*pair, weight) for pair, weight in zip(pairs, weights, strict=True)]
    found = design(edges, graph=True, runs=3, once=True, fixed=fixed, criterion=criterion, effort=0.1)
    assert found.efficiency <= merit([rows @ basis], found.counts + fixed, letter) / best == pytest.approx(1)


@pytest.mark.parametrize("criterion", "DAE")
def test_a_large_graph_beats_its_sampled_weights(criterion):
    random, nodes = np.random.default_rng(0), 300
    ends = np.r_[
        np.c_[: nodes - 1, 1:nodes], np.c_[random.integers(150, size=400), random.integers(150, nodes, size=400)]
    ]
    found = design(
        ends, graph=True, runs=40, once=True, fixed=np.arange(len(ends)) < nodes - 1, criterion=criterion, effort=0.2
    )
    rows = (np.eye(nodes)[ends[:, 0]] - np.eye(nodes)[ends[:, 1]]) @ np.linalg.svd(np.ones((1, nodes)))[2][1:].T
    own = merit([rows], found.counts + (np.arange(len(ends)) < nodes - 1), criterion)
    assert found.value == pytest.approx(
        {"D": np.log(own) - np.log(nodes) / (nodes - 1), "A": 1 / own, "E": own}[criterion], rel=1e-6
    )
    largest = np.argsort(found.weights)[-40:]
    assert own > merit([rows], np.isin(np.arange(len(ends)), largest) + (np.arange(len(ends)) < nodes - 1), criterion)


@pytest.mark.parametrize("runs", [8, 12])
def test_the_orthogonal_arrays_are_found(runs):
    found = design(factors={f"f{k}": [-1, 1] for k in range(runs - 1)}, runs=runs)
    array = np.column_stack(list(found.rows().values()))
    assert (array.T @ array == runs * np.eye(runs)).all() and found.efficiency > 0.9998 and found.proved


@pytest.mark.parametrize("seed", range(10))
def test_limits_hold_after_rounding(seed):
    random = np.random.default_rng(seed)
    table = {name: random.uniform(-1, 1, 200) for name in "xyz"}
    table |= {"site": random.choice(list("abcd"), 200), "cost": random.lognormal(0, 0.5, 200).round(2)}
    limits = ["cost <= 11.3", "site=* <= 5", "site=a >= 4", "site=b == 2"]
    found = design(table, runs=14, terms="quadratic", ignore=["site"], once=True, limits=limits, seed=seed, effort=0.1)
    at = {site: found.counts[table["site"] == site].sum() for site in "abcd"}
    assert found.counts.sum() == 14 and found.counts.max() == 1 and found.counts @ table["cost"] <= 11.3 + 1e-9
    assert max(at.values()) <= 5 and at["a"] >= 4 and at["b"] == 2 and found.efficiency > 0.6


def test_weights_of_a_quadratic_on_a_line():
    found = design(factors={"dose": (10, 30)}, terms="quadratic")
    assert found.counts is None and found.terms == ["intercept", "dose", "dose^2"] and found.efficiency > 1 - 2e-6
    assert found.rows()["dose"].tolist() == [10, 20, 30] and found.rows()["weight"] == pytest.approx(1 / 3, abs=1e-3)


def test_fewer_runs_than_unknowns_get_their_own_bound():
    rows = np.random.default_rng(0).standard_normal((200, 30))
    found, spread = design(rows, runs=4, once=True, prior=1, effort=0.1), design(rows, total=4, once=True, prior=1)
    assert found.efficiency > 0.98 and np.exp(found.value - spread.bound) < 0.4


def test_a_seed_repeats_and_every_kind_of_input_agrees():
    class Frame:
        columns = ("a", "b", "c")

        def __getitem__(self, name):
            return rows[:, self.columns.index(name)]

    rows = np.random.default_rng(0).standard_normal((50, 3))
    counts = [
        design(given, terms="columns", runs=7, effort=0.1).counts
        for given in (rows, rows, sp.csr_array(rows), Frame(), rows.tolist())
    ]
    assert all((own == counts[0]).all() for own in counts)


def test_a_stop_gives_the_best_so_far():
    rows, stop = np.random.default_rng(0).standard_normal((500, 10)), Event()
    stop.set()
    for status, limit in (
        ("interrupted", {"interrupt": stop}),
        ("limit", {"time_limit": 0}),
        ("interrupted", {"callback": bool}),
    ):
        found = design(rows, runs=15, **limit)
        assert found.status == status and found.counts.sum() == 15
        assert found.efficiency <= merit([rows], found.counts, "D") / merit(
            [rows], design(rows, runs=15, effort=0.1).counts, "D"
        )


TABLE = {
    "x": [1, 2, 3, 4, 5],
    "y": [2, 1, 4, 3, 9],
    "sum": [3, 3, 7, 7, 14],
    "cost": [1, 1, 2, 2, 3],
    "site": list("aabbb"),
}


@pytest.mark.parametrize(
    ("arguments", "sentence"),
    [
        ({"columns": ["x", "y", "sum"]}, "'x', 'y' and 'sum' are collinear"),
        (
            {"candidates": None, "factors": dict.fromkeys("abc", "0:1"), "terms": "quadratic", "runs": 8},
            "8 runs cannot fit 10 terms",
        ),
        ({"columns": "x,y", "terms": "quadratic"}, "5 candidates cannot fit 6 terms"),
        ({"columns": ["x"], "runs": 6, "once": True}, "6 runs cannot be chosen: the candidates allow only 5"),
        (
            {"columns": ["x"], "runs": 4, "limits": ["cost <= 5", "y <= 99", "site=b >= 2"]},
            "the limits 'cost <= 5' and 'site=b >= 2' conflict",
        ),
        ({"columns": ["x"], "runs": 4, "limits": ["cost <= 3"]}, "the limit 'cost <= 3' cannot be kept by 4 runs"),
        ({"columns": ["x", "y"], "runs": 4, "limits": ["site=b <= 0"]}, "too few candidates to estimate every term"),
        ({"columns": ["x"], "runs": 3, "limits": ["cost == 4.5"]}, "no whole counts were found"),
        ({"limits": ["cots <= 3"]}, "Did you mean 'cost'"),
        ({"limits": ["cost < 3"]}, "cannot be read"),
        ({"limits": ["site=c <= 3"]}, "the levels are 'a' and 'b'"),
        (
            {"candidates": {"x": [1, 2, "n/a", 4]}},
            "row 2: the cell in the column 'x' holds 'n/a', which is not a number",
        ),
        ({"candidates": {"x": [1, 2, 3], "y": [5, 5, 5]}}, "'y' never changes"),
        ({"candidates": [[1.0, 2.0], [np.nan, 1.0], [0.0, 1.0]]}, "row 1"),
        ({"candidates": [(1, 2), (2, 3), ("p", "q")], "graph": True}, "the graph falls in two.*'p' and 'q'"),
        ({"candidates": [(1, 2), (2, 3), (3, 4)], "graph": True, "runs": 2}, "2 edges cannot connect 4 nodes"),
        ({"candidates": [(1, 2)], "graph": True, "criterion": "I"}, "the criterion of a graph is one of"),
        ({"columns": ["x"], "criterion": "c"}, "needs a contrast"),
        ({"columns": ["x"], "prior": [[1, 2], [2, 1]]}, "positive semidefinite"),
        ({"runs": 2.5}, "a whole number"),
        ({"candidates": None, "factors": {"t": "5:1"}}, "needs a low end"),
    ],
)
def test_bad_input_gets_a_sentence(arguments, sentence):
    with pytest.raises(hfsolve.InputError, match=sentence):
        design(**{"candidates": TABLE, "effort": 0.02} | arguments)
