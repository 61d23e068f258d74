"""Judge one answer to one case of a bank."""

import math
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from beamee.model.inputs import Array, untracked
from beamee.model.problem import shaped_power
from beamee.model.units import format_share
from beamee.objectives.named import is_users_own
from beamee.objectives.titles import title
from beamee.validation.accuracy import FAR_OFF, explain, is_clearly_below, loss, shortfall
from beamee.validation.checking import Report, without_a_solver
from beamee.validation.distances import power_error, relative_error
from beamee.validation.judge import precision
from beamee.validation.judge.case import BankCase
from beamee.validation.judge.slips import likely_slip

# An answer is Algorithm 1's if its value and its powers are this close. An optimum is flat.
_MATCH_VALUE = 1e-5
_MATCH_POWER = 10**-1.5
_CLAIM_LIMIT = 1e-6
# How bad each kind is
RANK = {"match": 0, "different_optimum": 0, "near_optimal": 1, "wrong": 2, "missing": 2}


@dataclass(frozen=True)
class Verdict:
    """The judgement of one answer to one case.

    The target of a case is the value of the objective that Algorithm 1 reaches, or the value of the
    case's label if it has one.

    Attributes:
        case: The name of the case.
        kind: The verdict as one word. "match" means that the answer is stationary and is the case's
            known answer. "different_optimum" means that it is another stationary point.
            "near_optimal" means that it is not stationary, but within the accuracy. The kinds that
            fail are "wrong" and "missing".
        ee: The paper's energy efficiency of the answer in bit/Hz/J, whatever the objective is.
        shortfall: The fraction (target − value) / scale by which the answer is below the target. It
            is negative if the answer is better.
        stationarity: The KKT residual of the answer, as in a `Result`.
        reason: A text that explains a failure or reports a saddle.
        global_shortfall: The shortfall against the certified global optimum. It is NaN if the case
            has no such optimum.
        fault: The type of failure. "error" means that the solver gave no usable answer, and
            "infeasible" that the answer breaks a constraint. An answer that is not stationary is
            "far_off" if its `loss` is large, and "unconverged" if it is small. "false_claim" means
            that the value which the solver reported is not the value of its powers.
            "other_objective" means that the answer maximises the EE instead of the objective.
            "saddle" occurs only if saddles are rejected. A missing answer has the fault "skipped"
            if its case ran too long.
        loss: For a feasible answer that is not stationary, the fraction by which its objective is
            too low. It is measured against the target, and against the local optimum that MM steps
            reach from the answer, and the smaller fraction counts. If two MM steps already show
            that the answer fails, the loss is the shortfall.
        feasible: Whether the answer meets every constraint.
        traceback: The traceback, if the solver raised an error.
        seconds: The time that the solver took, or NaN if it is not known.
        value: The value of the objective, including the problem's weights. The shortfalls and the
            loss refer to this value.
        problem: A fingerprint that identifies the problem.
        objective: The name of the objective, as in a `Result`.
        target: The value that the answer is compared with.
        scale: The denominator of `shortfall`. It is the magnitude of the target, or a larger number
            if the target is near zero because the terms of the objective cancel each other.
        saddle_gain: If the answer is a saddle, the fraction by which an allocation nearby is
            better. Otherwise it is 0.
        label: The method that produced the case's label. It is empty if the target is Algorithm
            1's.
        drop: The name that a labels file gives to the case's drop. It is empty if there is none.
    """

    case: str
    kind: str
    ee: float = math.nan
    shortfall: float = math.nan
    stationarity: float = math.nan
    reason: str = ""
    global_shortfall: float = math.nan
    fault: str = ""
    loss: float = math.nan
    feasible: bool = False
    traceback: str = field(default="", repr=False)
    seconds: float = field(default=math.nan, compare=False)
    value: float = math.nan
    problem: str = field(default="", repr=False)
    objective: str = "ee"
    target: float = field(default=math.nan, repr=False, compare=False)
    scale: float = field(default=math.nan, repr=False, compare=False)
    saddle_gain: float = 0.0
    label: str = ""
    drop: str = ""

    @property
    def full_name(self) -> str:
        """The case's name, with that of its drop if it has one."""
        return with_drop(self.case, self.drop)

    @property
    def has_value(self) -> bool:
        """Whether there is a feasible answer, at which the objective is finite."""
        return self.feasible and math.isfinite(self.shortfall)

    @property
    def saddle(self) -> bool:
        """Whether the answer is stationary, but shown not to be a local optimum."""
        return self.saddle_gain > 0

    def rejecting_a_saddle(self) -> "Verdict":
        """This verdict, or "wrong" if it passes a saddle."""
        return replace(self, kind="wrong", fault="saddle") if self.ok and self.saddle else self

    @property
    def ok(self) -> bool:
        """Whether the answer is accepted, which means that it is neither wrong nor missing."""
        return RANK[self.kind] < RANK["wrong"]

    @property
    def badness(self) -> tuple[bool, bool, float]:
        """Sorts real failures above slow convergence, and that above all that pass."""
        lost = self.shortfall if self.ok or math.isnan(self.loss) else self.loss
        return (
            not self.ok,
            not self.ok and self.fault != "unconverged",
            lost if self.feasible else 1.0 if self.objective == "ee" else math.inf,
        )

    @property
    def headline(self) -> str:
        """The verdict without its reason."""
        if not self.feasible:
            return f"{self.full_name}: {self.kind}"
        opening = f"{self.full_name}: {self.kind}, {title(self.objective)}"
        if math.isinf(self.shortfall):
            return f"{opening} has no finite value"
        target = _target(self.label)
        if self.shortfall < 0:
            return f"{opening} {format_share(-self.shortfall)} above {target}"
        if self.objective == "ee":
            return f"{opening} shortfall {format_share(self.shortfall)}"
        return f"{opening} {format_share(self.shortfall)} below {target}"

    def __str__(self) -> str:
        return self.headline + (f": {self.reason}" if self.reason else "")


def with_drop(case: str, drop: str) -> str:
    """How a report names a case, as in "case7 (drops.npz[3])"."""
    return f"{case} ({drop})" if drop else case


def _target(label: str) -> str:
    return "the label" if label else "Algorithm 1"


def _other_objective(case: BankCase, answer: Any) -> str:
    """The objective that an answer names, as a `Result` does, unless that is the case's."""
    name = getattr(answer, "objective", None)
    if not isinstance(name, str) or name == case.objective:
        return ""
    return "" if is_users_own(name) and is_users_own(case.objective) else name


def _false_claim(case: BankCase, answer: Any, report: Report, limit: float) -> str:
    """`answer.ee` may be the EE or the objective, since MATLAB's second output arrives there."""
    words = title(case.objective)

    def is_the_value(claimed: float) -> bool:
        return abs(claimed - report.value) <= limit * max(
            abs(claimed), abs(report.value), case.least_scale
        )

    def hint(claimed: float, *truths: float) -> str:
        in_nats = any(abs(claimed - truth * math.log(2)) < 1e-3 * abs(truth) for truth in truths)
        return "; the claim is in nats, not bits" if in_nats else ""

    if (ee := getattr(answer, "ee", None)) is not None:
        ee = float(untracked(ee))
        if not (relative_error(ee, report.ee) <= limit or is_the_value(ee)):
            if case.objective == "ee":
                truth = f"EE {ee:.8g}, but its powers give {report.ee:.8g}"
            else:
                truth = (
                    f"{ee:.8g}, but its powers give {words} {report.value:.8g} "
                    f"and EE {report.ee:.8g}"
                )
            return f"it claims {truth}{hint(ee, report.ee, report.value)}"
    value = getattr(answer, "value", None)
    if case.objective == "ee" or not isinstance(value, Real) or _other_objective(case, answer):
        return ""
    if is_the_value(claimed := float(value)):
        return ""
    truth = f"{words} {claimed:.8g}, but its powers give {report.value:.8g}"
    return f"it claims {truth}{hint(claimed, report.value)}"


def _solves_the_ee(case: BankCase, power: Array, tolerance: float) -> bool:
    """Whether an answer that is no optimum of the case's objective is one of the EE."""
    if case.objective == "ee":
        return False
    return without_a_solver(
        case.problem, power, tolerance, "ee", case.aim.constraints, thorough=False
    ).ok


def _claim_limit(answer: Any, power: Array, accuracy: float | None) -> float:
    claims = [untracked(getattr(answer, name, None)) for name in ("ee", "value")]
    numbers: list[Any] = [power, *(claim for claim in claims if isinstance(claim, Real))]
    single = any(map(precision.is_single, numbers))
    return max(precision.CLAIM_LIMIT if single else _CLAIM_LIMIT, accuracy or 0)


def _loss(
    case: BankCase, power: Array, value: float, below: float, accuracy: float | None
) -> float:
    """As `loss`, but the climb is left out where it cannot change the verdict."""
    options, least = case.aim.options, case.least_scale
    decisive = max(FAR_OFF, accuracy or 0) if below > FAR_OFF else accuracy or FAR_OFF
    if (
        below > decisive
        and not case.own_constraints
        and is_clearly_below(case.problem, power, value, decisive, options["objective"], least)
    ):
        return below
    return loss(case.problem, power, value, case.value, accuracy, least=least, **options)


def judge(
    case: BankCase, answer: Any, tolerance: float, accuracy: float | None, saddles: bool = True
) -> Verdict:
    """`answer` is (K, M) powers, or an object with `.power` and perhaps `.ee` and `.value`.

    The test for `saddles` takes ten times as long as all else that a stationary answer needs.
    """
    verdict = _judge(case, answer, tolerance, accuracy, saddles)
    other = _other_objective(case, answer)
    if other and not verdict.ok and verdict.fault != "other_objective":
        reason = f"the answer says that it is for {other}, but the bank is for {case.objective}"
        return replace(verdict, reason=f"{verdict.reason}; {reason}")
    return verdict


def _judge(
    case: BankCase, answer: Any, tolerance: float, accuracy: float | None, saddles: bool
) -> Verdict:
    given = shaped_power(case.problem, getattr(answer, "power", answer))
    power = precision.without_rounding(case.problem, given)
    report = without_a_solver(case.problem, power, tolerance, thorough=saddles, **case.aim.options)
    below, below_best = (
        math.nan if math.isnan(report.ee) else shortfall(report.value, target, case.least_scale)
        for target in (case.value, case.best_value)
    )
    verdict = Verdict(
        case.name,
        "wrong",
        report.ee,
        below,
        report.stationarity,
        global_shortfall=below_best if case.certified else math.nan,
        feasible=report.feasible,
        value=report.value,
        objective=case.objective,
    )
    if not report.feasible:
        reasons = filter(None, [*report.reasons, likely_slip(case, power)])
        return replace(verdict, fault="infeasible", reason=f"infeasible: {'; '.join(reasons)}")

    power = np.maximum(power, 0)
    claim = _false_claim(case, answer, report, _claim_limit(answer, given, accuracy))
    if report.ok:
        same = abs(below) <= _MATCH_VALUE and power_error(power, case.power) <= _MATCH_POWER
        kind = "match" if same else "different_optimum"
        if report.saddle:
            verdict = replace(verdict, saddle_gain=report.saddle.gain, reason=report.saddle.reason)
    else:
        lost = _loss(case, power, report.value, below, accuracy)
        kind = "near_optimal"
        verdict = replace(verdict, loss=lost)
        if accuracy is None or lost > accuracy:
            if _solves_the_ee(case, power, tolerance):
                reasons = filter(None, [claim, "it is an optimum of the EE instead"])
                return replace(verdict, fault="other_objective", reason="; ".join(reasons))
            fault = "far_off" if lost > FAR_OFF else "false_claim" if claim else "unconverged"
            reasons = filter(
                None, [claim, explain(lost, accuracy, _target(case.label)), *report.reasons]
            )
            return replace(verdict, fault=fault, reason="; ".join(reasons))
    return (
        replace(verdict, fault="false_claim", reason=claim)
        if claim
        else replace(verdict, kind=kind)
    )
