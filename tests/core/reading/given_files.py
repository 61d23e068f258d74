"""Write a small file of any kind, from its text or its variables."""

import json

import numpy as np
import scipy.io

from beamee.reading.given.reader import open_file


def opened(folder, content):
    """`content` is CSV text, or a pair of a suffix and what that format holds."""
    suffix, content = (".csv", content) if isinstance(content, str) else content
    path = folder / f"file{suffix}"
    if suffix == ".mat":
        scipy.io.savemat(path, content)
        path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(116) + path.read_bytes()[116:])
    elif suffix == ".scipy":
        scipy.io.savemat(path, content, appendmat=False)
    elif suffix == ".npz":
        np.savez(path, **content)
    elif suffix == ".npy":
        np.save(path, content)
    else:
        path.write_bytes((json.dumps(content) if suffix == ".json" else content).encode())
    return open_file(path)


def csv_of(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)
