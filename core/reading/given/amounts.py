"""Step 3: a column's numbers, in watts, in bit/s/Hz or with no unit."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from beamee.io.values import Grid, Unreadable
from beamee.model.inputs import Array, InputError, numeric_array
from beamee.reading.given.cells import (
    THOUSANDS_OR_DECIMALS,
    Question,
    is_gap,
    number_in,
    split_value,
)
from beamee.reading.given.columns import Column
from beamee.reading.given.names import UNKNOWN, is_unit, parse_name, units_in

OWN_UNIT = {"power": "W", "rate": "bit/s/Hz", "ratio": ""}
_ADVICE = {
    "power": "a power: use W, mW, µW, dBm or dBW",
    "rate": "a rate: use bit/s/Hz or nat/s/Hz, dividing by the bandwidth if need be",
    "ratio": "a plain number",
}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_PREFIXES |= {"µ": 1e-6, "μ": 1e-6, "kilo": 1e3, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_PER_HERTZ = r"((p?(s|sec|second))?p?(hz|hertz)|channeluse|symbol)"
ROUNDING = 1e-9  # of the largest entry, in double precision


class Amounts(NamedTuple):
    """Numbers in beamee's own unit, NaN where `blank`, and the units that they were given in."""

    values: Array
    blank: Any
    units: tuple[str, ...]

    @property
    def unit_text(self) -> str:
        """Such as ", in mW"."""
        return f", in {' and '.join(self.units)}" if any(self.units) else ""


def converted(values: Any, unit: str, measure: str) -> Any:
    """`values` in watts or bit/s/Hz. A unit that cannot be turned into these is refused."""
    plain = re.sub(r"per|[\s_/-]", "", unit.lower())
    if not unit:
        return values
    if measure == "power" and unit != "MW":  # Megawatts are more likely a slip than meant.
        if plain in ("dbm", "dbw"):
            with np.errstate(over="ignore"):
                return np.power(10.0, (values - 30 * (plain == "dbm")) / 10)
        if (match := re.fullmatch(r"(.*?)(w|watts?)", plain)) and match[1] in _PREFIXES:
            return values * _PREFIXES[match[1]]
    if measure == "rate":
        if (
            re.fullmatch(rf"bits?{_PER_HERTZ}?|b{_PER_HERTZ}|bpcu", plain)
            and unit.lower() != "bit/s"
        ):
            return values
        if re.fullmatch(rf"nats?{_PER_HERTZ}?", plain) and unit.lower() != "nat/s":
            return values / math.log(2)
    if measure == "ratio" and unit.lower() in ("%", "percent"):
        return values / 100
    raise InputError(f"cannot use the unit {unit!r} for {_ADVICE[measure]}")


def _measure_of(unit: str) -> str:
    """What a unit is for, whether or not it can be used."""
    if re.match(r"%|percent", unit, re.IGNORECASE):
        return "ratio"
    return "power" if re.match(r"db|\w*w", unit, re.IGNORECASE) else "rate"


def _require_clear_marks(digits: list[str], column: Column, measure: str) -> None:
    """1,234 needs something to say that its comma marks decimals, and not thousands."""
    unclear = [text for text in digits if THOUSANDS_OR_DECIMALS.fullmatch(text)]
    commas = any(re.search(r",\d*([eE].*)?$", text) for text in set(digits) - set(unclear))
    sure = commas or column.semicolons or measure == "rate"  # No rate is in the thousands.
    for text in unclear:
        if ("," in text and not sure) or ("." in text and commas):
            raise Question(
                f"the mark in {text!r} may set decimals or thousands apart: write "
                f"{re.sub('[.,]', '', text)} or {text.replace(',', '.')}0"
            )


def _parsed(cells: Any, column: Column, measure: str) -> tuple[Any, Any, Any]:
    """The numbers in an array of cells, which of them are blank, and each one's unit."""
    pairs = [("", "") if is_gap(cell) else split_value(cell) for cell in cells.flat]
    if None in pairs:
        raise InputError(f"{str(cells.flat[pairs.index(None)])[:40]!r} is not a number")
    digits, units = ([pair[side] for pair in pairs if pair] for side in (0, 1))
    _require_clear_marks(digits, column, measure)
    numbers = [number_in(text) if text else math.nan for text in digits]
    blank = np.array([not text for text in digits], bool).reshape(cells.shape)
    return np.reshape(numbers, cells.shape), blank, np.array(units, object).reshape(cells.shape)


def rounding_of(array: Any) -> float:
    """The size below which an entry of `array` is only rounding error."""
    single = array.dtype in (np.float32, np.complex64)
    largest = np.abs(array[np.isfinite(array)]).max(initial=0)
    return float(largest) * (1e-6 if single else ROUNDING)


def _real(array: Any) -> Array:
    if np.iscomplexobj(array):
        if (largest := np.abs(array.imag).max(initial=0)) > rounding_of(array):
            raise InputError(
                f"it is complex, with imaginary parts up to {largest:.2g}, which is more than "
                "rounding error"
            )
        array = array.real
    return np.array(array, dtype=float) + 0.0


def _repeats_after(other: Column, column: Column) -> bool:
    """One word after every number, with no header, is their unit even if it is unknown."""
    if other.head or other.table is None or not other.cells[0][:1].isalpha():
        return False
    return len(set(other.cells)) == 1 and other.size == len(column.value) > 1


def _units_elsewhere(column: Column, columns: list[Column]) -> list[Column]:
    """Variables such as meta.units or units.caps, which lie in another struct than the column."""
    found = []
    for other in columns if column.table is None else ():
        if other.parents != column.parents and other.is_text:
            struct = parse_name(other.parents[-1]).ideas if other.parents else frozenset()
            if struct == {"unit"} and other.head == column.head:
                found.append(replace(other, head="unit"))
            elif "unit" in parse_name(other.head).ideas and struct <= {UNKNOWN}:
                found.append(other)
    return found


def _stated_beside(column: Column, columns: list[Column], measure: str) -> list[Any]:
    """The units that a column `unit` gives, or the labels of the rows: one, or one for each row."""
    others = column.beside(columns)
    alone = not any(not (other.is_key or other.is_text or other.is_blank) for other in others)
    stated = []
    for other in others + _units_elsewhere(column, columns):
        own = parse_name(other.head).ideas
        if not (other.is_text and other.is_vector):
            continue
        if "unit" in own and own - {"unit"} <= column.ideas:
            units = ["" if is_gap(cell) else cell.strip("()[]") for cell in other.cells]
        elif all(map(is_unit, other.cells)) or _repeats_after(other, column):
            units = other.cells
        else:
            units = [parse_name(cell).unit for cell in other.cells]
            units = [unit if is_unit(unit) else "" for unit in units]
            if not (other.is_key or any(parse_name(cell).numbers for cell in other.cells)):
                continue
        # In a file of several quantities, the unit of a power is not meant for the rates.
        stated.append(
            [u if alone or not is_unit(u) or _measure_of(u) == measure else "" for u in units]
        )
    return stated


def _in_titles(column: Column, columns: list[Column], measure: str, doubts: list[str]) -> str:
    """The unit in a title or in a table's corner, such as "Powers in mW"."""
    corners = [other.head for other in column.beside(columns) if other.is_key or other.is_text]
    found = {
        unit: text
        for text in (*column.titles, *corners)
        if not re.search(r"[=:]\s*[-+.\d]", text)  # as in "budget (dBm) = 30"
        for unit in units_in(text) or [parse_name(text).unit]
        if is_unit(unit) and unit != "w" and _measure_of(unit) == measure
    }
    if len(found) > 1:
        raise Question(f"its titles name the units {' and '.join(found)}: put one in the header")
    for unit, text in found.items():
        plain = re.search(rf"([(\[_:]|\bin|units?\W*|^)\s*{re.escape(unit)}", text, re.IGNORECASE)
        if not plain and unit != OWN_UNIT[measure]:
            doubts.append(
                f"the unit {unit} was taken from {text!r}; a unit in the header overrides it"
            )
    return next(iter(found), "")


def _require_readable(value: Any) -> None:
    if isinstance(value, Unreadable):
        raise InputError(value.reason)
    for item in value if isinstance(value, list) else ():
        _require_readable(item)


def array_of(value: Any) -> Any:
    """A column's value as one array."""
    _require_readable(value)
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, Grid | list):
            raise InputError("its cells are nested, or in several rows and columns")
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return value
    return numeric_array("it", [np.squeeze(v) for v in value] if isinstance(value, list) else value)


def _units_around(column: Column, columns: list[Column], measure: str, shape: Any) -> Iterator[Any]:
    """Units that can be spread over an array of this shape, the nearest to its numbers first."""
    for units in _stated_beside(column, columns, measure):
        if len(units) == 1:
            yield units[0]
        elif len(units) == math.prod(shape):
            yield np.array(units, object).reshape(shape)
        elif len(shape) == 2 and len(units) == shape[0]:
            yield np.array(units, object)[:, None]
    if column.across:
        yield np.array([parse_name(label).unit for label in column.across], object)
    yield parse_name(column.head).unit
    yield from filter(is_unit, (parse_name(parent).unit for parent in column.parents[::-1]))


def amounts_of(column: Column, columns: list[Column], measure: str, doubts: list[str]) -> Amounts:
    """Each number takes the nearest unit: in its cell, its row, its column's name, or a title."""
    array = array_of(column.value)
    blank, units = np.zeros(array.shape, bool), np.array("", object)
    if array.dtype.kind == "U":
        array, blank, units = _parsed(array, column, measure)
    values = _real(array)
    for nearest in _units_around(column, columns, measure, values.shape):
        units = np.where(units == "", nearest, units)
    if (units == "").any():
        units = np.where(units == "", _in_titles(column, columns, measure, doubts), units)

    used = [str(unit) for unit in dict.fromkeys(units.flat) if unit]
    for unit in used:
        values = np.where(units == unit, converted(values, unit, measure), values)
    bare = (units == "") & np.isfinite(values) & (values != 0)
    for unit in used if bare.any() else ():
        if converted(1.0, unit, measure) != 1:
            raise Question(f"some numbers are in {unit}, but {values[bare][0]:g} has no unit")
    return Amounts(values, blank, tuple(used) or (OWN_UNIT[measure],))
