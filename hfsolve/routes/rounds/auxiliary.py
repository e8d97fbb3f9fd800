"""The changes to a program that give the rounds an interior point and bounded level sets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from hfsolve.cones.nonnegative import Nonnegative
from hfsolve.cones.product import Product
from hfsolve.linalg.arrays import Array, largest, stack
from hfsolve.programs.conic import HyperbolicProgram


def trace_covector(cone: Product) -> Array:
    """The sum of a point's eigenvalues is its inner product with this."""
    at_identity = cone.barrier(cone.identity())
    assert at_identity is not None
    return at_identity.gradient


def with_trace_bound(program: HyperbolicProgram, trace: Array, limit: float) -> HyperbolicProgram:
    """A last row `limit - <trace, slack> >= 0`, which makes every level set bounded."""
    row = sp.csr_array(-(program.adjoint @ trace)[None])
    return replace(
        program,
        operator=stack([program.operator, row]),
        constant=np.r_[program.constant, limit - trace @ program.constant],
        cone=Product([*program.cone.cones, Nonnegative(1)]),
    )


def with_margin_variable(program: HyperbolicProgram) -> HyperbolicProgram:
    """Minimise a last variable t with `slack + t identity` in the cone. Where t < 0, x is interior."""
    return replace(
        program,
        c=np.r_[np.zeros(len(program.c)), 1.0],
        offset=0.0,
        A=sp.hstack([program.A, sp.csr_array((len(program.b), 1))], format="csr"),
        operator=sp.hstack([program.operator, sp.csr_array(program.cone.identity()[:, None])], format="csr"),
    )


def loosened(program: HyperbolicProgram, distance: float) -> HyperbolicProgram:
    identity = program.cone.identity()
    return replace(program, constant=program.constant + distance / largest(identity) * identity)
