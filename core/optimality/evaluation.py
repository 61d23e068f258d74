"""The rates, EE, gradient and stationarity of an allocation."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.de import equivalent
from beamee.model.inputs import Array
from beamee.model.problem import Problem, allocation
from beamee.model.rates import (
    NATS_PER_BIT,
    interference_price,
    linear_gap,
    rates_in_nats,
    slopes_at,
)
from beamee.objectives.goal import Goal, goal_of, reported_value
from beamee.objectives.named import Objective, checked
from beamee.optimality.linear_step import Verdict, linear_step
from beamee.workers.threads import preload

if TYPE_CHECKING:
    from beamee.convex.constraints import OwnConstraints


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The DE model at one allocation.

    Attributes:
        rates: (K,) bit/s/Hz.
        ee: bit/Hz/J.
        gradient: (K, M) derivative of `value` by the powers, per W. At a kink, as where two
            users have the least rate, it is that of one side.
        stationarity: scale-free KKT residual.
        consumed_power: P_tot, W.
        value: the objective. It is `ee`, unless there are weights or another objective.
    """

    rates: Array
    ee: float
    gradient: Array
    stationarity: float
    consumed_power: float
    value: float


def evaluate(
    problem: Problem, power: ArrayLike, *, objective: Objective = "ee", constraints: Any = None
) -> Evaluation:
    """Evaluate a non-negative (K, M) allocation in watts. Its feasibility is not checked here.

    `objective` and `constraints` are as for `solve`. The constraints affect only `stationarity`.
    """
    power = allocation(problem, power)
    if checked(objective) == "ee" and not problem.constrained and constraints is None:
        return _as_in_paper(problem, power)
    goal = goal_of(problem, objective)
    return assess(problem, goal, read_constraints(problem, constraints), power)[0]


def _as_in_paper(problem: Problem, power: Array) -> Evaluation:
    consumed = problem.xi * float(power.sum()) + problem.circuit_power
    gain = problem.gain
    de = equivalent(gain, power)
    rates = rates_in_nats(power, de)
    rate = float(rates.sum())
    own = de.gamma / (1 + de.gamma * power)
    gradient = own - interference_price(gain, de) - problem.xi * rate / consumed
    if np.vdot(own, power) > 0:
        stationarity = linear_gap(gradient, power, problem.p_max) / rate
    else:  # No rate is optimal only if no beam reaches any user.
        stationarity = math.inf if gain.any() else 0.0
    per_joule = 1 / (NATS_PER_BIT * consumed)
    ee = rate * per_joule
    return Evaluation(rates / NATS_PER_BIT, ee, gradient * per_joule, stationarity, consumed, ee)


def read_constraints(
    problem: Problem, constraints: Any, solver: str | None = None
) -> "OwnConstraints | None":
    """Call a user's function for constraints, if there is one. Only then is CVXPY loaded."""
    if constraints is None:
        return None
    preload("cvxpy")
    from beamee.convex.backends import Backend
    from beamee.convex.constraints import OwnConstraints

    return OwnConstraints(problem, constraints, Backend(solver))


def assess(
    problem: Problem, goal: Goal, own: "OwnConstraints | None", power: Array
) -> tuple[Evaluation, Verdict]:
    """`evaluate` for any goal and constraints, and the multipliers that its stationarity needs."""
    slopes, total = slopes_at(problem, power), float(power.sum())
    if own is None:
        verdict = linear_step(problem, goal, power, slopes)
    else:
        from beamee.optimality import own as with_own

        verdict = with_own.linear_step(own, goal, power, slopes)
    tangent, rates = verdict.tangent, slopes.rates / NATS_PER_BIT
    gradient = slopes.weighted(tangent.by_rate) + tangent.by_power
    consumed = problem.xi * total + problem.circuit_power
    evaluation = Evaluation(
        rates,
        float(rates.sum()) / consumed,
        gradient / (NATS_PER_BIT * (goal.xi * total + goal.circuit)),
        verdict.stationarity,
        consumed,
        reported_value(problem, goal, rates, power),
    )
    return evaluation, verdict
