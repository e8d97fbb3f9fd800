"""One JSON object from a file, with the line of a syntax error."""

from __future__ import annotations

import json
import re
from collections import Counter
from typing import Any

from hfsolve.formats.text import Source
from hfsolve.model.provenance import SHORT

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"')
_NUMBER = re.compile(r"[0-9][0-9.eE+-]*")
# A number that underflows has such an exponent, or hundreds of zeros.
_TINY_EXPONENT, _MANY_ZEROS = re.compile(r"-(?<=[eE]-)0*[1-9][0-9]{2}"), "0" * 200
_DIGITS_AS_ZEROS = bytes(ord("0" if chr(code) in "0123456789." else " ") for code in range(256))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        counts = Counter(key for key, _ in pairs)
        raise ValueError(f"a duplicate key, {next(key for key, count in counts.items() if count > 1)!r}")
    return fields


def parse_json(source: Source) -> dict[str, Any]:
    try:
        fields = json.loads("\n".join(source.lines), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        hint = "; is the file truncated?" if error.pos >= len(error.doc) - 1 else ""
        raise source.error(error.lineno - 1, f"not valid JSON: {error.msg} at column {error.colno}{hint}") from None
    except (RecursionError, ValueError) as error:
        raise source.error(None, f"not usable JSON: {error}") from None
    if not isinstance(fields, dict):
        raise source.error(None, "must hold one JSON object")
    return fields


def note_numbers(source: Source) -> None:
    """Of a file that has been parsed. Quick searches tell whether its numbers need a look, one by one."""
    text = _STRING.sub("", "\n".join(source.lines))
    may_underflow = bool(_MANY_ZEROS in text or _TINY_EXPONENT.search(text))
    if may_underflow or b"0" * (SHORT + 1) in text.encode().translate(_DIGITS_AS_ZEROS):
        for found in _NUMBER.finditer(text):
            if may_underflow or len(found[0]) > SHORT:
                source.note_number(None, found[0], float(found[0]))
            if source.has_long_number and not may_underflow:
                return
