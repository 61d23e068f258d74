"""Step 4 for answers and starts: a power for each user and beam."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from beamee.model.inputs import Array, InputError
from beamee.reading.given.amounts import Amounts, amounts_of, array_of, rounding_of
from beamee.reading.given.cells import Question, whole_number
from beamee.reading.given.choosing import (
    Found,
    asked_for,
    by_preference,
    data_in,
    listing,
    one_of,
    whole_table,
)
from beamee.reading.given.columns import Column
from beamee.reading.given.labels import (
    OTHER_ITEM,
    could_number,
    first_number,
    item_in_key,
    item_of,
    keys_beside,
    numbers_in,
    places_of,
    require_once,
)
from beamee.reading.given.names import parse_name
from beamee.reading.given.origin import Origin
from beamee.reading.given.quantities import START, Match, Quantity

Shape = tuple[int, int]


def placed(
    values: Array, users: Sequence[str], beams: Sequence[str], shape: Shape, doubts: list[str]
) -> Array:
    """(K, M), from values that each have a user and a beam. The other entries are zero."""
    first = first_number(users, shape[0]), first_number(beams, shape[1])
    rows = places_of(users, shape[0], "user", doubts, first[1])
    columns = places_of(beams, shape[1], "beam", doubts, first[0])
    names = [f"({user}, {beam})" for user, beam in zip(users, beams, strict=True)]
    require_once(list(zip(rows, columns, strict=True)), names, "the user and beam")
    power = np.zeros(shape)
    power[rows, columns] = values
    return power


def entries_in(labels: Sequence[str], shape: Shape) -> tuple[list[str], list[str]] | None:
    """The users and the beams of labels that each name both, such as u1_b2 or x_1_2."""
    names = [parse_name(label) for label in labels]
    if not names or any(len(name.numbers) != 2 for name in names) or numbers_in(labels):
        return None
    left, right = ([str(name.numbers[side]) for name in names] for side in (0, 1))
    words = names[0].numbered
    beam_first = words[0] == "beam" if words else len(set(left)) > shape[0]
    return (right, left) if beam_first else (left, right)


def _counted(size: int) -> list[str]:
    return [str(number) for number in range(1, size + 1)]


def _labelled(
    values: Array, key: Column | None, across: Sequence[str], shape: Shape, doubts: list[str]
) -> Array:
    """A matrix whose rows or columns have labels."""
    sizes = {"user": shape[0], "beam": shape[1]}
    fitting = [i for i in sizes if values.shape == (sizes[i], sizes[OTHER_ITEM[i]])]
    in_header = item_of(across)
    down = OTHER_ITEM[in_header] if in_header else item_of(key.cells) if key else None
    if down is None:  # A corner such as "beam" may stand for the rows or for the header.
        corner = item_in_key(key) if key else None
        down = fitting[0] if len(fitting) == 1 else corner or next(iter(fitting), None)
    if down is None:
        raise InputError(f"it must have shape (K, M) = {shape}, got {values.shape}")
    labels = {}
    for item, given, length in zip(
        (down, OTHER_ITEM[down]), (key.cells if key else (), across), values.shape, strict=True
    ):
        numbers = numbers_in(given) if given else None
        # Names, angles and the like only describe the columns, which are then in order.
        usable = numbers is not None and (item_of(given) or max(numbers) <= sizes[item])
        if usable and not any(label.startswith("-") for label in given):
            labels[item] = list(given)
        elif length == sizes[item]:
            labels[item] = _counted(length)
            if given and item == "user":
                places_of(given, length, item, doubts)  # It says that their order is a guess.
        else:
            raise InputError(f"it must have shape (K, M) = {shape}, got {values.shape}")
        if length < sizes[item]:
            doubts.append(
                f"it lists {length} of the {sizes[item]} {item}s; the others get no power"
            )
    users, beams = zip(*product(labels["user"], labels["beam"]), strict=True)
    return placed((values if down == "user" else values.T).ravel(), users, beams, shape, doubts)


def _diagonals(array: Array, shape: Shape, user_last: bool, rounding: float) -> Array | None:
    """From the K matrices Λ_k, along the first or the last axis."""
    users, beams = shape
    stacks = [array[None]] if array.ndim == 2 else [array, np.moveaxis(array, -1, 0)]
    stacks = [stack for stack in stacks if stack.shape == (users, beams, beams)]
    for stack in stacks[::-1] if user_last else stacks:
        if (np.abs(stack[:, ~np.eye(beams, dtype=bool)]) <= rounding).all():
            return np.diagonal(stack, axis1=1, axis2=2).copy()
    if stacks:
        raise InputError("it holds matrices that are not diagonal")
    return None


def _by_shape(
    values: Array, column: Column, shape: Shape, origin: Origin, doubts: list[str]
) -> Array | None:
    """An array with no labels. Axes of length 1, such as a batch of one, do not count."""
    array = np.squeeze(values)
    user_last = origin.matlab and not isinstance(column.value, list)
    if array.ndim < 2 and array.size == shape[0] * shape[1]:
        if min(shape) > 1:
            doubts.append(
                "the vector is read as one user's beams after another's; a K × M matrix settles it"
            )
        return array.reshape(shape)
    if array.shape == shape == shape[::-1]:
        if user_last and origin.by_scipy and not np.array_equal(array, array.T):
            doubts.append(
                "as K = M, it is read as MATLAB's power(M, K), though Python wrote it. If its "
                "rows are users, transpose it or save it as .npz"
            )
        return array.T if user_last else array
    if array.shape in (shape, shape[::-1]):
        return array if array.shape == shape else array.T
    if array.ndim not in (2, 3):
        return None
    single = array_of(column.value).dtype in (np.float32, np.complex64)
    return _diagonals(array, shape, user_last, rounding_of(array.astype("f" if single else "d")))


def _with_bare_numbering(
    values: Array, cells: Any, shape: Shape, doubts: list[str]
) -> Array | None:
    """A matrix whose first row or column numbers the others, or rows of user, beam and power."""

    def texts(part: Any) -> list[str]:
        return Column("", part).cells

    readings = []
    for top, left in ((0, 1), (1, 0), (1, 1)):
        body = values[top:, left:]
        rows, across = texts(cells[top:, 0]) * left, texts(cells[0, left:]) * top
        numbered = all(could_number(labels, len(labels)) for labels in (rows, across))
        if body.shape in (shape, shape[::-1]) and numbered:
            key = Column("", np.array(rows)) if rows else None
            readings.append(_labelled(body, key, across, shape, doubts))
    if len(readings) > 1:
        raise Question("its first row or its first column may be a numbering: add a header")
    complete = len(values) == shape[0] * shape[1]
    if not readings and values.shape[1] == 3 and (complete or cells.dtype.kind == "U"):
        users, beams = texts(cells[:, 0]), texts(cells[:, 1])
        if all(whole_number(label) is not None for label in users + beams):
            if not complete or shape[0] == shape[1]:
                doubts.append("its columns are taken as user, beam and power; a header confirms it")
            return placed(values[:, 2], users, beams, shape, doubts)
    return next(iter(readings), None)


def _without_blanks(amounts: Amounts, labelled: bool, doubts: list[str]) -> Array:
    """Where labels keep the numbers in their places, an empty cell is no power."""
    if amounts.blank.all():
        raise InputError("it is empty: it has no values")
    if not amounts.blank.any():
        return amounts.values
    if not labelled:
        row, place = np.argwhere(amounts.blank.reshape(len(amounts.blank), -1))[0] + 1
        raise InputError(f"row {row} of its numbers has an empty cell, at value {place}")
    doubts.append("its empty cells are taken as no power")
    return np.where(amounts.blank, 0.0, amounts.values)


def _read(column: Column, columns: list[Column], shape: Shape, origin: Origin) -> Found:
    doubts: list[str] = []
    amounts = amounts_of(column, columns, "power", doubts)
    keys = keys_beside(column, columns)
    # A long table has a row for each entry, and a wide one a row for each user or beam.
    long = {item_in_key(key): key.cells for key in keys[::-1] if key.size == column.size}
    is_long = column.is_vector and "user" in long and "beam" in long
    has_rows = column.table is not None or isinstance(column.value, list)
    key = next((key for key in keys if has_rows and key.size == len(column.value)), None)
    values = _without_blanks(amounts, is_long or bool(key and column.across), doubts)

    whose = f"for {shape[0]} users and {shape[1]} beams"
    power = None
    if is_long:
        power = placed(values.ravel(), long["user"], long["beam"], shape, doubts)
        whose = f"for {values.size} of the {power.size} entries, by their user and beam"
    elif column.is_vector and (entries := entries_in(column.across, shape)):
        power = placed(values.ravel(), *entries, shape, doubts)
    elif (key or column.across) and values.ndim <= 2:
        matrix = values.reshape(len(values), -1)
        if not (key or item_of(column.across) or matrix.shape in (shape, shape[::-1])):
            power = _with_bare_numbering(matrix, column.value, shape, doubts)
        if power is None:
            power = _labelled(matrix, key, column.across, shape, doubts)
        whose += ", by their labels"
    else:
        power = _by_shape(values, column, shape, origin, doubts)
        if power is None and values.ndim == 2 and isinstance(column.value, np.ndarray):
            power = _with_bare_numbering(values, column.value, shape, doubts)
        for other in keys:  # A variable beside a matrix may be about something else.
            numbers = numbers_in(other.cells)
            if item_in_key(other) and numbers and numbers != sorted(numbers):
                doubts.append(f"{other} is not used to reorder the powers; sort them if need be")
    if power is None:
        raise InputError(f"it must have shape (K, M) = {shape}, got {values.shape}")
    return Found(power, f"{column}{amounts.unit_text}, {whose}", tuple(doubts), column)


def with_whole_table(columns: list[Column]) -> list[Column]:
    """`columns`, with the numbers of a lone table joined into one matrix."""
    if whole := whole_table(columns):
        return [column for column in columns if column.is_key or column.is_text] + [whole]
    return columns


def read_allocation(
    columns: list[Column], quantity: Quantity, shape: Shape, origin: Origin, var: str | None
) -> Found:
    """The (K, M) powers of an answer or a start."""
    remedy = f"name it {quantity.name}"
    remedy += ", or use --start FILE:NAME" if quantity is START else ", or use check --power-var"
    if var is None:
        columns = with_whole_table(columns)
    return choose_allocation(
        columns, quantity, var, remedy, lambda column: _read(column, columns, shape, origin)
    )


def choose_allocation(
    columns: list[Column],
    quantity: Quantity,
    var: str | None,
    remedy: str,
    reader: Callable[[Column], Found],
) -> Found:
    """What `reader` makes of the column that holds the powers, going by its name."""
    read = cache(reader)

    def fits(column: Column) -> bool:
        try:
            read(column)
        except InputError:
            return False
        return True

    if var is not None:
        return one_of(asked_for(columns, var), read, remedy)
    data = data_in(columns)
    passed_over: list[Column] = []
    for match, rivals in by_preference(data, quantity, quantity.name, "power", "lambda"):
        if match >= Match.ASIDE and sum(column.size != 1 for column in data) > 1:
            break
        fitting = [column for column in rivals if fits(column)]
        # A total, a multiplier or a history may have a good name too, but is no matrix.
        misfits = [c for c in rivals if c not in fitting and not (c.is_vector or c.is_blank)]
        if not (fitting or misfits):
            passed_over += rivals
            continue
        found = one_of(fitting or misfits, read, remedy)
        rivalled = misfits or any(column.size > 1 for column in passed_over)
        if (match == Match.UNRELATED and rivalled) or match > Match.UNRELATED:
            return found.doubting(f"{fitting[0]} may be something else; to be sure, {remedy}")
        return found
    named = [column for column in columns if quantity.match(column.ideas) < Match.UNRELATED]
    if (suspects := named or columns) and all(column.is_text for column in suspects):
        raise InputError(f"it holds text in {listing(suspects)}, but powers must be numbers")
    if passed_over and (len(data) == 1 or quantity.match(passed_over[0].ideas) < Match.UNRELATED):
        return one_of(passed_over[:1], read, remedy)  # It says what is wrong with it.
    raise InputError(f"no allocation is among {listing(columns)}; {remedy}")


def claims_beside(power: Column, columns: list[Column], *names: str) -> dict[str, float]:
    """Single numbers with these names in the allocation's own struct, or in one around it."""
    claims = {}
    for name in names:
        found = [
            column
            for column in columns
            if column is not power
            and column.head.lower() == name
            and column.table is None
            and column.parents == power.parents[: len(column.parents)]
            and column.size == 1
            and column.is_vector
            and column.value.dtype.kind in "iufc"
        ]
        if found:
            nearest = min(found, key=lambda c: (-len(c.parents), c.head != name))
            claims[name] = float(nearest.value.real.item())
    return claims
