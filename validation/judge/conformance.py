"""Judge someone else's solver, or a folder of its answers, on a bank of cases."""

import inspect
import math
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from beamee.io.atomic import PathLike
from beamee.io.paths import data_files
from beamee.io.records import stored_kind, text_field
from beamee.model.inputs import InputError, number
from beamee.objectives.named import Objective
from beamee.reading.given.reader import Given, open_file, read_power
from beamee.validation.accuracy import checked_accuracy
from beamee.validation.checking import TOLERANCE
from beamee.validation.judge.aim import Constraints
from beamee.validation.judge.bank import Bank, BankCase, cases_of, fingerprint
from beamee.validation.judge.opening import cases_for
from beamee.validation.judge.regression import compare_runs
from beamee.validation.judge.report import Conformance
from beamee.validation.judge.verdicts import Verdict, judge

Solver = Callable[..., Any]
Progress = Callable[[int, int], object]
Tell = Callable[[Given], object]


@dataclass(frozen=True, eq=False)
class _Attempt:
    """A solver's answer, or why there is none."""

    answer: Any = None
    seconds: float = math.nan
    failure: str = ""
    traceback: str = ""
    missing: bool = False


@dataclass(frozen=True, eq=False)
class _Answer:
    power: Any
    ee: Any
    value: Any
    objective: str | None


def run_solver(solver: Solver, case: BankCase) -> _Attempt:
    """Call a solver on one case."""
    try:
        start = inspect.signature(solver).parameters.get("start")
    except (TypeError, ValueError):
        start = None
    wanted = start is not None and (case.own_start is not None or start.default is start.empty)
    options = {"start": case.start} if wanted else {}
    began = time.perf_counter()
    try:
        answer = solver(case.problem, **options)
    except (Exception, SystemExit) as error:  # A crash on one case must not hide the others.
        own_frames = error.__traceback__ and error.__traceback__.tb_next
        text = "".join(traceback.format_exception(type(error), error, own_frames)).rstrip()
        return _Attempt(failure=f"{type(error).__name__}: {error}", traceback=text)
    return _Attempt(answer, time.perf_counter() - began)


def warn_of_doubts(given: Given) -> None:
    """What a caller in Python hears of how a file was read."""
    for warning in given.warnings:
        warnings.warn(warning, stacklevel=2)


def _read(folder: Path, files: list[Path], tell: Tell, case: BankCase) -> _Attempt:
    paths = [path for path in files if path.stem == case.name]
    if not paths:
        return _Attempt(failure=f"{folder} has no file of that name", missing=True)
    if len(paths) > 1:
        raise InputError(f"there are several answers: {', '.join(path.name for path in paths)}")
    contents = open_file(paths[0])
    if stored_kind(contents) == "case" and not contents.named("power"):
        raise InputError(f"{paths[0]} is the case itself, not an answer to it")
    if failure := text_field(contents, "failure"):
        return _Attempt(failure=failure, traceback=text_field(contents, "traceback"))
    given = read_power(contents, (case.problem.n_users, case.problem.n_beams))
    tell(given)
    answer = _Answer(
        given.value,
        given.claims.get("ee"),
        None if case.objective == "ee" else given.claims.get("value"),
        text_field(contents, "objective") or None,
    )
    return _Attempt(answer, given.claims.get("seconds", math.nan))


def answers_in(folder: PathLike, tell: Tell = warn_of_doubts) -> Callable[[BankCase], _Attempt]:
    """The function that reads a case's answer from this folder, and `tell`s how it did."""
    return partial(_read, Path(folder), data_files(Path(folder)), tell)


def checked_limits(tolerance: float, accuracy: float | None) -> tuple[float, float | None]:
    """Call this before any answers are worked out, since that may take long."""
    return number("tolerance", tolerance, positive=True), checked_accuracy(accuracy)


def judge_cases(
    attempt: Callable[[BankCase], _Attempt],
    cases: list[BankCase],
    tolerance: float,
    accuracy: float | None = None,
    progress: Progress | None = None,
    reject_saddles: bool = False,
) -> Conformance:
    """Judge an attempt at each of the cases, which come from `cases_for`."""
    verdicts = []
    for case in cases:
        try:
            tried = attempt(case)
            if not tried.failure:
                verdict = judge(case, tried.answer, tolerance, accuracy)
        except (ValueError, TypeError, ArithmeticError) as error:  # an answer that is no allocation
            tried = _Attempt(failure=f"{type(error).__name__}: {error}")
        if tried.failure:
            kind, fault = ("missing", "") if tried.missing else ("wrong", "error")
            verdict = Verdict(
                case.name, kind, reason=tried.failure, fault=fault, traceback=tried.traceback
            )
        verdict = replace(
            verdict,
            seconds=tried.seconds,
            problem=fingerprint(case.problem),
            objective=case.objective,
            target=case.value,
            scale=max(abs(case.value), case.least_scale),
        )
        verdicts.append(verdict.rejecting_a_saddle() if reject_saddles else verdict)
        if progress:
            progress(len(verdicts), len(cases))
    return Conformance(
        tuple(verdicts), tolerance, accuracy, cases[0].objective, cases[0].own_constraints
    )


def judge_solver(
    solver: Solver,
    bank: Bank = None,
    *,
    objective: Objective | None = None,
    constraints: Constraints | None = None,
    tolerance: float = TOLERANCE,
    accuracy: float | None = None,
    reject_saddles: bool = False,
    progress: Progress | None = None,
) -> Conformance:
    """Run `solver(problem)` on each case of a bank, and judge its answers.

    Args:
        solver: returns (K, M) powers in watts, or an object with `.power` and perhaps `.ee` and
            `.value`. If it has an argument `start`, it gets the start of each case with its own.
        bank: cases, a folder of them, or the name of a shipped suite. Default: "default".
        objective, constraints: as for `solve`. Default: those of the bank. A bank for the EE, or
            one without constraints, has its answers worked out again for these. A stored bank that
            was made with a function needs the same function again.
        tolerance: the largest stationarity that passes.
        accuracy: also pass, as "near_optimal", a feasible answer whose value is within this share
            of Algorithm 1's, or of the local optimum that MM climbs to from it.
        reject_saddles: call an answer wrong if it is a saddle. By default that is only remarked on.
        progress: called with (cases done, cases in all).
    """
    if not callable(solver):
        raise InputError(f"solver must be a function of a Problem, got {type(solver).__name__}")
    tolerance, accuracy = checked_limits(tolerance, accuracy)
    cases = cases_for(bank, objective, constraints)
    attempt = partial(run_solver, solver)
    return judge_cases(attempt, cases, tolerance, accuracy, progress, reject_saddles)


def judge_answers(
    folder: PathLike,
    bank: Bank = None,
    *,
    objective: Objective | None = None,
    constraints: Constraints | None = None,
    tolerance: float = TOLERANCE,
    accuracy: float | None = None,
    reject_saddles: bool = False,
    progress: Progress | None = None,
) -> Conformance:
    """Judge a folder of files that are named after the cases; see `judge_solver`.

    Each holds `power`, and perhaps `ee`, `value` and `seconds`; or else the text `failure`.
    """
    read = answers_in(folder)
    tolerance, accuracy = checked_limits(tolerance, accuracy)
    cases = cases_for(bank, objective, constraints)
    return judge_cases(read, cases, tolerance, accuracy, progress, reject_saddles)


def assert_solver(
    solver: Solver,
    bank: Bank = None,
    *,
    objective: Objective | None = None,
    constraints: Constraints | None = None,
    tolerance: float = TOLERANCE,
    accuracy: float | None = None,
    reject_saddles: bool = False,
    strict: bool = False,
    against: Conformance | PathLike | None = None,
) -> Conformance:
    """Judge, and raise AssertionError on a wrong answer or, if `strict`, on any but a match.

    With a stored run to judge `against`, raise only if a case of this bank has got worse.
    """
    __tracebackhide__ = True
    report = judge_solver(
        solver,
        bank,
        objective=objective,
        constraints=constraints,
        tolerance=tolerance,
        accuracy=accuracy,
        reject_saddles=reject_saddles,
    )
    if against is not None:
        changes = compare_runs(against, report).changes
        if worse := [str(change) for change in changes if change.worse and change.after]:
            raise AssertionError("\n".join(["the solver has got worse:", *worse]))
    if not (report.all_match if strict else report.ok or against is not None):
        raise AssertionError(f"the solver does not conform:\n{report}")
    return report


def each_case(
    bank: Bank = None, *, objective: Objective | None = None, constraints: Constraints | None = None
) -> Any:
    """A pytest decorator that runs a test once for each case, given as its argument `case`.

    The cases keep `objective` and `constraints`, so the test need not give them again.
    """
    import pytest

    cases = cases_of(bank)
    if objective is not None or constraints is not None:
        cases = cases_for(cases, objective, constraints)
    return pytest.mark.parametrize("case", cases, ids=[case.name for case in cases])
