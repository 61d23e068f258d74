"""The DE rates, and what their gradient and stationarity are made of."""

import math
from typing import NamedTuple

import numpy as np

from beamee.model.de import Equivalent, equivalent, sum_of_others, to_beams
from beamee.model.inputs import Array
from beamee.model.problem import Problem

NATS_PER_BIT = math.log(2)


def rates_in_nats(power: Array, de: Equivalent) -> Array:
    """(K,) R⁺ − R⁻, in a form that keeps its digits at low SNR."""
    unused = (1 + de.interference) * de.u
    return np.log1p(de.gamma * power).sum(axis=-1) + (unused - 1 - np.log(unused)).sum(axis=-1)


def linear_gap(gradient: Array, power: Array, p_max: float) -> float:
    """The most that a linear model can gain within the budget and twice the present power."""
    reach = min(p_max, 2 * float(power.sum()))
    return max(0.0, reach * max(0.0, float(gradient.max())) - float(np.vdot(gradient, power)))


class Slopes(NamedTuple):
    """The rates in nats, and their derivatives."""

    rates: Array  # (K,)
    own: Array  # (K, M): of R_k by user k's power
    harm: Array  # (K, M): of −R_k by any other user's power on each beam

    def of_user(self, k: int) -> Array:
        """The (K, M) gradient of R_k."""
        return np.where(np.arange(len(self.own))[:, None] == k, self.own[k], -self.harm[k])

    def weighted(self, weights: Array) -> Array:
        """The (K, M) gradient of Σ weights·R."""
        return weights[..., None] * self.own - sum_of_others(weights[..., None] * self.harm)


def slopes_at(problem: Problem, power: Array) -> Slopes:
    """Evaluate the DE at (K, M) `power`."""
    return slopes_for(problem.gain, power)


def slopes_for(gain: Array, power: Array) -> Slopes:
    """The same from the (K, N, M) `gain`. Both arrays may have a leading axis of drops."""
    de = equivalent(gain, power)
    # 1/κ − u, written without the subtraction
    harm = to_beams(gain, de.gamma_tilde * de.u / (1 + de.interference))
    return Slopes(rates_in_nats(power, de), de.gamma / (1 + de.gamma * power), harm)
