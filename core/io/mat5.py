"""Read MATLAB files of versions 5 to 7 with SciPy, after checking what their headers promise."""

import io
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io
import scipy.sparse

from beamee.io.values import (
    MAX_NESTING,
    MAX_NUMBERS,
    Allowance,
    Refused,
    Unreadable,
    Variables,
    cell,
    or_unreadable,
)

_HEADER = 128
_MATRIX = 14
_COMPRESSED = 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION = 1, 2, 3, 5, 16
_COMPLEX_FLAG = 0x800
_PEEK = 1024  # Enough bytes for a variable's class, shape and name.


def _elements(data: memoryview, order: str) -> list[tuple[int, memoryview]]:
    """Split bytes into (type, content). The last content may be cut short."""
    elements = []
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        if kind >> 16:  # Up to four bytes are packed into the tag.
            elements.append((kind & 0xFFFF, data[position + 4 : position + 4 + (kind >> 16)]))
            position += 8
        else:
            elements.append((kind, data[position + 8 : position + 8 + size]))
            position += 8 + size + -size % 8
    return elements


def _describe(parts: list[tuple[int, memoryview]], order: str) -> tuple[int, list[int], str]:
    """A matrix element's flags, shape and name."""
    (flags,) = struct.unpack_from(order + "I", parts[0][1])
    if flags & 0xFF > _FUNCTION:  # Objects such as strings and tables have no shape here.
        return flags, [], bytes(parts[1][1]).decode("latin-1")
    shape = np.frombuffer(parts[1][1], order + "i4").tolist()
    return flags, shape, bytes(parts[2][1]).decode("latin-1")


def _inspect(content: memoryview, order: str, allowance: Allowance, depth: int = 0) -> None:
    """Count every array in a matrix element, and refuse the tags that would crash SciPy."""
    if len(content) == 0:
        return
    if depth > MAX_NESTING:
        raise Refused("it is nested too deeply")
    parts = _elements(content, order)
    flags, shape, _ = _describe(parts, order)
    kind = flags & 0xFF
    container = kind in (_CELL, _STRUCT, _OBJECT) or kind >= _FUNCTION
    allowance.take(shape, weight=16 if container else 1)
    parts_needed = 6 if kind == _SPARSE else 4
    if flags & _COMPLEX_FLAG:
        parts_needed += 1
    if not container and len(parts) < parts_needed:
        raise ValueError("an array lacks its data")
    for part_type, part in parts:
        if part_type == _MATRIX and container:
            _inspect(part, order, allowance, depth + 1)
        elif part_type not in _DATA_TYPES:
            raise ValueError(f"an element has the unknown type {part_type}")


def from_scipy(value: Any) -> Any:
    """What `loadmat` gave, as a value of our tree."""
    if scipy.sparse.issparse(value):
        value.check_format()
        return value.toarray()
    if type(value) is not np.ndarray:
        return Unreadable("it is a MATLAB object; save a plain numeric array")
    if value.dtype.names:
        fields = value.dtype.names
        items = [{name: from_scipy(item[name]) for name in fields} for item in value.ravel()]
        return items[0] if len(items) == 1 else cell(items, value.shape)
    if value.dtype == object:
        return cell([from_scipy(item) for item in value.ravel()], value.shape)
    return "\n".join(value.ravel()) if value.dtype.kind == "U" else value


def _next_variable(file: BinaryIO, header: bytes, order: str, allowance: Allowance) -> Variables:
    kind, size = struct.unpack(order + "II", file.read(8))
    start = file.tell()
    head = file.read(min(size, 4 * _PEEK))
    if kind == _COMPRESSED:
        head = zlib.decompressobj().decompress(head, _PEEK)
    elif kind == _MATRIX:
        head = struct.pack(order + "II", kind, size) + head
    else:
        raise ValueError(f"a variable has the unknown type {kind}")
    _, length = struct.unpack_from(order + "II", head)
    _, shape, name = _describe(_elements(memoryview(head)[8:], order), order)

    def load() -> Any:
        Allowance().take(shape)
        if length > 16 * MAX_NUMBERS:
            Allowance().take([length // 8])
        file.seek(start)
        data = file.read(size)
        if kind == _COMPRESSED:
            data = zlib.decompressobj().decompress(data, length + 8)
        else:
            data = head[:8] + data
        if len(data) < length + 8:
            raise EOFError("it ends inside a variable")
        _inspect(memoryview(data)[8:], order, allowance)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return from_scipy(scipy.io.loadmat(io.BytesIO(header + data)).get(name))

    variables = {name: or_unreadable(load)} if name else {}
    file.seek(start + size)
    return variables


def read_mat5(path: Path) -> Variables:
    """The variables of a version 5, 6 or 7 file, with MATLAB's shapes."""
    variables: Variables = {}
    allowance = Allowance()
    end = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER)
        order = "<" if header[-2:] == b"IM" else ">"
        while file.tell() < end:
            variables |= _next_variable(file, header, order, allowance)
    return variables
