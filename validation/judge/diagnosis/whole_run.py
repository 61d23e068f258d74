"""Judge a whole run by its iterates or its final answer. Some failures show only there."""

from dataclasses import replace

import numpy as np

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.optimality.evaluation import evaluate
from beamee.solving import solve
from beamee.validation.judge.diagnosis import departures
from beamee.validation.judge.diagnosis.acceptance import checked, infeasibility, with_warning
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
_USUAL_THRESHOLD = 1e-3  # in bit/Hz/J or as a share of EE: few thresholds are larger
_FINAL_EE = "the final EE"
_MORE_STEPS = "Allow more MM steps, and check which of your stopping rules ended the run."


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
                f"a run that cycles because Γ is frozen in each MM step. One such step changes "
                f"your powers by {percent(gaps[0])}, and after {steps} steps they are back where "
                "they were",
                departures.GAINS_ONCE,
            )
    return Cause()


def _cut_short(change: float, ee: float, which: str, shortfall: float) -> Cause:
    """Why a run on MM's own path ended where one step, `which`, changes the EE by `change`."""
    share = change / (ee or 1.0)
    facts = (
        f"The {which} MM step changes the EE by {percent(share)}, and all further steps together "
        f"gain {percent(shortfall)}"
    )
    if min(change, share) <= _USUAL_THRESHOLD:
        text = (
            "stopping on a plateau, where one step changes the EE very little, or with a limit on "
            "the number of MM steps"
        )
        return suggested(f"{text}. {facts}", departures.PLATEAU, advice=_MORE_STEPS)
    text = "a limit on the number of MM steps, or with a very loose threshold for stopping"
    return suggested(f"{text}. {facts}", advice=_MORE_STEPS)


def _stop_at(problem: Problem, power: Array, shortfall: float) -> Cause:
    """On MM's own path the gains change slowly. From any other point, the first step gains most."""
    ee = [evaluate(problem, point).ee for point in (power, *_path(problem, power, "exact", 2))]
    first, second = np.diff(ee) / (ee[-1] or 1.0)
    if first < min(_SMALL_CHANGE, max(3 * second, 0.1 * shortfall)):
        return _cut_short(max(ee[1] - ee[0], 0.0), ee[0], "next", shortfall)
    return Cause()


def _stop_after(ee: Array, shortfall: float) -> Cause:
    """A threshold ends a run at its smallest change so far, whether it is absolute or relative."""
    changes = np.abs(np.diff(ee))
    shares = changes / np.maximum(ee[1:], 1e-300)
    if changes.argmin() == len(changes) - 1 or shares.argmin() == len(shares) - 1:
        return _cut_short(changes[-1], ee[-2], "last", shortfall)
    return suggested(
        f"a limit on the number of MM steps. The last step still changes the EE by "
        f"{percent(changes[-1] / ee[-2])}. An earlier step changed it less, so a threshold on that "
        "change would have ended the run sooner",
        advice=_MORE_STEPS,
    )


def _slightly_over(problem: Problem, given: Array, limit: float) -> Cause:
    if not 0 < given.sum() / problem.p_max - 1 <= 2 * limit or given.min() < 0:
        return Cause()
    return suggested(
        "a search for μ that stops once the total power is near the budget, even if it is above",
        departures.WITHIN_EPSILON,
        advice="Stop only at a total that is within the budget, or scale the last powers down.",
    )


def judge_end(problem: Problem, given: Array, limit: float) -> Finding:
    """A final answer is right if it is feasible, and MM from there gains at most `limit` of EE."""
    anywhere = _stages(problem, problem.default_start())
    power = np.where(broken(Step(anywhere, {}, False), given), 0, np.maximum(given, 0))
    power *= min(1.0, problem.p_max / (power.sum() or 1.0))
    here, end = _stages(problem, power), solve(problem, start=power)
    shortfall = max(1 - here.ee / end.ee, 0.0) if end.ee > 0 else 0.0
    outside, report = distance(given, power), checked(problem, given)
    finding = compared(here, "final_power", given, end.power, limit)
    size = max(shortfall, outside)
    finding = replace(finding, ok=size <= limit and report.feasible, error=size)
    if finding.ok:
        warning = (
            f"The run's answer is within {percent(limit)} of an optimum's EE, but it is not "
            "stationary. So check and the judge accept it only if you give them an accuracy, such "
            f"as accuracy={limit:g} or --accuracy {limit:g}."
        )
        return finding if report.ok else replace(finding, warning=warning)
    rejected = [] if report.feasible else [infeasibility(problem, given, "the run's answer")]
    if size <= limit:
        finding = blamed(finding, _slightly_over(problem, given, limit), rejected)
        return replace(finding, effects={"the powers": outside})

    # A stationary point solves the F5 that is anchored at itself, in either variant.
    filling = Filling(Step(here, {}, False), "next_power", given, 0.0)
    conditions = filling.failures(here.next_power.sum() > (1 - 1e-6) * problem.p_max, limit)
    if outside > limit:
        return replace(blamed(finding, Cause(), conditions), effects={"the powers": outside})
    gain = f"Further MM steps raise the EE from {here.ee:.6g} to {end.ee:.6g} bit/Hz/J."
    cause = _cycle(problem, power, limit)
    cause = cause if cause.text else _stop_at(problem, power, shortfall)
    finding = blamed(finding, cause, [gain, *conditions, *rejected])
    return replace(finding, effects={_FINAL_EE: shortfall})


def judge_iterates(problem: Problem, iterates: Array, limit: float) -> Finding:
    """Each of the (L, K, M) iterates must be an MM step, and the last a right final answer."""
    falls = []
    for index in range(1, len(iterates)):
        before = _stages(problem, iterates[index - 1])
        steps = Solutions(Formulas(before, limit), None, limit)
        steps.add("next_power", iterates[index])
        finding = steps.findings["next_power"]
        if not finding.ok:
            where = (
                f"Iterate {index + 1} is the first wrong iterate: it is not the result of an MM "
                f"step from iterate {index}."
            )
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
        for index in range(1, len(iterates) - 1):
            if not checked(problem, iterates[index]).feasible:
                return with_warning(finding, problem, iterates[index], f"iterate {index + 1}")
        return finding
    where = "Each iterate follows from the one before it, within the tolerance. The fault is that"
    if _FINAL_EE not in finding.effects:
        conditions = [f"{where} the last iterate is infeasible.", *finding.conditions]
        return replace(finding, conditions=tuple(conditions))
    conditions = [f"{where} the run ends before it reaches an optimum.", *finding.conditions]
    # A cycle may be too long to find. But EE can fall only if the gains are frozen.
    if (
        falls
        and falls[-1] > len(iterates) - _LONGEST_CYCLE
        and (len(falls) > 1 or not finding.cause)
    ):
        text = (
            f"Γ is frozen in each MM step, so the surrogate is no lower bound. The EE falls in "
            f"{len(falls)} of the steps, first at iterate {falls[0]}"
        )
        return blamed(finding, Cause(text, (departures.GAINS_ONCE,)), conditions)
    if len(iterates) > 1 and str(departures.GAINS_ONCE) not in finding.departures:
        ee = np.array([evaluate(problem, np.maximum(power, 0)).ee for power in iterates])
        return blamed(finding, _stop_after(ee, finding.effects[_FINAL_EE]), conditions)
    return replace(finding, conditions=tuple(conditions))
