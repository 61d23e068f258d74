"""An objective as plain data: a list of scalar steps, each made from earlier ones.

Compiled code can interpret such a list, so a new objective needs no compilation. Rates enter in
nats, and powers in watts. The last step is the value.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beamee.model.inputs import Array, Indices

# What a step does with its constant c, its arguments x and their factors a:
RATE = 0  # the rate of the user whose number is its one argument
LOAD = 1  # c + Σ a·power; its arguments are entries of the flattened (K, M) powers
SUM = 2  # c + Σ a·x
LEAST = 3  # the least of its arguments; the objective has a kink where two of them meet
# In the next two, an x from 0 up to a[0] counts as a[0], so that values and slopes stay finite.
POWER = 4  # x ** c. Only for c < 1 is x moved off zero; the second slope needs that for c < 2.
LOG = 5  # log x
EXP = 6  # exp x
SOFTPLUS = 7  # log(1 + exp x)
PRODUCT = 8  # x[0]·x[1]
# x[0]/x[1]. The denominator is positive and holds no rate. It is convex if c is 1, concave if c is
# −1, and affine if c is 0. An MM step first lifts a numerator that is below a[0] to that value:
# the quadratic transform of a numerator at zero is flat, and would keep it there for ever.
QUOTIENT = 9


class Step(NamedTuple):
    """One step of a formula."""

    operation: int
    constant: float
    arguments: Indices
    factors: Array


class Formula(NamedTuple):
    """n steps. Step i has the arguments and factors from first[i] up to first[i + 1]."""

    operation: Indices  # (n,)
    constant: Array  # (n,)
    first: Indices  # (n + 1,)
    argument: Indices
    factor: Array

    def read(self, step: int) -> Step:
        """The step with this number."""
        part = slice(self.first[step], self.first[step + 1])
        return Step(
            self.operation[step], self.constant[step], self.argument[part], self.factor[part]
        )


class Builder:
    """Collects the steps of a formula. A step that is there already is not added again."""

    def __init__(self) -> None:
        self._steps: list[Step] = []
        self._numbers: dict[tuple[int, float, bytes, bytes], int] = {}

    def step(
        self,
        operation: int,
        arguments: Sequence[int] | Indices,
        factors: Sequence[float] | Array | None = None,
        constant: float = 0.0,
    ) -> int:
        """Add a step, and return its number. The factors are ones unless they are given."""
        arguments = np.array(arguments, dtype=np.int64)
        factors = np.ones(len(arguments)) if factors is None else np.array(factors, dtype=float)
        key = (operation, constant, arguments.tobytes(), factors.tobytes())
        if key not in self._numbers:
            self._numbers[key] = len(self._steps)
            self._steps.append(Step(operation, constant, arguments, factors))
        return self._numbers[key]

    def formula(self, last: int | None = None) -> Formula:
        """The steps so far, or those up to the step `last`."""
        steps = self._steps if last is None else self._steps[: last + 1]
        return Formula(
            np.array([step.operation for step in steps], dtype=np.int64),
            np.array([step.constant for step in steps], dtype=float),
            np.cumsum([0, *(len(step.arguments) for step in steps)], dtype=np.int64),
            np.concatenate([step.arguments for step in steps]),
            np.concatenate([step.factors for step in steps]),
        )


def weighted_sum(weights: Array) -> Formula:
    """Σ weights·R."""
    steps, counted = Builder(), np.flatnonzero(weights)
    steps.step(SUM, [steps.step(RATE, [k]) for k in counted.tolist()], weights[counted])
    return steps.formula()


def least_share(fair: Array) -> Formula:
    """The least of R_k / fair_k, over the users with fair_k > 0."""
    steps = Builder()
    shares = [
        steps.step(SUM, [steps.step(RATE, [k])], [1 / fair[k]])
        for k in np.flatnonzero(fair).tolist()
    ]
    steps.step(LEAST, shares)
    return steps.formula()
