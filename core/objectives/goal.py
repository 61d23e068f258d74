"""What one run of a constrained solver maximises. Rates are in nats here.

Either a weighted EE, Σ weights·R / (ξ·total + circuit), or the least of R_k / fair_k; in both
cases with R >= floors, and within the problem's linear limits.
"""

import math
from typing import NamedTuple

import numpy as np

from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import Array, Mask
from beamee.model.problem import Problem
from beamee.objectives.formula import Formula, least_share, weighted_sum

OBJECTIVES = ("ee", "sum_rate", "max_min")
_NATS_PER_BIT = math.log(2)
# A user whose rate does not count leaves an MM step with many solutions. So every rate's fall below
# its tangent is charged. That picks a solution near the anchor, and changes no fixed point: the
# charge and its slope are zero at the anchor. Its weight is a share of a typical rate's: the root
# of the last step's gain, within these ends, so that it fades as the run settles.
_LEAST_TIE_BREAK, _MOST_TIE_BREAK = 1e-4, 0.1


class Goal(NamedTuple):
    """Each array is (K,). Exactly one of `weights` and `fair` is all zero."""

    weights: Array
    fair: Array
    floors: Array
    xi: float
    circuit: float

    def numerator(self, rates: Array) -> float:
        """The objective, before it is divided by the power consumed."""
        counted = self.fair > 0
        return float(
            (rates[counted] / self.fair[counted]).min() if counted.any() else self.weights @ rates
        )

    @property
    def formula(self) -> Formula:
        """`numerator`, as steps that compiled code can follow."""
        return least_share(self.fair) if self.fair.any() else weighted_sum(self.weights)

    def value(self, rates: Array, power: Array) -> float:
        """The objective."""
        return self.numerator(rates) / (self.xi * float(power.sum()) + self.circuit)

    def tie_break(self, rates: Array, power: Array, gain: float) -> float:
        """The weight of that charge, at an anchor with these rates and after this relative gain."""
        if self.weights.all():
            return 0.0
        share = min(max(math.sqrt(max(gain, 0.0)), _LEAST_TIE_BREAK), _MOST_TIE_BREAK)
        if (numerator := self.numerator(rates)) > 0:
            return share * numerator / float(rates.sum())
        return share * float(self.weights.max() or 1 / (self.fair.sum() or 1.0))


def reachable(problem: Problem) -> Mask:
    """(K,): whether any beam that a user may have power on reaches it."""
    return (problem.omega.any(axis=1) & problem.rows.allowed).any(axis=1)  # type: ignore[return-value]


def goal_of(problem: Problem, objective: str = "ee") -> Goal:
    """The goal for "ee", "sum_rate" or "max_min". Max-min leaves out unreachable users."""
    none = np.zeros(problem.n_users)
    weights = none + (1.0 if problem.weights is None else problem.weights)
    floors = none if problem.min_rates is None else problem.min_rates * _NATS_PER_BIT
    if objective == "max_min":
        return Goal(none, np.where(reachable(problem), weights, 0.0), floors, 0.0, 1.0)
    if objective == "sum_rate":
        return Goal(weights, none, floors, 0.0, 1.0)
    return Goal(weights, none, floors, problem.xi, problem.circuit_power)


def value_of(problem: Problem, objective: str, rates: Array, power: Array) -> float:
    """The objective, in the unit of `rates`. For max-min, unreachable users count too."""
    goal = goal_of(problem, objective)
    if objective == "max_min":
        goal = goal._replace(fair=goal_of(problem).weights)
    return goal.value(rates, power)


def floor_share(problem: Problem, rates: Array) -> float:
    """The largest share of the floors, up to 1, that these rates in bit/s/Hz all reach."""
    if problem.min_rates is None:
        return 1.0
    floored = problem.min_rates > 0
    return float((rates[floored] / problem.min_rates[floored]).min(initial=1.0))


def short_users(problem: Problem, rates: Array) -> list[int]:
    """The users, counted from 0, whose rate in bit/s/Hz is below their floor."""
    if problem.min_rates is None:
        return []
    return np.flatnonzero(rates < problem.min_rates * (1 - FEASIBLE)).tolist()


def towards_floors(goal: Goal) -> Goal:
    """The goal whose value is the share of `goal`'s floors that is reached."""
    none = np.zeros(len(goal.floors))
    return Goal(none, goal.floors, none, 0.0, 1.0)
