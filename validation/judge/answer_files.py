"""Get a solver's answers from a folder with a file for each case, or from one stacked file."""

import math
import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from beamee.io.atomic import PathLike
from beamee.io.files import Contents
from beamee.io.paths import data_files
from beamee.io.records import stored_kind, text_field, vector_field
from beamee.io.stacks import stacked_texts
from beamee.model.inputs import InputError
from beamee.reading.given.reader import Given, open_file, read_power, read_power_stack
from beamee.validation.judge.attempts import Answer, Attempt
from beamee.validation.judge.case import BankCase, rows_of

_NAME_THE_BANK = "Name the bank that these answers are for, with --bank (bank= in Python)"
_MOST_NAMED = 3


def examples(names: Sequence[str]) -> str:
    """The first few of `names`."""
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _require_the_same_problem(contents: Contents, case: BankCase) -> None:
    """MATLAB's `beamee.answer` notes the budget and the sum of Ω that it answered."""
    if "checksum_of_case" not in contents.variables:
        return
    noted = vector_field(contents, "checksum_of_case")
    true = [case.problem.p_max, case.problem.omega.sum()]
    if len(noted) != len(true) or not np.allclose(noted, true, rtol=1e-9, atol=0):
        raise InputError(f"the file answers another problem of the same name. {_NAME_THE_BANK}")


def _answer(case: BankCase, power: object, claims: dict[str, float], objective: str) -> Attempt:
    value = None if case.objective == "ee" else claims.get("value")
    answer = Answer(power, claims.get("ee"), value, objective or None)
    return Attempt(answer, claims.get("seconds", math.nan))


class Folder:
    """Files that are named after the cases. Calling it with a case reads that one's answer.

    Attributes:
        readings: how each file was read, so far.
        remark: for the report, if the files' names do not match those of the cases.
    """

    def __init__(self, folder: Path, cases: Sequence[BankCase]) -> None:
        self.folder = folder
        self.readings: list[Given] = []
        self._files: dict[str, list[Path]] = {}
        for path in data_files(folder):
            self._files.setdefault(path.stem, []).append(path)
        names = {case.name for case in cases}
        strangers = [paths[0].name for stem, paths in self._files.items() if stem not in names]
        unanswered = [case.name for case in cases if case.name not in self._files]
        self.remark = ""
        if len(unanswered) == len(cases):
            stacked = " To judge a stacked file, give the path of the file, not of its folder."
            self.remark = (
                f"The names of the answers do not match the names of the cases. {folder} holds "
                f"{examples(strangers)}, but the cases are {examples(unanswered)}. "
                f"{_NAME_THE_BANK}.{stacked if len(strangers) == 1 else ''}"
            )
        elif strangers and unanswered:
            self.remark = (
                f"Some names do not match: no case is named after {examples(strangers)}. "
                "Is this the right bank (--bank)?"
            )

    def __call__(self, case: BankCase) -> Attempt:
        """The answer to `case`."""
        paths = self._files.get(case.name)
        if not paths:
            return Attempt(failure=f"{self.folder} has no file of that name", missing=True)
        if len(paths) > 1:
            raise InputError(f"there are several answers: {', '.join(p.name for p in paths)}")
        contents = open_file(paths[0])
        if stored_kind(contents) == "case" and not contents.named("power"):
            raise InputError(f"{paths[0]} is the case itself, not an answer to it")
        _require_the_same_problem(contents, case)
        if skipped := text_field(contents, "skipped"):
            return Attempt(failure=f"skipped: {skipped}", missing=True, skipped=True)
        if failure := text_field(contents, "failure"):
            return Attempt(failure=failure, traceback=text_field(contents, "traceback"))
        given = read_power(contents, (case.problem.n_users, case.problem.n_beams))
        self.readings.append(given._replace(value=None))
        return _answer(case, given.value, given.claims, text_field(contents, "objective"))


class Stack:
    """One file with the answers to all cases, in the bank's order. It is used like a `Folder`."""

    remark = ""

    def __init__(self, path: Path, cases: Sequence[BankCase]) -> None:
        contents = open_file(path)
        shapes = {(case.problem.n_users, case.problem.n_beams) for case in cases}
        if len(shapes) > 1:
            raise InputError(
                f"{path} is one stacked file, but the cases of the bank differ in K or M, so each "
                f"case needs an answer file of its own. Is this the right bank? {_NAME_THE_BANK}"
            )
        counts = [len(cases)] + ([cases[0].place.rows] if cases[0].place else [])
        given, claims = read_power_stack(contents, counts, shapes.pop())
        rows = rows_of(cases, len(given.value))
        if rows is None:
            raise InputError(f"{path} has {len(given.value)} answers for {len(cases)} cases")
        self.readings = [given]
        self._claims = claims
        self._objectives = [text_field(contents, "objective")] * len(given.value)
        if stored_kind(contents) == "labels":
            self._objectives = stacked_texts(contents, "objective", len(given.value))
        self._rows = {case.name: row for case, row in zip(cases, rows, strict=True)}

    def __call__(self, case: BankCase) -> Attempt:
        """The answer to `case`."""
        row = self._rows[case.name]
        claims = {name: float(numbers[row]) for name, numbers in self._claims.items()}
        return _answer(case, self.readings[0].value[row], claims, self._objectives[row])


def require_answers(path: PathLike) -> None:
    """Refuse a path that holds no answers, before the bank is opened."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"the answers must be the path of a folder or a file, got {type(path).__name__}. For "
            "answers in memory, call judge_solver(lambda problems: answers, bank, batch=True)"
        )
    if not (path := Path(path)).exists():
        raise InputError(f"cannot read the answers in {path}: there is no such file or folder")
    if path.is_dir():
        data_files(path)


def answers_in(path: PathLike, cases: Sequence[BankCase]) -> Folder | Stack:
    """The answers to `cases` in a folder or in a stacked file."""
    require_answers(path)
    path = Path(path)
    return Folder(path, cases) if path.is_dir() else Stack(path, cases)


def tell_of_doubts(readings: Sequence[Given], tell: Callable[[str], object] | None = None) -> None:
    """Give each doubt about how files were read once, by default as a warning."""
    files: dict[str, list[str]] = {}
    for given in readings:
        for doubt in dict.fromkeys(given.doubts):
            files.setdefault(doubt, []).append(given.path.name)
    for doubt, names in files.items():
        (tell or warnings.warn)(f"{doubt} ({examples(names)})")
