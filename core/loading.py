"""Coupling matrices from whatever files the user has: Ω itself, or channel samples."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamee.channels.estimation import Estimate, better_geometry, from_samples
from beamee.channels.layouts import LAYOUTS, user_samples
from beamee.channels.statistics import with_path_loss
from beamee.io.atomic import PathLike
from beamee.io.files import Contents, read_file
from beamee.io.omega import linear_gains, matrices_of, require_plausible_axes, unused_parameters
from beamee.io.paths import expand
from beamee.io.records import stored_kind, stored_provenance
from beamee.io.stored import stored_parameters, stored_users
from beamee.model.inputs import Array, InputError, Omega, coupling_matrices, stacked

SAMPLE_NAMES = ("h", "coeff", "fr", "hfr", "h_freq", "channel", "channels")
_WARNING = "warning: "


@dataclass
class Loaded:
    """Coupling matrices, with what the user should know about how they were read."""

    users: list[Array]
    notes: list[str] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)  # of a problem that beamee stored
    estimate: Estimate | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # from the same file's provenance


@dataclass(frozen=True)
class Options:
    """The options of `load_omega`. `samples` looks for channel samples even beside an Ω."""

    var: str | None = None
    axes: str | None = None
    db: bool = False
    path_loss: float | None = None
    layout: str | None = None
    array: Sequence[int] | None = None
    basis: ArrayLike | None = None
    samples: bool = False


def _guess_layout(contents: Contents, name: str, wanted: bool) -> str | None:
    """The layout of a variable that holds channel samples, or None if it holds Ω."""
    value, leaf = contents.get(name), name.lower().rpartition(".")[2]
    parts = value if isinstance(value, list) else [value]
    if not (wanted or (leaf != "omega" and any(map(np.iscomplexobj, parts)))):
        return None
    if leaf == "coeff":
        return "quadriga-coeff"
    if leaf in ("fr", "hfr"):
        return "quadriga-fr"
    if not contents.matlab and np.ndim(parts[0]) == 7:
        return "sionna"
    if not contents.matlab and np.ndim(parts[0]) == 4 and leaf in ("h", "array", "arr_0"):
        return "samples"
    what = (
        "complex, so it is no Ω"
        if any(map(np.iscomplexobj, parts))
        else "real, and may be Ω already"
    )
    raise InputError(
        f"{contents.path}: {name!r} is {what}. If it holds channel samples, name their "
        f"axes with --layout (layout=): {', '.join(LAYOUTS)}"
    )


def _from_samples(contents: Contents, name: str, layout: str, options: Options) -> Loaded:
    if options.db or options.axes:
        raise InputError(
            f"{contents.path} holds channel samples, so --db and --axes do not apply; see --layout"
        )
    samples = user_samples(contents.get(name), layout, trimmed=contents.matlab)
    if options.layout is None:
        remedy = f"its layout was taken to be {layout}; name it with --layout (layout=)"
        require_plausible_axes([user[0].real for user in samples], str(contents.path), remedy)
    found = from_samples(samples, options.array, options.basis)
    notes = [
        f"estimated Ω from the samples in {name!r}, as {layout}: ({', '.join(LAYOUTS[layout])})"
    ]
    if options.layout is None and layout == "samples":  # DeepMIMO's tensor has four axes too.
        notes[0] = f"{_WARNING}{notes[0]}; confirm or correct that with --layout"
    if better := better_geometry(samples, found):
        (rows, columns), fit = better
        notes.append(
            f"{_WARNING}the model fits these samples to {np.nanmean(found.fit):.0%}, "
            f"but to {fit:.0%} with --array {rows}x{columns}: check the array geometry"
        )
    return Loaded(list(found.omega), notes, estimate=found)


def _from_file(contents: Contents, options: Options) -> Loaded:
    kind, source = stored_kind(contents), str(contents.path)
    wanted = options.samples or options.layout is not None
    if kind is not None and not wanted and options.var in (None, "omega"):
        if options.db or options.axes:
            raise InputError(f"{source} was stored by beamee, so --db and --axes do not apply")
        parameters = {} if kind == "channel" else stored_parameters(contents)
        return Loaded(
            stored_users(contents),
            parameters=parameters,
            settings=stored_provenance(contents)["settings"],
        )
    has_omega = not wanted and (contents.named("omega") or not contents.named("coeff", "fr", "hfr"))
    name = contents.find(options.var, *(("omega",) if has_omega else SAMPLE_NAMES))
    if layout := options.layout or _guess_layout(contents, name, wanted):
        loaded = _from_samples(contents, name, layout, options)
    else:
        users = matrices_of(contents, name, options.axes)
        if options.axes is None:
            order = "NMK" if contents.matlab else "KNM"
            remedy = (
                f"it was read as {order}. Give the order with --axes (axes=), such as MNK; "
                "for a matrix, MN is one user and KM or MK are single-antenna users"
            )
            require_plausible_axes(users, source, remedy)
        loaded = Loaded(linear_gains(users, options.db, source), list(contents.notes))
    if (
        options.var is None
        and not contents.named("omega", *SAMPLE_NAMES)
        and len(contents.variables) > 1
    ):
        rivals = [key for key, value in contents.variables.items() if getattr(value, "size", 0) > 1]
        doubt = _WARNING * bool(set(rivals) - {name, "n_rx"})
        loaded.notes.append(f"{doubt}using the variable {name!r}; --var chooses another")
    if unused := [other for other in unused_parameters(contents) if other != name]:
        loaded.notes.append(
            f"{_WARNING}parameters in the file are not used: {', '.join(unused[:20])}"
        )
    return loaded


def read_channels(path: PathLike | Iterable[PathLike], options: Options) -> Loaded:
    """Read one file, or one file a user."""
    paths = expand(path)
    parts = [_from_file(read_file(item), options) for item in paths]
    for item, part in zip(paths, parts, strict=True):
        try:
            coupling_matrices(part.users)
        except InputError as error:
            raise InputError(f"{item}: {error}") from None
        if len(paths) > 1 and len(part.users) > 1:
            raise InputError(
                f"several files mean one user each, but {item} holds {len(part.users)} users"
            )
        if (beams := part.users[0].shape[1]) != (first := parts[0].users[0].shape[1]):
            raise InputError(
                f"all users need the same number of beams M, "
                f"but {paths[0]} has {first} and {item} has {beams}"
            )
        part.notes = [f"{note} ({item.name})" for note in part.notes]
    loaded = parts[0]
    if len(parts) > 1:
        notes = [note for part in parts for note in part.notes]
        order = f"users in order: {', '.join(item.name for item in paths)}"
        loaded = Loaded([part.users[0] for part in parts], [*notes, order])
        if estimates := [part.estimate for part in parts if part.estimate]:
            bases, fits = [e.receive_bases[0] for e in estimates], [e.fit[0] for e in estimates]
            loaded.estimate = Estimate(stacked(loaded.users), bases, np.array(fits))
    if options.path_loss is not None:
        loaded.users = with_path_loss(loaded.users, options.path_loss)
    return loaded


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
) -> Omega:
    """Read coupling matrices: a (K, N, M) array, or a list of K matrices if the N_k differ.

    Args:
        path: a .mat, .npz, .npy, .json, HDF5 or text file; or several files, or a folder, with
            one user each. Names that differ only in a number are put in numeric order.
        var: the variable. Default: "omega" in any letter case, or the only candidate.
        axes: the file's axis order. Default: "NMK" for MATLAB and Octave, else "KNM".
        db: the values are in decibels.
        path_loss: scale each user's mean entry to this many dB; the paper has -120.
        layout, array, basis: for files of channel samples; see `channels.estimate`.
    """
    loaded = read_channels(path, Options(var, axes, db, path_loss, layout, array, basis))
    if loaded.parameters:
        loaded.notes.append(
            f"{_WARNING}parameters in the file are not used; beamee.load reads them"
        )
    for note in loaded.notes:
        if note.startswith(_WARNING):
            warnings.warn(note.removeprefix(_WARNING), stacklevel=2)
    return stacked(loaded.users)
