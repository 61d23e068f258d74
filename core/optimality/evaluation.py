"""The rates, EE, gradient and stationarity of an allocation."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.de import equivalent
from beamee.model.inputs import Array, choice
from beamee.model.problem import Problem, allocation
from beamee.model.rates import (
    NATS_PER_BIT,
    interference_price,
    linear_gap,
    rates_in_nats,
    slopes_at,
)
from beamee.objectives.goal import OBJECTIVES, goal_of, value_of
from beamee.optimality.linear_step import linear_step


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The DE model at one allocation.

    Attributes:
        rates: (K,) bit/s/Hz.
        ee: bit/Hz/J.
        gradient: (K, M) derivative of `value` by the powers, per W.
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


def evaluate(problem: Problem, power: ArrayLike, *, objective: str = "ee") -> Evaluation:
    """Evaluate a non-negative (K, M) allocation in watts. Its feasibility is not checked here."""
    power = allocation(problem, power)
    consumed = problem.xi * float(power.sum()) + problem.circuit_power
    if choice("objective", objective, OBJECTIVES) != "ee" or problem.constrained:
        return _beyond_the_paper(problem, power, objective, consumed)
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


def _beyond_the_paper(
    problem: Problem, power: Array, objective: str, consumed: float
) -> Evaluation:
    goal, slopes, total = goal_of(problem, objective), slopes_at(problem, power), float(power.sum())
    rates, weights = slopes.rates / NATS_PER_BIT, goal.weights.copy()
    if goal.fair.any():  # The gradient is that of the user with the least rate.
        least = np.divide(
            rates, goal.fair, out=np.full(len(rates), np.inf), where=goal.fair > 0
        ).argmin()
        weights[least] = 1 / goal.fair[least]
    gradient = slopes.weighted(weights) / NATS_PER_BIT - goal.xi * goal.value(rates, power)
    return Evaluation(
        rates,
        float(rates.sum()) / consumed,
        gradient / (goal.xi * total + goal.circuit),
        linear_step(problem, goal, power, slopes).stationarity,
        consumed,
        value_of(problem, objective, rates, power),
    )
