"""Judge one answer to one case of a bank."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from beamee.model.problem import shaped_power
from beamee.model.units import format_share
from beamee.validation.accuracy import FAR_OFF, explain, loss
from beamee.validation.checking import Report, check
from beamee.validation.distances import power_error, relative_error
from beamee.validation.judge.bank import BankCase

# An answer is Algorithm 1's if its EE and its powers are this close. EE is flat at an optimum.
_MATCH_EE = 1e-5
_MATCH_POWER = 10**-1.5
_CLAIM_LIMIT = 1e-6
# How bad each kind is
RANK = {"match": 0, "different_optimum": 0, "near_optimal": 1, "wrong": 2, "missing": 2}


@dataclass(frozen=True)
class Verdict:
    """The judgement of one answer.

    Attributes:
        kind: "match", "different_optimum" (stationary elsewhere), "near_optimal" (not stationary,
            but within the accuracy), "wrong" or "missing".
        shortfall: 1 − EE / Algorithm 1's EE. It is negative if the answer is better.
        global_shortfall: 1 − EE / the certified global optimum; NaN if the case has none.
        fault: what is wrong: "error", "infeasible", "far_off", "false_claim" or "unconverged".
        loss: for a feasible answer that is not stationary, the share of EE that it gives up against
            Algorithm 1 or, if less, against the optimum that MM climbs to from it.
        traceback: of a solver that raised.
        seconds: the solver's time, if it is known.
        value: the EE with the problem's weights. The shortfalls and the loss refer to it.
        problem: a fingerprint of the problem.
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

    @property
    def ok(self) -> bool:
        """Whether the answer passes."""
        return RANK[self.kind] < RANK["wrong"]

    @property
    def badness(self) -> tuple[bool, bool, float]:
        """Sorts real failures above slow convergence, and that above all that pass."""
        lost = self.shortfall if self.ok or math.isnan(self.loss) else self.loss
        return (
            not self.ok,
            not self.ok and self.fault != "unconverged",
            lost if self.feasible else 1.0,
        )

    @property
    def headline(self) -> str:
        """The verdict without its reason."""
        if not self.feasible:
            return f"{self.case}: {self.kind}"
        if self.shortfall < 0:
            return f"{self.case}: {self.kind}, EE {format_share(-self.shortfall)} above Algorithm 1"
        return f"{self.case}: {self.kind}, EE shortfall {format_share(self.shortfall)}"

    def __str__(self) -> str:
        return self.headline + (f": {self.reason}" if self.reason else "")


def _false_claim(answer: Any, report: Report, accuracy: float | None) -> str:
    claimed = getattr(answer, "ee", None)
    limit = max(_CLAIM_LIMIT, accuracy or 0)
    if claimed is None or any(
        relative_error(float(claimed), ee) <= limit for ee in (report.ee, report.value)
    ):
        return ""
    in_nats = abs(float(claimed) - report.ee * math.log(2)) < 1e-3 * report.ee
    hint = "; the claim is in nats, not bits" if in_nats else ""
    return f"it claims EE {float(claimed):.8g}, but its powers give {report.ee:.8g}{hint}"


def judge(case: BankCase, answer: Any, tolerance: float, accuracy: float | None) -> Verdict:
    """`answer` is (K, M) powers, or an object with `.power` and perhaps `.ee`."""
    power = shaped_power(case.problem, getattr(answer, "power", answer))
    report = check(case.problem, power, tolerance)
    shortfall, below_best = (
        1 - report.value / ee if ee else 0.0 for ee in (case.value, case.best_value)
    )
    verdict = Verdict(
        case.name,
        "wrong",
        report.ee,
        shortfall,
        report.stationarity,
        global_shortfall=below_best if case.certified else math.nan,
        feasible=report.feasible,
        value=report.value,
    )
    if not report.feasible:
        return replace(
            verdict, fault="infeasible", reason=f"infeasible: {'; '.join(report.reasons)}"
        )

    power = np.maximum(power, 0)
    claim = _false_claim(answer, report, accuracy)
    if report.ok:
        same = abs(shortfall) <= _MATCH_EE and power_error(power, case.power) <= _MATCH_POWER
        kind = "match" if same else "different_optimum"
    else:
        lost = loss(case.problem, power, report.value, case.value, accuracy)
        kind = "near_optimal"
        verdict = replace(verdict, loss=lost)
        if accuracy is None or lost > accuracy:
            fault = "far_off" if lost > FAR_OFF else "false_claim" if claim else "unconverged"
            reasons = filter(None, [claim, explain(lost, accuracy), *report.reasons])
            return replace(verdict, fault=fault, reason="; ".join(reasons))
    return (
        replace(verdict, fault="false_claim", reason=claim)
        if claim
        else replace(verdict, kind=kind)
    )
