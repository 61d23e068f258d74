"""The Python side of the compiled solver: one object for one goal on one problem."""

import numpy as np

from beamee.fast.general.climb import Aim, Log
from beamee.fast.general.interpreter import Reading
from beamee.fast.general.solver import Course, maximise
from beamee.fast.general.task import task_of
from beamee.fast.kernels.objective import TRUE
from beamee.fast.kernels.system import system_of
from beamee.model.inputs import Array
from beamee.model.problem import Problem
from beamee.objectives.formula import Formula
from beamee.objectives.goal import Goal

NO_GUESS = np.empty((0, 0))


class Runner:
    """Holds the present point and its multipliers, in nats, and the figures of the last run.

    Attributes:
        value, size, stationarity, violation: of the goal, at the present point.
        residual: of what the last run maximised.
        log: the steps of that run.
    """

    def __init__(self, problem: Problem, goal: Goal, start: Array) -> None:
        self.problem = problem
        self.goal = goal
        self.formula = goal.formula
        self.system = system_of(problem)._replace(xi=goal.xi, circuit=goal.circuit)
        self.task = task_of(problem, self.formula, goal.floors)
        self.course = Course(
            power=problem.rows.scaled_inside(start),
            gamma_tilde=np.full(problem.omega.shape[:2], np.inf),
            multipliers=np.zeros(self.task.rows),
            rates=np.empty(problem.n_users),
            gradient=np.empty(start.shape),
            reading=Reading(
                value=np.empty(len(self.formula.operation)),
                partial=np.empty(len(self.formula.argument)),
                excess=np.empty(0),
            ),
        )

    @property
    def power(self) -> Array:
        """The present (K, M) powers. The next run overwrites them."""
        return self.course.power

    @property
    def rates(self) -> Array:
        """The present (K,) rates. The next run overwrites them."""
        return self.course.rates

    def run(
        self,
        formula: Formula,
        kind: int,
        steps: int,
        tolerance: float,
        stiffness: float,
        keep_iterates: bool = False,
        guess: Array = NO_GUESS,
    ) -> None:
        """Take up to `steps` Newton steps; see `Aim`."""
        kept = steps if keep_iterates else 0
        log = Log(np.empty(steps + 1), np.empty((kept, *self.power.shape)))
        total = self.problem.default_total
        aim = Aim(formula, kind, float(tolerance), float(stiffness), total, guess)
        figures = maximise(self.system, self.task, self.formula, aim, self.course, log)
        taken, self.residual, self.value, self.size, self.stationarity, self.violation = figures
        self.log = Log(log.values[: taken + 1], log.iterates[:taken])

    def evaluate(self) -> None:
        """Work out the figures of the present point."""
        self.run(self.formula, TRUE, steps=0, tolerance=0.0, stiffness=1.0)

    def restart(self, power: Array) -> None:
        """Go back to `power`, and forget the warm starts."""
        self.course.power[:] = power
        self.course.multipliers[:] = 0.0
        self.course.gamma_tilde[:] = np.inf
