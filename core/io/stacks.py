"""The container of many drops: one file of plain arrays, each with an axis D of drops.

docs/formats.md describes it. In memory and in a .npz file that axis comes first. In a .mat file it
comes last, behind the axes that the field has in the file of a single drop.
"""

import json
import math
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.lib import format as npy

from beamee.io.atomic import atomic_file, require_writable
from beamee.io.files import Contents
from beamee.io.records import STACK_VERSION, Record, jsonable
from beamee.io.values import MAX_NUMBERS
from beamee.model.inputs import Array, InputError, numeric_array
from beamee.workers.threads import aside, poll, preload

SUFFIXES = (".npz", ".mat")


class Pages(NamedTuple):
    """A large stacked array that is written drop by drop, and so is never copied as a whole.

    `parts` has an array for each drop. One that is too small is padded with `fill`, and None
    stands for an array that is all `fill`.
    """

    shape: tuple[int, ...]
    parts: Iterable[Array | None]
    fill: float = 0.0

    def padded(self) -> Iterator[Array]:
        """Each drop's array, with its full shape."""
        for part in self.parts:
            poll()
            if part is None or part.shape != self.shape[1:]:
                page = np.full(self.shape[1:], self.fill)
                if part is not None:
                    page[tuple(map(slice, part.shape))] = part
                part = page
            yield np.ascontiguousarray(part, dtype="<f8")


def _matlab_order(name: str, rank: int) -> tuple[int, ...]:
    """MATLAB's axes are NumPy's backwards, except that each user's Ω stays an N × M matrix."""
    return (2, 3, 1, 0) if name == "omega" else tuple(reversed(range(rank)))


def _write_npz(file: BinaryIO, record: Record) -> None:
    """Nothing is compressed: Ω would take many times as long, and hardly shrink."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, value in record.items():
            # A bare ZipInfo has a fixed date, so the same content gives the same bytes.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                if isinstance(value, Pages):
                    header = {"descr": "<f8", "fortran_order": False, "shape": value.shape}
                    npy.write_array_header_1_0(member, header)
                    for page in value.padded():
                        member.write(page.tobytes())
                else:
                    npy.write_array(member, np.asarray(value), allow_pickle=False)


def _for_matlab(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, Pages):
        order = _matlab_order(name, len(value.shape))
        turned = np.empty([value.shape[axis] for axis in order], order="F")
        for target, page in zip(turned.transpose(np.argsort(order)), value.padded(), strict=True):
            target[...] = page
        return turned
    array = np.asarray(value)
    if array.dtype.kind == "U":
        return array.astype(object)  # a cell array
    # MATLAB's integers would round what they touch. Its logicals are what picks drops.
    return (array if array.dtype == bool else array + 0.0).T


def _write_mat(file: BinaryIO, record: Record) -> None:
    preload("scipy.io")
    import scipy.io

    for name, value in record.items():  # SciPy writes its header only at the start of a file.
        aside(scipy.io.savemat, file, {name: _for_matlab(name, value)})


def require_stack_output(path: Path, force: bool) -> None:
    """Refuse a path that `write_stack` would refuse. Call it before any long work."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot write {path}: many drops are stored as {' or '.join(SUFFIXES)}")
    require_writable(path, force)


def require_room(path: Path, numbers: int, drops: int) -> None:
    """Refuse to write a file that would be too large to read again."""
    if numbers > MAX_NUMBERS:
        raise InputError(
            f"cannot write {path}: {drops:,} drops of this size need {numbers:,} numbers, and a "
            f"file may hold {MAX_NUMBERS:,}. Split them into files of at most "
            f"{max(1, int(0.95 * drops * MAX_NUMBERS / numbers)):,} drops"
        )


def _numbers_in(value: Any) -> int:
    """As many as any reader counts against the size limit."""
    if isinstance(value, Pages):
        return math.prod(value.shape)
    array = np.asarray(value)
    return array.size * (16 + array.itemsize // 4) if array.dtype.kind == "U" else array.size


def write_stack(path: Path, kind: str, fields: Record, origin: Record, force: bool) -> None:
    """Write `fields` atomically as the format "beamee.<kind>", with the provenance `origin`."""
    require_stack_output(path, force)
    header = {"format": f"beamee.{kind}", "format_version": STACK_VERSION}
    record = header | fields | {"provenance": json.dumps(jsonable(origin))}
    require_room(path, sum(map(_numbers_in, record.values())), fields["omega"].shape[0])
    with atomic_file(path, force) as file:
        (_write_mat if path.suffix.lower() == ".mat" else _write_npz)(file, record)


def _present(contents: Contents, name: str) -> Any:
    if name not in contents.variables:
        raise InputError(f"{contents.path} lacks the field {name!r}")
    return contents.get(name)


def stacked_field(contents: Contents, name: str, shape: tuple[int | None, ...]) -> Array:
    """A field with NumPy's order of axes, which must have `shape`. None stands for any size.

    It is no copy, unless the file has another order or another type of number.
    """
    array = numeric_array(f"{name} in {contents.path}", _present(contents, name))
    if contents.matlab and len(shape) == 1:
        array = array.ravel()
    elif contents.matlab and array.ndim <= len(shape):
        array = array.reshape(array.shape + (1,) * (len(shape) - array.ndim))
        array = array.transpose(np.argsort(_matlab_order(name, len(shape))))
    sizes = zip(shape, array.shape, strict=False)
    if array.ndim != len(shape) or any(wanted not in (None, size) for wanted, size in sizes):
        raise InputError(
            f"{contents.path}: {name} has the shape {np.shape(contents.variables[name])}, "
            "which does not fit the other fields"
        )
    if array.dtype.kind == "c":
        raise InputError(f"{name} in {contents.path} is complex")
    return np.ascontiguousarray(array, dtype=float)


def stacked_counts(
    contents: Contents, name: str, shape: tuple[int | None, ...], least: int, most: int
) -> Any:
    """A field of whole numbers from `least` to `most`."""
    array = stacked_field(contents, name, shape)
    if not ((array == np.round(array)) & (array >= least) & (array <= most)).all():
        raise InputError(f"{name} in {contents.path} must hold whole numbers, {least} to {most}")
    return array.astype(int)


def stacked_texts(contents: Contents, name: str, drops: int) -> list[str]:
    """A field with a string for each drop."""
    value = _present(contents, name)
    items = value if isinstance(value, list) else np.ravel(value).tolist()
    # An empty string comes back from a version 7.3 file as an empty array.
    texts = ["" if isinstance(item, np.ndarray) and not item.size else item for item in items]
    if len(texts) != drops or not all(isinstance(text, str) for text in texts):
        raise InputError(f"{name} in {contents.path} must hold a text for each of {drops} drops")
    return texts


class Omegas:
    """The coupling matrices in a stored stack. A drop that has none has `n_rx` zero."""

    def __init__(self, contents: Contents) -> None:
        self.padded = stacked_field(contents, "omega", (None,) * 4)
        if self.padded.size == 0:
            raise InputError(f"{contents.path}: omega is empty")
        drops, users, modes, _ = self.padded.shape
        self.n_rx = stacked_counts(contents, "n_rx", (drops, users), 0, modes)

    def users(self, drop: int) -> list[Array]:
        """One drop's K matrices, without their padding."""
        matrices, n_rx = self.padded[drop], self.n_rx[drop].tolist()
        if min(n_rx) == matrices.shape[1]:
            return list(matrices)
        if any(matrix[n:].any() for matrix, n in zip(matrices, n_rx, strict=True)):
            raise InputError("omega has non-zero rows beyond n_rx")
        return [matrix[:n] for matrix, n in zip(matrices, n_rx, strict=True)]
