"""How a problem's arrays relate to the numbers that the user gave. A proof is about those numbers."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

# A decimal of up to so many digits is the shortest one that rounds to its double.
SHORT = 15
_EXPONENT = re.compile("[eEdD]")


class Provenance(NamedTuple):
    """Without a `fault`, the arrays are the user's data, but for the fields that `originals` has as they were given.

    With `is_decimal`, each double stands for its shortest decimal. With `is_rounded`, some are a few roundings away
    from the number that they stand for. `checksum` is that of the arrays when all this was true; without one, they are
    the data whatever they hold.
    """

    is_decimal: bool = False
    is_rounded: bool = False
    fault: str = ""
    originals: tuple[tuple[str, Any], ...] = ()
    checksum: int | None = None


AS_GIVEN = Provenance()
CHANGED = Provenance(fault="the problem was changed after its data were given")
NOT_CONVEX = "the objective as given is not convex"


def significant_digits(word: str) -> int:
    return len(_EXPONENT.split(word, 1)[0].replace(".", "").strip("+-0"))
