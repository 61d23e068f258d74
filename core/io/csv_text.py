"""CSV that passes through a spreadsheet.

Text must stay text, since a spreadsheet runs a cell that looks like a formula. And a record must
still open once a spreadsheet has split, quoted and padded its lines.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from beamee.io.json_files import convert, parse
from beamee.io.tables import read_numbers
from beamee.io.values import Variables
from beamee.model.inputs import InputError

_SEPARATOR_LINE = re.compile(r'\A\ufeff?"?sep=(.)"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)
_FORMAT_LINE = re.compile(r'^[,;\t ]*"?# format = "+beamee\.', re.MULTILINE)
_FIELD = re.compile(r"# (\w+) = (.*)")
_DECIMAL_COMMA = re.compile(r" ?-?\d+,\d+(e[+-]?\d+)?", re.IGNORECASE)
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_FORMULA_AFTER_SEPARATOR = re.compile(r'([,;][\s\\"]*)([=+\-@])')


def csv_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table. Text that could pass for a formula gets an apostrophe in front."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(
            f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row
        )
    return text.getvalue()


def inert_json_string(literal: str) -> str:
    """The same JSON string, spelt so that no formula begins where a spreadsheet would split it."""
    return _FORMULA_AFTER_SEPARATOR.sub(lambda at: f"{at[1]}\\u{ord(at[2]):04x}", literal)


def stated_separator(text: str) -> tuple[str | None, str]:
    """The separator that Excel's first line, such as "sep=;", names; and the text without it."""
    match = _SEPARATOR_LINE.match(text)
    return (match[1], text[match.end() :]) if match else (None, text)


def is_record(text: str) -> bool:
    """Whether beamee wrote this CSV text, even if a spreadsheet has saved it since."""
    return bool(_FORMAT_LINE.search(text[:4096]))


def _as_written(line: str) -> Iterator[str]:
    """The line as it is, and as it was if a spreadsheet has split it at its commas."""
    yield line.strip(",;\t| ")
    for separator in ",;\t|":
        with suppress(csv.Error):
            cells = next(csv.reader([line.strip(f"{separator} ")], delimiter=separator))
            cells = [c.replace(",", ".") if _DECIMAL_COMMA.fullmatch(c) else c for c in cells]
            yield ",".join(cells).strip(",")


def _field(line: str, number: int) -> Variables:
    """The field in a line "# name = JSON". A comment of any other form holds none."""
    matches = filter(None, map(_FIELD.fullmatch, _as_written(line)))
    name = None
    for match in matches:
        name = match[1]
        with suppress(ValueError):
            return {name: convert(parse(match[2]))}
    if name is not None:
        raise InputError(f"it is truncated or malformed: line {number} no longer holds {name}")
    return {}


def read_record(text: str) -> Variables:
    """The fields of a record that beamee stored as CSV."""
    begins = _FORMAT_LINE.search(text)
    variables: Variables = {}
    rows: list[str] = []
    above = text.count("\n", 0, begins.start()) if begins else 0  # such as a title
    for index, line in enumerate(text.split("\n")):
        is_field = line.lstrip(',;\t "').startswith("# ")
        if is_field and index >= above:
            variables |= _field(line, index + 1)
        # A sheet that expects semicolons keeps a whole row of powers in one cell.
        row = re.sub(r'^"([^"]*,[^"]*,[^"]*)"$', r"\1", line.strip(",;\t "))
        is_title = not any(rows) and re.match(r'"?[^\W\d]+ [^\W\d]', row)
        rows.append("" if is_field or is_title or index < above or "```" in row else row)
    return variables | {"power": read_numbers("\n".join(rows))}
