"""Which files a list of paths, folders and patterns means, and in what order."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from beamee.io.atomic import PathLike
from beamee.model.inputs import InputError

SUFFIXES = (".mat", ".npz", ".npy", ".json", ".csv", ".tsv", ".txt", ".dat", ".h5", ".hdf5")


def natural_order(paths: list[Path]) -> list[Path]:
    """Sort so that user10 comes after user2."""

    def key(path: Path) -> list[Any]:
        parts = re.split(r"(\d+)", str(path).lower())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)]

    return sorted(paths, key=key)


def data_files(folder: Path) -> list[Path]:
    """The files of a supported kind in `folder`, in natural order."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    paths = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in SUFFIXES and path.is_file() and not path.name.startswith(".")
    ]
    # PyTorch's files are not read, but opening one says how to convert it.
    paths = paths or [path for path in folder.iterdir() if path.suffix.lower() in (".pt", ".pth")]
    if not paths:
        raise InputError(f"{folder} holds no data files ({', '.join(SUFFIXES)})")
    return natural_order(paths)


def expand(path: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that paths, folders and patterns name. Numbered names come in numeric order."""
    given = [path] if isinstance(path, str | os.PathLike) or not np.iterable(path) else list(path)
    paths: list[Path] = []
    for item in given:
        if not isinstance(item, str | os.PathLike):
            raise InputError(f"expected a path or a list of paths, got {type(item).__name__}")
        if Path(item).is_dir():
            paths += data_files(Path(item))
        else:  # Not every shell expands patterns.
            matches = [] if Path(item).exists() else glob.glob(str(item))  # noqa: PTH207
            paths += natural_order([Path(match) for match in matches]) or [Path(item)]
    if not paths:
        raise InputError("the list of paths is empty")
    numbered = len({re.sub(r"\d+", "0", str(item).lower()) for item in paths}) == 1
    return natural_order(paths) if numbered else paths
