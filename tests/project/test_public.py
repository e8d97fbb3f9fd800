"""What a release has offered stays."""

import importlib
import inspect
import re

import pytest
from helpers import ROOT, cli

import hfsolve.cones
import hfsolve.cvxpy

# Each name, with the parameters that it has had in this order. More may follow.
NAMES = {
    "hfsolve": {
        "Explanation": "status conflict is_minimal",
        "Design": "status criterion weights counts value bound efficiency proved terms seconds warnings",
        "InputError": "",
        "MatrixInequalities": "coefficients constant orders block row column",
        "Problem": "c A b G h cones matrices offset sense layout P assume_convex is_convexified",
        "Progress": "round outer track mu L lambda_min objective bound gap gradients time",
        "Result": "status objective bound gap feasible primal_residual dual_residual gradients seconds method message x"
        " dual ray centre enclosure unproved certificates",
        "Status": "",
        "cones": "",
        "design": "candidates runs criterion factors terms columns ignore categorical coded graph fixed once cap limits"
        " trial prior contrast total decimal eps seed effort prove time_limit threads callback interrupt",
        "explain": "problem result time_limit threads memory_limit interrupt",
        "read": "path format relax size_limit instance svec_order",
        "solve": "problem eps eps_abs callback start method stepper threads time_limit max_gradients memory_limit"
        " checkpoint checkpoint_interval interrupt callback_interval prove",
        "write": "problem path",
    },
    "hfsolve.cones": {
        "Custom": "polynomial direction",
        "Determinant": "vectors degree log_weight inverse_weights",
        "DualExponential": "count",
        "DualPower": "weights tail one_sided",
        "ElementarySymmetric": "size degree",
        "Exponential": "count",
        "Nonnegative": "size",
        "Polynomial": "direction terms program derivative function",
        "Power": "weights tail one_sided",
        "PsdDerivative": "matrix_order order",
        "RotatedSecondOrder": "sizes",
        "SecondOrder": "sizes",
        "Semidefinite": "order",
    },
    "hfsolve.cvxpy": {
        "HFSolve": "",
        "NAME": "",
        "UnknownOption": "",
        "register": "",
        "as_problem": "model",
        "in_cone": "expression cone",
        "least_eigenvalue": "expression cone",
        "log_p": "expression cone",
    },
}
READING = "format relax instance svec-order size-limit"
SOLVING = "eps eps-abs time-limit memory-limit max-gradients threads method stepper prove"
FLAGS = {
    "": f"{READING} {SOLVING} solution log plot start checkpoint checkpoint-interval explain check json quiet version",
    "verify": f"{READING} eps eps-abs prove json",
    "batch": f"{READING} {SOLVING} jobs expect junit output resume scheduler csv json jsonl",
    "convert": READING,
    "plot": "output",
    "design": "runs criterion factor terms columns ignore categorical uncoded graph fixed once cap limit trial prior"
    " contrast total decimal eps seed effort prove time-limit threads output plot json quiet",
}
MOVED = [line.split() for line in (ROOT / "tests" / "stored" / "moved-names.txt").read_text().splitlines()]


@pytest.mark.parametrize(("module", "name"), [(module, name) for module in NAMES for name in NAMES[module]])
def test_a_public_name_keeps_its_parameters(module, name):
    package, parameters = importlib.import_module(module), NAMES[module][name].split()
    assert name in package.__all__
    offered = getattr(package, name)
    assert not parameters or list(inspect.signature(offered).parameters)[: len(parameters)] == parameters


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(command):
    assert set(FLAGS[command].split()) <= set(re.findall(r"--([a-z-]+)", cli(*command.split(), "--help").stdout))


@pytest.mark.parametrize("line", MOVED, ids=lambda line: line[0])
def test_a_moved_module_keeps_its_old_name(line):
    module = importlib.import_module(f"hfsolve.{line[0]}")
    assert [name for name in line[1:] if not hasattr(module, name)] == []


def test_a_cone_keeps_its_methods():
    cone = hfsolve.cones.Nonnegative(2)
    point = -2 * cone.identity()
    assert cone.shortfall(point).tolist() == cone.envelope(-point).tolist() == [2, 2] and cone.least(point) == -2
