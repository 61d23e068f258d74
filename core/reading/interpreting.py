"""Step 3: what a variable is (Ω, channel samples or correlations), and what each axis means."""

import re
from typing import Any, Literal, NamedTuple

import numpy as np

from beamee.channels.layouts import LAYOUTS, layout_for, parse_axes
from beamee.io.files import Contents
from beamee.io.notes import Note
from beamee.model.inputs import InputError, numeric_array
from beamee.reading.channel import Options
from beamee.reading.finding import CORRELATION_NAMES, SAMPLE_NAMES, Variable, is_sionna_paths
from beamee.reading.parts import joined

ROUNDING = 1e-6  # of the largest entry: what even single precision may leave in place of zero
_FEW_ANTENNAS = 4  # A smaller real matrix may be symmetric by chance or by design.
_NAMED_LAYOUTS = {"coeff": "quadriga-coeff", "fr": "quadriga-fr", "hfr": "quadriga-fr"}


class Meaning(NamedTuple):
    """How to read a value. `guessed` says that no option gave the axes; `words` are a layout's."""

    kind: Literal["omega", "samples", "correlations"]
    value: Any
    axes: str
    why: str
    layout: str | None = None
    guessed: bool = True
    notes: tuple[Note, ...] = ()
    words: str = ""


def _largest(array: Any) -> float:
    return float(np.abs(array[np.isfinite(array)]).max(initial=0))


def _is_complex(arrays: list[Any]) -> bool:
    return any(
        np.iscomplexobj(a) and _largest(a.imag) > ROUNDING * _largest(a.real) for a in arrays
    )


def _is_signed(arrays: list[Any]) -> bool:
    """Whether there are values of both signs, beyond rounding error."""
    return any(
        min(a.real.max(initial=0), -a.real.min(initial=0)) > ROUNDING * _largest(a)
        for a in arrays
        if a.dtype.kind in "ifc"
    )


def _each(value: Any, change: Any) -> Any:
    return [change(item) for item in value] if isinstance(value, list) else change(value)


def _hermitian_axes(array: Any, matlab: bool) -> str | None:
    """The axes of a stack of correlation matrices, with ? for any beyond the user's; or None."""
    rest = "K" + "?" * (array.ndim - 3) if array.ndim > 2 else ""
    for axes in ("MM" + rest, rest[::-1] + "MM")[:: 1 if matlab else -1] if array.ndim >= 2 else ():
        stack = np.moveaxis(array, (axes.index("M"), axes.rindex("M")), (-2, -1))
        if stack.shape[-1] == stack.shape[-2] > 1 and stack.size and np.isfinite(stack).all():
            stack = stack.astype(complex)
            size = np.abs(stack).max(axis=(-2, -1), keepdims=True)
            symmetric = (
                np.abs(stack - stack.conj().swapaxes(-2, -1)) <= 10 * ROUNDING * size
            ).all()
            if symmetric and (np.linalg.eigvalsh(stack) >= -100 * ROUNDING * size[..., 0]).all():
                return axes
    return None


def _correlations(variable: Variable, arrays: list[Any], matlab: bool) -> Meaning | None:
    found = {_hermitian_axes(array, matlab) for array in arrays}
    if len(found) != 1 or (axes := found.pop()) is None:
        return None
    plain = not _is_complex(arrays) and not _is_signed(arrays)
    named = variable.leaf in CORRELATION_NAMES
    if (
        plain
        and not named
        and (variable.leaf == "omega" or arrays[0].shape[axes.index("M")] < _FEW_ANTENNAS)
    ):
        return None
    if "?" in axes:
        picks = [":" if axis != "?" else "1" if matlab else "0" for axis in axes]
        take = f"({','.join(picks)})" if matlab else f"[{','.join(picks)}]"
        raise InputError(
            f"it holds correlation matrices with the shape {arrays[0].shape}, as for several "
            "cells, but the model has one base station. "
            f"Take one cell, as in --var '{variable.name}{take}' (var=)"
        )
    text = f"{variable.name!r} was read as transmit correlations"
    if plain:
        text += (
            f"; confirm that with --axes {axes}, or give {'NMK' if matlab else 'KNM'} if it is Ω"
        )
    why = "its matrices are Hermitian and positive semidefinite"
    return Meaning("correlations", variable.value, axes, why, notes=(Note("axes", text, plain),))


def _by_axes(variable: Variable, arrays: list[Any], options: Options) -> Meaning:
    axes = parse_axes(options.axes)
    why = "the axes were given"
    if axes.count("M") == 2:
        return Meaning("correlations", variable.value, axes, why, guessed=False)
    if "C" in axes:
        return Meaning("samples", variable.value, axes, why, guessed=False)
    own = axes.replace("K", "") if isinstance(variable.value, list) else axes
    found = None
    if _is_signed(arrays) and not options.db:
        found = joined(variable.value, lambda shape: own if len(shape) == len(own) else None)
    value, notes = (found.value, (found.note,)) if found else (variable.value, ())
    spread = bool(set(axes) & set("SP"))
    amplitudes = spread and not options.db and (_is_signed(arrays) or variable.leaf in SAMPLE_NAMES)
    if _is_complex(arrays) and variable.leaf == "omega" and not spread and not options.samples:
        raise InputError("it is complex, but Ω holds real powers E|G|²")
    if notes or amplitudes or options.samples or _is_complex(arrays):
        return Meaning("samples", value, axes, why, guessed=False, notes=notes)
    if spread and variable.leaf != "omega":
        text = "the values are real and not negative, so they were read as powers of beams"
        notes = (Note("scale", f"{text}; if they are channel samples, use beamee estimate", True),)
    return Meaning("omega", value, axes, why, guessed=False, notes=notes)


def _by_layout(
    value: Any, name: str, contents: Contents, why: str, guessed: bool, doubt: str = ""
) -> Meaning:
    cells = isinstance(value, list)

    def axes_of(shape: tuple[int, ...]) -> str | None:
        layout = layout_for(name, shape, False, cells)
        if name == "samples" and len(shape) == len(layout.axes) - 1:
            return layout.axes.replace("N", "")  # The parts have taken the place of one antenna.
        fits = len(shape) == len(layout.axes)
        return (
            layout.axes if fits and (layout.station is None or shape[layout.station] == 1) else None
        )

    notes: tuple[Note, ...] = (Note("axes", doubt, True),) if doubt else ()
    found = joined(value, axes_of, first=name.startswith("sionna"))
    if found:
        value, notes = found.value, (found.note, *notes)
    shape = (value[0] if cells else value).shape
    layout = layout_for(name, shape, contents.matlab, cells)
    if found and name == "samples" and len(shape) < len(layout.axes):
        return Meaning("samples", value, "KSM", why, None, guessed, notes)
    # SciPy drops no axes, so this short array may be Sionna RT's after all.
    if layout.batched and contents.by_scipy and len(shape) + cells < len(LAYOUTS[name].axes):
        text = (
            "it was read as Sionna's batch without its last axes. If it comes from Sionna RT, "
            f"which has no batch, check the layout; --axes {layout.axes} confirms these axes"
        )
        notes += (Note("axes", text, True),)
    return Meaning("samples", value, layout.axes, why, name, guessed, notes, layout.words)


def _guess_samples(variable: Variable, arrays: list[Any], contents: Contents) -> Meaning:
    def guess(layout: str, why: str, doubt: str = "") -> Meaning:
        return _by_layout(variable.value, layout, contents, why, True, doubt)

    cells = isinstance(variable.value, list)
    if variable.leaf in _NAMED_LAYOUTS:
        return guess(_NAMED_LAYOUTS[variable.leaf], "QuaDRiGa uses that name")
    if is_sionna_paths(contents, variable.leaf, arrays[0]):
        return guess("sionna-cir", "Sionna names its paths a and tau")
    if cells and re.search(r"deepmimo|user\.channel", variable.name, re.IGNORECASE):
        doubt = (
            "it was read as DeepMIMO's frequency response; for paths, give --layout deepmimo-paths"
        )
        return guess("deepmimo", "DeepMIMO uses that name", doubt)
    shape = arrays[0].shape
    real = not np.iscomplexobj(arrays[0])
    if real and 2 in (shape if len(shape) in (5, 8) else shape[-1:]) and _is_signed(arrays):
        parts = len(shape) - 1 - shape[::-1].index(2)
        shape = shape[:parts] + shape[parts + 1 :]
    from_python = not cells and (contents.by_scipy or not contents.matlab)
    if from_python and len(shape) == 7:
        doubt = (
            "it was read as Sionna's frequency response; confirm that with --layout sionna. If it "
            "holds path coefficients, Ω is far too low: give --layout sionna-cir"
        )
        return guess("sionna", "it has Sionna's seven axes", doubt)
    if (
        from_python
        and len(shape) == 4
        and variable.leaf in ("h", "array", "arr_0")
        and (shape[2] <= shape[3] or not contents.matlab)
    ):
        doubt = (
            "it was read as (user, sample, rx, tx); confirm or correct that with --layout or --axes"
        )
        return guess("samples", "it has four axes", doubt)
    example = {2: "NM", 3: "NMK", 5: "KNMSS", 6: "KNSMPS"}.get(len(shape), "NMSK")
    raise InputError(
        f"it is {'complex' if _is_complex(arrays) else 'real'}, with the shape {arrays[0].shape}. "
        f"If it holds channel samples, name each axis with --axes (axes=), such as {example}: "
        "K users, N and M antennas, S to average, P to add and C for real and imaginary parts; "
        "or give --layout (layout=): " + ", ".join(LAYOUTS)
    )


def _text_blocks(variable: Variable, contents: Contents, options: Options) -> Meaning | None:
    """A table whose rows are in blocks: one user a block, or else one matrix with empty rows."""
    blocks = contents.blocks
    axes = options.axes and parse_axes(options.axes)
    if blocks is None or variable.name != "table" or (axes and len(axes) != 3):
        return None
    heights = blocks.heights
    even = len(set(heights)) == 1 and heights[0] > 1
    if axes or blocks.titled or even:
        sure = bool(axes) or blocks.titled or blocks.closed or len(heights) > 2
        text = f"its {len(heights)} blocks of rows were read as one user each"
        if not sure:
            text += "; confirm that with --axes KNM, or give NM if the empty line is a stray one"
        users = np.split(variable.value, np.cumsum(heights)[:-1])
        return Meaning(
            "omega",
            users,
            axes or "KNM",
            "its rows are in blocks",
            None,
            not axes,
            (Note("text", text, not sure),),
        )
    text = (
        "it has empty lines, but was read as one user; "
        "confirm that with --axes NM, or give KNM for one user a block"
    )
    return Meaning(
        "omega", variable.value, "KNM", "it is one table", notes=(Note("text", text, True),)
    )


def interpret(variable: Variable, contents: Contents, options: Options) -> Meaning:
    """What the options say, or else what the value looks like."""
    if options.layout is not None and (options.db or options.axes):
        raise InputError("--layout describes channel samples, so --db and --axes do not apply")
    variable = variable._replace(
        value=_each(variable.value, lambda item: numeric_array("it", item))
    )
    arrays = variable.arrays
    if not arrays:
        raise InputError("it has no cells")
    if options.layout is not None:
        return _by_layout(variable.value, options.layout, contents, "the layout was given", False)
    if blocks := _text_blocks(variable, contents, options):
        return blocks
    if options.axes is not None:
        return _by_axes(variable, arrays, options)
    sample_name = variable.leaf in SAMPLE_NAMES
    if (
        not options.db
        and not (sample_name and np.ndim(arrays[0]) > 3)
        and (found := _correlations(variable, arrays, contents.matlab))
    ):
        return found
    if variable.leaf == "omega" and not options.samples:
        if _is_complex(arrays):
            raise InputError("it is complex, but Ω holds real powers E|G|²")
    elif (
        options.samples
        or _is_complex(arrays)
        or (np.ndim(arrays[0]) > 3 and not options.db)
        or (sample_name and np.iscomplexobj(arrays[0]))
    ):
        if options.db:
            raise InputError("it holds channel samples, so --db does not apply")
        return _guess_samples(variable, arrays, contents)
    why = "it is real, and " + (
        "MATLAB puts the user last" if contents.matlab else "the user comes first by default"
    )
    return Meaning("omega", variable.value, "NMK" if contents.matlab else "KNM", why)
