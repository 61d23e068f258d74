"""Gather the users of an HDF5 file from quadriga-lib, which no one variable holds.

Each link is a group channel_ID, with coeff_re and coeff_im as (path, tx, rx). If it has several
snapshots, these lie in groups Snap_0, Snap_1 and so on. The links fill a grid of slots with the
sizes ChannelDims, and Order gives the ID in each slot, or 0 for an empty one.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from beamee.io.files import Contents
from beamee.io.notes import Note
from beamee.io.tree import select
from beamee.io.values import Grid, Unreadable, Variables, cell
from beamee.model.inputs import ComplexArray, InputError
from beamee.reading.channel import Options


def _numbered(group: Variables, prefix: str) -> dict[int, Any]:
    """The members that are named by `prefix` and a number, in numeric order."""
    names = [name for name in group if re.fullmatch(rf"{prefix}[0-9]+", name)]
    return dict(sorted((int(name.removeprefix(prefix)), group[name]) for name in names))


def _snapshots(link: Any) -> list[Any]:
    return (list(_numbered(link, "Snap_").values()) if isinstance(link, dict) else []) or [link]


def _paths(snapshot: Any) -> ComplexArray | None:
    """One snapshot's (rx, tx, path), or None if it has no paths."""
    parts = [snapshot]
    if isinstance(snapshot, dict):
        parts = [snapshot[name] for name in ("coeff_re", "coeff_im") if name in snapshot]
    for part in parts:
        if isinstance(part, Unreadable):
            raise InputError(part.reason)
    if not parts:
        return None
    numeric = all(isinstance(part, np.ndarray) and part.dtype.kind in "iuf" for part in parts)
    if not numeric or len(parts) != 2 or parts[0].shape != parts[1].shape or parts[0].ndim > 3:
        raise InputError("coeff_re and coeff_im must both be (path, tx, rx)")
    paths = (parts[0] + 1j * parts[1]).T
    return paths.reshape(paths.shape + (1,) * (3 - paths.ndim)) if paths.size else None


def _coefficients(link: Any) -> ComplexArray | None:
    """One link's (rx, tx, path, snapshot), with zeros for the paths that a snapshot lacks."""
    snapshots = [_paths(snapshot) for snapshot in _snapshots(link)]
    shapes = [paths.shape for paths in snapshots if paths is not None]
    if not shapes:
        return None
    if len({shape[:2] for shape in shapes}) > 1:
        raise InputError("its snapshots differ in their numbers of antennas")
    whole = np.zeros((*max(shapes), len(snapshots)), complex)
    for index, paths in enumerate(snapshots):
        if paths is not None:
            whole[:, :, : paths.shape[2], index] = paths
    return whole


def _slots(tree: Variables, links: dict[int, Any]) -> Any:
    """The IDs in their grid, without its empty rows and columns."""
    order, sizes = tree.get("Order"), tree.get("ChannelDims")
    if not (isinstance(order, np.ndarray) and isinstance(sizes, np.ndarray)):
        return np.array(list(links))
    if order.size != sizes.prod() or not order.any() or set(order[order != 0]) - set(links):
        raise InputError("its Order does not fit its ChannelDims and its groups of channels")
    slots = order.ravel().reshape(sizes.ravel().astype(int), order="F")
    return slots[np.ix_(*map(np.unique, slots.nonzero()))].squeeze()


def _transmitter(link: Variables) -> str:
    """Where a link's transmitter starts, and its carrier, as far as the file says."""
    stated = (link.get(name) for name in ("tx_position", "CenterFrequency"))
    return str([value.ravel()[:3].tolist() for value in stated if isinstance(value, np.ndarray)])


def _chosen(slots: Any, var: str | None) -> list[int]:
    """The IDs of the links that `var` takes, which must lie in one row of slots."""
    taken = cell(list(slots.ravel()), slots.shape)
    if var is not None:
        taken = select({"coeff": taken}, var)
    if isinstance(taken, Grid):
        ones = ["1"] * (slots.ndim - 1)
        rows = [",".join([*ones[:axis], ":", *ones[axis:]]) for axis in range(slots.ndim)]
        raise InputError(
            f"its links fill a grid of {' × '.join(map(str, slots.shape))}, as for several base "
            "stations, but the model has one. Take the users of one, with "
            + " or ".join(f"--var 'coeff{{{row}}}'" for row in rows)
            + " (var=)"
        )
    numbers = [int(number) for number in np.atleast_1d(taken) if number]
    if not numbers:
        raise InputError(f"{var} holds no links")
    return numbers


def _users(links: dict[int, Any], numbers: list[int]) -> list[ComplexArray]:
    users = []
    for number in numbers:
        try:
            users.append(_coefficients(links[number]))
        except InputError as error:
            raise InputError(f"in channel_{number}, {error}") from None
    sizes = next((user.shape[:2] for user in users if user is not None), None)
    if sizes is None:
        raise InputError("none of its links has a path")
    return [np.zeros((*sizes, 1, 1), complex) if user is None else user for user in users]


def gathered(contents: Contents, options: Options) -> tuple[Contents, Options]:
    """Such a file as one variable coeff, with a cell for each user; any other file as it is.

    A `var` such as coeff{1:3} picks slots, and is used up. One that names a group, or three
    `axes`, ask for an array as it is stored.
    """
    links = _numbered(contents.tree, "channel_")
    snapshots = (snapshot for link in links.values() for snapshot in _snapshots(link))
    if (
        contents.matlab
        or not any(isinstance(item, dict) and "coeff_re" in item for item in snapshots)
        or not re.fullmatch(r"(coeff([({\[][^(){}\[\]]*[\]})])?)?", str(options.var or ""))
        or len(re.findall(r"\w", str(options.axes))) == 3
        or (contents.named("omega") and not (options.var or options.layout or options.samples))
    ):
        return contents, options
    try:
        numbers = _chosen(_slots(contents.tree, links), options.var)
        users = _users(links, numbers)
    except InputError as error:
        raise InputError(f"{contents.path}: cannot use quadriga-lib's channels: {error}") from None
    notes = [Note("variable", f"each of quadriga-lib's {len(users)} links was read as one user")]
    if len({_transmitter(links[number]) for number in numbers}) > 1:
        text = (
            "its links differ in the transmitter's position or carrier, but the model has one base "
            "station. Take the users of one, as in --var 'coeff{1:2}'; an uplink needs --axes MNPS"
        )
        notes.append(Note("variable", text, options.axes is None))
    contents = replace(contents, tree={"coeff": users}, notes=(*contents.notes, *notes))
    return contents, replace(options, var=None)
