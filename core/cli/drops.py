"""The problems in files and folders of many drops, for every command that takes them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from beamee.cli.console import note, progress
from beamee.cli.reading import Reading, problem_on
from beamee.cli.recalled import Recalled, of_channel
from beamee.cli.system import System
from beamee.io.files import NoArrays
from beamee.io.notes import Note
from beamee.io.paths import data_files
from beamee.io.records import OBJECTIVE_VERSION
from beamee.model.inputs import Array, InputError
from beamee.model.problem import Problem, share_omega
from beamee.objectives.named import BUILT_IN
from beamee.reading.drops import Drop, Remarks, stacks_in
from beamee.reading.given.beside import TOPICS
from beamee.reading.splitting import ManyDrops


class Found(NamedTuple):
    """A drop's problem, or why it has none. `place` is its index in a stack, if it is in one."""

    path: Path
    place: int | None
    outcome: Problem | InputError
    source: Recalled = Recalled()

    @property
    def problem(self) -> Problem:
        """The problem; a drop that could not be read raises its error."""
        if isinstance(self.outcome, InputError):
            raise self.outcome
        return self.outcome

    def named(self, file: object, form: str = "{}[{}]") -> str:
        """Its name, given that of its file."""
        return str(file) if self.place is None else form.format(file, self.place)


def _keep(remarks: Remarks, name: str, notes: tuple[Note, ...], system: System) -> None:
    for remark in notes:  # One on a constraint in the file is void if an option gives that.
        if remark.topic not in TOPICS or getattr(system, remark.topic) is None:
            remarks.add(name, str(remark))


def _found(drop: Drop, system: System, remarks: Remarks) -> Found:
    try:
        channel = drop.read()
    except InputError as error:
        return Found(drop.path, drop.place, error)
    _keep(remarks, drop.name, channel.notes, system)
    try:
        channel.geometry.require_fit(channel.users[0].shape[1])
        tell = partial(remarks.add, drop.name)
        problem = problem_on(replace(channel, notes=()), system, tell=tell)
    except InputError as error:
        return Found(drop.path, drop.place, InputError(f"{drop.name}: {error}"))
    share_omega(problem, drop.array)
    if drop.place is None:
        return Found(drop.path, None, problem, of_channel(channel, [drop.path]))
    # As a single result does, one for a built-in objective serves as a plain problem.
    objective = "" if drop.objective in BUILT_IN else drop.objective
    source = Recalled(drop.path, objective, drop.own_constraints, OBJECTIVE_VERSION)
    return Found(drop.path, drop.place, problem, source)


def read_all(reading: Reading, system: System, paths: list[Path]) -> list[Found]:
    """Every drop in these files and folders, with one report on them all."""
    found: list[Found] = []
    remarks = Remarks()
    with progress() as update:
        for path, stack in stacks_in(paths, reading.options):
            _keep(remarks, str(path), stack.notes, system)
            for drop in stack.drops:
                found.append(_found(drop, system, remarks))
                update(f"{len(found)} drops read")
    for text in remarks:
        note(text)
    if read := [drop.outcome for drop in found if isinstance(drop.outcome, Problem)]:
        alike = all(problem.dimensions == read[0].dimensions for problem in read)
        drops = f"{len(read)} drop{'s' * (len(read) > 1)}"
        others = " and the others" if len(paths) > 1 else ""
        sizes = f"{'' if alike else 'the first '}with {read[0].dimensions}"
        note(f"Read {drops}, {sizes}, from {paths[0]}{others}.")
    return found


def read_one_file(reading: Reading, system: System, path: Path) -> list[Found]:
    """The one drop in a file, as `solve` reads it, or else the drops of its stack."""
    try:
        channel = reading.channel([path])
        return [Found(path, None, problem_on(channel, system), of_channel(channel, [path]))]
    except ManyDrops:
        pass
    return read_all(reading, system, [path])


def _in_folder(reading: Reading, folder: Path) -> Iterator[Found]:
    for path in data_files(folder):
        try:
            yield from read_one_file(reading, System(), path)
        except NoArrays:
            note(f"warning: skipping {path}, which holds no arrays")


def named_channels(reading: Reading, path: Path) -> list[tuple[str, list[Array]]]:
    """The name and coupling matrices of each drop in a folder, or in a stacked file."""
    found = read_all(reading, System(), [path]) if path.is_file() else _in_folder(reading, path)
    drops = [(drop.named(drop.path.name), drop.problem.users) for drop in found]
    if not drops:
        raise InputError(f"{path} holds no coupling matrices")
    return drops
