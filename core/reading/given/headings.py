"""Step 1 for a sheet: tell its titles, headers and units from its numbers, and find its tables."""

import re
from dataclasses import replace
from itertools import chain

from beamee.model.inputs import InputError
from beamee.reading.given.cells import is_gap, is_value, is_words, whole_number
from beamee.reading.given.names import parse_name
from beamee.reading.given.row_kinds import (
    is_label,
    is_name,
    is_units,
    with_units,
)
from beamee.reading.given.sheets import Row
from beamee.reading.given.turning import Table, upright

_LONGEST_NAME = 5  # words; more are a sentence


def _known(cells: list[str]) -> int:
    """How many of the cells are names that mean something."""
    return sum(parse_name(cell).known for cell in cells)


def _could_be_name(text: str) -> bool:
    """As a sentence cannot, nor a setting such as "budget = 30" or "unit: mW"."""
    return len(text.split()) <= _LONGEST_NAME and not re.search(r"[=:]\W*\w|\d[.,]\d|^#\w", text)


def _counts_up(cells: list[str]) -> bool:
    numbers = [whole_number(cell) for cell in cells]
    return len(cells) > 1 and any(numbers == list(range(n, n + len(cells))) for n in (0, 1))


def _numbers_the_columns(rows: list[Row]) -> bool:
    """Whether the first row is a header such as "user,1,2,3", ",0,1,2" or "1,2,3,b"."""
    corner, *rest = rows[0].cells
    if len(rows) < 2 or not rest or not rows[1].cells[0]:
        return False
    below = rows[1].cells
    if is_words(rest[-1]) and len(below) == len(rest) + 1:
        numbers = [cell for cell in rows[0].cells if is_value(cell)]
        return is_name(rest[-1]) and is_value(below[-1]) and _counts_up(numbers)
    if is_value(corner) or any(whole_number(cell) is None for cell in rest):
        return False
    name = parse_name(corner)
    if corner in ("", "#", "Unnamed: 0") or (name.is_key and not name.numbers):
        # A letter, as in "K,3", may as well state a size.
        return not corner.isalpha() or len(corner) > 1 or len(rest) > 1
    return _counts_up(rest) and is_label(below[0]) and not name.numbers


def _begins_a_table(cells: list[str], width: int) -> bool:
    """Whether a row that follows numbers is the heading of further ones."""
    if any(map(is_value, cells)) or is_label(cells[0]) or is_units(cells):
        return False
    if len(cells) == 1:
        return is_name(cells[0])
    return any(parse_name(cell).known for cell in cells[1:]) and (
        parse_name(cells[0]).known or not cells[0] or len(cells) != width
    )


def _with_labels_joined(rows: list[Row]) -> list[Row]:
    """If each row of numbers has a title such as "user 2", that becomes its label."""
    titles, numbers = rows[::2], rows[1::2]
    if len(titles) != len(numbers) or len(numbers) < 2:
        return rows
    labels = []
    for title, row in zip(titles, numbers, strict=True):
        labels.append(" ".join(title.cells))
        name = parse_name(labels[-1])
        is_title = name.known and len(name.numbered) == len(name.numbers) == 1
        if not is_title or row.comment or not all(map(is_value, row.cells)):
            return rows
    return [Row(row.line, [label, *row.cells]) for label, row in zip(labels, numbers, strict=True)]


def _with_titles_whole(rows: list[Row]) -> list[Row]:
    """A title may hold a number, as "Drop 3" does. It becomes a comment, so that it is no data."""
    numeric = [row for row in rows if not row.comment and any(map(is_value, row.cells))]
    titles = set()
    for at, (line, cells, _) in enumerate(numeric[:-1]):
        last = numeric[-1].cells
        if not is_words(cells[0]) or is_label(cells[0]) or _numbers_the_columns(numeric[at:]):
            break
        words = sum(map(is_words, cells))
        if words == 1 and is_name(cells[0]):
            continue
        if sum(map(is_value, cells)) == len(cells) - 1 == len(last) - 1:
            break  # a row of numbers with a slip in it
        if is_value(last[0]) or (words > len(cells) / 2 and len(cells) != len(last)):
            titles.add(line)
    return [Row(r.line, [" ".join(r.cells)], True) if r.line in titles else r for r in rows]


def _blocks(rows: list[Row]) -> list[list[Row]]:
    """Cut the sheet before each new heading. A header that is only repeated is dropped."""
    blocks: list[list[Row]] = [[]]
    headings: list[list[str]] = []
    width = 0  # of the latest row of numbers in this block
    for row in rows:
        if width and not row.comment:
            if row.cells in headings:
                continue
            under_header = _numbers_the_columns([blocks[-1][-1], row])
            if _begins_a_table(row.cells, width) and not under_header:
                blocks.append([])
                headings, width = [], 0
        if not row.comment and any(map(is_value, row.cells)):
            width = len(row.cells)
        elif not width:
            headings.append(row.cells)
        blocks[-1].append(row)
    return blocks


def _header_of(block: list[Row]) -> Row | None:
    """The last row of names above the numbers. A comment serves if it has a name for each."""
    rows = [row for row in block if not row.comment]
    first = next((i for i, row in enumerate(rows) if any(map(is_value, row.cells))), len(rows))
    above = [row for row in rows[:first] if any(map(is_words, row.cells[1:]))]
    above = [row for row in above if not is_units(row.cells)] or above
    # A slip in a first row such as "UE1,#DIV/0!" must not make it the header.
    above = [row for row in above if not is_label(row.cells[0]) or _known(row.cells[1:])]
    above = [r for r in above if all(parse_name(c).known for c in r.cells if c)] or above
    if rows[first:] and _numbers_the_columns(rows[first:]):
        return rows[first]
    if first == len(rows):  # Its columns may all be empty.
        return next((row for row in above if _known(row.cells)), None)
    width = max(len(row.cells) for row in rows[first:])
    if above:
        keyed = parse_name(above[-1].cells[0]).is_key
        fits = width - len(above[-1].cells) in (0, 1)
        return above[-1] if fits or keyed or _known(above[-1].cells) > 1 else None
    if width == 1:
        words = [row for row in rows[:first] if is_words(row.cells[0])]
        words = [row for row in words if not is_units(row.cells)] or words
        if words and _could_be_name(words[-1].cells[0]):
            return words[-1]
    for row in reversed([row for row in block if row.comment and row.line < rows[first].line]):
        cells = row.cells if len(row.cells) == width else " ".join(row.cells).split()
        names = all(is_words(cell) and _could_be_name(cell) for cell in cells)
        if names and len(cells) == width and 2 * _known(cells) >= width:
            return row._replace(cells=cells)
    return None


def _padded(heads: list[str], rows: list[Row]) -> tuple[list[str], list[list[str]]]:
    """Heads and rows of one length. R writes no head over its column of row names."""
    width = max((len(row.cells) for row in rows), default=0)
    if heads and width == len(heads) + 1 and all(len(row.cells) == width for row in rows):
        labels = [row.cells[0] for row in rows]
        counted = labels == [str(number) for number in range(1, len(rows) + 1)]
        whole = all(cell.isdigit() for row in rows for cell in row.cells)  # split decimals?
        named = counted or all(map(is_words, labels))
        if named and not whole and all(is_value(row.cells[-1]) for row in rows):
            heads = ["", *heads]
    for row in rows if heads else ():
        if any(map(is_value, row.cells[len(heads) :])):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, but the header names {len(heads)}"
            )
    width = len(heads) or width
    return heads, [(row.cells + [""] * width)[:width] for row in rows]


def _table(block: list[Row]) -> Table:
    header = _header_of(block)
    heads = header.cells if header else []
    width = max(len(row.cells) for row in block if not row.comment)
    across = len(heads) > 1 and all(map(is_label, heads[1:])) and is_name(block[-1].cells[0])
    titles: list[str] = []
    rows: list[Row] = []
    for row in block:
        first = row.cells[0]
        begun = row.line > header.line if header else bool(rows)
        if header and row.line == header.line:
            continue
        if row.comment or (header and not begun):
            titles.append(", ".join(row.cells))
        elif heads and not rows and is_units(row.cells) and (row.cells[1:] or not is_gap(first)):
            heads = with_units(heads, row.cells)
        elif any(map(is_value, row.cells)) or (begun and (row.cells[1:] or across)):
            rows.append(row)
        elif (
            len(row.cells) == 1
            and parse_name(first).stem.count(" ") < 2
            and (is_label(first) or is_gap(first) or (begun and not parse_name(first).known))
        ):  # a user without a number, or a slip in place of one
            rows.append(row)
        else:
            titles.append(", ".join(row.cells))
    while rows and width > 1 and len(rows[-1].cells) == 1 and " " in rows[-1].cells[0]:
        if is_label(rows[-1].cells[0]):
            break
        titles.append(rows.pop().cells[0])  # a remark below the table
    name = titles[-1] if titles and not header else ""
    name = name if parse_name(name).known and _could_be_name(name) else ""
    return Table(*_padded(heads, rows), tuple(titles), name)


def tables_in(rows: list[Row]) -> list[Table]:
    """The tables of a sheet."""
    filled = [row for row in rows if not row.comment]
    if not filled:
        raise InputError("it holds no rows of numbers")
    # An empty margin is measured on the rows of the table; a title may begin further left.
    wide = [row for row in filled if len(row.cells) > 1] or filled
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in wide)
    rows = [
        row if row.comment or any(row.cells[:margin]) else row._replace(cells=row.cells[margin:])
        for row in rows
    ]
    tables = [_table(block) for block in _blocks(_with_titles_whole(_with_labels_joined(rows)))]
    if not any(table.heads or any(map(is_value, chain(*table.rows))) for table in tables):
        raise InputError("it holds no rows of numbers")
    titles = tables[0].titles if len(tables) > 1 and not tables[0].heads else ()
    return [
        turned
        for table in tables
        if table.rows or table.heads
        for turned in upright(replace(table, titles=table.titles or titles))
    ]
