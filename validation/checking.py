"""Judge one allocation, whoever computed it. Feasibility, EE and stationarity are plain NumPy."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import Array, number
from beamee.model.problem import Problem, require_problem, shaped_power
from beamee.model.rates import NATS_PER_BIT
from beamee.model.units import format_power, format_share
from beamee.objectives.goal import goal_of
from beamee.objectives.named import Objective, name_of
from beamee.objectives.titles import title, unit
from beamee.optimality.costs import costs_at
from beamee.optimality.evaluation import Evaluation, assess, evaluate, read_constraints
from beamee.optimality.prices import Multipliers
from beamee.optimality.saddle import Saddle, find_saddle
from beamee.validation.accuracy import by_mm, checked_accuracy, explain, least_scale, loss

if TYPE_CHECKING:
    from beamee.convex.constraints import OwnConstraints

# Ten times the solvers' own, so that their answers still pass after a trip through a file.
TOLERANCE = 1e-5
_BUDGET_TOLERANCE = FEASIBLE
_DUST = 1e-8  # of the total: what conic solvers leave where there should be no power
_MOST_NAMED = 3


@dataclass(frozen=True)
class Report:
    """What `beamee.check` returns: the verdict on one allocation. Print it for a summary.

    Attributes:
        ok: Whether the allocation is feasible, and either stationary or `near_optimal`. It need not
            be the global optimum.
        feasible: Whether the allocation meets every constraint.
        ee: The energy efficiency in bit/Hz/J, with negative powers taken as zero. It is NaN if the
            powers are not finite.
        stationarity: The KKT residual, as in a `Result`.
        total_power: The total transmit power, in watts.
        reasons: Texts that say why the allocation is not `ok`. They count users and beams from 1.
        near_optimal: Whether the allocation is not stationary, but is accepted because it is within
            the requested `accuracy`.
        loss: For an allocation that is not stationary, the fraction by which its objective is below
            that of an optimum. It is NaN if it was not measured.
        value: The value of the objective. It equals `ee`, unless there are weights or another
            objective.
        objective: The name of the objective, as in a `Result`.
        saddle: A `Saddle` with a better allocation nearby if the point is a saddle, or else None.
        multipliers: The Lagrange multipliers, as in `Result.multipliers`. This is None unless the
            point is stationary.
        one_of_many: Which multipliers are not unique, as in `Result.one_of_many`. This is None
            unless the point is stationary.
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
    objective: str = "ee"
    saddle: Saddle | None = field(default=None, compare=False)
    multipliers: Multipliers | None = field(default=None, repr=False, compare=False)
    one_of_many: Multipliers | None = field(default=None, repr=False, compare=False)

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        figures = f"EE {self.ee:.8g} bit/Hz/J"
        if self.objective != "ee":
            value = f"{title(self.objective)} {self.value:.8g} {unit(self.objective)}".strip()
            figures = f"{value}, {figures}"
        if self.near_optimal:
            return f"ok: feasible and within {format_share(self.loss)} of an optimum, {figures}"
        if self.ok:
            remark = f". {self.saddle}" if self.saddle else ""
            return f"ok: feasible and stationary ({self.stationarity:.1e}), {figures}{remark}"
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
    named = reasons[:_MOST_NAMED] + short[:_MOST_NAMED]
    return [*named, f"and {more} more"] if more else named


def _own_miss(own: "OwnConstraints", power: Array, rates: Array) -> list[str]:
    """A bound of zero allows dust, as a limit of zero does."""
    miss = own.worst_miss(power, rates)
    if miss.share > FEASIBLE:
        miss = min(miss, own.worst_miss(np.where(power > _DUST * power.sum(), power, 0), rates))
    return [f"it {miss}"] if miss.share > FEASIBLE else []


def _papers_net_gradient(problem: Problem, power: Array, model: Evaluation) -> Array:
    """The EE's relative gradient, less the budget's multiplier."""
    net, total = model.gradient / (model.value or 1.0), float(power.sum())
    if total >= problem.p_max * (1 - _BUDGET_TOLERANCE):
        return net - max(0.0, float(np.vdot(net, power)) / total)
    return net


def _kkt_violations(power: Array, model: Evaluation, net: Array, tolerance: float) -> list[str]:
    """Name the entry that most wants power, and the one that most wants to lose it."""
    total = float(power.sum())
    if math.isnan(model.value) or model.value == -math.inf:
        return [f"not stationary: the objective is {model.value} there"]
    if not math.isfinite(model.stationarity):
        if not net.max() > 0:
            return ["its stationarity could not be measured: the constraints leave no room"]
        return [f"not stationary: the rate is zero, but power on {_entry(net)[1]} would raise it"]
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
    objective: Objective = "ee",
    constraints: Any = None,
    reject_saddles: bool = False,
) -> Report:
    """Check whether an allocation is feasible and stationary, whichever solver it came from.

    The feasibility, the energy efficiency and the stationarity are recomputed from the powers
    alone. A stationary point is also tested for being a saddle, and the report says so if it is
    one.

    Args:
        problem: The `Problem` that the allocation is meant to solve.
        power: The (K, M) powers, in watts.
        tolerance: The largest stationarity (KKT residual) that is accepted.
        accuracy: If this is given, a feasible allocation that is not stationary is also accepted
            when its objective is close enough to an optimum. It must be within this fraction of at
            least one of two values: the answer of Algorithm 1, or the local optimum that MM steps
            reach from `power`. Without this option, the check runs no solver.
        objective: What the allocation is meant to maximise, as for `beamee.solve`.
        constraints: Constraints of your own that it must meet, as for `beamee.solve`.
        reject_saddles: Whether a saddle fails the check, whatever `accuracy` is.

    Returns:
        A `Report`. Its field `ok` is the verdict, and `reasons` explains a failure.

    Examples:
        The solver's answer is accepted. Equal powers are feasible, but they are not stationary.

        >>> import beamee
        >>> omega = [[[4e-12, 2e-12, 1e-13]], [[1e-13, 1e-12, 3e-12]]]
        >>> problem = beamee.Problem(omega)
        >>> beamee.check(problem, beamee.solve(problem).power).ok
        True
        >>> report = beamee.check(problem, problem.default_start())
        >>> report.ok, report.feasible, round(report.stationarity, 2)
        (False, True, 1.36)
    """
    accuracy = checked_accuracy(accuracy)
    report = without_a_solver(problem, power, tolerance, objective, constraints)
    if report.saddle and reject_saddles:
        return replace(report, ok=False, reasons=(report.saddle.reason,))
    if report.ok or not report.feasible or accuracy is None:
        return report
    clipped = np.maximum(shaped_power(problem, power), 0)
    paper = by_mm(problem, None, objective, constraints)
    target = paper.value if paper.converged else math.inf
    least = least_scale(problem, paper.power, objective)
    lost = loss(problem, clipped, report.value, target, accuracy, objective, constraints, least)
    if lost <= accuracy:
        return replace(report, ok=True, reasons=(), near_optimal=True, loss=lost)
    return replace(report, reasons=(explain(lost, accuracy), *report.reasons), loss=lost)


def without_a_solver(
    problem: Problem,
    power: ArrayLike,
    tolerance: float,
    objective: Objective,
    constraints: Any,
    thorough: bool = True,
) -> Report:
    """`check` with no accuracy. Unless `thorough`, it leaves out saddles and multipliers."""
    require_problem(problem)
    tolerance = number("tolerance", tolerance, positive=True)
    power, name = shaped_power(problem, power), name_of(objective)
    goal, own = goal_of(problem, objective), read_constraints(problem, constraints)
    absurd = ~(np.abs(power) < 1e30 * problem.p_max)
    if absurd.any():
        index, entry = _entry(absurd.astype(float))
        reason = f"{entry} has the power {power[index]}"
        return Report(False, False, math.nan, math.inf, math.nan, (reason,), objective=name)
    reasons, power = _infeasibilities(problem, power), np.maximum(power, 0)
    if name in ("ee", "sum_rate") and not problem.constrained and own is None:
        model = evaluate(problem, power, objective=objective)
        net, verdict = _papers_net_gradient(problem, power, model), None
    else:
        model, verdict = assess(problem, goal, own, power)
        net = np.where(problem.rows.allowed, verdict.net, 0)
    if problem.constrained:
        reasons += _broken_constraints(problem, power, model.rates)
    if own is not None:
        reasons += _own_miss(own, power, model.rates)
    feasible = not reasons
    if feasible and not model.stationarity <= tolerance:
        reasons = _kkt_violations(power, model, net, tolerance)
    report = Report(
        not reasons,
        feasible,
        model.ee,
        model.stationarity,
        float(power.sum()),
        tuple(reasons),
        value=model.value,
        objective=name,
    )
    if not (report.ok and thorough):
        return report
    verdict = verdict or assess(problem, goal, own, power)[1]
    multipliers, one_of_many = costs_at(problem, goal, own, power, verdict)
    saddle = find_saddle(problem, goal, own, power, verdict)
    return replace(report, saddle=saddle, multipliers=multipliers, one_of_many=one_of_many)
