"""Tell a PyTorch file by its bytes. It is a pickle, which can run code, so it is never read."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

from beamee.model.inputs import InputError

# Before version 1.6, torch.save began with a pickle of this number: in binary, or else in digits.
_MAGIC = 0x1950A86A20F9469CFC6C
_OLD_MARKS = (_MAGIC.to_bytes(10, "little"), b"L%dL" % _MAGIC)


def _is_archive(path: Path, head: bytes) -> bool:
    """Whether it is a zip archive around data.pkl. One that was cut off still names that first."""
    if not head.startswith(b"PK\x03\x04"):
        return False
    names = [head[30 : 30 + int.from_bytes(head[26:28], "little")].decode("latin-1")]
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    return any(name.endswith("/data.pkl") for name in names)


def refuse_pytorch(path: Path, head: bytes) -> None:
    """Raise an error with the line that converts it, if the file that starts with `head` is one."""
    name = repr(str(path))
    if _is_archive(path, head) or any(mark in head[:32] for mark in _OLD_MARKS):
        what = "it is a PyTorch file, and so a pickle, which is never loaded"
        tensor = f"torch.load({name}, map_location='cpu', weights_only=True)"
    elif head.startswith(b"\x80") and re.search(rb"torch\.(_utils|_tensor|storage)", head):
        what = "it is a pickle of PyTorch tensors, which is never loaded"
        tensor = f"pickle.load(open({name}, 'rb')).cpu()"
    else:
        return
    target = path.with_name(
        f"{path.stem}_numpy.npy" if path.suffix == ".npy" else f"{path.stem}.npy"
    )
    raise InputError(
        f"{what}. If you trust it, convert it in Python: "
        f"numpy.save({str(target)!r}, {tensor}.detach().numpy()). "
        "If it holds a dict, put the tensor's ['key'] after the call that loads it"
    )
