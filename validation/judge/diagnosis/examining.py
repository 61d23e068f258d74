"""Hold someone's intermediate values against ours, and against each other."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.inputs import Array, InputError, number
from beamee.model.problem import Problem, allocation
from beamee.objectives.named import Objective
from beamee.objectives.only_ee import require_ee
from beamee.validation.judge.diagnosis.acceptance import with_warning
from beamee.validation.judge.diagnosis.departures import P1_FIRST
from beamee.validation.judge.diagnosis.findings import OWN, Diagnosis, Finding
from beamee.validation.judge.diagnosis.formulas import Formulas, inheriting
from beamee.validation.judge.diagnosis.shapes import as_allocation, as_array, as_iterates
from beamee.validation.judge.diagnosis.solutions import Solutions
from beamee.validation.judge.diagnosis.whole_run import judge_end, judge_iterates
from beamee.validation.judge.stages import FORMULAS, STAGES, Stages, stages

TOLERANCE = 1e-5
WHOLE_RUN = ("iterates", "final_power")
_WITH_A_BUDGET = ("f6", "p2", "next_power")
# An iterative or conic solver finds a solution to this many times the tolerance of a formula.
_SOLUTION_SLACK = 100


def _transposed(finding: Finding, shape: tuple[int, ...]) -> Finding:
    """The finding of a stage that was judged after its axes were swapped back."""
    rest = "the values are right" if finding.ok else finding.cause or "the values differ too"
    cause = (
        f"the axes are transposed: the shape is {shape[::-1]} instead of {shape}. "
        f"With the axes swapped back, {rest}"
    )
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
    findings = formulas.finished() + [
        with_warning(finding, truth.problem, solutions.values[name], name)
        if name in _WITH_A_BUDGET
        else finding
        for name, finding in solutions.findings.items()
    ]
    return [_transposed(f, swapped[f.stage]) if f.stage in swapped else f for f in findings]


def _passed_on(finding: Finding, source: Finding) -> Finding:
    """An own fault of a run, restated as one that it inherits from `source`."""
    return inheriting(replace(finding, effects={}, conditions=(), departures=(), advice=""), source)


def _after(finding: Finding, earlier: list[Finding], limit: float) -> Finding:
    """A run of wrong steps is wrong by inheritance, unless it has a cause of its own."""
    faults = [f for f in earlier if f.fault == OWN and f.harm > limit]
    if finding.ok or not faults:
        return finding
    explained = {entry for fault in faults for entry in fault.departures}
    if not set(finding.departures) <= explained:
        return finding
    return _passed_on(finding, max(faults, key=lambda fault: fault.harm))


def _final(
    problem: Problem, end: Array, path: Array | None, earlier: list[Finding], limit: float
) -> Finding:
    """Judge `final_power`. If it is the last of the iterates, their finding has said it all."""
    finding = judge_end(problem, end, limit)
    if path is not None and np.array_equal(end, path[-1]):
        run = earlier[-1]
        if finding.ok and finding.warning == run.warning:
            return replace(finding, warning="")
        if not finding.ok and not run.ok and run.worst[0] == len(path) - 1:
            return _passed_on(finding, run)
    return _after(finding, earlier, limit)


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
    """Find which intermediate values of your implementation are wrong, and the likely cause.

    A stage is one intermediate quantity of an MM step. Each stage that you give is compared with
    the correct value, and with the value that follows from your own earlier stages. That shows
    whether the stage is right, is wrong only because an earlier stage is wrong, or has a fault of
    its own. See `docs/guides/diagnose.md`.

    Args:
        problem: The `Problem`. It must have one noise power, and no weights or further constraints.
        power: The (K, M) powers at which you computed your values, in watts.
        eta: The η at which you solved `f6`, in bit/Hz/J. The default is the energy efficiency at
            `power`.
        tolerance: The relative error that is accepted in the value of a formula. The solution of a
            subproblem may have 100 times this error.
        objective: Only "ee" is accepted. For the sum rate, pass `problem.for_sum_rate()` as the
            problem.
        iterates: The (L, K, M) MM iterates of a whole run of your solver, in watts. The run may
            begin at any start.
        final_power: The (K, M) powers at which such a run ended, in watts.
        values: Your values of any of the stages, such as `gamma=` or `rates=`. They have the names,
            shapes and units of the attributes of `Stages`. The solutions may follow the exact or
            the frozen variant.

    Returns:
        A `Diagnosis`, which holds a `Finding` for each stage that you gave. Print it for a report.

    Examples:
        These rates are in nats instead of bits, and the EE is wrong only as a consequence.

        >>> import beamee
        >>> from beamee.validation import diagnose
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> power = problem.default_start()
        >>> right = beamee.stages(problem, power)
        >>> ln2 = 0.693147
        >>> found = diagnose(problem, power, rates=ln2 * right.rates, ee=ln2 * right.ee)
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
            findings.append(_final(problem, end, path, findings, limit))
    return Diagnosis(tuple(findings))
