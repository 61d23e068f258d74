"""What the answers of a bank maximise, and within which constraints of the user's own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beamee.io.files import Contents
from beamee.io.records import OBJECTIVE_VERSION, VERSION, Record, text_field
from beamee.model.inputs import InputError
from beamee.objectives.named import Objective, checked, is_users_own, name_of
from beamee.objectives.titles import title

Constraints = Callable[[Any], Any]


@dataclass(frozen=True)
class Aim:
    """An objective, and perhaps constraints. A file holds only `name` and `own_constraints`.

    Attributes:
        name: the objective's, as in a result.
        own_constraints: whether there are constraints of the user's own.
        objective: as for `solve`; None if it is a user's function that must be given again.
        constraints: the same for the constraints.
    """

    name: str = "ee"
    own_constraints: bool = False
    objective: Objective | None = field(default="ee", compare=False)
    constraints: Constraints | None = field(default=None, compare=False)

    @property
    def plain(self) -> bool:
        """Whether this is the EE, within only the constraints that a `Problem` holds."""
        return self.name == "ee" and not self.own_constraints

    @property
    def has_users_code(self) -> bool:
        """Whether a function is part of it, which its name does not identify."""
        return is_users_own(self.name) or self.own_constraints

    @property
    def options(self) -> dict[str, Any]:
        """The arguments for `solve`, `search` and `check`. Refuses if a function is lacking."""
        if self.objective is None:
            raise InputError(
                f"the bank was made for {self}, and neither a file nor a result holds a function. "
                "Give it again: "
                "objective=f in Python, or --objective FILE.py:f"
            )
        if self.own_constraints and self.constraints is None:
            raise InputError(
                "the bank was made with constraints of your own, and a file cannot hold a "
                "function. Give it again: constraints=f in Python, or --constraints FILE.py:f"
            )
        return {"objective": self.objective, "constraints": self.constraints}

    def __str__(self) -> str:
        words = title(self.name)
        if not words.startswith("your"):
            words = f"your {words}" if is_users_own(self.name) else f"the {words}"
        return f"{words} within your constraints" if self.own_constraints else words


def aim_of(objective: Objective | None, constraints: Constraints | None) -> Aim:
    """The aim that a user's arguments state. No objective means the EE."""
    objective = checked("ee" if objective is None else objective)
    if constraints is not None and not callable(constraints):
        raise InputError("constraints must be a function, as in lambda m: [m.rates[0] >= 1]")
    return Aim(name_of(objective), constraints is not None, objective, constraints)


def named_aim(name: str, own_constraints: bool) -> Aim:
    """The aim that a file states. It lacks the user's functions."""
    if is_users_own(name):
        return Aim(name, own_constraints, None)
    return Aim(name_of(name), own_constraints, checked(name))


def aim_fields(aim: Aim) -> Record:
    """The name, and its parts too, so that a solver in another language need not take it apart."""
    kind, _, rest = aim.name.partition(":")
    fields: Record = {"objective": aim.name, "objective_name": kind}
    if rest and not is_users_own(aim.name):
        parameter, _, listed = rest.partition("=")
        values = np.array([float(value) for value in listed.split(",")])
        fields[f"objective_{parameter}"] = values if parameter == "xi" else values.item()
    if aim.own_constraints:
        fields["own_constraints"] = True
    return fields


def version_of(aim: Aim, otherwise: int = VERSION) -> int:
    """The format version to store. A release that would judge by the EE must refuse the file."""
    return otherwise if aim.plain else OBJECTIVE_VERSION


def stored_aim(contents: Contents) -> Aim:
    """The aim of a stored case. One that names no objective is for the EE."""
    if "objective" in contents.variables and not text_field(contents, "objective"):
        raise InputError(f"objective in {contents.path} must be a text")
    name = text_field(contents, "objective") or "ee"
    try:
        return named_aim(name, "own_constraints" in contents.variables)
    except InputError as error:
        raise InputError(f"{contents.path}: {error}") from None
