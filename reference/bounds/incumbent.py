"""The best feasible allocation so far, whose EE is the lower bound. EE is in nats/J here."""

from collections.abc import Callable

import numpy as np

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import slopes_at
from beamee.objectives.goal import goal_of
from beamee.runs.phases import REACHED

Climb = Callable[[Array], Array]  # any local solver: what it returns is evaluated anew


class Incumbent:
    """`best` is the EE and the powers. Until an allocation meets the floors, the EE is None."""

    def __init__(self, problem: Problem, start: Array, climb: Climb) -> None:
        self.problem = problem
        self._goal = goal_of(problem)
        self._climb = climb
        self.best: tuple[float | None, Array] = None, start
        self.offer(start)

    @property
    def ee(self) -> float:
        """The lower bound."""
        return self.best[0] or 0.0

    def offer(self, power: Array) -> bool:
        """Take an allocation if it is better, after scaling it into the limits."""
        if not np.isfinite(power).all():
            return False
        power = self.problem.rows.scaled_inside(power)
        rates = slopes_at(self.problem, power).rates
        ee = self._goal.value(rates, power)
        if (rates < REACHED * self._goal.floors).any() or (
            self.best[0] is not None and ee <= self.ee * (1 + 1e-13)
        ):
            return False
        self.best = ee, power
        return True

    def climb_from(self, power: Array) -> None:
        """Offer the local optimum beside an allocation."""
        if np.isfinite(power).all():
            self.offer(self._climb(self.problem.rows.scaled_inside(power)))
