"""Step 4 for a stacked answer: the allocations of D drops in one array."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from beamee.model.inputs import Array, InputError
from beamee.reading.given.allocations import (
    Shape,
    choose_allocation,
    entries_in,
    placed,
    with_whole_table,
)
from beamee.reading.given.amounts import amounts_of
from beamee.reading.given.cells import Question
from beamee.reading.given.choosing import Found
from beamee.reading.given.columns import Column
from beamee.reading.given.labels import numbers_in
from beamee.reading.given.origin import Origin
from beamee.reading.given.quantities import ANSWER

_ORDERS = ["".join(order) for order in permutations("DKM")]


def _spelled(order: str) -> str:
    return f"({', '.join(order)})"


def _stated_order(column: Column, columns: list[Column]) -> str | None:
    """The order of the axes that a text `layout` beside the powers gives."""
    for other in column.beside(columns):
        if other.head.lower() == "layout" and other.is_text:
            order = "".join(filter(str.isalpha, "".join(other.cells).upper()))
            if order not in _ORDERS:
                raise InputError(f"its layout must be the letters D, K and M, got {order!r}")
            return order
    return None


def _usual_order(column: Column, origin: Origin) -> str:
    if not origin.matlab:
        return "DKM"
    return "DMK" if isinstance(column.value, list) else "MKD"  # A cell holds one power(M, K).


def _fitting(values: Array, sizes: dict[str, int], orders: Sequence[str]) -> dict[str, Array]:
    """(D, K, M) by each of the `orders` that fits. Axes of length 1 do not count."""
    found = {}
    for order in orders:
        shape = [sizes[letter] for letter in order]
        if [n for n in shape if n != 1] == [n for n in values.shape if n != 1]:
            found[order] = values.reshape(shape).transpose([order.index(a) for a in "DKM"])
    return found


def _settled(readings: dict[str, Array], usual: str, doubts: list[str]) -> str:
    """The order to read by. If several fit and give other numbers, that is never kept quiet."""
    chosen = usual if usual in readings else next(iter(readings))
    rivals = [
        order
        for order, power in readings.items()
        if not np.array_equal(power, readings[chosen], equal_nan=True)
    ]
    if not rivals:
        return chosen
    others = " or ".join(map(_spelled, rivals))
    remedy = f"state the order in a text variable beside the powers, such as layout = '{chosen}'"
    remedy += " (a .npz or .mat file can hold both)"
    if chosen != usual:
        raise Question(
            f"its axes may be {_spelled(chosen)} or {others}. Put them in the order "
            f"{_spelled(usual)}, or {remedy}"
        )
    doubts.append(
        f"its axes are read as {_spelled(chosen)}, but {others} would fit too. To be sure, {remedy}"
    )
    return chosen


def _by_header(rows: Array, header: Sequence[str], shape: Shape, doubts: list[str]) -> Array | None:
    """From a row for each drop, if the header names each column's user and beam, as u1_b2 does."""
    entries = entries_in(header, shape)
    if entries is None:
        return None
    sources = placed(np.arange(len(header), dtype=float), *entries, shape, doubts)
    return rows[:, sources.astype(int)]


def _from_table(
    column: Column,
    values: Array,
    counts: Sequence[int],
    shape: Shape,
    origin: Origin,
    doubts: list[str],
) -> Array | None:
    """From two axes. A row or a column holds the powers of one drop, or of one user in a drop."""
    table, (users, beams) = np.squeeze(values), shape
    if table.ndim != 2:
        return None
    has_a_row_for_each_drop = len(table) in counts and table.shape[1] == users * beams
    if has_a_row_for_each_drop:
        power = _by_header(table, column.across, shape, doubts)
        if power is not None:
            return power
    ways = [("row", table), ("column", table.T)]
    for word, rows in ways[::-1] if origin.matlab else ways:
        if len(rows) in counts and rows.shape[1] == users * beams:
            how = "one drop: first all the beams of the first user, then those of the second user"
        elif len(rows) / users in counts and rows.shape[1] == beams:
            how = "one user: first all the users of the first drop, then those of the second drop"
        else:
            continue
        doubts.append(
            f"each {word} is read as {how}, and so on. To be sure, save an array with three axes"
        )
        return rows.reshape(-1, users, beams)
    return None


def _doubt_the_order(column: Column, columns: list[Column], count: int, doubts: list[str]) -> None:
    """Answers are matched to cases by their order, so a shuffled index beside them is a danger."""
    for other in column.beside(columns):
        counts_drops = other.ideas == {"index"} or other.head.lower() in ("drop", "case")
        if counts_drops and other.is_vector and other.size == count:
            numbers = numbers_in(other.cells)
            if numbers and numbers != sorted(numbers):
                doubts.append(
                    f"{other} is not in ascending order, but it is not used to reorder the "
                    "answers. They must be in the order of the bank"
                )


def _read(
    column: Column, columns: list[Column], counts: Sequence[int], shape: Shape, origin: Origin
) -> Found:
    doubts: list[str] = []
    amounts = amounts_of(column, columns, "power", doubts)
    if amounts.blank.any():
        row = np.argwhere(np.atleast_1d(amounts.blank))[0, 0] + 1
        raise InputError(f"row {row} of its numbers has an empty cell")
    stated, usual = _stated_order(column, columns), _usual_order(column, origin)
    power: Array | None
    for count in counts:
        sizes = dict(zip("DKM", (count, *shape), strict=True))
        if readings := _fitting(amounts.values, sizes, [stated] if stated else _ORDERS):
            order = _settled(readings, usual, doubts)
            power, axes = readings[order], f" as {_spelled(order)}"
            break
    else:
        power, axes = _from_table(column, amounts.values, counts, shape, origin, doubts), ""
    if power is None:
        order = stated or usual
        raise InputError(
            f"for this bank it must have the shape {_spelled(order)} = "
            f"{tuple(sizes[letter] for letter in order)}, where D counts the drops, but it has "
            f"{amounts.values.shape}. If the answers are for another bank, name it with --bank"
        )
    _doubt_the_order(column, columns, len(power), doubts)
    how = f"{column}{amounts.unit_text},{axes} for {len(power)} drops"
    return Found(power, how, tuple(doubts), column)


def read_stack(columns: list[Column], counts: Sequence[int], shape: Shape, origin: Origin) -> Found:
    """The (D, K, M) powers of a stacked answer, where D is one of `counts`."""
    columns = with_whole_table(columns)
    return choose_allocation(
        columns, ANSWER, None, "name it power", lambda c: _read(c, columns, counts, shape, origin)
    )


def stacked_claims(power: Column, columns: list[Column], count: int) -> dict[str, Array]:
    """The `ee`, `value` and `seconds` beside the powers, if they have a number for each drop."""
    return {
        column.head.lower(): amounts_of(column, [], "ratio", []).values.ravel()
        for column in power.beside(columns)
        if column.head.lower() in ("ee", "value", "seconds")
        and column.is_vector
        and column.size == count
        and not column.is_text
    }
