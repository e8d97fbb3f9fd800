"""The status, on measurements that are written out."""

import math

import numpy as np
import pytest

from hfsolve import Problem, Status
from hfsolve.model.result import Dual
from hfsolve.termination.status import ILL_POSED, Criteria, Evidence, decide, is_refuted_by_proof
from hfsolve.verify import DualCheck, GapRule, PrimalCheck, Verifier

CRITERIA = Criteria(1.0, GapRule(Verifier(Problem([1])).sizes, 1e-3), is_curved=True)


def primal(objective, residual=0.0):
    return PrimalCheck(np.ones(1), objective, residual, residual, residual, np.array([residual]))


def dual(bound, weight=1.0):
    return DualCheck(Dual(np.zeros(0), np.zeros(0)), bound, 0.0, 0.0, np.zeros(1), np.array([weight]))


@pytest.mark.parametrize(
    ("evidence", "status"),
    [
        (Evidence({"exact": primal(10)}, {"exact": dual(9.995)}), Status.OPTIMAL),
        (Evidence({"exact": primal(10)}, {"exact": dual(9.9)}), None),
        (Evidence({"latest": primal(10, 1e-5)}, {"exact": dual(10)}), None),
        (Evidence({"latest": primal(10, 1e-8)}, {"exact": dual(10)}, has_interior=True), None),
        (Evidence({"exact": primal(9), "latest": primal(10, 1e-8)}, {"latest": dual(10)}), None),
        (Evidence({}, {}, has_farkas=True), Status.INFEASIBLE),
        (Evidence({"exact": primal(10)}, {}, has_farkas=True), None),
        (Evidence({"exact": primal(10)}, {}, has_ray=True), Status.UNBOUNDED),
        (Evidence({}, {}, has_ray=True), None),
    ],
)
def test_each_status_needs_its_evidence(evidence, status):
    assert decide(evidence, CRITERIA, is_last=True).status == status


def test_residuals_that_matter_are_accepted_only_in_the_end():
    evidence = Evidence({"latest": primal(10, 5e-7)}, {"exact": dual(10, weight=1e4)})
    assert decide(evidence, CRITERIA).status is None
    assert decide(evidence, CRITERIA, is_last=True)[::2] == (Status.OPTIMAL, ILL_POSED)


@pytest.mark.parametrize(
    ("status", "enclosure", "sign", "is_refuted"),
    [
        (Status.OPTIMAL, (1.2, None), 1, True),
        (Status.OPTIMAL, (1.05, 2.0), 1, False),
        (Status.INFEASIBLE, (None, 5.0), 1, True),
        (Status.INFEASIBLE, (None, 5.0), -1, False),
        (Status.INFEASIBLE, (math.inf, math.inf), 1, False),
        (Status.UNBOUNDED, (None, 5.0), -1, True),
    ],
)
def test_a_proof_overrules(status, enclosure, sign, is_refuted):
    assert is_refuted_by_proof(status, 1.0, enclosure, sign, 0.1) == is_refuted
