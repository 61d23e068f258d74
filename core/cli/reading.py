"""The options that say how to read coupling matrices, for every command that takes them."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from beamee.channels.layouts import LAYOUTS
from beamee.channels.suburban import generate_omega
from beamee.cli.console import note
from beamee.cli.help import Group, option, switch
from beamee.cli.system import System
from beamee.io.files import read_file
from beamee.model.inputs import InputError, dimensions
from beamee.model.problem import ABSURD_SNR_DB, Problem
from beamee.model.units import format_power, split_quantity
from beamee.reading.channel import Channel, Geometry, Options
from beamee.reading.given.beside import TOPICS
from beamee.reading.pipeline import read_channel, scaled

# Plausible SNRs of the strongest user for one watt, in dB. The paper's is 15.
_PLAUSIBLE_SNR = (-60, ABSURD_SNR_DB)
_LISTED = ", ".join(LAYOUTS)


def parse_path_loss(text: str) -> float:
    """The decibels in a text such as "-120dB"."""
    quantity = split_quantity(text)
    if quantity is None or quantity[1].lower() != "db":
        raise InputError(f"--path-loss needs its unit, as in --path-loss=-120dB, got {text!r}")
    return quantity[0]


def _parse_array(text: str) -> Geometry:
    """A panel such as "8x16", or the arrays of several stations, such as "16+2x4"."""
    parts = text.lower().split("+")
    if all(re.fullmatch(r"[0-9]+([x×][0-9]+){0,2}", part) for part in parts):
        panels = [[int(size) for size in re.findall(r"[0-9]+", part)] for part in parts]
        if len(panels) > 1:
            return Geometry(stations=panels)
        if len(panels[0]) > 1:
            return Geometry(panels[0])
    raise InputError(
        "--array must be two or three sizes, such as 8x16, or the array of each base station, "
        f"such as 16+2x4, got {text!r}"
    )


def _warn_of_absurd_snr(problem: Problem, guessed: bool, tell: Callable[[str], None]) -> None:
    gain = max(float(matrix.mean()) for matrix in problem.users)
    if gain == 0:
        tell("warning: every gain is zero, so no user can be served")
    elif (
        not _PLAUSIBLE_SNR[0]
        < (snr := 10 * math.log10(gain / np.min(problem.noise)))
        < _PLAUSIBLE_SNR[1]
    ):
        # Scaling the wrong variable would only hide the mistake.
        advice = "Check --noise, or scale the gains as the paper does with --path-loss=-120dB."
        advice = (
            "This may be the wrong variable: see beamee inspect, and --var." if guessed else advice
        )
        tell(
            f"warning: a mean gain of {10 * math.log10(gain):.0f} dB "
            f"implies an SNR of {snr:.0f} dB at 1 W, which is implausible. {advice}"
        )


def _stated(problem: Problem, name: str) -> str:
    value = getattr(problem, name)
    if not isinstance(value, float):
        return name
    return f"{name} = {value:g}" if name == "xi" else f"{name} = {format_power(value)}"


def problem_on(
    channel: Channel,
    system: System,
    stored: dict[str, Any] | None = None,
    tell: Callable[[str], None] = note,
) -> Problem:
    """Options override the channel's own parameters; those override the `stored` ones."""
    given = system.given((len(channel.users), channel.users[0].shape[1]))
    system.warn_of_unused(channel.notes)
    parameters = dict(channel.parameters or stored or {})
    problem = Problem(channel.users, **(parameters | given))
    if kept := [name for name in parameters if name not in given]:
        tell(f"Using the stored {', '.join(_stated(problem, name) for name in kept)}.")
    _warn_of_absurd_snr(problem, channel.guessed, tell)
    return problem


@dataclass(frozen=True)
class Reading:
    """The command line's form of `load_omega`'s options."""

    var: Annotated[
        str | None,
        option(
            "NAME",
            "The variable that holds the channel, or a path to it such as 'bs{1}.ue.Omega'.",
            Group.READING,
        ),
    ] = None
    axes: Annotated[
        str | None,
        option(
            "LETTERS",
            "The meaning of each axis of the array, as in NMK. K is the user, N the user's "
            "antenna, M the beam or base-station antenna, and D the drop. Power is averaged "
            "over S (samples) and added over P (paths). C holds the real and imaginary parts.",
            Group.READING,
        ),
    ] = None
    db: Annotated[bool, switch("--db", "Read the values as decibels.", Group.READING)] = False
    path_loss: Annotated[
        str | None,
        option("GAIN", "Scale each user's channel to this mean gain, as in -120dB.", Group.READING),
    ] = None
    layout: Annotated[
        str | None,
        option(
            "NAME",
            f"The order of axes in a simulator's channel samples. The names are {_LISTED}.",
            Group.READING,
        ),
    ] = None
    array: Annotated[
        str | None,
        option(
            "SIZES",
            "The sizes of an antenna panel, with the slowest index first, as in 8x16 or 2x8x4. "
            "Join the arrays of several base stations with +, as in 16+2x4.",
            Group.READING,
            default="one linear array",
        ),
    ] = None
    basis: Annotated[
        Path | None,
        option(
            "FILE",
            "A file with your own unitary matrix V, whose columns are the beams.",
            Group.READING,
        ),
    ] = None
    fft_size: Annotated[
        int | None,
        option(
            "COUNT",
            "DeepMIMO's number of subcarriers. DeepMIMO divides the channel's power by this "
            "number, and the option undoes that.",
            Group.READING,
        ),
    ] = None

    def flags(self) -> list[str]:
        """These options as arguments again."""
        given = {item.name.replace("_", "-"): getattr(self, item.name) for item in fields(self)}
        return [f"--{name}" if v is True else f"--{name}={v}" for name, v in given.items() if v]

    @cached_property
    def options(self) -> Options:
        """These options, parsed."""
        geometry = Geometry() if self.array is None else _parse_array(self.array)
        if self.basis is not None:
            if geometry.given:
                raise InputError("give either --array or --basis, not both")
            contents = read_file(self.basis)
            matrix = contents.get(contents.find(None, "v", "basis", remedy="name it V"))
            geometry = Geometry(own=True, matrix=matrix)
        decibels = None if self.path_loss is None else parse_path_loss(self.path_loss)
        return Options(self.var, self.axes, self.db, decibels, self.layout, geometry, self.fft_size)

    def channel(self, files: list[Path] | None, seed: int = 0, **changes: Any) -> Channel:
        """Read one drop, or make the built-in example, and pass on what the reader has to say."""
        options = replace(self.options, **changes)
        if files:
            channel = read_channel(files, options)
        elif unused := [flag for flag in self.flags() if not flag.startswith("--path-loss")]:
            raise InputError(f"{unused[0]} needs a file to apply to")
        else:
            channel = scaled(Channel(tuple(generate_omega(seed=seed))), options)
        for remark in channel.notes:
            if remark.topic not in TOPICS:  # Those wait for the options that may use them.
                note(str(remark))
        channel.geometry.require_fit(channel.users[0].shape[1])
        sizes = dimensions([len(user) for user in channel.users], channel.users[0].shape[1])
        if files:
            others = " and the others" if len(files) > 1 else ""
            note(f"Read {sizes} from {files[0]}{others}.")
        else:
            note(f"No file given: using a generated drop with {sizes} and seed {seed}.")
        return channel

    def problem(
        self,
        files: list[Path] | None,
        system: System,
        seed: int = 0,
        stored: dict[str, Any] | None = None,
    ) -> Problem:
        """The problem in `files`, or the built-in example; see `problem_on`."""
        return problem_on(self.channel(files, seed), system, stored)
