"""Find the axis of a real array that holds the real and imaginary parts of channel samples."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beamee.channels.layouts import arrange, complex_along
from beamee.io.notes import Note

_CLEARLY_SHARPER = 1.15  # The right axis gives up to twice the sharpness of a wrong one.
_MOST_USERS, _MOST_ROWS = 16, 4000  # that are examined


class Joined(NamedTuple):
    """Complex samples, and what there is to say about how they were joined."""

    value: Any
    note: Note


def with_parts(axes: str, axis: int) -> str:
    """`axes` with the letter C for the parts at `axis`."""
    return f"{axes[:axis]}C{axes[axis:]}"


def _beam_powers(user: Any) -> Any:
    """The mean power in twice as many directions as beams, so that none falls between two."""
    rows = user.reshape(-1, user.shape[-1])
    rows = rows[:: len(rows) // _MOST_ROWS + 1].astype(complex)
    return np.mean(np.abs(np.fft.fft(rows, 2 * rows.shape[1])) ** 2, axis=0)


def _sharpness(arrays: list[Any], axes: str) -> float:
    """How far the users' power gathers in a few beams: 1 if it is even, and else more.

    Real numbers cannot tell a direction from its mirror image. So if the wrong axis is joined,
    each beam shares its power with the opposite one.
    """
    users = [user for array in arrays for user in arrange(array, axes, True).users]
    spectra = (
        _beam_powers(user)
        for user in users[:_MOST_USERS]
        if np.isfinite(user).all() and user.shape[-2] <= user.shape[-1]
    )
    beams = [powers for powers in spectra if powers.any()]
    # Users count by their power, so that mixing a strong one with a weak one gains nothing.
    gains = [powers.mean() for powers in beams]
    each = [np.mean((powers / gain) ** 2) for powers, gain in zip(beams, gains, strict=True)]
    return float(np.average(each, weights=gains)) if beams else 0.0


def joined(
    value: Any, axes_of: Callable[[tuple[int, ...]], str | None], *, first: bool = False
) -> Joined | None:
    """Join an axis of length 2, if the others are then the expected ones; else None.

    `axes_of` gives the letters for the shape of the one array, or of one user's, or None if no
    channel is expected to have that shape. The last axis is the usual place for the parts, so it
    needs no warning unless the samples speak for another. With `first`, the simulator that wrote
    them puts the parts before all other axes.
    """
    arrays = value if isinstance(value, list) else [value]
    shape = arrays[0].shape
    if any(a.dtype.kind not in "if" or a.ndim != len(shape) for a in arrays):
        return None
    options = {
        axis: axes
        for axis in range(len(shape))
        if all(array.shape[axis] == 2 for array in arrays)
        and (axes := axes_of(shape[:axis] + shape[axis + 1 :]))
    }
    if not options:
        return None
    last = len(shape) - 1
    # Networks keep the parts last, or else after the axes that count users and samples.
    usual = best = min(options, key=lambda at: (at != last, (at == 0) != first, at))
    if len(options) > 1:
        sharpness = {at: _sharpness(arrays, with_parts(options[at], at)) for at in options}
        sharpness[usual] *= _CLEARLY_SHARPER
        best = max(options, key=lambda at: (sharpness[at], at == usual))
    axis = last if usual == last else best
    fits_unjoined = axes_of(shape) is not None
    if axis == last:
        doubt = best != last or (fits_unjoined and "N" not in options[axis])
    else:
        doubt = fits_unjoined or len(options) > 1
    place = "the last axis" if axis == last else f"axis {axis + 1} of {shape}"
    text = f"{place} was taken for the real and imaginary parts"
    if best != axis:
        text += f", but the samples speak for --axes {with_parts(options[best], best)}"
    if doubt:
        text += f"; --axes {with_parts(options[axis], axis)} confirms it, with C for the parts"
    whole = [complex_along(array, axis) for array in arrays]
    return Joined(whole if isinstance(value, list) else whole[0], Note("axes", text, doubt))
