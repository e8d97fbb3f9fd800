"""The verifier: every claim is recomputed here, from the problem as the user gave it."""

from hfsolve.cones.protocol import Witnessed
from hfsolve.verify.checks import FEASIBILITY, DualCheck, PrimalCheck
from hfsolve.verify.gap import GapRule, relative_gap
from hfsolve.verify.proofs import CERTIFICATE
from hfsolve.verify.verifier import Verifier

__all__ = ["CERTIFICATE", "FEASIBILITY", "DualCheck", "GapRule", "PrimalCheck", "Verifier", "Witnessed", "relative_gap"]
