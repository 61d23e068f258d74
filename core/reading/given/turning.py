"""Turn a table so that each quantity has a column, as the later steps expect."""

from dataclasses import dataclass, replace

from beamee.reading.given.names import parse_name
from beamee.reading.given.row_kinds import (
    is_label,
    is_name,
    is_numbered_symbol,
    is_units,
    with_units,
)


@dataclass(frozen=True)
class Table:
    """Rows of equal length. `heads` is empty if there is no header, and then `name` may help."""

    heads: list[str]
    rows: list[list[str]]
    titles: tuple[str, ...] = ()
    name: str = ""


def _turned(table: Table) -> list[Table]:
    """A table whose rows are named, with those names as its header."""
    if not table.heads and len(table.rows) > 1:  # Each row has its own length.
        return [part for row in table.rows for part in _turned(replace(table, rows=[row]))]
    lines = [table.heads, *table.rows] if table.heads else table.rows
    heads, *rows = (list(column) for column in zip(*lines, strict=True))
    for units in [row for row in rows if is_units(row)]:
        heads = with_units(heads, units)
        rows.remove(units)
    while rows and not any(rows[-1]):
        rows.pop()
    if table.heads and not any(is_label(row[0]) for row in rows) and len(rows) == 1:
        heads, rows = heads[1:], [row[1:] for row in rows]  # a header such as "setting,amount"
    return [replace(table, heads=heads, rows=rows)]


def _by_name(table: Table) -> list[Table]:
    """A table such as "user,parameter,value", as one table for each parameter."""
    ideas = [parse_name(head).ideas for head in table.heads]
    for at in range(len(ideas)) if {"value"} in ideas else ():
        names = dict.fromkeys(row[at] for row in table.rows)
        units = "unit" in ideas[at] or "W" in names
        if any(map(is_name, names)) and not (units or any(map(is_label, names))):
            place = ideas.index(frozenset({"value"}))
            unit = parse_name(table.heads[place]).unit
            tables = []
            for name in names:
                heads = list(table.heads)
                heads[place] = f"{name} ({unit})" if unit else name
                rows = [row[:at] + row[at + 1 :] for row in table.rows if row[at] == name]
                tables.append(replace(table, heads=heads[:at] + heads[at + 1 :], rows=rows))
            return tables
    return []


def _lists_limits(heads: list[str]) -> bool:
    """A limit may well be called "total" or "budget", so the names of such rows mean nothing."""
    names = [parse_name(head) for head in heads]
    bounded = any(n.stem in ("b", "rhs") or n.ideas & {"most", "bound"} for n in names[1:])
    return bounded and not names[0].ideas & {"user", "beam"}


def upright(table: Table) -> list[Table]:
    """Tables with a column for each quantity, though this one may have a row for each."""
    if tables := _by_name(table):
        return tables
    named = [row for row in table.rows if is_name(row[0])]
    others = [row for row in table.rows if not is_name(row[0])]
    if not named or len(named[0]) == 1 or _lists_limits(table.heads):
        return [table]
    totals = all("aside" in parse_name(row[0]).ideas for row in named)
    if others and (totals or any(is_label(row[0]) or is_numbered_symbol(row[0]) for row in others)):
        return [replace(table, rows=others), *_turned(Table([], named, table.titles))]
    return [table] if any(map(is_name, table.heads[1:])) else _turned(table)
