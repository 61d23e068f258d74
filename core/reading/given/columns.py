"""Step 1, the end: the columns of a table and the variables of any other file, in one form."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from beamee.io.files import Contents
from beamee.io.values import Grid, Unreadable
from beamee.model.inputs import InputError
from beamee.reading.given.cells import is_gap, is_value, is_words, whole_number
from beamee.reading.given.headings import tables_in
from beamee.reading.given.names import KEY_IDEAS, UNKNOWN, parse_name
from beamee.reading.given.sheets import Row, Sheet
from beamee.reading.given.turning import Table


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a table, or a variable.

    Attributes:
        head: its own name, which may be empty.
        value: an array of numbers or of cells' texts, a list of arrays, or what was not readable.
        parents: the structs that hold it, outermost first.
        table: which table of a sheet it is in; None for a variable.
        across: the labels of its last axis, if it was gathered from numbered columns.
        titles: the lines of text around its table.
        semicolons: a comma in its cells marks decimals.
    """

    head: str
    value: Any
    parents: tuple[str, ...] = ()
    table: int | None = None
    across: tuple[str, ...] = ()
    titles: tuple[str, ...] = ()
    semicolons: bool = False

    @property
    def name(self) -> str:
        """Its name with those of its structs."""
        return ".".join(filter(None, (*self.parents, self.head)))

    def __str__(self) -> str:
        if self.across:
            ends = dict.fromkeys((self.across[0], self.across[-1]))
            return " to ".join(map(repr, ends))
        if self.name in ("", "array"):
            return "the numbers"
        return f"{'the variable' if self.table is None else 'the column'} {self.name!r}"

    @cached_property
    def ideas(self) -> frozenset[str]:
        """What its name means. A struct lends its meaning to a field such as `value`."""
        own = parse_name(self.head).ideas
        outer = [parse_name(parent).ideas for parent in self.parents]
        struct = outer[-1] if outer else frozenset()
        says_nothing = own <= {"value", UNKNOWN} and UNKNOWN not in struct
        says_whose = struct in ({"user"}, {"beam"}) and not own & {"user", "beam"}
        if says_nothing or says_whose:
            own |= struct
        return own | {"aside"} if any(ideas & {"aside"} for ideas in outer) else own

    @property
    def size(self) -> int:
        """How many numbers or cells it has."""
        return _size(self.value)

    @property
    def is_vector(self) -> bool:
        """Whether it is an array with at most one axis longer than 1."""
        return isinstance(self.value, np.ndarray) and sum(n > 1 for n in self.value.shape) <= 1

    @cached_property
    def is_text(self) -> bool:
        """Whether it holds words and no numbers."""
        if not (isinstance(self.value, np.ndarray) and self.value.dtype.kind == "U"):
            return False
        return any(map(is_words, self.value.flat)) and not any(map(is_value, self.value.flat))

    @cached_property
    def is_blank(self) -> bool:
        """Whether it holds nothing at all."""
        if not isinstance(self.value, np.ndarray):
            return False
        return self.size == 0 or (
            self.value.dtype.kind == "U" and all(map(is_gap, self.value.flat))
        )

    @property
    def is_key(self) -> bool:
        """Whether its name says that it numbers or labels the rows."""
        if self.across and not (self.table is None and re.search(r"\.\d+$", self.across[0])):
            return False  # Only JSON gives each row of a column a name, as in user.0 and user.1.
        named = parse_name(self.head).ideas
        if not (self.is_vector and named and named <= KEY_IDEAS):
            return False
        return len(self.head) > 1 or self.is_text or self.is_whole  # n and m have other uses.

    @cached_property
    def is_whole(self) -> bool:
        """Whether it is a vector of whole numbers."""
        if not self.is_vector or self.value.dtype.kind not in "iufU":
            return False
        return all(whole_number(cell) is not None for cell in self.cells)

    @cached_property
    def cells(self) -> list[str]:
        """Its values as text."""
        return [_text(item) for item in self.value.flat]

    def beside(self, columns: list["Column"]) -> list["Column"]:
        """The others of the same table or struct."""
        place = self.table, self.parents
        return [c for c in columns if c is not self and (c.table, c.parents) == place]


def _size(value: Any) -> int:
    if isinstance(value, list):
        return sum(map(_size, value))
    return value.size if isinstance(value, np.ndarray) else 0


def _text(value: Any) -> str:
    """A single value as a cell."""
    if isinstance(value, str):
        return str(value).strip()
    return str(np.asarray(value).item() + 0).removesuffix(".0") if np.size(value) else ""


def _is_single(value: Any) -> bool:
    return isinstance(value, str) or (
        isinstance(value, np.ndarray) and value.size <= 1 and value.dtype.kind in "biufc"
    )


def _plain(value: Any) -> Any:
    """Text becomes an array of cells, and so does a list of single values."""
    if isinstance(value, Unreadable) and value.cells is not None:
        return np.char.strip(np.array(value.cells, dtype=str))
    if isinstance(value, str):
        return np.array([line.strip() for line in value.split("\n")])
    if isinstance(value, list) and len(value) == 1:
        return _plain(value[0])
    if isinstance(value, list) and all(map(_is_single, value)):
        return np.array([_text(item) for item in value], dtype=str)
    if isinstance(value, np.ndarray) and value.dtype.kind == "S":
        return np.char.decode(value, "latin-1")
    return value


def _as_rows(value: Any) -> list[Row] | None:
    """The rows of a value that is a whole table with text in it, such as a cell array."""
    if isinstance(value, dict) and {"columns", "data"} <= value.keys():  # as pandas splits one
        heads, data = _plain(value["columns"]), value["data"]
        lines = [heads, *(map(_plain, data) if isinstance(data, list | np.ndarray) else [None])]
    elif isinstance(value, Grid) and value.cells.ndim == 2:
        lines = [_plain(list(row)) for row in value.cells]
    elif isinstance(value, list) and any(isinstance(item, Unreadable) for item in value):
        lines = [_plain(item) for item in value]
    else:
        return None
    if not all(isinstance(line, np.ndarray) and line.ndim == 1 for line in lines):
        return None
    rows = [Row(number, [_text(item) for item in line]) for number, line in enumerate(lines, 1)]
    return [row for row in rows if any(row.cells)]


def _walk(value: Any, path: tuple[str, ...]) -> Iterator[Column]:
    """The variables in a value. Many structs give one column for each field."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {name: value[name] for name in value.dtype.names}
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        fields = dict.fromkeys(name for item in value for name in item)
        value = {name: [item.get(name, "") for item in value] for name in fields}
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = {f"{{{number}}}": item for number, item in enumerate(value, 1)}
    if rows := _as_rows(value):
        try:
            columns = sheet_columns(Sheet(rows))
        except InputError as error:  # It matters only if this variable is the one wanted.
            yield Column(path[-1] if path else "", Unreadable(str(error)), path[:-1])
        else:
            yield from (replace(column, parents=path) for column in columns)
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _walk(item, (*path, name))
    else:
        yield Column(path[-1], _plain(value), path[:-1])


def side_by_side(parts: list[Column], head: str = "") -> Column:
    """Vectors of one length as the columns of a matrix, with their names as its labels."""
    vectors = [part.value.ravel() for part in parts]
    if any(vector.dtype.kind == "U" for vector in vectors):
        vectors = [np.array(part.cells, dtype=str) for part in parts]
    across = tuple(part.name for part in parts)
    return replace(parts[0], head=head, value=np.stack(vectors, axis=1), across=across)


def _gathered(columns: list[Column]) -> list[Column]:
    """Join those whose names differ only in a number, such as UE1 and UE2, or w.1 and w.2."""
    families: dict[Any, list[Column]] = {}
    for column in columns:
        names = [parse_name(part) for part in (*column.parents, column.head)]
        numbered = column.is_vector and not column.across and any(n.numbers for n in names)
        family = (column.table, column.size, *(name.stem for name in names))
        families.setdefault(family if numbered else column, []).append(column)
    gathered = []
    for family, parts in families.items():
        first = parts[0]
        name = parse_name(first.name)
        labelled = name.known and 0 < len(name.numbered) == len(name.numbers)
        labelled = labelled or first.head.isdigit()
        if family is first or (len(parts) == 1 and not labelled):
            gathered += parts
        else:
            *parents, head = [*filter(None, map(_unnumbered, (*first.parents, first.head)))] or [""]
            gathered.append(replace(side_by_side(parts, head), parents=tuple(parents)))
    return gathered


def _unnumbered(text: str) -> str:
    """What is left of a name without its number."""
    name = parse_name(text)
    if not name.numbers:
        return text
    only_a_label = name.numbered and name.ideas == set(name.numbered)
    return " ".join(name.numbered) if only_a_label else name.stem.replace("#", " ").strip()


def _table_columns(table: Table) -> list[Column]:
    cells = np.array(table.rows, dtype=str).reshape(len(table.rows), -1 if table.rows else 0)
    if table.heads:
        cells = cells.reshape(len(table.rows), len(table.heads))
        columns = [Column(head, cells[:, at]) for at, head in enumerate(table.heads)]
        columns = [column for column in columns if column.head or not column.is_blank]
        if len(columns) > 1 and columns[0].head in ("", "#", "Unnamed: 0"):
            columns[0] = replace(columns[0], head="index")
        return columns
    parts = [Column("", column) for column in cells.T]
    parts = [part for part in parts if not part.is_blank]
    texts = [part for part in parts if part.is_text]
    numeric = [part.value for part in parts if not part.is_text]
    return texts + ([Column(table.name, np.stack(numeric, axis=1))] if numeric else [])


def sheet_columns(sheet: Sheet) -> list[Column]:
    """The columns of every table in a sheet."""
    return _gathered(
        [
            replace(column, table=number, titles=table.titles, semicolons=sheet.semicolons)
            for number, table in enumerate(tables_in(sheet.rows))
            for column in _table_columns(table)
        ]
    )


def variable_columns(contents: Contents) -> list[Column]:
    """The variables of a file that is not a sheet."""
    return _gathered(list(_walk(contents.tree, ())))
