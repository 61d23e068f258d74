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
from beamee.cli.help import Group, argument, option, switch
from beamee.model.inputs import InputError
from beamee.model.units import parse_power, parse_share

_DOUBTFUL_SHARE = 0.01  # From here on, a bare number was more likely meant in per cent.
METHOD_CHOICES = "waterfill|newton|reference|search"

Json = Annotated[bool, switch("--json", "Print the result as one JSON object.", Group.OUTPUT)]
Force = Annotated[
    bool, switch("--force", "Overwrite output files that already exist.", Group.OUTPUT)
]
Seed = Annotated[int, option("SEED", "The seed of all random numbers.", Group.OTHER)]
Tolerance = Annotated[
    float,
    option(
        "NUMBER",
        "The largest stationarity that an answer may have and still be accepted. "
        "Stationarity measures how far the answer is from meeting the first-order "
        "optimality conditions.",
    ),
]
RejectSaddles = Annotated[
    bool,
    switch(
        "--reject-saddles",
        "Reject an answer that is a saddle point, which is stationary but has better "
        "allocations nearby.",
    ),
]
Accuracy = Annotated[
    str | None,
    option(
        "SHARE",
        "Also accept a feasible answer that is not stationary, if its objective value is "
        "within this share of an optimum's value.",
    ),
]
Jobs = Annotated[
    int | None,
    option("COUNT", "The number of processor cores to use.", Group.OTHER, default="all cores"),
]
Scheduler = Annotated[
    str | None,
    option(
        "ADDRESS", "Do the work on the Dask cluster whose scheduler has this address.", Group.OTHER
    ),
]
Folder = Annotated[
    Path | None,
    argument(
        "DROPS",
        "A folder of channel files with one drop in each, or one file with a stack of "
        "drops. A drop is one placement of the users.",
        default="generated drops",
    ),
]
Files = Annotated[
    list[Path] | None,
    argument(
        "FILE...",
        "The channel, as coupling matrices or channel samples. Give one file, or one file "
        "for each user.",
        default="a generated example",
    ),
]
Solver = Annotated[
    str | None,
    option(
        "clarabel|scs|mosek",
        "The conic solver that the reference method uses.",
        Group.METHOD,
        default="mosek if it is licensed, and otherwise clarabel",
    ),
]
SumRate = Annotated[
    bool,
    switch(
        "--sum-rate", "Maximise the sum rate instead of the energy efficiency.", Group.OBJECTIVE
    ),
]
MaxMin = Annotated[
    bool,
    switch(
        "--max-min",
        "Maximise the lowest of the users' rates instead of the energy efficiency.",
        Group.OBJECTIVE,
    ),
]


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
    meaning = f"{flag} {value:g} means {100 * value:g}%. For {value:g}%, write {flag} {value:g}%"
    if value >= _DOUBTFUL_SHARE:
        note(f"warning: {meaning}")
    elif "e" not in text.lower():  # Nobody writes a percentage as 1e-3.
        note(f"note: {meaning}")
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

    return option("SHARE", text, parser=parse)
