"""What the benchmark runs."""

from __future__ import annotations

from typing import NamedTuple


class Suite(NamedTuple):
    """The first solver is the one that the others are compared with. `limit` counts seconds.

    A case is a pattern of benchmark files, `generate:FAMILY:ORDER`, or `SCRIPT:ARGUMENTS..` for one that times itself.
    """

    title: str
    cases: str
    solvers: tuple[str, ...]
    limit: float


MODELS = "cut theta correlation completion sparse_pca fidelity precision logistic lasso"
SUITES = {
    "models": Suite("CVXPY models", " ".join(f"models:{name}" for name in MODELS.split()), ("hfsolve", "scs"), 60),
    "dense": Suite("SDPs with many constraints", "dense/*.gz", ("hfsolve", "scs", "sdpa"), 10),
    "lowrank": Suite("low-rank SDPs", "lowrank/*.gz", ("hfsolve", "dsdp5"), 10),
    "sparse": Suite("sparse SDPs", "sparse/*.gz", ("hfsolve", "sdpa"), 10),
    "sdplib": Suite("SDPLIB", "sdplib/*.dat-s", ("hfsolve", "csdp", "sdpa"), 10),
    "cblib": Suite("CBLIB's SOCPs", "cblib/*.gz", ("hfsolve", "clarabel"), 60),
    "exp": Suite("CBLIB's exponential and power cones", "exp/*.gz", ("hfsolve", "clarabel"), 30),
    "qp": Suite("Maros and Mészáros's QPs", "qp/*.gz", ("hfsolve", "clarabel"), 30),
    "netlib": Suite("Netlib's LPs", "netlib/*.gz", ("hfsolve", "highs"), 10),
    "hyperbolic": Suite("derivative cones", "lift:20:10 lift:50:3 lift:30:4", ("hfsolve", "clarabel"), 90),
    "steppers": Suite(
        "six small SDPs, on the rounds",
        " ".join(f"sdplib/{name}.dat-s" for name in ("arch0", "control2", "mcp100", "qap5", "theta1", "truss1")),
        ("hfsolve --method=rounds", "hfsolve --method=rounds --stepper=agm", "hfsolve --method=paper"),
        10,
    ),
    "cut5": Suite("max-cut, order 100,000", "generate:maxcut:100000 generate:torus:100000", ("hfsolve",), 600),
    "cut6": Suite("max-cut, order 1,000,000", "generate:maxcut:1000000 generate:torus:1000000", ("hfsolve",), 600),
    "theta": Suite("theta, orders 400 and 1,265", "generate:theta:400 generate:theta:1265", ("hfsolve",), 120),
}
