"""The formats, and the file names that announce them."""

from __future__ import annotations

from hfsolve.runtime.errors import InputError

# Format `name` is read by `read_name` in `hfsolve.formats.name`, and written by `write_name` in `name_writer`.
FORMATS = {
    "sdpa": (".dat-s", ".sdpa"),
    "mps": (".mps", ".qps"),
    "cbf": (".cbf",),
    "hyp": (".hyp.json",),
    "sedumi": (".mat",),
}
# Which triangle a CBF file's SVECPSD lists by columns.
SQUARE_MATRICES = ("A", "At")
SVEC_ORDERS = ("lower", "upper")
_COMPRESSED = (".gz", ".bz2", ".xz")


def uncompressed_name(name: str) -> str:
    return next((name[: -len(ending)] for ending in _COMPRESSED if name.lower().endswith(ending)), name)


def format_of_name(name: str) -> str | None:
    name = uncompressed_name(name).lower()
    return next((format for format, endings in FORMATS.items() if name.endswith(endings)), None)


def written_format(name: str) -> str:
    if (format := format_of_name(name)) is None or format == "sedumi":
        raise InputError(f"{name}: the name must end in .hyp.json, .cbf, .mps or .dat-s, and may go on with .gz")
    return format
