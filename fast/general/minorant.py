"""The formula that one MM step maximises. Its rates are the minorants at the anchor.

A user's objective is concave but for its quotients A/B. One alone may stay, as in Dinkelbach's
problem. Otherwise each gives way to its quadratic transform

    2y·√(A + c) − y²·B_up − c/B_low,    with y = √(A + c)/B at the anchor,

which is concave, lies below the quotient, and touches it there. B_up is convex and lies above B,
and B_low is concave and lies below: each is B itself or its tangent. c lifts a small numerator.
"""

import math
from functools import lru_cache

import numpy as np

from beamee.fast.general.interpreter import Reading
from beamee.fast.general.solver import Course
from beamee.model.inputs import Array
from beamee.objectives.formula import LOAD, LOG, POWER, QUOTIENT, RATE, SUM, Builder, Formula
from beamee.objectives.goal import Goal

_NEARLY_ZERO = 1e-30  # of the value at the anchor, for the inside of a root or of a reciprocal


class _Rewriter:
    """Copies a formula step by step, and replaces its quotients."""

    def __init__(self, formula: Formula, reading: Reading, power: Array) -> None:
        self.formula = formula
        self.reading = reading
        self.power = power.ravel()
        self.builder = Builder()
        self.copies = np.empty(len(formula.operation), dtype=np.int64)  # the new step for each

    def rewritten(self, keep_quotient: bool) -> Formula:
        for step in range(len(self.copies)):
            operation, constant, arguments, factors = self.formula.read(step)
            if operation in (RATE, LOAD):
                copy = self.builder.step(operation, arguments, factors, constant)
            elif operation != QUOTIENT:
                copy = self.builder.step(operation, self.copies[arguments], factors, constant)
            elif keep_quotient:
                copy = self.builder.step(QUOTIENT, [self.copies[arguments[0]], self._above(step)])
            else:
                copy = self._transform(step)
            self.copies[step] = copy
        return self.builder.formula()

    def _transform(self, quotient: int) -> int:
        add = self.builder.step
        _, _, (top, bottom), (least, _) = self.formula.read(quotient)
        numerator, denominator = self.reading.value[[top, bottom]]
        lift = max(least - numerator, 0.0)
        y = math.sqrt(numerator + lift) / denominator

        lifted = add(SUM, [self.copies[top]], constant=lift)
        root = add(POWER, [lifted], [_NEARLY_ZERO * (numerator + lift)], 0.5)
        transform = add(SUM, [root, self._above(quotient)], [2 * y, -y * y])
        if lift == 0:
            return transform
        reciprocal = add(POWER, [self._below(quotient)], [_NEARLY_ZERO * denominator], -1.0)
        return add(SUM, [transform, reciprocal], [1.0, -lift])

    def _above(self, quotient: int) -> int:
        """B_up."""
        _, convexity, (_, bottom), _ = self.formula.read(quotient)
        return self._tangent(bottom) if convexity < 0 else int(self.copies[bottom])

    def _below(self, quotient: int) -> int:
        """B_low."""
        _, convexity, (_, bottom), _ = self.formula.read(quotient)
        return self._tangent(bottom) if convexity > 0 else int(self.copies[bottom])

    def _tangent(self, denominator: int) -> int:
        """Add the tangent of this step, which holds no rate. Its slopes are found backwards."""
        slopes = np.zeros(denominator + 1)
        slopes[denominator] = 1.0
        by_power = np.zeros(len(self.power))
        for step in range(denominator, -1, -1):
            if slopes[step] != 0:
                own = slice(self.formula.first[step], self.formula.first[step + 1])
                target = by_power if self.formula.operation[step] == LOAD else slopes
                handed_on = slopes[step] * self.reading.partial[own]
                np.add.at(target, self.formula.argument[own], handed_on)
        at_no_power = self.reading.value[denominator] - by_power @ self.power
        entries = np.flatnonzero(by_power)
        return self.builder.step(LOAD, entries, by_power[entries], at_no_power)


@lru_cache(maxsize=4)
def _tie_break_steps(last: int, users: int, entries: int) -> Formula:
    """Steps to follow the step `last`: the K rates, a tangent, and the sum of all these.

    They are the same at every anchor but for their numbers, and on a small problem they take longer
    to build than the MM step does to solve.
    """
    steps = Builder()
    for k in range(users):
        steps.step(RATE, [k])
    steps.step(LOAD, np.arange(entries))
    steps.step(SUM, np.arange(last, last + users + 2))
    return steps.formula()


def _joined(formula: Formula, more: Formula) -> Formula:
    return Formula(
        operation=np.concatenate([formula.operation, more.operation]),
        constant=np.concatenate([formula.constant, more.constant]),
        first=np.concatenate([formula.first[:-1], formula.first[-1] + more.first]),
        argument=np.concatenate([formula.argument, more.argument]),
        factor=np.concatenate([formula.factor, more.factor]),
    )


def _with_tie_break(formula: Formula, anchor: Course, weight: float) -> Formula:
    """Add `weight` times the sum of all minorants, less its tangent at the anchor."""
    more = _tie_break_steps(len(formula.operation) - 1, len(anchor.rates), anchor.power.size)
    whole = _joined(formula, more)
    tangent_start, sum_start = whole.first[-3], whole.first[-2]
    whole.constant[-2] = anchor.rates.sum() - np.vdot(anchor.gradient, anchor.power)
    whole.factor[tangent_start:sum_start] = anchor.gradient.ravel()
    whole.factor[sum_start + 1 : -1] = weight
    whole.factor[-1] = -weight
    return whole


def with_barrier(formula: Formula, weight: float) -> Formula | None:
    """Add `weight` times the logarithm of the inside of each root and logarithm, if any."""
    operation, last = formula.operation, len(formula.operation) - 1
    steep = formula.first[:-1][(operation == LOG) | ((operation == POWER) & (formula.constant < 1))]
    if len(steep) == 0:
        return None
    steps = Builder()
    for i in steep:
        steps.step(LOG, [formula.argument[i]], [formula.factor[i]])
    steps.step(SUM, np.arange(last, last + len(steep) + 1), [1.0, *[weight] * len(steep)])
    return _joined(formula, steps.formula())


def step_formula(goal: Goal, formula: Formula, anchor: Course, gain: float) -> Formula:
    """F5's objective for `goal`, whose `formula` this is, after a step with this relative gain."""
    if goal.custom is not None and QUOTIENT in formula.operation:
        keep_quotient = goal.keeps_its_quotient(anchor.rates, anchor.power)
        formula = _Rewriter(formula, anchor.reading, anchor.power).rewritten(keep_quotient)
        if keep_quotient:  # Then there is no tie to break.
            return formula
    weight = goal.tie_break(anchor.rates, anchor.power, gain)
    return _with_tie_break(formula, anchor, weight) if weight > 0 else formula
