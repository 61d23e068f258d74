"""The objective that a stored file names. It is only ever a name, and no code is run for it."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from beamee.cli.console import note
from beamee.io.files import Contents, read_file
from beamee.io.paths import expand
from beamee.io.records import OBJECTIVE_VERSION, scalar_field, stored_kind, text_field
from beamee.io.stored import had_own_constraints
from beamee.model.inputs import InputError
from beamee.objectives.named import BUILT_IN, Objective, checked, is_users_own
from beamee.objectives.only_ee import require_ee
from beamee.reading.channel import Channel


class Recalled(NamedTuple):
    """What a file says of its problem beyond the numbers. `objective` is empty if it names none."""

    path: Path | None = None
    objective: str = ""
    own_constraints: bool = False
    version: float = 0


def of_answer(contents: Contents) -> Recalled:
    """What the allocation in a file was meant for."""
    objective = text_field(contents, "objective")
    if stored_kind(contents) is None:
        return Recalled(contents.path, objective)
    version = scalar_field(contents, "format_version")
    return Recalled(contents.path, objective, had_own_constraints(contents), version)


def of_channel(channel: Channel, files: list[Path] | None) -> Recalled:
    """What the file of a channel asks for.

    A result for one of the built-in objectives serves as a plain problem, and asks for none.
    """
    if not files or not channel.parameters:  # Only a file that beamee stored has parameters.
        return Recalled()
    contents = read_file(expand(files)[0])
    found = of_answer(contents)
    if stored_kind(contents) == "result" and found.objective in BUILT_IN:
        return found._replace(objective="")
    return found


def recalled_objective(sources: Sequence[Recalled]) -> Objective:
    """The objective to use if no option names one: that of the files, or else the EE."""
    naming = {source.objective: source.path for source in sources if source.objective}
    if not naming:
        return "ee"
    if len(naming) > 1:
        listed = " and ".join(f"{path} is for {name}" for name, path in naming.items())
        raise InputError(f"{listed}: choose one with --objective")
    ((name, path),) = naming.items()
    if is_users_own(name):
        raise InputError(
            f"{path} is for your own objective {name.partition(':')[2]!r}, but a stored file "
            "never holds code. Give it again with --objective FILE.py:f, or name another "
            "objective, as in --objective ee"
        )
    try:
        objective = checked(name)
    except InputError:
        raise InputError(
            f"{path} names the objective {name!r}, which beamee does not know. A stored file "
            "never loads code: give the objective with --objective"
        ) from None
    if name != "ee":
        note(f"Using the stored objective {name}.")
    return objective


def warn_of_constraints(sources: Sequence[Recalled]) -> None:
    """Say so if a file's problem is about to be solved without the user's own constraints."""
    for source in sources:
        if source.own_constraints:
            note(
                f"warning: {source.path} was made under your own constraints. They are not "
                "applied here, because a stored file never holds code"
            )


def require_constraints(sources: Sequence[Recalled]) -> None:
    """Refuse to judge without the user's own constraints. Older files get only a warning."""
    for source in sources:
        if source.own_constraints and source.version >= OBJECTIVE_VERSION:
            raise InputError(
                f"{source.path} was made under your own constraints, but a stored file never "
                "holds code. Give them again with --constraints FILE.py:g"
            )
    warn_of_constraints(sources)


def require_ee_in(command: str, text: str | None, sources: Sequence[Recalled]) -> None:
    """For a command that takes only the EE: refuse any other, from --objective or from a file."""
    if text is not None:
        require_ee(command, text)
    else:
        for source in sources:
            try:
                require_ee(command, source.objective or "ee")
            except InputError as error:
                raise InputError(
                    f"{source.path} is for another objective, and {error}. To use the EE of "
                    "its problem instead, add --objective ee"
                ) from None
    warn_of_constraints(sources)
