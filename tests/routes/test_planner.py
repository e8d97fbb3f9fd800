"""The plan, on written-out sizes, and how it is followed."""

import importlib
import math
from dataclasses import replace

import pytest
from helpers import DATA, assert_optimal, cli, cli_json, planted_sdp

import hfsolve
from hfsolve.model.options import Options
from hfsolve.routes import conic, embedding, rounds
from hfsolve.routes.planner import plan
from hfsolve.routes.route import Estimate, Route
from hfsolve.routes.shape import Blocks, Shape
from hfsolve.termination.outcomes import Stalled

GB = 2**30
LINEAR = Shape(200, equations=80, linear_rows=250, row_nonzeros=1400)
THETA = Shape(90_000, blocks=(Blocks(600, 90_000, 180_300),), block_nonzeros=90_600, covers_diagonal=True)
TRUSS = Shape(1200, linear_rows=1200, blocks=(Blocks(672, 1200, 3900, 2),), row_nonzeros=1200, block_nonzeros=16_000)
CONTROL = Shape(66, blocks=(Blocks(20, 66, 210), Blocks(10, 55, 55)), block_nonzeros=2600, covers_diagonal=True)
MAX_CUT = Shape(
    20_000, blocks=(Blocks(20_000, 20_000, 60_000),), block_nonzeros=20_000, covers_diagonal=True, only_diagonal=True
)
QUADRATIC = Shape(10_000, equations=5000, linear_rows=20_000, row_nonzeros=35_000, quadratic_nonzeros=70_000)
HYPERBOLIC = Shape(100, hyperbolic_rows=(100,), row_nonzeros=100)
LARGE_HYPERBOLIC = Shape(50_000, hyperbolic_rows=(50_000,), row_nonzeros=50_000)


def planned(shape, memory=16 * GB, routes=conic.ROUTES, **options):
    return plan(shape, Options(**options), memory, routes)


def names(chosen):
    return [stage.route.name for stage in chosen.stages]


@pytest.mark.parametrize(
    ("shape", "first"),
    [
        (LINEAR, "embedding"),
        (CONTROL, "rounds"),
        (MAX_CUT, "low-rank"),
        (HYPERBOLIC, "primal-dual"),
        (LARGE_HYPERBOLIC, "rounds"),
        (THETA, "splitting"),
        (TRUSS, "primal-dual"),
        (QUADRATIC, "primal-dual"),
        (replace(QUADRATIC, seconds_to_factor=1.0), "splitting"),
    ],
)
def test_each_kind_of_problem_gets_its_route_and_each_other_route_a_reason(shape, first):
    chosen = planned(shape)
    assert names(chosen)[0] == first
    assert sorted([*names(chosen), *chosen.left_out]) == sorted(route.name for route in conic.ROUTES)
    assert all(chosen.left_out.values())


def fixed(name, *estimate):
    return Route(name, lambda *_: Estimate(*estimate), None)


def test_a_route_may_work_as_long_as_the_next_would_take():
    routes = [fixed("slow", 10, 50.0, 0), fixed("quick", 100, 0.1, 0), fixed("patient", 20, 2.0, 0, 100)]
    chosen = planned(LINEAR, routes=routes)
    assert [(stage.route.name, stage.budget) for stage in chosen.stages] == [
        ("quick", 400),
        ("patient", 2000),
        ("slow", math.inf),
    ]


def test_a_route_that_would_not_fit_is_left_out():
    chosen = planned(MAX_CUT, memory=2 * GB)
    assert "rounds" in chosen.too_large
    assert "of 2.0 GB allowed" in chosen.left_out["rounds"]
    assert names(planned(MAX_CUT, memory=GB / 100)) == []


def test_a_chosen_method_is_the_whole_plan():
    assert names(planned(CONTROL, method="paper")) == ["rounds"]
    assert planned(HYPERBOLIC, method="embedding").left_out["embedding"] == "a cone is not self-dual"
    with pytest.raises(hfsolve.InputError, match="does not apply to this problem: a cone is not self-dual"):
        hfsolve.solve(hfsolve.read(DATA / "vamos.hyp.json"), method="embedding")


def test_a_route_that_falls_behind_hands_over_its_points(monkeypatch):
    problem, optimum = planted_sdp(4, order=15, variables=20)
    cold = assert_optimal(problem, optimum, 1e-7, method="embedding")
    hasty = rounds.ROUTE._replace(assess=lambda *_: Estimate(1, 1.0, 0))
    monkeypatch.setattr(conic, "ROUTES", [hasty, embedding.ROUTE._replace(assess=lambda *_: Estimate(1, 100.0, 0))])
    monkeypatch.setattr(conic, "goes_before_presolve", lambda *_: False)
    result = assert_optimal(problem, optimum, 1e-7)
    assert result.method == "rounds (agm), then embedding (agm)"
    assert 100 < result.gradients < 100 + cold.gradients


def test_it_goes_on_when_the_next_route_stalls(monkeypatch):
    calls = []

    def give_up(task):
        calls.append(task.handed_over)
        raise Stalled("no progress")

    hasty = rounds.ROUTE._replace(assess=lambda *_: Estimate(1, 1.0, 0))
    monkeypatch.setattr(conic, "ROUTES", [hasty, Route("other", lambda *_: Estimate(1, 20.0, 0), give_up)])
    monkeypatch.setattr(conic, "goes_before_presolve", lambda *_: False)
    assert_optimal(*planted_sdp(4))
    assert calls == [True]


def test_check_prints_the_plan():
    fields = cli_json(DATA / "bakery.mps", "--check")[1]
    assert fields["plan"][0]["route"] == "embedding"
    assert "no semidefinite block" in " ".join(fields["left_out"].values())
    text = cli(DATA / "pentagon.dat-s", "--check").stdout
    assert "rounds: about" in text and "left out" in text


@pytest.mark.parametrize(
    ("module", "name"), [("solver.agm", "agm"), ("solver.events", "Progress"), ("verify", "Verifier")]
)
def test_modules_keep_their_released_names(module, name):
    assert getattr(importlib.import_module(f"hfsolve.{module}"), name).__name__ == name
