"""Step 1 for text: split it into rows of cells."""

import csv
import re
import unicodedata
from itertools import product
from typing import NamedTuple

from beamee.io.csv_text import stated_separator
from beamee.reading.given.cells import is_value
from beamee.reading.given.names import is_unit, parse_name

_WIDE_SPACE, _SPACE = "  ", " "
_SEPARATORS = (";", "\t", "|", ",", _WIDE_SPACE, _SPACE)  # The first of equals is taken.
_COMMENT = re.compile(r'[\s,;]*"?(?:%|//|#(?!N/A|[\w/]+[!?]|\d|#+\s*$|"?[,;\t]+"?\w))[#%\s]*')
_RULE = re.compile(r"[\s|:+]*[-=]{3}[-=\s|:+]*|```\w*")  # as in or around a printed table
_UNSPLIT = re.compile(r"[;\t|]|\d[\s,]+[-+.]?\d")
_ASSIGNMENT = re.compile(r"([^\W\d][^,;\t=:]*?)\s*[=:]\s*\[?([-+.\d][^\[\]=:]*?)\]?;?")
_BEGINS_WITH_NUMBER = re.compile(r'"?[-+]?\d')
_LINES_TRIED = 50


class Row(NamedTuple):
    """A line's cells, without the empty ones at its end."""

    line: int
    cells: list[str]
    comment: bool = False


class Sheet(NamedTuple):
    """A text's rows. `semicolons` between cells mean that a comma in one marks decimals."""

    rows: list[Row]
    semicolons: bool = False


def _by_spaces(line: str, separator: str) -> list[str]:
    """A unit stays with the number or the name before it."""
    pattern = r'"[^"]*"|\S+' if separator == _SPACE else r"\S+(?: \S+)*"
    cells: list[str] = []
    for part in re.findall(pattern, line):
        if cells and (part[0] in "([" or (is_unit(part) and is_value(cells[-1]))):
            cells[-1] += f" {part}"
        else:
            cells.append(part.strip('"'))
    return cells


def _split(line: str, separator: str) -> list[str]:
    if separator in (_SPACE, _WIDE_SPACE):
        parts = _by_spaces(line, separator)
    else:
        parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    cells = [part.strip().strip("'").strip() for part in parts]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _tidy(line: str) -> str:
    """Without the marks that code puts around numbers, as in "w = [1 2 3];"."""
    line = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3}(?!\d))", "", line)  # between thousands
    line = unicodedata.normalize("NFKC", line).translate({0x2212: "-", 0xFEFF: None, 0x1A: None})
    line = re.sub(r"^\s*\[([-+.\d][^\[\]]*)\]", r"\1", line)
    if (match := _ASSIGNMENT.fullmatch(line)) and match[1] != "Unnamed":  # as pandas calls an index
        name, values = match.groups()
        separator = next((mark for mark in ";\t," if mark in values), " ")
        if not ("," in values and is_value(values)):  # Its comma may mark decimals.
            return f'"{name}"{separator}{values}'
    return line


def _best_separator(lines: list[str]) -> str:
    """The one that finds a number in most lines, leaves least unsplit, and makes rows alike."""
    text = "".join(line for line in lines[-_LINES_TRIED:] if _BEGINS_WITH_NUMBER.match(line))
    lines = [line.rstrip(";, \t") for line in lines[-_LINES_TRIED:]]
    # Lines that begin with a number are surely data, while a title may hold a number too.
    sure = [line for line in lines if _BEGINS_WITH_NUMBER.match(line)]

    def score(separator: str) -> tuple[int, int, int, bool]:
        rows = [_split(line, separator) for line in sure or lines]
        numeric = [row for row in rows if any(map(is_value, row))]
        unsplit = [c for row in numeric for c in row if not is_value(c) and _UNSPLIT.search(c)]
        widths = [width for line in lines if (width := len(_split(line, separator))) > 1]
        alike = max(map(widths.count, set(widths)), default=0)
        occurs = separator in text and " " not in separator
        return len(numeric), -len(unsplit), alike if 2 * alike > len(lines) else 0, occurs

    if sure and all(map(is_value, sure)) and not any(mark in text for mark in ",;\t|"):
        # One number a line. A header such as "user,min_rate" shows that other cells are missing.
        above = lines[: lines.index(sure[0])][-1:]
        for separator, header in product(",;\t", above):
            cells = _split(header, separator)
            if len(cells) > 1 and parse_name(cells[0]).is_key and not is_unit(cells[1]):
                return separator
    return max(_SEPARATORS, key=score)


def _with_lone_commas(lines: list[str]) -> list[str]:
    """The separators to try if each line of numbers is like 4,34: two numbers, or one."""
    first = next((i for i, line in enumerate(lines) if _BEGINS_WITH_NUMBER.match(line)), len(lines))
    numbers = [line for line in lines[first:] if _BEGINS_WITH_NUMBER.match(line)]
    if not numbers or not all(is_value(line) for line in numbers):
        return []
    if not any("," in line for line in numbers) or any(re.search(r",.*\.", n) for n in numbers):
        return []
    if first and re.search(r",(?! )", re.sub(r'"[^"]*"', "", lines[first - 1])):
        return [","]  # The header has two cells.
    if any("," not in line or re.search(r",0\d", line) for line in numbers):
        return [";"]
    two_names = first and re.fullmatch(r"\w+, \w+( ?[(\[].*)?", lines[first - 1])
    return [","] if two_names and not is_unit(lines[first - 1].split(", ")[1]) else [",", ";"]


def sheets_of(text: str) -> list[Sheet]:
    """The text as a sheet. If its commas may mark decimals, a second sheet reads them so."""
    stated, text = stated_separator(text)
    lines = {
        number: _tidy(line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip('\ufeff\x1a;,"\t ') and not _RULE.fullmatch(line)
    }
    comments = {n: match for n, line in lines.items() if (match := _COMMENT.match(line))}
    data = [line.strip(" ") for number, line in lines.items() if number not in comments]
    separators = [stated] if stated else _with_lone_commas(data) or [_best_separator(data)]

    def sheet(separator: str) -> Sheet:
        rows = []
        for number, line in lines.items():
            if number in comments:
                line = line[comments[number].end() :].replace('"', "")
            elif separator != ";":
                line = line.rstrip("; ")
            if cells := _split(line, separator):
                rows.append(Row(number, cells, number in comments))
        return Sheet(rows, separator == ";" and any(";" in line for line in data))

    return [sheet(separator) for separator in separators]
