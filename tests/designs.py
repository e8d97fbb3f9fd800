"""Problems with terms: designs by their criterion, and seeded random ones beside the same model in CVXPY."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from hfsolve import Problem, cones


def design(vectors, criterion="D", total=1.0, cap=None, K=None, rows=None, limits=None, held=None):
    """K is a pair of vectors and their weights; by default the identity. `held` are weights that the last rows have."""
    count, order = vectors.shape
    size, is_e = count - (0 if held is None else len(held)), criterion == "E"
    pick = sp.eye_array(size, size + is_e)
    G, h, listed = [pick], [np.zeros(size)], [cones.Nonnegative(size)]
    if cap is not None:
        G, h, listed = [*G, -pick], [*h, np.full(size, cap)], [*listed, cones.Nonnegative(size)]
    if rows is not None:
        G, h, listed = (
            [*G, -sp.csr_array(rows, dtype=float) @ pick],
            [*h, limits],
            [*listed, cones.Nonnegative(len(limits))],
        )
    weights, constant = sp.eye_array(count, size), np.r_[np.zeros(size), [] if held is None else held]
    if criterion == "D":
        cone = cones.Determinant(vectors, log_weight=1.0)
    else:
        more, unit = (np.eye(order), np.ones(order)) if K is None else K
        vectors = sp.vstack([vectors, sp.csr_array(more)]) if sp.issparse(vectors) else np.r_[vectors, more]
        weights, k = sp.vstack([weights, sp.csr_array((len(unit), size))]), np.r_[np.zeros(count), unit]
        weights, constant = sp.hstack([weights, -k[:, None]]) if is_e else weights, np.r_[constant, 0 * unit]
        cone = cones.Determinant(vectors, inverse_weights=None if is_e else k)
    c, A = np.r_[np.zeros(size), np.ones(int(is_e))], [np.r_[np.ones(size), np.zeros(int(is_e))]]
    sense = "min" if criterion == "A" else "max"
    return Problem(
        c, A, [total], sp.vstack([*G, weights]), np.concatenate([*h, constant]), [*listed, cone], sense=sense
    )


def incidence(first, second, nodes):
    """Grounded at node 0."""
    rows = np.tile(np.arange(len(first)), 2)
    return sp.csr_array((np.repeat([1.0, -1.0], len(first)), (rows, np.r_[first, second])), (len(first), nodes))[:, 1:]


def centring(nodes):
    """A graph's K."""
    return sp.vstack([sp.eye_array(nodes - 1), np.ones((1, nodes - 1))]), np.r_[np.ones(nodes - 1), -1 / nodes]


def _term(random, x):
    """A cone with terms on rows that are interior at x = 1; and those terms in CVXPY, for a maximum."""
    size, kind = x.size, random.choice(["orthant", "lorentz", "rotated", "psd", "determinant", "polynomial"])
    w, has_u = [(random.lognormal(), False), (0.0, True), (random.lognormal(), True)][random.integers(3)]
    order = int(random.integers(2, 4))
    if kind in ("orthant", "polynomial"):
        G, h = random.random((order, size)) * (random.random((order, size)) < 0.7), random.random(order)
        u, s = random.random(order) * (random.random(order) < 0.7) * has_u, G @ x + h
        u[0] += has_u
        terms = {"log_weight": w, "inverse_weights": u}
        cone = (
            cones.Nonnegative(order, **terms)
            if kind == "orthant"
            else cones.Polynomial([1] * order, function=np.prod, **terms)
        )
        return cone, G, h, w * cp.sum(cp.log(s)) - u @ cp.inv_pos(s)
    order = 2 if kind in ("lorentz", "rotated") else order
    layout = cones.Semidefinite(order)
    root = random.standard_normal((order, int(random.integers(1, order + 1)))) * has_u
    if kind == "determinant":
        vectors = np.r_[random.standard_normal((size + order, order)), root.T]
        G, h = np.eye(len(vectors), size), np.r_[np.zeros(size), 0.1 * random.random(order), np.zeros(root.shape[1])]
        u = 1.0 * (np.arange(len(vectors)) >= size + order) * has_u
        cone, M = cones.Determinant(vectors, log_weight=w, inverse_weights=u), vectors.T @ cp.diag(G @ x + h) @ vectors
    else:
        G = random.standard_normal((layout.size, size))
        h, u = layout.interior_point() * (1 + random.random()) - G.sum(axis=1), layout.vector(root @ root.T)
        M = sum(x[j] * layout.matrix(G[:, j]) for j in range(size)) + layout.matrix(h)
        # Rows of a matrix of order 2, in which each cone's p is the determinant.
        turn = {"lorentz": [[0.5, 0, 0.5], [0.5, 0, -0.5], [0, 0.5**0.5, 0]], "rotated": np.eye(3)[[0, 2, 1]] / 2**0.5}
        turn = np.array(turn.get(kind, np.eye(layout.size)))
        cone = {"lorentz": cones.SecondOrder(3), "rotated": cones.RotatedSecondOrder(3), "psd": layout}[kind]
        cone, G, h = cone.with_terms(w, turn @ u), turn @ G, turn @ h
    return cone, G, h, (w * cp.log_det(M) if w else 0) - (cp.matrix_frac(root, M) if has_u else 0)


def random_pair(seed):
    """A problem and its CVXPY model. x = 1 is interior. About half of them lie in a polytope."""
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 9))
    x = cp.Variable(size)
    *parts, terms = map(list, zip(*(_term(random, x) for _ in range(random.integers(1, 3))), strict=True))
    rules, A, b = [], np.zeros((0, size)), np.zeros(0)

    def add(cone, G, h, rule):
        for part, value in zip(parts, (cone, G, h), strict=True):
            part.append(value)
        rules.append(rule)

    shape = random.choice(["simplex", "box", "ball", "matrix", "budget"])
    unit, ones = np.eye(size), np.ones(size)
    if shape in ("simplex", "budget") or random.random() < 0.3:
        add(cones.Nonnegative(size), unit, 0 * ones, x >= 0)
    if shape == "simplex":
        A, b = ones[None], np.array([float(size)])
    elif shape == "budget":
        prices = random.random(size) + 0.1
        add(cones.Nonnegative(1), -prices[None], [1.2 * prices.sum()], prices @ x <= 1.2 * prices.sum())
    elif shape == "box":
        low, high = 1 - 2 * random.random(size), 1 + random.random(size)
        add(
            cones.Nonnegative(2 * size),
            np.r_[unit, -unit],
            np.r_[-low, high],
            cp.abs(x - (low + high) / 2) <= (high - low) / 2,
        )
    elif shape == "ball":
        add(cones.SecondOrder(size + 1), np.r_[0 * unit[:1], unit], np.r_[1.0, -ones], cp.norm(x - 1) <= 1)
    else:
        layout = cones.Semidefinite(size + 1)
        G = np.zeros((layout.size, size))
        G[1 : size + 1] = 2**0.5 * unit
        add(layout, G, layout.interior_point() - G @ ones, cp.norm(x - 1) <= 1)
    if count := int(random.integers(4)):
        rows = random.standard_normal((count, size))
        limits = rows @ ones + 0.5 * random.random(count)
        add(cones.Nonnegative(count), -rows, limits, rows @ x <= limits)
    if size > 3 and random.random() < 0.3:
        A = np.r_[A, random.standard_normal((1, size))]
        b = A @ ones
    rules += [A @ x == b] if len(b) else []
    c = random.standard_normal(size) * random.choice([0, 0.1, 1, 30])
    factor = random.standard_normal((2, size)) * (random.random() < 0.2)
    sign = int(random.choice([-1, 1]))
    objective = sign * (c @ x + cp.sum_squares(factor @ x) / 2 - sum(terms))
    model = cp.Problem((cp.Minimize if sign > 0 else cp.Maximize)(objective), rules)
    listed, G, h = parts
    fields = {"sense": "min" if sign > 0 else "max", "P": sign * factor.T @ factor}
    return Problem(sign * c, A, b, np.vstack(G), np.concatenate(h), listed, **fields), model
