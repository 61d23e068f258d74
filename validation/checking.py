"""Judge one allocation, whoever computed it. Feasibility, EE and stationarity are plain NumPy."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.inputs import Array, number
from beamee.model.problem import Problem, require_problem, shaped_power
from beamee.model.rates import Evaluation, evaluate
from beamee.model.units import format_power, format_share
from beamee.solving import solve
from beamee.validation.accuracy import checked_accuracy, explain, loss

# Ten times the solvers' own, so that their answers still pass after a trip through a file.
TOLERANCE = 1e-5
_BUDGET_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Report:
    """The verdict on an allocation.

    Attributes:
        ok: it is feasible, and stationary or `near_optimal`. It need not be the global optimum.
        ee: bit/Hz/J, with negative powers taken as zero; NaN if the powers are not finite.
        reasons: why it is not ok. Users and beams are counted from 1.
        near_optimal: it is not stationary, but passes by the `accuracy` that was asked for.
        loss: the share of EE that such an answer gives up; NaN if that was not measured.
    """

    ok: bool
    feasible: bool
    ee: float
    stationarity: float
    total_power: float
    reasons: tuple[str, ...]
    near_optimal: bool = False
    loss: float = math.nan

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        if self.near_optimal:
            within = f"within {format_share(self.loss)} of an optimum"
            return f"ok: feasible and {within}, EE {self.ee:.8g} bit/Hz/J"
        if self.ok:
            return (
                f"ok: feasible and stationary ({self.stationarity:.1e}), EE {self.ee:.8g} bit/Hz/J"
            )
        return "not ok: " + "; ".join(self.reasons)


def _entry(values: Array) -> tuple[tuple[int, int], str]:
    """The index of the largest value, and its name."""
    k, m = divmod(int(values.argmax()), values.shape[1])
    return (k, m), f"user {k + 1}, beam {m + 1} (index [{k}, {m}])"


def _infeasibilities(problem: Problem, power: Array) -> list[str]:
    total, reasons = float(np.maximum(power, 0).sum()), []
    dust = 1e-8 * total + min(1e-10, 1e-3 * total)  # what conic solvers leave below zero
    if power.min() < -dust:
        reasons.append(f"{_entry(-power)[1]} has the negative power {power.min():.3g} W")
    if total > problem.p_max * (1 + _BUDGET_TOLERANCE):
        reasons.append(
            f"the budget of {format_power(problem.p_max)} is exceeded by "
            f"{format_power(total - problem.p_max)} ({100 * (total / problem.p_max - 1):.3g}%)"
        )
    return reasons


def _kkt_violations(
    problem: Problem, power: Array, model: Evaluation, tolerance: float
) -> list[str]:
    """Name the entry that most wants power, and the one that most wants to lose it."""
    total = float(power.sum())
    if not math.isfinite(model.stationarity):
        best = _entry(model.gradient)[1]
        return [f"not stationary: the rate is zero, but power on {best} would raise it"]
    net = model.gradient / model.ee
    if total >= problem.p_max * (1 - _BUDGET_TOLERANCE):  # Take off the budget's multiplier.
        net = net - max(0.0, float(np.vdot(net, power)) / total)
    reasons = [f"not stationary: the KKT residual is {model.stationarity:.2e}, over {tolerance:g}"]
    for gains, wish in ((net * total, "more"), (-net * power, "less")):
        index, name = _entry(gains)
        if gains[index] > 0.01 * model.stationarity:
            reasons.append(f"{name} has {format_power(power[index])} and should have {wish}")
    return reasons


def check(
    problem: Problem,
    power: ArrayLike,
    tolerance: float = TOLERANCE,
    *,
    accuracy: float | None = None,
) -> Report:
    """Recompute the feasibility, EE and stationarity of (K, M) powers in watts.

    Args:
        tolerance: the largest stationarity that passes.
        accuracy: also pass a feasible answer whose EE is within this share of Algorithm 1's, or of
            the local optimum that MM climbs to from it. Only this option runs a solver.
    """
    accuracy, report = checked_accuracy(accuracy), _first_order(problem, power, tolerance)
    if report.ok or not report.feasible or accuracy is None:
        return report
    clipped = np.maximum(shaped_power(problem, power), 0)
    lost = loss(problem, clipped, report.ee, solve(problem).ee, accuracy)
    if lost <= accuracy:
        return replace(report, ok=True, reasons=(), near_optimal=True, loss=lost)
    return replace(report, reasons=(explain(lost, accuracy), *report.reasons), loss=lost)


def _first_order(problem: Problem, power: ArrayLike, tolerance: float) -> Report:
    require_problem(problem)
    tolerance = number("tolerance", tolerance, positive=True)
    power = shaped_power(problem, power)
    absurd = ~(np.abs(power) < 1e30 * problem.p_max)
    if absurd.any():
        index, name = _entry(absurd.astype(float))
        return Report(
            False, False, math.nan, math.inf, math.nan, (f"{name} has the power {power[index]}",)
        )
    reasons = _infeasibilities(problem, power)
    feasible, power = not reasons, np.maximum(power, 0)
    model = evaluate(problem, power)
    if feasible and not model.stationarity <= tolerance:
        reasons = _kkt_violations(problem, power, model, tolerance)
    return Report(
        not reasons, feasible, model.ee, model.stationarity, float(power.sum()), tuple(reasons)
    )
