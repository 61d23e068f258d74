"""A bank of problems with reference answers: a folder with one file a case."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamee.io.atomic import PathLike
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
from beamee.model.inputs import Array, InputError
from beamee.model.problem import Problem, allocation
from beamee.model.rates import slopes_at
from beamee.validation.judge.aim import Aim, aim_fields, stored_aim, version_of
from beamee.validation.judge.stages import probe_fields

SUITES = {
    "default": Path(__file__).with_name("cases_with_answers"),
    "paper": Path(__file__).with_name("paper_cases"),
}
FORMATS = ("mat", "npz", "json")


class Values(NamedTuple):
    """The objective at a case's two answers, and the least that a shortfall is a share of."""

    reference_value: float
    best_value: float
    least_scale: float


@dataclass(frozen=True, eq=False)
class BankCase:
    """A problem, and where Algorithm 1 ends from `start`.

    Attributes:
        power: Algorithm 1's (K, M) powers, W.
        ee: its EE, bit/Hz/J.
        best_power, best_ee: the best allocation known, and its EE.
        upper_ee: a proved bound on the global optimum of `value`; None if there is none. In the
            paper suite it may lie well above `best_value`: see `certified`. There is none for
            another objective than the EE, or with constraints of the user's own.
        provenance: the settings and software that gave the answer.
        own_start: the start, unless it is the problem's default one.
        aim: what the answers maximise.
        values: given unless that is the plain EE.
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
    aim: Aim = field(default=Aim(), repr=False)
    values: Values | None = field(default=None, repr=False)

    @property
    def objective(self) -> str:
        """The name of the objective, as in a result."""
        return self.aim.name

    @property
    def own_constraints(self) -> bool:
        """Whether the answers keep to constraints of the user's own."""
        return self.aim.own_constraints

    @property
    def least_scale(self) -> float:
        """A shortfall is a share of the value's magnitude, or of this if it is more."""
        return 0.0 if self.values is None else self.values.least_scale

    @property
    def start(self) -> Array:
        """The (K, M) powers that Algorithm 1 began with."""
        return self.problem.default_start() if self.own_start is None else self.own_start.copy()

    @property
    def value(self) -> float:
        """The objective at `power`. For the EE, it is `ee` with the problem's weights."""
        if self.values is not None:
            return self.values.reference_value
        return self._weighted(self.power, self.ee)

    @property
    def best_value(self) -> float:
        """The objective at `best_power`."""
        if self.values is not None:
            return self.values.best_value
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
    aim = stored_aim(contents)
    values = None
    upper = None
    if not aim.plain:
        values = Values(*(scalar_field(contents, name) for name in Values._fields))
        if not np.isfinite(values).all():
            raise InputError(f"{', '.join(Values._fields)} in {path} must be finite")
    elif "upper_ee" in contents.variables:
        upper = scalar_field(contents, "upper_ee")
    return BankCase(
        path.stem,
        problem,
        power,
        scalar_field(contents, "reference_ee"),
        best,
        scalar_field(contents, "best_ee"),
        upper,
        stored_provenance(contents),
        unless_default(problem, start),
        aim,
        values,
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
    fields |= aim_fields(case.aim)
    if case.values is not None:
        fields |= case.values._asdict()
    if probe and case.problem.as_in_paper and case.aim.plain:
        fields |= probe_fields(case.problem)
    record = new_record("case", fields, case.provenance)
    record["format_version"] = version_of(case.aim, record["format_version"])
    write_record(path, record, force)


def read_bank(folder: PathLike | None = None) -> list[BankCase]:
    """The cases in a folder or, if there is no such folder, in the shipped suite of that name."""
    path = SUITES["default"] if folder is None else Path(folder)
    if not path.is_dir():
        if str(folder) not in SUITES:
            raise InputError(f"{folder} is not a folder, nor a shipped suite ({', '.join(SUITES)})")
        path = SUITES[str(folder)]
    return cases_of([read_case(file) for file in data_files(path)])


def cases_of(bank: Bank) -> list[BankCase]:
    """The cases of whatever names a bank."""
    if bank is None or isinstance(bank, str | os.PathLike):
        return read_bank(bank)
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
