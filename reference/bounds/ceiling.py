"""The last step of every bound: from a bound on a weighted sum of rates to one on the objective.

Boxes and slabs both prove, for floors r, multipliers α >= 0 and the total power P, that

    Σ w·R + Σ α·(R − r)  <=  offset + ν·P.

Rates are in nats. `offset` and `nu` are (B,), and `alpha` has a row for each `priced` user.
"""

import numpy as np

from beamee.model.inputs import Array, Mask
from beamee.model.problem import Problem
from beamee.objectives.goal import Goal, goal_of
from beamee.runs.phases import REACHED

# Each sum is raised by this share of its terms' magnitudes, far above their rounding error.
MARGIN = 1e-12
# Prices are divided by weights, so none may be zero. Raising a weight can only raise a bound.
_LEAST_WEIGHT = 1e-9  # of the largest
_NO_WEIGHT = 1e-30  # for max-min, in which α stands in for the weights


def certified_goal(problem: Problem, objective: str) -> Goal:
    """The goal of "ee" or "max_min". As in a result's value, an unreachable user counts too."""
    goal = goal_of(problem, objective)
    return goal._replace(fair=goal_of(problem).weights) if objective == "max_min" else goal


class Ceiling:
    """The objective of a problem, over the allocations that spend up to `most_power`."""

    def __init__(self, problem: Problem, objective: str, most_power: float) -> None:
        goal = certified_goal(problem, objective)
        self.max_min = objective == "max_min"
        self.xi = goal.xi
        self.circuit = goal.circuit
        self.most_power = most_power
        # The size of a rate's weight in the objective
        self.unit = float(1 / goal.fair.max() if self.max_min else goal.weights.max())
        least = _NO_WEIGHT if self.max_min else _LEAST_WEIGHT
        self.weights = np.maximum(goal.weights, least * self.unit)
        self.priced = np.flatnonzero(goal.floors + goal.fair)
        self.floors = REACHED * goal.floors[self.priced]  # so as to hold for every incumbent
        self.fair = goal.fair[self.priced]

    def needs(self, levels: Array) -> Array:
        """The rate that each priced user needs, if the objective is to reach these (B,) levels."""
        return np.maximum(self.floors[:, None], self.fair[:, None] * levels)

    def sharing(self, levels: Array) -> Mask:
        """For max-min: the users whose need is set by the level, not by their floor.

        Scaling all multipliers alike changes no bound, so a search keeps Σ α·need of these fixed.
        If the floors ask for more than the level of everyone, it is all users.
        """
        above = self.fair[:, None] * levels > self.floors[:, None]
        return (above | ~above.any(axis=0)) & self.max_min

    def first_alpha(self) -> Array:
        """Multipliers to start from. For max-min they average the rates over their weights."""
        counted = self.fair > 0
        return np.divide(1, self.fair * counted.sum(), out=np.zeros(len(counted)), where=counted)

    def bound(self, offset: Array, nu: Array, alpha: Array) -> Array:
        """The most that the objective can be. It is −∞ if no allocation meets the floors."""
        with np.errstate(all="ignore"):
            most = offset + nu * self.most_power * (1 + MARGIN)
            if self.max_min:
                bound = self._least_rate(most, alpha)
            else:  # A ratio of two linear functions of P peaks at an end.
                consumed = self.xi * self.most_power + self.circuit
                bound = np.maximum(offset / self.circuit, most / consumed)
            empty = most < self.weights[self.priced] @ self.floors * (1 - MARGIN)
        bound = np.where(empty, -np.inf, np.where(bound >= 0, bound * (1 + MARGIN), np.inf))
        return np.where(np.isfinite(most), bound, np.inf)

    def _least_rate(self, most: Array, alpha: Array) -> Array:
        """The highest level t with Σ α·max(fair·t − r, 0) <= `most`.

        That sum is at least Σ α·(fair·t − r) over any set of users, so each set bounds t. The best
        set is made of those whose floors t passes first.
        """
        counted = np.flatnonzero(self.fair)
        order = counted[np.argsort(self.floors[counted] / self.fair[counted])]
        owed = np.cumsum(alpha[order] * self.floors[order, None], axis=0)
        slope = np.cumsum(alpha[order] * self.fair[order, None], axis=0)
        return np.fmin.reduce((most + owed) / slope, axis=0)  # type: ignore[no-any-return]

    def allowance(self, nu: Array, alpha: Array, level: float) -> Array:
        """An `offset` below which `bound` is at most `level`."""
        if self.max_min:
            beyond = np.maximum(self.fair * level - self.floors, 0)
            return beyond @ alpha - nu * self.most_power
        return level * self.circuit - np.maximum(nu - self.xi * level, 0) * self.most_power
