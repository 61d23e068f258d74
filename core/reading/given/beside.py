"""Weights and constraints that lie unused beside a channel or an answer."""

import shlex

from beamee.io.files import Contents
from beamee.io.notes import Note
from beamee.reading.given.columns import Column
from beamee.reading.given.limits import limit_variables
from beamee.reading.given.quantities import PER_ITEM, Match

TOPICS = (*PER_ITEM, "limits")


def constraints_in(contents: Contents) -> dict[str, list[str]]:
    """The variables that look like arguments of Problem, by the name of the argument."""
    columns = []
    for name, value in contents.variables.items():
        *parents, head = name.split(".")
        columns.append(Column(head, value, tuple(parents)))
    limits = limit_variables(columns)
    found = {"limits": [column.name for column in limits]} if limits else {}
    for column in columns:
        in_cells = isinstance(column.value, list) and column.size <= len(column.value)
        if column in limits or column.size == 0 or not (column.is_vector or in_cells):
            continue
        matches = {name: quantity.match(column.ideas) for name, quantity in PER_ITEM.items()}
        best = min(matches, key=lambda name: matches[name])
        is_cap = best.endswith("_max") and matches[best] != Match.USUAL
        if matches[best] <= Match.LOOSE and not (is_cap and column.size == 1):  # the budget
            found.setdefault(best, []).append(column.name)
    return found


def notes_on_constraints(contents: Contents, used: str = "") -> list[Note]:
    """A warning for each but the variable `used`. Its topic is the argument that would take it."""
    notes = []
    for name, variables in constraints_in(contents).items():
        if used in variables:
            continue
        flag = "--" + name.replace("_", "-")
        text = (
            f"found in the file but not used: {', '.join(variables[:20])}. To use that, add "
            f"{flag} {shlex.quote(str(contents.path))}, or give {name}= to Problem"
        )
        notes.append(Note(name, text, True))
    return notes
