"""Whether a row of a sheet belongs to a user or beam, holds a named quantity, or gives units."""

from functools import lru_cache
from itertools import zip_longest

from beamee.reading.given.cells import is_gap, is_value
from beamee.reading.given.names import is_unit, parse_name
from beamee.reading.given.quantities import names_a_quantity


def is_label(cell: str) -> bool:
    """Whether a cell numbers a user or beam, as 2 and UE2 do."""
    return is_value(cell) or bool(parse_name(cell).numbered)


@lru_cache(maxsize=4096)
def is_name(cell: str) -> bool:
    """Whether a cell that begins a row names the row's numbers, as "Rmin" and "Total" do."""
    ideas = parse_name(cell).ideas
    named = names_a_quantity(ideas) or "aside" in ideas or ideas == {"foreign"} or cell == "b"
    return named and not is_label(cell) and not is_numbered_symbol(cell)


def is_numbered_symbol(cell: str) -> bool:
    """As w1 is, and sigma2 and N0 are not."""
    name = parse_name(cell)
    return bool(name.numbers) and not (name.stem in ("sigma#", "n#") or "start" in name.ideas)


def is_units(cells: list[str]) -> bool:
    """Whether a row holds only units, and perhaps a first cell that says so."""
    said = parse_name(cells[0]).ideas == {"unit"} or cells[0] in ("-", "[-]")
    filled = [cell for cell in cells[said:] if not is_gap(cell.strip("()[]"))]
    if said:
        return not any(map(is_value, filled))
    bracketed = [cell[0] in "([" and cell[-1] in ")]" for cell in filled]
    return bool(filled) and all(is_unit(c) or b for c, b in zip(filled, bracketed, strict=True))


def with_units(heads: list[str], units: list[str]) -> list[str]:
    return [
        head if is_gap(unit.strip("()[]")) else f"{head} ({unit.strip('()[]')})"
        for head, unit in zip_longest(heads, units, fillvalue="")
    ]
