"""Step 4 for limits: A · power <= b, with a row of A for each limit, as `linprog` takes them."""

import re
from dataclasses import replace

import numpy as np

from beamee.model.inputs import InputError
from beamee.reading.given.allocations import Shape
from beamee.reading.given.amounts import amounts_of
from beamee.reading.given.cells import Question
from beamee.reading.given.choosing import Found, data_in, listing
from beamee.reading.given.coefficients import arranged
from beamee.reading.given.columns import Column, side_by_side
from beamee.reading.given.labels import could_number
from beamee.reading.given.names import parse_name
from beamee.reading.given.origin import Origin

_SUFFIX = r"(ub|ineq|in|le|leq|lim|limits?|mat|matrix|vec|vector)?"
_A = re.compile(rf"(limits?)?a{_SUFFIX}")
_B = re.compile(rf"(limits?)?b{_SUFFIX}|rhs")
_OTHER_A = re.compile(r"coef(f|ficient)?s?|lhs")
_OTHER_B = re.compile(r"(upper)?bounds?|(power)?limits?|caps?|budgets?|p?max(power)?|ub")
_NOT_READ = re.compile(r"[ab]eq|lb|ub|bounds")
_FORM = "a and b, which mean sum(a * power) <= b"


def _named(columns: list[Column], pattern: re.Pattern[str]) -> list[Column]:
    """The outermost columns whose name, without its unit, fits the pattern."""
    found = [c for c in columns if pattern.fullmatch(re.sub(r"[\W_]", "", parse_name(c.head).stem))]
    return [c for c in found if len(c.parents) == min(len(other.parents) for other in found)]


def limit_variables(columns: list[Column]) -> list[Column]:
    """A and b, if both are there under such names."""
    a, b = _named(columns, _A), _named(columns, _B)
    return [a[0], b[0]] if a and b else []


def _without_header(table: Column, shape: Shape, doubts: list[str]) -> tuple[Column, Column]:
    """A matrix [A b], whose last column holds the bounds."""
    widths = (shape[1], shape[0] * shape[1], shape[0])
    cells = np.atleast_2d(table.value)
    if cells.ndim != 2 or cells.shape[1] - 1 not in widths:
        raise InputError(
            f"it must hold {_FORM}; or be a table with a row for each limit, a column for each of "
            f"the {shape[1]} beams or {widths[1]} entries, and b last. Its shape is {cells.shape}"
        )
    if cells.shape[1] in widths:
        raise Question("its last column may be b or a coefficient: add a header that names b")
    if (
        len(cells) > 1
        and cells.shape[1] > 2
        and could_number(Column("", cells[0]).cells, cells.shape[1])
    ):
        doubts.append("its first row is taken to number the columns; a header with b confirms it")
        cells = cells[1:]
    head = table.across[-1] if table.across else table.head
    return (
        replace(table, head="A", value=cells[:, :-1], across=(), titles=()),
        replace(
            table,
            head=f"b ({unit})" if (unit := parse_name(head).unit) else "b",
            value=cells[:, -1],
            across=(),
        ),
    )


def _a_and_b(
    columns: list[Column], shape: Shape, doubts: list[str]
) -> tuple[Column, Column, Column | None]:
    """The coefficients and the bounds; and in a table, a column that numbers the limits."""
    data = data_in(columns)
    b = [c for c in _named(data, _B) if not c.across]
    if not b:
        b = [c for c in _named(data, _OTHER_B) if not c.across]
        # At the left of a table, "limit" numbers the rows.
        b = [c for c in b if c.table is None or c is not data[0] or c.head.lower() != "limit"]
    others = [column for column in data if column not in b]
    counter = [c for c in others if c.table is not None and c.ideas <= {"most", "bound", "index"}]
    counter = [c for c in counter if c.ideas and c.is_vector and not c.across]
    others = [column for column in others if column not in counter]
    a = _named(others, _A) or _named(others, _OTHER_A)
    if b and not a and others and all(column.table is not None for column in others):
        one_table = len({c.table for c in others}) == 1 and all(
            c.is_vector and not c.across for c in others
        )
        a = [side_by_side(others, "A")] if one_table and len(others) > 1 else others
    if not b and len(others) == 1 and isinstance(others[0].value, np.ndarray) and not a:
        return *_without_header(others[0], shape, doubts), None
    if len(a) != 1 or len(b) != 1:
        raise InputError(f"it must hold one each of {_FORM}, but has {listing(columns)}")
    return a[0], b[0], next(iter(counter), None)


def _require_upper_bounds(columns: list[Column]) -> None:
    for column in columns:
        for cell in column.cells if column.is_text else ():
            if re.fullmatch(r">=?|≥|==?|ge|geq|eq", cell, re.IGNORECASE):
                raise InputError(f"it has a limit with {cell!r}, but only <= is supported")


def read_limits(columns: list[Column], shape: Shape, origin: Origin) -> Found:
    """The limits, as a (J, K·M + 1) matrix whose rows are a flattened `a` and then its `b`."""
    _require_upper_bounds(columns)
    doubts: list[str] = []
    first, second, counter = _a_and_b(columns, shape, doubts)
    columns = [*columns, *(column for column in (first, second) if column not in columns)]
    try:
        bounds = amounts_of(second, columns, "power", doubts)
        if bounds.blank.all():
            raise InputError("it is empty: it has no values")
    except InputError as error:
        raise type(error)(f"cannot use {second}: {error}") from None
    try:
        a, b, item = arranged(first, bounds.values.ravel(), counter, columns, shape, origin, doubts)
    except InputError as error:
        raise type(error)(f"cannot use {first}: {error}") from None
    if np.isnan(b).any():
        raise InputError(f"the bound of limit {np.isnan(b).argmax() + 1} is missing")
    unread = [c for c in columns if _named([c], _NOT_READ) and c is not second and not c.is_blank]
    unread = [c for c in unread if c.head != "lb" or np.any(c.value)]
    if unread:
        doubts.append(f"only A and b are read, and not {listing(unread)}")
    kept = ~np.isposinf(b)
    how = f"{first} and {second}{bounds.unit_text}: {len(b)} with a coefficient for each {item}"
    how += "" if kept.all() else f", less the {np.sum(~kept)} whose bound is infinite"
    return Found(
        np.column_stack([a.reshape(len(b), -1), b])[kept], how, tuple(dict.fromkeys(doubts))
    )
