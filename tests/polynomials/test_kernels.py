"""The compiled oracles against exact arithmetic."""

import ctypes
import subprocess
import sys
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from general import elementary, spanning_trees, vamos_like
from helpers import DATA, ROOT

from hfsolve import cones, kernels
from hfsolve.polynomials.monomials import Monomials
from hfsolve.polynomials.straight_line import StraightLine

FORMS = {
    "e_k": (lambda: cones.ElementarySymmetric(9, 4), lambda x: elementary(x, 4)),
    "program": (lambda: cones.Polynomial(np.ones(10), function=vamos_like), vamos_like),
    "monomials": (lambda: spanning_trees(3), lambda x: elementary(x, 2)),
}


@pytest.mark.parametrize("form", FORMS)
def test_derivatives_agree_with_fractions(form):
    """These polynomials are linear in each variable, so differences are exact."""
    build, p = FORMS[form]
    cone = build()
    x = np.array([Fraction(k % 5 + 1, 4) for k in range(cone.size)])
    axes = np.eye(cone.size, dtype=int)
    gradient = np.array([p(x + a) / p(x) - 1 for a in axes], float)
    second = np.array([[(p(x + a + b) - p(x + a) - p(x + b)) / p(x) + 1 for a in axes] for b in axes], float)
    jet = cone.jet(x.astype(float))
    assert jet.log_value == pytest.approx(np.log(float(p(x))), abs=1e-14)
    assert jet.gradient == pytest.approx(gradient, rel=1e-14)
    assert jet.second(np.eye(cone.size)) == pytest.approx(second, abs=1e-14)


@pytest.mark.parametrize("size", [1e-30, 1.0, 1e30])
@pytest.mark.parametrize("as_program", [False, True])
def test_degree_forty_keeps_its_least_root(as_program, size):
    x = np.random.default_rng(0).standard_normal(300)
    cone = cones.ElementarySymmetric(300, 40)
    cone = cones.Polynomial(np.ones(300), function=lambda x: elementary(x, 40)) if as_program else cone
    least = cone.least(size * x) / size
    with mpmath.workdps(120):
        inside, outside = ([mpmath.mpf(entry) - least + shift for entry in x] for shift in (1e-9, -1e-9))
        assert elementary(outside, 40) < 0 < min(elementary(inside, k) for k in range(1, 41))


def test_the_smoothing_of_a_large_polynomial_is_near_the_exact_one():
    cone = cones.ElementarySymmetric(3000, 5)
    x = np.random.default_rng(1).standard_normal(3000)
    coefficients = [elementary(x, 5 - j) * float(mpmath.binomial(2995 + j, j)) * (-1) ** j for j in range(6)]
    values = np.sort(np.polynomial.Polynomial(coefficients).roots().real)
    for mu in (1e-4, 5e-3, 1.0):
        exact = values[0] - mu * np.log(np.exp((values[0] - values) / mu).sum())
        assert cone.smooth(x, mu).value == pytest.approx(exact, abs=0.03 * mu)


def test_a_sparse_matrix_gives_the_same_by_traces_as_by_eigenvalues():
    cone = cones.PsdDerivative(90, 83)
    random = np.random.default_rng(0)
    x, d = cone.identity() + random.standard_normal((2, cone.size)) * (random.random((2, cone.size)) < 0.03)
    exact = cone.oracle.spectrum(x + 0.3 * d).jet()
    by_traces = cone.oracle.jet(x + 0.3 * d)
    assert type(by_traces.second) is not type(exact.second)
    assert by_traces.gradient == pytest.approx(exact.gradient, abs=1e-13)
    assert cone.oracle.power_sums(x, d, 0.3) == pytest.approx((exact.gradient @ d, d @ exact.hessian_times(d)))


def test_traces_that_would_cancel_are_not_used():
    """With one large eigenvalue, the traces' terms exceed e_k by over a dozen decades."""
    cone = cones.PsdDerivative(90, 80)
    values = np.r_[700, np.ones(89)]
    jet = cone.jet(cone.layout.vector(np.diag(values)))
    assert jet.log_value == pytest.approx(np.log(elementary(values, 10)))


def test_oracles_still_expand_series():
    """p = 3 x^2 - y^2 at x = 2 + t and y = 1 + 5 t."""
    program = [["const", 3], ["pow", 0, 2], ["mul", 2, 3], ["mul", 1, 1], ["sub", 4, 5]]
    for oracle in (StraightLine(program, np.eye(2)[0], 0), Monomials([(3, [2, 0]), (-1, [0, 2])], np.eye(2)[0], 0)):
        value, gradient = oracle.expand(np.array([[2.0, 1], [1, 5]])[:, :, None])
        assert (value[:, 0].tolist(), gradient[:, :, 0].tolist()) == ([11, 2], [[12, -2], [6, -10]])


def test_both_libraries_give_the_same_digits(monkeypatch):
    def jets():
        cone = cones.Polynomial(np.ones(8), function=vamos_like)
        jet = cone.oracle.jet(1 + np.sin(np.arange(8)) / 9)
        return jet.gradient.tolist(), jet.second(np.eye(8)).tolist(), cone.smooth(np.arange(8.0), 1.0).gradient.tolist()

    chosen = jets()
    baseline = ctypes.CDLL(str(next((ROOT / "hfsolve" / "kernels").glob("libbaseline.*"))))
    monkeypatch.setattr(kernels, "library", lambda: baseline)
    assert jets() == chosen


def test_a_solve_loads_neither_the_polynomials_nor_another_route():
    code = f"import sys, hfsolve; hfsolve.solve(hfsolve.read({str(DATA / 'pentagon.dat-s')!r})); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    unused = "polynomials", "kernels", "routes.splitting.", "routes.low_rank.", "routes.embedding."
    assert "hfsolve.api" in loaded and not [name for name in loaded if name.removeprefix("hfsolve.").startswith(unused)]
