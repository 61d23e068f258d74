"""The options that state a problem, apart from its channel."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from beamee.cli.console import note
from beamee.cli.given import file_and_variable, told
from beamee.cli.options import watts
from beamee.io.notes import Note
from beamee.model.inputs import Array, InputError
from beamee.reading.given.amounts import converted
from beamee.reading.given.beside import TOPICS
from beamee.reading.given.cells import number_in, split_value
from beamee.reading.given.quantities import PER_ITEM, Quantity
from beamee.reading.given.reader import open_file, read_parameter


def _system(text: str, default: str, metavar: str = "POWER") -> Any:
    return typer.Option(help=text, show_default=default, metavar=metavar, rich_help_panel="System")


def _constraint(text: str, metavar: str = "LIST|FILE") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Weights and constraints")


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

    p_max: Annotated[str | None, _system("Power budget, with its unit.", "30dBm")] = None
    noise: Annotated[
        str | None, _system("Noise power; a list or file gives one a user.", "-105dBm")
    ] = None
    xi: Annotated[float | None, _system("Amplifier inefficiency.", "5", "NUMBER")] = None
    p_c: Annotated[str | None, _system("Circuit power per antenna.", "30dBm")] = None
    p_s: Annotated[str | None, _system("Static power.", "40dBm")] = None
    weights: Annotated[str | None, _constraint("Each user's weight, as in 1,1,2.")] = None
    min_rates: Annotated[str | None, _constraint("Least rate in bit/s/Hz, for all or each.")] = None
    beam_max: Annotated[str | None, _constraint("Most power on a beam, as in 20mW.")] = None
    user_max: Annotated[str | None, _constraint("Most power for a user, as in 0.2W.")] = None
    limits: Annotated[Path | None, _constraint("a and b, for sum(a * power) <= b.", "FILE")] = None

    @cached_property
    def _by_shape(self) -> dict[tuple[str, tuple[int, int]], Any]:
        """What files gave, so that many drops of one size need one reading and one line on it."""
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
