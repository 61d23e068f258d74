"""Compare the solvers on one case with constraints. The reference has no polish there."""

from beamee.fast.general.methods import evaluated, mm_step
from beamee.model.rates import NATS_PER_BIT
from beamee.objectives.goal import goal_of
from beamee.posing import pose
from beamee.reference.f6.parts import F5
from beamee.reference.f6.surrogate import Surrogate
from beamee.reference.methods import task_for
from beamee.runs.result import Result
from beamee.runs.status import Status
from beamee.solving import solve
from beamee.validation.checking import check
from beamee.validation.distances import power_error, relative_error
from beamee.validation.suites import conic
from beamee.validation.suites.cases import Case, has_tied_users
from beamee.validation.suites.levels import Findings

_MOST_STEPS = 150  # A longer run is compared where both methods stand after this many.
_EQUALLY_GOOD = 1e-8
_NO_POINT = (Status.INFEASIBLE, Status.NO_FEASIBLE_POINT)


def _record(findings: Findings, level: str, what: str, value: float, power: float) -> None:
    """Only the value has a limit: a user who is above its floor may have many best powers."""
    for name, error in ((f"{level}_ee", value), (f"{level}_power", power)):
        findings.errors[name] = max(error, findings.errors.get(name, 0.0))
    if not value <= conic.CONSTRAINED_LIMIT:
        findings.failures.append(f"{level}, {what}: the value differs by {value:.1e}")


def _audit(result: Result, findings: Findings) -> None:
    """Whatever its status, a result must be what it says."""
    report = check(result.problem, result.power, 1.01e-6, objective=result.objective)
    complaints = list(report.reasons) if result.converged else []
    if (
        report.feasible == (result.status in _NO_POINT)
        and result.status is not Status.SOLVER_FAILED
    ):
        complaints.append(
            f"it says {result.status}, but it is {'' if report.feasible else 'in'}feasible"
        )
    if not relative_error(result.value, report.value) <= 1e-8:
        complaints.append(f"it claims {result.value:.10g}, but its powers give {report.value:.10g}")
    findings.failures += [f"{result.method}: {complaint}" for complaint in complaints]


def _resolved(case: Case, *results: Result) -> bool:
    """Whether every rate that matters is high enough for a conic solver to fix it."""
    goal = goal_of(case.problem, case.objective)
    needs = [*goal.floors[goal.floors > 0]]
    for result in results:
        rates = result.rates * NATS_PER_BIT
        needs += [*rates[goal.fair > 0]] if goal.fair.any() else [rates[goal.weights > 0].sum()]
    return bool(min(needs, default=0) >= conic.LEAST_NATS)


def _lockstep(case: Case, reference: Result, findings: Findings) -> None:
    assert reference.trace is not None
    problem, goal, *_ = pose(case.problem, case.objective)
    iterates, values = reference.trace.iterates, reference.history
    for step in range(1, len(iterates)):
        runner = evaluated(problem, goal, iterates[step - 1])
        runner.task.floors[:] = runner.task.floors.clip(max=runner.rates)  # missed by rounding
        gain = 1 - values[step - 2] / values[step - 1] if step > 1 and values[step - 1] else 1.0
        if not mm_step(runner, False, gain):
            findings.failures.append(f"lockstep, step {step}: the fast step was not solved")
            return
        error = relative_error(runner.value / NATS_PER_BIT, values[step])
        if error > conic.CONSTRAINED_LIMIT:
            f5 = F5(Surrogate(problem, iterates[step - 1]), task_for(problem, goal).parts, gain)
            samples = map(f5.surrogate.at, (runner.power, iterates[step]))
            apart = relative_error(*(f5.numerator(s) / f5.denominator(s) for s in samples))
            if apart <= _EQUALLY_GOOD:  # Both solve F5, which is too flat here to tell them apart.
                findings.not_unique, error = True, apart
        _record(
            findings, "lockstep", f"step {step}", error, power_error(runner.power, iterates[step])
        )


def _end_to_end(case: Case, fast: Result, reference: Result, findings: Findings) -> None:
    for result in (fast, reference):
        if result.status in (Status.STALLED, Status.SOLVER_FAILED):
            findings.failures.append(f"{result.method}: {result.status}. {result.detail}")
    if fast.status in _NO_POINT and reference.status in _NO_POINT:
        error = relative_error(fast.floor_share, reference.floor_share)
    else:
        error = relative_error(fast.value, reference.value)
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
        newton = solve(problem, "newton", case.start, objective=case.objective)
        options = {"objective": case.objective, "max_iterations": _MOST_STEPS}
        fast = solve(problem, "waterfill", case.start, **options)  # type: ignore[arg-type]
        reference = solve(problem, "reference", case.start, solver=solver, trace=True, **options)  # type: ignore[arg-type]
        findings.iterations, results = reference.iterations, (newton, fast, reference)
        for result in results:
            _audit(result, findings)
        statuses = [result.status for result in results]
        if Status.INFEASIBLE in statuses and any(not result.short_users for result in results):
            findings.failures.append("a problem that was proved infeasible has a feasible point")
        findings.unresolved = not _resolved(case, fast, reference)
        if not findings.unresolved:
            if reference.status not in _NO_POINT and not reference.short_users:
                _lockstep(case, reference, findings)
            _end_to_end(case, fast, reference, findings)
            if not newton.converged and (fast.converged or newton.status not in _NO_POINT):
                findings.failures.append(f"newton: its status is {newton.status}")
    except (ArithmeticError, ValueError) as error:
        findings.failures.append(f"{type(error).__name__}: {error}")
    return findings
