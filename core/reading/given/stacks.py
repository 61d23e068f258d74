"""Step 4 for a stacked answer: the allocations of D drops in one array."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from beamee.model.inputs import Array, InputError
from beamee.reading.given.allocations import Shape, choose_allocation, with_whole_table
from beamee.reading.given.amounts import amounts_of
from beamee.reading.given.cells import Question
from beamee.reading.given.choosing import Found
from beamee.reading.given.columns import Column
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


def _flattened(values: Array, counts: Sequence[int], shape: Shape, origin: Origin) -> Array | None:
    """From a row, or a column, of K·M numbers for each drop."""
    table = np.squeeze(values)
    for rows in (table.T, table) if origin.matlab else (table, table.T):
        if rows.ndim == 2 and len(rows) in counts and rows.shape[1] == shape[0] * shape[1]:
            return rows.reshape(len(rows), *shape)
    return None


def _read(
    column: Column, columns: list[Column], counts: Sequence[int], shape: Shape, origin: Origin
) -> Found:
    doubts: list[str] = []
    amounts = amounts_of(column, columns, "power", doubts)
    if amounts.blank.any():
        raise InputError("it has empty cells")
    stated, usual = _stated_order(column, columns), _usual_order(column, origin)
    for count in counts:
        sizes = dict(zip("DKM", (count, *shape), strict=True))
        if readings := _fitting(amounts.values, sizes, [stated] if stated else _ORDERS):
            order = _settled(readings, usual, doubts)
            how = f"{column}{amounts.unit_text}, as {_spelled(order)} for {count} drops"
            return Found(readings[order], how, tuple(doubts), column)
    power = _flattened(amounts.values, counts, shape, origin)
    if power is None:
        sizes["D"] = counts[-1]
        order = stated or usual
        raise InputError(
            f"for this bank it must have the shape {_spelled(order)} = "
            f"{tuple(sizes[letter] for letter in order)}, where D counts the drops, but it has "
            f"{amounts.values.shape}. If the answers are for another bank, name it with --bank"
        )
    across = "columns" if origin.matlab else "rows"
    which = (
        f"its {across} are read as drops, each" if len(power) == power[0].size else "a drop is read"
    )
    doubts.append(f"{which} as one user's beams after another's; three axes settle it")
    how = f"{column}{amounts.unit_text}, for {len(power)} drops"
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
