"""DE rates, EE, the gradient and the stationarity of an allocation."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamee.model.de import Equivalent, equivalent, sum_of_others, to_beams
from beamee.model.inputs import Array
from beamee.model.problem import Problem, allocation

NATS_PER_BIT = math.log(2)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The DE model at one allocation.

    Attributes:
        rates: (K,) bit/s/Hz.
        ee: bit/Hz/J.
        gradient: (K, M) derivative of `ee` by the powers, bit/Hz/J per W.
        stationarity: scale-free KKT residual.
        consumed_power: P_tot, W.
    """

    rates: Array
    ee: float
    gradient: Array
    stationarity: float
    consumed_power: float


def rates_in_nats(power: Array, de: Equivalent) -> Array:
    """(K,) R⁺ − R⁻, in a form that keeps its digits at low SNR."""
    unused = (1 + de.interference) * de.u
    return np.log1p(de.gamma * power).sum(axis=1) + (unused - 1 - np.log(unused)).sum(axis=1)


def interference_price(gain: Array, de: Equivalent) -> Array:
    """(K, M) nats that the other users lose per watt on each entry."""
    # 1/κ − u, written without the subtraction
    return sum_of_others(to_beams(gain, de.gamma_tilde * de.u / (1 + de.interference)))


def linear_gap(gradient: Array, power: Array, p_max: float) -> float:
    """The most that a linear model can gain within the budget and twice the present power."""
    reach = min(p_max, 2 * float(power.sum()))
    return max(0.0, reach * max(0.0, float(gradient.max())) - float(np.vdot(gradient, power)))


def evaluate(problem: Problem, power: ArrayLike) -> Evaluation:
    """Evaluate a non-negative (K, M) allocation in watts. The budget is not checked here."""
    power = allocation(problem, power)
    gain = problem.omega / problem.noise
    de = equivalent(gain, power)
    rates = rates_in_nats(power, de)
    rate = float(rates.sum())
    consumed = problem.xi * float(power.sum()) + problem.circuit_power
    own = de.gamma / (1 + de.gamma * power)
    gradient = own - interference_price(gain, de) - problem.xi * rate / consumed
    if np.vdot(own, power) > 0:
        stationarity = linear_gap(gradient, power, problem.p_max) / rate
    else:  # No rate is optimal only if no beam reaches any user.
        stationarity = math.inf if gain.any() else 0.0
    per_joule = 1 / (NATS_PER_BIT * consumed)
    return Evaluation(
        rates / NATS_PER_BIT, rate * per_joule, gradient * per_joule, stationarity, consumed
    )
