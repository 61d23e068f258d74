"""Step 2: pick a column by its name, and never because its length fits."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beamee.model.inputs import InputError
from beamee.reading.given.cells import Question
from beamee.reading.given.columns import Column, side_by_side
from beamee.reading.given.names import parse_name
from beamee.reading.given.quantities import Match, Quantity, names_a_quantity


class Found(NamedTuple):
    """What was read. `how` names the variable, unit and users, and `doubts` are warnings."""

    value: Any
    how: str
    doubts: tuple[str, ...] = ()
    column: Column | None = None

    def doubting(self, text: str) -> "Found":
        """The same with one more doubt."""
        return self._replace(doubts=(*self.doubts, text))

    def agrees_with(self, other: "Found") -> bool:
        """Whether both have the same numbers."""
        same_shape = np.shape(self.value) == np.shape(other.value)
        return same_shape and np.allclose(self.value, other.value, 1e-9, 0, equal_nan=True)


def listing(columns: list[Column]) -> str:
    """The columns' names, for a message."""
    return ", ".join(repr(c.name) if c.name else str(c) for c in columns[:30]) or "nothing"


def data_in(columns: list[Column]) -> list[Column]:
    """Those that are neither labels nor remarks."""
    return [c for c in columns if not (c.is_key or c.is_text or "unit" in c.ideas)]


def asked_for(columns: list[Column], var: str) -> list[Column]:
    """Those with the name `var`: exactly, or else in any letter case, struct or unit."""
    wanted = parse_name(var)
    tests: list[Callable[[Column], bool]] = [
        lambda column: column.name == var,
        lambda column: f".{column.name.lower()}".endswith(f".{var.lower()}"),
        lambda column: not wanted.numbers and parse_name(column.head).stem == wanted.stem,
    ]
    for test in tests:
        if found := [column for column in columns if test(column)]:
            return found
    raise InputError(f"it has no variable or column {var!r}, only {listing(columns)}")


def by_preference(
    columns: list[Column], quantity: Quantity, *exact: str
) -> list[tuple[Match, list[Column]]]:
    """Groups of equally well named columns, the best first. `exact` names come before all."""

    def rank(column: Column) -> tuple[Match, int, int]:
        match = quantity.match(column.ideas)
        stem = parse_name(column.head).stem
        if column.head == "W" and quantity.measure == "power":  # watts, and not a weight
            match = Match.UNRELATED
        place = exact.index(stem) if stem in exact and match < Match.ASIDE else len(exact)
        match = Match.USUAL if place < len(exact) else match
        return match, place, len(column.parents) if match < Match.UNRELATED else 0

    groups: dict[tuple[Match, int, int], list[Column]] = {}
    for column in columns:
        groups.setdefault(rank(column), []).append(column)
    return [(key[0], groups[key]) for key in sorted(groups)]


def whole_table(columns: list[Column]) -> Column | None:
    """The numbers of a lone table as one matrix, if its header names none of our quantities."""
    parts = data_in(columns)
    if len(parts) < 2 or len({part.table for part in parts}) > 1 or parts[0].table is None:
        return None
    if any(part.across or not part.is_vector for part in parts):
        return None
    if len({part.head for part in parts}) > 1 and any(names_a_quantity(p.ideas) for p in parts):
        return None
    return side_by_side(parts)


def one_of(rivals: list[Column], read: Callable[[Column], Found], remedy: str) -> Found:
    """Read the only column of `rivals`. Several will do if they say the same, as in W and dBm."""
    readings = []
    for column in rivals:
        try:
            readings.append(read(column))
        except InputError as error:
            if len(rivals) == 1:
                raise type(error)(f"cannot use {column}: {error}") from None
    if len(readings) < len(rivals) or not all(map(readings[0].agrees_with, readings)):
        raise Question(f"it has several candidates, {listing(rivals)}; {remedy}")
    return readings[0]
