"""MATLAB's files, .mat and EEGLAB's .set, read only once they are known to be safe to read.

SciPy's compiled reader of versions 5 to 7 trusts a file's type codes and sizes. A wrong byte in one of them crashes the
process, or fills the memory. So the structure is walked here first, in the order in which SciPy reads it, without
loading the values. MathWorks describes it in "MAT-File Format".
"""

import math
import struct
import zlib
from pathlib import Path
from typing import Any, BinaryIO

from scipy.io import whosmat
from scipy.io.matlab import matfile_version

from eegbench.errors import UserError
from eegbench.memory import require_memory

_HEADER_BYTES = 128
# The types of elements.
_MATRIX, _COMPRESSED = 14, 15
_VALUE_TYPES = frozenset((1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18))  # integers, floats and Unicode
# The classes of arrays.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800

_MOST_AXES = 32  # as in SciPy
_DEEPEST = 200  # arrays within arrays; SciPy's recursion has no limit but the stack
_MOST_UNSTORED = 1_000_000  # blanks of a text, or structs without fields: they take memory, and no room in the file
_GREATEST_COMPRESSION = 1032  # of zlib
_CHUNK = 1 << 16


class _Damaged(Exception):
    """Its text says what is wrong."""


class _Variable:
    """The bytes of one variable, in order. Skipped bytes are unpacked only if something after them is read."""

    def __init__(self, file: BinaryIO, n_bytes: int, compressed: bool) -> None:
        self._file, self._n_packed = file, n_bytes
        self._unpacker = zlib.decompressobj() if compressed else None
        self._buffer, self._at = b"", 0
        self.most_left = n_bytes * _GREATEST_COMPRESSION if compressed else n_bytes

    def skip(self, n_bytes: int) -> None:
        self._at += n_bytes
        self.most_left -= n_bytes
        if self.most_left < -7:  # some programs leave out the last padding
            raise _Damaged("an array is longer than the file")

    def read(self, n_bytes: int) -> bytes:
        while self._at + n_bytes > len(self._buffer):
            self._refill()
        start = self._at
        self._at += n_bytes
        self.most_left -= n_bytes
        return self._buffer[start : self._at]

    def _refill(self) -> None:
        kept, self._at = self._buffer[self._at :], max(0, self._at - len(self._buffer))
        if self._unpacker is None:
            self._file.seek(self._at, 1)
            more, self._at = self._file.read(_CHUNK), 0
            has_ended = not more
        else:
            packed = self._unpacker.unconsumed_tail
            if not packed:
                packed = self._file.read(min(_CHUNK, self._n_packed))
                self._n_packed -= len(packed)
            more = b"" if self._unpacker.eof else self._unpacker.decompress(packed, 16 * _CHUNK)
            has_ended = not more and (not packed or self._unpacker.eof)
        if has_ended:
            raise _Damaged("it ends within an array")
        self._buffer = kept + more


class _Walk:
    """Checks one variable, and counts the bytes that its values take."""

    def __init__(self, variable: _Variable, byte_order: str) -> None:
        self._variable, self._byte_order = variable, byte_order
        self._two_words = struct.Struct(f"{byte_order}II").unpack
        self._flags = struct.Struct(f"{byte_order}8xI4x").unpack
        self.n_bytes = 0

    def _tag(self) -> tuple[int, bytes | None]:
        """The size of an element of values, and its content if that is small enough to lie in the tag."""
        tag = self._variable.read(8)
        code, size = self._two_words(tag)
        content = None
        if code >> 16:
            code, size = code & 0xFFFF, code >> 16
            content = tag[4 : 4 + size]
        if code not in _VALUE_TYPES or (content is not None and size > 4):
            raise _Damaged("an array has values of no known type")
        return size, content

    def _skip_values(self) -> int:
        size, content = self._tag()
        if content is None:
            self._variable.skip(size + -size % 8)
        self.n_bytes += size
        return size

    def _sizes(self) -> tuple[int, ...]:
        size, content = self._tag()
        if not 4 <= size <= 4 * _MOST_AXES or size % 4:
            raise _Damaged("an array has no valid shape")
        content = content or self._variable.read(size + -size % 8)
        sizes = struct.unpack_from(f"{self._byte_order}{size // 4}i", content)
        if min(sizes) < 0:
            raise _Damaged("an array has a negative size")
        return sizes

    def _n_fields(self) -> int:
        name_length = self._sizes()[0]
        if not name_length:
            raise _Damaged("the fields of a struct have no names")
        return self._skip_values() // name_length

    def tagged_array(self, depth: int = 0) -> None:
        code, size = self._two_words(self._variable.read(8))
        if code != _MATRIX or depth > _DEEPEST:
            raise _Damaged("an array is not where it should be")
        if size or not depth:  # SciPy takes size 0 for an empty array only within another
            self.array(depth)

    def array(self, depth: int = 0) -> None:
        (flags,) = self._flags(self._variable.read(16))
        kind = flags & 0xFF
        if kind == _OPAQUE:  # three names stand in place of a shape and a name
            for _ in range(3):
                self._skip_values()
            self.tagged_array(depth + 1)
            return
        n_entries = math.prod(self._sizes())
        self._skip_values()  # the name
        n_inner, is_stored = 0, True
        if kind in _NUMERIC or kind == _SPARSE:
            n_parts = 2 if flags & _COMPLEX_FLAG else 1
            n_indices = 2 if kind == _SPARSE else 0
            n_stored = sum(self._skip_values() for _ in range(n_indices + n_parts))
            if not depth and kind != _SPARSE:  # a signal may be stored in small integers, and is used as doubles
                self.n_bytes += max(0, 8 * n_entries - n_stored)
        elif kind == _CHAR:
            is_stored = self._skip_values() > 0
        elif kind == _CELL:
            n_inner = n_entries
        elif kind in (_STRUCT, _OBJECT):
            if kind == _OBJECT:
                self._skip_values()  # the name of its class
            n_inner = n_entries * self._n_fields()
            is_stored = n_inner > 0
        elif kind == _FUNCTION:
            n_inner = 1
        else:
            raise _Damaged("an array is of no known class")
        if 8 * n_inner > max(0, self._variable.most_left) or (not is_stored and n_entries > _MOST_UNSTORED):
            raise _Damaged("an array is longer than the file")
        for _ in range(n_inner):
            self.tagged_array(depth + 1)


def _walk(file: BinaryIO, file_size: int) -> int:
    """Checks a file of version 5 to 7, and gives the bytes that its values take."""
    file.seek(_HEADER_BYTES - 2)
    byte_order = "<" if file.read(2) == b"IM" else ">"
    start, n_bytes = _HEADER_BYTES, 0
    while start < file_size:
        file.seek(start)
        code, size = struct.unpack(f"{byte_order}II", file.read(8).ljust(8, b"\0"))
        start += 8
        if code == _COMPRESSED and size:
            walk = _Walk(_Variable(file, min(size, file_size - start), compressed=True), byte_order)
            walk.tagged_array()
        elif code == _MATRIX and size:
            walk = _Walk(_Variable(file, file_size - start, compressed=False), byte_order)
            walk.array()
        else:
            raise _Damaged("a variable is not where it should be")
        start += size
        n_bytes += walk.n_bytes
    return n_bytes


def _size_when_loaded(path: Path) -> float:
    """A compressed file may hold a thousand times its own size."""
    with path.open("rb") as file:
        major_version = matfile_version(file)[0]
        if major_version == 1:
            return _walk(file, path.stat().st_size)
    if major_version == 0:  # version 4, which SciPy reads in plain Python
        try:
            return 8.0 * sum(math.prod(map(float, shape)) for _, shape, _ in whosmat(path))
        except MemoryError:
            raise _Damaged("a name is longer than the file") from None
    import h5py

    sizes: list[float] = []
    with h5py.File(path) as archive:
        archive.visititems(lambda _, node: sizes.append(getattr(node, "nbytes", 0)))
    return float(sum(sizes))


def check_matlab(path: Path) -> None:
    """Refuses a file that would crash SciPy's reader, or not fit in memory."""
    try:
        n_bytes = _size_when_loaded(path)
    except (_Damaged, zlib.error) as error:
        raise UserError(f"The file {path} is damaged or cut off: {error}. Copy it again.") from error
    require_memory(2 * n_bytes, f"Reading {path.name}", "Split it into smaller files.")


def read_matlab(path: Path) -> dict[str, Any]:
    """The variables of a file of any version, with structs as dicts."""
    from pymatreader import read_mat

    check_matlab(path)
    return dict(read_mat(path))
