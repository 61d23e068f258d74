"""The best feasible allocation so far, whose objective is the lower bound. Rates are in nats."""

from collections.abc import Callable

import numpy as np

from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.model.rates import slopes_at
from beamee.reference.bounds.ceiling import certified_goal
from beamee.runs.phases import REACHED

Climb = Callable[[Array], Array]  # any local solver: what it returns is evaluated anew


class Incumbent:
    """`best` is the value and the powers. Until an allocation meets the floors, it has no value."""

    def __init__(self, problem: Problem, objective: str, start: Array, climb: Climb) -> None:
        self.problem = problem
        self._goal = certified_goal(problem, objective)
        self._climb = climb
        self.best: tuple[float | None, Array] = None, start
        self.offer(start)

    @property
    def value(self) -> float:
        """The lower bound."""
        return self.best[0] or 0.0

    def offer(self, power: Array) -> bool:
        """Take an allocation if it is better, after scaling it into the limits."""
        if not np.isfinite(power).all():
            return False
        power = self.problem.rows.scaled_inside(power)
        rates = slopes_at(self.problem, power).rates
        value = self._goal.value(rates, power)
        if (rates < REACHED * self._goal.floors).any() or (
            self.best[0] is not None and value <= self.value * (1 + 1e-13)
        ):
            return False
        self.best = value, power
        return True

    def climb_from(self, power: Array) -> None:
        """Offer the local optimum beside an allocation."""
        if np.isfinite(power).all():
            self.offer(self._climb(self.problem.rows.scaled_inside(power)))
