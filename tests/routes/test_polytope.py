"""Problems with terms and determinant cones, from the user's side."""

import json
import warnings
from fractions import Fraction
from threading import Event

import numpy as np
import pytest
import scipy.sparse as sp
from designs import centring, design, incidence, random_pair
from helpers import ROOT, cli

import hfsolve
from hfsolve import Problem, cones

GAUSS = np.random.default_rng(0).standard_normal((300, 5))


def test_polynomial_regression_weighs_legendres_points():
    best = np.r_[-1, np.polynomial.Legendre.basis(5).deriv().roots(), 1]
    points = np.r_[best, np.linspace(-0.99, 0.99, 400)]
    result = hfsolve.solve(design(np.vander(points, 6)), eps_abs=1e-9)
    assert result.status == "optimal" and result.method.startswith("polytope (agm)")
    assert result.x[:6] == pytest.approx(1 / 6, abs=1e-3)
    assert result.objective == pytest.approx(np.linalg.slogdet(np.vander(best, 6))[1] * 2 - 6 * np.log(6), abs=1e-8)


@pytest.mark.parametrize("nodes", [6, 70])
@pytest.mark.parametrize("criterion", "DAE")
def test_a_complete_graph_takes_equal_weights(criterion, nodes):
    edges = incidence(*np.triu_indices(nodes, 1), nodes)
    count = edges.shape[0]
    problem = design(edges, criterion, total=count, K=centring(nodes))
    start = np.r_[np.random.default_rng(0).dirichlet(np.ones(count)) * count, np.zeros(int(criterion == "E"))]
    result = hfsolve.solve(problem, 1e-4, start=start, prove=True)
    best = {"D": (nodes - 2) * np.log(nodes), "A": (nodes - 1) / nodes, "E": nodes}[criterion]
    assert result.status == "optimal" and result.proved and result.enclosure[0] <= best <= result.enclosure[1]
    assert result.x[:count] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("has_bounds", [False, True])
def test_the_analytic_centre_of_a_users_polynomial(has_bounds):
    """The most of `x y^2 z^3` on a plane shares the budget as 1 : 2 : 3."""
    own = [cones.Polynomial([1, 1, 1], function=lambda s: s[0] * s[1] ** 2 * s[2] ** 3, log_weight=1)]
    G = np.tile(np.eye(3), (1 + has_bounds, 1))
    problem = Problem([0, 0, 0], [[1, 10, 100]], [6], G, cones=own + [cones.Nonnegative(3)] * has_bounds, sense="max")
    result = hfsolve.solve(problem, 1e-9)
    assert result.method.startswith("polytope" if has_bounds else "primal-dual")
    assert result.status == "optimal" and result.x == pytest.approx([1, 0.2, 0.03], rel=1e-4)


def test_a_singular_c_optimal_design():
    """To predict at a candidate, all runs go there."""
    result = hfsolve.solve(
        design(np.vander(np.linspace(-1, 1, 21), 3), "A", K=(np.array([[0.25, 0.5, 1]]), np.ones(1))), 1e-5
    )
    assert result.status == "optimal" and result.objective == pytest.approx(1, rel=1e-5) and result.x[15] > 0.99


@pytest.mark.parametrize("seed", [*range(40), 42, 86, 131, 144, 286, 328])
def test_random_problems_agree_with_clarabel(seed):
    problem, model = random_pair(seed)
    with warnings.catch_warnings(action="ignore"):
        model.solve(solver="CLARABEL")
    result = hfsolve.solve(problem, 1e-6, prove=True)
    allowed = 5e-6 * max(1, abs(model.value))
    assert result.status == "optimal" and result.objective == pytest.approx(model.value, abs=allowed)
    lower, upper = result.enclosure
    assert (lower is None or lower <= model.value + allowed) and (upper is None or upper >= model.value - allowed)


@pytest.mark.parametrize("seed", range(25))
def test_a_converted_problem_has_the_same_optimum(seed, tmp_path):
    problem = random_pair(seed)[0]
    expected = hfsolve.solve(problem, 1e-6).objective
    for name in ("model.hyp.json", "model.cbf"):
        if name.endswith("cbf") and any(cone.name == "polynomial" for cone in problem.cones):
            with pytest.raises(hfsolve.InputError, match="cannot hold the polynomial cone"):
                hfsolve.write(problem, tmp_path / name)
            continue
        with warnings.catch_warnings(action="ignore"):
            hfsolve.write(problem, tmp_path / name)
        assert hfsolve.solve(hfsolve.read(tmp_path / name), 1e-6).objective == pytest.approx(
            expected, rel=1e-5, abs=1e-5
        )


def test_mps_takes_logarithms_as_exponential_cones(tmp_path):
    problem = Problem([1, 2, 4], cones=[cones.Nonnegative(3, log_weight=1.0)])
    with pytest.warns(UserWarning, match="variables|CSECTION"):
        hfsolve.write(problem, tmp_path / "model.mps")
    assert hfsolve.solve(hfsolve.read(tmp_path / "model.mps"), 1e-7).objective == pytest.approx(3 + np.log(8))


def test_sdpa_takes_inverses_and_says_why_it_takes_no_logarithm(tmp_path):
    with pytest.raises(hfsolve.InputError, match="a logarithm in the objective"):
        hfsolve.write(design(GAUSS[:20]), tmp_path / "d.dat-s")
    with pytest.warns(UserWarning):
        hfsolve.write(problem := design(GAUSS[:20], "A"), tmp_path / "a.dat-s")
    lifted = hfsolve.solve(hfsolve.read(tmp_path / "a.dat-s"), 1e-5)
    assert abs(lifted.objective) == pytest.approx(hfsolve.solve(problem, 1e-6).objective, rel=1e-4)


def test_answers_do_not_depend_on_the_regressors_units():
    years = np.linspace(1990, 2020, 61)
    raw, coded = (design(np.vander(points, 4)) for points in (years, (years - 2005) / 15))
    plain = hfsolve.solve(coded, eps_abs=1e-7)
    result = hfsolve.solve(raw, eps_abs=1e-7)
    assert result.status == "optimal" and result.objective - 12 * np.log(15) == pytest.approx(plain.objective, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("criterion", "AE")
def test_a_tiny_optimum_keeps_its_relative_gap(criterion, unit):
    plain, scaled = (hfsolve.solve(design(GAUSS * size, criterion), 1e-4) for size in (1, unit))
    assert scaled.status == "optimal"
    assert scaled.objective / unit ** (2 if criterion == "E" else -2) == pytest.approx(plain.objective, rel=2e-4)


def test_many_sparse_rows():
    """Proportional fairness on a line: each link carries the long flow and a short one."""
    links = 3000
    routes = sp.hstack([np.ones((links, 1)), sp.eye_array(links)])
    G, h = sp.vstack([sp.eye_array(links + 1), -routes]), np.r_[np.zeros(links + 1), np.ones(links)]
    listed = [cones.Nonnegative(links + 1, log_weight=1), cones.Nonnegative(links)]
    result = hfsolve.solve(Problem(np.zeros(links + 1), G=G, h=h, cones=listed, sense="max"), 1e-7)
    assert result.status == "optimal" and "primal-dual" not in result.method
    assert result.x[0] == pytest.approx(1 / (links + 1), rel=1e-2)


def test_a_mixture_with_outliers_is_finished_by_newton():
    seen = np.random.default_rng(0).standard_t(2, 2000).clip(-9, 9)
    likelihood = np.exp(-((seen[:, None] - np.linspace(-9, 9, 150)) ** 2) / 2)
    listed = [cones.Nonnegative(150), cones.Nonnegative(2000, log_weight=1 / 2000)]
    problem = Problem(np.zeros(150), [np.ones(150)], [1], np.r_[np.eye(150), likelihood], cones=listed, sense="max")
    result = hfsolve.solve(problem, eps_abs=1e-7, prove=True)
    assert result.proved and result.method.endswith("polytope (newton)") and result.gradients < 300
    assert ((1 / (likelihood @ result.x)) @ likelihood).max() / 2000 < 1 + 1e-7


def test_newton_takes_few_columns_where_the_optimum_is_not_unique():
    """The four levels' indicators alone hold the least eigenvalue at 1/13, so AGM spreads the weight over thousands."""
    random, count = np.random.default_rng(0), 10_000
    levels = np.eye(4)[random.choice(4, count, p=[0.55, 0.35, 0.08, 0.02])]
    flags, amounts = random.random((count, 2)) < 0.3, random.exponential(size=(count, 4)) * [3, 5, 10, 40]
    result = hfsolve.solve(design(np.c_[np.ones(count), levels[:, 1:], flags, amounts], "E"), 1e-3)
    assert result.status == "optimal" and result.objective == pytest.approx(1 / 13, rel=1e-3)
    assert result.work < 1


def test_threads_change_no_digit():
    problem = design(np.random.default_rng(1).standard_normal((20_000, 40)))
    one, two = (hfsolve.solve(problem, threads=threads) for threads in (1, 2))
    assert np.array_equal(one.x, two.x) and one.bound == two.bound


@pytest.mark.parametrize("method", ["paper", "rounds", "primal-dual"])
@pytest.mark.parametrize("degree", [None, 2])
def test_a_determinant_cone_takes_a_linear_objective(method, degree):
    """The least cost of weights with `M >= I`, or with `M - I` in the relaxed cone."""
    vectors, costs = np.r_[GAUSS[:8, :3], np.eye(3)], np.linspace(1, 2, 8)
    G, h = np.r_[np.eye(8), np.eye(11, 8)], np.r_[np.zeros(16), -np.ones(3)]
    problem = Problem(costs, G=G, h=h, cones=[cones.Nonnegative(8), cones.Determinant(vectors, degree)])
    matrix = cones.PsdDerivative(3, 3 - (degree or 3))
    products = matrix.layout.vector(vectors[:, :, None] * vectors[:, None]).T
    plain = Problem(
        costs,
        G=np.r_[np.eye(8), products[:, :8]],
        h=np.r_[np.zeros(8), products @ h[8:]],
        cones=[cones.Nonnegative(8), matrix],
    )
    result = hfsolve.solve(problem, 1e-2 if method == "paper" else 1e-5, method=method)
    assert result.status == "optimal" and result.method.startswith(method)
    best = hfsolve.solve(plain, 1e-7).objective
    assert result.bound - 1e-6 <= best <= result.objective + 1e-6 and result.feasible


def test_other_methods_say_that_they_take_no_terms():
    with pytest.raises(hfsolve.InputError, match="only polytope and primal-dual take terms"):
        hfsolve.solve(design(GAUSS), method="paper")
    assert hfsolve.solve(design(GAUSS), method="primal-dual").objective == pytest.approx(
        hfsolve.solve(design(GAUSS)).objective, rel=2e-3
    )


def test_a_largest_eigenvalue_is_a_negative_least_one():
    """With `-M` the matrix is nowhere definite, and is shifted."""
    G = sp.block_array([[sp.eye_array(300), None], [-sp.eye_array(300), None], [None, np.ones((5, 1))]])
    listed = [cones.Nonnegative(300), cones.Determinant(np.r_[GAUSS, np.eye(5)])]
    problem = Problem(np.eye(301)[-1], [1 - np.eye(301)[-1]], [1], G, cones=listed)
    result = hfsolve.solve(problem, 1e-4)
    assert result.status == "optimal" and "primal-dual" not in result.method
    assert result.objective == pytest.approx(hfsolve.solve(problem, 1e-6, method="primal-dual").objective, rel=2e-4)


def two_cliques():
    first, second = np.triu_indices(60, 1)
    return incidence(np.r_[first, 60 + first], np.r_[second, 60 + second], 120)


SINGULAR = {
    "collinear": (lambda: design(np.c_[GAUSS, GAUSS[:, 0] + 0.1 * GAUSS[:, 1]]), "rank at most 5 of 6"),
    "beside K": (lambda: design(np.c_[GAUSS, 3 * GAUSS[:, :2]], "A"), "rank at most 5 of 7"),
    "too few": (lambda: design(GAUSS[:3]), "rank at most 3 of 5"),
    "by a row": (lambda: design(GAUSS[:9], rows=[np.arange(9) > 1], limits=[0]), "rank at most 2 of 5"),
    "by a budget": (lambda: design(GAUSS, rows=[1 + (np.arange(300) > 2)], limits=[1]), "rank at most 3 of 5"),
    "a graph in two": (lambda: design(two_cliques()), "rank at most 118 of 119"),
    "a forced zero": (
        lambda: Problem([0, 0], [[1, 0]], [0], cones=[cones.Nonnegative(2, log_weight=1)]),
        "no feasible x lies inside",
    ),
    "no point at all": (lambda: design(GAUSS[:9], cap=0.1), ""),
}


@pytest.mark.parametrize("name", SINGULAR)
def test_a_matrix_that_is_always_singular_gets_a_verdict(name, tmp_path):
    problem, words = SINGULAR[name][0](), SINGULAR[name][1]
    hfsolve.write(problem, model := tmp_path / "model.hyp.json")
    done = cli(model, "--json", "--solution", tmp_path / "answer.json")
    message = json.loads(done.stdout)["message"] or ""
    assert done.returncode == 3 and words in message and bool(words) == bool(message)
    assert cli("verify", model, tmp_path / "answer.json").returncode == 0


def test_zero_multipliers_prove_nothing_of_a_regular_matrix(tmp_path):
    for name, vectors in (("singular", GAUSS[:9] * [1, 1, 1, 1, 0]), ("regular", GAUSS[:9])):
        hfsolve.write(design(vectors), tmp_path / f"{name}.hyp.json")
    cli(tmp_path / "singular.hyp.json", "--solution", tmp_path / "answer.json")
    assert cli("verify", tmp_path / "regular.hyp.json", tmp_path / "answer.json").returncode == 1


@pytest.mark.parametrize("cost", [0.0, -1.0])
def test_a_logarithm_that_grows_for_ever_is_unbounded(cost):
    problem = Problem([cost, 0], [[0, 1]], [1], cones=[cones.Nonnegative(2, log_weight=1)])
    result = hfsolve.solve(problem)
    assert result.status == "unbounded" and result.ray[0] > 0
    assert hfsolve.solve(problem.changed(c=[1e-6, 0])).x[0] == pytest.approx(1e6, rel=0.2)


@pytest.mark.parametrize("criterion", "DAE")
def test_files_checkpoints_and_starts(criterion, tmp_path):
    hfsolve.write(design(GAUSS.round(3), criterion, total=10, cap=1), model := tmp_path / "model.hyp.json")
    assert "polytope" in cli(model, "--check").stdout
    saved, answer, log = tmp_path / "saved.json", tmp_path / "answer.json", tmp_path / "log.csv"
    stopped = json.loads(cli(model, "--eps=1e-5", "--max-gradients=12", "--checkpoint", saved, "--json").stdout)
    assert stopped["status"] == "limit" and stopped["feasible"] and stopped["bound"] is not None
    assert cli(model, "--start", saved, "--solution", answer, "--log", log, "--require-proof").returncode == 0
    assert "agm" in log.read_text()
    assert cli("verify", model, answer, "--require-proof").returncode == 0
    assert json.loads(cli(model, "--start", answer, "--json").stdout)["gradients"] == 0
    fields = json.loads(answer.read_text())
    answer.write_text(json.dumps(fields | {"enclosure": [side + 0.1 for side in fields["enclosure"]]}))
    assert cli("verify", model, answer).returncode == 1


def test_a_stored_model_with_terms_and_its_proved_solution_open():
    model, solution = (ROOT / "tests" / "stored" / name for name in ("terms-v1.hyp.json", "terms-proved-v1.json"))
    # By symmetry each weight is 1/3. The logarithms are those of 1/27, 1/3 and 1/3, and the inverses 9 and 6.
    result = hfsolve.solve(hfsolve.read(model), 1e-8, start=solution)
    assert result.objective == pytest.approx(-5 * np.log(3) - 15, rel=1e-8)
    assert cli("verify", model, solution, "--require-proof").returncode == 0


def test_an_interrupt_leaves_a_feasible_point_and_a_bound():
    (stop := Event()).set()
    result = hfsolve.solve(design(GAUSS), interrupt=stop)
    assert result.status == "interrupted" and result.feasible
    assert result.objective < hfsolve.solve(design(GAUSS)).objective < result.bound


@pytest.mark.parametrize("seed", range(8))
def test_an_enclosure_holds_an_exactly_known_optimum(seed):
    """With as many vectors as unknowns the weights are equal, and the determinant is that of an integer matrix."""
    random, order = np.random.default_rng(seed), 5
    lower, upper = (np.tril(random.integers(-9, 10, (order, order)), -1) + np.eye(order) for _ in range(2))
    result = hfsolve.solve(design(lower @ upper.T, total=order), eps_abs=1e-3, prove=True)
    assert result.proved and Fraction(result.enclosure[0]) <= 0 <= Fraction(result.enclosure[1])
