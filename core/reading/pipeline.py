"""The four steps for one file, and the joining of several."""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamee.channels.statistics import scaled_alike, with_path_loss
from beamee.io.atomic import PathLike
from beamee.io.files import Contents, read_file
from beamee.io.notes import Note
from beamee.io.paths import expand
from beamee.io.records import STACKS, stored_kind, stored_provenance
from beamee.io.stacks import Omegas
from beamee.io.stored import stored_parameters, stored_users
from beamee.model.inputs import InputError, Omega, coupling_matrices, stacked
from beamee.reading.channel import Channel, Geometry, Options, Samples
from beamee.reading.finding import SAMPLE_NAMES, Variable, find
from beamee.reading.interpreting import interpret
from beamee.reading.quadriga_lib import gathered
from beamee.reading.reducing import reduce
from beamee.reading.samples import with_samples_beside
from beamee.reading.splitting import UNNAMED, first_of, many_drops, split

_KINDS = {"omega": "Ω", "samples": "channel samples", "correlations": "transmit correlations"}


def _stored_geometry(settings: dict[str, Any]) -> Geometry:
    if isinstance(stored := settings.get("geometry"), dict):
        return Geometry(
            stored.get("array"), bool(stored.get("own")), stations=stored.get("stations")
        )
    # Files from release 0.1 have only the command's flags.
    flags = dict(str(flag).partition("=")[::2] for flag in settings.get("reading", []))
    sizes = [int(size) for size in re.findall(r"[0-9]+", flags.get("--array", ""))]
    return Geometry(sizes or None, "--basis" in flags)


def _stored(contents: Contents, kind: str, options: Options) -> Channel:
    if options.db or options.axes or options.fft_size:
        raise InputError(
            f"{contents.path} was stored by beamee, so --db, --axes and --fft-size do not apply"
        )
    given = options.geometry.given
    return Channel(
        tuple(stored_users(contents)),
        options.geometry if given else _stored_geometry(stored_provenance(contents)["settings"]),
        how=(f"the file was written by beamee, and holds a {kind}",),
        parameters={} if kind == "channel" else stored_parameters(contents),
    )


def as_stored(contents: Contents, options: Options) -> str | None:
    """The kind of a file that beamee stored, unless the options ask for something else in it."""
    kind = stored_kind(contents)
    looks_past = options.samples or options.layout or options.var not in (None, "omega")
    return None if looks_past else kind


def _may_be_samples(variable: Variable, contents: Contents, options: Options) -> bool:
    """Whether a stack has neither a name nor an option to tell it from one drop's samples."""
    from_python = contents.by_scipy or not contents.matlab
    unasked = options.axes is None and not options.db and not isinstance(variable.value, list)
    return variable.leaf in UNNAMED and from_python and unasked


def read_contents(contents: Contents, options: Options) -> Channel:
    """Find, interpret and reduce one drop."""
    kind = as_stored(contents, options)
    if as_stored(contents, replace(options, samples=False)) in STACKS:
        pick = "omega" + first_of(4, 3 if contents.matlab else 0, contents.matlab)
        raise many_drops(contents, len(Omegas(contents).padded), pick, options)
    if kind is not None:
        return _stored(contents, kind, options)
    contents, options = gathered(contents, options)
    variable = find(contents, options)
    if stack := split(variable, contents, options):
        if not _may_be_samples(variable, contents, options):
            raise many_drops(contents, len(stack.parts), variable.name + stack.first, options)
        text = (
            "it was read as the samples of one drop. If it is a stack of drops of Ω, "
            "give --axes DKNM, or save it under the name omega"
        )
        variable = variable._replace(notes=(*variable.notes, Note("axes", text, True)))
    return read_variable(variable, contents, options)


def read_variable(variable: Variable, contents: Contents, options: Options) -> Channel:
    """Interpret and reduce."""
    try:
        meaning = interpret(variable, contents, options)
        channel = reduce(meaning, variable.leaf, contents, options)
        coupling_matrices(channel.users)
    except InputError as error:
        message = f"{contents.path}: cannot use {variable.name!r}: {error}"
        if variable.guessed:
            message += ". It was picked for want of a usual name: see beamee inspect"
        raise InputError(message) from None
    if options.keep_samples and meaning.kind == "omega" and variable.leaf not in SAMPLE_NAMES:
        channel = with_samples_beside(channel, contents, options)
    axes = f"{meaning.layout}: ({meaning.words})" if meaning.layout else meaning.axes
    how = (
        f"the variable is {variable.name!r}, because {variable.why}",
        f"it holds {_KINDS[meaning.kind]} with the axes {axes}, because {meaning.why}",
    )
    notes = contents.notes + variable.notes
    if meaning.kind == "samples":
        notes += (Note("axes", f"estimated Ω from the samples in {variable.name!r}, as {axes}"),)
    notes += meaning.notes + channel.notes
    return replace(
        channel, geometry=options.geometry, notes=notes, how=how, guessed=variable.guessed
    )


def _joined_samples(parts: list[Channel]) -> Samples | None:
    """One user's samples from each part, if all have some."""
    found = [part.samples for part in parts if part.samples is not None]
    if len(found) < len(parts):
        return None
    return Samples(
        tuple(samples.users[0] for samples in found),
        narrowband=any(samples.narrowband for samples in found),
        beside=any(samples.beside for samples in found),
    )


def _one_user_each(paths: list[Path], parts: list[Channel]) -> Channel:
    for path, part in zip(paths, parts, strict=True):
        if len(part.users) > 1:
            raise InputError(
                f"several files mean one user each, but {path} holds {len(part.users)} users"
            )
        if (beams := part.users[0].shape[1]) != (first := parts[0].users[0].shape[1]):
            raise InputError(
                f"all users need the same number of beams M, "
                f"but {paths[0]} has {first} and {path} has {beams}"
            )
    order = Note("variable", f"users in order: {', '.join(path.name for path in paths)}")
    fits = [part.fit[0] for part in parts if part.fit is not None]
    return replace(
        parts[0],
        users=tuple(part.users[0] for part in parts),
        notes=(*(note for part in parts for note in part.notes), order),
        parameters={},
        fit=np.array(fits) if len(fits) == len(parts) else None,
        samples=_joined_samples(parts),
    )


def read_channel(path: PathLike | Iterable[PathLike], options: Options) -> Channel:
    """Read one file, or one file a user."""
    paths = expand(path)
    parts = []
    for item in paths:
        part = read_contents(read_file(item), options)
        # With one file a user, a lone user is just what is expected.
        notes = [note for note in part.notes if len(paths) == 1 or note.topic != "users"]
        parts.append(
            replace(part, notes=tuple(n._replace(text=f"{n.text} ({item.name})") for n in notes))
        )
    return scaled(parts[0] if len(parts) == 1 else _one_user_each(paths, parts), options)


def scaled(channel: Channel, options: Options) -> Channel:
    """`channel` with the path loss that was asked for, if any."""
    if options.path_loss is None:
        return channel
    users = tuple(with_path_loss(channel.users, options.path_loss))
    samples = channel.samples
    if samples is not None:
        if samples.beside:  # They may have another scale than Ω.
            gains = [float(np.mean(np.abs(user) ** 2)) for user in samples.users]
        else:
            gains = [float(matrix.mean()) for matrix in channel.users]
        moved = scaled_alike(samples.users, gains, options.path_loss)
        samples = replace(samples, users=tuple(moved))
    return replace(channel, users=users, samples=samples)


def load_omega(
    path: PathLike | Iterable[PathLike],
    *,
    var: str | None = None,
    axes: str | None = None,
    db: bool = False,
    path_loss: float | None = None,
    layout: str | None = None,
    array: Sequence[int] | None = None,
    basis: ArrayLike | None = None,
    fft_size: int | None = None,
) -> Omega:
    """Read the coupling matrices Ω of one drop from a file.

    The file may hold Ω itself, channel samples or transmit correlations. If its content can be
    understood in more than one way, you get a warning that names the option which settles the
    doubt. `docs/input-files.md` describes the formats.

    Args:
        path: A .mat, .npz, .npy, .json, HDF5 or text file. It may also be a list of files, or a
            folder, with one user in each file. Names that differ only in a number are put in
            numeric order.
        var: The name of the variable, or a path to it such as "bs{1}.ue.Omega" or "h[0:1]". By
            default, the function looks for a variable named "omega", in upper or lower case, even
            inside nested structures. If there is none, and only one variable could be a channel, it
            takes that variable.
        axes: A letter for each axis of the array. K is the user, N is the user's antenna or mode,
            and M is the base station's antenna or beam. S marks an axis over which the power is
            averaged, and P an axis over which it is added. C marks an axis that holds the real and
            imaginary parts. The default for Ω is "NMK" in MATLAB and Octave files, and "KNM" in
            other files.
        db: Whether the values in the file are in decibels.
        path_loss: If this is given, each user's Ω is scaled so that its mean entry is this gain in
            dB. The paper uses -120.
        layout: For channel samples, the simulator's order of axes, as for
            `beamee.channels.estimate`.
        array: For channel samples, the sizes of a planar antenna array.
        basis: For channel samples, your own unitary (M, M) matrix of beams, in place of `array`.
        fft_size: For samples from DeepMIMO, the number of subcarriers by which it divided the
            power.

    Returns:
        Ω as a (K, N, M) array of linear power gains, or as a list of K arrays of shape (N_k, M) if
        the users have different numbers of antennas.

    Examples:
        >>> import numpy as np
        >>> import beamee
        >>> np.savez("channel.npz", omega=beamee.generate_omega(3, 2, 8))
        >>> beamee.load_omega("channel.npz").shape
        (3, 2, 8)
    """
    geometry = Geometry(array, basis is not None, basis)
    channel = read_channel(path, Options(var, axes, db, path_loss, layout, geometry, fft_size))
    for note in channel.notes:
        if note.doubt:
            warnings.warn(note.text, stacklevel=2)
    if channel.parameters:
        warnings.warn("parameters in the file are not used; beamee.load reads them", stacklevel=2)
    return stacked(list(channel.users))
