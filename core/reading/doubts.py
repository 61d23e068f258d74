"""Plausibility checks on a reading. They run whether or not an option named the axes."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from beamee.channels.layouts import Arranged
from beamee.io.files import Contents
from beamee.io.notes import Note
from beamee.model.inputs import InputError
from beamee.reading.interpreting import Meaning

# Fading alone spreads one path's power by 5.6 dB, and that of a whole matrix by far less.
_SPREAD_DB = 8.0
_BATCH_SPAN_DB = 10.0  # between batch entries, each of which averages over many samples
_PROFILE_SPAN_DB = 6.0  # between symbols or subcarriers, averaged over all users and antennas
_SMOOTH = 0.9  # Paths fade apart; neighbouring subcarriers are correlated more than this.
_FEW_SAMPLES = 64  # A last axis this short may count users.
_MOST_FADING = 1.5  # Rayleigh fading gives a beam's power a variance of 1, in its squared mean.
_MOST_USERS = 16  # that are examined
_SIZE_NAMES = {"K": ("k",), "N": ("n", "nr", "n_r"), "M": ("m", "nt", "n_t")}


def of_sizes(
    shapes: Sequence[tuple[int, ...]], meaning: Meaning, contents: Contents
) -> Iterator[Note]:
    """From each user's (N, M). More receive than transmit antennas mostly means swapped axes."""
    users = len(shapes)
    modes, beams = max(shapes)
    reads = f"it reads as K={users}, N={modes}, M={beams}"
    if meaning.kind == "omega":
        remedy = (
            f"it was read as {meaning.axes}. Give the order with --axes (axes=), such as MNK; "
            "for a matrix, MN is one user and KM or MK are single-antenna users"
        )
    elif meaning.layout and meaning.layout.startswith("sionna"):
        remedy = "an uplink needs --layout sionna-uplink or sionna-cir-uplink"
    else:
        remedy = f"it was read as {meaning.axes}; --axes (axes=) gives another order, such as NMSK"
    if modes > beams and meaning.guessed:
        raise InputError(f"{reads}. With N > M it is probably transposed: {remedy}")
    if modes > beams and meaning.kind == "samples":
        yield Note("axes", f"{reads}. With N > M it is probably transposed: {remedy}", True)
    three_axes = getattr(meaning.value, "ndim", 0) == 3
    crowded = users > beams or (contents.by_scipy and users == beams > modes)
    if three_axes and meaning.guessed and meaning.kind == "omega" and contents.matlab and crowded:
        other = f"If it has NumPy's order, K={modes}, N={beams}, M={users}"
        yield Note("axes", f"{reads}. {other}, give --axes KNM; NMK confirms it", True)
    for letter, size in zip("KNM", (users, modes, beams), strict=True) if meaning.guessed else ():
        for name in contents.named(*_SIZE_NAMES[letter]):
            value = contents.variables[name]
            stated = value.item() if isinstance(value, np.ndarray) and value.size == 1 else None
            if stated != size and stated in (users, modes, beams) and (letter != "K" or users > 1):
                yield Note(
                    "axes", f"{reads}, but the file has {name} = {stated:g}: check --axes", True
                )


def _profile(array: Any, axis: int) -> Any:
    """The mean power at each index of one axis."""
    return (np.abs(array) ** 2).mean(axis=tuple(a for a in range(array.ndim) if a != axis))


def _decibels(powers: Any) -> Any:
    return 10 * np.log10(np.maximum(powers / powers.max(), 1e-30))


def _likeness(array: Any, axis: int) -> float:
    """The correlation of neighbours along one axis, whatever phase lies between them."""
    rows = np.moveaxis(array, axis, 0).reshape(array.shape[axis], -1)
    norms = np.linalg.norm(rows, axis=1)
    return float(
        np.abs((rows[1:] * rows[:-1].conj()).sum(axis=1)).sum() / (norms[1:] @ norms[:-1] or 1.0)
    )


def _in_step(array: Any, axis: int) -> float:
    """The same, if one phase lies between all neighbours, as it does between subcarriers."""
    rows = np.moveaxis(array, axis, 0).reshape(array.shape[axis], -1)
    norms = np.linalg.norm(rows, axis=1)
    return float(np.abs(np.vdot(rows[:-1], rows[1:])) / (norms[1:] @ norms[:-1] or 1.0))


def _same_paths(user: Any) -> bool:
    """Whether the paths of (path, snapshot, N, M) keep their directions between snapshots."""
    rows = user.reshape(*user.shape[:2], -1)
    norms = np.linalg.norm(rows, axis=2)
    shared = np.abs((rows[:, 1:] * rows[:, :-1].conj()).sum(axis=2)).sum(axis=0)
    return bool((shared > _SMOOTH * (norms[:, 1:] * norms[:, :-1]).sum(axis=0)).all())


def _more_than_fading(user: Any) -> bool:
    """Whether the beams' powers vary more over the snapshots than those of one user can."""
    powers = (np.abs(np.fft.fft(user)) ** 2).sum(axis=(0, 2))
    return bool(powers.var(axis=0).sum() > _MOST_FADING * (powers.mean(axis=0) ** 2).sum())


def of_lone_user(found: Arranged, meaning: Meaning, contents: Contents) -> Iterator[Note]:
    """Whether the last axis of one QuaDRiGa array counts users, who were joined by cat."""
    if not (meaning.layout or "").startswith("quadriga") or isinstance(meaning.value, list):
        return
    shape = meaning.value.shape
    reads = f"it reads as K={len(found.users)}, N={shape[0]}, M={shape[1]}"
    if len(shape) == 5 and meaning.guessed and not contents.matlab:
        text = f"{reads}, with the users on its last axis; confirm or correct that with --axes"
        yield Note("axes", f"{text} {meaning.axes}", True)
    if len(found.users) > 1:
        return
    user = found.users[0]
    if not user.any() or not np.isfinite(user).all():
        return
    user = user / np.abs(user).max()
    paths, snapshots = user.shape[:2]
    if len(shape) == 3:
        doubtful = 1 < paths <= _FEW_SAMPLES
    else:
        doubtful = len(shape) == 4 and snapshots > 1 and not _same_paths(user)
        doubtful = doubtful and (snapshots <= _FEW_SAMPLES or _more_than_fading(user))
    if doubtful:
        axes = meaning.axes[: len(shape)]
        remedy = f"give --axes {axes[:-1]}K; {axes} confirms it"
        yield Note("users", f"{reads}. If its last axis counts users, {remedy}", True)


def of_samples(found: Arranged, meaning: Meaning) -> Iterator[Note]:
    """Whether the axes that average look like one fading process, and those that add like paths."""
    users = [user for user in found.users[:_MOST_USERS] if user.any() and np.isfinite(user).all()]
    layout = meaning.layout or ""
    sionna = layout.startswith("sionna")
    if users and all(user.size == user.shape[-2] * user.shape[-1] for user in users):
        yield Note("axes", "each user has one sample, so Ω is that snapshot and no average", True)
    as_paths = {
        "sionna": "sionna-cir",
        "sionna-uplink": "sionna-cir-uplink",
        "deepmimo": "deepmimo-paths",
    }
    as_carriers = {paths: name for name, paths in as_paths.items()} | {
        "quadriga-coeff": "quadriga-fr"
    }
    for axis, letter in enumerate(found.others if users else ""):
        if min(user.shape[axis] for user in users) < 2:
            continue
        levels = [_decibels(_profile(user, axis)) for user in users]
        if letter == "P":
            enough = users[0].size >= 8 * users[0].shape[axis] and users[0].shape[axis] > 3
            if enough and all(
                _in_step(u, axis) > _SMOOTH and d.min() > -_SPREAD_DB
                for u, d in zip(users, levels, strict=True)
            ):
                remedy = (
                    f"--layout {as_carriers[layout]}" if layout in as_carriers else "S in --axes"
                )
                yield Note(
                    "axes",
                    "its paths look like subcarriers, and adding them makes Ω too high; "
                    f"{remedy} averages them",
                    True,
                )
        elif sionna and axis == 0:
            if (span := -min(level.min() for level in levels)) > _BATCH_SPAN_DB:
                text = (
                    f"a user's gain spans {span:.0f} dB over the batch, so each entry is probably "
                    "another topology, and their average is no channel. "
                    "Take one with --var, by adding [0:1] to the variable's name"
                )
                yield Note("axes", text, True)
        else:
            uneven = (
                np.median([level.std() for level in levels]) > _SPREAD_DB and len(levels[0]) > 3
            )
            # Sionna's symbols, and DeepMIMO's subcarriers, share one mean power.
            level_axis = layout in as_paths and axis == len(found.others) - 2
            if level_axis and len({len(level) for level in levels}) == 1:
                mean = _decibels(np.mean([10 ** (level / 10) for level in levels], axis=0))
                falling = mean.argmax() < len(mean) / 2 and mean[-1] < -_PROFILE_SPAN_DB
                uneven |= falling and np.median([_likeness(user, axis) for user in users]) < _SMOOTH
            if uneven:
                remedy = f"--layout {as_paths[layout]}" if level_axis else "P in --axes"
                text = (
                    "the power is very uneven along an axis that was averaged. If it counts paths, "
                    f"{remedy} adds them; if it counts drops, take one with --var"
                )
                yield Note("axes", text, True)
