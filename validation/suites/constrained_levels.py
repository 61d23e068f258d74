"""Compare the solvers on one case with constraints or another objective, and so with no polish."""

from typing import Any

import numpy as np

from beamee.fast.general.methods import evaluated, mm_step
from beamee.fast.general.runner import Runner
from beamee.model.rates import NATS_PER_BIT
from beamee.objectives.goal import Goal, goal_of
from beamee.objectives.tangent import tangent_at
from beamee.posing import pose
from beamee.reference.f6.parts import F5
from beamee.reference.f6.surrogate import Sample, Surrogate
from beamee.reference.methods import task_for
from beamee.runs.result import Result
from beamee.runs.status import Status
from beamee.solving import solve
from beamee.validation.checking import check
from beamee.validation.distances import power_error, relative_error
from beamee.validation.suites import conic
from beamee.validation.suites.cases import Case, has_tied_users
from beamee.validation.suites.levels import Findings

_MOST_STEPS = 150  # To save time, longer runs end here if both methods have the same value then.
_EQUALLY_GOOD = 1e-8
_ROUNDING = 1e-8  # the share of a floor or a limit by which rounding may move a step's answer
_ASCENT_ERROR = 1e-7  # what the conic solver's own error may take from the objective in a step
_NO_POINT = (Status.INFEASIBLE, Status.NO_FEASIBLE_POINT)


def _record(findings: Findings, level: str, what: str, value: float, power: float) -> None:
    """Only the value has a limit: a user who is above its floor may have many best powers."""
    for name, error in ((f"{level}_ee", value), (f"{level}_power", power)):
        findings.errors[name] = max(error, findings.errors.get(name, 0.0))
    if not value <= conic.CONSTRAINED_LIMIT:
        findings.failures.append(f"{level}, {what}: the value differs by {value:.1e}")


def _error(goal: Goal, at: Result, value: float, other: float) -> float:
    """How far two values differ. One that can be zero is judged by its size `at` a point."""
    if goal.custom is None:
        return relative_error(value, other)
    size = tangent_at(goal.formula, at.rates * NATS_PER_BIT, at.power).size / NATS_PER_BIT
    return abs(value - other) / (max(abs(value), abs(other), size) or 1.0)


def _audit(case: Case, goal: Goal, result: Result, findings: Findings) -> None:
    """Whatever its status, a result must be what it says."""
    report = check(result.problem, result.power, 1.01e-6, objective=case.objective)
    complaints = list(report.reasons) if result.converged else []
    if (
        report.feasible == (result.status in _NO_POINT)
        and result.status is not Status.SOLVER_FAILED
    ):
        complaints.append(
            f"it says {result.status}, but it is {'' if report.feasible else 'in'}feasible"
        )
    if not _error(goal, result, result.value, report.value) <= 1e-8:
        complaints.append(f"it claims {result.value:.10g}, but its powers give {report.value:.10g}")
    findings.failures += [f"{result.method}: {complaint}" for complaint in complaints]


def _borrowed(runner: Runner, sample: Sample) -> float:
    """The value that a step's answer gains by missing its floors and limits through rounding.

    Floors can squeeze an objective to a tiny part of the rates. Their last digits then decide its
    first ones. Each constraint is priced at its multiplier, for no more than rounding explains.
    """
    task, rows, goal = runner.task, runner.problem.rows, runner.goal
    loads = rows.load(sample.power) / np.where(rows.bound > 0, rows.bound, np.inf)
    excess = np.append(task.floors - sample.parts, loads - 1)
    most = _ROUNDING * np.append(task.floors, np.ones(len(loads)))
    worth = runner.course.multipliers[task.first_floor :] @ excess.clip(-most, most)
    return float(worth / (goal.xi * sample.power.sum() + goal.circuit)) / NATS_PER_BIT


def _lockstep(case: Case, reference: Result, findings: Findings) -> None:
    assert reference.trace is not None
    problem, goal, *_ = pose(case.problem, case.objective)
    iterates, values = reference.trace.iterates, reference.history
    for step in range(1, len(iterates)):
        runner = evaluated(problem, goal, iterates[step - 1])
        runner.task.floors[:] = runner.task.floors.clip(max=runner.rates)  # missed by rounding
        gain = 1.0
        if step > 1 and values[step - 1] != 0:
            gain = (values[step - 1] - values[step - 2]) / abs(values[step - 1])
        fall = _error(goal, reference, min(values[step], values[step - 1]), values[step - 1])
        if fall > _ASCENT_ERROR:
            findings.failures.append(f"reference, step {step}: the objective fell by {fall:.1e}")
        if not mm_step(runner, False, gain):
            findings.failures.append(f"lockstep, step {step}: the fast step was not solved")
            return
        error = _error(goal, reference, runner.value / NATS_PER_BIT, values[step])
        if error > conic.CONSTRAINED_LIMIT:
            f5 = F5(Surrogate(problem, iterates[step - 1]), task_for(problem, goal).parts, gain)
            ours, theirs = (f5.surrogate.at(power) for power in (runner.power, iterates[step]))
            unearned = _borrowed(runner, ours) - _borrowed(runner, theirs)
            error = _error(goal, reference, runner.value / NATS_PER_BIT - unearned, values[step])
            in_f5 = [f5.numerator(s) / f5.denominator(s) / NATS_PER_BIT for s in (ours, theirs)]
            apart = _error(goal, reference, in_f5[0] - unearned, in_f5[1])
            if error > conic.CONSTRAINED_LIMIT and apart <= _EQUALLY_GOOD:
                # Both solve F5, which is too flat here to tell them apart.
                findings.not_unique, error = True, apart
        _record(
            findings, "lockstep", f"step {step}", error, power_error(runner.power, iterates[step])
        )


def _both_runs(case: Case, solver: str | None, **options: Any) -> tuple[Result, Result]:
    problem, options = case.problem, options | {"objective": case.objective}
    fast = solve(problem, "waterfill", case.start, **options)
    return fast, solve(problem, "reference", case.start, solver=solver, trace=True, **options)


def _have_drifted(goal: Goal, fast: Result, reference: Result) -> bool:
    """Whether two runs differ, although one was cut short. Small errors add up on the way."""
    cut_short = Status.ITERATION_LIMIT in (fast.status, reference.status)
    error = _error(goal, reference, fast.value, reference.value)
    return cut_short and error > conic.CONSTRAINED_LIMIT


def _end_to_end(
    case: Case, goal: Goal, fast: Result, reference: Result, findings: Findings
) -> None:
    for result in (fast, reference):
        if result.status in (Status.STALLED, Status.SOLVER_FAILED):
            findings.failures.append(f"{result.method}: {result.status}. {result.detail}")
    if fast.status in _NO_POINT and reference.status in _NO_POINT:
        error = relative_error(fast.floor_share, reference.floor_share)
    else:
        error = _error(goal, reference, fast.value, reference.value)
    parted = error > conic.CONSTRAINED_LIMIT
    findings.tie = parted and not findings.failures and has_tied_users(case.problem)
    if not findings.tie:
        _record(
            findings, "end_to_end", "final answer", error, power_error(fast.power, reference.power)
        )


def compare(case: Case, solver: str | None = None) -> Findings:
    """Run every level. An exception in a solver is a failure of the case, not of the run."""
    findings, problem = Findings(solver=solver), case.problem
    try:
        goal = goal_of(problem, case.objective)
        newton = solve(problem, "newton", case.start, objective=case.objective)
        fast, reference = _both_runs(case, solver, max_iterations=_MOST_STEPS)
        if _have_drifted(goal, fast, reference):
            fast, reference = _both_runs(case, solver)
        findings.iterations, results = reference.iterations, (newton, fast, reference)
        for result in results:
            _audit(case, goal, result, findings)
        statuses = [result.status for result in results]
        if Status.INFEASIBLE in statuses and any(not result.short_users for result in results):
            findings.failures.append("a problem that was proved infeasible has a feasible point")
        if reference.status not in _NO_POINT and not reference.short_users:
            _lockstep(case, reference, findings)
        _end_to_end(case, goal, fast, reference, findings)
        if not newton.converged and (fast.converged or newton.status not in _NO_POINT):
            findings.failures.append(f"newton: its status is {newton.status}")
    except (ArithmeticError, ValueError) as error:
        findings.failures.append(f"{type(error).__name__}: {error}")
    return findings
