"""A bank of problems with reference answers: a folder with one file a case."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from beamee.io.atomic import PathLike, prepare_folder
from beamee.io.files import read_file
from beamee.io.paths import data_files
from beamee.io.records import (
    array_field,
    new_record,
    scalar_field,
    stored_kind,
    stored_provenance,
    write_record,
)
from beamee.io.stored import problem_fields, stored_problem
from beamee.model.inputs import Array, InputError, choice
from beamee.model.problem import Problem, allocation

SHIPPED = Path(__file__).with_name("cases_with_answers")
FORMATS = ("mat", "npz", "json")


@dataclass(frozen=True, eq=False)
class BankCase:
    """A problem, and where Algorithm 1 ends from the default start.

    Attributes:
        power: the reference's (K, M) powers, W.
        ee: its EE, bit/Hz/J.
        best_power, best_ee: the best allocation known, and its EE.
        upper_ee: a certified bound on the global optimum; None if there is none.
        provenance: the settings and software that gave the answer.
    """

    name: str
    problem: Problem
    power: Array
    ee: float
    best_power: Array
    best_ee: float
    upper_ee: float | None
    provenance: dict[str, Any] = field(repr=False)


def _read_case(path: Path) -> BankCase:
    contents = read_file(path)
    if stored_kind(contents) != "case":
        raise InputError(f"{path} is not a case of a beamee bank; keep answers in another folder")
    problem = stored_problem(contents)
    power = allocation(problem, array_field(contents, "reference_power"))
    ee = scalar_field(contents, "reference_ee")
    best = (
        allocation(problem, array_field(contents, "best_power")),
        scalar_field(contents, "best_ee"),
    )
    upper = scalar_field(contents, "upper_ee") if "upper_ee" in contents.variables else None
    return BankCase(path.stem, problem, power, ee, *best, upper, stored_provenance(contents))


def load_bank(folder: PathLike | None = None) -> list[BankCase]:
    """The cases in an exported bank, or by default those that ship with beamee."""
    return [_read_case(path) for path in data_files(SHIPPED if folder is None else Path(folder))]


def export_bank(
    folder: PathLike,
    format: str = "mat",
    *,
    bank: Sequence[BankCase] | None = None,
    force: bool = False,
) -> list[Path]:
    """Write a bank (default: the shipped one) as "mat", "npz" or "json" files."""
    cases, folder = load_bank() if bank is None else bank, Path(folder)
    names = [f"{case.name}.{choice('format', format, FORMATS)}" for case in cases]
    prepare_folder(folder, names, force)
    for name, case in zip(names, cases, strict=True):
        fields = problem_fields(case.problem) | {
            "start": case.problem.default_start(),
            "reference_power": case.power,
            "reference_ee": case.ee,
            "best_power": case.best_power,
            "best_ee": case.best_ee,
            "upper_ee": case.upper_ee,
        }
        write_record(folder / name, new_record("case", fields, case.provenance), force)
    return [folder / name for name in names]
