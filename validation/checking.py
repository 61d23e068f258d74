"""Judge one allocation, whoever computed it. Feasibility, EE and stationarity are plain NumPy."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import Array, number
from beamee.model.problem import Problem, require_problem, shaped_power
from beamee.model.rates import NATS_PER_BIT, slopes_at
from beamee.model.units import format_power, format_share
from beamee.objectives.goal import goal_of
from beamee.optimality.evaluation import Evaluation, evaluate
from beamee.optimality.linear_step import linear_step
from beamee.solving import solve
from beamee.validation.accuracy import checked_accuracy, explain, loss

# Ten times the solvers' own, so that their answers still pass after a trip through a file.
TOLERANCE = 1e-5
_BUDGET_TOLERANCE = FEASIBLE
_DUST = 1e-8  # of the total: what conic solvers leave where there should be no power
_MOST_NAMED = 3


@dataclass(frozen=True)
class Report:
    """The verdict on an allocation.

    Attributes:
        ok: it is feasible, and stationary or `near_optimal`. It need not be the global optimum.
        ee: bit/Hz/J, with negative powers taken as zero; NaN if the powers are not finite.
        reasons: why it is not ok. Users and beams are counted from 1.
        near_optimal: it is not stationary, but passes by the `accuracy` that was asked for.
        loss: the share of EE that such an answer gives up; NaN if that was not measured.
        value: the objective. It is `ee`, unless there are weights or another objective.
    """

    ok: bool
    feasible: bool
    ee: float
    stationarity: float
    total_power: float
    reasons: tuple[str, ...]
    near_optimal: bool = False
    loss: float = math.nan
    value: float = math.nan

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
    dust = _DUST * total + min(1e-10, 1e-3 * total)
    if power.min() < -dust:
        reasons.append(f"{_entry(-power)[1]} has the negative power {power.min():.3g} W")
    if total > problem.p_max * (1 + _BUDGET_TOLERANCE):
        reasons.append(
            f"the budget of {format_power(problem.p_max)} is exceeded by "
            f"{format_power(total - problem.p_max)} ({100 * (total / problem.p_max - 1):.3g}%)"
        )
    return reasons


def _broken_constraints(problem: Problem, power: Array, rates: Array) -> list[str]:
    """The worst of the limits that are exceeded, and of the floors that are missed."""
    rows, floors = problem.rows, goal_of(problem).floors / NATS_PER_BIT
    load, reasons = rows.load(power), []
    dust = rows.load(np.where(power > _DUST * power.sum(), power, 0))  # A limit of zero allows it.
    over = np.where(rows.bound > 0, load > rows.bound * (1 + FEASIBLE), dust > 0)
    for row in sorted(np.flatnonzero(over[1:]) + 1, key=lambda row: rows.bound[row] / load[row]):
        reasons.append(
            f"{rows.labels[row]} is exceeded: {load[row]:.7g} against {rows.bound[row]:.7g}"
        )
    short = [
        f"user {k + 1} has {rates[k]:.7g} bit/s/Hz, below its floor of {floors[k]:.7g}"
        for k in np.flatnonzero(rates < floors * (1 - FEASIBLE))
    ]
    more = max(len(reasons) - _MOST_NAMED, 0) + max(len(short) - _MOST_NAMED, 0)
    return reasons[:_MOST_NAMED] + short[:_MOST_NAMED] + [f"and {more} more"] * bool(more)


def _kkt_violations(
    problem: Problem, power: Array, model: Evaluation, tolerance: float, objective: str
) -> list[str]:
    """Name the entry that most wants power, and the one that most wants to lose it."""
    total = float(power.sum())
    if not math.isfinite(model.stationarity):
        best = _entry(model.gradient * problem.rows.allowed)[1]
        return [f"not stationary: the rate is zero, but power on {best} would raise it"]
    net = model.gradient / (model.value or 1.0)
    if problem.constrained or objective == "max_min":  # Take off all the multipliers.
        goal, slopes = goal_of(problem, objective), slopes_at(problem, power)
        net = linear_step(problem, goal, power, slopes).net * problem.rows.allowed
        net /= goal.numerator(slopes.rates)
    elif total >= problem.p_max * (1 - _BUDGET_TOLERANCE):  # Take off the budget's multiplier.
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
    objective: str = "ee",
) -> Report:
    """Recompute the feasibility, EE and stationarity of (K, M) powers in watts.

    Args:
        tolerance: the largest stationarity that passes.
        accuracy: also pass a feasible answer whose EE is within this share of Algorithm 1's, or of
            the local optimum that MM climbs to from it. Only this option runs a solver.
        objective: what the powers are meant to maximise, as for `solve`.
    """
    accuracy, report = (
        checked_accuracy(accuracy),
        _first_order(problem, power, tolerance, objective),
    )
    if report.ok or not report.feasible or accuracy is None:
        return report
    clipped, paper = (
        np.maximum(shaped_power(problem, power), 0),
        solve(problem, objective=objective),
    )
    target = paper.value if paper.converged else math.inf
    lost = loss(problem, clipped, report.value, target, accuracy, objective)
    if lost <= accuracy:
        return replace(report, ok=True, reasons=(), near_optimal=True, loss=lost)
    return replace(report, reasons=(explain(lost, accuracy), *report.reasons), loss=lost)


def _first_order(problem: Problem, power: ArrayLike, tolerance: float, objective: str) -> Report:
    require_problem(problem)
    tolerance = number("tolerance", tolerance, positive=True)
    power = shaped_power(problem, power)
    absurd = ~(np.abs(power) < 1e30 * problem.p_max)
    if absurd.any():
        index, name = _entry(absurd.astype(float))
        reason = f"{name} has the power {power[index]}"
        return Report(False, False, math.nan, math.inf, math.nan, (reason,))
    reasons, power = _infeasibilities(problem, power), np.maximum(power, 0)
    model = evaluate(problem, power, objective=objective)
    reasons += _broken_constraints(problem, power, model.rates) if problem.constrained else []
    feasible = not reasons
    if feasible and not model.stationarity <= tolerance:
        reasons = _kkt_violations(problem, power, model, tolerance, objective)
    total = float(power.sum())
    return Report(
        not reasons,
        feasible,
        model.ee,
        model.stationarity,
        total,
        tuple(reasons),
        value=model.value,
    )
