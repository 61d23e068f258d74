"""Read MATLAB version 7.3 files, which are HDF5 with reversed axes, and plain HDF5 files."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from beamee.io.tree import with_fields_joined
from beamee.io.values import MAX_NESTING, Allowance, Refused, Variables, cell, or_unreadable


def _matlab_class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


class _Reader:
    def __init__(self, file: h5py.File, matlab: bool) -> None:
        self.file = file
        self.matlab = matlab
        self.allowance = Allowance()
        # quadriga-lib writes a group for each snapshot of each user, so it needs room for many.
        self.of_links = "ChannelDims" in file and not matlab
        self.node_weight = 256 if self.of_links else 4096

    def group(self, group: Any, depth: int) -> Variables:
        if "OCTAVE_NEW_FORMAT" in group.attrs:
            raise Refused("it is in Octave's -hdf5 layout; save with -v7 instead")
        stated = {
            name: np.asarray(group.attrs[name])
            for name in ("tx_position", "CenterFrequency")
            if self.of_links and name in group.attrs
        }
        return stated | {
            name: or_unreadable(self.value, group[name], depth + 1)
            for name in group
            # Links to other files are not followed.
            if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
        }

    def value(self, node: Any, depth: int) -> Any:
        # This bounds the work on a file of cyclic references.
        self.allowance.take([1], weight=self.node_weight)
        if depth > MAX_NESTING:
            raise Refused("it is nested too deeply")
        if "MATLAB_sparse" in node.attrs:
            raise Refused("it is a sparse matrix in a v7.3 file; save full(...) or use -v7")
        if "MATLAB_object_decode" in node.attrs:
            raise Refused("it is a MATLAB object; save a plain numeric array")
        if isinstance(node, h5py.Group):
            return self.group(node, depth)
        if node.is_virtual or node.external:
            raise Refused("its data lie in another file")
        if node.attrs.get("MATLAB_empty") or node.shape is None:
            return np.empty((0, 0))
        self.allowance.take(node.shape, weight=max(1, node.dtype.itemsize // 16))
        array = np.asarray(node[()])
        if self.matlab:
            array = array.T
        if h5py.check_ref_dtype(node.dtype):
            if self.of_links:
                raise Refused("it only points to the file's other groups")
            items = [self.value(self.file[link], depth + 1) for link in array.ravel()]
            return cell(items, array.shape)
        if _matlab_class(node) == "char":
            return "".join(map(chr, array.ravel()))
        return with_fields_joined(array)


def read_hdf5(path: Path, matlab: bool) -> Variables:
    """The variables of an HDF5 file, with MATLAB's shapes if `matlab`."""
    with h5py.File(path, "r") as file:
        return _Reader(file, matlab).group(file, 0)
