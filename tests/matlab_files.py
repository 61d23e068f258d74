"""Write what MATLAB would."""

import h5py
import numpy as np


def cell(items, shape):
    array = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        array[index] = item
    return array.reshape(shape)


def save_v73(path, variables):
    """MATLAB's layout: a 512-byte header, reversed axes, and cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for key, item in value.items():
                put(node, key, item)
            return node
        value = np.atleast_2d(value)
        if value.dtype == object:
            pool = group.file.require_group("#refs#")
            links = [put(pool, str(len(pool)), item).ref for item in value.flat]
            return group.create_dataset(
                name, data=np.array(links, h5py.ref_dtype).reshape(value.shape).T
            )
        if np.iscomplexobj(value):
            value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
        return group.create_dataset(name, data=value.T)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
