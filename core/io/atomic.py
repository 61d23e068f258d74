"""Write a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from beamee.model.inputs import InputError
from beamee.workers.threads import aside_if

PathLike = str | os.PathLike[str]
_QUICK_BYTES = 2**22  # A slow disk may take seconds over more, and Ctrl-C must not wait for it.


def require_writable(path: Path, force: bool) -> None:
    """Refuse a path that cannot or must not be written. Call it before any long work."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a file")
    if path.exists() and not force:
        raise InputError(f"{path} already exists; pass --force (force=True) to overwrite it")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: the folder {path.parent} is read-only")


def require_junit(path: Path, force: bool) -> None:
    """`require_writable` for a JUnit report, which may replace an earlier one."""
    require_writable(path, force or (path.is_file() and b"<testsuites" in path.read_bytes()[:200]))


@contextmanager
def atomic_file(path: Path, force: bool) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` only if the block succeeds."""
    require_writable(path, force)
    path = path.resolve()  # Write through a link, not over it.
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    temporary = path.with_name(f".beamee-{secrets.token_hex(6)}.part")
    try:
        with temporary.open("xb") as file:
            yield file
            file.flush()
            aside_if(file.tell() > _QUICK_BYTES, os.fsync, file.fileno())
        require_writable(path, force)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str, force: bool) -> None:
    """Write UTF-8 text atomically."""
    with atomic_file(path, force) as file:
        file.write(text.encode())


def prepare_folder(folder: Path, names: list[str], force: bool) -> None:
    """Create `folder`, and refuse now if any of the files to come could not be written."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        require_writable(folder / name, force)
