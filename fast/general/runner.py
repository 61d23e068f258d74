"""The Python side of the compiled solver: one object for one goal on one problem."""

import numpy as np

from beamee.fast.general.lagrangian import Task
from beamee.fast.general.solver import Aim, Course, maximise
from beamee.fast.kernels.system import system_of
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.objectives.goal import Goal


class Runner:
    """Holds the present point and its multipliers, in nats, and the figures of the last run."""

    def __init__(self, problem: Problem, goal: Goal, start: Array) -> None:
        rows, users = problem.rows, problem.n_users
        self.problem, self.goal = problem, goal
        self.system = system_of(problem)._replace(xi=goal.xi, circuit=goal.circuit)
        bound = np.where(rows.bound > 0, rows.bound, np.inf)  # A row of zero only forbids entries.
        self.task = Task(
            goal.weights,
            goal.floors.copy(),
            goal.fair,
            np.zeros(start.shape),
            rows.allowed,
            rows.first,
            rows.row + 2 * users,
            rows.weight / bound[rows.row],
        )
        self.power, self.rates = rows.scaled_inside(start), np.empty(users)
        self.multipliers = np.zeros(2 * users + len(bound))
        self._gamma_tilde = np.full(problem.omega.shape[:2], np.inf)

    def run(
        self,
        kind: int,
        steps: int,
        tolerance: float,
        stiffness: float,
        tie_break: float = 0.0,
        keep: bool = False,
    ) -> None:
        """Take up to `steps` Newton steps; see `Aim`. With none, only evaluate."""
        values, iterates = np.empty(steps + 1), np.empty((steps * keep, *self.power.shape))
        course = Course(
            self.power, self._gamma_tilde, self.multipliers, self.rates, values, iterates
        )
        total = self.problem.default_total
        aim = Aim(kind, float(tie_break), float(tolerance), float(stiffness), total)
        figures = maximise(self.system, self.task, aim, course)
        taken, self.residual, self.violation, self.stationarity = figures
        self.values, self.iterates = values[: taken + 1], iterates[:taken]

    def restart(self, power: Array) -> None:
        """Go back to `power`, and forget the warm starts."""
        self.power[:], self.multipliers[:], self._gamma_tilde[:] = power, 0.0, np.inf

    @property
    def value(self) -> float:
        """The goal's value at the present point."""
        return self.goal.value(self.rates, self.power)
