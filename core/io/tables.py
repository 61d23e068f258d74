"""Read matrices from CSV, TSV or whitespace text, as people and spreadsheets save it."""

import csv
import re
from typing import NamedTuple

import numpy as np

from beamee.io.notes import Note
from beamee.model.inputs import Array, InputError

_NUMBER = re.compile(
    r"[+-]?((\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE
)
_COMPLEX = re.compile(r"\(?[+-]?[\d.]+(e[+-]?\d+)?[+-][\d.]+(e[+-]?\d+)?[ij]\)?", re.IGNORECASE)
_EXPONENT = re.compile(r"\d[eEdD][+-]?\d")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_INDEX_TITLE = re.compile(
    r"|#|n|k|no\.?|nr\.?|id|idx|index|row|rx|mode|user|unnamed: 0", re.IGNORECASE
)
_GAP = re.compile(r"#?n/?a|null|none|#[\w/]+[!?]|[-?]", re.IGNORECASE)  # a missing value
_COMMENT = re.compile(r"\s*(%|//|#(?!N/A|[\w/]+[!?]))")
_USER_TITLE = re.compile(
    r"\W*(user|ue|ut)[ _:=#]*\d+\W*(of \d+)?\W*"  # a title on its own
    r"|\s*(#|%|//).*\b(user|ue|ut)[\W_]*\d.*",
    re.IGNORECASE,
)

Row = tuple[int, list[str]]  # a line number and its cells


def _is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [part.strip("\"'") for part in line.split()]
    parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [part.strip().strip("'") for part in parts]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split(text: str, first_line: int) -> list[Row]:
    """Split into cells by the delimiter that yields the most rows of numbers."""
    text = text.translate({0x2212: "-", 0xA0: " ", 0x202F: " ", 0xFEFF: None, 0x1A: None})
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), first_line)
        if line.strip() and not _COMMENT.match(line)
    ]

    def score(delimiter: str | None) -> tuple[float, int]:
        rows = [[text for text in _cells(line, delimiter) if text] for _, line in lines[-50:]]
        shares = [sum(map(_is_number, row)) / len(row) for row in rows if row]
        return sum(shares), sum(map(len, rows))

    best = max((",", ";", "\t", "|", None), key=score)
    return [(number, cells) for number, line in lines if (cells := _cells(line, best))]


def _is_heading(cells: list[str]) -> bool:
    """A title or header is mostly words. A row of data with a gap or an odd delimiter is not."""
    words = [word for text in cells for word in re.split(r"[\s;,|]+", text) if word]
    numeric = [w for w in words if _is_number(w) or _COMPLEX.fullmatch(w) or _GAP.fullmatch(w)]
    if not numeric or all(" " in text and text[0].isalpha() for text in cells):
        return True
    titled = len(numeric) < len(words) and words[0] not in numeric and bool(cells[0])
    return (
        titled
        and 2 * len(numeric) <= len(words)
        and not any(map(_EXPONENT.search, numeric))
        and (len(words) > 2 or words[-1].isdigit())
    )


def _alike(names: list[str]) -> bool:
    """Whether names differ only in a number, as column names do and the words of a title do not."""
    return len({re.sub(r"\d+", "", name) for name in names}) == 1


def _counts_up(cells: list[str]) -> bool:
    values = [_value(text) for text in cells if _is_number(text)]
    return any(values == list(range(first, first + len(cells))) for first in (0, 1))


def _is_numbering(cells: list[str], others: list[str], what: str, notes: list[Note]) -> bool:
    """Whether `cells`, a first row or column, number the `others` rather than hold data."""
    if not (others and all(map(_is_number, cells + others))):
        return False
    own, rest = (np.array([_value(text) for text in texts]) for texts in (cells, others))
    shown = f"first {what} ({', '.join(cells[:4])})"
    # Path gains and levels in dB look nothing like labels.
    apart = rest.any() and rest.max() < 1e-3 and own.max() >= 1
    if not _counts_up(cells):
        if apart and 0 <= rest.max() < 1e-6 * np.abs(own[own != 0]).min():
            raise InputError(f"its {shown} looks like labels, not like the gains: delete it")
        return False
    if apart:
        return True
    if not all(map(str.isdigit, cells)):
        return False
    if len(cells) == 1 or all(map(str.isdigit, others)):
        notes.append(Note("text", f"the {shown} could be a numbering, and was read as data", True))
        return False
    if len(cells) == 2:
        raise InputError(
            f"its {shown} may be a numbering or data: delete it, or write {cells[0]}.0 to keep it"
        )
    return True


def _value(text: str) -> float:
    return float(re.sub("[dD]", "e", text.replace(",", ".")))


def _without_labels(rows: list[Row], notes: list[Note]) -> list[Row]:
    """Drop titles, a header row, empty margins and a column of row labels."""
    header: list[str] = []
    while rows and _is_heading(rows[0][1]):
        notes.append(Note("text", f"line {rows[0][0]} was skipped as a heading"))
        header, rows = rows[0][1], rows[1:]
    if not rows:
        raise InputError("it holds no rows of numbers")
    while all(cells[0] == "" for _, cells in rows):
        header, rows = header[1:], [(number, cells[1:]) for number, cells in rows]

    first = rows[0][1]
    body = [text for _, cells in rows[1:] for text in cells[1:]]
    corner = not _is_number(first[0]) and len(first) > 1 and _counts_up(first[1:]) and body
    if corner or (len(first) > 1 and _is_numbering(first, body, "row", notes)):
        notes.append(Note("text", f"line {rows[0][0]} was skipped as column numbers"))
        header, rows = first, rows[1:]

    labels, body = (
        [cells[0] for _, cells in rows],
        [text for _, cells in rows for text in cells[1:]],
    )
    width = len(rows[0][1])
    if len(header) == width + 1 > 2 and all(header) and _alike(header[-2:]):
        raise InputError(f"its header names {width + 1} columns, but its rows have {width} values")
    titled = len(header) == width and _INDEX_TITLE.fullmatch(header[0])
    untitled = len(header) == width - 1 > 1
    if body and (
        all(
            label and not _is_number(label) and label[0].isalpha() and not _GAP.fullmatch(label)
            for label in labels
        )
        or ((titled or untitled) and all(map(str.isdigit, labels)))
        or _is_numbering(labels, body, "column", notes)
    ):
        notes.append(Note("text", "the first column was skipped as row labels"))
        return [(number, cells[1:]) for number, cells in rows]
    return rows


def _require_one_decimal_mark(rows: list[Row]) -> None:
    texts = [text for _, cells in rows for text in cells]
    commas = [text for text in texts if "," in text]
    if commas and any("." in text for text in texts):
        raise InputError(f"it mixes decimal points with commas, as in {commas[0]!r}")
    if commas and all(map(_GROUPED.fullmatch, commas)):
        raise InputError(f"the comma in {commas[0]!r} may mark decimals or thousands: use a point")


def _matrix(rows: list[Row]) -> Array:
    for number, cells in rows:
        for column, entry in enumerate(cells, 1):
            if not _is_number(entry):
                kind = (
                    "complex" if _COMPLEX.fullmatch(entry) else "not a number" if entry else "empty"
                )
                raise InputError(f"line {number}, value {column}: {entry[:40]!r} is {kind}")
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"line {number} has {len(cells)} values, "
                f"but line {rows[0][0]} has {len(rows[0][1])}"
            )
    _require_one_decimal_mark(rows)
    return np.array([[_value(entry) for entry in cells] for _, cells in rows])


def read_numbers(text: str) -> Array:
    """The rows of a table that has no headings or labels, but may have comments."""
    rows = _split(text, 1)
    if not rows:
        raise InputError("it holds no rows of numbers")
    return _matrix(rows)


class Blocks(NamedTuple):
    """Groups of a table's rows, which empty lines or titles such as "# user 2" set apart."""

    heights: tuple[int, ...]
    titled: bool  # each has its user's title
    closed: bool  # an empty line follows the last one too


def _block_texts(text: str) -> tuple[list[tuple[int, str]], bool]:
    """Each block's first line number and text, and whether titles split them."""
    lines = text.split("\n")
    titles = [index for index, line in enumerate(lines) if _USER_TITLE.fullmatch(line)]
    cuts = titles if len(titles) > 1 else [i for i, line in enumerate(lines) if not line.strip()]
    spans = zip([0, *(cut + 1 for cut in cuts)], [*cuts, len(lines)], strict=True)
    return [(start + 1, "\n".join(lines[start:end])) for start, end in spans], len(titles) > 1


def read_tables(text: str, notes: list[Note]) -> tuple[Array, Blocks | None]:
    """All rows of numbers in `text`, and their blocks. What was skipped is added to `notes`."""
    texts, titled = _block_texts(text)
    parts = [rows for first, part in texts if (rows := _split(part, first))]
    parts = [rows for rows in parts if not all(_is_heading(cells) for _, cells in rows)]
    closed = bool(re.search(r"\n[ \t]*\n\s*\Z", text))
    try:
        if not titled:
            rows = _without_labels(_split(text, 1), notes)
            kept = {number for number, _ in rows}
            heights = [height for part in parts if (height := sum(n in kept for n, _ in part))]
            return _matrix(rows), Blocks(tuple(heights), False, closed) if len(
                heights
            ) > 1 else None
    except InputError:
        # Each block may have a header of its own; if not, the first complaint stands.
        if len(parts) < 2 or not all(_is_heading(part[0][1]) for part in parts):
            raise
        notes.clear()
    blocks = [_without_labels(part, notes) for part in parts or [[]]]
    return _matrix([row for rows in blocks for row in rows]), Blocks(
        tuple(map(len, blocks)), True, closed
    )
