"""What each axis of a channel array means, and the simulators' layouts as presets of that.

K is the user, N its antenna and M the base station's. Power averages over an axis S, and adds over
an axis P. An axis C holds the real and the imaginary part. docs/input-files.md says where each
layout was checked.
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
    last_optional: bool = True  # its last axis may be missing

    @property
    def batched(self) -> bool:
        """Whether it starts with Sionna's batch, which the ray tracer Sionna RT leaves out."""
        return self.words.startswith("batch")

    def without(self, axis: int) -> "Layout":
        """This layout with one axis fewer."""
        words = self.words.split(", ")
        return self._replace(
            axes=self.axes[:axis] + self.axes[axis + 1 :],
            words=", ".join(words[:axis] + words[axis + 1 :]),
            station=None if self.station is None else self.station - (axis < self.station),
        )


_SIONNA = "batch, rx, rx antenna, tx, tx antenna"
LAYOUTS = {
    "samples": Layout("KSNM", "user, sample, rx, tx", last_optional=False),
    "quadriga-coeff": Layout("NMPSK", "rx, tx, path, snapshot, user"),
    "quadriga-fr": Layout("NMSSK", "rx, tx, carrier, snapshot, user"),
    "sionna": Layout("SKNSMSS", f"{_SIONNA}, symbol, subcarrier", station=3),
    "sionna-cir": Layout("SKNSMPS", f"{_SIONNA}, path, time", station=3),
    "sionna-uplink": Layout("SSMKNSS", f"{_SIONNA}, symbol, subcarrier", station=1),
    "sionna-cir-uplink": Layout("SSMKNPS", f"{_SIONNA}, path, time", station=1),
    "deepmimo": Layout("KNMSS", "user, rx, tx, subcarrier, time", over_fft_size=True),
    "deepmimo-paths": Layout("KNMPS", "user, rx, tx, path, time"),
}


class Arranged(NamedTuple):
    """Each user's array, whose axes are `others` (letters S and P), then N, then M."""

    users: list[Any]
    others: str


def parse_axes(axes: Any) -> str:
    """An axis order such as "n,m,k" as "NMK". M comes twice for correlation matrices."""
    order = re.sub(r"[\s,()]", "", axes).upper() if isinstance(axes, str) else ""
    if (
        set(order) - set("KNMSPC")
        or max(order.count("N"), order.count("C")) > 1
        or not 1 <= order.count("M") <= 2 - order.count("N")
    ):
        raise InputError(
            "axes must name each axis by K, N, M, S (averaged), P (added) or C (real and imaginary "
            f"parts), such as NMK, KM or NMSK, or MMK for correlations; got {axes!r}. "
            "In a file with a stack of drops, one axis is D"
        )
    return order


def complex_along(array: Any, axis: int) -> Any:
    """The complex array whose real and imaginary parts lie along `axis`."""
    if array.shape[axis] != 2 or np.iscomplexobj(array):
        raise InputError(
            "an axis C holds a real and an imaginary part, so it needs real numbers and the length "
            f"2, but it is axis {axis + 1} of {array.dtype} data with the shape {array.shape}"
        )
    real, imaginary = np.moveaxis(array, axis, 0)
    return real + 1j * imaginary


def _fitted(value: Any, axes: str, trimmed: bool, what: str) -> Any:
    array = numeric_array("the channel", value)
    if trimmed and array.ndim >= 2:
        array = array.reshape(array.shape + (1,) * (len(axes) - array.ndim))
    if array.ndim != len(axes):
        raise InputError(f"{what}, got shape {array.shape}")
    if array.size == 0:
        raise InputError(f"the channel is empty: its shape is {array.shape}")
    return complex_along(array, axes.index("C")) if "C" in axes else array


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
        of_users = [index for index, axis in enumerate(axes.replace("C", "")) if axis == "K"]
        array = np.moveaxis(_fitted(value, axes, trimmed, what), of_users, range(len(of_users)))
        users = list(array.reshape(-1, *array.shape[len(of_users) :]))
    if not users:
        raise InputError("the channel is empty: it has no users")
    own = own.replace("C", "")
    if "N" not in own and own.count("M") == 1:
        users = [user[..., None] for user in users]
        own += "N"
    last = (own.index("N" if "N" in own else "M"), own.rindex("M"))
    return Arranged([np.moveaxis(user, last, (-2, -1)) for user in users], re.sub("[NM]", "", own))


def _has_batch(layout: Layout, shape: tuple[int, ...], trimmed: bool) -> bool:
    """Whether a Sionna array starts with a batch.

    One that is short of axes has lost either its batch or, in MATLAB, trailing axes of length 1.
    The place of the one base station tells which. An array that still ends in 1 was not trimmed.
    """
    if len(shape) >= len(layout.axes):
        return True
    assert layout.station is not None
    return trimmed and shape[-1:] != (1,) and shape[layout.station : layout.station + 1] == (1,)


def layout_for(name: str, shape: tuple[int, ...], trimmed: bool, one_user: bool) -> Layout:
    """A layout without the optional axes that an array of this shape lacks."""
    layout = LAYOUTS[choice("layout", name, LAYOUTS)]
    last_optional = layout.last_optional and not (one_user and layout.axes.endswith("K"))
    if one_user:
        layout = layout.without(layout.axes.index("K"))
    if layout.batched and not _has_batch(layout, shape, trimmed):
        layout = layout.without(0)
    if last_optional and len(shape) < len(layout.axes):
        layout = layout.without(len(layout.axes) - 1)
    return layout


def _with_all_axes(value: Any, name: str, trimmed: bool, one_user: bool) -> Any:
    """One array of a layout, with the length 1 for each axis that it leaves out."""
    array = numeric_array("the channel", value)
    whole = LAYOUTS[name]
    layout = layout_for(name, array.shape, trimmed, one_user)
    what = f"layout {name!r} needs the axes ({whole.words})"
    array = _fitted(array, layout.axes, trimmed or name.startswith("quadriga"), what)
    if layout.station is not None:
        _require_one_station(array.shape, layout.station, "uplink" in name or one_user)
    if whole.batched and not layout.batched:
        array = array[None]
    return array.reshape(array.shape + (1,) * (len(whole.axes) - one_user - array.ndim))


def by_layout(value: Any, name: str, trimmed: bool) -> Arranged:
    """`arrange` for a simulator's layout."""
    axes = LAYOUTS[choice("layout", name, LAYOUTS)].axes
    if isinstance(value, list | tuple):
        return arrange([_with_all_axes(user, name, trimmed, True) for user in value], axes, False)
    return arrange(_with_all_axes(value, name, trimmed, False), axes, False)


def _require_one_station(shape: tuple[int, ...], station: int, users_known: bool) -> None:
    if shape[station] == 1:
        return
    if not users_known and shape[station - 1] > shape[station + 1]:
        raise InputError(
            f"this is an uplink: its {shape[station]} transmitters have fewer antennas than the "
            "receiver, so they are the users. For the downlink's statistics, read it with "
            "--layout sionna-uplink, or sionna-cir-uplink for path coefficients (layout=)"
        )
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
