"""Would `check` and the judge accept these powers? Their tolerances are tighter than ours."""

from dataclasses import replace

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.validation.checking import TOLERANCE, Report, without_a_solver
from beamee.validation.judge.diagnosis.findings import Finding
from beamee.validation.judge.precision import without_rounding

_REJECTED = "Both check and the judge reject such an answer as infeasible, at any accuracy."


def checked(problem: Problem, power: Array) -> Report:
    """The report on (K, M) `power` that the judge's verdict starts from."""
    power = without_rounding(problem, power)
    return without_a_solver(problem, power, TOLERANCE, "ee", None, thorough=False)


def infeasibility(problem: Problem, power: Array, subject: str) -> str:
    """Sentences on why `power` is infeasible, or none if it is feasible."""
    report = checked(problem, power)
    return "" if report.feasible else f"In {subject}, {', and '.join(report.reasons)}. {_REJECTED}"


def with_warning(finding: Finding, problem: Problem, power: Array, subject: str) -> Finding:
    """Warn if powers that are within the tolerance are nevertheless infeasible."""
    if not finding.ok:
        return finding
    return replace(finding, warning=infeasibility(problem, power, subject) or finding.warning)
