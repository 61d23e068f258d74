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


class Formula(NamedTuple):
    """n steps. Step i has the arguments and factors from first[i] up to first[i + 1]."""

    operation: Indices  # (n,)
    constant: Array  # (n,)
    first: Indices  # (n + 1,)
    argument: Indices
    factor: Array


class Builder:
    """Collects the steps of a formula. Each method returns the number of its step."""

    def __init__(self) -> None:
        self._operations: list[int] = []
        self._constants: list[float] = []
        self._arguments: list[Indices] = []
        self._factors: list[Array] = []

    def step(
        self,
        operation: int,
        arguments: Sequence[int] | Indices,
        factors: Sequence[float] | Array | None = None,
        constant: float = 0.0,
    ) -> int:
        """Add any step. The factors are ones unless they are given."""
        self._operations.append(operation)
        self._constants.append(constant)
        self._arguments.append(np.array(arguments, dtype=np.int64))
        self._factors.append(np.ones(len(arguments)) if factors is None else np.array(factors))
        return len(self._operations) - 1

    def formula(self) -> Formula:
        """The steps so far."""
        sizes = [len(arguments) for arguments in self._arguments]
        return Formula(
            np.array(self._operations, dtype=np.int64),
            np.array(self._constants, dtype=float),
            np.cumsum([0, *sizes], dtype=np.int64),
            np.concatenate(self._arguments),
            np.concatenate(self._factors).astype(float),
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
