"""What one run of a solver maximises. Rates are in nats here.

A goal is numerator / (ξ·total + circuit), with R >= floors and within the problem's linear limits.
The numerator is Σ weights·R, or the least of R_k / fair_k, or a user's own objective.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from beamee.model.constraints import FEASIBLE
from beamee.model.inputs import Array, Mask
from beamee.model.problem import Problem
from beamee.objectives.formula import LOAD, QUOTIENT, RATE, SUM, Formula, least_share, weighted_sum
from beamee.objectives.named import Objective, checked
from beamee.objectives.tangent import tangent_at, values_of
from beamee.workers.threads import preload

if TYPE_CHECKING:
    from beamee.objectives.custom import Custom

_NATS_PER_BIT = math.log(2)
NO_ROOM = 1e-8  # Floors that cannot be exceeded by this share leave all but a single point.
# A user whose rate does not count leaves an MM step with many solutions. So every rate's fall below
# its tangent is charged. That picks a solution near the anchor, and changes no fixed point: the
# charge and its slope are zero at the anchor. A fall by the whole sum rate, or by one nat if that
# is more, costs a share of the objective. The share is the root of the last step's gain, within
# these ends, so that it fades as the run settles.
_LEAST_TIE_BREAK, _MOST_TIE_BREAK = 1e-4, 0.1


class Goal(NamedTuple):
    """Each array is (K,). At least one of `weights` and `fair` is all zero.

    `alone` is roughly the rate that each user would have with no others. It sets only scales.

    With a `custom` objective there is no denominator, and `weights` is 1 for each user whose rate
    is in it. Its numerator is ln 2 times the user's value, as if that too were in nats.
    """

    weights: Array
    fair: Array
    floors: Array
    alone: Array
    xi: float
    circuit: float
    custom: "Custom | None" = None

    @property
    def formula(self) -> Formula:
        """`numerator`, as steps that compiled code can follow."""
        if self.custom is not None:
            return self.custom.formula
        return least_share(self.fair) if self.fair.any() else weighted_sum(self.weights)

    def numerator(self, rates: Array, power: Array) -> float:
        """The objective, before it is divided by the power consumed."""
        if self.custom is not None:
            return float(values_of(self.custom.formula, rates, power)[-1])
        counted = self.fair > 0
        if counted.any():
            return float((rates[counted] / self.fair[counted]).min())
        return float(self.weights @ rates)

    def value(self, rates: Array, power: Array) -> float:
        """The objective."""
        return self.numerator(rates, power) / (self.xi * float(power.sum()) + self.circuit)

    def tie_break(self, rates: Array, power: Array, gain: float) -> float:
        """The weight of that charge, at an anchor with these rates and after this relative gain."""
        if self.custom is None:
            all_count, size = self.weights.all(), self.numerator(rates, power)
            if size <= 0:  # A user who counts has no rate yet.
                rates = np.where(rates > 0, rates, self.alone)
                size = self.numerator(rates, power)
        else:
            tangent = tangent_at(self.custom.formula, rates, power)
            all_count, size = (tangent.gradient[: len(rates)] > 0).all(), tangent.size
        if all_count:
            return 0.0
        share = min(max(math.sqrt(max(gain, 0.0)), _LEAST_TIE_BREAK), _MOST_TIE_BREAK)
        return share * (size or 1.0) / max(float(rates.sum()), 1.0)

    def keeps_its_quotient(self, rates: Array, power: Array) -> bool:
        """Whether the MM step from this anchor is Dinkelbach's problem, not a quadratic transform.

        It is if a custom objective is one quotient with a positive numerator, and no tie has to be
        broken. Both MM methods must ask here, so that they take the same steps.
        """
        formula = self.formula
        quotients = np.flatnonzero(formula.operation == QUOTIENT)
        if quotients.tolist() != [len(formula.operation) - 1]:
            return False
        return self.numerator(rates, power) > 0 and self.tie_break(rates, power, 1.0) == 0


def reachable(problem: Problem) -> Mask:
    """(K,): whether any beam that a user may have power on reaches it."""
    return (problem.omega.any(axis=1) & problem.rows.allowed).any(axis=1)  # type: ignore[return-value]


def goal_of(problem: Problem, objective: Objective = "ee") -> Goal:
    """The goal for any objective that `solve` takes. Max-min leaves out unreachable users."""
    none = np.zeros(problem.n_users)
    weights = none + (1.0 if problem.weights is None else problem.weights)
    floors = none if problem.min_rates is None else problem.min_rates * _NATS_PER_BIT
    alone = np.log1p(problem.gain.sum(axis=1).max(axis=1) * problem.default_total)
    if callable(objective := checked(objective)):
        preload("cvxpy")
        from beamee.objectives.custom import read_objective

        custom = read_objective(problem, objective)
        if not _is_the_ee(custom.formula, problem, weights):
            return Goal(_counted(custom.formula, problem), none, floors, alone, 0.0, 1.0, custom)
    if objective == "max_min":
        return Goal(none, np.where(reachable(problem), weights, 0.0), floors, alone, 0.0, 1.0)
    if objective == "sum_rate":
        return Goal(weights, none, floors, alone, 0.0, 1.0)
    return Goal(weights, none, floors, alone, problem.xi, problem.circuit_power)


def _counted(formula: Formula, problem: Problem) -> Array:
    """(K,): 1 for each user whose rate some step uses."""
    used, counted = set(), np.zeros(problem.n_users)
    for step in reversed(range(len(formula.operation))):
        operation, _, arguments, _ = formula.read(step)
        if step == len(formula.operation) - 1 or step in used:
            if operation == RATE:
                counted[arguments] = 1
            elif operation != LOAD:
                used.update(arguments.tolist())
    return counted


def _is_the_ee(formula: Formula, problem: Problem, weights: Array) -> bool:
    """Whether a user's function is the problem's own EE, which has solvers tuned for it."""
    if formula.operation.tolist() != [*[RATE] * problem.n_users, SUM, LOAD, QUOTIENT]:
        return False
    top, bottom = formula.read(problem.n_users), formula.read(problem.n_users + 1)
    if len(top.factors) != len(weights) or len(bottom.factors) != problem.n_users * problem.n_beams:
        return False
    pairs = (
        (top.constant, 0.0),
        (top.factors, weights[top.arguments]),
        (bottom.constant, problem.circuit_power),
        (bottom.factors, problem.xi),
    )
    return all(np.allclose(theirs, ours, rtol=1e-14, atol=0) for theirs, ours in pairs)


def reported_value(problem: Problem, goal: Goal, rates: Array, power: Array) -> float:
    """The objective as the user states it, at rates in bit/s/Hz."""
    if goal.custom is not None:
        return goal.custom.users_value(rates * _NATS_PER_BIT, power)
    if not goal.weights.any():  # For max-min, unreachable users count too.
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
    return Goal(none, goal.floors, none, goal.alone, 0.0, 1.0)
