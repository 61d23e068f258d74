"""Hold someone's intermediate values against ours, and against each other."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.inputs import Array, InputError, number
from beamee.model.problem import Problem, allocation
from beamee.objectives.named import Objective
from beamee.objectives.only_ee import require_ee
from beamee.validation.judge.diagnosis.departures import P1_FIRST
from beamee.validation.judge.diagnosis.findings import OWN, Diagnosis, Finding
from beamee.validation.judge.diagnosis.formulas import Formulas, inheriting
from beamee.validation.judge.diagnosis.shapes import as_allocation, as_array, as_iterates
from beamee.validation.judge.diagnosis.solutions import Solutions
from beamee.validation.judge.diagnosis.whole_run import judge_end, judge_iterates
from beamee.validation.judge.stages import FORMULAS, STAGES, Stages, stages

TOLERANCE = 1e-5
WHOLE_RUN = ("iterates", "final_power")
# An iterative or conic solver finds a solution to this many times the tolerance of a formula.
_SOLUTION_SLACK = 100


def _transposed(finding: Finding, shape: tuple[int, ...]) -> Finding:
    """The finding of a stage that was judged after its axes were swapped back."""
    rest = "the values are right" if finding.ok else finding.cause or "the values differ too"
    cause = f"the axes are transposed, {shape[::-1]} for {shape}, and {rest}"
    return replace(finding, ok=False, fault=OWN, source="", cause=cause)


def _one_step(
    truth: Stages, values: dict[str, Any], eta: float | None, tolerance: float
) -> list[Finding]:
    """Judge the stages of the MM step from `truth.power`, in the order of their computation."""
    if "p1" in values and truth.problem.xi == 0:
        raise InputError(f"with xi = 0, P1 has no solution to compare p1 with: see {P1_FIRST}")
    formulas = Formulas(truth, tolerance)
    solutions = Solutions(formulas, eta, _SOLUTION_SLACK * tolerance)
    swapped = {}
    for name in (name for name in STAGES if name in values):
        shape = np.shape(getattr(truth, name) if name in FORMULAS else truth.power)
        given = as_array(name, values[name], shape)
        if given.shape != shape:
            given, swapped[name] = given.T, shape
        (formulas if name in FORMULAS else solutions).add(name, given)
    findings = [*formulas.finished(), *solutions.findings.values()]
    return [_transposed(f, swapped[f.stage]) if f.stage in swapped else f for f in findings]


def _after(finding: Finding, earlier: list[Finding], limit: float) -> Finding:
    """A run of wrong steps is wrong by inheritance, unless it has a cause of its own."""
    faults = [f for f in earlier if f.fault == OWN and f.harm > limit]
    if finding.ok or not faults:
        return finding
    explained = {entry for fault in faults for entry in fault.departures}
    if not set(finding.departures) <= explained:
        return finding
    source = max(faults, key=lambda fault: fault.harm)
    return inheriting(replace(finding, effects={}, conditions=(), departures=()), source)


def diagnose(
    problem: Problem,
    power: ArrayLike,
    *,
    eta: float | None = None,
    tolerance: float = TOLERANCE,
    objective: Objective = "ee",
    iterates: Any = None,
    final_power: ArrayLike | None = None,
    **values: Any,
) -> Diagnosis:
    """Say which of your intermediate values at (K, M) `power` are wrong, why, and what it costs.

    Each stage is held against the truth, and against what your own earlier stages imply. So it
    is right, wrong by inheritance, or wrong in itself.

    Args:
        eta: the η that your `f6` was solved at, in bit/Hz/J. Default: the EE at `power`.
        tolerance: the relative error that a formula may have. A solution may have 100 times that.
        objective: only "ee" is taken. For the sum rate, pass `problem.for_sum_rate()`.
        iterates: the (L, K, M) MM iterates of a whole run of yours, from any start.
        final_power: the (K, M) answer of such a run.
        values: any of the attributes of `beamee.stages`, in its shapes and units. The solutions may
            follow either reading.

    Examples:
        >>> import beamee
        >>> problem = beamee.Problem(beamee.generate_omega(2, 2, 4, seed=0))
        >>> power = problem.default_start()
        >>> right = beamee.stages(problem, power)
        >>> found = diagnose(problem, power, rates=2 * right.rates, ee=2 * right.ee)
        >>> [(finding.stage, finding.fault) for finding in found.findings]
        [('rates', 'own'), ('ee', 'inherited')]
    """
    require_ee("diagnose", objective)
    tolerance = number("tolerance", tolerance, positive=True)
    values = {name: value for name, value in values.items() if value is not None}
    names = ", ".join(STAGES + WHOLE_RUN)
    if unknown := [name for name in values if name not in STAGES]:
        raise InputError(f"unknown stage {unknown[0]!r}: choose from {names}")
    if not values and iterates is None and final_power is None:
        raise InputError(f"there is nothing to diagnose: give any of {names}")
    truth = stages(problem, power, eta=eta)
    shape, limit = truth.power.shape, _SOLUTION_SLACK * tolerance
    path: Array | None = None if iterates is None else as_iterates(iterates, shape)
    end = None if final_power is None else as_allocation("final_power", final_power, shape)
    if path is not None:
        allocation(problem, path[0], "the first of iterates")

    with np.errstate(all="ignore"):  # Wrong values may be any numbers at all.
        findings = _one_step(truth, values, eta, tolerance)
        if path is not None:
            findings.append(_after(judge_iterates(problem, path, limit), findings, limit))
        if end is not None:
            findings.append(_after(judge_end(problem, end, limit), findings, limit))
    return Diagnosis(tuple(findings))
