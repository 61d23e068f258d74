"""Step 4: reduce an interpreted value to Ω."""

from typing import Any

import numpy as np

from beamee.channels.estimation import NO_FFT_SIZE, better_geometry, from_correlations, from_samples
from beamee.channels.layouts import LAYOUTS, arrange, as_powers, as_samples, fft_factor
from beamee.io.files import Contents
from beamee.io.notes import Note
from beamee.io.stored import unpadded
from beamee.model.inputs import Array, InputError, real_array
from beamee.reading import doubts, lookalikes
from beamee.reading.channel import Channel, Options
from beamee.reading.interpreting import ROUNDING, Meaning
from beamee.reading.samples import arranged, kept


def _as_named(array: Any, axes: str, matlab: bool) -> tuple[Any, str]:
    """A vector is one user's beams. Outside MATLAB, an array that lacks an axis is one user."""
    if array.ndim > len(axes):
        raise InputError(f"its shape {array.shape} has more axes than ({', '.join(axes)})")
    if array.ndim < 2:
        return array.reshape(-1), "M"
    return array, axes.replace("K", "") if array.ndim < len(axes) and not matlab else axes


def _linear(array: Any, db: bool, notes: list[Note]) -> Array:
    """Powers from the file's values: from decibels if `db`, and with rounding error cleared."""
    values = real_array("it", array.real)
    if db:
        with np.errstate(over="ignore"):
            return 10 ** (values / 10)
    lowest, highest = values[values < 0].min(initial=0), values[values > 0].max(initial=0)
    if lowest < -ROUNDING * highest:
        # Gains in decibels are far from zero, and mostly below it.
        remedy = (
            "; if they are in decibels, pass --db (db=True)"
            if lowest < -1 and np.median(values) < -1
            else ""
        )
        remedy = remedy or (
            "; if they are channel samples, name their axes with --axes, such as NMSK, "
            "or KSCM with C for the real and imaginary parts"
        )
        raise InputError(
            f"it holds negative values, down to {lowest:g}, but gains cannot be negative{remedy}"
        )
    note = Note("scale", "negative or imaginary rounding error was taken as zero")
    if (lowest < 0 or np.iscomplexobj(array)) and note not in notes:
        notes.append(note)
    return np.where(values < 0, 0, values)


def _from_omega(meaning: Meaning, name: str, contents: Contents, options: Options) -> Channel:
    notes: list[Note] = []
    cells = isinstance(meaning.value, list)
    # In a cell, K is gone; and a lone KM means rows of beams there.
    own = meaning.axes.replace("K", "") if len(meaning.axes) > 2 or "N" in meaning.axes else "NM"
    users = []
    for item in meaning.value if cells else [meaning.value]:
        array, axes = _as_named(
            _linear(item, options.db, notes), own if cells else meaning.axes, contents.matlab
        )
        users += as_powers(arrange(array, axes, contents.matlab))
    sizes = contents.variables.get("n_rx")
    if (
        not cells
        and isinstance(sizes, np.ndarray)
        and sizes.size == len(users) > 1
        and sizes.dtype.kind in "iuf"
    ):
        users = unpadded(np.array(users), sizes.ravel(), contents.path)
    shapes = [user.shape for user in users]
    modes, beams = max(shapes)
    if name != "omega" and not options.db:
        if rescaled := lookalikes.rescaled_samples(meaning):
            if modes > beams and meaning.guessed:  # It is refused anyway, and this is the cause.
                raise InputError(rescaled.text)
            notes.append(rescaled)
        else:
            notes += lookalikes.of_omega(meaning, name, modes)
    notes += doubts.of_sizes(shapes, meaning, contents)
    return Channel(tuple(users), notes=tuple(notes))


def _from_samples(meaning: Meaning, contents: Contents, options: Options) -> Channel:
    layout = meaning.layout
    found = arranged(meaning, contents)
    notes = [*doubts.of_sizes([user.shape[-2:] for user in found.users], meaning, contents)]
    notes += lookalikes.of_samples(meaning)
    notes += doubts.of_lone_user(found, meaning, contents)
    notes += doubts.of_samples(found, meaning)
    if (
        layout
        and LAYOUTS[layout].over_fft_size
        and options.fft_size is None
        and options.path_loss is None
    ):
        notes.append(Note("scale", NO_FFT_SIZE, True))
    factor = fft_factor(layout, options.fft_size)
    samples = as_samples(found, factor)
    array, basis = options.geometry.array_or_basis(samples[0].shape[-1])
    estimate = from_samples(samples, array, basis)
    if better := better_geometry(samples, estimate, array, basis):
        sizes, present, fit = better
        text = (
            f"the model fits these samples to {present:.0%}, but to {fit:.0%} with "
            f"--array {'x'.join(map(str, sizes))}: check the array geometry"
        )
        notes.append(Note("geometry", text, True))
    del samples  # They may be large, and `kept` makes another copy.
    return Channel(
        tuple(estimate.omega),
        notes=tuple(notes),
        fit=estimate.fit,
        samples=kept(found, factor) if options.keep_samples else None,
    )


def _from_correlations(meaning: Meaning, contents: Contents, options: Options) -> Channel:
    axes = meaning.axes.replace("K", "") if getattr(meaning.value, "ndim", 0) == 2 else meaning.axes
    transmit = as_powers(arrange(meaning.value, axes, contents.matlab))
    receive = None
    notes: tuple[Note, ...] = ()
    if options.receive is None:
        notes = (
            Note("axes", "each user was given one antenna; beamee estimate --receive adds more"),
        )
    else:
        receive = contents.get(contents.find(options.receive))
        if isinstance(receive, np.ndarray):
            receive = np.atleast_2d(
                np.moveaxis(receive, -1, 0) if receive.ndim == 3 and axes.endswith("K") else receive
            )
    array, basis = options.geometry.array_or_basis(transmit[0].shape[-1])
    estimate = from_correlations(transmit, receive, array, basis)
    return Channel(tuple(estimate.omega), notes=notes, fit=estimate.fit)


def reduce(meaning: Meaning, name: str, contents: Contents, options: Options) -> Channel:
    """Ω, with the doubts that its numbers raise. `name` is the last part of the variable's."""
    if options.fft_size is not None and meaning.kind != "samples":
        raise InputError("--fft-size applies only to channel samples")
    if options.db and meaning.kind != "omega":
        raise InputError(f"it holds {meaning.kind}, so --db does not apply")
    if options.receive is not None and meaning.kind != "correlations":
        raise InputError("--receive needs transmit correlations, which are Hermitian matrices")
    if meaning.kind == "omega":
        return _from_omega(meaning, name, contents, options)
    step = _from_samples if meaning.kind == "samples" else _from_correlations
    return step(meaning, contents, options)
