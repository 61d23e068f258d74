"""Open a file of any supported kind, told by its content, and find a variable in it."""

import codecs
import json
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from beamee.io.atomic import PathLike
from beamee.io.csv_text import is_record, read_record
from beamee.io.json_files import read_json
from beamee.io.mat4 import is_mat4, read_mat4
from beamee.io.notes import Note
from beamee.io.numpy_files import read_npy, read_npz
from beamee.io.octave_text import is_octave_text, read_octave_text
from beamee.io.paths import SUFFIXES
from beamee.io.pytorch_files import refuse_pytorch
from beamee.io.tables import Blocks, read_tables
from beamee.io.tree import describe, flatten, is_path, path_to_one_row, select
from beamee.io.values import MAX_TEXT_BYTES, Grid, Unreadable, Variables
from beamee.model.inputs import InputError
from beamee.workers.threads import preload

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"Octave-1-": "it is in Octave's binary format; save with -v7 instead",
    b"\x1f\x8b": "it is compressed with gzip; unpack it first",
    b"\x80": "it looks like a pickle, which is never loaded; save it with numpy.savez",
    b"\xd0\xcf\x11\xe0": "it is an Office document; export the sheet as CSV",
    b"%PDF": "it is a PDF document",
}


class NoArrays(InputError):
    """A readable file that holds settings or notes rather than data."""


@dataclass(frozen=True, eq=False)
class Contents:
    """An opened file.

    Attributes:
        tree: its values, at any depth of cells and structs.
        matlab: its arrays have MATLAB's axis order, and may lack trailing axes of length 1.
        by_scipy: it is a .mat file that Python wrote, so they may have NumPy's order after all.
        blocks: for text, how the rows of its one table are grouped.
        text: a table that was left as text, in place of a `tree`.
    """

    path: Path
    tree: Variables
    matlab: bool = False
    notes: tuple[Note, ...] = ()
    by_scipy: bool = False
    blocks: Blocks | None = None
    text: str | None = None

    @cached_property
    def variables(self) -> Variables:
        """The values by dotted name."""
        return flatten(self.tree)

    def named(self, *names: str) -> list[str]:
        """The variables with one of these names, in any letter case, in a struct or not."""
        wanted = {name.lower() for name in names}
        ends = tuple(f".{name}" for name in wanted)
        return [key for key in self.variables if f".{key.lower()}".endswith(ends)]

    def get(self, name: str) -> Any:
        """A variable's value, or the reason why it was not loaded."""
        try:
            value = self.variables[name] if name in self.variables else select(self.tree, name)
        except InputError as error:
            raise InputError(f"{self.path}: cannot use {name!r}: {error}") from None
        if isinstance(value, dict):
            raise InputError(f"{self.path}: {name!r} is a struct; add one of {', '.join(value)}")
        if isinstance(value, Grid) or (
            isinstance(value, list) and any(isinstance(item, list | Grid) for item in value)
        ):
            one_row = path_to_one_row(self.tree, re.sub(r"[({\[].*?[\]})]", "", name))
            raise InputError(
                f"{self.path}: cannot use {name!r}: it is {describe(value)}, and such nesting has "
                "no one order of users. Take one row of cells, as in "
                f"--var '{one_row}' (var=)"
            )
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, Unreadable):
                raise InputError(f"{self.path}: cannot use {name!r}: {item.reason}")
        return value

    def find(
        self, var: str | None, *usual: str, remedy: str = "choose one with --var (var=)"
    ) -> str:
        """The name of the variable `var`, else of a `usual` one or of the only candidate."""
        if var is not None and not isinstance(var, str):
            raise InputError(f"var must be a name, got {var!r}")
        if var in self.variables or (var is not None and is_path(var)):
            return str(var)
        matches = self.named(var) if var is not None else self.named(*usual)
        if var is None and not any(_rank(self.variables[name]) for name in matches):
            # A scalar with the usual name gives way to the only other candidate.
            candidates = self._best(list(self.variables))
            if len(candidates) == 1 or not matches:
                matches = candidates
        matches = self._best(matches)
        if len(matches) == 1:
            return matches[0]
        listed = ", ".join(
            f"{name} {_shape(value)}" for name, value in list(self.variables.items())[:30]
        )
        if not self.variables:
            raise InputError(f"{self.path} holds no variables")
        if var is None and not any(map(_rank, self.variables.values())):
            raise NoArrays(f"{self.path} holds no arrays, only: {listed}")
        what = "has several candidates" if matches else f"has no variable {var or usual[0]!r}"
        raise InputError(f"{self.path} {what}; {remedy}: {listed}")

    def _best(self, names: list[str]) -> list[str]:
        """Those of `names` that are most like data: matrices before vectors before scalars."""
        ranks = {name: _rank(self.variables[name]) for name in names}
        top = max(ranks.values(), default=0)
        return [
            name
            for name in names
            if ranks[name] == top and not isinstance(self.variables[name], str)
        ]


def _rank(value: Any) -> int:
    if isinstance(value, list):
        return 2 if any(_rank(item) for item in value) else 0
    if isinstance(value, np.ndarray):
        return min(2, sum(size > 1 for size in value.shape)) if value.dtype.kind in "biufc" else 0
    return 2 if isinstance(value, Unreadable | Grid) else 0


def _shape(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return str(value.shape)
    return f"({len(value)} cells)" if isinstance(value, list) else "(not numeric)"


def decoded(data: bytes) -> str:
    """Text from bytes, in whatever encoding they mark or suggest."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if len(data) > 1 and not any(data[offset:64:2]) and all(data[1 - offset : 64 : 2]):
            return data.decode(encoding)
    if re.search(rb"[\x00-\x08]", data[:4096]):
        raise InputError(f"it is in no supported format ({', '.join(SUFFIXES)})")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:  # Digits are the same in every code page.
        return data.decode("latin-1")


def _json_in_any_code_page(path: Path, text: str) -> Variables:
    """In East Asian code pages, the second byte of a character may be a backslash."""
    try:
        return read_json(text)
    except json.JSONDecodeError:
        for encoding in () if text.isascii() else ("cp932", "gb18030", "big5", "cp949"):
            with suppress(json.JSONDecodeError, UnicodeDecodeError):
                return read_json(path.read_bytes().decode(encoding))
        raise


def _read_text(path: Path, as_text: bool) -> Contents:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"it is too large: the size limit for text is {MAX_TEXT_BYTES >> 20} MiB")
    text = decoded(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
    if is_octave_text(text):
        return Contents(path, read_octave_text(text), True)
    if path.suffix.lower() == ".json" or re.match(r"\s*(\{|\[\s*\[)", text):
        return Contents(path, _json_in_any_code_page(path, text), False)
    if is_record(text):
        return Contents(path, read_record(text), False)
    if as_text:
        return Contents(path, {}, text=text)
    notes: list[Note] = []
    table, blocks = read_tables(text, notes)
    return Contents(path, {"table": table}, False, tuple(notes), blocks=blocks)


def _read(path: Path, as_text: bool) -> Contents:
    with path.open("rb") as file:
        head = file.read(520)
    if not head:
        raise InputError("it is empty")
    if head.startswith(b"\x93NUMPY"):
        return Contents(path, read_npy(path), False)
    refuse_pytorch(path, head)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return Contents(path, read_npz(path), False)
    if _HDF5 in (head[:8], head[512:]):
        preload("h5py")
        from beamee.io.hdf5 import read_hdf5

        matlab = head.startswith(b"MATLAB")
        return Contents(path, read_hdf5(path, matlab), matlab)
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        preload("scipy.io")
        from beamee.io.mat5 import read_mat5

        return Contents(path, read_mat5(path), True, by_scipy=b"MAT-file Platform: " in head[:40])
    if is_mat4(head):
        return Contents(path, read_mat4(path), True)
    for mark, reason in _FOREIGN.items():
        if head.startswith(mark):
            raise InputError(reason)
    if re.match(rb"MATLAB \d\.\d MAT", head):
        raise EOFError("it ends inside its header")
    if path.suffix.lower() in (".npy", ".npz"):
        raise InputError("it is not a NumPy file")
    return _read_text(path, as_text)


def read_file(path: PathLike, *, as_text: bool = False) -> Contents:
    """Read every variable within the size limit. `as_text` leaves a plain table unparsed."""
    path = Path(path)
    if not path.is_file():
        reason = "it is not a regular file" if path.exists() else "no such file"
        raise InputError(f"cannot read {path}: {reason}")
    try:
        contents = _read(path, as_text)
        contents.variables  # noqa: B018 (A fault in the tree is a fault of the file.)
    except (InputError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    except MemoryError:
        raise InputError(f"cannot read {path}: there is not enough memory") from None
    except Exception as error:  # The libraries raise many kinds for a damaged file.
        raise InputError(f"cannot read {path}: it is truncated or malformed ({error})") from error
    return contents
