"""One JSON object from a file, with the line of a syntax error."""

from __future__ import annotations

import json
from typing import Any

from hfsolve.formats.text import Source


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"a duplicate key, {next(key for key in keys if keys.count(key) > 1)!r}")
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
