"""The options that state a problem, apart from its channel."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from beamee.cli.console import note
from beamee.cli.options import watts
from beamee.io.files import read_file
from beamee.model.inputs import Array, InputError, real_array
from beamee.model.units import split_quantity

_RATE_UNIT = re.compile(r"\s*(bit|b)(/s|ps)/Hz\s*$", re.IGNORECASE)


def _system(text: str, default: str, metavar: str = "POWER") -> Any:
    return typer.Option(help=text, show_default=default, metavar=metavar, rich_help_panel="System")


def _constraint(text: str, metavar: str = "LIST|FILE") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Weights and constraints")


def _item(name: str, flag: str, text: str) -> float:
    if name in ("beam_max", "user_max") and text.strip().lower() == "inf":
        return np.inf
    if name in ("weights", "min_rates"):
        try:
            return float(_RATE_UNIT.sub("", text) if name == "min_rates" else text)
        except ValueError:
            raise InputError(f"{flag}: {text!r} is neither a number nor a file") from None
    if split_quantity(text) is None:
        raise InputError(f"{flag}: {text!r} is neither a power, such as 30dBm or 1W, nor a file")
    return watts(flag, text)


def _vector(name: str, text: str) -> Array | float:
    """One value, a list with commas, or a file of numbers in watts or bit/s/Hz."""
    flag = "--" + name.replace("_", "-")
    if len(text) < 255 and Path(text).is_file():
        contents = read_file(text)
        for remark in contents.notes:
            note(f"{remark} ({text})")
        found = contents.find(None, name, remedy=f"name it {name}")
        return real_array(f"{found} in {text}", contents.get(found))
    values = [_item(name, flag, item) for item in text.split(",")]
    return values[0] if len(values) == 1 else np.array(values)


def _limits(path: Path) -> list[tuple[Array, float]]:
    """`a`, with one allocation's shape or a stack of them, and `b`."""
    contents = read_file(path)
    names = [contents.named(name, f"limit_{name}") for name in "ab"]
    if [len(found) for found in names] != [1, 1]:
        raise InputError(f"--limits: {path} must hold a and b, which mean sum(a * power) <= b")
    a, b = (contents.get(found[0]) for found in names)
    b = real_array(f"b in {path}", b).ravel()
    if isinstance(a, list):
        pages = [real_array(f"a in {path}", page).T if contents.matlab else page for page in a]
    else:
        a = real_array(f"a in {path}", a).T if contents.matlab else real_array(f"a in {path}", a)
        pages = [a] if len(b) == 1 and a.ndim < 3 else list(np.atleast_1d(a))
    if len(pages) != len(b):
        form = "a(M, K, J)" if contents.matlab else "a with the shape (J, K, M)"
        raise InputError(f"--limits: {path} has J = {len(b)} numbers in b, so it needs {form}")
    return list(zip(pages, b, strict=True))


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

    def given(self) -> dict[str, Any]:
        """The options that were given, as arguments of Problem."""
        found: dict[str, Any] = {}
        for name, value in vars(self).items():
            if value is None:
                continue
            if name in ("p_max", "p_c", "p_s"):
                found[name] = watts("--" + name.replace("_", "-"), value)
            else:
                found[name] = (
                    value
                    if name == "xi"
                    else _limits(value)
                    if name == "limits"
                    else _vector(name, value)
                )
        return found
