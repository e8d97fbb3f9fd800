"""Seeded CVXPY models, composed of atoms, scalings and variable attributes as a user might."""

import cvxpy as cp
import numpy as np

CONVEX = (
    lambda e: cp.sum(cp.abs(e)),
    lambda e: cp.sum(cp.pos(1 - e)),
    lambda e: cp.sum(cp.neg(e)),
    lambda e: cp.sum(cp.maximum(e, -2 * e, 0.3)),
    lambda e: cp.max(e),
    lambda e: cp.max(cp.abs(2 * e)),
    lambda e: cp.norm(e, 1),
    lambda e: cp.norm(e, 2),
    lambda e: cp.norm(e, 3),
    lambda e: cp.norm(e, "inf"),
    lambda e: cp.pnorm(e, 1.7, approx=False),
    lambda e: cp.sum_squares(e),
    lambda e: cp.sum(cp.square(cp.pos(e))),
    lambda e: cp.sum(cp.power(cp.abs(e), 1.5)),
    lambda e: cp.sum(cp.power(e, 4)),
    lambda e: cp.sum(cp.huber(e, 0.7)),
    lambda e: cp.sum(cp.exp(e)),
    lambda e: cp.sum(cp.logistic(e)),
    lambda e: cp.log_sum_exp(e),
    lambda e: cp.sum_largest(e, e.size - 1),
    lambda e: cp.tv(e),
    lambda e: cp.quad_form(e, np.eye(e.size) + 1),
    lambda e: cp.quad_form(e, np.ones((e.size, e.size))),
    lambda e: cp.quad_over_lin(e[1:], 3 + e[0]),
    lambda e: cp.sum(cp.inv_pos(3 + e)),
    lambda e: cp.sum(cp.kl_div(3 + e, np.full(e.size, 2.0))),
    lambda e: cp.sum(cp.rel_entr(3 + e[1:], 3 + e[:-1])),
    lambda e: -cp.sum(cp.entr(3 + e)),
    lambda e: -cp.sum(cp.log(3 + e)),
    lambda e: -cp.sum(cp.log1p(e)),
    lambda e: -cp.sum(cp.sqrt(3 + e)),
    lambda e: -cp.sum(cp.power(3 + e, 0.3, approx=False)),
    lambda e: -cp.geo_mean(3 + e),
    lambda e: -cp.harmonic_mean(3 + e),
    lambda e: -cp.min(e),
    lambda e: -cp.sum(cp.minimum(e, 1)),
    lambda e: -cp.sum_smallest(e, e.size - 1),
)
OF_MATRICES = (
    lambda M: cp.lambda_max(M),
    lambda M: -cp.lambda_min(M),
    lambda M: cp.lambda_sum_largest(M, 2),
    lambda M: cp.sigma_max(M),
    lambda M: cp.normNuc(M),
    lambda M: cp.norm(M, "fro"),
    lambda M: -cp.log_det(M + 3 * np.eye(3)),
    lambda M: cp.tr_inv(M + 3 * np.eye(3)),
    lambda M: cp.matrix_frac(np.array([1.0, -2, 0.5]), M + 3 * np.eye(3)),
)


def _vector(random, size):
    lower, upper = -random.uniform(0.1, 3, size), random.uniform(0.1, 3, size)
    half_open = [np.where(random.random(size) < 0.5, side * np.inf, side) for side in (lower, upper)]
    choices = {}, {}, {"nonneg": True}, {"nonpos": True}, {"bounds": [lower, upper]}, {"bounds": half_open}
    choices += {"bounds": [-1, None]}, {"bounds": [np.r_[0, lower[1:]], np.r_[0, upper[1:]]]}
    return cp.Variable(size, **choices[random.integers(len(choices))])


def _matrix(random):
    return cp.Variable((3, 3), **{random.choice(["symmetric", "PSD", "NSD", "diag"]): True})


def _affine(random, x):
    """Of ordinary size where x is, and small at zero, which so lies in every atom's domain."""
    rows = int(random.integers(2, 6))
    A = random.standard_normal((rows, x.size)) * (random.random((rows, x.size)) < 0.8)
    A = np.round(A) if random.random() < 0.3 else A
    b = random.uniform(-0.5, 0.5, rows)
    return (
        lambda: A @ x + b,
        lambda: 2 * (A @ x) - b,
        lambda: cp.multiply(np.sign(b), A @ x),
        lambda: (A @ x) / 3 + cp.Parameter(rows, value=b),
        lambda: cp.hstack([A @ x, x[:2]]),
        lambda: x,
    )[random.integers(6)]()


def _term(random, x, X):
    if X is not None and random.random() < 0.5:
        half = random.standard_normal((3, 3)) / 4
        return OF_MATRICES[random.integers(len(OF_MATRICES))](X + x[0] * (half + half.T))
    return CONVEX[random.integers(len(CONVEX))](_affine(random, x))


def random_model(seed):
    """Zero is feasible, and a norm mostly keeps the optimum finite."""
    random = np.random.default_rng(seed)
    x = _vector(random, int(random.integers(2, 7)))
    X = _matrix(random) if random.random() < 0.3 else None
    for variable in [x] if X is None else [x, X]:
        variable.value = np.zeros(variable.shape)
    weights = 10.0 ** random.integers(-2, 3, random.integers(1, 4))
    objective = sum(weight * _term(random, x, X) for weight in weights) + random.standard_normal(x.size) @ x
    constraints = []
    for _ in range(random.integers(3)):
        term = _term(random, x, X)
        unit = 10.0 ** random.integers(-2, 3)
        constraints.append(unit * term <= unit * (term.value + random.uniform(0.2, 2)))
    if random.random() < 0.3:
        constraints.append(random.standard_normal(x.size) @ x == 0)
    if random.random() < 0.9:
        constraints.append(cp.norm(x, random.choice([1, 2, np.inf])) <= 5)
    if X is not None:
        constraints.append(cp.norm(X, "fro") <= 2)
    objective = objective * 10.0 ** random.integers(-2, 4)
    return cp.Problem(cp.Maximize(-objective) if random.random() < 0.3 else cp.Minimize(objective), constraints)
