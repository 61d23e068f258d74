"""Write CSV in which text stays text. A spreadsheet runs a cell that looks like a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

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
