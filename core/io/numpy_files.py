"""Read .npy and .npz files, header first and never through pickle."""

import zipfile
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy

from beamee.io.tree import with_fields_joined
from beamee.io.values import Allowance, Refused, Variables, or_unreadable


def _array(file: IO[bytes], allowance: Allowance) -> Any:
    major, _ = npy.read_magic(file)
    shape, _, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise Refused(
            "it holds pickled Python objects, which are never loaded; for unequal N_k, "
            "pad omega with zero rows, or save one file a user"
        )
    allowance.take(shape, weight=max(1, dtype.itemsize // 16))
    file.seek(0)
    array = npy.read_array(file, allow_pickle=False)
    return array.item() if dtype.kind == "U" and array.ndim == 0 else with_fields_joined(array)


def read_npy(path: Path) -> Variables:
    """The one array of a .npy file, named "array"."""
    with path.open("rb") as file:
        return {"array": or_unreadable(_array, file, Allowance())}


def read_npz(path: Path) -> Variables:
    """The arrays of a .npz file."""
    variables = {}
    allowance = Allowance()
    with zipfile.ZipFile(path) as archive:
        for member in sorted(archive.infolist(), key=lambda member: member.file_size):
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    variables[member.filename[:-4]] = or_unreadable(_array, file, allowance)
                allowance.note_format(variables.get("format"))
    if not variables:
        raise ValueError("it is a zip archive with no NumPy arrays; export spreadsheets as CSV")
    return variables
