"""The memory that a MAT-file would take, found without unpacking it into memory.

A file of version 5 to 7 is a header and a list of elements, each a tag (type, bytes) and its data. An element may be
compressed, and a matrix holds further elements: its flags, its dimensions, its name and its contents.
"""

from __future__ import annotations

import contextlib
import io
import math
import struct
import zlib
from collections.abc import Callable

from gridstore import limits

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _OBJECT, _SPARSE, _OPAQUE = 2, 3, 5, 17
_CHUNK_BYTES = 65_536
# MATLAB may store a number in one byte, and an empty matrix in eight.
_BYTES_PER_NUMBER, _BYTES_PER_MATRIX = 8, 200


def require_mat_within_limit(content: bytes) -> None:
    """Refuse a file that unpacks beyond the limit. Damage is left for SciPy to report."""
    byte_order = _BYTE_ORDERS.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if byte_order is None:  # version 4 has no compression
        return
    tally = _Tally(byte_order)
    position = _HEADER_BYTES
    while position + 8 <= len(content):
        kind, size = struct.unpack_from(f"{byte_order}2I", content, position)
        end = position + 8 + size
        with contextlib.suppress(EOFError, zlib.error, struct.error):
            if kind == _COMPRESSED:
                tally.add_elements(_Unpacker(content[position + 8 : end]).read)
            else:
                tally.add_elements(io.BytesIO(content[position:end]).read)
        position = end


class _Unpacker:
    """Unpacks compressed data, only as far as it is read."""

    def __init__(self, packed: bytes) -> None:
        self._packed = io.BytesIO(packed)
        self._stream = zlib.decompressobj()

    def read(self, size: int) -> bytes:
        data = b""
        while len(data) < size and not self._stream.eof:
            packed = self._stream.unconsumed_tail or self._packed.read(_CHUNK_BYTES)
            part = self._stream.decompress(packed, size - len(data))
            if not part and not packed:
                break
            data += part
        return data


class _Tally:
    """Adds up both the bytes that are stored and those of the arrays that they declare. Either must fit."""

    def __init__(self, byte_order: str) -> None:
        self._byte_order = byte_order
        self._stored_bytes = 0
        self._array_bytes = 0

    def add_elements(self, read: Callable[[int], bytes]) -> None:
        """Until the data ends. The elements inside a matrix simply come next, so no stated length is relied on."""
        while True:
            kind, _, _ = self._element(read)
            if kind == _MATRIX:
                self._add_matrix(read)

    def _add_matrix(self, read: Callable[[int], bytes]) -> None:
        _, _, flags = self._element(read)
        array_class = self._integers(flags[:4])[0] & 0xFF if len(flags) >= 4 else _OPAQUE
        if array_class in (_SPARSE, _OPAQUE):  # these take what they store
            return
        _, _, dimensions = self._element(read)
        count = math.prod(self._integers(dimensions))
        if array_class in (_STRUCT, _OBJECT):
            count *= self._field_count(read, array_class)
        self._add(array_bytes=count * _BYTES_PER_NUMBER)

    def _field_count(self, read: Callable[[int], bytes], array_class: int) -> int:
        self._element(read)  # the variable's name
        if array_class == _OBJECT:
            self._element(read)  # its class's name
        _, _, name_length = self._element(read)
        _, names_bytes, _ = self._element(read)
        return max(names_bytes // max([1, *self._integers(name_length)]), 1)

    def _element(self, read: Callable[[int], bytes]) -> tuple[int | None, int, bytes]:
        """The next element's type, its size and the start of its data. An empty matrix has no type."""
        tag = read(8)
        kind, size = struct.unpack(f"{self._byte_order}2I", tag)
        self._add(stored_bytes=len(tag))
        if kind >> 16:  # up to four bytes of data fit into the tag
            return kind & 0xFFFF, kind >> 16, tag[4 : 4 + (kind >> 16)]
        if kind == _MATRIX:
            self._add(array_bytes=_BYTES_PER_MATRIX)
            return (kind if size else None), size, b""
        padded = size + -size % 8
        self._add(stored_bytes=padded)
        start = read(min(padded, _CHUNK_BYTES))
        for skipped in range(_CHUNK_BYTES, padded, _CHUNK_BYTES):
            if not read(min(padded - skipped, _CHUNK_BYTES)):
                raise EOFError
        return kind, size, start[:size]

    def _integers(self, data: bytes) -> tuple[int, ...]:
        """At most NumPy's 64 dimensions."""
        return struct.unpack_from(f"{self._byte_order}{min(len(data) // 4, 64)}I", data)

    def _add(self, stored_bytes: int = 0, array_bytes: int = 0) -> None:
        self._stored_bytes += stored_bytes
        self._array_bytes += min(array_bytes, 2**63)
        size = max(self._stored_bytes, self._array_bytes)
        limits.require_within("unpacked, it", size, limits.FILE_BYTES, "bytes", "Save the case alone to a file.")
