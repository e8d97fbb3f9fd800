"""MATLAB's MAT-files. SciPy reads them, once their tags are seen to be sound and within the size limit."""

from __future__ import annotations

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.sparse import issparse

from hfsolve.formats.text import BYTES_PER_ENTRY, Source, is_mat_file
from hfsolve.runtime.errors import InputError

_HEADER = 128
# The types of elements, and the classes of arrays.
_MATRIX, _COMPRESSED, _PLAIN = 14, 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHARACTERS, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 4, 5, 15
_COMPLEX = 0x800
_INDICES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 12: "i8", 13: "u8"}
_SAVE_AGAIN = "in MATLAB or Octave, load it and run: save('-v7', 'model.mat')"


def read_variables(source: Source, names: tuple[str, ...]) -> dict[str, Any]:
    """Those of `names` that the file has. A struct is a record array."""
    data = source.binary
    if not is_mat_file(data):
        raise source.error(None, f"is no MAT-file of version 5 to 7; if it has another version, {_SAVE_AGAIN}")
    if 2 in data[124:126]:
        raise source.error(None, f"is a MAT-file of version 7.3, which is HDF5 and is not read; {_SAVE_AGAIN}")
    try:
        wanted = b"".join([data[:_HEADER], *_Tags(source).variables(names)])
        with warnings.catch_warnings(action="ignore"):
            found = {name: value for name, value in loadmat(io.BytesIO(wanted)).items() if name in names}
        for value in found.values():
            _require(hasattr(value, "dtype"))
            _make_native(value)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # SciPy has no error of its own for a damaged file
        raise source.error(None, f"the MAT-file is damaged or truncated ({error})") from None
    return found


def _make_native(value: Any) -> None:
    """SciPy leaves a sparse matrix in the file's byte order, and then cannot compute with it."""
    if issparse(value):
        value.data = value.data.astype(value.dtype.newbyteorder("="), copy=False)
    elif isinstance(value, np.ndarray):
        for field in value.dtype.names or ():
            for member in value[field].flat:
                _make_native(member)


class _Tags:
    """SciPy trusts them: it allocates what they declare, and an unknown type or a wrong index can crash it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._order = "<" if source.binary[126:128] == b"IM" else ">"
        self._room = BYTES_PER_ENTRY * source.size_limit

    def variables(self, names: tuple[str, ...]) -> Iterator[bytes | memoryview]:
        """The tag and the body of each that is wanted, unpacked."""
        for kind, body in self._elements(memoryview(self._source.binary)[_HEADER:]):
            if kind == _COMPRESSED:
                kind, body = next(self._elements(self._inflated(body)))
            _require(kind == _MATRIX)
            name = next((bytes(part) for k, (_, part) in enumerate(self._elements(body)) if k == 2), b"")
            if name.decode("latin-1") in names:
                self._check(body, name.decode())
                yield from (struct.pack(self._order + "II", kind, len(body)), body)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(self._order + "II", data, at)
            kind, size, start = (kind & 0xFFFF, kind >> 16, at + 4) if kind >> 16 else (kind, size, at + 8)
            _require(start + size <= (len(data) if start == at + 8 else at + 8))
            yield kind, data[start : start + size]
            at = start + size if kind == _COMPRESSED else at + (start - at + size + 7) // 8 * 8

    def _inflated(self, body: memoryview) -> memoryview:
        stream = zlib.decompressobj()
        head = stream.decompress(body, 8)
        size = struct.unpack(self._order + "II", head)[1]
        self._room -= size
        if self._room < 0:
            most = BYTES_PER_ENTRY * self._source.size_limit
            raise self._source.error(None, f"unpacks to more than {most:,} bytes; --size-limit raises this limit")
        data = head + stream.decompress(stream.unconsumed_tail, size + 8)
        # MATLAB may leave the stream without its end mark. One that runs past its size is damaged.
        _require(stream.eof or len(data) == 8 + size)
        return memoryview(data)

    def _check(self, body: memoryview, name: str) -> None:
        if not len(body):
            return
        (_, flags), (_, dimensions), _, *parts = self._elements(body)
        (word,) = struct.unpack_from(self._order + "I", flags)
        _require(len(flags) == 8)
        kind, shape = word & 0xFF, struct.unpack(f"{self._order}{len(dimensions) // 4}I", dimensions)
        entries = max(shape) if kind == _SPARSE else math.prod(shape)
        self._source.check_size(None, f"the size of {name}", max(entries, *shape))
        if kind > _LAST_NUMERIC:
            raise self._source.error(None, f"{name} holds a function or an object; save it without that")
        if kind in (_CELL, _STRUCT, _OBJECT):
            # Before its members, a struct has the length of its field names and those names; an object its class too.
            leading, parts = parts[: kind - (kind == _CELL)], parts[kind - (kind == _CELL) :]
            _require(all(part in _PLAIN for part, _ in leading) and all(part == _MATRIX for part, _ in parts))
            fields = len(leading[-1][1]) // struct.unpack(self._order + "I", leading[-2][1])[0] if leading else 1
            _require(len(parts) == fields * entries)
            for _, member in parts:
                self._check(member, name)
        else:
            count = 1 + 2 * (kind == _SPARSE) + bool(word & _COMPLEX and kind != _CHARACTERS)
            _require(len(parts) == count and all(part in _PLAIN for part, _ in parts))
            if kind == _SPARSE:
                rows, pointers = (np.frombuffer(part, self._order + _INDICES[kind]) for kind, part in parts[:2])
                self._source.check_size(None, f"the number of entries of {name}", int(pointers[-1]))
                _require(len(pointers) == shape[1] + 1 and (np.diff(pointers.astype(np.int64), prepend=0) >= 0).all())
                _require(((rows >= 0) & (rows < shape[0]))[: pointers[-1]].all())


def _require(holds: object) -> None:
    if not holds:
        raise struct.error("an element does not fit its tag")
