"""Judge a whole run by its iterates or its final answer. Two failures show only there."""

from dataclasses import replace

import numpy as np

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.optimality.evaluation import evaluate
from beamee.solving import solve
from beamee.validation.judge.diagnosis import departures
from beamee.validation.judge.diagnosis.conditions import Filling, broken
from beamee.validation.judge.diagnosis.departures import Cause, suggested
from beamee.validation.judge.diagnosis.findings import Finding
from beamee.validation.judge.diagnosis.formulas import Formulas, blamed, compared
from beamee.validation.judge.diagnosis.measures import distance, percent
from beamee.validation.judge.diagnosis.solutions import Solutions
from beamee.validation.judge.diagnosis.step import Step
from beamee.validation.judge.stages import Stages

_LONGEST_CYCLE = 12
_SMALL_CHANGE = 1e-2  # of EE: no one's threshold for stopping is larger


def _stages(problem: Problem, power: Array, de: str = "exact") -> Stages:
    return Stages(problem, np.maximum(power, 0), de, None)


def _path(problem: Problem, power: Array, de: str, steps: int) -> list[Array]:
    """The next iterates of MM."""
    path = [power]
    for _ in range(steps):
        path.append(_stages(problem, path[-1], de).next_power)
    return path[1:]


def _cycle(problem: Problem, power: Array, limit: float) -> Cause:
    gaps = [distance(later, power) for later in _path(problem, power, "frozen", _LONGEST_CYCLE)]
    for steps, gap in enumerate(gaps, 1):
        if gaps[0] > limit and gap < 0.1 * gaps[0]:
            return suggested(
                f"Γ being frozen in each MM step: one such step moves these powers by "
                f"{percent(gaps[0])}, and {steps} steps bring them back, so the run never settles",
                departures.GAINS_ONCE,
            )
    return Cause()


def _plateau(problem: Problem, power: Array, shortfall: float) -> Cause:
    """On MM's own path the gains change slowly. From any other point, the first step gains most."""
    ee = [evaluate(problem, point).ee for point in (power, *_path(problem, power, "exact", 2))]
    first, second = np.diff(ee) / (ee[-1] or 1.0)
    if first < min(_SMALL_CHANGE, max(3 * second, 0.1 * shortfall)):
        return suggested(
            f"stopping once EE changes little: the next MM step gains only "
            f"{percent(max(first, 0))}, but all further steps together gain {percent(shortfall)}",
            departures.PLATEAU,
        )
    return Cause()


def judge_end(problem: Problem, given: Array, limit: float) -> Finding:
    """A final answer is right if it is feasible, and MM from there gains at most `limit` of EE."""
    anywhere = _stages(problem, problem.default_start())
    power = np.where(broken(Step(anywhere, {}, False), given), 0, np.maximum(given, 0))
    power *= min(1.0, problem.p_max / (power.sum() or 1.0))
    here, end = _stages(problem, power), solve(problem, start=power)
    shortfall = max(1 - here.ee / end.ee, 0.0) if end.ee > 0 else 0.0
    infeasible = distance(given, power)
    finding = compared(here, "final_power", given, end.power, limit)
    size = max(shortfall, infeasible)
    finding = replace(finding, ok=size <= limit, error=size)
    if finding.ok:
        return finding

    # A stationary point solves the F5 that is anchored at itself, in either reading.
    filling = Filling(Step(here, {}, False), "next_power", given, 0.0)
    conditions = filling.failures(here.next_power.sum() > (1 - 1e-6) * problem.p_max, limit)
    if infeasible > limit:
        effects = {"the powers": infeasible}
        return replace(blamed(finding, Cause(), conditions), effects=effects)
    climb = f"MM climbs on from its EE of {here.ee:.6g} to {end.ee:.6g} bit/Hz/J."
    cause = _cycle(problem, power, limit)
    cause = cause if cause.text else _plateau(problem, power, shortfall)
    conditions.insert(0, f"{climb} Levels are in nats/W.")
    return replace(blamed(finding, cause, conditions), effects={"the final EE": shortfall})


def judge_iterates(problem: Problem, iterates: Array, limit: float) -> Finding:
    """Each of the (L, K, M) iterates must be an MM step, and the last a right final answer."""
    falls = []
    for index in range(1, len(iterates)):
        before = _stages(problem, iterates[index - 1])
        steps = Solutions(Formulas(before, limit), None, limit)
        steps.add("next_power", iterates[index])
        finding = steps.findings["next_power"]
        if not finding.ok:
            where = f"Iterate {index + 1} is the first that is not the MM step from the one before."
            return replace(
                finding,
                stage="iterates",
                worst=(index, *finding.worst),
                conditions=(where, *finding.conditions),
            )
        if finding.cause and _stages(problem, iterates[index]).ee < (1 - limit) * before.ee:
            falls.append(index + 1)

    finding = judge_end(problem, iterates[-1], limit)
    finding = replace(finding, stage="iterates", worst=(len(iterates) - 1, *finding.worst))
    if finding.ok:
        return finding
    conditions = [
        "Every step is right, but the run has not ended at an optimum.",
        *finding.conditions,
    ]
    # A cycle may be too long to find. But EE can fall only if the gains are frozen.
    if (
        falls
        and falls[-1] > len(iterates) - _LONGEST_CYCLE
        and (len(falls) > 1 or not finding.cause)
    ):
        text = (
            f"Γ is frozen in each MM step, so the surrogate is no lower bound: EE falls in "
            f"{len(falls)} of the steps, first at iterate {falls[0]}"
        )
        return blamed(finding, Cause(text, (departures.GAINS_ONCE,)), conditions)
    return replace(finding, conditions=tuple(conditions))
