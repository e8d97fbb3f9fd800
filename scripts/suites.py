"""What the benchmark runs."""

from __future__ import annotations

from typing import NamedTuple


class Suite(NamedTuple):
    """The first solver is the one that the others are compared with. `limit` counts seconds.

    A case is a pattern of benchmark files, `generate:FAMILY:ORDER`, `cones:FAMILY:SIZE:DEGREE`, or
    `SCRIPT:ARGUMENTS..` for one that times itself.
    """

    title: str
    cases: str
    solvers: tuple[str, ...]
    limit: float


MODELS = "cut theta correlation completion sparse_pca fidelity precision logistic lasso"
CONES = """denoise:100:40 denoise:1000:40 denoise:100000:10 denoise:1000000:10 neighbours:100:12 neighbours:3001:6
neighbours:100001:4 budget:2000:20 budget:100000:6 exponentials:200:30 exponentials:20000:8 spectral:60:20
spectral:500:10"""
# SDPLIB's files on which a default solve ends in the rounds.
ROUNDS = "control1 control2 control4 control5 control7 theta1 theta2 truss1 truss2 truss4 truss5 truss7 truss8"
DESIGNS = """D:random:2000:20 D:random:100000:30 D:random:1000000:10 D:random:20000:150 D:surface:11:4 D:sensors:3000:40
A:random:2000:20 A:random:20000:60 A:surface:11:4 E:walk:2000:1 E:walk:10000:1 mixture:mixture:5000:300"""
ATOMS = "d_optimal a_optimal e_optimal log_optimal"
SMALL = "linear second_order semidefinite exponential"
PROVING = ("hfsolve --require-proof",)
SUITES = {
    "designs": Suite(
        "optimal designs", " ".join(f"designs:{case}" for case in DESIGNS.split()), ("hfsolve", "special"), 20
    ),
    "huge": Suite("a design on 10,000,000 candidates", "designs:D:random:10000000:10", ("hfsolve",), 60),
    "atoms": Suite(
        "designs in CVXPY", " ".join(f"models:{name}" for name in ATOMS.split()), ("hfsolve", "clarabel", "scs"), 20
    ),
    "cones": Suite("general hyperbolic cones", " ".join(f"cones:{case}" for case in CONES.split()), ("hfsolve",), 120),
    "models": Suite("CVXPY models", " ".join(f"models:{name}" for name in MODELS.split()), ("hfsolve", "scs"), 60),
    "small": Suite(
        "small CVXPY models, 100 solves each",
        " ".join(f"small:{name}" for name in SMALL.split()),
        ("hfsolve", "clarabel"),
        20,
    ),
    "dense": Suite("SDPs with many constraints", "dense/*.gz", ("hfsolve", "scs", "sdpa"), 10),
    "lowrank": Suite("low-rank SDPs", "lowrank/*.gz", ("hfsolve", "dsdp5"), 10),
    "sparse": Suite("sparse SDPs", "sparse/*.gz", ("hfsolve", "sdpa"), 10),
    "sdplib": Suite("SDPLIB", "sdplib/*.dat-s", ("hfsolve", "csdp", "sdpa"), 10),
    "cblib": Suite("CBLIB's SOCPs", "cblib/*.gz", ("hfsolve", "clarabel"), 60),
    "exp": Suite("CBLIB's exponential and power cones", "exp/*.gz", ("hfsolve", "clarabel"), 30),
    "qp": Suite("Maros and Mészáros's QPs", "qp/*.gz", ("hfsolve", "clarabel"), 30),
    "netlib": Suite("Netlib's LPs", "netlib/*.gz", ("hfsolve", "highs"), 60),
    "sdplib-proofs": Suite("proofs on SDPLIB", "sdplib/*.dat-s", PROVING, 10),
    "netlib-proofs": Suite("proofs on Netlib's LPs", "netlib/*.gz", PROVING, 10),
    "qp-proofs": Suite("proofs on Maros and Mészáros's QPs", "qp/*.gz", PROVING, 10),
    "exp-proofs": Suite("proofs on CBLIB's exponential and power cones", "exp/*.gz", PROVING, 10),
    "hyperbolic": Suite("derivative cones", "lift:20:10 lift:50:3 lift:30:4", ("hfsolve", "clarabel"), 90),
    "steppers": Suite(
        "SDPLIB, on the rounds",
        " ".join(f"sdplib/{name}.dat-s" for name in ROUNDS.split()),
        ("hfsolve --stepper=lbfgs", "hfsolve --stepper=agm"),
        10,
    ),
    "paper": Suite(
        "six small SDPs, as printed",
        " ".join(f"sdplib/{name}.dat-s" for name in ("arch0", "control2", "mcp100", "qap5", "theta1", "truss1")),
        ("hfsolve --method=rounds", "hfsolve --method=paper"),
        10,
    ),
    "cut5": Suite("max-cut, order 100,000", "generate:maxcut:100000 generate:torus:100000", ("hfsolve",), 600),
    "cut6": Suite("max-cut, order 1,000,000", "generate:maxcut:1000000 generate:torus:1000000", ("hfsolve",), 600),
    "theta": Suite("theta, orders 400 and 1,265", "generate:theta:400 generate:theta:1265", ("hfsolve",), 120),
}
