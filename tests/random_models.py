"""Seeded CVXPY models, composed of atoms, scalings and variable attributes as a user might."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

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


def _twice(A, w):
    half = A.T @ cp.diag(w) @ A
    return (half + half.T) / 2


# Each stands for `sum w_i a_i a_i'` over the rows of A, or a multiple of it, or it and a constant.
SPELLINGS = {
    "diag": lambda A, w: A.T @ cp.diag(w) @ A,
    "diag, from the right": lambda A, w: A.T @ (cp.diag(w) @ A),
    "multiply": lambda A, w: A.T @ cp.multiply(w[:, None], A),
    "multiply, swapped": lambda A, w: A.T @ cp.multiply(A, cp.reshape(w, (-1, 1), order="F")),
    "multiply, on the left": lambda A, w: cp.multiply(A.T, w[None, :]) @ A,
    "multiply, by broadcasting": lambda A, w: cp.multiply(A.T, w) @ A,
    "a sum": lambda A, w: sum(w[i] * np.outer(a, a) for i, a in enumerate(A)),
    "cvxpy's sum": lambda A, w: cp.sum([np.outer(a, a) * w[i] for i, a in enumerate(A)]),
    "sparse": lambda A, w: sp.csr_array(A).T @ cp.diag(w) @ sp.csr_array(A),
    "scaled": lambda A, w: 0.3 * A.T @ cp.diag(w) @ A / 2,
    "symmetrised": _twice,
    "affine weights": lambda A, w: A.T @ cp.diag(0.01 + 2 * w) @ A,
    "a diagonal prior": lambda A, w: A.T @ cp.diag(w) @ A + 0.1 * np.eye(A.shape[1]),
    "a whole prior": lambda A, w: A[:3].T @ A[:3] + A.T @ cp.diag(w) @ A,
    "a parameter": lambda A, w: cp.Parameter(nonneg=True, value=0.2) * np.eye(A.shape[1]) + A.T @ cp.diag(w) @ A,
    "a congruence": lambda A, w: np.tri(A.shape[1]) @ (A.T @ cp.diag(w) @ A) @ np.tri(A.shape[1]).T,
    "wrapped": lambda A, w: cp.psd_wrap(A.T @ cp.diag(w) @ A),
}
# These only look alike.
LOOKALIKES = {
    "two matrices": lambda A, w: A.T @ cp.diag(w) @ (A + 0.01 * A[::-1]) + (A + 0.01 * A[::-1]).T @ cp.diag(w) @ A,
    "weights on columns": lambda A, w: A.T @ cp.diag(w) @ A + cp.multiply(w[: A.shape[1], None], np.eye(A.shape[1])),
    "whole matrices": lambda A, w: sum(w[i] * (np.outer(a, a) + np.outer(A[0], A[0])) for i, a in enumerate(A)),
}


def random_design(seed):
    """A criterion of a spelling, on a simplex or beside other constraints."""
    random = np.random.default_rng(seed)
    A = random.standard_normal((int(random.integers(8, 20)), int(random.integers(2, 5))))
    w = cp.Variable(len(A), nonneg=bool(random.integers(2)))
    spellings = list((SPELLINGS | LOOKALIKES).values())
    criteria = cp.log_det, lambda M: -cp.tr_inv(M), cp.lambda_min, lambda M: -cp.lambda_max(M)
    terms = [criteria[random.integers(4)](spellings[seed % len(spellings)](A, w))]
    others = (
        lambda: cp.sum(cp.log(np.abs(A).T @ w)),
        lambda: random.random(len(A)) @ cp.log(w + 0.1),
        lambda: cp.log_det(A.T @ cp.diag(w[::-1]) @ A),
        lambda: -cp.sum_squares(w),
        lambda: -cp.norm(w - 0.1, 1),
        lambda: random.standard_normal(len(A)) @ w,
    )
    terms += [others[random.integers(6)]() for _ in range(random.integers(3))]
    objective = sum(10.0 ** random.integers(-1, 2) * term for term in terms)
    rules = [cp.sum(w) == 1, w >= 0]
    more = w <= 0.3, cp.norm(w) <= 0.45, random.random(len(A)) @ w <= 0.6, cp.log_det(A.T @ cp.diag(w) @ A) >= -9
    rules += [rule for rule in more if random.random() < 0.25]
    return cp.Problem(cp.Maximize(objective) if random.random() < 0.5 else cp.Minimize(-objective), rules)
