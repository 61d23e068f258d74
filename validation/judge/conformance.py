"""Judge someone else's solver, or files with its answers, on a bank of cases."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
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
        drop=case.drop,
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
        first.place.numbered_in if first.place else "",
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
    """Run your solver on each case of a bank, and give each of its answers a verdict.

    A case is a problem with known answers, and a bank is a list of cases. See
    `docs/guides/your-solver.md`.

    Args:
        solver: A function that takes a `Problem`. It returns the (K, M) powers in watts, or an
            object that has them in its attribute `power`. If that object also has an `ee` or a
            `value`, the judge checks them. Some cases have their own starting powers, which are
            passed to the function if it has an argument `start`.
        bank: A list of cases, one case, a folder of cases, or the name of a shipped suite,
            "default" or "paper". The default is the suite "default". You can also give `Result`
            objects, as a list, as a dictionary from names to results, or as a labels file. Each
            result is then the label of its problem, and takes the place of Algorithm 1's answer.
        batch: Whether to call the solver only once, with the list of all D problems. It must then
            return (D, K, M) powers, an object that has them as `power`, or a list of answers.
        objective: What the solver is meant to maximise, as for `beamee.solve`. The default is the
            bank's objective. If the bank was made for the energy efficiency, its answers are
            computed again for this objective. A stored bank that was made with a function needs the
            same function again.
        constraints: Constraints of your own, as for `beamee.solve`. The default is the bank's
            constraints. If the bank was made without any, its answers are computed again with
            these. A stored bank that was made with constraints needs the same function again.
        tolerance: The largest stationarity (KKT residual) that is accepted.
        accuracy: If this is given, a feasible answer that is not stationary is accepted as
            "near_optimal" when its objective is close enough to an optimum. It must be within this
            fraction of at least one of two values: the case's known answer, or the local optimum
            that MM steps reach from your answer.
        reject_saddles: Whether an answer that is a saddle counts as wrong. By default the report
            only mentions it.
        progress: A function that is called with the number of cases done and the total number.

    Returns:
        A `Conformance`, which holds a `Verdict` for each case. Print it for a summary.

    Examples:
        This solver always spends the whole budget, which is right only for the small budget.

        >>> import beamee
        >>> from beamee.validation import judge_solver
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problems = [beamee.Problem(omega, p_max) for p_max in (0.1, 10.0)]
        >>> labels = beamee.solve_many(problems)
        >>> def my_solver(problem):
        ...     return beamee.solve(problem.for_sum_rate()).power
        >>> run = judge_solver(my_solver, labels)
        >>> [verdict.kind for verdict in run.verdicts]
        ['match', 'wrong']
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
    """Judge answers that were saved in files, for example by a solver in another language.

    Args:
        folder: A folder with one file for each case, named after the case. Such a file holds the
            (K, M) `power` in watts and optionally `ee`, `value` and `seconds`. If your solver
            failed on the case, the file holds a text named `failure` instead. You can also give one
            stacked file that holds these fields for all D cases in the bank's order. Its `power`
            has the shape (D, K, M), or (M, K, D) in a MATLAB file.
        bank: The cases that were answered, as for `judge_solver`.
        objective: What the answers are meant to maximise, as for `judge_solver`.
        constraints: Constraints of your own, as for `judge_solver`.
        tolerance: The largest stationarity (KKT residual) that is accepted.
        accuracy: The relative loss that is accepted in an answer that is not stationary, as for
            `judge_solver`.
        reject_saddles: Whether an answer that is a saddle counts as wrong.
        progress: A function that is called with the number of cases done and the total number.

    Returns:
        A `Conformance`, which holds a `Verdict` for each case.

    Examples:
        The folder has an answer to the first case, but none to the second.

        >>> from pathlib import Path
        >>> import numpy as np
        >>> import beamee
        >>> from beamee.validation import judge_answers
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problems = [beamee.Problem(omega, p_max) for p_max in (0.1, 10.0)]
        >>> labels = beamee.solve_many(problems)
        >>> Path("answers").mkdir(exist_ok=True)
        >>> np.savez("answers/case0.npz", power=labels[0].power)
        >>> judge_answers("answers", labels).counts
        {'match': 1, 'missing': 1}
    """
    require_answers(folder)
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
    """Judge your solver in a test, and raise an AssertionError if an answer fails.

    Args:
        solver: A function that takes a `Problem` and returns its powers, as for `judge_solver`.
        bank: The cases to solve, as for `judge_solver`.
        objective: What the solver is meant to maximise, as for `judge_solver`.
        constraints: Constraints of your own, as for `judge_solver`.
        tolerance: The largest stationarity (KKT residual) that is accepted.
        accuracy: The relative loss that is accepted in an answer that is not stationary, as for
            `judge_solver`.
        reject_saddles: Whether an answer that is a saddle counts as wrong.
        batch: Whether the solver takes the list of all problems at once, as for `judge_solver`.
        strict: Whether every verdict must be "match". Another local optimum then fails too.
        against: An earlier run, or the path of a stored one. Unless `strict` is set, the test then
            fails only if a case of this bank has become worse than in that run.

    Returns:
        The `Conformance` of the run, if the test succeeds.

    Raises:
        AssertionError: If the test fails. The message summarises the failures.

    Examples:
        This solver stops early. Its answers are not stationary, but they are within 1% of the
        optimum.

        >>> import beamee
        >>> from beamee.validation import assert_solver
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problems = [beamee.Problem(omega, p_max) for p_max in (0.1, 10.0)]
        >>> labels = beamee.solve_many(problems)
        >>> def my_solver(problem):
        ...     return beamee.solve(problem, ee_tolerance=1e-3).power
        >>> assert_solver(my_solver, labels, accuracy=0.01).counts
        {'near_optimal': 2}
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
    """Make a pytest decorator that runs a test once for each case of a bank.

    The test gets the `BankCase` as its argument `case`. The cases keep `objective` and
    `constraints`, so the test need not give them again.

    Args:
        bank: The cases, as for `judge_solver`.
        objective: What the solver is meant to maximise, as for `judge_solver`.
        constraints: Constraints of your own, as for `judge_solver`.

    Returns:
        The decorator. Pytest names each test after its case.

    Examples:
        In a test file, this makes one test for each case of the suite "paper".

        >>> import beamee
        >>> from beamee.validation import assert_solver, each_case
        >>> @each_case("paper")
        ... def test_my_solver(case):
        ...     assert_solver(beamee.solve, case)
        >>> test_my_solver.pytestmark[0].kwargs["ids"][:2]  # the first two tests
        ['los_10dBm', 'los_30dBm']
    """
    import pytest

    cases = cases_of(bank)
    if objective is not None or constraints is not None:
        cases = cases_for(cases, objective, constraints)
    return pytest.mark.parametrize("case", cases, ids=[case.name for case in cases])
