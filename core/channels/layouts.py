"""The axis orders in which simulators give channel samples."""

import math
from typing import Any

import numpy as np

from beamee.model.inputs import ComplexArray, InputError, choice, numeric_array, require_finite

# Power adds over the axis "path" and averages over every other axis but user, rx and tx.
LAYOUTS = {
    "samples": ("user", "sample", "rx", "tx"),
    "quadriga-coeff": ("rx", "tx", "path", "snapshot"),
    "quadriga-fr": ("rx", "tx", "carrier", "snapshot"),
    "sionna": ("batch", "user", "rx", "base station", "tx", "symbol", "subcarrier"),
    "deepmimo": ("user", "rx", "tx", "subcarrier"),
}


def _shaped(h: Any, axes: tuple[str, ...], layout: str, trimmed: bool) -> Any:
    array = numeric_array("the channel", h)
    if trimmed and array.ndim >= 2:
        array = array.reshape(array.shape + (1,) * (len(axes) - array.ndim))
    if array.ndim != len(axes):
        raise InputError(
            f"layout {layout!r} needs the axes ({', '.join(axes)}), got shape {array.shape}; "
            f"the layouts are {', '.join(LAYOUTS)}"
        )
    if array.size == 0:
        raise InputError(f"the channel is empty: its shape is {array.shape}")
    return array


def user_samples(h: Any, layout: str, trimmed: bool = False) -> list[ComplexArray]:
    """Each user's samples as (samples, N, M), scaled so that their mean power is the channel's.

    `h` is one array, or a list with one for each user, without the user axis. If `trimmed`,
    trailing axes of length 1 may be missing, as in MATLAB.
    """
    axes = LAYOUTS[choice("layout", layout, LAYOUTS)]
    own = tuple(axis for axis in axes if axis != "user")
    trimmed = trimmed or layout.startswith("quadriga")
    if isinstance(h, list | tuple):
        users = list(h)
    elif "user" in axes:
        users = list(np.moveaxis(_shaped(h, axes, layout, trimmed), axes.index("user"), 0))
    else:
        users = [h]
    if not users:
        raise InputError("the channel is empty: it has no users")
    result = []
    for k, user in enumerate(users):
        array = _shaped(user, own, layout, trimmed)
        require_finite(f"the channel of user {k + 1}", array)
        sizes = dict(zip(own, array.shape, strict=True))
        if sizes.get("base station", 1) > 1:
            raise InputError(
                f"the tensor has {sizes['base station']} transmitters, but the model has one base "
                "station: keep one, as in h[:, :, :, :1]"
            )
        array = np.moveaxis(array, (own.index("rx"), own.index("tx")), (-2, -1))
        samples = array.reshape(-1, sizes["rx"], sizes["tx"]).astype(complex)
        result.append(samples * math.sqrt(sizes.get("path", 1)))
    return result
