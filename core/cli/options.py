"""Options that several commands share."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from beamee.cli.console import note
from beamee.model.inputs import InputError
from beamee.model.units import parse_power, parse_share

_DOUBTFUL_SHARE = 0.01  # From here on, a bare number was more likely meant in per cent.

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite existing output.")]
Seed = Annotated[int, typer.Option(help="Seed of everything random.")]
Tolerance = Annotated[float, typer.Option(help="Largest stationarity that passes.")]
RejectSaddles = Annotated[
    bool, typer.Option("--reject-saddles", help="Fail an answer that is a saddle.")
]
Accuracy = Annotated[
    str | None,
    typer.Option(
        help="Also pass a feasible answer this close to an optimum, as in 0.1%.",
        metavar="SHARE",
    ),
]
Jobs = Annotated[int | None, typer.Option(help="Cores to use.", show_default="all")]
Scheduler = Annotated[
    str | None, typer.Option(help="Run on the Dask cluster at this address.", metavar="ADDRESS")
]
Folder = Annotated[
    Path | None,
    typer.Argument(help="A folder of drops, or a stacked file.", show_default="generated"),
]
Files = Annotated[
    list[Path] | None,
    typer.Argument(
        help="Coupling matrices or channel samples: one file, or one a user.",
        show_default="an example",
    ),
]
Solver = Annotated[
    str | None,
    typer.Option(
        help="The reference's conic solver: clarabel, scs or mosek.",
        show_default="mosek if licensed, else clarabel",
    ),
]
SumRate = Annotated[bool, typer.Option("--sum-rate", help="Maximise the sum rate, not EE.")]
MaxMin = Annotated[bool, typer.Option("--max-min", help="Maximise the least rate, not EE.")]


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take dataclasses, whose fields Typer then sees as ordinary options."""
    parameters: list[inspect.Parameter] = []
    groups = {}
    for name, parameter in inspect.signature(command).parameters.items():
        group: Any = parameter.annotation
        if is_dataclass(parameter.annotation):
            fields = inspect.signature(group).parameters
            groups[name] = group, list(fields)
            parameters += fields.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        for name, (group, fields) in groups.items():
            values[name] = group(**{field: values.pop(field) for field in fields})
        command(**values)

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    wrapper.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return wrapper


def watts(flag: str, text: str) -> float:
    """Parse the power given to `flag`."""
    try:
        return parse_power(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def share(flag: str, text: str) -> float:
    """Parse the share given to `flag`. A bare number is a fraction, which may not be meant."""
    try:
        value = parse_share(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
    if "%" in text or not 0 < value < math.inf:
        return value
    reading = f"{flag} {value:g} means {100 * value:g}%. For {value:g}%, write {flag} {value:g}%"
    if value >= _DOUBTFUL_SHARE:
        note(f"warning: {reading}")
    elif "e" not in text.lower():  # Nobody writes a percentage as 1e-3.
        note(f"note: {reading}")
    return value


def share_option(flag: str, text: str) -> Any:
    """The option for a share whose default is a number."""

    def parse(given: str | float) -> float:
        if isinstance(given, float):  # the default
            return given
        try:
            return share(flag, given)
        except InputError as error:
            raise typer.BadParameter(str(error).removeprefix(f"{flag}: ")) from None

    return typer.Option(help=text, parser=parse, metavar="SHARE")
