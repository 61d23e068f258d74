"""The formula that one MM step maximises. Its rates are the minorants at the anchor."""

from functools import cached_property

import numpy as np

from beamee.fast.general.solver import Course
from beamee.objectives.formula import LOAD, RATE, SUM, Builder, Formula


def _arguments(formula: Formula, step: int) -> slice:
    return slice(formula.first[step], formula.first[step + 1])


class Minorant:
    """The steps are the same at every anchor, so they are built once. Only their numbers change."""

    def __init__(self, formula: Formula, users: int, beams: int) -> None:
        self.formula = formula
        self.users, self.beams = users, beams

    @cached_property
    def _charged(self) -> Formula:
        """The formula, the tangent of the sum rate, the fall below that, and the whole."""
        formula, steps = self.formula, Builder()
        for step, operation in enumerate(formula.operation.tolist()):
            own = _arguments(formula, step)
            last = steps.step(
                operation, formula.argument[own], formula.factor[own], formula.constant[step]
            )
        rates = [steps.step(RATE, [k]) for k in range(self.users)]
        tangent = steps.step(LOAD, np.arange(self.users * self.beams))
        fall = steps.step(SUM, [tangent, *rates], [1.0] + [-1.0] * self.users)
        steps.step(SUM, [last, fall])
        return steps.formula()

    def at(self, anchor: Course, tie_break: float) -> Formula:
        """The formula, less the charge of `Goal.tie_break`. The next call overwrites it."""
        if tie_break == 0:
            return self.formula
        charged = self._charged
        tangent = len(charged.operation) - 3
        charged.constant[tangent] = anchor.rates.sum() - np.vdot(anchor.gradient, anchor.power)
        charged.factor[_arguments(charged, tangent)] = anchor.gradient.ravel()
        charged.factor[-1] = -tie_break
        return charged
