"""A bank of problems with reference answers: a folder with one file a case."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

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
from beamee.model.rates import slopes_at
from beamee.validation.judge.stages import probe_fields

SUITES = {
    "default": Path(__file__).with_name("cases_with_answers"),
    "paper": Path(__file__).with_name("paper_cases"),
}
FORMATS = ("mat", "npz", "json")


@dataclass(frozen=True, eq=False)
class BankCase:
    """A problem, and where Algorithm 1 ends from `start`.

    Attributes:
        power: Algorithm 1's (K, M) powers, W.
        ee: its EE, bit/Hz/J.
        best_power, best_ee: the best allocation known, and its EE.
        upper_ee: a proved bound on the global optimum of `value`; None if there is none. In the
            paper suite it may lie well above `best_value`: see `certified`.
        provenance: the settings and software that gave the answer.
        own_start: the start, unless it is the problem's default one.
    """

    name: str
    problem: Problem
    power: Array = field(repr=False)
    ee: float
    best_power: Array = field(repr=False)
    best_ee: float
    upper_ee: float | None
    provenance: dict[str, Any] = field(repr=False)
    own_start: Array | None = field(default=None, repr=False)

    @property
    def start(self) -> Array:
        """The (K, M) powers that Algorithm 1 began with."""
        return self.problem.default_start() if self.own_start is None else self.own_start.copy()

    @property
    def value(self) -> float:
        """`ee` with the problem's weights."""
        return self._weighted(self.power, self.ee)

    @property
    def best_value(self) -> float:
        """`best_ee` with the problem's weights."""
        return self._weighted(self.best_power, self.best_ee)

    @property
    def certified(self) -> bool:
        """Whether `best_power` is proved to be globally optimal, to 1e-4."""
        return self.upper_ee is not None and self.upper_ee <= self.best_value * (1 + 1e-4)

    def _weighted(self, power: Array, ee: float) -> float:
        if self.problem.weights is None:
            return ee
        rates = slopes_at(self.problem, power).rates
        return ee * float(self.problem.weights @ rates / (rates.sum() or 1.0))


Bank = Iterable[BankCase] | BankCase | PathLike | None


def fingerprint(problem: Problem, *, without: str = "") -> str:
    """A short text that is the same only for the same problem, but for the field `without`."""
    digest = hashlib.sha256()
    for name, value in sorted(problem_fields(problem).items()):
        if name != without:
            digest.update(name.encode() + np.asarray(value, "<f8").tobytes())
    return digest.hexdigest()[:16]


def unless_default(problem: Problem, start: Array) -> Array | None:
    """`start`, or None if it is the default start."""
    return None if np.allclose(start, problem.default_start(), rtol=1e-12, atol=0) else start


def read_case(path: Path) -> BankCase:
    """One case, named after its file."""
    contents = read_file(path)
    if stored_kind(contents) != "case":
        raise InputError(f"{path} is not a case of a beamee bank; keep answers in another folder")
    problem = stored_problem(contents)
    start, power, best = (
        allocation(problem, array_field(contents, name), f"{name} in {path}")
        for name in ("start", "reference_power", "best_power")
    )
    return BankCase(
        path.stem,
        problem,
        power,
        scalar_field(contents, "reference_ee"),
        best,
        scalar_field(contents, "best_ee"),
        scalar_field(contents, "upper_ee") if "upper_ee" in contents.variables else None,
        stored_provenance(contents),
        unless_default(problem, start),
    )


def write_case(case: BankCase, path: Path, force: bool, probe: bool = True) -> None:
    """Store one case, with the stages at its probe point if `probe`."""
    fields = problem_fields(case.problem) | {
        "start": case.start,
        "reference_power": case.power,
        "reference_ee": case.ee,
        "best_power": case.best_power,
        "best_ee": case.best_ee,
        "upper_ee": case.upper_ee,
    }
    fields |= probe_fields(case.problem) if probe and case.problem.as_in_paper else {}
    write_record(path, new_record("case", fields, case.provenance), force)


def load_bank(folder: PathLike | None = None) -> list[BankCase]:
    """The cases in a folder, or in a suite that ships with beamee: "default" or "paper".

    A folder with the name of a suite takes its place.
    """
    path = SUITES["default"] if folder is None else Path(folder)
    if not path.is_dir():
        if str(folder) not in SUITES:
            raise InputError(f"{folder} is not a folder, nor a shipped suite ({', '.join(SUITES)})")
        path = SUITES[str(folder)]
    return cases_of([read_case(file) for file in data_files(path)])


def cases_of(bank: Bank) -> list[BankCase]:
    """The cases of whatever names a bank."""
    if bank is None or isinstance(bank, str | os.PathLike):
        return load_bank(bank)
    cases = list(bank) if isinstance(bank, Iterable) else [bank]
    if not cases:
        raise InputError("the bank is empty")
    if strangers := [case for case in cases if not isinstance(case, BankCase)]:
        raise InputError(
            f"a bank holds cases, not {type(strangers[0]).__name__}: "
            "make_bank(problems) builds one, and load_bank() opens one"
        )
    return cases


def require_distinct(names: list[str]) -> None:
    """Refuse names that would share a file."""
    folded = [name.lower() for name in names]
    if len(set(folded)) < len(folded):
        raise InputError(f"two cases have the name {max(folded, key=folded.count)!r}")


def export_bank(
    folder: PathLike, format: str = "mat", *, bank: Bank = None, force: bool = False
) -> list[Path]:
    """Write a bank (default: the shipped one) as "mat", "npz" or "json" files."""
    cases = cases_of(bank)
    folder = Path(folder)
    names = [f"{case.name}.{choice('format', format, FORMATS)}" for case in cases]
    require_distinct([case.name for case in cases])
    prepare_folder(folder, names, force)
    for name, case in zip(names, cases, strict=True):
        write_case(case, folder / name, force)
    return [folder / name for name in names]
