"""Compare the reference with the fast solvers on one case, at each level."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from beamee.convex.backends import Backend, ConicFailure
from beamee.model.de import interference_at
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.optimality.evaluation import evaluate
from beamee.reference.algorithm1 import dinkelbach
from beamee.reference.f6.solver import F6Solver
from beamee.reference.f6.surrogate import Surrogate
from beamee.reference.paper import paper_f5
from beamee.runs.result import Result
from beamee.runs.settings import VARIANTS
from beamee.solving import solve
from beamee.validation import subproblems
from beamee.validation.checking import check
from beamee.validation.distances import EE_LIMIT, POWER_LIMIT, power_error, relative_error
from beamee.validation.suites import conic
from beamee.validation.suites.cases import Case, has_tied_users

_FROZEN_STEPS = 3  # A frozen run may never end.
_ASCENT_ROUNDING = 1e-12


@dataclass
class Findings:
    """The worst errors of a case by level, and what failed."""

    errors: dict[str, float] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    tie: bool = False
    not_unique: bool = False
    iterations: int = 0
    solver: str | None = None

    def record(self, level: str, what: str, ee: float, power: float, polished: bool = True) -> None:
        """Keep a pair of errors, and fail if either is over its limit."""
        for name, error in ((f"{level}_ee", ee), (f"{level}_power", power)):
            self.errors[name] = max(error, self.errors.get(name, 0.0))
        limits = (EE_LIMIT, POWER_LIMIT) if polished else (conic.EE_LIMIT, conic.POWER_LIMIT)
        if not (ee <= limits[0] and power <= limits[1]):
            self.failures.append(f"{level}, {what}: EE differs by {ee:.1e}, power by {power:.1e}")


def _optimum_error(problem: Problem, fast: Array, reference: Array, findings: Findings) -> float:
    """The distance between two optima of a subproblem, in what the subproblem determines.

    It is strictly concave in the interference, and in the power on beams that reach their own
    user. Power on any other beam acts only as interference, so its split need not be unique.
    """
    error, heard = power_error(fast, reference), problem.omega.any(axis=1)
    if error <= POWER_LIMIT or heard.all():
        return error
    findings.not_unique = True
    kappas = [1 + interference_at(problem.gain, power) for power in (fast, reference)]
    return max(
        power_error(fast * heard, reference * heard), np.abs(kappas[0] / kappas[1] - 1).max()
    )


def _subproblem_pairs(
    case: Case, surrogate: Surrogate, solver: str | None
) -> Iterator[tuple[str, Array, Array]]:
    """The name of each subproblem at the start, with the fast and the reference's optimum."""
    problem, start, frozen = case.problem, case.start, surrogate.frozen
    f5, f6 = paper_f5(problem, start, frozen), F6Solver(Backend(solver))
    if problem.xi > 0:
        fast = subproblems.solve_p1(problem, start, frozen)
        # CVXPY needs some budget. If this one were ever reached, the comparison would fail.
        plenty = max(1e4 * problem.circuit_power / problem.xi, 10 * fast.sum())
        roomy = problem.replace(p_max=plenty)
        optimum, etas = dinkelbach(paper_f5(roomy, start, frozen), f6)
        yield "P1", fast, optimum
        eta = 0.7 * etas[-1]
        optimum = f6.solve(f5, eta, f5.anchor).power
        yield "F6", subproblems.solve_f6(problem, start, frozen, eta), optimum
    yield "P2", subproblems.solve_p2(problem, start, frozen), f6.solve(f5, 0, f5.anchor).power


def _subproblems(case: Case, findings: Findings) -> None:
    for de in VARIANTS:
        surrogate = Surrogate(case.problem, case.start, de == "frozen")
        for name, fast, reference in _subproblem_pairs(case, surrogate, findings.solver):
            values = [surrogate.at(power).value for power in (fast, reference)]
            if name != "P2":
                values = [
                    values[0] / surrogate.consumed(fast),
                    values[1] / surrogate.consumed(reference),
                ]
            error = _optimum_error(case.problem, fast, reference, findings)
            findings.record("subproblem", f"{name} ({de})", relative_error(*values), error)


def _lockstep(reference: Result, findings: Findings) -> None:
    assert reference.trace is not None
    problem, iterates = reference.problem, reference.trace.iterates
    for step in range(1, len(iterates)):
        fast = subproblems.solve_f5(problem, iterates[step - 1], reference.de == "frozen")
        ee = relative_error(evaluate(problem, fast).ee, reference.history[step])
        power = _optimum_error(problem, fast, iterates[step], findings)
        findings.record("lockstep", f"step {step} ({reference.de})", ee, power)
    if reference.status == "solver_failed":
        findings.failures.append(f"the {reference.de} reference failed: {reference.detail}")


def _audit(result: Result, findings: Findings, tolerance: float) -> None:
    """A result must be converged, rightly so, with the EE it claims, and by steady ascent."""
    report = check(result.problem, result.power, tolerance * 1.01 + 1e-12)
    complaints = list(report.reasons)
    if not result.converged:
        complaints.append(f"its status is {result.status}")
    if not relative_error(result.ee, report.ee) <= 1e-9:
        complaints.append(f"it claims EE {result.ee:.10g}, but its powers give {report.ee:.10g}")
    if np.diff(result.history).min(initial=0) < -_ASCENT_ROUNDING * result.ee:
        complaints.append("its EE fell in a step")
    findings.failures += [f"{result.method}: {complaint}" for complaint in complaints]


def _end_to_end(case: Case, fast: Result, reference: Result, findings: Findings) -> None:
    for result in (reference, fast):
        _audit(result, findings, 1e-6)
    ee, power = relative_error(fast.ee, reference.ee), power_error(fast.power, reference.power)
    # A tie is excused only if all else held: every step agreed, and both ends are stationary.
    parted = ee > EE_LIMIT or power > POWER_LIMIT
    findings.tie = parted and not findings.failures and has_tied_users(case.problem)
    if not findings.tie:
        findings.record("end_to_end", "final answer", ee, power)


def _conic_steps(case: Case, findings: Findings) -> None:
    """One unpolished MM step in each variant: its answer, and the solver's own objective value."""
    problem = case.problem
    for de in VARIANTS:
        step = conic.step(problem, case.start, de == "frozen", findings.solver)
        findings.errors["conic_value"] = max(step.value, findings.errors.get("conic_value", 0.0))
        if not step.value <= conic.VALUE_LIMIT:
            findings.failures.append(f"conic, F6 ({de}): its value differs by {step.value:.1e}")
        surrogate = Surrogate(problem, case.start, de == "frozen")
        etas = [surrogate.at(p).value / surrogate.consumed(p) for p in (step.fast, step.conic)]
        error = _optimum_error(problem, step.fast, step.conic, findings)
        findings.record("conic", f"F5 ({de})", relative_error(*etas), error, polished=False)


def _unpolished(case: Case, fast: Result, findings: Findings) -> None:
    """A whole run on the conic solver's own answers, against water-filling's."""
    problem = case.problem
    result = solve(problem, "reference", case.start, solver=findings.solver, polish=False)
    report = check(problem, result.power)
    findings.failures += [f"unpolished, {result.status}: {reason}" for reason in report.reasons]
    ee, power = relative_error(fast.ee, result.ee), power_error(fast.power, result.power)
    parted = ee > conic.EE_LIMIT or power > conic.POWER_LIMIT
    if parted and not findings.failures and has_tied_users(problem):
        findings.tie = True
    else:
        findings.record("unpolished", "final answer", ee, power, polished=False)


def _newton(case: Case, findings: Findings) -> None:
    """Newton may find another optimum, but it must be one that an MM step does not leave."""
    result = solve(case.problem, "newton", case.start)
    _audit(result, findings, 1e-9)
    problem = case.problem
    moved, _ = dinkelbach(paper_f5(problem, result.power), F6Solver(Backend(findings.solver)))
    ee = relative_error(evaluate(problem, moved).ee, result.ee)
    findings.record(
        "newton", "a reference step from its answer", ee, power_error(moved, result.power)
    )


def compare(case: Case, solver: str | None = None) -> Findings:
    """Run every level. An exception in a solver is a failure of the case, not of the run."""
    findings = Findings(solver=solver)
    try:
        _conic_steps(case, findings)
        if findings.failures:  # Whole runs on a wrong step take long, and say no more.
            return findings
        _subproblems(case, findings)
        traced = partial(solve, case.problem, "reference", case.start, solver=solver, trace=True)
        _lockstep(traced(de="frozen", max_iterations=_FROZEN_STEPS), findings)
        reference = traced()
        findings.iterations = reference.iterations
        _lockstep(reference, findings)
        fast = solve(case.problem, "waterfill", case.start)
        _end_to_end(case, fast, reference, findings)
        _newton(case, findings)
        _unpolished(case, fast, findings)
    except (ConicFailure, ArithmeticError, ValueError) as error:
        findings.failures.append(f"{type(error).__name__}: {error}")
    return findings
