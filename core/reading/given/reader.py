"""The one reader of weights, floors, caps, noise, limits, starts and answers."""

import csv
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamee.io.files import Contents, read_file
from beamee.io.records import stored_kind
from beamee.io.stored import stored_parameters
from beamee.io.tree import is_path
from beamee.model.inputs import Array, InputError
from beamee.reading.given.allocations import Shape, claims_beside, read_allocation
from beamee.reading.given.cells import Question
from beamee.reading.given.choosing import Found
from beamee.reading.given.columns import Column, sheet_columns, variable_columns
from beamee.reading.given.limits import read_limits
from beamee.reading.given.names import is_unit, parse_name
from beamee.reading.given.origin import Origin
from beamee.reading.given.per_item import read_per_item
from beamee.reading.given.quantities import ANSWER, PER_ITEM, START, Match
from beamee.reading.given.sheets import Sheet, sheets_of
from beamee.reading.given.stacks import read_stack, stacked_claims


class Given(NamedTuple):
    """The outcome of reading.

    Attributes:
        value: in watts or bit/s/Hz, as `Problem` or `check` takes it.
        what, how: such as "the floors", and the variable, unit and users that they came from.
        doubts: warnings, each of which says what would settle it.
        claims: for an answer, the `ee`, `value` and `seconds` that the file states.
    """

    value: Any
    path: Path
    what: str
    how: str
    doubts: tuple[str, ...]
    claims: dict[str, float]

    @property
    def line(self) -> str:
        """What was read, in one line."""
        return f"Read {self.what} from {self.path}: {self.how}."

    @property
    def warnings(self) -> list[str]:
        """The doubts, each with the file's name."""
        return [f"{doubt} ({self.path.name})" for doubt in dict.fromkeys(self.doubts)]


def open_file(path: Path) -> Contents:
    """Open a file for this reader, which splits a table of text by itself."""
    return read_file(path, as_text=True)


def _origin_of(contents: Contents) -> Origin:
    by_scipy = contents.by_scipy and stored_kind(contents) is None
    return Origin(contents.matlab, by_scipy, contents.path.suffix.lower() == ".json")


def _outcome(contents: Contents, what: str, found: Found, claims: dict[str, float]) -> Given:
    """A unit in the file's own name is too far from the numbers to use, but earns a warning."""
    stem = contents.path.stem
    unit = "" if parse_name(stem).numbers else parse_name(stem).unit
    if is_unit(unit) and unit.lower() not in found.how.lower() and not stored_kind(contents):
        found = found.doubting(f"the {unit} in the file's name is not used; put it in a header")
    return Given(found.value, contents.path, what, found.how, found.doubts, claims)


def _with_either_comma(sheets: list[Sheet], read: Callable[[list[Column]], Found]) -> Found:
    """Lines such as 4,34 are two numbers or one. Take the only reading that makes sense."""
    readings, errors = [], []
    for sheet in sheets:
        try:
            readings.append(read(sheet_columns(sheet)))
        except InputError as error:
            errors.append(error)
    questions = [error for error in errors if isinstance(error, Question)]
    if not readings:
        raise (questions or errors)[0]
    if not questions and all(map(readings[0].agrees_with, readings)):
        return readings[0]
    rows = [row for row in sheets[-1].rows if not row.comment]
    numbers = [row.cells[0] for row in rows if row.cells[0].lstrip("+-")[:1].isdigit()]
    doubt = f"the comma in {numbers[0]!r} may mark decimals or part two columns"
    remedy = "write decimals with a point, or give both columns a header"
    if len(readings) == 2 and len(rows) > len(numbers):  # A heading of one cell
        chosen, kind = (readings[0], "two") if len(numbers) == 1 else (readings[1], "one")
        return chosen.doubting(f"{doubt}; it is read as {kind}. To be sure, {remedy}")
    if len(readings) == 2 and len(numbers) == 1:  # a plain row for two users
        return readings[0]
    if questions and "thousands" in str(questions[0]):
        raise questions[0]
    raise Question(f"{doubt}: {remedy}")


def _read(contents: Contents, var: str | None, read: Callable[[list[Column]], Found]) -> Found:
    if contents.text is not None:
        try:
            sheets = sheets_of(contents.text)
        except csv.Error as error:
            raise InputError(f"it is not a table ({error})") from None
        return _with_either_comma(sheets, read)
    if var is not None and is_path(var) and var not in contents.variables:
        return read([Column(var, contents.get(var))])
    return read(variable_columns(contents))


def _stored(contents: Contents, name: str) -> Found:
    """A parameter of a problem that beamee stored."""
    has_problem = stored_kind(contents) != "channel"
    value = stored_parameters(contents).get(name) if has_problem else None
    if value is None:
        raise InputError(f"it was stored by beamee, and has no {name}")
    return Found(value, f"the stored {name}")


def read_parameter(contents: Contents, name: str, shape: Shape, var: str | None = None) -> Given:
    """The argument `name` of a Problem with this (K, M): weights, floors, caps, noise or limits."""
    origin = _origin_of(contents)
    try:
        if var is None and stored_kind(contents):
            found = _stored(contents, name)
        elif name == "limits":
            found = _read(contents, None, lambda columns: read_limits(columns, shape, origin))
            found = found._replace(
                value=[(row[:-1].reshape(shape), row[-1]) for row in found.value]
            )
        else:
            quantity = PER_ITEM[name]
            size = shape[quantity.item == "beam"]
            found = _read(contents, var, lambda c: read_per_item(c, quantity, size, origin, var))
    except InputError as error:
        raise _about(contents, error) from None
    noun = PER_ITEM[name].noun if name in PER_ITEM else name
    return _outcome(contents, f"the {noun}", found, {})


def read_power(
    contents: Contents, shape: Shape, var: str | None = None, start: bool = False
) -> Given:
    """The (K, M) powers of an answer. For a `start`, a variable of that name comes first."""
    stored = stored_kind(contents) is not None
    origin = _origin_of(contents)
    if stored and var is None:
        var = "start" if start and "start" in contents.variables else "power"
    claims: dict[str, float] = {}

    def read(columns: list[Column]) -> Found:
        found = read_allocation(columns, START if start else ANSWER, shape, origin, var)
        assert found.column is not None
        claims.update(claims_beside(found.column, columns, "ee", "value", "seconds"))
        return found

    try:
        found = _read(contents, var, read)
    except InputError as error:
        raise _about(contents, error) from None
    what = "the start" if start else "the powers"
    return _outcome(contents, what, found._replace(value=np.ascontiguousarray(found.value)), claims)


def read_power_stack(
    contents: Contents, counts: Sequence[int], shape: Shape
) -> tuple[Given, dict[str, Array]]:
    """The (D, K, M) powers of a stacked answer, and its claims. D is one of `counts`."""
    origin = _origin_of(contents)
    claims: dict[str, Array] = {}

    def read(columns: list[Column]) -> Found:
        found = read_stack(columns, counts, shape, origin)
        assert found.column is not None
        claims.update(stacked_claims(found.column, columns, len(found.value)))
        return found

    try:
        found = _read(contents, None, read)
    except InputError as error:
        raise _about(contents, error) from None
    if stored_kind(contents):  # We wrote it, so its axes are in no doubt.
        found = found._replace(doubts=())
    return _outcome(contents, "the powers", found, {}), claims


def named_columns(contents: Contents) -> list[Column]:
    """The variables of a file, or the columns of its table, that have a name and label nothing."""
    try:
        sheets = [] if contents.text is None else sheets_of(contents.text)
        columns = sheet_columns(sheets[0]) if sheets else variable_columns(contents)
    except (csv.Error, InputError) as error:
        raise _about(contents, InputError(f"it is not a table ({error})")) from None
    return [column for column in columns if column.head and not column.is_key]


def holds_power(contents: Contents) -> bool:
    """Whether a variable has a usual name for an allocation."""
    return any(ANSWER.match(c.ideas) <= Match.LOOSE for c in variable_columns(contents))


def _about(contents: Contents, error: InputError) -> InputError:
    named = str(error).startswith(str(contents.path))
    return InputError(str(error) if named else f"{contents.path}: {error}")
