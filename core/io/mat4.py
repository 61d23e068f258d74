"""Read MATLAB files of version 4 with SciPy, after checking what their headers promise."""

import struct
import warnings
from pathlib import Path

from beamee.io.values import Allowance, Variables
from beamee.workers.threads import preload


def is_mat4(head: bytes) -> bool:
    """The format has no mark. It begins with a type code, a shape, a flag and a name's length."""
    for order, machine in (("<", 0), (">", 1)) if len(head) > 20 else ():
        code, rows, columns, imaginary, length = struct.unpack_from(order + "5i", head)
        known = code // 100 == 10 * machine and code % 100 // 10 <= 5 and code % 10 <= 2
        named = (
            1 < length < 256 and head[20:21].isalpha() and head[19 + length : 20 + length] == b"\0"
        )
        if known and named and min(rows, columns) >= 0 and imaginary in (0, 1):
            return True
    return False


def read_mat4(path: Path) -> Variables:
    """The variables of the file, which are all matrices or text."""
    preload("scipy.io")
    import scipy.io

    from beamee.io.mat5 import from_scipy

    allowance = Allowance()
    listed = scipy.io.whosmat(path)
    for _, shape, _ in listed:
        allowance.take(shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loaded = scipy.io.loadmat(path)
    return {name: from_scipy(loaded[name]) for name, _, _ in listed}
