"""MATLAB's MAT-files. SciPy reads them, once their tags are seen to be sound and within the size limit."""

from __future__ import annotations

import io
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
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
_LOGICAL, _COMPLEX = 0x200, 0x800
_INDICES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 12: "i8", 13: "u8"}
_SAVE_AGAIN = "in MATLAB or Octave, load it and run: save('-v7', 'model.mat')"
Piece = bytes | memoryview


def read_variables(source: Source, names: tuple[str, ...]) -> dict[str, Any]:
    """Those of `names` that the file has. A struct is a record array."""
    return _read(source, lambda tags: tags.variables(names))


def read_structs(source: Source, names: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    """For each variable that is one struct, those of `names` that it has as fields."""
    structs = _read(source, lambda tags: tags.structs(names))
    return {
        name: {key: value[key].item() for key in value.dtype.names or () if key in names}
        for name, value in structs.items()
    }


def _read(source: Source, select: Callable[[_Tags], Iterator[Piece]]) -> dict[str, Any]:
    data = source.binary
    if not is_mat_file(data):
        raise source.error(None, f"is no MAT-file of version 5 to 7; if it has another version, {_SAVE_AGAIN}")
    if 2 in data[124:126]:
        raise source.error(None, f"is a MAT-file of version 7.3, which is HDF5 and is not read; {_SAVE_AGAIN}")
    try:
        wanted = b"".join([data[:_HEADER], *select(_Tags(source))])
        with warnings.catch_warnings(action="ignore"):
            found = {name: value for name, value in loadmat(io.BytesIO(wanted)).items() if name[:2] != "__"}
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


class _Cursor:
    """Reads one element after another."""

    def __init__(self, data: memoryview, order: str) -> None:
        self.data, self.at, self._order = data, 0, order

    def tag(self) -> tuple[int, int]:
        """The type and the size. A small element has both in four bytes."""
        kind, size = struct.unpack_from(self._order + "II", self.data, self.at)
        _require(kind >> 16 <= 4)
        self.at += 4 if kind >> 16 else 8
        return (kind & 0xFFFF, kind >> 16) if kind >> 16 else (kind, size)

    def plain(self) -> tuple[int, memoryview]:
        start = self.at
        kind, size = self.tag()
        body = self.data[self.at : self.at + size]
        _require(kind in _PLAIN and len(body) == size)
        self.at = start + (self.at - start + size + 7) // 8 * 8
        return kind, body


class _Tags:
    """SciPy trusts them: it allocates what they declare, and an unknown type or a wrong index can crash it.

    So each array is written anew from its checked parts. Their length counts, since Octave overstates that of a small
    matrix of characters, and of whatever holds one.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self._order = "<" if source.binary[126:128] == b"IM" else ">"
        self._bytes_left = BYTES_PER_ENTRY * source.size_limit

    def variables(self, names: tuple[str, ...]) -> Iterator[Piece]:
        for name, kind, _, cursor in self._arrays():
            if name in names:
                if kind > _LAST_NUMERIC:
                    raise self._source.error(None, f"{name} holds a function or an object; save it without that")
                yield from self._checked(cursor, name)

    def structs(self, fields: tuple[str, ...]) -> Iterator[Piece]:
        """Their other fields are left empty."""
        for name, kind, dimensions, cursor in self._arrays():
            if kind == _STRUCT and math.prod(self._integers(dimensions)) == 1:
                yield from self._checked(cursor, name, fields)

    def _arrays(self) -> Iterator[tuple[str, int, memoryview, _Cursor]]:
        """Each variable's name, class and dimensions, and a cursor at its unpacked tag."""
        outer = _Cursor(memoryview(self._source.binary)[_HEADER:], self._order)
        while (start := outer.at) < len(outer.data):
            kind, size = outer.tag()
            outer.at += size
            if kind == _MATRIX and not self._is_boundary(outer.data, outer.at):
                outer.at = start
                self._checked(outer, "a variable")
            _require(outer.at <= len(outer.data))
            data = self._inflated(outer.data[start + 8 : outer.at]) if kind == _COMPRESSED else outer.data[start:]
            head = _Cursor(data, self._order)
            kind, size = head.tag()
            _require(kind == _MATRIX)
            if size:
                flags, dimensions, name = (head.plain()[1] for _ in range(3))
                kind = self._integers(flags)[0] & 0xFF
                yield bytes(name).decode("latin-1"), kind, dimensions, _Cursor(data, self._order)

    def _is_boundary(self, data: memoryview, at: int) -> bool:
        """Whether the file ends or a variable begins there."""
        return at == len(data) or self._integers(data[at : at + 4]) in ((_MATRIX,), (_COMPRESSED,))

    def _integers(self, body: memoryview) -> tuple[int, ...]:
        return struct.unpack_from(f"{self._order}{len(body) // 4}I", body)

    def _element(self, kind: int, pieces: list[Piece]) -> list[Piece]:
        size = sum(map(len, pieces))
        return [struct.pack(self._order + "II", kind, size), *pieces, bytes(-size % 8)]

    def _inflated(self, body: memoryview) -> memoryview:
        stream = zlib.decompressobj()
        head = stream.decompress(body, 8)
        size = struct.unpack(self._order + "II", head)[1]
        self._bytes_left -= size
        if self._bytes_left < 0:
            most = BYTES_PER_ENTRY * self._source.size_limit
            raise self._source.error(None, f"unpacks to more than {most:,} bytes; --size-limit raises this limit")
        data = head + stream.decompress(stream.unconsumed_tail, size + 8)
        # MATLAB may leave the stream without its end mark. One that runs past its size is damaged.
        _require(stream.eof or len(data) == 8 + size)
        return memoryview(data)

    def _checked(self, cursor: _Cursor, name: str, fields: tuple[str, ...] | None = None) -> list[Piece]:
        """The array at the cursor. A function or an object within another array is left empty."""
        kind, size = cursor.tag()
        _require(kind == _MATRIX)
        end = cursor.at + size
        word, most_entries = self._integers(cursor.plain()[1]) if size else (0, 0)
        kind = word & 0xFF
        if not size or kind > _LAST_NUMERIC:
            cursor.at = end
            return self._element(_MATRIX, [])
        parts = [cursor.plain(), cursor.plain()]
        shape = self._integers(parts[0][1])
        members: list[Piece] = []
        if kind in (_CELL, _STRUCT, _OBJECT):
            # Before its members, a struct has the length of its field names and those names; an object its class too.
            parts += [cursor.plain() for _ in range(kind - (kind == _CELL))]
            keys = [""] if kind == _CELL else _field_names(parts[-1][1], *self._integers(parts[-2][1]))
            self._source.check_size(None, f"the size of {name}", max(math.prod(shape), *shape))
            for _ in range(math.prod(shape) if keys else 0):
                for key in keys:
                    member = self._checked(cursor, name if fields is None else f"{name}.{key}")
                    members += member if fields is None or key in fields else self._element(_MATRIX, [])
        else:
            parts.append(cursor.plain())
            # Octave gives a sparse logical matrix the class of a dense one.
            kind = _SPARSE if word & _LOGICAL and cursor.at < end else kind
            more = 2 * (kind == _SPARSE) + bool(word & _COMPLEX and kind != _CHARACTERS)
            parts += [cursor.plain() for _ in range(more)]
            self._check_numbers(kind, shape, parts[2:], name)
        flags = self._element(6, [struct.pack(self._order + "II", word & ~0xFF | kind, most_entries)])
        own = [piece for part, body in parts for piece in self._element(part, [body])]
        return self._element(_MATRIX, [*flags, *own, *members])

    def _check_numbers(self, kind: int, shape: tuple[int, ...], parts: list[tuple[int, memoryview]], name: str) -> None:
        entries = max(shape) if kind == _SPARSE else math.prod(shape)
        self._source.check_size(None, f"the size of {name}", max(entries, *shape))
        if kind == _SPARSE:
            rows, pointers = (np.frombuffer(part, self._order + _INDICES[kind]) for kind, part in parts[:2])
            self._source.check_size(None, f"the number of entries of {name}", int(pointers[-1]))
            _require(len(pointers) == shape[1] + 1 and (np.diff(pointers.astype(np.int64), prepend=0) >= 0).all())
            _require(((rows >= 0) & (rows < shape[0]))[: pointers[-1]].all())


def _field_names(packed: memoryview, width: int) -> list[str]:
    starts = range(0, len(packed) - width + 1, width)
    return [bytes(packed[at : at + width]).partition(b"\0")[0].decode("latin-1") for at in starts]


def _require(holds: object) -> None:
    if not holds:
        raise struct.error("an element does not fit its tag")
