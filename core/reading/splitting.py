"""Between steps 2 and 3: whether a variable is a stack of drops, and the value of each drop."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from beamee.channels.layouts import LAYOUTS, layout_for, parse_axes
from beamee.io.files import Contents
from beamee.io.notes import Note
from beamee.model.inputs import InputError, choice, numeric_array
from beamee.reading.channel import Options
from beamee.reading.finding import CORRELATION_NAMES, SAMPLE_NAMES, Variable, is_sionna_paths
from beamee.reading.interpreting import ROUNDING

UNNAMED = ("array", "arr_0")  # what NumPy's files call an array that was given no name
_MANY_USERS = 16  # So many on the second axis may be the beams of MATLAB's order.


class ManyDrops(InputError):
    """A file holds a stack of drops, where one drop is wanted."""


class Split(NamedTuple):
    """A stack, taken apart.

    Attributes:
        parts: each drop's value.
        options: those that read one of them.
        how: which axis counts the drops, and why.
        first: the brackets that pick the first drop.
    """

    parts: list[Any]
    options: Options
    how: str
    first: str
    notes: tuple[Note, ...] = ()


def letters(axes: Any) -> str:
    """The letters of an option `axes`, or none if it is not given."""
    return re.sub(r"[\s,()]", "", axes).upper() if isinstance(axes, str) else ""


def first_of(rank: int, axis: int, matlab: bool) -> str:
    """The brackets that pick the first entry along one axis."""
    if matlab:
        return f"({','.join('1' if index == axis else ':' for index in range(rank))})"
    return f"[{':,' * axis}0]"


def many_drops(contents: Contents, drops: int, pick: str, options: Options) -> ManyDrops:
    """The refusal of a stack. `pick` is the path to its first drop."""
    without = ", with no D in --axes" if "D" in letters(options.axes) else ""
    return ManyDrops(
        f"{contents.path} holds a stack of {drops} drop{'s' * (drops != 1)}, but a single drop is "
        f"wanted here. Take one with --var '{pick}' (var=){without}; or use them all, with "
        "beamee label, sweep --each or load_drops"
    )


def _along(array: Any, axis: int, matlab: bool, options: Options, why: str) -> Split:
    how = f"axis {axis + 1} of its shape {array.shape} counts drops, because {why}"
    return Split(
        list(np.moveaxis(array, axis, 0)), options, how, first_of(array.ndim, axis, matlab)
    )


def _by_cells(cells: list[Any], options: Options, why: str, *notes: Note) -> Split:
    return Split(cells, options, f"each cell is a drop, because {why}", "{1}", notes)


def _with_axes(value: Any, axes: str, matlab: bool) -> Any:
    """An array with an axis for each letter. MATLAB leaves out trailing axes of length 1."""
    array = numeric_array("it", value)
    if matlab:
        array = array.reshape(array.shape + (1,) * (len(axes) - array.ndim))
    # The real and imaginary parts may go unnamed, as long as they cannot be taken for the drops.
    if array.ndim != len(axes) and not (array.ndim == len(axes) + 1 and axes[0] == "D"):
        raise InputError(f"the axes {axes} need {len(axes)} sizes, got shape {array.shape}")
    return array


def _by_letters(value: Any, axes: str, matlab: bool, options: Options) -> Split:
    why = "the axes were given"
    one = replace(options, axes=parse_axes(axes.replace("D", "")))
    axis = axes.index("D")
    if not isinstance(value, list):
        return _along(_with_axes(value, axes, matlab), axis, matlab, one, why)
    if "K" in axes:
        return _by_cells(value, one, why)
    users = [np.moveaxis(_with_axes(cell, axes, matlab), axis, 0) for cell in value]
    if len({len(user) for user in users}) > 1:
        raise InputError("its cells are users, but they do not all have the same number of drops")
    parts = [list(drop) for drop in zip(*users, strict=True)]
    how = f"each cell is a user, and its axis {axis + 1} counts drops, because {why}"
    return Split(parts, one, how, "{1}" + first_of(len(axes), axis, matlab))


def _by_layout(array: Any, axes: str, matlab: bool, options: Options) -> Split:
    """Sionna's batch counts the drops. Other layouts get one more axis, beside the users'."""
    name = choice("layout", options.layout, LAYOUTS)
    layout, one = LAYOUTS[name], replace(options, axes=None)
    last = layout.axes.endswith("K")
    whole = layout.axes + "D" if last else "D" + layout.axes[layout.batched :]
    if axes not in ("D", whole):
        raise InputError(f"with --layout {name}, the axes must be D alone, or {whole}")
    if not layout.batched:
        return _along(array, array.ndim - 1 if last else 0, matlab, one, "D was given")
    if not layout_for(name, array.shape, matlab, False).batched:
        raise InputError(f"with the shape {array.shape} it has no batch, which D would name")
    parts = [array[drop : drop + 1] for drop in range(len(array))]
    return Split(parts, one, "its batch counts drops, because D was given", "[0:1]")


def _other_order(shape: tuple[int, ...], contents: Contents) -> tuple[Note, ...]:
    """A warning if four axes of Ω may well have the order of the other language."""
    if contents.matlab:
        modes, beams, users, drops = shape
        order, other = "NMKD", "NumPy's order, give --axes DKNM"
        doubtful = users > beams or (contents.by_scipy and shape[2] <= shape[3])
    else:
        drops, users, modes, beams = shape
        order, other = "DKNM", "MATLAB's order, give --axes NMKD"
        doubtful = drops <= users and (users > beams or users >= _MANY_USERS)
    text = (
        f"it reads as D={drops} drops of K={users}, N={modes}, M={beams}. "
        f"If it has {other}; {order} confirms it"
    )
    return (Note("axes", text, True),) if doubtful else ()


def _by_default(array: Any, contents: Contents, options: Options, why: str) -> Split:
    why += ", and they come last in MATLAB" if contents.matlab else ", and they come first in NumPy"
    axis = array.ndim - 1 if contents.matlab else 0
    found = _along(array, axis, contents.matlab, replace(options, axes=None), why)
    real = array.ndim == 4 and not np.iscomplexobj(array)
    return found._replace(notes=_other_order(array.shape, contents) if real else ())


def _holds_gains(value: Any, rank: int, db: bool) -> bool:
    """Whether it is a real array of this rank, with no amplitudes of both signs."""
    if not (isinstance(value, np.ndarray) and value.ndim == rank and value.dtype.kind in "iuf"):
        return False
    ends = [float(end.reduce(value, axis=None, initial=0)) for end in (np.fmin, np.fmax)]
    return db or -ends[0] <= ROUNDING * ends[1]


def _unasked(variable: Variable, contents: Contents, options: Options) -> Split | None:
    """Ω with one axis too many, or cells that each hold a whole Ω."""
    value, leaf = variable.value, variable.leaf
    if leaf in (*SAMPLE_NAMES, *CORRELATION_NAMES) or is_sionna_paths(contents, leaf, value):
        return None
    # A few bad values must not hide that a variable named omega is a stack.
    any_sign = options.db or leaf == "omega"
    if _holds_gains(value, 4, any_sign):
        return _by_default(value, contents, options, "it is real with four axes")
    if isinstance(value, list) and value and all(_holds_gains(c, 3, any_sign) for c in value):
        order = "NMK" if contents.matlab else "KNM"
        text = (
            f"each of its {len(value)} cells was read as a drop; confirm that with --axes D, or "
            f"give {order.replace('K', 'S')} if each is a user with several samples"
        )
        return _by_cells(value, options, "each has three axes", Note("axes", text, True))
    return None


def _asked(value: Any, axes: str, contents: Contents, options: Options) -> Split:
    if axes.count("D") > 1:
        raise InputError(f"only one axis can count drops, but the axes are {axes}")
    if options.layout is None and axes != "D":
        return _by_letters(value, axes, contents.matlab, options)
    if isinstance(value, list):
        return _by_cells(value, replace(options, axes=None), "D was given")
    array = numeric_array("it", value)
    if array.ndim < 3:
        raise InputError(f"its shape {array.shape} has too few axes for a stack of drops")
    if options.layout is not None:
        return _by_layout(array, axes, contents.matlab, options)
    return _by_default(array, contents, options, "D was given")


def split(variable: Variable, contents: Contents, options: Options) -> Split | None:
    """The drops in a variable, if the axes have the letter D or it looks like a stack of Ω."""
    axes = letters(options.axes)
    try:
        if "D" in axes:
            found: Split | None = _asked(variable.value, axes, contents, options)
        elif options.axes is None and options.layout is None and not options.samples:
            found = _unasked(variable, contents, options)
        else:
            found = None
        if found is not None and not found.parts:
            raise InputError("it has no drops")
    except InputError as error:
        raise InputError(f"{contents.path}: cannot use {variable.name!r}: {error}") from None
    return found
