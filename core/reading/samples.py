"""The channel samples in a file, kept so that an allocation can be tried on them."""

import math
from dataclasses import replace

from beamee.channels.estimation import from_samples
from beamee.channels.layouts import Arranged, arrange, as_realisations, by_layout
from beamee.io.files import Contents
from beamee.io.notes import Note
from beamee.model.inputs import InputError
from beamee.model.sampled import checked_samples
from beamee.reading.channel import Channel, Options, Samples
from beamee.reading.finding import find, holds_samples
from beamee.reading.interpreting import Meaning, interpret


def arranged(meaning: Meaning, contents: Contents) -> Arranged:
    """Samples, split by user."""
    if meaning.layout:
        return by_layout(meaning.value, meaning.layout, contents.matlab)
    return arrange(meaning.value, meaning.axes, contents.matlab)


def kept(found: Arranged, factor: float = 1.0) -> Samples:
    """The channels that `found` describes, with `factor` times their power."""
    shapes = (zip(user.shape, found.others, strict=False) for user in found.users)
    paths = max(math.prod(n for n, axis in shape if axis == "P") for shape in shapes)
    return Samples(tuple(as_realisations(found, factor)), narrowband=paths > 1)


def _beside(channel: Channel, contents: Contents, options: Options) -> Channel:
    variable = find(contents, options)
    meaning = interpret(variable, contents, options)
    if meaning.kind != "samples":
        return channel
    samples = kept(arranged(meaning, contents))
    checked_samples(samples.users, channel.users)
    n_beams = channel.users[0].shape[1]
    fit = from_samples(samples.users, *options.geometry.array_or_basis(n_beams)).fit
    note = Note("variable", f"found channel samples in {variable.name!r}, beside Ω")
    return replace(
        channel, samples=replace(samples, beside=True), fit=fit, notes=(*channel.notes, note)
    )


def with_samples_beside(channel: Channel, contents: Contents, options: Options) -> Channel:
    """Add the samples that a file holds beside its Ω, if they have the same K, N and M."""
    if not holds_samples(contents):
        return channel
    # The options describe Ω. The samples are guessed at, and then tried in the usual orders.
    for axes in (None, "NMSK", "KSNM"):
        attempt = Options(axes=axes, geometry=options.geometry, samples=True)
        try:
            return _beside(channel, contents, attempt)
        except InputError:
            continue
    text = (
        "the channel samples beside Ω are not used, as they cannot be read as several samples "
        "with its K, N and M; --var with --axes or --layout takes them in its place"
    )
    return replace(channel, notes=(*channel.notes, Note("variable", text)))
