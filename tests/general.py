"""Programs with general hyperbolic cones and a planted optimum."""

from itertools import combinations

import numpy as np
import scipy.sparse as sp

from hfsolve import Problem, cones


def elementary(x, degree):
    sums = [1] + [0] * degree
    for entry in x:
        for j in range(degree, 0, -1):
            sums[j] = sums[j] + entry * sums[j - 1]
    return sums[degree]


def vamos_like(x):
    """e_4 without the products of some neighbouring pairs."""
    pairs = x[::2] * x[1::2]
    return elementary(x, 4) - pairs[0] * pairs[1:].sum() - pairs[1:-1] @ pairs[2:]


def spanning_trees(order):
    """Kirchhoff's polynomial of the complete graph."""
    edges = list(combinations(range(order), 2))
    incidence = np.array([np.eye(order)[i] - np.eye(order)[j] for i, j in edges])[:, 1:]
    subsets = combinations(range(len(edges)), order - 1)
    trees = [list(chosen) for chosen in subsets if abs(np.linalg.det(incidence[list(chosen)])) > 0.5]
    return cones.Polynomial(np.ones(len(edges)), terms=[(1, np.bincount(t, minlength=len(edges))) for t in trees])


def complementary(cone, random):
    """A point on the boundary, a normal there, and an interior point."""
    if isinstance(cone, cones.Exponential):
        ratio = random.standard_normal(cone.count)
        s = np.c_[np.exp(ratio), np.ones(cone.count), ratio].ravel()
        return s, np.c_[np.exp(-ratio), ratio - 1, -np.ones(cone.count)].ravel(), cone.identity()
    if isinstance(cone, cones.Power):
        (a, b), (u, v) = cone.exponents[0], 0.5 + random.random(2)
        mean = u**a * v**b
        return np.array([u, v, mean]), np.array([a * mean / u, b * mean / v, -1]), np.array([1.0, 1, 0])
    if isinstance(cone, cones.Semidefinite):
        basis = np.linalg.qr(random.standard_normal((cone.order, cone.order)))[0]
        return tuple(cone.vector(part @ part.T) for part in (basis[:, 2:], basis[:, :2], basis))
    if isinstance(cone, cones.Nonnegative):
        active = random.random(cone.size) < 0.3
        return random.random(cone.size) * ~active, random.random(cone.size) * active, cone.identity()
    point = random.standard_normal(cone.size)
    point -= cone.least(point) * cone.identity()
    normal = cone.smooth(point, 1e-7).gradient
    return point, normal / np.linalg.norm(normal), cone.identity()


def planted(listed, variables, seed, equations=0, quadratic=False, units=0, density=1.0):
    """The problem, which has an interior point, and its optimum. Columns and cones differ by `units` decades."""
    random = np.random.default_rng(seed)
    s, z, inside = (
        np.concatenate(part) for part in zip(*(complementary(cone, random) for cone in listed), strict=True)
    )
    G = sp.random_array((len(s), variables), density=density, rng=random, data_sampler=random.standard_normal).toarray()
    G += np.eye(*G.shape)
    A = random.standard_normal((equations, variables))
    x, y, inward = (random.standard_normal(size) for size in (variables, equations, variables))
    inward[-1] = 1.0
    G[:, -1] += inside - s - G @ inward
    A[:, -1] -= A @ inward
    root = random.standard_normal((variables // 2 * quadratic, variables))
    P = root.T @ root
    c = G.T @ z + A.T @ y - P @ x
    columns = 10 ** (units * random.uniform(-0.5, 0.5, variables))
    rows = np.repeat(10 ** (units * random.uniform(-0.5, 0.5, len(listed))), [cone.size for cone in listed])
    data = c * columns, A * columns, A @ x, rows[:, None] * G * columns, rows * (s - G @ x), listed
    return Problem(*data, P=np.outer(columns, columns) * P), c @ x + x @ P @ x / 2
