"""Judge someone else's solver, or files with its answers, on a bank of cases."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from beamee.io.atomic import PathLike
from beamee.model.inputs import InputError, number
from beamee.objectives.named import Objective
from beamee.validation.accuracy import checked_accuracy
from beamee.validation.checking import TOLERANCE
from beamee.validation.judge.aim import Constraints
from beamee.validation.judge.answer_files import answers_in, require_answers, tell_of_doubts
from beamee.validation.judge.attempts import Attempt, Solver, Source, run_batch, run_solver
from beamee.validation.judge.bank import Bank, cases_of, fingerprint
from beamee.validation.judge.case import BankCase
from beamee.validation.judge.opening import cases_for
from beamee.validation.judge.regression import compare_runs
from beamee.validation.judge.report import Conformance
from beamee.validation.judge.summary import SCREEN, summary
from beamee.validation.judge.verdicts import Verdict, judge
from beamee.workers.progress_bar import progress_bar

Progress = Callable[[int, int], object]
_LONG = 100  # With this many cases, the judge shows a progress bar by itself.


def checked_limits(tolerance: float, accuracy: float | None) -> tuple[float, float | None]:
    """Call this before any answers are worked out, since that may take long."""
    return number("tolerance", tolerance, positive=True), checked_accuracy(accuracy)


def _verdict(
    source: Source, case: BankCase, tolerance: float, accuracy: float | None, saddles: bool
) -> Verdict:
    try:
        tried = source(case)
        if not tried.failure:
            verdict = judge(case, tried.answer, tolerance, accuracy, saddles)
    except (ValueError, TypeError, ArithmeticError, RuntimeError) as error:  # It is no allocation.
        tried = Attempt(failure=f"{type(error).__name__}: {error}")
    if tried.failure:
        kind = "missing" if tried.missing else "wrong"
        fault = "skipped" if tried.skipped else "" if tried.missing else "error"
        verdict = Verdict(
            case.name, kind, reason=tried.failure, fault=fault, traceback=tried.traceback
        )
    target = case.value
    return replace(
        verdict,
        seconds=tried.seconds,
        problem=fingerprint(case.problem),
        objective=case.objective,
        target=target,
        scale=max(abs(target), case.least_scale),
        label=case.label,
    )


def judge_cases(
    source: Source,
    cases: list[BankCase],
    tolerance: float,
    accuracy: float | None = None,
    progress: Progress | None = None,
    reject_saddles: bool = False,
    saddles: bool = True,
) -> Conformance:
    """Judge the answer that `source` gives to each of the cases, which come from `cases_for`."""
    verdicts = []
    for case in cases:
        verdict = _verdict(source, case, tolerance, accuracy, saddles)
        verdicts.append(verdict.rejecting_a_saddle() if reject_saddles else verdict)
        if progress:
            progress(len(verdicts), len(cases))
    first = cases[0]
    return Conformance(
        tuple(verdicts),
        tolerance,
        accuracy,
        first.objective,
        first.own_constraints,
        first.place.left_out if first.place else (),
        getattr(source, "remark", ""),
    )


@contextmanager
def _shown(progress: Progress | None, total: int) -> Iterator[Progress | None]:
    """The caller's `progress` or, for many cases, a bar."""
    if progress or total < _LONG:
        yield progress
    else:
        with progress_bar("Judging", total) as advance:
            yield lambda *_: advance()


def judge_solver(
    solver: Solver,
    bank: Bank = None,
    *,
    batch: bool = False,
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
            Results, or a file of them, are a bank too: each is the label of its problem.
        batch: call the solver once, with the list of all problems. It returns (D, K, M) powers, an
            object with them as `.power`, or a list of answers.
        objective, constraints: as for `solve`. Default: those of the bank. A bank for the EE, or
            one without constraints, has its answers worked out again for these. A stored bank that
            was made with a function needs the same function again.
        tolerance: the largest stationarity that passes.
        accuracy: also pass, as "near_optimal", a feasible answer whose value is within this share
            of Algorithm 1's (or the label's), or of the local
            optimum that MM climbs to from it.
        reject_saddles: call an answer wrong if it is a saddle. By default that is only remarked on.
        progress: called with (cases done, cases in all).

    Examples:
        >>> import beamee
        >>> problems = [beamee.Problem(beamee.generate_omega(2, 1, 4, seed=s)) for s in range(3)]
        >>> labels = beamee.solve_many(problems)
        >>> judge_solver(beamee.solve_many, labels, batch=True).counts
        {'match': 3}
    """
    if not callable(solver):
        raise InputError(f"solver must be a function of a Problem, got {type(solver).__name__}")
    tolerance, accuracy = checked_limits(tolerance, accuracy)
    cases = cases_for(bank, objective, constraints)
    source = run_batch(solver, cases) if batch else partial(run_solver, solver)
    with _shown(progress, len(cases)) as progress:
        return judge_cases(source, cases, tolerance, accuracy, progress, reject_saddles)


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
    """Judge a folder of files that are named after the cases, or one stacked file.

    A case's file holds `power`, and perhaps `ee`, `value` and `seconds`; or the text `failure`.
    A stacked file holds the same for D cases in the bank's order, with `power` as (D, K, M), or
    as (M, K, D) in a MATLAB file. The other arguments are those of `judge_solver`.
    """
    require_answers(Path(folder))
    tolerance, accuracy = checked_limits(tolerance, accuracy)
    cases = cases_of(bank)
    answers = answers_in(folder, cases)
    cases = cases_for(cases, objective, constraints)
    with _shown(progress, len(cases)) as progress:
        report = judge_cases(answers, cases, tolerance, accuracy, progress, reject_saddles)
    tell_of_doubts(answers.readings)
    return report


def assert_solver(
    solver: Solver,
    bank: Bank = None,
    *,
    objective: Objective | None = None,
    constraints: Constraints | None = None,
    tolerance: float = TOLERANCE,
    accuracy: float | None = None,
    reject_saddles: bool = False,
    batch: bool = False,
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
        batch=batch,
        objective=objective,
        constraints=constraints,
        tolerance=tolerance,
        accuracy=accuracy,
        reject_saddles=reject_saddles,
    )
    if against is not None:
        found = compare_runs(against, report).without_gone()
        if not found.ok:
            raise AssertionError(f"the solver has got worse:\n{found.summary(SCREEN - 1)}")
    if not (report.all_match if strict else report.ok or against is not None):
        raise AssertionError(f"the solver does not conform:\n{summary(report, SCREEN - 1)}")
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
