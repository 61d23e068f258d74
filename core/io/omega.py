"""Read coupling matrices from a file."""

import zipfile
from pathlib import Path

import numpy as np

from beamee.model.inputs import Array, InputError


def load_omega(path: Path) -> Array:
    """Read a (K, N, M) array from a .npy file, or from the key `omega` of a .npz file."""
    try:
        content = np.load(path, allow_pickle=False)
        return content if isinstance(content, np.ndarray) else content["omega"]
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read omega from {path}: {error}") from error
