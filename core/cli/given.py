"""Files of weights, constraints, starts and answers, as the command line names and reports them."""

import os
from pathlib import Path
from typing import Any

from beamee.cli.console import note
from beamee.io.files import Contents
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.reading.given.reader import Given, open_file, read_power


def file_and_variable(text: str) -> tuple[Path | None, str | None]:
    """The parts of FILE or FILE:NAME. The first is None if there is no such file."""
    cuts = [len(text), *(at for at, letter in enumerate(text) if letter == ":")]
    for cut in cuts:
        if os.path.isfile(text[:cut]):  # noqa: PTH113 (Path's own fails on a long list of numbers.)
            return Path(text[:cut]), text[cut + 1 :] or None
    return None, None


def told(given: Given) -> Any:
    """Say what was read, with any doubts, and return it."""
    note(given.line)
    for warning in given.warnings:
        note(f"warning: {warning}")
    return given.value


def power_in(contents: Contents, problem: Problem, var: str | None = None) -> Array:
    """The allocation in an answer."""
    power: Array = told(read_power(contents, (problem.n_users, problem.n_beams), var))
    return power


def start_in(argument: Path, problem: Problem, known: bool = False) -> Array:
    """The powers that --start names. A file's `start` comes first, unless an answer is `known`."""
    path, var = file_and_variable(str(argument))
    shape = problem.n_users, problem.n_beams
    power: Array = told(read_power(open_file(path or argument), shape, var, start=not known))
    return power
