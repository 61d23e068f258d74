"""The options that state a problem, apart from its channel."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from beamee.cli.console import note
from beamee.cli.given import file_and_variable, told
from beamee.cli.help import Group, option
from beamee.cli.options import watts
from beamee.io.notes import Note
from beamee.model.inputs import Array, InputError
from beamee.reading.given.amounts import converted
from beamee.reading.given.beside import TOPICS
from beamee.reading.given.cells import number_in, split_value
from beamee.reading.given.quantities import PER_ITEM, Quantity
from beamee.reading.given.reader import open_file, read_parameter


def _item(quantity: Quantity, text: str) -> float:
    """One value of a list. A power needs its unit, unless it is infinite."""
    digits, unit = split_value(text.strip().replace("−", "-")) or ("", "")
    number = number_in(digits) if digits else None
    if not isinstance(number, float):
        kind = "a power, such as 30dBm or 1W," if quantity.measure == "power" else "a number"
        raise InputError(f"{quantity.flag}: {text!r} is neither {kind} nor a file")
    if quantity.measure == "power" and np.isfinite(number):
        return watts(quantity.flag, text)
    try:
        return float(converted(number, unit, quantity.measure))
    except InputError as error:
        raise InputError(f"{quantity.flag}: {error}") from None


def _listed(quantity: Quantity, text: str) -> Array | float:
    """One value, or a list with commas."""
    values = [_item(quantity, item) for item in text.split(",")]
    return values[0] if len(values) == 1 else np.array(values)


@dataclass
class System:
    """None means that the option was not given."""

    p_max: Annotated[
        str | None,
        option(
            "POWER", "The power budget, which limits the total transmit power.", default="30dBm"
        ),
    ] = None
    noise: Annotated[
        str | None,
        option(
            "POWER",
            "The noise power. To give each user its own, give a list with commas or a file.",
            Group.SYSTEM,
            default="-105dBm",
        ),
    ] = None
    xi: Annotated[
        float | None,
        option(
            "NUMBER",
            "The amplifier inefficiency, in watts consumed for each watt transmitted.",
            Group.SYSTEM,
            default="5",
        ),
    ] = None
    p_c: Annotated[
        str | None,
        option(
            "POWER",
            "The circuit power of each base-station antenna.",
            Group.SYSTEM,
            default="30dBm",
        ),
    ] = None
    p_s: Annotated[
        str | None,
        option("POWER", "The static power of the base station.", Group.SYSTEM, default="40dBm"),
    ] = None
    weights: Annotated[
        str | None,
        option("VALUES", "The weight of each user's rate, as in 1,1,2.", Group.CONSTRAINTS),
    ] = None
    min_rates: Annotated[
        str | None,
        option("VALUES", "The minimum rate of each user, in bit/s/Hz.", Group.CONSTRAINTS),
    ] = None
    beam_max: Annotated[
        str | None,
        option("VALUES", "The maximum power on each beam, as in 20mW.", Group.CONSTRAINTS),
    ] = None
    user_max: Annotated[
        str | None,
        option("VALUES", "The maximum power for each user, as in 0.2W.", Group.CONSTRAINTS),
    ] = None
    limits: Annotated[
        Path | None,
        option(
            "FILE",
            "Linear limits on the powers. The file holds a and b for each limit sum(a * power) "
            "<= b.",
            Group.CONSTRAINTS,
        ),
    ] = None

    @cached_property
    def _by_shape(self) -> dict[tuple[str, tuple[int, int]], Any]:
        """What files gave, so that many drops of one size need the file read and reported once."""
        return {}

    def _from_file(self, name: str, path: Path, var: str | None, shape: tuple[int, int]) -> Any:
        if (name, shape) not in self._by_shape:
            try:
                given = read_parameter(open_file(path), name, shape, var)
            except InputError as error:
                raise InputError(f"--{name.replace('_', '-')}: {error}") from None
            self._by_shape[name, shape] = told(given)
        return self._by_shape[name, shape]

    def given(self, shape: tuple[int, int] | None = None) -> dict[str, Any]:
        """The options that were given, as arguments of a Problem with this (K, M).

        Without a shape, files are only opened, and left out.
        """
        found: dict[str, Any] = {}
        for name in (field.name for field in fields(self)):
            if (value := getattr(self, name)) is None:
                continue
            if name == "xi":
                found[name] = value
            elif name in ("p_max", "p_c", "p_s"):
                found[name] = watts("--" + name.replace("_", "-"), value)
            else:
                path, var = (value, None) if name == "limits" else file_and_variable(value)
                if path is None:
                    found[name] = _listed(PER_ITEM[name], value)
                elif shape is None:
                    open_file(path)
                else:
                    found[name] = self._from_file(name, path, var, shape)
        return found

    def warn_of_unused(self, notes: Iterable[Note]) -> None:
        """Pass on the notes about constraints in a file, unless an option gives that constraint."""
        for remark in notes:
            if remark.topic in TOPICS and getattr(self, remark.topic) is None:
                note(str(remark))


@dataclass
class SystemWithBudgets(System):
    """The same options, with the help of a command that takes a list of budgets."""

    p_max: Annotated[
        str | None,
        option(
            "POWER,...",
            "The power budget, or a list of budgets such as 10mW,1W. Each drop is solved at "
            "every budget.",
            default="30dBm",
        ),
    ] = None
