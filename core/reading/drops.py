"""Many drops, from stacked files, folders and labels files. Each is read as a single drop is."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamee.io.atomic import PathLike
from beamee.io.files import Contents, NoArrays, read_file
from beamee.io.loading_labels import stacked_parameters, stacked_settings
from beamee.io.notes import Note
from beamee.io.paths import expand
from beamee.io.records import STACKS
from beamee.io.stacks import Omegas, stacked_texts
from beamee.model.inputs import InputError, Omega, coupling_matrices, stacked
from beamee.reading.channel import Channel, Geometry, Options
from beamee.reading.finding import Variable, find
from beamee.reading.pipeline import as_stored, read_contents, read_variable, scaled
from beamee.reading.quadriga_lib import gathered
from beamee.reading.splitting import UNNAMED, Split, letters, split


class Drop(NamedTuple):
    """One drop of a file.

    Attributes:
        place: its index in a stack, from 0; None if the file holds no other.
        read: gives its channel, or raises an InputError that names the drop.
        array: its part of a stack, which a Problem may share.
        objective, own_constraints: what a labels file says that it was solved for.
    """

    path: Path
    place: int | None
    read: Callable[[], Channel]
    array: Any = None
    objective: str = ""
    own_constraints: bool = False

    @property
    def name(self) -> str:
        """Its path, and its place in a stack, as in drops.npz[3]."""
        return str(self.path) if self.place is None else f"{self.path}[{self.place}]"


class Stack(NamedTuple):
    """The drops of one file, how they were told apart, and the notes that concern them all."""

    drops: list[Drop]
    how: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()


class Remarks:
    """What there is to say about many drops. Texts that differ only in numbers are said once."""

    def __init__(self) -> None:
        self._alike: dict[str, tuple[str, list[str]]] = {}

    def add(self, name: str, text: str) -> None:
        """Note `text` about the drop or the file with this name."""
        self._alike.setdefault(re.sub(r"[-+.\d]+", "", text), (text, []))[1].append(name)

    def __iter__(self) -> Iterator[str]:
        for text, (first, *others) in self._alike.values():
            more = f", and the like for {len(others)} more" if others else ""
            yield f"{text} ({first}{more})"


def _stored_drop(
    omegas: Omegas, place: int, parameters: dict[str, Any], name: str, options: Options
) -> Channel:
    try:
        users = tuple(coupling_matrices(omegas.users(place)))
        return scaled(Channel(users, options.geometry, parameters=parameters), options)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _stored_stack(contents: Contents, kind: str, options: Options) -> Stack:
    own_axes = "NMKD" if contents.matlab else "DKNM"
    if options.db or options.fft_size or letters(options.axes) not in ("", "D", own_axes):
        raise InputError(
            f"{contents.path} was stored by beamee, so --db, --axes and --fft-size do not apply"
        )
    omegas = Omegas(contents)
    count = len(omegas.padded)
    parameters: list[dict[str, Any]] = [{}] * count
    aims = [("", False)] * count
    if kind == "labels":
        parameters = stacked_parameters(contents, omegas)
        own = [bool(run.get("own_constraints")) for run in stacked_settings(contents, count)]
        aims = list(zip(stacked_texts(contents, "objective", count), own, strict=True))
    drops = []
    for place in np.flatnonzero(omegas.n_rx.any(axis=1)).tolist():
        name = f"{contents.path}[{place}]"
        read = partial(_stored_drop, omegas, place, parameters[place], name, options)
        drops.append(Drop(contents.path, place, read, omegas.padded[place], *aims[place]))
    if not drops:
        raise InputError(f"{contents.path} holds no drop with a channel")
    text = f"{count - len(drops)} of {count} drops are left out: failed solves stored no channel"
    notes = (Note("variable", text, True),) if len(drops) < count else ()
    return Stack(drops, (f"the file was written by beamee, and holds {kind}",), notes)


def _arrays_for(contents: Contents, place: int, count: int) -> Contents:
    """The arrays beside a stack, with only one drop's row of an n_rx that has one for each."""
    arrays = {name: v for name, v in contents.variables.items() if isinstance(v, np.ndarray)}
    sizes = arrays.get("n_rx")
    if sizes is not None and sizes.ndim == 2:
        rows = sizes.T if contents.matlab else sizes
        if len(rows) == count and rows.shape[1] > 1:
            arrays["n_rx"] = rows[place]
    return replace(contents, tree=arrays, notes=())


def _split_drop(variable: Variable, contents: Contents, found: Split, place: int) -> Channel:
    def for_a_stack(text: str) -> str:
        return f"{text}. For a stack, --axes needs D too" if "--axes" in text else text

    part = variable._replace(value=found.parts[place], notes=())
    try:
        beside = _arrays_for(contents, place, len(found.parts))
        channel = scaled(read_variable(part, beside, found.options), found.options)
    except InputError as error:
        cause = str(error).removeprefix(f"{contents.path}: ")
        raise InputError(f"{contents.path}[{place}]: {for_a_stack(cause)}") from None
    notes = [n._replace(text=for_a_stack(n.text)) if n.doubt else n for n in channel.notes]
    return replace(channel, notes=tuple(notes))


def stack_in(contents: Contents, options: Options) -> Stack:
    """The drops in an opened file, be they many or one."""
    if (kind := as_stored(contents, options)) in STACKS:
        return _stored_stack(contents, str(kind), options)
    if kind is None:
        whole, for_whole = gathered(contents, options)
        variable = find(whole, for_whole)
        lone_number = isinstance(variable.value, np.ndarray) and variable.value.size == 1
        if lone_number and options.var is None and variable.leaf not in ("omega", *UNNAMED):
            raise NoArrays(f"{contents.path} holds no arrays, only the number {variable.name}")
        if found := split(variable, whole, for_whole):
            drops = [
                Drop(
                    contents.path, place, partial(_split_drop, variable, whole, found, place), part
                )
                for place, part in enumerate(found.parts)
            ]
            return Stack(drops, (found.how,), whole.notes + variable.notes + found.notes)
    channel = scaled(read_contents(contents, options), options)
    return Stack([Drop(contents.path, None, lambda: channel)])


def stacks_in(
    path: PathLike | Iterable[PathLike], options: Options
) -> Iterator[tuple[Path, Stack]]:
    """Each file that paths, folders and patterns name, with its drops."""
    paths = expand(path)
    found = False
    for item in paths:
        try:
            stack = stack_in(read_file(item), options)
            found = True
        except NoArrays:  # A folder of drops may have a file of settings too.
            if item == paths[-1] and not found:
                raise
            stack = Stack([], notes=(Note("variable", "skipped a file with no arrays", True),))
        yield item, stack


def load_drops(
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
) -> list[Omega]:
    """Read the coupling matrices Ω of many drops. A drop is one placement of the users.

    Args:
        path: A file that holds a stack of drops, such as a labels file. It may also be a list of
            files, or a folder, in which each file holds one drop or a stack.
        var: The name of the variable, as for `beamee.load_omega`.
        axes: A letter for each axis, as for `beamee.load_omega`, with the letter D for the axis
            that counts the drops. The default for a real array with four axes is "NMKD" in MATLAB
            and Octave files, and "DKNM" in other files. With a `layout`, give "D" alone, and
            Sionna's batch axis then counts the drops.
        db: Whether the values in the file are in decibels.
        path_loss: If this is given, each user's Ω in each drop is scaled so that its mean entry is
            this gain in dB.
        layout: For channel samples, the simulator's order of axes, as for
            `beamee.channels.estimate`.
        array: For channel samples, the sizes of a planar antenna array.
        basis: For channel samples, your own unitary (M, M) matrix of beams, in place of `array`.
        fft_size: For samples from DeepMIMO, the number of subcarriers by which it divided the
            power.

    Returns:
        A list with the Ω of each drop, in the form that `beamee.load_omega` returns.

    Examples:
        >>> import numpy as np
        >>> import beamee
        >>> drops = [beamee.generate_omega(2, 1, 4, seed=s) for s in range(3)]
        >>> np.savez("drops.npz", omega=drops)  # The shape is (D, K, N, M).
        >>> [omega.shape for omega in beamee.load_drops("drops.npz")]
        [(2, 1, 4), (2, 1, 4), (2, 1, 4)]
    """
    geometry = Geometry(array, basis is not None, basis)
    options = Options(var, axes, db, path_loss, layout, geometry, fft_size)
    omegas, doubts = [], Remarks()
    for file, stack in stacks_in(path, options):
        notes = [(str(file), note) for note in stack.notes]
        for drop in stack.drops:
            channel = drop.read()
            omegas.append(stacked(list(channel.users)))
            notes += [(drop.name, note) for note in channel.notes]
            if channel.parameters and drop.place is None:
                doubts.add(drop.name, "parameters in the file are not used; beamee.load reads them")
        for name, note in notes:
            if note.doubt:
                doubts.add(name, note.text)
    for text in doubts:
        warnings.warn(text, stacklevel=2)
    return omegas
