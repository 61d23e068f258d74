"""A bank of problems with reference answers: a folder with one file a case, or results."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from beamee.io.atomic import PathLike
from beamee.io.files import read_file
from beamee.io.loading_labels import load_labels
from beamee.io.paths import data_files
from beamee.io.records import (
    LABEL_VERSION,
    array_field,
    new_record,
    scalar_field,
    stored_kind,
    stored_provenance,
    text_field,
    write_record,
)
from beamee.io.stacks import stacked_texts
from beamee.io.stored import load, problem_fields, stored_problem
from beamee.model.inputs import Array, InputError
from beamee.model.problem import Problem, allocation
from beamee.runs.result import Result
from beamee.validation.judge.aim import aim_fields, stored_aim, version_of
from beamee.validation.judge.case import BankCase, Values
from beamee.validation.judge.labels import labelled_cases
from beamee.validation.judge.stages import probe_fields

SUITES = {
    "default": Path(__file__).with_name("cases_with_answers"),
    "paper": Path(__file__).with_name("paper_cases"),
}
FORMATS = ("mat", "npz", "json")


Outcome = Result | Exception
Bank = (
    Iterable[BankCase]
    | Iterable[Outcome]
    | Mapping[str, Outcome]
    | BankCase
    | Result
    | PathLike
    | None
)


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
        text_field(contents, "label"),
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
    if case.label:
        record |= {"label": case.label, "format_version": LABEL_VERSION}
    write_record(path, record, force)


def _numbered(items: Iterable[Any]) -> dict[str, Any]:
    return {f"case{index}": item for index, item in enumerate(items)}


def _read_labels(path: Path) -> list[BankCase]:
    contents = read_file(path)
    kind = stored_kind(contents)
    if kind == "labels":
        outcomes = load_labels(contents)
        has_names = "name" in contents.variables
        drops = stacked_texts(contents, "name", len(outcomes)) if has_names else []
        return labelled_cases(_numbered(outcomes), path.name, drops)
    if kind == "case":
        return [read_case(path)]
    if kind == "result" and isinstance(result := load(path), Result):
        return cases_of(result)
    raise InputError(
        f"{path} holds no labels. A bank is a folder of cases, or a file of results from "
        "`beamee label` or beamee.save"
    )


def read_bank(folder: PathLike | None = None) -> list[BankCase]:
    """The cases in a folder or a file of labels, or else in the shipped suite so named."""
    path = SUITES["default"] if folder is None else Path(folder)
    if not path.is_dir():
        if str(folder) in SUITES:
            path = SUITES[str(folder)]
        elif path.is_file():
            return _read_labels(path)
        else:
            raise InputError(
                f"{folder} is not a folder, nor a file of labels, nor a shipped suite "
                f"({', '.join(SUITES)})"
            )
    return cases_of([read_case(file) for file in data_files(path)])


def cases_of(bank: Bank) -> list[BankCase]:
    """The cases of whatever names a bank. Results in a list are named case0, case1 and so on."""
    if bank is None or isinstance(bank, str | os.PathLike):
        return read_bank(bank)
    named: dict[str, Any]
    if isinstance(bank, Mapping):
        named, numbered_in = {str(name): item for name, item in bank.items()}, ""
    else:
        named = _numbered(bank if isinstance(bank, Iterable) else [bank])
        numbered_in = f"your list of {len(named)} results" if len(named) > 1 else ""
    items = list(named.values())
    if not items:
        raise InputError("the bank is empty")
    kind = Outcome if isinstance(items[0], Outcome) else BankCase
    if strangers := [item for item in items if not isinstance(item, kind)]:
        raise InputError(
            f"a bank holds cases or else results, not {type(strangers[0]).__name__}: "
            "make_bank(problems) builds a bank, and load_bank(path) opens a folder or a labels file"
        )
    return items if kind is BankCase else labelled_cases(named, numbered_in)


def require_distinct(names: list[str]) -> None:
    """Refuse names that would share a file."""
    folded = [name.lower() for name in names]
    if len(set(folded)) < len(folded):
        raise InputError(f"two cases have the name {max(folded, key=folded.count)!r}")
