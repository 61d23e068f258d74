"""What one cell of a table holds: a number with perhaps a unit, a gap, or words."""

import re
from functools import lru_cache

from beamee.model.inputs import InputError

_PLAIN = r"(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][+-]?\d+)?"
_GROUPS = r"[1-9]\d{0,2}(?:(?:,\d{3})+\.\d+|(?:\.\d{3})+,\d+|(?:['’]\d{3})+(?:[.,]\d+)?)"
_VALUE = re.compile(
    rf"([+-]?(?:{_GROUPS}|{_PLAIN}))\s*(%|[^\W\d_](?:[^\W\d]|/| per )*|)"
    r"|([+-]?(?:inf(?:inity)?|∞|nan))\s*([mµμunpfk]?w|db[mw]|)",
    re.IGNORECASE,
)
_COMPLEX = re.compile(rf"\(?([+-]?{_PLAIN})\s*\+?([+-])\s*({_PLAIN})[ij]\)?", re.IGNORECASE)
_GAP = re.compile(r"|n/?a|null|none|[-–—]+", re.IGNORECASE)
# Only the other cells can tell whether the mark in 1,234 or 1.234 sets thousands apart.
THOUSANDS_OR_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Question(InputError):
    """A file can be read in two ways. The message says how to settle it."""


@lru_cache(maxsize=4096)
def split_value(cell: str) -> tuple[str, str] | None:
    """Split "151 mW" into ("151", "mW"). Returns None if the cell holds no number."""
    if match := _VALUE.fullmatch(cell):
        return (match[1], match[2]) if match[1] else (match[3], match[4])
    return (cell, "") if _COMPLEX.fullmatch(cell) else None


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, with or without a unit."""
    return split_value(cell) is not None


def is_gap(cell: str) -> bool:
    """Whether a cell is empty, or says that it is."""
    return bool(_GAP.fullmatch(cell))


def is_words(cell: str) -> bool:
    """Whether a cell is neither a number nor a gap."""
    return not (is_gap(cell) or is_value(cell))


def number_in(digits: str) -> complex:
    """The number that `split_value` found. Its last point or comma marks the decimals."""
    if match := _COMPLEX.fullmatch(digits):
        return number_in(match[1]) + 1j * number_in(match[2] + match[3])
    digits = re.sub(r"['’]|[.,](?=.*[.,])", "", digits).replace(",", ".").replace("∞", "inf")
    return float(re.sub("[dD]", "e", digits))


@lru_cache(maxsize=4096)
def whole_number(cell: str) -> int | None:
    """The whole number that a cell holds, such as 2 in "2.0e+00"; else None."""
    value = split_value(cell)
    if value is None or value[1]:
        return None
    number = number_in(value[0])
    return int(number.real) if number.imag == 0 and number.real.is_integer() else None
