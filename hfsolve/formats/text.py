"""Open any input: files and stdin, compressed or not, as lines of text in the encodings that people save."""

from __future__ import annotations

import codecs
import importlib
import io
import os
import sys
from dataclasses import dataclass, field
from typing import IO

from hfsolve.model.options import DEFAULT_SIZE_LIMIT
from hfsolve.model.provenance import SHORT, Provenance, significant_digits
from hfsolve.runtime.errors import FormatError

STDIN = "-"
_MAGIC = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A file may unpack to this many bytes for each unit of the size limit: about one line for each entry.
BYTES_PER_ENTRY = 25
# A stream that unpacks to more than this is measured before any more of it is kept.
_UNMEASURED_BYTES = 1 << 25
# What word processors and web pages put in place of blanks and minus signs, and the DOS end-of-file mark.
_LOOKALIKES = {"\ufeff": "", "\u200b": "", "\x1a": "", "\u00a0": " ", "\u202f": " ", "\u2212": "-"}


@dataclass
class Source:
    """A file's lines, how it is to be read, and what the reader wants to tell the user."""

    name: str
    lines: list[str]
    relax: bool = False
    size_limit: int = DEFAULT_SIZE_LIMIT
    warnings: list[str] = field(default_factory=list)
    relaxed: bool = False
    instance: int | None = None
    svec_order: str | None = None
    square_matrix: str | None = None
    # A MAT-file, which has no lines.
    binary: bytes = b""
    # For proofs: whether a number has more digits than its double tells; whether the reader has rounded a sum or a
    # root; and why the problem may be further than that from the file's.
    has_long_number: bool = False
    has_rounded: bool = False
    unprovable: str = ""

    @property
    def provenance(self) -> Provenance:
        return Provenance(not (self.binary or self.has_long_number), self.has_rounded, self.unprovable)

    def note_number(self, index: int | None, word: str, value: float) -> None:
        """Every number that enters the problem passes here, unless it is short and of an ordinary size."""
        if not self.has_long_number and len(word) > SHORT:
            self.has_long_number = significant_digits(word) > SHORT
        if abs(value) < sys.float_info.min and not self.unprovable and significant_digits(word):
            self.unprovable = "a number is too small for a double to hold its digits"
            if not value:
                self.warn(index, f"{word[:40]} is too small for a double, and is taken as 0")

    def error(self, index: int | None, cause: str) -> FormatError:
        """`index` counts lines from 0."""
        return FormatError(self.name, None if index is None else int(index) + 1, cause)

    def truncated(self, missing: str) -> FormatError:
        return self.error(max(len(self.lines) - 1, 0), f"the file ends before {missing}; is it truncated?")

    def warn(self, index: int | None, cause: str) -> None:
        self.warnings.append(str(self.error(index, cause)))

    def check_size(self, index: int | None, what: str, count: int) -> None:
        if count > self.size_limit:
            cause = f"{what} is {count:,}, above the size limit of {self.size_limit:,}; --size-limit raises it"
            raise self.error(index, cause)

    def drop_integrality(self, index: int, what: str) -> None:
        if not self.relax:
            raise self.error(index, f"{what} are not supported; --relax solves the continuous relaxation")
        self.relaxed = True


def is_mat_file(data: bytes) -> bool:
    """By the version and the byte order that end its header."""
    return data[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")


def open_source(
    path: str | os.PathLike[str], relax: bool = False, size_limit: int = DEFAULT_SIZE_LIMIT, binary: bool = False
) -> Source:
    name = "standard input" if path == STDIN else os.fspath(path)
    most_bytes = BYTES_PER_ENTRY * size_limit
    try:
        if path == STDIN:
            data = _read_within(sys.stdin.buffer, most_bytes)
        else:
            with open(path, "rb") as stream:
                data = _read_within(stream, most_bytes)
    except OSError as error:
        raise FormatError(name, None, f"cannot be read: {error.strerror or error}") from None
    for _ in range(2):  # a browser may compress a compressed file again
        data = data and _unpack(name, data, most_bytes)
    if data is None:
        cause = f"holds more than {most_bytes:,} bytes{'' if binary else ' of text'}; --size-limit raises this limit"
        raise FormatError(name, None, cause)
    if data and (binary or is_mat_file(data)):
        return Source(name, [], relax, size_limit, binary=data)
    text = _decode(name, data)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise FormatError(name, None, "is empty")
    return Source(name, text.removesuffix("\n").split("\n"), relax, size_limit)


def _read_within(stream: IO[bytes], most_bytes: int) -> bytes | None:
    pieces = []
    size = 0
    while size <= most_bytes and (piece := stream.read(1 << 20)):
        pieces.append(piece)
        size += len(piece)
    return b"".join(pieces) if size <= most_bytes else None


def _unpack(name: str, data: bytes, most_bytes: int) -> bytes | None:
    kind = next((module for magic, module in _MAGIC.items() if data.startswith(magic)), None)
    if kind is None:
        return data
    try:
        with importlib.import_module(kind).open(io.BytesIO(data)) as stream:
            if (unpacked := _read_within(stream, min(most_bytes, _UNMEASURED_BYTES))) is not None:
                return unpacked
            while stream.tell() <= most_bytes and stream.read(1 << 20):
                pass
            if stream.tell() > most_bytes:
                return None
            stream.seek(0)
            return stream.read()
    except Exception as error:  # each of the three libraries has errors of its own
        raise FormatError(name, None, f"the compressed data is damaged or truncated ({error})") from None


def _decode(name: str, data: bytes) -> str:
    encoding = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), "utf-8")
    head = data[:200]
    if encoding == "utf-8" and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise FormatError(name, None, f"is not valid {encoding} text; is it binary, or truncated?") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    if "\0" in text:
        raise FormatError(name, text.count("\n", 0, text.index("\0")) + 1, "a NUL byte; this is no text file")
    for lookalike, plain in _LOOKALIKES.items():
        if lookalike in text:
            text = text.replace(lookalike, plain)
    return text
