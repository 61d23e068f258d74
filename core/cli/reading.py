"""The options that say how to read coupling matrices, for every command that takes them."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from beamee.channels.layouts import LAYOUTS
from beamee.channels.statistics import with_path_loss
from beamee.channels.suburban import generate_omega
from beamee.cli.console import note
from beamee.cli.system import System
from beamee.io.files import NoArrays, read_file
from beamee.io.paths import data_files
from beamee.loading import Loaded, Options, read_channels
from beamee.model.inputs import Array, ComplexArray, InputError
from beamee.model.precoding import dft_basis, unitary_basis
from beamee.model.problem import ABSURD_SNR_DB, Problem
from beamee.model.units import format_power, split_quantity

# Plausible SNRs of the strongest user for one watt, in dB. The paper's is 15.
_PLAUSIBLE_SNR = (-60, ABSURD_SNR_DB)


def parse_path_loss(text: str) -> float:
    """The decibels in a text such as "-120dB"."""
    quantity = split_quantity(text)
    if quantity is None or quantity[1].lower() != "db":
        raise InputError(f"--path-loss needs its unit, as in --path-loss=-120dB, got {text!r}")
    return quantity[0]


def _warn_of_absurd_snr(problem: Problem) -> None:
    gain = max(float(matrix.mean()) for matrix in problem.users)
    if gain == 0:
        note("warning: every gain is zero, so no user can be served")
    elif (
        not _PLAUSIBLE_SNR[0]
        < (snr := 10 * math.log10(gain / np.min(problem.noise)))
        < _PLAUSIBLE_SNR[1]
    ):
        note(
            f"warning: a mean gain of {10 * math.log10(gain):.0f} dB "
            f"implies an SNR of {snr:.0f} dB at 1 W, which is implausible. "
            "Check --noise, or scale the gains as the paper does with --path-loss=-120dB."
        )


def _stated(problem: Problem, name: str) -> str:
    value = getattr(problem, name)
    if not isinstance(value, float):
        return name
    return f"{name} = {value:g}" if name == "xi" else f"{name} = {format_power(value)}"


def _require_geometry(options: Options, n_beams: int) -> None:
    if options.array and math.prod(options.array) != n_beams:
        shape = "x".join(map(str, options.array))
        raise InputError(f"--array {shape} does not have the channel's {n_beams} antennas")


def _option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Reading files")


@dataclass
class Reading:
    """The command line's form of `load_omega`'s options."""

    var: Annotated[str | None, _option("The variable that holds the channel.")] = None
    axes: Annotated[str | None, _option("Axis order. Default: NMK in MATLAB files, else KNM.")] = (
        None
    )
    db: Annotated[bool, _option("The values are in decibels.", "--db")] = False
    path_loss: Annotated[str | None, _option("Scale each user to this mean, as in -120dB.")] = None
    layout: Annotated[str | None, _option(f"For channel samples: {', '.join(LAYOUTS)}.")] = None
    array: Annotated[str | None, _option("A planar array, as ROWSxCOLUMNS. Default: linear.")] = (
        None
    )
    basis: Annotated[Path | None, _option("A file with your own unitary matrix V.")] = None

    def __post_init__(self) -> None:
        self.stored_geometry: dict[str, str] = {}

    def flags(self) -> list[str]:
        """These options as arguments again."""
        options = {name: value for name, value in vars(self).items() if name != "stored_geometry"}
        given = {name.replace("_", "-"): value for name, value in options.items() if value}
        flags = [
            f"--{name}" if value is True else f"--{name}={value}" for name, value in given.items()
        ]
        return flags + [f"{flag}={value}" for flag, value in self.stored_geometry.items()]

    def options(self, samples: bool = False) -> Options:
        """These options, parsed."""
        shape = matrix = None
        if self.array is not None:
            if not re.fullmatch(r"[0-9]+[x×][0-9]+", self.array.lower()):
                raise InputError(f"--array must be ROWSxCOLUMNS, such as 8x16, got {self.array!r}")
            shape = [int(size) for size in re.findall(r"[0-9]+", self.array)]
        if self.basis is not None:
            if shape:
                raise InputError("give either --array or --basis, not both")
            contents = read_file(self.basis)
            matrix = contents.get(contents.find(None, "v", "basis", remedy="name it V"))
        decibels = None if self.path_loss is None else parse_path_loss(self.path_loss)
        return Options(self.var, self.axes, self.db, decibels, self.layout, shape, matrix, samples)

    def beam_basis(self, n_beams: int) -> ComplexArray:
        """V, for precoders."""
        if "--basis" in self.stored_geometry:
            raise InputError(
                "this Ω was estimated in your own basis: pass --basis again for precoders"
            )
        options = replace(self, array=self.stored_geometry.get("--array", self.array)).options()
        _require_geometry(options, n_beams)
        return dft_basis(*options.array) if options.array else unitary_basis(options.basis, n_beams)

    def load(self, files: list[Path], samples: bool = False) -> Loaded:
        """Read one drop, and pass on what the reader has to say."""
        loaded = read_channels(files, self.options(samples))
        # A stored Ω belongs to the V it was made with.
        if self.array is None and self.basis is None:
            flags = dict(
                str(flag).partition("=")[::2] for flag in loaded.settings.get("reading", [])
            )
            self.stored_geometry = {k: flags[k] for k in ("--array", "--basis") if k in flags}
        for text in loaded.notes:
            note(text if text.startswith("warning") else f"note: {text}")
        return loaded

    def problem(
        self,
        files: list[Path] | None,
        system: System,
        seed: int = 0,
        stored: dict[str, Any] | None = None,
    ) -> Problem:
        """The problem in `files`, or the built-in example.

        Options override the file's parameters; those override the `stored` ones.
        """
        given = system.given()
        if files:
            loaded = self.load(files)
        elif unused := [flag for flag in self.flags() if not flag.startswith("--path-loss")]:
            raise InputError(f"{unused[0]} needs a file to apply to")
        else:
            loaded, decibels = Loaded(list(generate_omega(seed=seed))), self.options().path_loss
            if decibels is not None:
                loaded.users = with_path_loss(loaded.users, decibels)
        parameters = loaded.parameters or stored or {}
        problem = Problem(loaded.users, **(parameters | given))
        if self.array:
            _require_geometry(self.options(), problem.n_beams)
        elif self.basis:
            self.beam_basis(problem.n_beams)
        if files:
            note(
                f"Read {problem.dimensions} from {files[0]}{' and the others' * (len(files) > 1)}."
            )
        else:
            note(
                f"No file given: using a generated drop with {problem.dimensions} and seed {seed}."
            )
        if kept := [name for name in parameters if name not in given]:
            note(f"Using the stored {', '.join(_stated(problem, name) for name in kept)}.")
        _warn_of_absurd_snr(problem)
        return problem

    def folder(self, folder: Path) -> list[tuple[str, list[Array]]]:
        """The name and coupling matrices of each drop in a folder."""
        drops = []
        for path in data_files(folder):
            try:
                drops.append((path.name, self.problem([path], System()).users))
            except NoArrays:
                note(f"warning: skipping {path}, which holds no arrays")
        if not drops:
            raise InputError(f"{folder} holds no coupling matrices")
        return drops
