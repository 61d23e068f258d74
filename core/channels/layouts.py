"""What each axis of a channel array means, and the simulators' layouts as presets of that.

K is the user, N its antenna and M the base station's. Power averages over an axis S, and adds over
an axis P. docs/input-files.md says where each layout was checked.
"""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from beamee.model.inputs import (
    ComplexArray,
    InputError,
    choice,
    count,
    numeric_array,
    require_finite,
)


class Layout(NamedTuple):
    """A simulator's axes, and its own words for them."""

    axes: str
    words: str
    station: int | None = None  # the axis that counts base stations, of which there must be one
    over_fft_size: bool = False  # its power is divided by the FFT size


_SIONNA = "batch, rx, rx antenna, tx, tx antenna"
LAYOUTS = {
    "samples": Layout("KSNM", "user, sample, rx, tx"),
    "quadriga-coeff": Layout("NMPS", "rx, tx, path, snapshot"),
    "quadriga-fr": Layout("NMSS", "rx, tx, carrier, snapshot"),
    "sionna": Layout("SKNSMSS", f"{_SIONNA}, symbol, subcarrier", station=3),
    "sionna-cir": Layout("SKNSMPS", f"{_SIONNA}, path, time", station=3),
    "sionna-uplink": Layout("SSMKNSS", f"{_SIONNA}, symbol, subcarrier", station=1),
    "sionna-cir-uplink": Layout("SSMKNPS", f"{_SIONNA}, path, time", station=1),
    "deepmimo": Layout("KNMS", "user, rx, tx, subcarrier", over_fft_size=True),
    "deepmimo-paths": Layout("KNMP", "user, rx, tx, path"),
}


class Arranged(NamedTuple):
    """Each user's array, whose axes are `others` (letters S and P), then N, then M."""

    users: list[Any]
    others: str


def parse_axes(axes: Any) -> str:
    """An axis order such as "n,m,k" as "NMK". M comes twice for correlation matrices."""
    order = re.sub(r"[\s,()]", "", axes).upper() if isinstance(axes, str) else ""
    if (
        set(order) - set("KNMSP")
        or order.count("N") > 1
        or not 1 <= order.count("M") <= 2 - order.count("N")
    ):
        raise InputError(
            "axes must name each axis by K, N, M, S (averaged) or P (added), such as NMK, KM or "
            f"NMSK, or MMK for correlations; got {axes!r}"
        )
    return order


def _fitted(value: Any, axes: str, trimmed: bool, what: str) -> Any:
    array = numeric_array("the channel", value)
    if trimmed and array.ndim >= 2:
        array = array.reshape(array.shape + (1,) * (len(axes) - array.ndim))
    if array.ndim != len(axes):
        raise InputError(f"{what}, got shape {array.shape}")
    if array.size == 0:
        raise InputError(f"the channel is empty: its shape is {array.shape}")
    return array


def arrange(value: Any, axes: str, trimmed: bool, what: str = "") -> Arranged:
    """Split one array, or a list with one for each user, by user.

    If `trimmed`, trailing axes of length 1 may be missing, as in MATLAB. `what` says what was
    expected, for an error.
    """
    what = what or f"the axes {axes} need {len(axes)} sizes"
    own = axes.replace("K", "")
    if isinstance(value, list | tuple):
        users = [_fitted(user, own, trimmed, what) for user in value]
    else:
        of_users = [index for index, axis in enumerate(axes) if axis == "K"]
        array = np.moveaxis(_fitted(value, axes, trimmed, what), of_users, range(len(of_users)))
        users = list(array.reshape(-1, *array.shape[len(of_users) :]))
    if not users:
        raise InputError("the channel is empty: it has no users")
    if "N" not in own and own.count("M") == 1:
        users = [user[..., None] for user in users]
        own += "N"
    last = (own.index("N" if "N" in own else "M"), own.rindex("M"))
    return Arranged([np.moveaxis(user, last, (-2, -1)) for user in users], re.sub("[NM]", "", own))


def by_layout(value: Any, name: str, trimmed: bool) -> Arranged:
    """`arrange` for a simulator's layout."""
    layout = LAYOUTS[choice("layout", name, LAYOUTS)]
    shape = () if isinstance(value, list | tuple) else np.shape(value)
    if layout.station is not None and len(shape) == len(layout.axes):
        _require_one_station(shape, layout.station)
    what = f"layout {name!r} needs the axes ({layout.words})"
    found = arrange(value, layout.axes, trimmed or name.startswith("quadriga"), what)
    if layout.station is not None and not shape:
        at = layout.station
        if layout.axes.index("K") < at:
            at -= 1  # One user's array has no axis of users.
        if any(np.shape(user)[at] > 1 for user in value):
            raise InputError("the model has one base station, but the channel has more")
    return found


def _require_one_station(shape: tuple[int, ...], station: int) -> None:
    if station == 3 and shape[3] > 1 and shape[2] > shape[4]:
        raise InputError(
            f"this is an uplink: its {shape[3]} transmitters have fewer antennas than the "
            "receiver, so they are the users. For the downlink's statistics, read it with "
            "--layout sionna-uplink, or sionna-cir-uplink for path coefficients (layout=)"
        )
    if shape[station] > 1:
        raise InputError(
            f"the tensor has {shape[station]} base stations, but the model has one base station: "
            f"keep one, as in h[{':, ' * station}0:1], which --var can do too"
        )


def as_samples(found: Arranged, factor: float = 1.0) -> list[ComplexArray]:
    """Each user's (samples, N, M), whose mean power is `factor` times the channel's."""
    result = []
    for k, array in enumerate(found.users):
        require_finite(f"the channel of user {k + 1}", array)
        added = math.prod(
            n for n, axis in zip(array.shape, found.others, strict=False) if axis == "P"
        )
        result.append(
            array.reshape(-1, *array.shape[-2:]).astype(complex) * math.sqrt(added * factor)
        )
    return result


def as_realisations(found: Arranged, factor: float = 1.0) -> list[ComplexArray]:
    """Each user's (samples, N, M) channels, with `factor` times their power.

    `as_samples` keeps paths apart, which gives the right mean power but no channel that a user
    would see. Here their amplitudes add, to the channel at the carrier frequency.
    """
    added = tuple(index for index, axis in enumerate(found.others) if axis == "P")
    totals = [user.sum(axis=added, dtype=complex) for user in found.users]
    return [total.reshape(-1, *total.shape[-2:]) * math.sqrt(factor) for total in totals]


def as_powers(found: Arranged) -> list[Any]:
    """Each user's last two axes, after averaging and adding over the others."""
    added = tuple(index for index, axis in enumerate(found.others) if axis == "P")
    totals = (user.sum(axis=added) if added else user for user in found.users)
    return [
        total.reshape(-1, *total.shape[-2:]).mean(axis=0) if total.ndim > 2 else total
        for total in totals
    ]


def fft_factor(layout: str | None, fft_size: Any) -> float:
    """What undoes a simulator's division by the FFT size."""
    if fft_size is not None and layout is not None and not LAYOUTS[layout].over_fft_size:
        raise InputError(f"the FFT size does not apply to layout {layout!r}")
    return 1.0 if fft_size is None else float(count("the FFT size", fft_size))
